"""The carrier of `auto` for intervals."""

from dataclasses import dataclass

import numpy as np

from etglm._base.linalg import inverse_root
from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in
from etglm._estimate.carriers.derivative import Derivative, low_rank
from etglm._estimate.glm import poisson
from etglm._estimate.grid.smoother import GridSmoother


@built_in("log_spline")
@stored("offset features guess tails")
@dataclass(frozen=True, eq=False)
class LogSpline(Carrier):
    """log μ = offset + constant + features θ, under a standard normal prior on θ."""

    offset: Array
    features: Array
    guess: Array  # the constant and θ, for the counts that it was built on
    tails: Array | None = None  # the Pareto floor beyond the rows
    max_axes = 1
    _smooths = False

    @property
    def name(self) -> str:
        return "average of log-splines"

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """The Poisson fit with a ridge of 1 on θ. Its derivative is X (X'DX + ridge)⁻¹ X'."""
        if len(counts) != len(self.offset):
            raise ValueError(
                "This carrier was built by auto() for other intervals. Call auto() on the new "
                "data, or pass carrier='kde'."
            )
        basis = np.c_[np.ones(len(counts)), self.features]
        ridge = np.r_[0, np.ones(self.features.shape[1])]
        log = self.offset + basis @ poisson.solve(basis, counts, self.offset, ridge, self.guess)

        def differentiate() -> Derivative:
            white = basis @ inverse_root(basis, np.exp(log), ridge)
            return low_rank(white, white)

        return Estimate(log, differentiate)


def centred_prior(log: Array, features: Array, residuals: Array) -> tuple[Array, Array]:
    """The offset under which these log probabilities are the penalised fit, and its θ.

    At the maximum θ is the score, features' (observed - expected counts).
    """
    theta = residuals @ features
    return log - features @ theta, theta


def through(log: Array, features: Array, counts: Array) -> LogSpline:
    """The carrier that gives these counts this shape."""
    log = log - np.logaddexp.reduce(log)
    features = features - np.exp(log) @ features
    offset, theta = centred_prior(log, features, counts - counts.sum() * np.exp(log))
    return LogSpline(offset, features, np.r_[np.log(counts.sum()), theta])
