"""Parametric starts, fitted to the counts by maximum likelihood."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etglm._base.errors import choice
from etglm._base.types import Array, Foreign, Hint
from etglm._base.weighted import quantiles
from etglm._estimate.carriers import families
from etglm._estimate.carriers.derivative import Derivative, Map, low_rank
from etglm._estimate.carriers.em import Mixture, best_mixture
from etglm._estimate.grid.smoother import GridSmoother

# Where a start falls this far below its typical log density (four sd, for a normal), it is held.
_DEPTH = 8.0


@dataclass(frozen=True)
class Start:
    """A fitted start's log density at the cells, and how it depends on the counts."""

    log: Array
    # ∂ log p / ∂θ and ∂θ / ∂s, each with a row for each cell.
    sensitivity: Callable[[], tuple[Array, Array]]
    hint: Hint = None

    def held(self, counts: Array) -> "Start":
        """Level far from the data, so that dividing by it cannot blow an outlier up."""
        filled = counts > 0
        floor = quantiles(np.maximum(self.log[filled], -1e300), counts[filled], 0.5)[0] - _DEPTH
        if floor < -1e290:
            raise ValueError(
                "The carrier's start has no density where most of the data are. Pass a family to "
                "be fitted, or a frozen distribution that covers the data."
            )

        def sensitivity() -> tuple[Array, Array]:
            scores, influences = self.sensitivity()
            return scores * (self.log > floor)[:, None], influences

        return Start(np.maximum(self.log, floor), sensitivity, self.hint)

    def through(self, respond: Map) -> Derivative:
        """The carrier's derivative by way of θ, given its response to a change in log p."""
        scores, influences = self.sensitivity()
        return low_rank(respond(scores) if scores.size else scores, influences)


def check(start: Foreign) -> Foreign:
    if isinstance(start, str):
        return choice("start", start, ("normal", "mixture"))
    start = families.classic(start)
    if families.family_of(start) is None:
        raise TypeError(
            "start must be 'normal', 'mixture', or one of scipy's classic continuous distributions "
            f"(an rv_continuous), such as stats.gamma or stats.gamma(2), but is {start!r}."
        )
    return families.with_plain_parameters(start)


def describe(start: Foreign) -> str:
    if isinstance(start, str):
        return "two-normal mixture" if start == "mixture" else start
    family = families.family_of(start)
    return str(family.name) if family is start else f"fixed {family.name}"


def fit(start: Foreign, counts: Array, smoother: GridSmoother, hint: Hint) -> Start:
    """The start's log density at the cells, (cells,), at the θ that maximises Σ s log p."""
    if start == "normal":
        return _normal(counts, smoother)
    x = smoother.centres[:, 0]
    if start == "mixture":
        spread = float(np.median(smoother.bandwidths[0]))
        return from_mixture(best_mixture(x, counts, 2, spread, hint), x, counts)
    if families.family_of(start) is not start:
        with np.errstate(all="ignore"):
            values = start.logpdf(x)
        if np.isnan(values).any():
            raise ValueError("The frozen distribution has invalid parameters: its pdf is NaN.")
        return Start(np.minimum(values, 700), lambda: (np.empty((len(x), 0)),) * 2)
    logpdf, theta = families.fit(start, smoother.grid.axes[0], counts, hint)
    return Start(logpdf(x, theta), lambda: _sensitivity(logpdf, theta, x, counts), theta)


def from_mixture(mixture: Mixture, x: Array, counts: Array) -> Start:
    def sensitivity() -> tuple[Array, Array]:
        zero = np.zeros(3 * len(mixture.means) - 1)
        return _sensitivity(
            lambda x, theta: mixture.moved(theta).logpdf(x),
            zero,
            x,
            counts,
            lambda theta: mixture.moved(theta).log_prior(),
        )

    return Start(mixture.logpdf(x), sensitivity, mixture)


def _normal(counts: Array, smoother: GridSmoother) -> Start:
    """The normal with the counts' mean and covariance, on any number of axes."""
    size, centres = counts.sum(), smoother.centres
    centred = centres - counts @ centres / size
    filled = counts > 0
    # A little of each cell's own width keeps the factor invertible when one cell holds everything.
    own = np.diag([1e-6 * axis.widths.min() for axis in smoother.grid.axes])
    root = np.linalg.qr(
        np.r_[centred[filled] * np.sqrt(counts[filled, None] / size), own], mode="r"
    )
    z = centred @ np.linalg.inv(root)
    constant = np.log(np.abs(np.diag(root)) * np.sqrt(2 * np.pi)).sum()

    def sensitivity() -> tuple[Array, Array]:
        pairs = itertools.combinations(z.T, 2)
        scores = np.column_stack([z, (z * z - 1) / np.sqrt(2), *(a * b for a, b in pairs)])
        return scores, scores / size

    return Start(-0.5 * (z * z).sum(axis=1) - constant, sensitivity)


def _sensitivity(
    logpdf: Callable[[Array, Array], Array],
    theta: Array,
    x: Array,
    counts: Array,
    log_prior: Callable[[Array], float] = lambda _: 0.0,
) -> tuple[Array, Array]:
    """Scores and influences by differences. θ is on a scale where 1 is a large change."""
    if not len(theta):
        return (np.empty((len(x), 0)),) * 2
    filled, steps = counts > 0, 1e-4 * np.eye(len(theta))

    def scores(x: Array, theta: Array) -> Array:
        with np.errstate(invalid="ignore"):
            slopes = np.array([logpdf(x, theta + s) - logpdf(x, theta - s) for s in steps]) / 2e-4
        return np.where(np.isfinite(slopes), slopes, 0).T

    def gradient(theta: Array) -> Array:
        prior = np.array([log_prior(theta + s) - log_prior(theta - s) for s in steps]) / 2e-4
        return counts[filled] @ scores(x[filled], theta) + prior

    hessian = np.array([gradient(theta + s) - gradient(theta - s) for s in steps]) / 2e-4
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    # A direction that the data leave flat, such as a shape run off to its limit, moves nothing.
    values = np.maximum(np.abs(values), 1e-7 * counts.sum())
    at_cells = scores(x, theta)
    return at_cells, at_cells @ (vectors / values) @ vectors.T
