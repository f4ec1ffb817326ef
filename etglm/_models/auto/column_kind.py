"""What kind of column `auto` has been given: its atoms, lattice, bounds and scale."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from etglm._base.errors import DataWarning, warn
from etglm._base.scales import PLAIN, Scale, make_scale, needs_ends
from etglm._base.types import Array, Interval, State
from etglm._estimate import recognise
from etglm._estimate.bandwidth.rounding import SHORT_LATTICE, is_whole, lattice_step
from etglm._estimate.clusters import Clusters
from etglm._estimate.preparation import Prepared, first_reading, prepare
from etglm._estimate.scale_selection import best_scale
from etglm._estimate.settings import Settings
from etglm._read.data.blocks import Block
from etglm._read.data.rows import Rows
from etglm._read.data.sample import Sample, Sampler

DECIDED_HERE: State = {"transform": "auto", "discrete": "auto", "atoms": "auto"}
_PEEK = 8192  # rows
_LINE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Column:
    """What was decided, and the sorted values that are at no atom, in x's units."""

    settings: Settings
    prepared: Prepared
    x: Array
    weights: Array


def decide(rows: Rows, asked: Settings, clustered: bool) -> Column:
    """A value that the user gave stands. Explicit bins leave nothing to decide."""
    free = asked.bins is None
    settings = replace(
        asked,
        discrete=asked.discrete is True,
        atoms=None if asked.atoms == "auto" else asked.atoms,
        transform=asked.transform if free or asked.transform != "auto" else None,
    )
    seen = first_reading(rows, settings)
    clusters = Clusters.find(seen) if clustered else None
    deflation = clusters.design_effect if clusters else 1.0
    found = _recognised(seen, asked, settings, deflation)
    if free:
        seen = seen if found.atoms == settings.atoms else first_reading(rows, found)
        settings = found
    elif (found.discrete, found.atoms) != (settings.discrete, settings.atoms):
        warn(
            f"Column {rows.roles.axes[0]!r} has heavy ties: it looks like counts, or has a heap. "
            "With bins, auto smooths over them, so probabilities near those values are off. Leave "
            "bins out; or pass discrete=False and atoms=None, if that is what you want.",
            DataWarning,
        )
    x, weights = _values(seen)
    weights = weights / deflation
    if free and settings.support is None and not needs_ends(settings.transform):
        settings = replace(settings, support=_bounds(x, weights, settings))
    if settings.transform == "auto":
        settings = replace(settings, transform=_scale(seen, x, weights, settings) or None)
    return Column(settings, prepare(rows, settings, clustered, seen), x, weights)


def _recognised(seen: Sampler, asked: Settings, settings: Settings, deflation: float) -> Settings:
    """With `discrete` and `atoms` filled in, where they were left to `auto`."""
    if asked.discrete == "auto" and _suits_counts(asked):
        settings = replace(settings, discrete=_is_counts(seen))
    if asked.atoms == "auto":
        sample = seen.sample.deflated(deflation)
        found = {*_atoms(seen, sample, settings), *_on_ends(sample, settings)}
        settings = replace(settings, atoms=tuple(sorted(found)) or None)
    return settings


def _suits_counts(asked: Settings) -> bool:
    """A scale that the user chose says that the column is a measurement."""
    return asked.transform in ("auto", None) and not asked.periodic


def _is_counts(seen: Sampler) -> bool:
    sample = seen.sample
    if sample.step[0]:
        return 0 <= sample.low[0] <= 1 and sample.high[0] < 1e12 and is_whole(seen)
    return recognise.is_counts(sample.x, sample.frequencies)


def _is_long(x: Array, step: float) -> bool:
    """Whether a lattice has too many values for each to be a cell of every candidate."""
    return bool(np.ptp(x) > SHORT_LATTICE * step)


def _atoms(seen: Sampler, sample: Sample, settings: Settings) -> tuple[float, ...]:
    x, frequencies = sample.x, sample.frequencies
    if sample.step[0]:
        return _atoms_of_rounded(seen)
    if not settings.discrete:
        return tuple(recognise.atoms(x, frequencies))
    # Every value of a lattice has a probability already. On a scale, a heap of zeros would leak.
    heaped = x[0] == 0 and len(x) >= 3 and frequencies[0] >= max(3, 0.02 * frequencies.sum())
    return (0.0,) if heaped and _is_long(x, lattice_step(seen, None)) else ()


