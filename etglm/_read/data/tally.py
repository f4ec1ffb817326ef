"""What a pass over the rows gives: exact distinct values, or counts on a lattice.

A lattice's step is a power of two and its cells are `floor(x / step)`. Such lattices nest
exactly, so blocks may each guess their own step and still merge to the same counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.types import Array
from etglm._base.weighted import spread
from etglm._read.data.blocks import Chunk
from etglm._read.data.chunks import PEEK

# Up to this many distinct values, the data are kept exactly.
BUDGET = 2**14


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
        points = self.points * (1 / step)
        np.floor(points, out=points)
        points += 0.5
        points *= step
        return distinct(replace(self, points=points, step=step))


def power_of_two(x: float) -> float:
    """The largest power of two that does not exceed `x`."""
    return math.ldexp(0.5, math.frexp(max(x, 1e-150))[1])


def distinct(tally: Tally) -> Tally:
    """The same masses, with the points sorted and their equals merged."""
    points, groups, masses = tally.points, tally.groups, tally.masses
    if len(points) < 2:
        return tally
    x, several, grouped = points[:, 0], points.shape[1] > 1, bool(groups.any())
    falls = x[1:] < x[:-1]
    if grouped:
        falls = (falls & (groups[1:] == groups[:-1])) | (groups[1:] < groups[:-1])
    if several or falls.any():
        order = np.lexsort((*points.T[::-1], groups)) if several or grouped else np.argsort(x)
        points, groups, masses = points.take(order, 0), groups.take(order), masses.take(order, 1)
    new = np.ones(len(points), bool)
    new[1:] = (
        (points[1:] != points[:-1]).any(axis=1) if several else points[1:, 0] != points[:-1, 0]
    )
    if grouped:
        new[1:] |= groups[1:] != groups[:-1]
    if len(firsts := np.flatnonzero(new)) < len(new):
        masses = np.add.reduceat(masses, firsts, axis=1)
        points, groups = points.take(firsts, 0), groups.take(firsts)
    return Tally(points, groups, masses, tally.step, tally.low, tally.high, tally.dropped)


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
    joined = distinct(joined)
    if may_round and joined.exact and len(joined) > 4 * BUDGET:
        return joined.at(guess_step(np.sort(joined.points[:: len(joined) // PEEK].T)))
    return joined


def guess_step(peek: Array) -> Array:
    """From sorted values of each axis. Fine enough, as a rule, that no second pass is needed."""
    return np.array([power_of_two(spread(x, None) / 3000) for x in peek])


def listed(chunk: Chunk, axes: Sequence[int], rows: slice | Array = slice(None)) -> Tally:
    """Rows as they stand, not yet merged with their equals."""
    points = np.column_stack([chunk.values[axis][rows] for axis in axes])
    groups = np.zeros(len(points), int) if chunk.groups is None else chunk.groups[rows]
    counts = np.ones(len(points)) if chunk.counts is None else chunk.counts[rows]
    masses = [counts]
    if chunk.weights is not None:
        weights = chunk.weights[rows]
        masses += [counts * weights, counts * weights**2]
    low, high = chunk.low.take(axes), chunk.high.take(axes)
    return Tally(points, groups, np.array(masses), np.zeros(len(axes)), low, high, chunk.dropped)
