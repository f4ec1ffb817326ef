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
        if len(x) < _CHUNK // 2 or x.ndim > 1:
            return self._search(x)
        found = self._guide[
            np.clip((x - self._low) * self._scale, 0, self._buckets - 1).astype(int)
        ]
        found = np.minimum(found + (x >= self._ends[found + 1]), len(self._ends) - 2)
        wrong = np.flatnonzero((x < self._ends[found]) | (x >= self._ends[found + 1]))
        found[wrong] = self._search(x[wrong])
        return found


def pick(table: Array, k: Array) -> Array:
    """table[k], or for a table of (entries, batch) each member's own entry; k is (..., batch)."""
    return np.asarray(table[k] if table.ndim == 1 else table[k, np.arange(table.shape[1])])


class Table:
    """One density, or a batch of densities on the same nodes, each normalised to mass 1.

    `logs` is (nodes,) or (nodes, batch). A segment of width w over which the log rises from l by r
    has the mass w exp(l) (exp(r) - 1) / r, and the share (exp(r t) - 1) / (exp(r) - 1) of that lies
    in its first part t. A segment with -inf at either end is empty. No input may be NaN.
    """

    def __init__(self, nodes: Array, logs: Array) -> None:
        self.nodes, self.widths, self._raw = nodes, nodes[1:] - nodes[:-1], logs
        self._levels = logs[:-1]
        if np.isfinite(logs.min(initial=0)):
            self.rises, peaks = logs[1:] - logs[:-1], np.maximum(logs[1:], logs[:-1])
        else:
            filled = np.isfinite(logs[:-1]) & np.isfinite(logs[1:])
            self.rises = np.where(filled, np.diff(np.where(np.isfinite(logs), logs, 0), axis=0), 0)
            self._levels = np.where(filled, logs[:-1], -np.inf)
            peaks = self._levels + np.maximum(self.rises, 0)
        top = logs.max(axis=0)
        peaks -= top
        fall = -1e-30 - np.abs(self.rises)
        self._areas = np.expm1(fall)
        self._areas /= fall
        self._areas *= np.exp(peaks, out=peaks)
        self._areas *= self.widths if logs.ndim == 1 else self.widths[:, None]
        self.shift = top + np.log(self._areas.sum(axis=0))

    # The density needs none of these.
    @cached_property
    def logs(self) -> Array:
        return self._raw - self.shift

    @cached_property
    def masses(self) -> Array:
        return self._areas / self._areas.sum(axis=0)

    @cached_property
    def below(self) -> Array:
        totals = np.zeros(self._raw.shape)
        self._areas.cumsum(axis=0, out=totals[1:])
        return totals / totals[-1]

    @cached_property
    def _mirrored(self) -> "Table":
        """The table of -X, whose cdf keeps the upper tail's relative precision."""
        mirrored = object.__new__(Table)
        mirrored.nodes, mirrored.widths = -self.nodes[::-1], self.widths[::-1]
        mirrored._raw, mirrored._areas = self._raw[::-1], self._areas[::-1]
        mirrored.rises = -self.rises[::-1]
        return mirrored

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        return _bend(self.rises)

    def _bend_at(self, k: Array) -> tuple[Array, Array]:
        if self.rises.ndim > 1:
            return _bend(pick(self.rises, k))
        return self._bends[0][k], self._bends[1][k]

    @cached_property
    def _by_x(self) -> _Finder:
        below = self.below.reshape(len(self.nodes), -1)[:, 0]
        return _Finder(self.nodes, *self.nodes[np.searchsorted(below, [1e-3, 1 - 1e-3])])

    @cached_property
    def _by_mass(self) -> Callable[[Array], Array]:
        if self.below.ndim == 1:
            return _Finder(self.below, 0, 1)
        return lambda q: np.count_nonzero(self.below[1:-1] <= q[..., None, :], axis=-2)

    def log_at(self, segment: Array, share: Array) -> Array:
        return pick(self._levels, segment) - self.shift + pick(self.rises, segment) * share

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Each point's segment, and how far through it the point is."""
        x, few = np.minimum(np.maximum(x, self.nodes[0]), self.nodes[-1]), len(x) < _CHUNK // 2
        segment = self.nodes[1:-1].searchsorted(x, "right") if few else self._by_x(x)
        return segment, (x - self.nodes[segment]) / self.widths[segment]

    def cdf(self, x: Array) -> Array:
        k, t = self.locate(x)
        start, end, (rise, growth) = pick(self.below, k), pick(self.below, k + 1), self._bend_at(k)
        return np.minimum(start + (end - start) * (np.expm1(rise * t) / growth), end)

    def sf(self, x: Array) -> Array:
        return self._mirrored.cdf(-x)

    def ppf(self, q: Array) -> Array:
        k = self._by_mass(q)
        start, (rise, growth) = pick(self.below, k), self._bend_at(k)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.log1p((q - start) / (pick(self.below, k + 1) - start) * growth) / rise
        return self.nodes[k] + self.widths[k] * np.fmax(np.minimum(t, 1), 0)

    def isf(self, q: Array) -> Array:
        return -self._mirrored.ppf(q)

    def quadrature(self) -> tuple[Array, Array]:
        """Three Gauss-Legendre points in each segment, and their weights for each density."""
        places, weights = _GAUSS
        batch, t = self.masses.shape[1:], (places + 1) / 2
        filled = self.masses.reshape(len(self.widths), -1).any(axis=1)
        points = self.nodes[:-1][filled, None] + self.widths[filled, None] * t
        rises = self.rises[filled, None]
        t, weights = (values.reshape(3, *[1] * len(batch)) for values in (t, weights))
        shares = weights * np.exp(rises * t - np.maximum(rises * t[0], rises * t[-1]))
        shares *= self.masses[filled, None] / shares.sum(axis=1, keepdims=True)
        return points.ravel(), shares.reshape(-1, *batch)


def _bend(rises: Array) -> tuple[Array, Array]:
    """r, kept off zero and from overflow, and exp(r) - 1."""
    rises = np.where(np.abs(rises) < 1e-30, 1e-30, np.clip(rises, -700, 700))
    return rises, np.expm1(rises)
