"""The composite link: the intervals' counts are Poisson, with means that are sums over cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.grid.cells import Axis, Grid
from etglm._read.intervals.distinct import Intervals

# Up to this many intervals keep their own ends. Of more, only ends that are shared by rows do.
_FEW = 64
# Most intervals, for each group, that rounding aims to leave.
_MOST = 500
_LONGEST_TABLE = 5000
_TIED_VALUES = 2000


def edges_of(axis: Axis) -> Array:
    if axis.edges is not None:
        return axis.edges
    return np.r_[axis.centres - axis.step / 2, axis.centres[-1] + axis.step / 2]


def overlaps(low: Array, high: Array, edges: Array) -> Array:
    """The share of each cell that lies in each interval."""
    lengths = np.minimum(high[:, None], edges[1:]) - np.maximum(low[:, None], edges[:-1])
    return np.maximum(lengths, 0) / np.diff(edges)


@stored("grid exact exact_squares wide")
@dataclass(frozen=True)
class Link:
    """What was observed, on a grid: exact values by group and cell, and intervals on its scale."""

    grid: Grid
    exact: Array
    exact_squares: Array
    wide: Intervals

    @cached_property
    def cover(self) -> Array:
        """The share of each cell in each interval. One beyond the grid has the last cell."""
        edges, wide = edges_of(self.grid.axes[0]), self.wide
        low, high = np.minimum(wide.low, edges[-2:].mean()), np.maximum(wide.high, edges[:2].mean())
        beyond = (wide.low >= edges[-1]) | (wide.high <= edges[0])
        return overlaps(np.where(beyond, low, wide.low), np.where(beyond, high, wide.high), edges)

    @cached_property
    def sizes(self) -> Array:
        wide = np.bincount(self.wide.groups, self.wide.weights, len(self.exact))
        return self.exact.sum(axis=1) + wide

    def by_group(self) -> Iterator[tuple[int, slice]]:
        """Each group, and its intervals."""
        starts = np.searchsorted(self.wide.groups, np.arange(len(self.exact) + 1))
        return ((group, slice(*starts[group : group + 2])) for group in range(len(self.exact)))

    def shares(self, log: Array) -> Array:
        """How each interval's count is shared among the cells, under these log probabilities."""
        shares = self.cover * _relative(log)[self.wide.groups]
        return shares / shares.sum(axis=1, keepdims=True)

    def totals(self, relative: Array) -> Array:
        return np.concatenate([self.cover[rows] @ relative[g] for g, rows in self.by_group()])

    def spread(self, log: Array) -> Array:
        """The expected counts, by group and cell, given what was observed."""
        relative = _relative(log)
        ratios = self.wide.weights / self.totals(relative)
        return self.exact + relative * [ratios[r] @ self.cover[r] for _, r in self.by_group()]

    def log_likelihood(self, log: Array) -> float:
        """Of the cells and intervals. `log` need not be normalised."""
        relative, filled = _relative(log), self.exact > 0
        exact = self.exact[filled] @ (log - log.max(axis=1, keepdims=True))[filled]
        wide = self.wide.weights @ np.log(self.totals(relative))
        return float(exact + wide - self.sizes @ np.log(relative.sum(axis=1)))

    def of_groups(self, groups: list[int]) -> "Link":
        """Only these groups, given in increasing order."""
        wide = self.wide.take(np.isin(self.wide.groups, groups))
        wide = replace(wide, groups=np.searchsorted(groups, wide.groups))
        return Link(self.grid, self.exact[groups], self.exact_squares[groups], wide)

    def pooled(self) -> "Link":
        exact, squares = (m.sum(axis=0, keepdims=True) for m in (self.exact, self.exact_squares))
        return Link(self.grid, exact, squares, self.wide.pooled())


def _relative(log: Array) -> Array:
    """Each group's probabilities over its largest. None is zero, so no interval is impossible."""
    return np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -600))


def link(rows: Intervals, grid: Grid, blur: bool = False) -> Link:
    """Put the rows on a grid. With `blur`, rounded values are spread over what they stand for."""
    (axis,), exact, wide = grid.axes, rows.take(rows.exact), rows.take(~rows.exact)
    totals, edges = np.zeros((2, rows.groups.max() + 1, grid.size)), edges_of(axis)
    if blur and len(exact):
        low, high = _rounding(exact, rows.ends, *axis.scale.inverse(edges[[0, -1]]))
        blurred = low < high
        shares = overlaps(
            axis.scale.clipped(low[blurred]), axis.scale.clipped(high[blurred]), edges
        )
        shares *= axis.widths / np.maximum(shares @ axis.widths, 1e-300)[:, None]
        for layer, mass in zip(totals, (exact.weights, exact.squares), strict=True):
            np.add.at(layer, exact.groups[blurred], shares * mass[blurred, None])
        exact = exact.take(~blurred)
    grid.add(totals, [axis.scale.clipped(exact.low)], exact.groups, [exact.weights, exact.squares])
    wide = replace(wide, low=axis.scale.clipped(wide.low), high=axis.scale.clipped(wide.high))
    return Link(grid, totals[0], totals[1], _rounded(wide, edges))


def _rounding(exact: Intervals, ends: Array, start: float, end: float) -> tuple[Array, Array]:
    """The interval that each value stands for: itself, unless it is tied or on a bound."""
    values, which = np.unique(exact.low, return_inverse=True)
    frequencies, half = np.bincount(which, exact.frequencies), np.zeros(len(values))
    tied = frequencies > 1
    if 1 < len(values) <= _TIED_VALUES and frequencies[tied].sum() > 0.2 * frequencies.sum():
        gaps = np.diff(values)
        nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
        half = np.where(tied, nearest, np.minimum(nearest, np.median(nearest[tied]))) / 2
    half[values == ends[0]] = max(half[0], (ends[1] - ends[0]) / 2 * (ends[0] == start))
    half[values == ends[-1]] = max(half[-1], (ends[-1] - ends[-2]) / 2 * (ends[-1] == end))
    return np.maximum(values - half, start)[which], np.minimum(values + half, end)[which]


def _rounded(wide: Intervals, edges: Array) -> Intervals:
    """Move the ends of many intervals to parts of cells, so that few stay and none is a row's."""
    is_table = wide.is_table and len(wide) <= min(_LONGEST_TABLE, wide.frequencies.sum() / 2)
    if len(wide) <= _FEW or is_table:
        return wide
    ends, places = np.array([wide.low, wide.high]), np.arange(len(edges))
    _, which = np.unique(ends.ravel(), return_inverse=True)
    shared = np.bincount(which, np.tile(np.maximum(wide.frequencies, 1), 2))[which].reshape(2, -1)
    at = np.interp(ends, edges, places)
    widths = np.where(np.isfinite(ends).all(axis=0), at[1] - at[0], 0)
    for parts, least in ((8, 2), (1, 2), (1, wide.frequencies.sum() / 50)):
        # The ends of a wide interval matter less.
        step = 2 ** np.floor(np.log2(np.maximum(widths / 8, 1))) / parts
        moved = np.round(at / step) * step
        closed = moved[0] == moved[1]
        moved[:, closed] = (np.floor(at.mean(axis=0) / step) * step + step * [[0], [1]])[:, closed]
        keep = (shared >= least) | (ends <= edges[0]) | (ends >= edges[-1])
        low, high = np.where(keep, ends, np.interp(moved, places, edges))
        fewer = wide.moved(*np.where(low < high, [low, high], ends))
        if len(fewer) <= _MOST * (wide.groups.max() + 1):
            break
    return fewer
