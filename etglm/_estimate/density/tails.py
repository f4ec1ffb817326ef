"""Tails that expect new rows: past the last row, a generalised Pareto density is the fit's floor.

A kernel's log density falls as the square of the distance, and real tails do not. The floor lies on
x itself, whatever scale was smoothed on, so four moments stay finite.

A pair of tails is a plain array of shape (2, 4), so that a pickle can hold it: the fields of the
lower `Tail`, and then of the upper.
"""

from typing import NamedTuple

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval
from etglm._base.weighted import moments, quantiles
from etglm._estimate.density.line import Line

_MASS = 0.5  # of the 1 / (n + 1) that lies beyond n rows; the fit's own tail holds the rest
# Below 1/4, so that the kurtosis is finite. A shape estimated from the rows predicts no better.
_SHAPE = 0.2
_LEAST_SCALE = 0.15  # of a robust sd: the outer rows may be tied, or crowd together by chance
_SEARCHED = np.r_[0, 0.05 * 1.25 ** np.arange(35)]  # minus the log of the share of a tail's mass
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANELS = np.r_[0:4:0.125, 4:40:0.5, 40:121:2]


class Tail(NamedTuple):
    """P(beyond x) = mass (1 + shape y)^(-1 / shape) for y = (x - start) / scale >= 0.

    This is the generalised Pareto tail (Pickands, 1975). A negative scale points it downwards.
    """

    start: float
    scale: float
    shape: float
    mass: float

    def depth(self, x: Array) -> Array:
        """-log of the share of the tail's mass that lies beyond x."""
        with np.errstate(over="ignore"):
            return np.log1p(self.shape * np.maximum((x - self.start) / self.scale, 0)) / self.shape

    def at(self, depth: Array) -> Array:
        """The inverse of `depth`."""
        with np.errstate(over="ignore"):
            return self.start + self.scale * np.expm1(self.shape * depth) / self.shape

    def logpdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.mass / abs(self.scale)) - (1 + self.shape) * self.depth(x)

    def beyond(self, x: Array) -> Array:
        return self.mass * np.exp(-self.depth(x))


def fit_tails(x: Array, weights: Array, step: float = 0.0) -> Array:
    """Both tails, from sorted values whose weights sum to the effective number of rows.

    `step` is that of the lattice or the rounding, if there is one.
    """
    x, weights = x[weights > 0], weights[weights > 0]
    lower, upper = quantiles(x, weights, [0.1, 0.9])
    spread = (upper - lower) / 2.56 or moments(x, weights)[1]
    least = max(_LEAST_SCALE * spread, step / 2) or 1.0
    return np.array([_fit_tail(x, weights, -1, least), _fit_tail(x[::-1], weights[::-1], 1, least)])


def _fit_tail(x: Array, weights: Array, side: int, least: float) -> Tail:
    """From the excesses y of the outer √n rows over the next; x runs inwards.

    Their scale is (1 - shape) mean(y), by moments. At the last row it has grown by shape max(y).
    """
    size = float(weights.sum())
    count = max(int(np.sqrt(size) + 1e-6), 2)
    ranks = min(1.0, size / (count + 1)) * np.array([1, count, count + 1])
    inward = side * (x[0] - x)
    first, outer, with_next = (
        np.interp(ranks, np.r_[0, np.cumsum(weights)], np.r_[0, np.cumsum(weights * inward)])
        / ranks[0]
    )
    threshold = with_next - outer
    scale = (1 - _SHAPE) * (threshold - outer / count) + _SHAPE * (threshold - first)
    return Tail(x[0] - side * first, side * max(scale, least), _SHAPE, _MASS / (size + 1))


