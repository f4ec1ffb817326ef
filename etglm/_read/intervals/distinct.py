"""The distinct intervals of each group, with how many rows lie in each."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array


@stored("low high groups frequencies weights squares")
@dataclass(frozen=True)
class Intervals:
    """Sorted by group. An end may be infinite, and an interval of no width is an exact value."""

    low: Array
    high: Array
    groups: Array
    frequencies: Array
    weights: Array  # they sum to Kish's effective size
    squares: Array  # the sum of squared weights

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def exact(self) -> Array:
        return self.low == self.high

    @property
    def size(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def ends(self) -> Array:
        """The distinct finite ends, in order."""
        ends = np.unique(np.r_[self.low, self.high])
        return ends[np.isfinite(ends)]

    @cached_property
    def is_table(self) -> bool:
        """Whether these are brackets: no exact values, and no overlaps within a group."""
        apart = (self.low[1:] >= self.high[:-1]) | (np.diff(self.groups) > 0)
        return bool(apart.all() and not self.exact.any())

    @property
    def digest(self) -> str:
        whole = np.array([self.low, self.high, self.groups, self.weights.astype(np.float32)])
        return hashlib.sha256(whole.tobytes()).hexdigest()[:16]

    def take(self, rows: Array) -> "Intervals":
        masses = self.frequencies[rows], self.weights[rows], self.squares[rows]
        return Intervals(self.low[rows], self.high[rows], self.groups[rows], *masses)

    def merged(self) -> "Intervals":
        """With equal intervals of a group made one."""
        rows = self.take(np.lexsort((self.high, self.low, self.groups)))
        new = np.zeros(len(rows), bool)
        new[:1] = True
        for key in (rows.low, rows.high, rows.groups):
            new[1:] |= key[1:] != key[:-1]
        starts = np.flatnonzero(new)
        if len(starts) == len(rows):
            return rows
        masses = (
            np.add.reduceat(mass, starts) for mass in (rows.frequencies, rows.weights, rows.squares)
        )
        return Intervals(rows.low[starts], rows.high[starts], rows.groups[starts], *masses)

    def moved(self, low: Array, high: Array) -> "Intervals":
        return replace(self, low=low, high=high).merged()

    def pooled(self) -> "Intervals":
        if not self.groups.any():
            return self
        return replace(self, groups=np.zeros_like(self.groups)).merged()
