"""Local likelihood (Hjort and Jones 1996)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from etglm._base.errors import whole
from etglm._base.newton import maximise
from etglm._base.stored import stored
from etglm._base.types import Array, Hint, StartLike
from etglm._estimate.carriers import starts
from etglm._estimate.carriers.contract import Carrier, Estimate, Expansion, built_in
from etglm._estimate.carriers.derivative import Derivative
from etglm._estimate.grid.convolution import from_window
from etglm._estimate.grid.smoother import GridSmoother

# Next to a lone value the local problem has no solution: the curvature runs off to a spike.
# Beyond these sizes, in bandwidths, slope, curvature and skew meet a quadratic penalty.
_FREE_UP_TO = np.array([20.0, 8.0, 2.0])
_REACH = 8.0
_TOLERANCE = 1e-12
_NAMES = ("level", "slope", "quadratic", "cubic")


@built_in("local", **{f"local_{name}": (degree,) for degree, name in enumerate(_NAMES)})
@stored("degree start")
@dataclass(frozen=True)
class LocalLikelihood(Carrier):
    """At each x, the start times exp(polynomial), fitted by kernel-weighted likelihood.

    From Hjort and Jones (1996). The short forms are `"local_level"`, `"local_slope"`,
    `"local_quadratic"` and `"local_cubic"`. One axis only.

    Parameters
    ----------
    degree : 0, 1, 2 or 3
        Of the local polynomial. From degree 2 the bias is of order h⁴.
    start : "normal", "mixture", scipy family or frozen distribution
        As for `HjortGlad`.
    """

    degree: int = 1
    start: StartLike = "normal"
    max_axes = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", whole("degree", self.degree, 0, 3))
        object.__setattr__(self, "start", starts.check(self.start))
        object.__setattr__(self, "order", 2 if self.degree < 2 else 4)

    @property
    def name(self) -> str:
        return f"local {_NAMES[self.degree]} ({starts.describe(self.start)} start)"

    def _bias(self, at: Expansion) -> Array:
        (r1, r2, r3, r4), (p1, p2, p3, p4) = at.ratios, at.slopes
        if self.degree < 2:
            return r2 - p2 - (r1 if self.degree else p1) ** 2
        # The third and fourth derivatives of log(f / p), against the equivalent kernel.
        third = r3 - 3 * r2 * r1 + 2 * r1**3 - p3
        fourth = r4 - 4 * r3 * r1 - 3 * r2**2 + 12 * r2 * r1**2 - 6 * r1**4 - p4
        m4, m6 = at.kernel.moment(4), at.kernel.moment(6)
        return (m4**2 - m6) / (m4 - 1) * (fourth / 12 + (self.degree == 2) * third * r1 / 3)

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        if self.degree >= 2 and self.start == "normal":  # the polynomial absorbs it
            start = starts.Start(np.zeros(len(counts)), lambda: (np.empty((len(counts), 0)),) * 2)
        else:
            start = starts.fit(self.start, counts, smoother, hint).held(counts)
        local = _Windows(counts, smoother, start.log, self.degree)
        local.solve(gaussian=not smoother.kernel.compact)

        def differentiate() -> Derivative:
            by_counts, by_start = local.derivatives()
            direct = Derivative(by_counts.__matmul__, by_counts.T.__matmul__, by_counts.diagonal())
            return direct + start.through(by_start.__matmul__)

        return Estimate(local.log_expected(), differentiate, start.hint)


@dataclass(frozen=True)
class _Point:
    theta: Array  # (windows, degree)
    objective: Array
    step: Callable[[], tuple[Array, Array]]

    def newton_step(self) -> tuple[Array, Array]:
        return self.step()


class _Windows:
    """All the local problems at once: a row for each cell that has data within reach.

    With the level profiled out, each maximises a·(the data's mean of t) - log Σ base·exp(a·t),
    where t holds the powers of the distance in bandwidths.
    """

    def __init__(
        self, counts: Array, smoother: GridSmoother, log_start: Array, degree: int
    ) -> None:
        (axis,), (band,), (h,) = smoother.grid.axes, smoother.bands, smoother.bandwidths
        reach = min(band.reach, math.ceil(_REACH * h.max() / axis.widths.min()))
        self.neighbours, weights = band.window(reach)
        if axis.step and len(h) == 1:
            u = np.arange(-reach, reach + 1)[None] * (axis.step / h)
        else:
            u = (axis.centres[self.neighbours] - axis.centres[:, None]) / h[:, None]
        weights = weights * (np.abs(u) <= _REACH + 1e-9)
        data = weights * counts[self.neighbours]
        self.rows = np.flatnonzero(data.sum(axis=1) > 1e-280)
        self.degree, self.weights = degree, weights[self.rows]
        self.u = np.clip(u if len(u) == 1 else u[self.rows], -_REACH, _REACH)
        self.totals = data[self.rows].sum(axis=1)
        self.targets = self._moments(data[self.rows], slice(None), degree) / self.totals[:, None]
        relative = log_start + np.log(axis.widths)
        with np.errstate(divide="ignore"):
            self.log_base = np.log(self.weights) + relative[self.neighbours[self.rows]]
        self.log_base -= relative[self.rows, None]
        self.a = np.zeros((len(self.rows), degree))
        # At `a`: each local model and its objective; and that objective one step earlier.
        self._shares, self._values = np.empty(self.log_base.shape), np.empty(len(self.rows))
        self._before = np.full(len(self.rows), -np.inf)

    def _moments(self, mass: Array, rows: Array | slice, highest: int) -> Array:
        if len(self.u) == 1:
            return mass @ np.vander(self.u[0], highest + 1, increasing=True)[:, 1:]
        result, u = np.empty((len(mass), highest)), self.u[rows]
        for k in range(highest):
            mass = mass * u
            result[:, k] = mass.sum(axis=1)
        return result

    def _polynomial(self, a: Array, rows: Array | slice) -> Array:
        if len(self.u) == 1:
            return a @ np.vander(self.u[0], self.degree + 1, increasing=True)[:, 1:].T
        result, u = np.zeros(self.u[rows].shape), self.u[rows]
        for coefficient in a.T[::-1]:
            result = (result + coefficient[:, None]) * u
        return result

    def _model(self, a: Array, rows: Array | slice) -> tuple[Array, Array]:
        """Each local model as shares of its window, and the log of its total."""
        shares = self.log_base[rows] + self._polynomial(a, rows)
        top = shares.max(axis=1)
        shares = np.exp(np.maximum(shares - top[:, None], -200))
        total = shares.sum(axis=1)
        return shares / total[:, None], top + np.log(total)

    def _excess(self, a: Array) -> Array:
        return a - np.clip(a, -_FREE_UP_TO[: self.degree], _FREE_UP_TO[: self.degree])

    def _at(self, a: Array) -> "_Point":
        """Only the windows whose coefficients have moved are worked out again."""
        rows = np.flatnonzero((a != self.a).any(axis=1))
        self.a, own = a, a[rows]
        self._shares[rows], log_total = self._model(own, rows)
        penalty = (self._excess(own) ** 2).sum(axis=1) / 2
        self._values[rows] = (own * self.targets[rows]).sum(axis=1) - log_total - penalty
        return _Point(a, self._values.copy(), self._newton_step)

    def _curvature(self, shares: Array, rows: Array | slice) -> tuple[Array, Array]:
        """The model's mean of t, and the objective's Hessian."""
        moments, k = self._moments(shares, rows, 2 * self.degree), np.arange(self.degree)
        mean = moments[:, k]
        hessian = moments[:, k[:, None] + k + 1] - mean[:, :, None] * mean[:, None]
        hessian[:, k, k] = hessian[:, k, k] * (1 + 1e-12) + (self._excess(self.a[rows]) != 0) + 1e-9
        return mean, hessian

    def _newton_step(self) -> tuple[Array, Array]:
        """For the windows that still gain. The step of one that has converged is kept for last."""
        rows = np.flatnonzero(self._values > self._before)
        mean, hessian = self._curvature(self._shares[rows], rows)
        gradient = self.targets[rows] - mean - self._excess(self.a[rows])
        steps, gains = np.zeros(self.a.shape), np.zeros(len(self.a))
        steps[rows] = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        gains[rows] = (steps[rows] * gradient).sum(axis=1)
        close = (gains < _TOLERANCE)[:, None]
        self._last += np.clip(steps, -1e-4, 1e-4) * close
        self._before = self._values.copy()
        longest = np.abs(steps).max(axis=1, keepdims=True)
        return np.where(close, 0, steps / np.maximum(longest / 10, 1)), gains

    def solve(self, gaussian: bool) -> None:
        """By Newton's method, from the Gaussian kernel's closed form where that applies."""
        if not self.degree:
            return
        start = np.zeros(self.a.shape)
        if gaussian:
            mean = self.targets[:, 0]
            variance = np.maximum(self.targets[:, 1] - mean**2, 0.1) if self.degree > 1 else 1
            start[:, 0] = mean / variance
            start[:, 1:2] = np.reshape((1 - 1 / variance) / 2, (-1, 1))
        self.a, self._last = np.full(start.shape, np.nan), np.zeros(start.shape)
        failure = "the local likelihood has no maximum"
        point, _ = maximise(self._at, self._at(start), _TOLERANCE, failure, size=1.0)
        self.a = point.theta + self._last

    def log_expected(self) -> Array:
        result = np.full(len(self.neighbours), -np.inf)
        result[self.rows] = np.log(self.totals) - self._model(self.a, slice(None))[1]
        return result

    def derivatives(self) -> tuple[Any, Any]:
        """Sparse derivatives of the log estimate by the counts, and by the log start."""
        everything = slice(None)
        shares = self._model(self.a, everything)[0]
        mean, hessian = self._curvature(shares, everything)
        pull = np.linalg.solve(hessian, mean[..., None])[..., 0] if self.degree else mean
        slope = self._polynomial(pull, everything)
        by_counts, by_start = np.zeros((2, *self.neighbours.shape))
        level = 1 + (pull * self.targets).sum(axis=1, keepdims=True)
        by_counts[self.rows] = self.weights / self.totals[:, None] * (level - slope)
        by_start[self.rows] = -shares * (1 + (pull * mean).sum(axis=1, keepdims=True) - slope)
        by_start[self.rows, by_start.shape[1] // 2] += 1
        return from_window(self.neighbours, by_counts), from_window(self.neighbours, by_start)
