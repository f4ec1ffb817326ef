"""Rounding and heaps of equal values, which would drive a rule towards a bandwidth of zero."""

from dataclasses import dataclass

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._read.data.sample import Sample


@dataclass(frozen=True)
class Ties:
    """One axis, with values that differ only by round-off merged."""

    x: Array
    weights: Array
    levelled: Array  # the weights, with each heap cut down to its neighbours' height
    resolution: float  # no rule may choose less than this
    lattice: float  # the step, if every value lies on one lattice; else zero
    heap: tuple[float, float] | None  # the largest heap's value and share
    period: float = 0.0  # its length, on a periodic axis

    @cached_property
    def heaped_on(self) -> float:
        """The step of the round numbers that the values prefer, if they do."""
        return preferred_multiple(self.x, self.weights) if self.lattice else 0.0


def find_ties(margin: Sample) -> Ties:
    return ties_of(margin.x, margin.weights, margin.frequencies, exact=not margin.step[0])


def ties_of(x: Array, weights: Array, frequencies: Array, exact: bool = True) -> Ties:
    """Of two or more sorted, distinct values. Values that were binned are not `exact`."""
    gaps = x[1:] - x[:-1]
    if gaps.min() <= 8 * np.spacing(max(-x[0], x[-1])):
        new = gaps > np.minimum(8 * np.spacing(np.abs(x[1:])), 1e-6 * gaps.max())
        firsts = np.flatnonzero(np.r_[True, new])
        x, weights, frequencies = x[firsts], *np.add.reduceat([weights, frequencies], firsts, 1)
        gaps = np.diff(x)
    lattice = _lattice(gaps) if exact else 0.0
    resolution = lattice or _typical_gap(x, frequencies)
    found, beside = heaps(frequencies)
    if not len(found):
        return Ties(x, weights, weights, resolution, lattice, None)
    largest, levelled = found[np.argmax(weights[found])], weights.copy()
    levelled[found] = weights[found] * beside / frequencies[found]
    heap = float(x[largest]), float(weights[largest] / weights.sum())
    return Ties(x, weights, levelled, resolution, lattice, heap)


def heaps(
    frequencies: Array, times: float = 8, rows: float = 10, share: float = 0.02, reach: int = 1
) -> tuple[Array, Array]:
    """The places of the values that tower over their neighbours, and those neighbours' frequency.

    A heap has at least so many `rows`, over this `share` of all, and over so many `times` the
    greatest frequency among the `reach` distinct values on each side.
    """
    if frequencies.max(initial=0) < rows:
        return np.empty(0, int), np.empty(0)
    tall = np.flatnonzero((frequencies >= rows) & (frequencies > share * frequencies.sum()))
    around = tall[:, None] + np.r_[:reach, reach + 1 : 2 * reach + 1]
    beside = np.pad(frequencies, reach)[around].max(axis=1)
    towers = frequencies[tall] > times * beside
    return tall[towers], beside[towers]


def nearest_gaps(x: Array) -> Array:
    """For sorted, distinct values: how far each is from the nearest other."""
    gaps = np.r_[np.inf, np.diff(x), np.inf]
    return np.minimum(gaps[:-1], gaps[1:])


def spread_evenly(low: Array, high: Array, pieces: Array | int) -> tuple[Array, Array]:
    """The midpoints of so many equal pieces of each interval, and the interval that each is from.

    A rounded value stands for an interval, and each point takes an equal share of its weight.
    """
    pieces = np.broadcast_to(pieces, low.shape)
    source = np.arange(len(low)).repeat(pieces)
    number = np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
    return low[source] + (high - low)[source] * ((number + 0.5) / pieces[source]), source


def resolution(x: Array, frequencies: Array) -> float:
    """The step to which these sorted values were rounded; zero if they do not seem to have been."""
    if (frequencies < 2).all():
        return 0.0
    gaps = np.diff(x)
    return _lattice(gaps[gaps > 1e-9 * gaps.max()]) or _typical_gap(x, frequencies)


def as_counts(ties: Ties, step: float) -> Ties:
    """For a rule, each value of a lattice fills its cell. A heap is then no more than a value."""
    x, source = spread_evenly(ties.x - step / 2, ties.x + step / 2, 4)
    weights = ties.weights[source] / 4
    return Ties(x, weights, weights, step / 4, 0.0, None)


def _lattice(gaps: Array) -> float:
    multiples = np.round(gaps / gaps.min())
    near = multiples <= 100  # a long gap says nothing: some multiple is always close
    if 2 * np.count_nonzero(near) < len(near):
        return 0.0
    step = gaps[near].sum() / multiples[near].sum()
    return float(step) if np.abs(gaps / step - multiples)[near].max() < 0.02 else 0.0


def _typical_gap(x: Array, frequencies: Array) -> float:
    """For data that are mostly tied but not on one lattice: the usual gap between tied values."""
    tied = frequencies >= 2
    if np.count_nonzero(tied) < 4 or frequencies[tied].sum() < frequencies.sum() / 2:
        return 0.0
    values, repeats = x[tied], frequencies[tied]
    gaps, weights = values[1:] - values[:-1], np.minimum(repeats[1:], repeats[:-1])
    if weights @ (gaps == gaps.min()) > 0.51 * weights.sum() + 1:  # the median needs no sorting
        return float(gaps.min())
    return float(quantiles(gaps, weights, 0.5)[0])


def preferred_multiple(x: Array, frequencies: Array) -> float:
    """The step of the round numbers on which rounded data heap, as ages do on fives. Else zero."""
    gaps = np.diff(x)
    if (
        len(x) < 15
        or frequencies.max() < 10
        or (step := float(f"{gaps.min():.6g}")) * 5e3 < np.ptp(x)
    ):
        return 0.0
    places = np.round(x / step)
    if np.abs(x / step - places).max() > 0.02:
        return 0.0
    counts = np.bincount((places - places[0]).astype(int), frequencies)
    middle, beside = counts[1:-1], (counts[:-2] + counts[2:]) / 2
    numbers = places[0] + np.arange(1, len(counts) - 1)

    def heaped(chosen: Array) -> bool:
        """At three or more of these values, and on the whole."""
        excess = (middle - beside)[chosen] / np.sqrt(middle + beside / 2 + 1)[chosen]
        return bool((excess > 2.5).sum() >= 3 and middle[chosen].sum() > 1.5 * beside[chosen].sum())

    if not heaped(numbers % 5 == 0):
        return 0.0
    return step * (5 if heaped(numbers % 10 == 5) else 10)
