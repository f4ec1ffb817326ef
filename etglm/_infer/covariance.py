"""The covariance of the coefficients, and Wald tests that allow for its own noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.types import Array
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.carriers.derivative import batch_size
from etglm._estimate.glm.influence import Influence
from etglm._infer.resampling import draw, refits

RESAMPLES = 500
_STORED_LEVERAGES = 10_000_000


@dataclass(frozen=True)
class Covariance:
    """Of θ. A jackknife also keeps its deviations, and how many rows share each."""

    matrix: Array
    deviations: Array | None = None
    repeats: Array | None = None

    def degrees_of_freedom(self, contrasts: Array) -> float:
        """Of the Wishart law that matches this estimate's noise; 2(Σv)²/Σv² for one contrast."""
        if self.deviations is None or self.repeats is None:
            return np.inf
        q = len(contrasts)
        lengths = ((self.deviations @ contrasts.T @ _whitener(self.of(contrasts))) ** 2).sum(axis=1)
        return float(q * (q + 1) / max(self.repeats @ lengths**2, 1e-300))

    def of(self, contrasts: Array) -> Array:
        return contrasts @ self.matrix @ contrasts.T

    def test(self, contrasts: Array, theta: Array) -> tuple[float, float, float]:
        """F statistic, denominator degrees of freedom and p-value."""
        q = len(contrasts)
        wald = float(((contrasts @ theta @ _whitener(self.of(contrasts))) ** 2).sum())
        eta = max(self.degrees_of_freedom(contrasts), q + 1)
        if eta > 1e9:
            return wald / q, np.inf, float(special.chdtrc(q, wald))
        # Hotelling's T² would take q - 1 here. Simulation finds that too cautious by about one.
        df = eta - max(q - 2, 0)
        statistic = wald * df / (eta * q)
        return statistic, df, float(special.fdtrc(q, df, statistic))


def _whitener(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(values, max(1e-16 * values[-1], 1e-300)))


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
    return Covariance(influence.root @ influence.root.T)


def _delta(influence: Influence, seed: int) -> Covariance:
    problem, gradient = influence.model.problem, influence.gradient
    return Covariance(gradient.T * problem.stacked(problem.counts.squares) @ gradient)


def _jackknife(influence: Influence, seed: int) -> Covariance:
    """Remove one row, rebuild the carrier to first order, and take one Newton step."""
    problem, root = influence.model.problem, influence.root
    rows = np.flatnonzero(problem.response)
    weights = problem.stacked(problem.counts.row_weights)[rows]
    repeats = problem.response[rows] / weights
    size = repeats.sum()
    if problem.counts.size <= 1 + 1e-9:
        raise ValueError(
            f"counts sum to {size:g}, too few observations for a jackknife. Pass the real "
            "frequencies, or cov_type='delta'."
        )
    white = influence.model.basis @ root
    steps = -weights[:, None] * (influence.z[rows] @ root)
    chosen = np.arange(len(rows))
    if len(rows) * len(root) ** 2 > _STORED_LEVERAGES:  # the others' leverage is negligible
        traces = influence.pulled_back((white**2).sum(axis=1, keepdims=True))[
            problem.cells[rows], 0
        ]
        chosen = np.argsort(-traces * weights)[: _STORED_LEVERAGES // len(root) ** 2]
    lost = (
        _lost_information(influence, white, problem.cells[rows[chosen]])
        * weights[chosen, None, None]
    )
    steps[chosen] = _newton_steps(lost, steps[chosen])
    deviations = (steps - repeats @ steps / size) @ root.T * np.sqrt((size - 1) / size)
    return Covariance(
        deviations.T * repeats @ deviations + resolution(influence), deviations, repeats
    )


def _lost_information(influence: Influence, white: Array, cells: Array) -> Array:
    """Σ_k L_kj μ_k X_k X_k' for each of these cells j: the information that one row supplies."""
    width = white.shape[1]
    lost = np.empty((len(cells), width, width))
    first, second = np.triu_indices(width)
    batch = batch_size(max(len(white), influence.model.problem.counts.grid.size))
    for start in range(0, len(first), batch):
        a, b = first[start : start + batch], second[start : start + batch]
        lost[:, a, b] = lost[:, b, a] = influence.pulled_back(white[:, a] * white[:, b])[cells]
    return lost


def _newton_steps(lost: Array, scores: Array) -> Array:
    """Solve (I - lost) step = score. A row that supplies nearly all the information is capped."""
    heavy = (lost**2).sum(axis=(1, 2)) > 0.8
    values, vectors = np.linalg.eigh(lost[heavy])
    lost[heavy] = vectors * np.minimum(values, 0.99)[:, None] @ vectors.transpose(0, 2, 1)
    return np.linalg.solve(np.eye(scores.shape[1]) - lost, scores[..., None])[..., 0]


def _bootstrap(influence: Influence, seed: int) -> Covariance:
    model, random = influence.model, np.random.default_rng(seed)
    counts = model.problem.counts
    rows = counts.values / counts.row_weights
    fits = refits(model, lambda: draw(random, rows) * counts.row_weights, RESAMPLES, "bootstrap")
    return Covariance(np.cov([fit.theta for fit in fits], rowvar=False) + resolution(influence))


COVARIANCES: dict[str, Callable[[Influence, int], Covariance]] = {
    "jackknife": _jackknife,
    "delta": _delta,
    "bootstrap": _bootstrap,
    "naive": _naive,
}
