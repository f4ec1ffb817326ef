"""Telling, from a column's sorted values and their frequencies, what kind of column it is."""

import numpy as np
from scipy import special

from etglm._base.types import Array, Interval
from etglm._estimate.bandwidth.ties import preferred_multiple
from etglm._estimate.scale_selection import best_scale as scale

__all__ = ["atoms", "bounds", "is_counts", "scale"]

SHORT_LATTICE = 300  # values: beyond this, counts are smoothed on a scale
_FEW_VALUES = 20
_MOST_ATOMS = 4


def is_counts(x: Array, frequencies: Array) -> bool:
    """Whole numbers that start at about 0 or 1, or that take few values close together."""
    size = frequencies.sum()
    if (x % 1 != 0).any() or np.abs(x).max() > 1e12 or (size < 8 and size == len(x)):
        return False
    span = np.ptp(x) / np.gcd.reduce(np.diff(x).astype(np.int64))
    if 0 <= x[0] <= 1 or (0 <= x[0] <= 3 and span <= SHORT_LATTICE and size >= 1.5 * len(x)):
        return True
    return bool(len(x) <= _FEW_VALUES and size >= 2.5 * len(x) and span <= 2.5 * len(x))


def atoms(x: Array, frequencies: Array) -> list[float]:
    """Heaps that neither rounding nor chance explains. Less is asked at 0 and at either end."""
    size, padded = frequencies.sum(), np.pad(frequencies, 4)
    natural = (x == 0) | (x == x[0]) | (x == x[-1])
    likely = np.flatnonzero(
        (frequencies >= 4) & (frequencies >= size * np.where(natural, 0.01, 0.05))
    )
    found, inner = [], []
    for k in likely:
        count, usual = frequencies[k], np.delete(padded[k : k + 9], 4).max()
        chance = (
            special.bdtrc(np.ceil(count) - 1, int(min(np.ceil(count + usual), 1e9)), 0.5)
            if count < 1e6
            else 0
        )
        if (
            natural[k]
            and count >= 2.5 * usual
            and (chance < 0.002 or (count >= 4 * usual and x[k] == 0))
        ):
            found.append(k)
        elif count >= 8 * usual and chance < 1e-4:
            inner.append(k)
    # Many heaps inside the range are a taste for round numbers, which smoothing should undo.
    found += inner if len(inner) <= 2 and not preferred_multiple(x, frequencies) else []
    found = sorted(found, key=lambda k: -frequencies[k])[:_MOST_ATOMS]
    return sorted(x[found].tolist()) if len(x) - len(found) >= 2 else []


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