def _on_ends(sample: Sample, settings: Settings) -> list[float]:
    """Rows on an end of the scale that the user chose can only be atoms."""
    if not needs_ends(scale := settings.transform):
        return []
    if not isinstance(scale, Scale):
        scale = make_scale(scale, settings.support or _LINE, sample.x)
    return [end for end in scale.ends if end in (sample.low[0], sample.high[0])]


def _atoms_of_rounded(seen: Sampler) -> tuple[float, ...]:
    """The sample has lost the exact values, so those that may be heaps are counted anew."""
    sample = seen.sample
    padded, size = np.pad(sample.frequencies, 1), sample.frequencies.sum()
    full = (padded[1:-1] > 0.005 * size) & (padded[1:-1] > 2 * np.minimum(padded[:-2], padded[2:]))
    if not full.any():
        return ()
    peek = seen.rows.reduce(partial(_peek, size / _PEEK), np.concatenate)
    values, times = np.unique(np.r_[peek, sample.low, sample.high], return_counts=True)
    if not len(often := np.flatnonzero(times >= 0.003 * _PEEK)):
        return ()
    around = np.clip(often[:, None] + np.arange(-4, 5), 0, len(values) - 1)
    values = values[np.union1d(around, [0, len(values) - 1])]
    frequencies = seen.rows.reduce(partial(_frequencies, values), partial(np.sum, axis=0))
    return tuple(recognise.atoms(values, frequencies, size))


def _peek(stride: float, block: Block) -> Array:
    """One row in about so many. They are drawn at random, so no order of the rows hides a heap."""
    random, found = np.random.default_rng(0), [np.empty(0)]
    for chunk in block.chunks():
        x = chunk.values[0]
        if chunk.counts is None:
            found.append(x[random.integers(max(len(x), 1), size=random.poisson(len(x) / stride))])
        else:
            found.append(x.repeat(random.poisson(chunk.counts / stride)))
    return np.concatenate(found)


def _frequencies(values: Array, block: Block) -> Array:
    """Of each of these sorted values."""
    totals = np.zeros(len(values))
    for chunk in block.chunks():
        places = values[:-1].searchsorted(chunk.values[0])
        equal = values[places] == chunk.values[0]
        totals += np.bincount(places, equal * chunk.masses()[0], len(values))
    return totals


def _values(seen: Sampler) -> tuple[Array, Array]:
    """Distinct values and their weights, fine enough to show the shape near zero."""
    margin = seen.sample
    if margin.step[0] and margin.weights.max() > 0.02 * margin.size:
        scale = (
            Scale("log")
            if margin.low[0] > 0
            else Scale("asinh", float(margin.x[margin.weights.argmax()]), margin.step[0] / 1e6)
        )
        margin = Sampler(
            seen.rows.recoded(replace(seen.rows.roles.recoding, scales=(scale,)))
        ).sample
        x, ends = scale.inverse(margin.x), (seen.sample.low[0], seen.sample.high[0])
    else:
        x, ends = margin.x.copy(), (margin.low[0], margin.high[0])
    x[[0, -1]] = ends
    return x, margin.weights


def _bounds(x: Array, weights: Array, settings: Settings) -> Interval | None:
    if settings.discrete:
        return None
    low, high = recognise.bounds(x, weights)
    # The other rows lie on one side of an atom at an end: it is a floor or a cap.
    low = max([low, *(atom for atom in settings.atoms or () if atom < x[0])])
    high = min([high, *(atom for atom in settings.atoms or () if atom > x[-1])])
    return None if (low, high) == _LINE else (low, high)


def _scale(seen: Sampler, x: Array, weights: Array, settings: Settings) -> Scale:
    low, high = settings.support or _LINE
    if settings.periodic:
        return PLAIN
    if not settings.discrete:
        return best_scale(x, weights, (low, high))
    if not _is_long(x, step := lattice_step(seen, None)):
        return PLAIN
    if low == -np.inf and x[0] >= 0:
        low = 0.0 if x[0] > 0 else -step / 2
    return best_scale(x, weights, (low, high), plain=False)
