"""A density whose log is linear between nodes, so that cdf and ppf have closed forms."""

from collections.abc import Callable

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array

_CHUNK = 2**15
_GAUSS = np.polynomial.legendre.leggauss(3)


def in_chunks(function: Callable[[Array], Array], values: Array) -> Array:
    """Apply to pieces that fit the processor's cache."""
    if len(values) <= _CHUNK:
        return function(values)
    return np.concatenate([function(values[k : k + _CHUNK]) for k in range(0, len(values), _CHUNK)])


class _Finder:
    """The segment that holds each value. Even buckets guess it; a binary search mends the rest."""

    def __init__(self, ends: Array, low: float, high: float) -> None:
        self._ends, self._low = ends, low
        self._buckets = min(4 * len(ends), 2**20)
        self._scale = self._buckets / (high - low) if high > low else 0.0

    @cached_property
    def _guide(self) -> Array:
        return self._search(self._low + np.arange(self._buckets) / (self._scale or 1))

    def _search(self, x: Array) -> Array:
        return np.searchsorted(self._ends[1:-1], x, side="right")

    def __call__(self, x: Array) -> Array:
        if len(x) < _CHUNK // 2:
            return self._search(x)
        found = self._guide[
            np.clip((x - self._low) * self._scale, 0, self._buckets - 1).astype(int)
        ]
        found = np.minimum(found + (x >= self._ends[found + 1]), len(self._ends) - 2)
        wrong = np.flatnonzero((x < self._ends[found]) | (x >= self._ends[found + 1]))
        found[wrong] = self._search(x[wrong])
        return found


class Table:
    """Normalised to mass 1. A segment with -inf at either end is empty. No input may be NaN."""

    def __init__(self, nodes: Array, logs: Array) -> None:
        self.nodes, self.widths, self._raw = nodes, nodes[1:] - nodes[:-1], logs
        self._levels = logs[:-1]
        if np.isfinite(logs.min()):
            self.rises, peaks = logs[1:] - logs[:-1], np.maximum(logs[1:], logs[:-1])
        else:
            filled = np.isfinite(logs[:-1]) & np.isfinite(logs[1:])
            self.rises = np.where(filled, np.diff(np.where(np.isfinite(logs), logs, 0)), 0)
            self._levels = np.where(filled, logs[:-1], -np.inf)
            peaks = self._levels + np.maximum(self.rises, 0)
        top = logs.max()
        peaks -= top
        fall = -1e-30 - np.abs(self.rises)
        self._areas = np.expm1(fall)
        self._areas /= fall
        self._areas *= np.exp(peaks, out=peaks)
        self._areas *= self.widths
        self.shift = top + np.log(self._areas.sum())

    # The density needs none of these.
    @cached_property
    def logs(self) -> Array:
        return self._raw - self.shift

    @cached_property
    def masses(self) -> Array:
        return self._areas / self._areas.sum()

    @cached_property
    def below(self) -> Array:
        totals = np.concatenate([[0], self._areas.cumsum()])
        return totals / totals[-1]

    @cached_property
    def _bend(self) -> Array:
        return np.where(np.abs(self.rises) < 1e-30, 1e-30, np.clip(self.rises, -700, 700))

    @cached_property
    def _growth(self) -> Array:
        return np.expm1(self._bend)

    @cached_property
    def _by_x(self) -> _Finder:
        return _Finder(self.nodes, *self.nodes[np.searchsorted(self.below, [1e-3, 1 - 1e-3])])

    @cached_property
    def _by_mass(self) -> _Finder:
        return _Finder(self.below, 0, 1)

    def log_at(self, segment: Array, share: Array) -> Array:
        return self._levels[segment] - self.shift + self.rises[segment] * share

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Each point's segment, and how far through it the point is."""
        x, few = np.minimum(np.maximum(x, self.nodes[0]), self.nodes[-1]), len(x) < _CHUNK // 2
        segment = self.nodes[1:-1].searchsorted(x, "right") if few else self._by_x(x)
        return segment, (x - self.nodes[segment]) / self.widths[segment]

    def cdf(self, x: Array) -> Array:
        k, t = self.locate(x)
        start, end = self.below[k], self.below[k + 1]
        return np.minimum(
            start + (end - start) * (np.expm1(self._bend[k] * t) / self._growth[k]), end
        )

    def ppf(self, q: Array) -> Array:
        k = self._by_mass(q)
        start = self.below[k]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (q - start) / (self.below[k + 1] - start)
            t = np.log1p(share * self._growth[k]) / self._bend[k]
        return self.nodes[k] + self.widths[k] * np.fmax(np.minimum(t, 1), 0)

    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights that integrate a smooth function against the density."""
        places, weights = _GAUSS
        filled, t = self.masses > 0, (places + 1) / 2
        rises = self.rises[filled, None]
        shares = weights * np.exp(rises * t - np.maximum(rises * t[0], rises * t[-1]))
        shares *= self.masses[filled, None] / shares.sum(axis=1, keepdims=True)
        return (
            self.nodes[:-1][filled, None] + self.widths[filled, None] * t
        ).ravel(), shares.ravel()
