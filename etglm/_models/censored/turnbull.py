"""Turnbull's estimate, as a pilot from which the cells and the base densities follow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from etglm._base.caching import cached_property
from etglm._base.scales import Scale
from etglm._base.types import Array, Interval, Name
from etglm._estimate.composite.link import overlaps
from etglm._estimate.grid.cells import Axis, Grid
from etglm._read.intervals.distinct import Intervals

_NODES = 41
# A table of up to this many brackets has its edges among those of the cells.
_ALIGNED = 120
# How far cells go towards a bound that the scale has put at infinity. Logs beyond it lose digits.
_TOWARDS_A_BOUND = 18.0


def self_consistent(
    exact: Array, intervals: tuple[Array, Array], windows: tuple[Array, Array] | None, steps: int
) -> Array:
    """Turnbull's (1976) nonparametric estimate of the cells' probabilities p.

    `exact` counts the values in each cell. The others are a cover matrix C, (rows, cells), and
    weights w. A step is p ← {exact + p C'(w / Cp)} / D'(w / Dp), where D covers the windows: the
    form of Efron and Petrosian (1999), which needs far fewer steps than adding the unseen rows.
    """
    (cover, weights), p = intervals, np.full(len(exact), 1 / len(exact))
    for _ in range(steps):
        counts = exact + p * (weights / np.maximum(cover @ p, 1e-300) @ cover)
        if windows is not None:
            at_risk = windows[1] / np.maximum(windows[0] @ p, 1e-200) @ windows[0]
            counts /= np.maximum(at_risk, 1e-9)
        p = counts / counts.sum()
    return p


def turnbull(rows: Intervals) -> tuple[Array, Array]:
    """Some of the ends, and Turnbull's estimate of the normal score of each."""
    finite = np.isfinite(ends := np.r_[rows.low, rows.high])
    nodes = rows.ends
    if len(nodes) > _NODES:
        order = np.argsort(ends[finite])
        totals = np.cumsum(np.r_[rows.weights, rows.weights][finite][order])
        levels = np.r_[0, ndtr(np.linspace(-2.7, 2.7, _NODES - 2)), 1]
        nodes = np.unique(ends[finite][order][np.searchsorted(totals, levels * totals[-1])])
    pieces = len(nodes) + 1
    last = np.searchsorted(nodes, rows.high)
    first = np.minimum(np.searchsorted(nodes, rows.low, side="right"), last)
    kinds, which = np.unique(first * pieces + last, return_inverse=True)
    weights, place = np.bincount(which, rows.weights), np.arange(pieces)
    inside = ((kinds[:, None] // pieces <= place) & (place <= kinds[:, None] % pieces)) * 1.0
    windows = None if rows.windows is None else _windows_over(rows.windows, nodes)
    mass = self_consistent(np.zeros(pieces), (inside, weights), windows, steps=60)
    least = min(0.5 / rows.size, 0.01)
    return nodes, ndtri(np.clip(np.cumsum(mass)[:-1], least, 1 - least))


def _windows_over(windows: Intervals, nodes: Array) -> tuple[Array, Array]:
    """The windows' shares of the pieces that the nodes cut, to an eighth, and their weights."""
    at = np.interp(
        [windows.low, windows.high], nodes, np.arange(1.0, len(nodes) + 1), 0, len(nodes) + 1
    )
    low = np.minimum(np.round(8 * at[0]), 8 * len(nodes) + 7)
    kinds = windows.moved(low / 8, np.maximum(np.round(8 * at[1]), low + 1) / 8)
    return overlaps(kinds.low, kinds.high, np.arange(len(nodes) + 2.0)), kinds.weights


@dataclass(frozen=True)
class Pilot:
    """Where the rows lie. `rows` and `support` are in x's units; all else is on the scale."""

    name: Name
    rows: Intervals  # with the groups pooled, and cut to the support
    scale: Scale
    support: Interval

    def within(self, limits: Interval) -> "Pilot":
        """On the part of the support inside these limits, which hold all the rows."""
        support = max(self.support[0], limits[0]), min(self.support[1], limits[1])
        return self if support == self.support else replace(self, support=support)

    @cached_property
    def bounds(self) -> Interval:
        low, high = self.scale.clipped(np.array(self.support))
        return float(low), float(high)

    @cached_property
    def ends(self) -> Array:
        """The finite ends."""
        ends = self.scale.clipped(self.rows.ends)
        return ends[np.isfinite(ends)]

    @cached_property
    def probits(self) -> tuple[Array, Array]:
        """Two or more points inside the support, and their normal scores, both increasing."""
        x, z = turnbull(self.rows)
        keep = (x > self.support[0]) & (x < self.support[1])
        if self.rows.is_table:  # the outer edges say only that the data have ended
            keep &= (x > self.rows.low.min()) & (x < self.rows.high.max())
        if keep.sum() < 2:  # spread the rows evenly within the intervals
            finer = np.union1d(x[keep], np.outer([0.25, 0.5, 0.75], np.diff(x)) + x[:-1])
            x, z, keep = finer, ndtri(np.interp(finer, x, ndtr(z))), np.ones(len(finer), bool)
        return self.scale.clipped(x[keep]), z[keep] + 1e-3 * np.linspace(-1, 1, keep.sum())

    def standardised(self, values: Array) -> tuple[float, float, float]:
        """The centre and spread that map values at the points to their scores, and the misfit."""
        z = self.probits[1]
        weights = np.gradient(ndtr(z)) * np.exp(-z * z / 4)
        weights /= weights.sum()
        level, mean = weights @ z, weights @ values
        spread = np.sqrt(weights @ (values - mean) ** 2 / (weights @ (z - level) ** 2))
        misfit = weights @ ((values - mean) / spread - (z - level)) ** 2
        return float(mean - spread * level), float(spread), float(misfit)

    def scores(self, u: Array) -> Array:
        """Rough normal scores, which grow only as a log in the tails."""
        points, z = self.probits
        below, above = np.diff(points)[[0, -1]] / np.diff(z)[[0, -1]]
        below, above = np.minimum([below, above], np.ptp(points))
        beyond = np.log1p(np.maximum(u - points[-1], 0) / above)
        return np.interp(u, points, z) + beyond - np.log1p(np.maximum(points[0] - u, 0) / below)

    def span(self, reach: Interval) -> Interval:
        """Past the finite ends by these multiples of their range, but inside the support."""
        x, u, found = self.rows.ends, self.ends, []
        for side, sign in ((0, -1), (-1, 1)):
            far = x[side] + sign * reach[side] * np.ptp(x)
            if np.isfinite(self.support[side]) and np.isinf(self.bounds[side]):
                logs = min(reach[side] * max(np.ptp(u) / self.scale.unit, 1), _TOWARDS_A_BOUND)
                end = u[side] + sign * logs * self.scale.unit
            else:
                end = self.scale.clipped(np.clip(far, *self.support))
            found.append(float(end))
        return found[0], found[1]

    def grid(self, reach: Interval, cells: int) -> Grid:
        """Cells that are narrow where the rows are dense, and widen through the tails."""
        (start, end), points = self.span(reach), self.probits[0]
        marks = np.unique(np.r_[start, points, end])
        near = np.geomspace(1e-6, 0.5, 40)
        steps = np.unique(np.r_[0, near, 1 - near, np.linspace(0, 1, 16, endpoint=False)])
        fine = np.unique(np.r_[(marks[:-1, None] + np.diff(marks)[:, None] * steps).ravel(), end])
        centre, spread, _ = self.standardised(points)
        measure = 2 * self.scores(fine) + np.arcsinh((fine - centre) / spread)
        measure += 4 * np.clip((fine - self.ends[0]) / max(np.ptp(self.ends), spread), 0, 1)
        if start == self.bounds[0]:  # a density may change fast at its bound
            measure += 0.5 * np.log(fine - start + 1e-2 * (points[0] - start))
        measure = (measure - measure[0]) * (cells / np.ptp(measure))
        anchors = np.array([start, end])
        if len(self.ends) <= _ALIGNED and not self.rows.exact.any():
            anchors = np.unique(np.r_[anchors, self.ends])
        at = np.interp(anchors, fine, measure)
        parts = [
            np.r_[anchor, np.interp(np.linspace(a, b, int(b - a + 1e-6) + 4)[1:-1], measure, fine)]
            for anchor, a, b in zip(anchors, at, at[1:], strict=False)
        ]
        return self.with_edges(np.unique(np.r_[np.concatenate(parts), end]))

    def with_edges(self, edges: Array) -> Grid:
        index = np.arange(len(edges) - 1)
        return Grid((Axis(self.name, self.bounds, 0.0, 0.0, index, edges, scale=self.scale),))
