"""How the fit responds to the counts. Nothing here forms a cells-by-cells matrix."""

from dataclasses import dataclass

import numpy as np

from etglm._base import linalg
from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.carriers.contract import estimate
from etglm._estimate.carriers.derivative import Derivative, low_rank, reciprocal
from etglm._estimate.glm.model import Model, Problem


def _by_differences(problem: Problem) -> Derivative:
    """For a user's carrier. Exact up to 512 cells; past that, cells share a signed probe."""
    counts, cells = problem.counts.pooled, problem.counts.grid.size
    probes = np.zeros((cells, int(np.clip(2**24 // cells, 16, min(512, max(cells, 16))))))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(problem.live))
    probes[problem.live, np.arange(len(signs)) % probes.shape[1]] = signs
    size = 1e-7 * counts.max()

    def nudged(where: Array) -> Array:
        return np.exp(estimate(problem.carrier, counts + size * where, problem.smoother).log)

    responses = np.array([nudged(probe > 0) - nudged(probe < 0) for probe in probes.T]).T / size
    return low_rank(responses * reciprocal(np.exp(problem.estimate.log))[:, None], probes)


def _through_penalty(model: Model) -> Array:
    """The ridge is set in a basis orthonormal over the data, so a count moves its gradient too.

    A count at the row b turns θ into (I + U) θ, where U is the upper half of (b b' - I) / n.
    Far from the data b is huge, and a whole count's effect levels off long before that slope says.
    Such empty cells matter only to the edf, and are damped as in the Sherman-Morrison formula.
    """
    b, pull = model.basis, model.ridge * model.theta
    later = np.cumsum((b * model.theta)[:, ::-1], axis=1)[:, ::-1]
    earlier = np.cumsum(b * pull, axis=1) - b * pull
    sizes = model.problem.counts.size + (model.problem.response == 0) * (b * b).sum(axis=1)
    return (b * (model.ridge * later + earlier) - pull) / sizes[:, None]


@dataclass(frozen=True)
class Influence:
    """With L = ∂ log μ0 / ∂s and D = diag(μ): Z = X - L'DX and ∂θ/∂s = Z (X'DX)⁻¹."""

    model: Model

    @cached_property
    def derivative(self) -> Derivative:
        problem = self.model.problem
        return problem.estimate.derivative or _by_differences(problem)

    @cached_property
    def root(self) -> Array:
        """W, with W W' the inverse of the information."""
        return linalg.inverse_root(self.model.basis, self.model.fitted, self.model.ridge)

    def pulled_back(self, rows: Array) -> Array:
        """L'D applied to columns over the rows. Every group's cells lean on the one carrier."""
        problem = self.model.problem
        weighted = (rows * self.model.fitted[:, None]).reshape(
            problem.groups, len(problem.live), -1
        )
        pooled = np.zeros((problem.counts.grid.size, rows.shape[1]))
        pooled[problem.live] = weighted.sum(axis=0)
        return self.derivative.transposed(pooled)

    @cached_property
    def z(self) -> Array:
        model = self.model
        z = model.basis - self.pulled_back(model.basis)[model.problem.cells]
        return z if model.penalty is None else z - _through_penalty(model)

    @cached_property
    def gradient(self) -> Array:
        """∂θ/∂s, with a row for each group and cell."""
        return self.z @ self.root @ self.root.T

    @cached_property
    def leverage(self) -> Array:
        """∂ log μ_k / ∂s_k. Times μ, it is the diagonal of O."""
        own = self.derivative.diagonal[self.model.problem.cells]
        return own + np.einsum("ij,ij->i", self.model.basis, self.gradient)

    @cached_property
    def edf(self) -> float:
        """The trace of O. Each cell counts for 0 to 1, which is all that a whole count can add.

        The slope can be far steeper where a polynomial lifts the carrier's last, empty cells.
        """
        return float(np.clip(self.model.fitted * self.leverage, 0, 1).sum())

    @property
    def effective_coefficients(self) -> float:
        return float(len(self.root) - self.model.ridge @ (self.root**2).sum(axis=1))
