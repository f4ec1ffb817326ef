"""Everything inferred from one model, each part computed when first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.linalg import nested
from etglm._base.progress import progress, working
from etglm._base.types import Array
from etglm._estimate.glm import reported
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, fit_model
from etglm._infer import criteria, pvalues
from etglm._infer.covariance import COVARIANCES, Covariance
from etglm._infer.groups.splits import Splits
from etglm._infer.influence import log_density_errors
from etglm._infer.pvalues import TestResult, coefficient_table
from etglm._infer.regrouping import Regrouping
from etglm._read.design.basis import Design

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
        with working("standard errors"):
            return COVARIANCES[self.cov_type](self.influence, self.seed)

    @cached_property
    def edf(self) -> float:
        return self.influence.edf

    @cached_property
    def llf(self) -> float:
        return criteria.log_likelihood(self.model)

    @cached_property
    def optimism(self) -> float:
        """What AIC charges."""
        return criteria.optimism(self.influence, self.edf)

    @cached_property
    def bic(self) -> float:
        return -2 * self.llf + criteria.bic_charge(self.influence)

    @cached_property
    def deviance(self) -> float:
        return reported.deviance(self.model)

    def criterion(self, name: str) -> float:
        """`"aic"`, `"bic"` or `"cv"`, up to what all terms on these cells share."""
        return criteria.CRITERIA[name](self.influence)

    def comparable(self, other: "Inference") -> bool:
        """True if the two can be compared even though their carriers differ."""
        return False

    @cached_property
    def null(self) -> Model:
        return self.model.submodel(list(range(self.model.design.constants)))

    def up_to(self, term: int) -> "Inference":
        """Of the model whose last term this is; with -1, of the constants alone."""
        owners = self.model.design.owners
        keep = [k for k, owner in enumerate(owners) if owner <= term]
        if len(keep) == len(owners):
            return self
        return replace(self, model=self.model.submodel(keep) if term >= 0 else self.null)

    @cached_property
    def splits(self) -> Splits:
        return Splits(self.model, self.seed)

    def against(self, small: Model) -> TestResult | None:
        """Test what this model has and `small` lacks. None if they are not nested."""
        if self.model.problem.groups == 1 or self.cov_type == "naive":
            return self.wald_test(small)
        if (within := self.splits.coordinates(small)) is None:
            return None
        shared = self.splits.shared_beyond(within)
        if len(small.theta) + shared.shape[1] == len(self.model.theta):
            return self.wald_test(small)
        # The pooled counts test the shared terms, and their split tests the rest.
        pooled = (
            replace(self, model=_widened(small, shared)).wald_test(small) if shared.size else None
        )
        return self.together([self.splits.test(within), pooled or pvalues.NO_TEST])

    def hypothesis(self, rows: Array, values: Array) -> TestResult:
        """Test that `rows @ beta == values`, as the table of coefficients or `anova` would."""
        model, first = self.model, self.model.design.constants
        used, contrasts = np.flatnonzero(rows.any(axis=0)), rows @ model.transform
        if values.any() or used[0] < first or not self.group_pvalues:
            return self.covariance.test(contrasts, model.theta, values)
        if len(used) > 1:
            scaled = contrasts[:, first:] / np.abs(contrasts).max(axis=1, keepdims=True)
            rest = np.linalg.qr(scaled.T, mode="complete")[0][:, len(rows) :]
            test = self.against(_restricted(model, scipy.linalg.block_diag(np.eye(first), rest)))
            assert test is not None
            return test
        if (pvalue := self.group_pvalues.get(int(used[0]))) is None:
            return self.covariance.test(contrasts, model.theta)
        return TestResult(1, float(_normal_scores(np.array(pvalue)) ** 2), np.inf, pvalue)

    def together(self, tests: Sequence[TestResult]) -> TestResult:
        """Tests of separate parts of the likelihood as one. Only clusters tie those parts."""
        return pvalues.together(tests, self.model.problem.counts.units is None)

    def difference(self, groups: Sequence[int] | None = None) -> TestResult:
        """Test that these groups, or all, have one density."""
        return self.splits.test(self.splits.constants, None if groups is None else np.array(groups))

    def wald_test(self, small: Model) -> TestResult | None:
        """On `cov_type`; for "naive", the drop in deviance. None if the two are not nested."""
        model = self.model
        within = nested(small.basis, model.basis, model.problem.response + model.fitted, 1e-4)
        if within is None:
            return None
        contrasts = np.linalg.qr(within, mode="complete")[0][:, within.shape[1] :].T
        if not (df := len(contrasts)):
            return pvalues.NO_TEST
        if self.cov_type == "naive":
            drop = reported.deviance(small) - reported.deviance(model)
            return pvalues.from_law(max(drop, 0) / df, df)
        return self.covariance.test(contrasts, model.theta)

    @cached_property
    def group_pvalues(self) -> dict[int, float]:
        """By column: the score test of each coefficient that sets groups apart."""
        design = self.model.design
        if self.model.problem.groups == 1 or self.cov_type == "naive":
            return {}
        splits, columns = self.splits, range(design.constants, len(design.columns))
        between = progress([k for k in columns if splits.is_between_groups(k)], "score tests")
        return {k: splits.test_column(k).pvalue for k in between}

    @cached_property
    def errors(self) -> Array:
        return log_density_errors(self.influence, self.cov_type == "naive")

    @cached_property
    def regrouping(self) -> Regrouping:
        return Regrouping(self.model, self.lattices)

    @cached_property
    def goodness(self) -> tuple[float, float, int]:
        return self.regrouping.test(self.influence, SIMULATIONS, self.seed)

    def coefficients(self, alpha: float) -> pd.DataFrame:
        rows, covariance = self.model.transform, self.covariance
        errors = np.sqrt(np.einsum("ij,jk,ik->i", rows, covariance.matrix, rows))
        df = np.minimum(covariance.each_df(rows), 1e9)
        table = coefficient_table(self.model.design.columns, self.beta, errors, df, alpha)
        return _with_score_tests(table, self.group_pvalues, alpha)


def _restricted(model: Model, within: Array) -> Model:
    """The model on the columns `basis @ within`, the constants first. Its θ is only projected."""
    first, width, basis = model.design.constants, within.shape[1], model.basis @ within
    owners = (-1,) * first + (0,) * (width - first)
    design = Design(basis, ("kept",) * width, owners, (("kept",),))
    return Model(model.problem, design, np.eye(width), basis, model.penalty, model.theta @ within)


def _normal_scores(pvalues: Array) -> Array:
    return np.asarray(-special.ndtri(np.maximum(pvalues, 1e-300) / 2))


def _widened(model: Model, columns: Array) -> Model:
    design, number = model.design, columns.shape[1]
    wider = replace(
        design,
        matrix=np.c_[design.matrix, columns],
        columns=design.columns + ("shared",) * number,
        owners=design.owners + (len(design.terms),) * number,
        terms=(*design.terms, ("shared",)),
    )
    return fit_model(model.problem, wider, model.penalty)


def _with_score_tests(table: pd.DataFrame, found: dict[int, float], alpha: float) -> pd.DataFrame:
    """A Wald test fails where groups are far apart, as the error outgrows the coefficient.

    The statistic becomes the z that has the score test's p-value. If the interval disagrees with
    that test, its end nearer to zero is moved to where this z puts it.
    """
    if not found:
        return table
    rows, p = table.iloc[list(found)].copy(), np.array(list(found.values()))
    estimates, z = rows["estimate"].to_numpy(), _normal_scores(p)
    rows["statistic"], rows["df"], rows["p_value"] = np.copysign(z, estimates), np.inf, p
    disagree = (rows["conf_low"] * rows["conf_high"] > 0) != (p < alpha)
    critical = -special.ndtri(alpha / 2)
    near = estimates * (1 - critical / np.maximum(z, critical / 2))
    for end, side in (("conf_low", estimates > 0), ("conf_high", estimates < 0)):
        rows[end] = np.where(disagree & side, near, rows[end])
    table.iloc[list(found)] = rows
    return table
