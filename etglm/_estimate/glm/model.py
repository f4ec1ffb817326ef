"""A fitted model on the cells. Inference, summaries and densities all start from it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from etglm._base import linalg
from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.carriers.contract import Carrier, Estimate, estimate
from etglm._estimate.glm import poisson
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._read.design.basis import Design

# A column this close to the span of the earlier ones keeps fewer than four digits of its own.
_RANK_TOLERANCE = 1e-12
_WEAK_RIDGE = 10.0  # the least prior sd of an orthonormalised term, for groups that lie apart
_POOLED_SHARE = 1e-4


class Redundant(NotEstimable):
    """Over the data, a column is a combination of those before it."""

    def __init__(self, column: str, direction: Array) -> None:
        super().__init__(f"the column {column} adds nothing to those before it")
        self.column, self.direction = column, direction


@dataclass(frozen=True)
class Problem:
    """Counts and their carrier. Only the `live` cells enter the GLM, once for each group."""

    counts: Counts
    smoother: GridSmoother
    carrier: Carrier
    estimate: Estimate
    live: Array

    @property
    def groups(self) -> int:
        return len(self.counts.values)

    def stacked(self, by_group: Array) -> Array:
        return by_group.take(self.live, 1).ravel()

    @cached_property
    def response(self) -> Array:
        return self.stacked(self.counts.values)

    @cached_property
    def offset(self) -> Array:
        return self.estimate.log[self.cells]

    @cached_property
    def cells(self) -> Array:
        """The cell of each row."""
        return np.concatenate([self.live] * self.groups)

    def on_grid(self, rows: Array, fill: float = 0.0) -> Array:
        """Spread values for the rows over groups by all cells."""
        result = np.full((self.groups, self.counts.grid.size, *rows.shape[1:]), fill)
        result[:, self.live] = rows.reshape(self.groups, len(self.live), *rows.shape[1:])
        return result

    def with_counts(self, values: Array) -> "Problem":
        """Other counts in the same cells, with the carrier rebuilt from them."""
        counts = Counts(self.counts.grid, values, values)
        rebuilt = estimate(self.carrier, counts.pooled, self.smoother, self.estimate.hint)
        return replace(self, counts=counts, estimate=rebuilt)


def pose(counts: Counts, smoother: GridSmoother, carrier: Carrier) -> Problem:
    fitted = estimate(carrier, counts.pooled, smoother)
    live = np.isfinite(fitted.log)
    axes = counts.grid.axes
    by_default = all(axis.edges is None for axis in axes)
    if len(axes) > 1 and by_default and carrier._smooths and not smoother.kernel.compact:
        # The corners of a product grid can be far from every row. Keep what lies within 4h.
        live &= smoother(counts.pooled > 0) >= np.exp(-8) * smoother.diagonal()
    return Problem(counts, smoother, carrier, fitted, np.flatnonzero(live))


@dataclass(frozen=True)
class Model:
    """log μ = offset + basis θ, where basis = design · transform is orthonormal over the data."""

    problem: Problem
    design: Design
    transform: Array
    basis: Array
    penalty: float | None
    theta: Array

    @cached_property
    def ridge(self) -> Array:
        """1 / τ_j², with τ_j = τ0 / j after the constants."""
        j = np.maximum(np.arange(len(self.transform)) + 1 - self.design.constants, 0)
        return np.zeros(len(j)) if self.penalty is None else (j / self.penalty) ** 2

    @cached_property
    def log_fitted(self) -> Array:
        return self.problem.offset + self.basis @ self.theta

    @cached_property
    def fitted(self) -> Array:
        return np.exp(self.log_fitted)

    def solved(self, problem: Problem | None = None, warm: bool = True) -> "Model":
        """Solve for these counts in the same basis, from this solution or from no correction."""
        problem = problem or self.problem
        basis, counts, offset = self.basis, problem.response, problem.offset
        start = self.theta if warm else cold_start(problem, basis)
        return replace(
            self, problem=problem, theta=poisson.solve(basis, counts, offset, self.ridge, start)
        )

    def refitted(self, counts: Array) -> "Model":
        """The whole fit to other counts, with θ still in this model's basis."""
        problem = self.problem.with_counts(counts)
        if self.penalty is None:
            return self.solved(problem)
        own = fit_model(problem, replace(self.design, matrix=self.basis), self.penalty)
        return replace(self, problem=problem, theta=own.transform @ own.theta)

    def penalised(self, penalty: float | None) -> "Model":
        return replace(self, penalty=penalty).solved()

    def submodel(self, keep: list[int]) -> "Model":
        return fit_model(self.problem, self.design.select(keep), self.penalty)


def orthonormalise(design: Design, weights: Array) -> Array:
    """The triangular transform that gives the columns, in order, unit mean square over the data."""
    filled = np.flatnonzero(weights)
    columns, shares = design.matrix.T.take(filled, 1).T, weights[filled] / weights.sum()
    kept, transform = linalg.gram_schmidt(columns, shares, _RANK_TOLERANCE)
    if len(kept) < (width := columns.shape[1]):
        k = min(set(range(width)) - set(kept))
        basis, direction = columns[:, :k] @ transform[:k, :k], np.eye(width)[k]
        direction[:k] = -transform[:k, :k] @ (shares * columns[:, k] @ basis)
        raise Redundant(design.columns[k], direction / (np.abs(columns[:, k]).max() or 1))
    return transform


def in_basis(design: Design, transform: Array) -> Array:
    return (transform.T @ design.matrix.T).T


def cold_start(problem: Problem, basis: Array) -> Array:
    """Only the constants; or, if that is closer, the tilt that flattens a misplaced carrier."""
    counts, offset = problem.response, problem.offset
    top = offset.max()
    log_total = top + np.log(np.exp(offset[: len(problem.live)] - top).sum())
    start, constants = np.zeros(basis.shape[1]), basis[:: len(problem.live), : problem.groups]
    start[: problem.groups] = np.linalg.solve(constants, np.log(problem.counts.sizes) - log_total)
    if problem.carrier._smooths:
        return start
    flat = (counts * (np.log(np.maximum(counts, 1e-300)) - offset)) @ basis / counts.sum()

    def likelihood(theta: Array) -> float:
        with np.errstate(over="ignore"):
            return float(counts @ basis @ theta - np.exp(offset + basis @ theta).sum())

    return max(start, flat, key=likelihood)


def fit_model(problem: Problem, design: Design, penalty: float | None) -> Model:
    """The θ that maximises Σ (s log μ - μ), less any ridge (Efron and Tibshirani 1996)."""
    try:
        return _fit(problem, design, penalty, problem.response)
    except NotEstimable as error:
        if problem.groups == 1:
            raise
        # A group that lies wholly apart leaves some of its terms free, or sends them to infinity.
        # Measure those over the pooled rows too, and hold them by a weak ridge.
        pooled = np.tile(problem.counts.pooled[problem.live], problem.groups) / problem.groups
        ridge = penalty or _WEAK_RIDGE * len(design.columns)
        with suppress(NotEstimable):
            orthonormalise(design, pooled)  # no ridge mends what is redundant over those too
            return _fit(problem, design, ridge, problem.response + _POOLED_SHARE * pooled)
        raise error from None


def _fit(problem: Problem, design: Design, penalty: float | None, weights: Array) -> Model:
    transform = orthonormalise(design, weights)
    blank = Model(problem, design, transform, in_basis(design, transform), penalty, np.empty(0))
    return blank.solved(warm=False)
