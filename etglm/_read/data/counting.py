"""One pass over a block: its exact distinct values if they are few, or else counts on a lattice.

A lattice is counted densely in a window around the bulk, and the rows outside that are listed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign
from etglm._read.data.blocks import Block, Chunk
from etglm._read.data.chunks import PEEK
from etglm._read.data.tally import BUDGET, Tally, distinct, guess_step, listed, merge

# On one axis it is under half the longest chunk, so that `_count` can use bincount.
_PER_AXIS = {1: 130_000, 2: 2**10, 3: 2**7}
_CELLS = 2**22
# The compiled loop makes a new array of counts at each call, so it needs long chunks.
_COMPILED_CHUNK = 2**19
_MOST_STRAYS = 2**17
# From here to twice this, the floats are the whole numbers, and their bits count them.
_WHOLE = 2.0**52
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))


@dataclass(frozen=True)
class _Window:
    axes: Sequence[int]
    step: Array
    first: Array  # each axis's first cell
    shape: tuple[int, ...]  # the groups, and then each axis's cells

    def ends(self) -> list[tuple[float, float]]:
        low, high = self.first * self.step, (self.first + self.shape[1:]) * self.step
        return list(zip(low.tolist(), high.tolist(), strict=True))


def tally(block: Block, axes: Sequence[int], step: Array | None) -> Tally:
    """Count a block at this step: zero for exact values, None to guess."""
    if len(block) > BUDGET and (step is None or step.any()):
        chunk = block.take(slice(None, None, len(block) // PEEK | 1))
        peek = np.array([np.sort(chunk.values[axis]) for axis in axes])
        if peek.size and step is not None:
            return _on_lattice(block, axes, step, peek)
        if peek.size and 2 * (1 + np.count_nonzero(peek[0, 1:] != peek[0, :-1])) > peek.shape[1]:
            return _on_lattice(block, axes, _first_step(block, peek, chunk), peek)
    first, *others = block.in_threads(lambda part: _sorted_out(part, axes, step))
    return merge([first, *others]) if others else first


def _first_step(block: Block, peek: Array, chunk: Chunk) -> Array:
    """As coarse as is likely to serve, since every later stage pays for each cell that is filled.

    It must fill more cells than the budget, and be a small part of a typical bandwidth.
    """
    step, groups = guess_step(peek), len(block.roles.labels)
    if len(peek) > 1 or len(block) < 32 * BUDGET:
        return step
    x, sparse = peek[0], len(block) / PEEK / 2
    if groups > 1 and chunk.groups is not None:
        x = chunk.values[0][np.lexsort((chunk.values[0], chunk.groups))]
    gaps, finest = np.maximum(x[1:] - x[:-1], 0), step[0]
    widest = 100 * finest * len(block) ** -0.2
    while 2 * step[0] <= widest and np.minimum(gaps / (2 * step), sparse).sum() > 1.3 * BUDGET:
        step = 2 * step
    return step


def _sorted_out(block: Block, axes: Sequence[int], step: Array | None) -> Tally:
    result = None
    for chunk in block.chunks() if len(block) else [block.take(slice(0))]:
        part = _exactly(chunk, axes, len(block) > BUDGET)
        part = part if step is None else part.at(step)
        result = part if result is None else merge([result, part])
    assert result is not None
    return result


def _exactly(chunk: Chunk, axes: Sequence[int], tied: bool) -> Tally:
    plain = chunk.groups is None and chunk.counts is None and chunk.weights is None
    if len(axes) > 1 or not (plain or tied) or not len(x := chunk.values[axes[0]]):
        return distinct(listed(chunk, axes))
    low, high = chunk.low.take(axes), chunk.high.take(axes)
    if plain:
        values, counts = np.unique(x, return_counts=True)
        groups, masses = np.zeros(len(values), int), counts[None] * 1.0
        return Tally(values[:, None], groups, masses, np.zeros(1), low, high, chunk.dropped)
    # Hashing is far quicker than sorting rows that carry masses.
    codes, values = pd.factorize(x, size_hint=1024)
    groups = np.zeros(len(values), int)
    if chunk.groups is not None:
        codes, pairs = pd.factorize(chunk.groups * len(values) + codes, size_hint=1024)
        groups, values = pairs // len(values), values[pairs % len(values)]
    masses = np.array(
        [np.bincount(codes, m if np.ndim(m) else None) for m in chunk.masses()], float
    )
    return distinct(Tally(values[:, None], groups, masses, np.zeros(1), low, high, chunk.dropped))


def _on_lattice(block: Block, axes: Sequence[int], step: Array, peek: Array) -> Tally:
    """`peek` has a row for each axis, with some of its values in order."""
    window = _around(peek, axes, step, max(len(block.roles.labels), 1))
    histogram = _compiled(block, window, peek[0])
    (dense, outside), *others = block.in_threads(lambda part: _count(part, window, histogram))
    for more, strays in others:
        dense += more
        outside = merge([outside, strays])
    filled = np.flatnonzero(dense[0] != 0)
    if window.shape[0] == 1 == len(axes):
        groups, cells = np.zeros(len(filled), int), filled[:, None]
    else:
        groups, *places = np.unravel_index(filled, window.shape)
        cells = np.column_stack(places)
    points = (cells + (window.first + 0.5)) * step
    inside = replace(outside, points=points, groups=groups, masses=dense.take(filled, 1))
    return merge([inside, replace(outside, dropped=0)]) if len(outside) else inside


def _around(peek: Array, axes: Sequence[int], step: Array, groups: int) -> _Window:
    widest = int(min(_PER_AXIS[len(axes)], (_CELLS / groups) ** (1 / len(axes))))
    firsts, sizes = [], []
    for values, width in zip(peek[:, [0, peek.shape[1] // 2, -1]].tolist(), step, strict=True):
        low, middle, high = (math.floor(min(max(v / width, -_WHOLE), _WHOLE)) for v in values)
        low, high = low - (high - low) // 4 - 2, high + (high - low) // 4 + 2
        sizes.append(min(high - low, widest))
        first = min(max(middle - sizes[-1] // 2, low), high - sizes[-1])
        firsts.append(min(max(first, -(2**52)), 2**52))
    return _Window(axes, step, np.array(firsts), (groups, *sizes))


def _compiled(block: Block, window: _Window, peek: Array) -> Foreign:
    """The loop of the `fast` extra, if that is installed and suits these rows."""
    plain = block.groups is None and block.counts is None and block.weights is None
    as_they_are = block.values[0].dtype == float and not block.roles.recoding
    if not (plain and as_they_are) or len(window.axes) > 1 or len(block) < _COMPILED_CHUNK:
        return None
    # It subtracts before it scales, which moves a value that is within round-off of a cell's edge.
    step, first = window.step[0], window.first[0]
    inside = peek[(peek >= window.ends()[0][0]) & (peek < window.ends()[0][1])]
    if (np.floor((inside - first * step) / step) != np.floor(inside / step) - first).any():
        return None
    try:
        from fast_histogram import histogram1d
    except ImportError:
        return None
    return histogram1d


def _count(block: Block, window: _Window, histogram: Foreign) -> tuple[Array, Tally]:
    """The window's masses, and the rows outside it with the range and the drops of all rows."""
    axes, ends = window.axes, window.ends()
    dense = np.zeros((block.layers, math.prod(window.shape) + 1))  # the last cell takes the strays
    scratch = np.empty((len(axes), 0 if histogram else min(len(block), block.chunk)))
    rest: list[Tally] = []
    ranges, dropped, pending = [], 0, 0
    block = replace(block, chunk=_COMPILED_CHUNK) if histogram else block
    for chunk in block.chunks(scratch if len(block.values) == 1 else None):
        ranges.append((chunk.low, chunk.high))
        dropped += chunk.dropped
        strays = _strays(chunk, axes, ends)
        if len(strays) or not rest:
            rest.append(listed(chunk, axes, strays))
            if (pending := pending + len(strays)) > len(rest[0]) + _MOST_STRAYS:
                rest, pending = [_rounded(rest, window.step)], 0
        if histogram:
            dense[0, :-1] += histogram(chunk.values[axes[0]], window.shape[1], ends[0])
            continue
        cells = _cells(chunk, window, scratch)
        cells[strays] = dense.shape[1] - 1
        for layer, mass in zip(dense, chunk.masses(), strict=True):
            if 2 * len(layer) < len(cells):  # its new array is small, and it lets go of the GIL
                layer += np.bincount(cells, mass if np.ndim(mass) else None, len(layer))
            else:
                np.add.at(layer, cells, mass)
    seen: Array = np.array(ranges)[:, :, axes]
    low, high = seen[:, 0].min(axis=0), seen[:, 1].max(axis=0)
    return dense[:, :-1], replace(_rounded(rest, window.step), low=low, high=high, dropped=dropped)


