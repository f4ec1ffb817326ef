"""What a fit keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._infer.sandwich import Covariance
from etglm._models.fdr.mixture import Posterior, normalised
from etglm._models.fdr.prior import Knots
from etglm._models.fdr.read import Cases, Design
from etglm._read.design.terms import Variable

NULL = ("mean", "sd", "share")  # the first of the params
FAR = 40.0  # null sds, beyond which a case is surely an effect, and says nothing of the others


@stored("empirical mean sd knots eta beta")
@dataclass(frozen=True)
class Mixture:
    """The fitted model. `beta` is for the centred and whitened design."""

    empirical: bool
    mean: float
    sd: float
    knots: Knots
    eta: Array
    beta: Array

    def standardised(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((z - self.mean) / self.sd, -FAR, FAR)

    def posterior(self, t: Array) -> Posterior:
        return Posterior(self.knots, self.eta, t)

    def cdf_with(self, share: float) -> Callable[[Array], Array]:
        """The cdf of z among cases of which this share is null."""

        def cdf(z: Array) -> Array:
            t, knots = (z - self.mean) / self.sd, self.knots
            bumps = ndtr((t[:, None] - knots.means) / np.sqrt(knots.variances))
            return np.asarray(share * ndtr(t) + (1 - share) * bumps @ normalised(self.eta)[1])

        return cdf


@stored("formula response design cases mixture params covariance noise clusters notes")
@dataclass(frozen=True)
class FdrRecord:
    """`covariance` is that of `params`, and `noise` that of θ, with δ in the null's sds."""

    formula: str
    response: Variable
    design: Design | None
    cases: Cases
    mixture: Mixture
    params: pd.Series
    covariance: Covariance
    noise: Array
    clusters: int | None
    notes: tuple[str, ...]
