"""Bars and dots for the data, made from the cells' counts: a result does not keep the rows."""

import numpy as np

from etglm._base.types import Array, Interval
from etglm._estimate.grid.cells import Axis
from etglm._show.plots.layers import Bars, Layer
from etglm._show.plots.rulers import Ruler


def bars(layer: Layer, ruler: Ruler, span: Interval, size: float, stems: bool) -> Bars | None:
    """`size` is the number of rows that the bars' width should suit."""
    if layer.counts is None:
        return layer.brackets
    edges = bar_edges(layer, ruler, span, size, stems)
    totals = in_bars(layer.axis, layer.counts, edges)
    return edges[:-1], edges[1:], totals * (layer.share / layer.counts.sum())


def bar_edges(layer: Layer, ruler: Ruler, span: Interval, size: float, stems: bool) -> Array:
    """The user's own cells if they are few; else bars that rounded data fill evenly."""
    axis, count = layer.axis, float(np.clip(3 * size**0.4, 10, 80))
    if stems:
        values = layer.values(span)
        return np.r_[values, values[-1:] + axis.lattice] - axis.lattice / 2
    if axis.edges is not None and len(axis) <= 100 and not axis.lattice:
        return axis.scale.inverse(axis.edges)
    if axis.lattice:
        origin, step = layer.rest.ppf(np.array([0.5]))[0] + axis.lattice / 2, axis.lattice
    elif layer.rounding[1] > axis.widths.min() and not axis.scale:
        origin, step = layer.rounding[0] + layer.rounding[1] / 2, layer.rounding[1]
    elif axis.scale or axis.periodic:
        origin, step = 0.0, 0.0
    else:
        step = axis.widths.min()
        origin = axis.centres[axis.nearest(np.array(span[:1]))][0] - step / 2
    if ruler.spacing or not step:
        edges = ruler.between(span, np.linspace(0, 1, round(count) + 1))
        if step:
            snapped = origin + step * np.round((edges - origin) / step)
            edges = np.where(ruler.holds(snapped), snapped, span[0])
    else:
        width = step * max(round((span[1] - span[0]) / count / step), 1)
        origin += step * np.floor((span[0] - origin) / step + 1e-6)
        edges = origin + width * np.arange(np.ceil((span[1] - origin) / width - 1e-6) + 1)
    edges = np.unique(np.clip(edges, *axis.scale.inverse(axis.support)))
    if len(edges) > 3 and edges[-1] - edges[-2] < 0.4 * (edges[-2] - edges[-3]) * (
        not ruler.spacing
    ):
        edges = np.delete(edges, -2)  # a sliver at a bound would be mostly noise
    return edges[ruler.holds(edges)]


def in_bars(axis: Axis, by_cell: Array, edges: Array) -> Array:
    """Totals between edges in x's units, from values for the cells."""
    totals = np.cumsum(by_cell)
    ends = np.c_[axis.centres - axis.widths / 2, axis.centres + axis.widths / 2].ravel()
    below = np.c_[totals - by_cell, totals].ravel()
    at = np.clip(axis.scale.clipped(edges), ends[0], ends[-1])
    return np.maximum(np.diff(np.interp(at, np.maximum.accumulate(ends), below)), 0)


def dots(counts: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Places and sizes of dots that stand for the rows.

    Linear binning shared each row among four cells, so each cell joins its fullest neighbour.
    """
    i, j = np.nonzero(counts)
    padded = np.pad(counts, 1)
    fullest = np.argmax([padded[i + a, j + b] for a in range(3) for b in range(3)], axis=0)
    dot = np.unique((i + fullest // 3) * padded.shape[1] + j + fullest % 3, return_inverse=True)[1]
    sizes, across, up = (np.bincount(dot, counts[i, j] * v) for v in (1, x[i], y[j]))
    return across / sizes, up / sizes, sizes