def _strays(chunk: Chunk, axes: Sequence[int], ends: list[tuple[float, float]]) -> Array:
    outside = None
    for axis, (low, high) in zip(axes, ends, strict=True):
        x = chunk.values[axis]
        if chunk.low[axis] < low:
            outside = x < low if outside is None else outside | (x < low)
        if chunk.high[axis] >= high:
            outside = x >= high if outside is None else outside | (x >= high)
    return np.empty(0, np.intp) if outside is None else np.flatnonzero(outside)


def _cells(chunk: Chunk, window: _Window, scratch: Array) -> Array:
    """Each row's place in the flattened window. Those of the strays are nonsense."""
    index = chunk.groups
    for k, axis in enumerate(window.axes):
        place = scratch[k, : len(chunk.values[axis])]
        np.multiply(chunk.values[axis], 1 / window.step[k], out=place)
        np.floor(place, out=place)
        place += _WHOLE - window.first[k]
        cell = place.view(np.int64)  # several times quicker than a cast
        cell -= _WHOLE_BITS
        if index is not None:
            cell += index * window.shape[k + 1]
        index = cell
    return cell


def _rounded(parts: list[Tally], step: Array) -> Tally:
    """Listed rows, some of which may be on the lattice already, all on it."""
    joined = replace(
        parts[0],
        points=np.concatenate([part.points for part in parts]),
        groups=np.concatenate([part.groups for part in parts]),
        masses=np.concatenate([part.masses for part in parts], axis=1),
        step=0 * step,
    )
    return joined.at(step)
