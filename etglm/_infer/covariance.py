"""The covariances of the Poisson GLM's θ, by `cov_type`."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.carriers.derivative import batch_size
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Problem
from etglm._infer.resampling import refits, resampler
from etglm._infer.sandwich import Covariance, deviations
from etglm._infer.units import Units, clusters, single_rows

RESAMPLES = 500
_STORED_LEVERAGES = 10_000_000


def resolution(influence: Influence) -> Array:
    """A floor under the covariance, about a thousandth of a typical standard error.

    Some terms are zero by construction, such as x alone on a kernel estimate. What is left of them
    comes from cutting the grid off, and must not be tested against an error of the same origin.
    """
    problem = influence.model.problem
    counts, share = problem.counts, 0.03
    if smooths(problem.carrier):
        filled = np.flatnonzero(counts.pooled)
        variances = np.cov(counts.grid.centres(filled).T, aweights=counts.pooled[filled], ddof=0)
        squares = np.array([np.median(h) ** 2 for h in problem.smoother.bandwidths])
        share = 3e-3 * np.min(squares / np.maximum(np.atleast_2d(variances).diagonal(), squares))
    return share**2 * influence.root @ influence.root.T


def _naive(influence: Influence, seed: int) -> Covariance:
    """(X'DX)⁻¹, as if the carrier were known."""
    return Covariance(influence.root @ influence.root.T)


def _live_clusters(problem: Problem) -> Units | None:
    units = clusters(problem.counts)
    return units and units.within(np.arange(problem.groups), problem.live)


def _delta(influence: Influence, seed: int) -> Covariance:
    """A Var(s) A', with A = ∂θ/∂s."""
    problem, gradient = influence.model.problem, influence.gradient
    if units := _live_clusters(problem):
        pulls = deviations(np.asarray(units.matrix @ gradient), units.strata, units.repeats)
        return Covariance(pulls.T * units.repeats @ pulls, most_df=units.df)
    return Covariance(gradient.T * problem.stacked(problem.counts.squares) @ gradient)


def _jackknife(influence: Influence, seed: int) -> Covariance:
    """Remove one row or cluster, rebuild the carrier to first order, and take one Newton step.

    In the basis where the information is I, the step without unit u is -(I - H_u)⁻¹ z_u, with z_u
    its score and H_u its share of the information. The covariance is (m - 1) / m times the sum of
    the centred steps' outer products, as in the HC3 and CR3 sandwiches.
    """
    problem, root = influence.model.problem, influence.root
    clustered = _live_clusters(problem)
    units = clustered or single_rows(problem.counts).within(np.arange(problem.groups), problem.live)
    repeats, size = units.repeats, units.repeats.sum()
    if (size if clustered else problem.counts.size) <= 1 + 1e-9:
        raise ValueError(
            f"counts sum to {size:g}, too few observations for a jackknife. Pass the real "
            "frequencies, or cov_type='delta'."
        )
    white = influence.model.basis @ root
    steps = -np.asarray(units.matrix @ (influence.z @ root))
    if units.strata is not None:  # the rest of its stratum takes the place of a unit
        steps = deviations(steps, units.strata, repeats) * np.sqrt(1 - 1 / size)
    chosen = np.arange(len(steps))
    if len(steps) * len(root) ** 2 > _STORED_LEVERAGES:  # the others' leverage is negligible
        traces = influence.pulled_back((white**2).sum(axis=1, keepdims=True))[problem.cells, 0]
        chosen = np.argsort(-(units.matrix @ traces))[: _STORED_LEVERAGES // len(root) ** 2]
    lost = _lost_information(influence, white, units.matrix[chosen])
    if clustered and problem.groups > 1:
        lost += _lost_by_groups(influence, white, units.by_group[chosen].toarray())
    steps[chosen] = _newton_steps(lost, steps[chosen])
    moves = deviations(steps, repeats=repeats) @ root.T * (1 - 1 / size)
    matrix = moves.T * repeats @ moves + resolution(influence)
    return Covariance(matrix, moves, repeats, units.df if clustered else np.inf)


def _lost_information(influence: Influence, white: Array, units: sparse.csr_matrix) -> Array:
    """The information that each unit supplies: Σ_k L_kj μ_k X_k X_k' over its cells j."""
    problem, width = influence.model.problem, white.shape[1]
    cells = problem.counts.grid.size
    parts = units.data, problem.cells[units.indices], units.indptr
    pooled = sparse.csr_matrix(parts, (units.shape[0], cells))
    if pooled.nnz > 0.1 * units.shape[0] * cells:  # as the effects of intervals are
        pooled = pooled.toarray()
    lost, live = np.empty((units.shape[0], width, width)), problem.live
    by_cell = (white * np.sqrt(influence.model.fitted)[:, None]).reshape(-1, len(live), width)
    by_cell = np.ascontiguousarray(by_cell.transpose(1, 2, 0))  # cells by columns by groups
    batch = max(batch_size(cells) // width, 1)
    for start in progress(range(0, width, batch), "jackknife"):
        rows, rest = slice(start, start + batch), slice(start, None)
        products = by_cell[:, rows] @ by_cell[:, rest].transpose(0, 2, 1)
        on_grid = np.zeros((cells, products[0].size))
        on_grid[live] = products.reshape(len(live), -1)
        block = (pooled @ influence.derivative.transposed(on_grid)).reshape(-1, *products.shape[1:])
        lost[:, rows, rest], lost[:, rest, rows] = block, block.transpose(0, 2, 1)
    return lost


def _lost_by_groups(influence: Influence, white: Array, sizes: Array) -> Array:
    """The carrier spreads a unit's loss over all groups, but a cluster's falls on its own."""
    counts = influence.model.problem.counts
    scaled = (white * np.sqrt(influence.model.fitted)[:, None]).reshape(
        len(counts.sizes), -1, white.shape[1]
    )
    shares = sizes / counts.sizes - sizes.sum(axis=1, keepdims=True) / counts.size
    return np.tensordot(shares, scaled.transpose(0, 2, 1) @ scaled, 1)


def _newton_steps(lost: Array, scores: Array) -> Array:
    """Solve (I - lost) step = score. A row that supplies nearly all the information is capped."""
    heavy = (lost**2).sum(axis=(1, 2)) > 0.8
    values, vectors = np.linalg.eigh(lost[heavy])
    lost[heavy] = vectors * np.minimum(values, 0.99)[:, None] @ vectors.transpose(0, 2, 1)
    return np.linalg.solve(np.eye(scores.shape[1]) - lost, scores[..., None])[..., 0]


def _bootstrap(influence: Influence, seed: int) -> Covariance:
    model, random = influence.model, np.random.default_rng(seed)
    counts = model.problem.counts
    fits = refits(model, resampler(counts, random), RESAMPLES, "bootstrap")
    matrix = np.atleast_2d(np.cov([fit.theta for fit in fits], rowvar=False))
    units = clusters(counts)
    return Covariance(matrix + resolution(influence), most_df=units.df if units else np.inf)


COVARIANCES: dict[str, Callable[[Influence, int], Covariance]] = {
    "jackknife": _jackknife,
    "delta": _delta,
    "bootstrap": _bootstrap,
    "naive": _naive,
}
