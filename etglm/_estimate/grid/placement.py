"""Where the cells go."""

import math
from dataclasses import dataclass, replace

import numpy as np

from etglm._base import limits
from etglm._base.kernels import Kernel
from etglm._base.scales import PLAIN, Scale
from etglm._base.types import Array, Interval, Name
from etglm._estimate.grid.cells import Axis, Grid
from etglm._read.data.sample import Sample


@dataclass(frozen=True)
class Kind:
    """What kind of column an axis is."""

    support: Interval  # as declared, in x's units; a lattice's reaches half a step past its values
    scale: Scale = PLAIN
    step: float = 0.0  # of its lattice, if it is discrete
    period: Interval | None = None
    rounding: float = 0.0  # in u: how far the typical value was spread over its rounding interval


# Cells per bandwidth, by number of axes. The first that fits the budget is taken.
_FINENESS = {1: (8.0, 4.0), 2: (4.0, 3.0, 2.0, 1.5, 1.0), 3: (2.0, 1.6, 1.3, 1.0)}
# Cells per standard deviation, so that binning leaves the moments alone whatever the bandwidth.
_PER_SD = {1: 16.0, 2: 8.0, 3: 4.0}
_BUDGET = {1: 2**15, 2: 400_000, 3: 400_000}
_LEAST_ROUND = {1: 512, 2: 32, 3: 16}  # cells in a period
# Most cells per axis for a carrier that keeps its gaps.
_UNBROKEN = {1: 2**17, 2: 2**9, 3: 2**6}


@dataclass(frozen=True)
class Request:
    """What one axis has to cover, and how finely."""

    margin: Sample
    support: Interval
    bins: int | Array | None
    narrowest: float  # bandwidth
    reaches: Array  # the bandwidth that sets how far the grid reaches: one, or one for each point
    cover: Array  # sorted points that need cells around them
    gaps: bool  # whether stretches far from the data may be dropped
    kind: Kind
    room: tuple[int, int] = (0, 0)  # more values of a lattice, below and above


def lay_out(requests: list[Request], sample: Sample, kernel: Kernel) -> Grid:
    """The finest grid that fits the budget, with cells a fraction of the bandwidth wide."""
    dimension, groups = len(requests), int(sample.groups.max()) + 1
    group_sd = _smallest_group_sd(sample)
    for fineness in _FINENESS[dimension]:
        axes, bulk = [], float(groups if dimension > 1 else 1)
        for request, sd in zip(requests, group_sd, strict=True):
            h = request.narrowest
            step = h / (2 * fineness if kernel.compact and dimension == 1 else fineness)
            per_sd = _PER_SD[dimension] * fineness / _FINENESS[dimension][0]
            step = min(step, request.margin.sd[0] / per_sd, max(sd / per_sd, step / 4))
            axis = _axis(request, step, kernel.margin * request.reaches, dimension)
            axis = replace(
                axis,
                scale=request.kind.scale,
                lattice=request.kind.step,
                period=request.kind.period,
            )
            axes.append(axis)
            bulk *= _bulk_cells(axis, request.margin) if dimension > 1 else len(axis)
        total = groups * math.prod(map(len, axes))
        if bulk <= _BUDGET[dimension] and total <= limits.CELLS:
            break
    if total > limits.CELLS:
        raise ValueError(
            f"The grid would have {total:,} cells; the limit is {limits.CELLS:,}. Use a wider "
            "bandwidth, fewer bins or groups, or transform heavy-tailed columns."
        )
    return Grid(tuple(axes))


def _smallest_group_sd(sample: Sample) -> Array:
    if not sample.groups.any():
        return sample.sd
    totals = np.bincount(sample.groups, sample.weights)
    result = []
    for x in sample.points.T:
        means = np.bincount(sample.groups, sample.weights * x) / totals
        squares = np.bincount(sample.groups, sample.weights * (x - means[sample.groups]) ** 2)
        result.append(np.sqrt(squares / totals).min())
    return np.array(result)


def _bulk_cells(axis: Axis, margin: Sample) -> int:
    """The cells in stretches that hold real mass, so that an outlier does not coarsen them."""
    stretch = np.r_[0, np.cumsum(~axis.joined)]
    mass = np.bincount(stretch[axis.nearest(margin.x)], margin.weights, stretch[-1] + 1)
    return int(np.count_nonzero(mass[stretch] >= 0.1 * mass.max()))