class _End:
    """A tail from where it takes over from the fit, as far as the bound."""

    def __init__(self, fit: Line, tail: Tail, bound: float) -> None:
        self.side = side = np.sign(tail.scale)
        self.bound = bound + side * fit.step / 2
        self.tail = _taking_over(fit, tail, self.bound)
        self.start, self._outside = self.tail.start, float(self.tail.beyond(np.array(self.bound)))
        self.mass = self.tail.mass - self._outside
        start = np.array([self.start])
        self.replaced = float((fit.sf if side > 0 else fit.cdf)(start)[0]) if self.mass else 0.0

    def holds(self, x: Array) -> Array:
        return (self.side * x > self.side * self.start) & (self.mass > 0)

    def beyond(self, x: Array) -> Array:
        return np.maximum(self.tail.beyond(x) - self._outside, 0)

    def quantile(self, mass: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.tail.at(np.log(self.tail.mass) - np.log(mass + self._outside))

    def quadrature(self) -> tuple[Array, Array]:
        panels = np.unique(np.minimum(_PANELS, self.tail.depth(np.array(self.bound))))
        halves = np.diff(panels)[:, None] / 2
        depths = (panels[:-1, None] + halves * (1 + _NODES)).ravel()
        return self.tail.at(depths), self.tail.mass * np.exp(-depths) * (halves * _WEIGHTS).ravel()


def _taking_over(fit: Line, tail: Tail, bound: float) -> Tail:
    """The same tail from the last point at which the fit is above it, and joined on without a jump.

    Its mass is zero if the fit stays above it as far as the bound.
    """
    side, x = np.sign(tail.scale), tail.at(_SEARCHED)
    room = side * (bound - tail.start)
    if not room > 1e-9 * abs(tail.scale):
        return tail._replace(mass=0.0)
    if side * x[-1] >= side * bound:
        near = bound - side * room * 0.1 ** np.arange(1, 9)
        x = side * np.sort(side * np.r_[x[side * x < side * bound], near])
    start, through = _last_crossing(fit, tail, x)
    if through and side * tail.at(_SEARCHED[-1]) >= side * bound:
        return tail._replace(mass=0.0)
    if fit.step:  # it starts half way between two values, and a lattice may jump
        origin = fit.ppf(np.array([0.5]))[0]
        start = origin + fit.step * (np.round((start - origin) / fit.step) + side / 2)
    point = np.array([start])
    level = min(tail.logpdf(point)[0], np.inf if fit.step else fit.logpdf(point)[0])
    scale = tail.scale + tail.shape * (start - tail.start)
    return Tail(start, scale, tail.shape, float(np.exp(level) * abs(scale)))


def _last_crossing(fit: Line, tail: Tail, x: Array, passes: int = 2) -> tuple[float, bool]:
    """Where along x the fit last falls below the tail, and whether it is still above at the end."""
    lead = np.maximum(fit.logpdf(x) - tail.logpdf(x), -1e3)
    k = np.flatnonzero(lead >= 0).max(initial=-1)
    if k in (-1, len(x) - 1):
        return x[max(k, 0)], k > 0
    if passes > 1:
        return _last_crossing(fit, tail, np.linspace(x[k], x[k + 1], 33), passes - 1)[0], False
    return x[k] + (x[k + 1] - x[k]) * lead[k] / (lead[k] - lead[k + 1]), False


class Tailed(Line):
    """A fit without atoms, continued by each tail from where it falls below it for good."""

    def __init__(self, fit: Line, tails: Array, bounds: Interval | None = None) -> None:
        self._fit, self.support = fit, bounds or fit.support
        self._ends = self._lower, self._upper = [
            _End(fit, Tail(*row), bound) for row, bound in zip(tails, self.support, strict=True)
        ]
        self.total = 1 + sum(end.mass - end.replaced for end in self._ends)  # before normalising
        self._origin = fit.ppf(np.array([0.5]))[0] if fit.step else 0.0

    @property
    def step(self) -> float:
        return self._fit.step

    def _value(self, x: Array, slack: float = 0.5) -> Array:
        """On a lattice, the nearest value; with no slack, the one below."""
        if not self.step:
            return x
        with np.errstate(over="ignore"):
            value = self._origin + self.step * np.floor((x - self._origin) / self.step + slack)
        digits = 9 - int(np.floor(np.log10(self.step)))
        return np.where(np.abs(value) < 1e15, np.round(np.clip(value, -1e15, 1e15), digits), value)

    def logpdf(self, x: Array) -> Array:
        log = self._fit.logpdf(x)
        for end in self._ends:
            if (far := end.holds(x)).any():
                at = self._value(x[far])
                own = end.tail.logpdf(at)
                if self.step:  # the mean density over the value's interval
                    inner = at - end.side * self.step / 2
                    scale = np.abs(end.tail.scale + end.tail.shape * (inner - end.start))
                    with np.errstate(divide="ignore"):
                        fall = np.log1p(end.tail.shape * self.step / scale) / end.tail.shape
                        own = np.log(end.tail.mass * -np.expm1(-fall) / self.step)
                    own -= end.tail.depth(inner)
                log[far] = np.where(end.side * at <= end.side * end.bound, own, -np.inf)
        return log - np.log(self.total)

    def logpmf(self, x: Array) -> Array:
        if not self.step:
            return super().logpmf(x)
        log = self._fit.logpmf(x) - np.log(self.total)
        far = np.flatnonzero((self._lower.holds(x) | self._upper.holds(x)) & np.isfinite(x))
        on = np.abs(x[far] - self._value(x[far])) < 1e-7 * self.step
        log[far] = np.where(on, self.logpdf(x[far]) + np.log(self.step), -np.inf)
        return log

    def _probability(self, x: Array, own: Array, near: _End, far: _End) -> Array:
        """Of all that lies from x towards the end `near`, of which the fit gives `own`."""
        mass, edge = own + (near.mass - near.replaced), self._value(x, 1e-7) + self.step / 2
        if (mine := near.holds(edge)).any():
            mass[mine] = near.beyond(edge[mine])
        if (mine := far.holds(edge)).any():
            mass[mine] = self.total - far.beyond(edge[mine])
        everything = far.side * edge >= far.side * far.bound
        return np.where(everything, 1, np.clip(mass / self.total, 0, 1))

    def cdf(self, x: Array) -> Array:
        return self._probability(x, self._fit.cdf(x), self._lower, self._upper)

    def sf(self, x: Array) -> Array:
        return self._probability(x, self._fit.sf(x), self._upper, self._lower)

    def _quantile(self, q: Array, near: _End, far: _End) -> Array:
        mass = q * self.total
        own = np.clip(mass - (near.mass - near.replaced), 0, 1)
        x = self._fit.isf(own) if near.side > 0 else self._fit.ppf(own)
        for end, beyond in ((near, mass), (far, (1 - q) * self.total)):
            if (mine := beyond < end.mass).any():
                x[mine] = self._value(end.quantile(beyond[mine]), 0.5 - 1e-6)
        first, last = self.support[:: -int(near.side)]
        return np.where(q == 0, first, np.where(q == 1, last, np.clip(x, *self.support)))

    def ppf(self, q: Array) -> Array:
        return self._quantile(q, self._lower, self._upper)

    def isf(self, q: Array) -> Array:
        return self._quantile(q, self._upper, self._lower)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        x, weights = self._fit.quadrature
        order = np.argsort(x, kind="stable")
        x, weights = x[order], weights[order]
        # Each point keeps the part of its probability that no tail has replaced.
        inside = np.minimum(
            np.cumsum(weights) - self._lower.replaced,
            np.cumsum(weights[::-1])[::-1] - self._upper.replaced,
        )
        parts = [(x[inside > 0], np.minimum(weights, inside)[inside > 0])]
        for end in self._ends:
            if end.mass:
                points, masses = end.quadrature()
                parts.append((self._value(points), masses))
        x, weights = map(np.concatenate, zip(*parts, strict=True))
        return x, weights / self.total
