"""Everything inferred from one model, each part computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from etglm._base.types import Array
from etglm._estimate.glm import reported
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._infer import criteria
from etglm._infer.bands import log_density_errors
from etglm._infer.covariance import COVARIANCES, Covariance
from etglm._infer.goodness import Regrouping

SIMULATIONS = 199


@dataclass(frozen=True)
class Inference:
    model: Model
    cov_type: str
    seed: int
    lattices: tuple[tuple[float, float], ...]  # each axis's origin and rounding step

    @cached_property
    def influence(self) -> Influence:
        return Influence(self.model)

    @cached_property
    def beta(self) -> Array:
        return reported.coefficients(self.model)

    @cached_property
    def covariance(self) -> Covariance:
        return COVARIANCES[self.cov_type](self.influence, self.seed)

    @cached_property
    def edf(self) -> float:
        return self.influence.edf

    @cached_property
    def llf(self) -> float:
        return criteria.log_likelihood(self.model)

    @cached_property
    def null(self) -> Model:
        return self.model.submodel(list(range(self.model.design.constants)))

    @cached_property
    def errors(self) -> Array:
        return log_density_errors(self.influence, self.cov_type == "naive")

    @cached_property
    def regrouping(self) -> Regrouping:
        return Regrouping(self.model, self.lattices)

    @cached_property
    def goodness(self) -> tuple[float, float, int]:
        return self.regrouping.test(SIMULATIONS, self.seed)

    def coefficients(self, alpha: float) -> pd.DataFrame:
        rows, covariance = self.model.transform, self.covariance
        errors = np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance.matrix, rows))
        df = np.minimum([covariance.degrees_of_freedom(row[None]) for row in rows], 1e9)
        return coefficient_table(self.model.design.columns, self.beta, errors, df, alpha)


def coefficient_table(
    names: tuple[str, ...], estimates: Array, errors: Array, df: Array, alpha: float
) -> pd.DataFrame:
    """Broom's columns, with t tests and intervals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = estimates / errors
    margin = special.stdtrit(df, 1 - alpha / 2) * errors
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "statistic": statistics,
        "df": np.where(df < 1e9, df, np.inf),
        "p_value": 2 * special.stdtr(df, -np.abs(statistics)),
        "conf_low": estimates - margin,
        "conf_high": estimates + margin,
    }
    return pd.DataFrame(columns, index=list(names))
