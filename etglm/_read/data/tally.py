"""One pass over the rows: exact distinct values, or counts on a lattice.

A lattice's step is a power of two and its cells are `floor(x / step)`. Such lattices nest
exactly, so blocks may each guess their own step and still merge to the same counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.types import Array
from etglm._base.weighted import spread
from etglm._read.data.blocks import Block, Chunk

# Up to this many distinct values, the data are kept exactly.
BUDGET = 2**14
_WINDOW_PER_AXIS = {1: 2**18, 2: 2**10, 3: 2**7}
_WINDOW = 2**22
_PEEK = 4096


@dataclass(frozen=True)
class Tally:
    """Distinct points, sorted by group and then by value, with their masses."""

    points: Array  # (m, axes)
    groups: Array
    masses: Array  # (layers, m)
    step: Array  # zero where exact
    low: Array
    high: Array
    dropped: int

    def __len__(self) -> int:
        return len(self.points)

    @property
    def exact(self) -> bool:
        return not self.step.any()

    def at(self, step: Array) -> "Tally":
        """The same tally on a coarser lattice."""
        if (step == self.step).all():
            return self
        points = (np.floor(self.points / step) + 0.5) * step
        return _distinct(replace(self, points=points, step=step))


def power_of_two(x: float) -> float:
    """The largest power of two that does not exceed `x`."""
    return math.ldexp(0.5, math.frexp(max(x, 1e-150))[1])


def _distinct(tally: Tally) -> Tally:
    points, groups, masses = tally.points, tally.groups, tally.masses
    if not len(points):
        return tally
    if points.shape[1] > 1 or groups.any():
        order = np.lexsort((*points.T[::-1], groups))
        points, groups, masses = points[order], groups[order], masses[:, order]
    elif (points[1:] < points[:-1]).any():
        order = np.argsort(points[:, 0], kind="stable" if tally.step.any() else None)
        points, masses = points.take(order, 0), masses.take(order, 1)
    new = np.ones(len(points), bool)
    new[1:] = (points[1:] != points[:-1]).any(axis=1) | (groups[1:] != groups[:-1])
    firsts, run = np.flatnonzero(new), np.cumsum(new) - 1
    masses = np.array([np.bincount(run, layer) for layer in masses])
    return replace(tally, points=points.take(firsts, 0), groups=groups[firsts], masses=masses)


def merge(parts: Sequence[Tally], may_round: bool = True) -> Tally:
    step = np.max([part.step for part in parts], axis=0)
    parts = [part.at(step) for part in parts]
    joined = Tally(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.groups for part in parts]),
        np.concatenate([part.masses for part in parts], axis=1),
        step,
        np.min([part.low for part in parts], axis=0),
        np.max([part.high for part in parts], axis=0),
        sum(part.dropped for part in parts),
    )
    joined = _distinct(joined)
    if may_round and joined.exact and len(joined) > 4 * BUDGET:
        return joined.at(_guess_step(joined.points[:: len(joined) // _PEEK]))
    return joined


def _guess_step(points: Array) -> Array:
    """Fine enough, as a rule, that no second pass is needed."""
    ones = np.ones(len(points))
    return np.array([power_of_two(spread(np.sort(x), ones) / 3000) for x in points.T])


def _listed(chunk: Chunk, axes: Sequence[int], rows: slice | Array = slice(None)) -> Tally:
    """Rows as they stand, not yet merged with their equals."""
    points = np.column_stack([chunk.values[axis][rows] for axis in axes])
    groups = np.zeros(len(points), int) if chunk.groups is None else chunk.groups[rows]
    masses = np.array([m[rows] if np.ndim(m) else np.ones(len(points)) for m in chunk.masses()])
    low, high = chunk.low[list(axes)], chunk.high[list(axes)]
    return Tally(points, groups, masses, np.zeros(len(axes)), low, high, chunk.dropped)


def _exactly(chunk: Chunk, axes: Sequence[int]) -> Tally:
    if len(axes) > 1 or any(p is not None for p in (chunk.groups, chunk.counts, chunk.weights)):
        return _listed(chunk, axes)
    values, counts = np.unique(chunk.values[axes[0]], return_counts=True)
    nothing = _listed(chunk, axes, slice(0))
    groups = np.zeros(len(values), int)
    return replace(nothing, points=values[:, None], groups=groups, masses=counts[None] * 1.0)


def tally(block: Block, axes: Sequence[int], step: Array | None) -> Tally:
    """Count a block at this step: zero for exact values, None to guess."""
    result = _listed(block.take(slice(0)), axes)
    if len(block) > BUDGET and (step is None or step.any()):
        peek = _listed(block.take(slice(None, None, len(block) // _PEEK | 1)), axes).points
        if len(peek) and (step is not None or 2 * len(np.unique(peek)) > len(peek)):
            return _on_lattice(block, axes, _guess_step(peek) if step is None else step, peek)
    result = result if step is None else result.at(step)
    for chunk in block.chunks():
        part = _exactly(chunk, axes)
        alone = result.exact and not len(result) and block.layers == 1 and len(axes) == 1
        if alone and chunk.groups is None and chunk.counts is None:
            result = replace(part, dropped=part.dropped + result.dropped)
        else:
            result = merge([result, part])
    return result


def _on_lattice(block: Block, axes: Sequence[int], step: Array, peek: Array) -> Tally:
    """Count in a dense window around the bulk, and list the rows that fall outside it."""
    groups = max(len(block.roles.labels), 1)
    widest = min(_WINDOW_PER_AXIS[len(axes)], (_WINDOW / groups) ** (1 / len(axes)))
    first, sizes = _window(np.floor(peek / step), int(widest))
    inside, outside = _split_by_window(block, axes, step, first, (groups, *sizes))
    return merge([inside, replace(outside, dropped=0)]) if len(outside) else inside


def _split_by_window(
    block: Block, axes: Sequence[int], step: Array, first: Array, shape: tuple[int, ...]
) -> tuple[Tally, Tally]:
    (dense, outside), *others = block.in_threads(
        lambda part: _count_in_window(part, axes, step, first, shape)
    )
    for more, strays in others:
        dense += more
        outside = merge([outside, strays])
    filled = np.flatnonzero(dense[0] != 0)
    group, *cells = np.unravel_index(filled, shape)
    points = (np.column_stack(cells) + (first + 0.5)) * step
    masses = dense.take(filled, 1) * 1.0
    return replace(outside, points=points, groups=group, masses=masses), outside


def _count_in_window(
    block: Block, axes: Sequence[int], step: Array, first: Array, shape: tuple[int, ...]
) -> tuple[Array, Tally]:
    """The window's masses, and the rows outside it with the range and the drops of all rows."""
    sizes = np.array(shape[1:])
    low, high = first * step, (first + sizes - 1) * step
    plain = block.counts is None and block.weights is None
    dense = np.zeros((block.layers, math.prod(shape) + 1), int if plain else float)
    rest, listed = [_listed(block.take(slice(0)), axes).at(step)], 0
    least, most, dropped = rest[0].low, rest[0].high, 0
    scratch = np.empty((len(axes), min(len(block), block.chunk)), np.int64)
    places = np.empty(scratch.shape[1])
    for chunk in block.chunks():
        chunk_low, chunk_high = chunk.low[list(axes)], chunk.high[list(axes)]
        least, most = np.minimum(least, chunk_low), np.maximum(most, chunk_high)
        dropped += chunk.dropped
        index, strays = chunk.groups, []
        for k, axis in enumerate(axes):
            x = chunk.values[axis]
            if chunk_low[k] <= low[k]:
                strays.append(np.flatnonzero(x <= low[k]))
            if chunk_high[k] >= high[k]:
                strays.append(np.flatnonzero(x >= high[k]))
            cell, place = scratch[k, : len(x)], places[: len(x)]
            with np.errstate(invalid="ignore"):  # strays may overflow; they are overwritten
                np.floor(np.multiply(x, 1 / step[k], out=place), out=place)
                np.subtract(place, first[k], out=cell, casting="unsafe")
            index = cell if index is None else index * sizes[k] + cell
        assert index is not None
        if strays:
            rows = strays[0] if len(strays) == 1 else np.unique(np.concatenate(strays))
            index[rows] = dense.shape[1] - 1
            rest.append(_listed(chunk, axes, rows))
            if (listed := listed + len(rows)) > len(rest[0]) + 2**17:
                rest, listed = [_merge_strays(rest)], 0
        for layer, mass in zip(dense, chunk.masses(), strict=True):
            np.add.at(layer, index, mass)
    return dense[:, :-1], replace(_merge_strays(rest), low=least, high=most, dropped=dropped)


def _merge_strays(parts: list[Tally]) -> Tally:
    """Add the listed rows to the first part, which is already on the lattice."""
    joined = replace(
        parts[0],
        points=np.concatenate([part.points for part in parts]),
        groups=np.concatenate([part.groups for part in parts]),
        masses=np.concatenate([part.masses for part in parts], axis=1),
        step=parts[0].step * 0,
    )
    return joined.at(parts[0].step)


def _window(cells: Array, widest: int) -> tuple[Array, Array]:
    """The first cell and the size, on each axis, of a window that holds most rows."""
    low, middle, high = np.clip(np.quantile(cells, [0, 0.5, 1], axis=0), -(2.0**52), 2.0**52)
    low, high = low - (high - low) / 2 - 2, high + (high - low) / 2 + 2
    sizes = np.minimum(high - low, widest)
    first = np.clip(middle - sizes / 2, low, high - sizes)
    return first.astype(np.int64), sizes.astype(np.int64)
