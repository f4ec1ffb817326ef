"""The distinct intervals of each group, with how many rows lie in each."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array, Interval
from etglm._read.intervals.bounds import Bounds
from etglm._read.masses import Masses, Run


def numbered(*keys: Array) -> tuple[Array, Array]:
    """The order that sorts rows by these keys, the first foremost; and where each run starts."""
    order, new = np.lexsort(keys[::-1]), np.zeros(len(keys[0]), bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[order][1:] != key[order][:-1]
    return order, np.flatnonzero(new)


@stored("low high groups frequencies weights squares clusters strata windows")
@dataclass(frozen=True, kw_only=True)
class Intervals(Masses):
    """Sorted by group. An end may be infinite, and an interval of no width is an exact value.

    `windows` holds the same rows' truncation limits. The likelihood is a sum over the intervals
    less a sum over the windows, so it need not know which goes with which.
    """

    low: Array
    high: Array
    groups: Array
    windows: "Intervals | None" = None

    @staticmethod
    def of(low: Array, high: Array, groups: Array, masses: Masses) -> "Intervals":
        return Intervals(
            low=low,
            high=high,
            groups=groups,
            frequencies=masses.frequencies,
            weights=masses.weights,
            squares=masses.squares,
        ).merged()

    @cached_property
    def exact(self) -> Array:
        return self.low == self.high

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
    def bounds(self) -> Bounds:
        """Without the windows."""
        return Bounds(self.low, self.high, np.full(len(self), -np.inf), np.full(len(self), np.inf))

    @property
    def digest(self) -> str:
        whole = np.array([self.low, self.high, self.groups, self.weights.astype(np.float32)])
        limits = "" if self.windows is None else self.windows.digest
        return hashlib.sha256(whole.tobytes() + limits.encode()).hexdigest()[:16]

    def take(self, rows: Run) -> Self:
        """These intervals, without the windows."""
        ends = {"low": self.low[rows], "high": self.high[rows], "groups": self.groups[rows]}
        return replace(super().take(rows), **ends, windows=None)

    def merged(self) -> Self:
        """With equal intervals of a group made one."""
        order, starts = numbered(self.groups, self.low, self.high)
        return replace(self.take(order).summed(starts), windows=self.windows)

    def places(self, low: Array, high: Array, groups: Array) -> Array:
        """Where these intervals, each of which is among the distinct ones, stand."""
        order, starts = numbered(
            np.r_[self.groups, groups], np.r_[self.low, low], np.r_[self.high, high]
        )
        assert len(starts) == len(self)
        places = np.empty(len(order), np.intp)
        places[order] = np.arange(len(self)).repeat(np.diff(starts, append=len(order)))
        return places[len(self) :]

    def moved(self, low: Array, high: Array) -> Self:
        return replace(self, low=low, high=high).merged()

    def pooled(self) -> Self:
        if not self.groups.any():
            return self
        windows = self.windows and self.windows.pooled()
        return replace(self, groups=np.zeros_like(self.groups), windows=windows).merged()

    def of_groups(self, groups: list[int]) -> Self:
        """Only these groups, given in increasing order, and numbered afresh."""
        chosen = self.take(np.isin(self.groups, groups))
        windows = self.windows and self.windows.of_groups(groups)
        return replace(chosen, groups=np.searchsorted(groups, chosen.groups), windows=windows)


@dataclass(frozen=True, kw_only=True)
class Cases(Masses):
    """The same data row by row, which only the errors need. No result keeps them."""

    bounds: Bounds
    groups: Array

    def take(self, rows: Run) -> Self:
        return replace(super().take(rows), bounds=self.bounds.take(rows), groups=self.groups[rows])

    @cached_property
    def visible(self) -> Interval:
        """The range that some row could have had."""
        floor, ceiling = self.bounds.floor, self.bounds.ceiling
        return float(floor.min(initial=np.inf)), float(ceiling.max(initial=-np.inf))

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """The truncation limits, but infinite at the ends of `visible`, which bound the support."""
        floor, ceiling, (low, high) = self.bounds.floor, self.bounds.ceiling, self.visible
        return np.where(floor > low, floor, -np.inf), np.where(ceiling < high, ceiling, np.inf)

    def distinct(self) -> Intervals:
        rows = Intervals.of(self.bounds.low, self.bounds.high, self.groups, self)
        if np.isinf(self.limits).all():
            return rows
        return replace(rows, windows=Intervals.of(*self.limits, self.groups, self))
