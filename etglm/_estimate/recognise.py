"""Telling, from a column's sorted values and their frequencies, what kind of column it is."""

import numpy as np
from scipy import special

from etglm._base.types import Array, Interval
from etglm._estimate.bandwidth.rounding import SHORT_LATTICE, few_on_a_lattice
from etglm._estimate.bandwidth.ties import heaps

_DOMINANT = 0.15  # of the rows: a heap that no smoothing could hide


def lattice(x: Array, frequencies: Array) -> float:
    """The step of a discrete column, or zero for a continuous one.

    Counts are whole numbers that start at about 0 or 1. A few values close together on a lattice
    are discrete too, whatever its step.
    """
    size, whole = frequencies.sum(), (x % 1 == 0).all()
    if len(x) < 2 or np.abs(x).max() > 1e12 or (size < 8 and size == len(x)):
        return 0.0
    if step := few_on_a_lattice(x, frequencies):
        return step
    if not whole:
        return 0.0
    step = float(np.gcd.reduce(np.diff(x).astype(np.int64)))
    short = np.ptp(x) <= SHORT_LATTICE * step and size >= 1.5 * len(x)
    return step if 0 <= x[0] <= (3 if short else 1) else 0.0


def is_counts(x: Array, frequencies: Array) -> bool:
    return bool(lattice(x, frequencies))


def atoms(x: Array, frequencies: Array, size: float | None = None) -> list[float]:
    """Heaps that neither rounding nor chance explains. Less is asked at 0 and at either end.

    `size` is the number of rows, if these are only some of the values.
    """
    size = size or float(frequencies.sum())
    tall, usual = heaps(frequencies, times=2.499, rows=max(4, 0.01 * size), share=0, reach=4)
    count, zero = frequencies[tall], x[tall] == 0
    # That a value would have so many of the rows, were it as likely as its tallest neighbour.
    chance = special.betainc(np.ceil(count), np.ceil(count + usual) - np.ceil(count) + 1, 0.5)
    natural = (zero | (tall == 0) | (tall == len(x) - 1)) & (
        (chance < 0.002) | (zero & (count >= 4 * usual))
    )
    inner = ~natural & (count >= 8 * usual) & (chance < 1e-4) & (count >= 0.05 * size)
    # Many heaps inside the range are a taste for round numbers, which smoothing should undo.
    if inner.sum() > 2:
        inner &= count >= _DOMINANT * size
    found = tall[natural | inner]
    return x[found].tolist() if len(x) - len(found) >= 2 else []


def bounds(x: Array, weights: Array) -> Interval:
    """The natural bounds that the data come near: 0, and for shares 1 or 100."""
    share = np.cumsum(weights) / weights.sum()
    lower, upper = x[np.searchsorted(share, [0.25, 0.75])]
    # About as far as a kernel, or a new row, would reach beyond the last one.
    reach = max(upper - lower, np.ptp(x) / 4) * max(4 * weights.sum() ** -0.2, 0.75)
    low = 0.0 if 0 <= x[0] < reach else -np.inf
    if 0 >= x[-1] > -reach:
        return -np.inf, 0.0
    for cap in (1.0, 100.0):
        # Crowding it must be plain, or this would cut off any column that happens to stop there.
        crowded = weights[x > cap - 0.15 * (cap - x[0])].sum() >= max(4, 0.04 * weights.sum())
        if (
            x[0] >= 0
            and x[-1] <= cap
            and crowded
            and (x[-1] == cap or cap - x[-1] < 3 * (x[-1] - x[-min(4, len(x))]))
        ):
            return low, cap
    return low, np.inf
