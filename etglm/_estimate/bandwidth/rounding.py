"""Values on a lattice: finding its step, and undoing the comb that a scale makes of it."""

from functools import partial

import numpy as np

from etglm._base.scales import Scale
from etglm._base.types import Array, Interval
from etglm._base.weighted import moments, quantiles
from etglm._estimate.bandwidth.ties import resolution, spread_evenly
from etglm._read.data.blocks import Block
from etglm._read.data.sample import Sample, Sampler

_MOST_PIECES = 32
_FEW_VALUES = 20
SHORT_LATTICE = 300  # values: beyond this, counts are smoothed on a scale


def is_whole(sampler: Sampler) -> bool:
    """Whether a one-axis sample holds only whole numbers. A rounded one has to ask the rows."""
    sample = sampler.sample
    if not sample.step[0]:
        return bool((sample.x % 1 == 0).all())
    ends = np.r_[sample.low, sample.high]
    return bool((ends % 1 == 0).all() and sampler.rows.reduce(partial(_all_on, 1.0), all))


def _all_on(step: float, block: Block) -> bool:
    return all((chunk.values[0] % step == 0).all() for chunk in block.chunks())


def few_on_a_lattice(x: Array, frequencies: Array) -> float:
    """The step, if a few sorted values are often repeated and lie on a lattice. Else zero.

    They must fill much of it, unless they are repeated so often that the holes are plainly real.
    """
    apart = np.diff(x) > 1e-12 * np.abs(x[1:])  # by more than round-off
    values = np.count_nonzero(apart) + 1
    repeats, strays = frequencies.sum() / values, frequencies @ (np.abs(x - np.round(x)) > 1e-9)
    if not 2 <= values <= _FEW_VALUES or repeats < 2.5 or 0 < strays < 3:
        return 0.0
    steps = np.arange(values - 1, (SHORT_LATTICE if repeats >= 20 else int(2.5 * values)) + 1)
    places = np.outer(steps, (x - x[0]) / np.ptp(x))
    on_it = np.abs(places - np.round(places)).max(axis=1) < 1e-7
    fitting = steps[on_it & (np.diff(places)[:, apart] > 0.5).all(axis=1)]
    return float(f"{np.ptp(x) / fitting[0]:.12g}") if len(fitting) else 0.0


def lattice_step(sampler: Sampler, period: Interval | None) -> float:
    """The largest step of a lattice that holds every value. Values off any lattice are refused."""
    margin = sampler.sample.margins[0]
    x, gaps = margin.x, np.diff(margin.x)
    if period is not None:
        gaps = np.r_[gaps, x[0] + period[1] - period[0] - x[-1]]
    if is_whole(sampler) and (margin.step[0] or (gaps % 1 == 0).all()):
        exact = not margin.step[0] and np.abs(x).max() < 2**53
        common = int(np.gcd.reduce(gaps.astype(np.int64))) if exact else 1
        # A factor that a few rows share can be chance. Under one in a thousand, it is not.
        others = max(len(x) - 1, margin.frequencies.sum() - margin.frequencies.max())
        return float(common) if others * np.log(common) > 6.9 else 1.0
    if period is None and not margin.step[0] and (step := few_on_a_lattice(x, margin.frequencies)):
        return step
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    step = float(f"{gaps.sum() / np.round(gaps / gaps.min()).sum():.12g}")
    places, whole = (x - x[0]) / step, np.abs(x - np.round(x)) < 1e-9
    off = np.abs(places - np.round(places)) > 1e-6
    if margin.frequencies @ whole > 0.9 * margin.frequencies.sum() and not whole.all():
        off = ~whole
    if (
        margin.step[0]
        or off.any()
        or places[-1] > 1e7
        or np.abs(gaps / step - np.round(gaps / step)).max() > 1e-6
    ):
        stray = x[np.argmax(~whole)]
        raise ValueError(
            f"With discrete=True, {margin.names[0]!r} must lie on a lattice, such as the whole "
            f"numbers{' round its period' * bool(period)}, but it has values off the lattice, such "
            f"as {stray:g}. Round them, or leave out discrete=True."
        )
    return step


def spread(
    sample: Sample, axis: int, scale: Scale, step: float, support: Interval
) -> tuple[Sample, float]:
    """Share rounded values over their intervals, if the scale has pulled any a bandwidth apart.

    Also returns the width in u of the typical value's interval, or zero if nothing was done.
    """
    margin = sample.margins[axis]
    if sample.step.any():
        return sample, 0.0
    half = (step or resolution(scale.inverse(margin.x), margin.frequencies)) / 2
    if not half:
        return sample, 0.0
    lower, middle, upper = quantiles(margin.x, margin.weights, [0.25, 0.5, 0.75])
    sd = moments(margin.x, margin.weights)[1]
    h = 0.9 * (min(sd, (upper - lower) / 1.34) or sd) * margin.size**-0.2

    def interval(u: Array) -> tuple[Array, Array, Array]:
        x, (low, high) = scale.inverse(u), scale.ends
        reach = np.minimum(half, 0.75 * np.minimum(x - low, high - x))
        return x, reach, scale.forward(x + reach) - scale.forward(x - reach)

    x, reach, gaps = interval(sample.points[:, axis])
    inside = scale.clipped(support)
    if gaps.max() < h or margin.low[0] < inside[0] or margin.high[0] > inside[1]:
        return sample, 0.0
    pieces = np.clip(np.ceil(4 * gaps / h), 1, _MOST_PIECES).astype(int)
    first, last = np.maximum(x - reach, support[0]), np.minimum(x + reach, support[1])
    places = scale.forward(spread_evenly(first, last, pieces)[0])
    return sample.shared_out(axis, pieces, places), float(interval(np.array([middle]))[2][0])
