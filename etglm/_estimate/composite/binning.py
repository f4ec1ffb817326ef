"""Putting exact values, intervals and truncation windows on a grid."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from etglm._base.types import Array
from etglm._estimate.bandwidth.ties import nearest_gaps
from etglm._estimate.composite.link import Link, edges_of, overlaps
from etglm._estimate.grid.cells import Axis, Grid
from etglm._read.intervals.distinct import Intervals

# Up to this many intervals keep their own ends. Of more, only ends that are shared by rows do.
_FEW = 64
# Most intervals, for each group, that rounding aims to leave.
_MOST = 500
_LONGEST_TABLE = 5000
_TIED_VALUES = 2000


def link(rows: Intervals, grid: Grid, untie: bool = False) -> Link:
    """With `untie`, rounded values are spread over what they stand for."""
    exact, cells = rows.take(rows.exact), cells_of(rows, grid, untie)
    counts, squares = ((cells.T @ m).reshape(-1, grid.size) for m in (exact.weights, exact.squares))
    wide = coarsened(rows.take(~rows.exact), grid.axes[0]).merged()
    windows = rows.windows and coarsened(rows.windows, grid.axes[0]).merged()
    return Link(grid, counts, squares, replace(wide, windows=windows))


def cells_of(rows: Intervals, grid: Grid, untie: bool) -> sparse.csr_matrix:
    """Each exact value's shares of the cells: (exact values, groups × cells)."""
    (axis,), exact = grid.axes, rows.take(rows.exact)
    low, high, edges = exact.low, exact.high, edges_of(axis)
    if untie and len(exact):
        low, high = _rounding(exact, rows.ends, *axis.scale.inverse(edges[[0, -1]]))
    rounded, sharp = np.flatnonzero(low < high), np.flatnonzero(low >= high)
    shares = overlaps(axis.scale.clipped(low[rounded]), axis.scale.clipped(high[rounded]), edges)
    shares *= axis.widths / np.maximum(shares @ axis.widths, 1e-300)[:, None]
    row, cell = np.nonzero(shares)
    parts = [(rounded[row], cell, shares[row, cell])] + [
        (sharp, cell, share * np.ones(len(sharp)))
        for cell, share in axis.locate(axis.scale.clipped(exact.low[sharp]))
    ]
    row, cell, share = map(np.concatenate, zip(*parts, strict=True))
    shape = len(exact), (rows.groups.max() + 1) * grid.size
    return sparse.csr_matrix((share, (row, exact.groups[row] * grid.size + cell)), shape)


def _rounding(exact: Intervals, ends: Array, start: float, end: float) -> tuple[Array, Array]:
    """The interval that each value stands for: itself, unless it is tied or on a bound."""
    values, which = np.unique(exact.low, return_inverse=True)
    frequencies, half = np.bincount(which, exact.frequencies), np.zeros(len(values))
    tied = frequencies > 1
    if 1 < len(values) <= _TIED_VALUES and frequencies[tied].sum() > 0.2 * frequencies.sum():
        nearest = nearest_gaps(values)
        half = np.where(tied, nearest, np.minimum(nearest, np.median(nearest[tied]))) / 2
    half[values == ends[0]] = max(half[0], (ends[1] - ends[0]) / 2 * (ends[0] == start))
    half[values == ends[-1]] = max(half[-1], (ends[-1] - ends[-2]) / 2 * (ends[-1] == end))
    return np.maximum(values - half, start)[which], np.minimum(values + half, end)[which]


def coarsened(rows: Intervals, axis: Axis) -> Intervals:
    """The same intervals in the same order, on the axis's scale.

    If they are many, their ends move to parts of cells, so that few stay and none is a row's.
    """
    wide = replace(rows, low=axis.scale.clipped(rows.low), high=axis.scale.clipped(rows.high))
    is_table = wide.is_table and len(wide) <= min(_LONGEST_TABLE, wide.frequencies.sum() / 2)
    if len(wide) <= _FEW or is_table:
        return wide
    edges = edges_of(axis)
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
        low, high = np.where(low < high, [low, high], ends)
        if len(wide.moved(low, high)) <= _MOST * (wide.groups.max() + 1):
            break
    return replace(wide, low=low, high=high)