def _axis(request: Request, step: float, reaches: Array, dimension: int) -> Axis:
    """Cells of about this width, as far as `reaches` past each point, and within the support."""
    margin, (low, high), reach = request.margin, request.support, reaches.max()
    name, first, last = margin.names[0], margin.low[0], margin.high[0]
    start, end = max(low, first - reach), min(high, last + reach)
    kind = request.kind
    if kind.step and not kind.scale:
        return _on_lattice(request, 1.65 * reach)
    if not request.gaps or kind.period:
        start, end = low if low > -np.inf else start, high if high < np.inf else end
    if isinstance(request.bins, int):
        return _from_edges(name, np.linspace(start, end, request.bins + 1), request.support)
    if request.bins is not None:
        edges = np.unique(np.clip(request.bins, low, high))
        if np.isinf(edges[0]):  # a scale's own end: the cell stops where the data do
            edges[0] = min(first, edges[1] - step)
        if np.isinf(edges[-1]):
            edges[-1] = max(last, edges[-2] + step)
        return _from_edges(name, edges, (float(edges[0]), float(edges[-1])))
    if kind.period:
        cells = max(math.ceil((high - low) / step), _LEAST_ROUND[dimension])
        if cells > limits.CELLS_PER_AXIS:
            raise _too_many(name, cells)
        step = (high - low) / cells
        return Axis(name, request.support, low + step / 2, step, np.arange(cells))
    if not request.gaps:
        step = max(step, (end - start) / _UNBROKEN[dimension])
    _check_step(request, step)

    # A bound that the kernel can feel becomes the edge of a cell.
    near_low = low > min(start, first - 2.5 * reach) or start == low
    near_high = high < max(end, last + 2.5 * reach) or end == high
    if near_low and near_high:
        step = (high - low) / max(math.ceil((high - low) / step), 2)
    origin = low + step / 2 if near_low else high - step / 2 if near_high else first
    least = 0 if near_low else -np.inf
    most = round((high - origin) / step - 0.5) if near_high else np.inf
    if request.gaps:
        pad, cover = np.ceil((reaches + margin.step[0]) / step), request.cover
        if len(pad) == 1 and len(cover) > 1:  # only the ends of each unbroken run matter
            breaks = np.flatnonzero(cover[1:] - cover[:-1] > 2 * pad[0] * step)
            runs = np.concatenate([[0], breaks + 1]), np.concatenate([breaks, [-1]])
            starts, ends = (np.floor((cover[run] - origin) / step) for run in runs)
            starts, ends = starts - pad, ends + 1 + pad
        else:
            below = np.floor((cover - origin) / step)
            starts = np.minimum.accumulate((below - pad)[::-1])[::-1]
            ends = np.maximum.accumulate(below + 1 + pad)
    else:
        starts, ends = np.floor([(start - origin) / step]), np.ceil([(end - origin) / step])
    starts, ends = np.minimum(np.maximum([starts, ends], least), most)
    index = _union(starts, ends, name)
    return Axis(name, request.support, float(origin), float(step), index)


def _on_lattice(request: Request, reach: float) -> Axis:
    """A cell for each value, as far as a Gaussian kernel has a billionth of its mass."""
    margin, step, (low, high) = request.margin, request.kind.step, request.support
    first, below = margin.low[0], (margin.low[0] - low) / step
    room = np.ceil(reach / step) + np.array(request.room)
    start = -np.floor(min(below, room[0] if request.gaps or below > 1e4 else np.inf))
    end = np.floor(min((high - first) / step, (margin.high[0] - first) / step + 0.5 + room[1]))
    if high < np.inf and not request.gaps or request.kind.period:
        end = np.floor((high - first) / step)
    if request.kind.period:
        start = -np.floor(below)
    if end - start >= limits.CELLS_PER_AXIS:
        raise ValueError(
            f"Column {margin.names[0]!r} spans {end - start + 1:,.0f} values of its lattice; the "
            f"limit is {limits.CELLS_PER_AXIS:,}. Add a transform, or leave out discrete=True."
        )
    edges = first + step * (np.arange(start, end + 2) - 0.5)
    return Axis(
        margin.names[0], (low, high), first + step * start, step, np.arange(len(edges) - 1), edges
    )


def _union(starts: Array, ends: Array, name: Name) -> Array:
    """Every whole number in these sorted, closed intervals."""
    if len(starts) == 1 and ends[0] - starts[0] < limits.CELLS_PER_AXIS:
        return np.arange(int(starts[0]), int(ends[0]) + 1)
    apart = np.flatnonzero(starts[1:] > ends[:-1] + 1)
    starts, ends = starts[np.r_[0, apart + 1]], ends[np.r_[apart, -1]]
    lengths = ends - starts + 1
    if lengths.sum() > limits.CELLS_PER_AXIS:
        raise _too_many(name, lengths.sum())
    lengths = lengths.astype(np.int64)
    offsets = starts.astype(np.int64) - (np.cumsum(lengths) - lengths)
    return np.repeat(offsets, lengths) + np.arange(lengths.sum())


def _too_many(name: Name, cells: float) -> ValueError:
    return ValueError(
        f"The bandwidth needs about {cells:,.0f} cells for {name!r}; the limit is "
        f"{limits.CELLS_PER_AXIS:,} per axis. Choose a bandwidth closer to the data's scale."
    )


def _check_step(request: Request, step: float) -> None:
    margin = request.margin
    wide = (
        margin.high[0] - margin.low[0] > step * limits.CELLS_PER_AXIS
    )  # else its spread cannot be
    if wide and margin.spread[0] / step > limits.CELLS_PER_AXIS:
        raise _too_many(margin.names[0], margin.spread[0] / step)
    farthest = max(margin.low[0], margin.high[0], key=abs)
    if step < 16 * np.spacing(abs(farthest)):
        raise ValueError(
            f"Column {margin.names[0]!r} has the value {farthest:g}, where float64 cannot tell "
            f"cells of width {step:.3g} apart. If it is an outlier or a code for missing, remove "
            "it; otherwise subtract a constant from the column, or use a wider bandwidth."
        )


def _from_edges(name: Name, edges: Array, support: Interval) -> Axis:
    widths = np.diff(edges)
    if len(widths) < 2 or not (widths > 0).all():
        raise ValueError(f"bins must leave at least two cells of {name!r} inside the support.")
    axis = Axis(name, support, 0.0, 0.0, np.arange(len(widths)), edges)
    if np.ptp(widths) > 1e-7 * widths.mean():
        return axis
    return replace(axis, origin=float(axis.centres[0]), step=float(widths.mean()))
