"""Which part of an axis to show, and histograms made from the cells' counts."""

import numpy as np
from matplotlib.axes import Axes

from etglm._base.types import Array, Interval
from etglm._base.weighted import quantiles
from etglm._infer.record import Record


def margin(record: Record, by_cell: Array, *keep: int) -> Array:
    """Sum values for the cells over the other axes."""
    shape = record.model.problem.counts.grid.shape
    return by_cell.reshape(shape).sum(axis=tuple(k for k in range(len(shape)) if k not in keep))


def view(record: Record, k: int) -> Interval:
    """The data's range and a margin, short of any outlier that would squash the rest."""
    problem = record.model.problem
    axis, counts = problem.counts.grid.axes[k], margin(record, problem.counts.pooled, k)
    x, counts = axis.centres[counts > 0], counts[counts > 0]
    low, high = quantiles(x, counts * 1e6 / counts.sum(), [0.05, 0.95])
    h = max(record.bandwidth[k], axis.widths.min())
    reach = 2 * (high - low) + 4 * h
    x = x[(x >= low - reach) & (x <= high + reach)]
    pad = min(2.5 * h, (x[-1] - x[0]) / 2 + h / 8)
    return max(x[0] - pad, axis.support[0]), min(x[-1] + pad, axis.support[1])


def note_hidden(ax: Axes, record: Record, k: int, span: Interval) -> None:
    problem = record.model.problem
    x, counts = problem.counts.grid.axes[k].centres, margin(record, problem.counts.pooled, k)
    if (hidden := counts[(x < span[0]) | (x > span[1])].sum()) > 0:
        text = f"{100 * hidden / counts.sum():.2g}% of the data lie out of view"
        ax.annotate(text, (1, 1.01), xycoords="axes fraction", ha="right", fontsize="x-small")


def bar_edges(record: Record, k: int, span: Interval, size: float) -> Array:
    """The user's own cells if they are few; else bars that rounded data fill evenly."""
    axis = record.model.problem.counts.grid.axes[k]
    if axis.edges is not None and len(axis) <= 100:
        return axis.edges
    origin, step = record.lattices[k]
    if step > axis.widths.min():
        origin += step / 2
    else:
        step = axis.widths.min()
        origin = axis.centres[axis.nearest(np.array(span[:1]))][0] - step / 2
    width = step * max(round((span[1] - span[0]) / np.clip(3 * size**0.4, 10, 80) / step), 1)
    first, last = np.floor((span[0] - origin) / width), np.ceil((span[1] - origin) / width)
    return np.unique(np.clip(origin + width * np.arange(first, last + 1), *axis.support))


def in_bars(record: Record, k: int, by_cell: Array, edges: Array) -> Array:
    """Totals in the bars, from values for one axis's cells."""
    axis = record.model.problem.counts.grid.axes[k]
    totals = np.cumsum(by_cell)
    ends = np.c_[axis.centres - axis.widths / 2, axis.centres + axis.widths / 2].ravel()
    below = np.interp(edges, np.maximum.accumulate(ends), np.c_[totals - by_cell, totals].ravel())
    return np.maximum(np.diff(below), 0)


def dots(counts: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Places and sizes of dots that stand for the rows, which a result does not keep.

    Linear binning shared each row among four cells, so each cell joins its fullest neighbour.
    """
    i, j = np.nonzero(counts)
    padded = np.pad(counts, 1)
    fullest = np.argmax([padded[i + a, j + b] for a in range(3) for b in range(3)], axis=0)
    dot = np.unique((i + fullest // 3) * padded.shape[1] + j + fullest % 3, return_inverse=True)[1]
    sizes, across, up = (np.bincount(dot, counts[i, j] * v) for v in (1, x[i], y[j]))
    return across / sizes, up / sizes, sizes
