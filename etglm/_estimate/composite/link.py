"""The composite link: observed counts are sums over cells that are not seen.

With cell probabilities p, and C the share of each cell in each interval, an interval has the
probability Cp (Thompson and Baker 1981). A truncated row divides that by its window's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.grid.cells import Axis, Grid
from etglm._read.intervals.distinct import Intervals


def edges_of(axis: Axis) -> Array:
    if axis.edges is not None:
        return axis.edges
    return np.r_[axis.centres - axis.step / 2, axis.centres[-1] + axis.step / 2]


def overlaps(low: Array, high: Array, edges: Array) -> Array:
    """The share of each cell that lies in each interval: (intervals, cells)."""
    lengths = np.minimum(high[:, None], edges[1:]) - np.maximum(low[:, None], edges[:-1])
    return np.maximum(lengths, 0) / np.diff(edges)


def relative(log: Array) -> Array:
    """Each group's probabilities over its largest. None is zero, so no interval is impossible."""
    return np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -600))


@dataclass(frozen=True)
class Cover:
    """Intervals laid over cells. Each p is (groups, cells), and need not be normalised."""

    rows: Intervals
    edges: Array
    groups: int

    @cached_property
    def matrix(self) -> Array:
        """C, (intervals, cells). An interval beyond the cells has the last one."""
        edges, rows = self.edges, self.rows
        low, high = np.minimum(rows.low, edges[-2:].mean()), np.maximum(rows.high, edges[:2].mean())
        beyond = (rows.low >= edges[-1]) | (rows.high <= edges[0])
        return overlaps(np.where(beyond, low, rows.low), np.where(beyond, high, rows.high), edges)

    @cached_property
    def slices(self) -> list[slice]:
        starts = np.searchsorted(self.rows.groups, np.arange(self.groups + 1))
        return [slice(*starts[group : group + 2]) for group in range(self.groups)]

    def by_group(self) -> Iterator[tuple[int, slice]]:
        """Each group, and its intervals."""
        return enumerate(self.slices)

    def totals(self, p: Array) -> Array:
        """Cp, (intervals,)."""
        return np.concatenate([self.matrix[rows] @ p[group] for group, rows in self.by_group()])

    def shares(self, p: Array) -> Array:
        """The probability of each cell given each interval, (intervals, cells)."""
        shares = self.matrix * p[self.rows.groups]
        return shares / shares.sum(axis=1, keepdims=True)

    def means(self, p: Array, group: int, x: Array) -> Array:
        """E(x | interval) for one group's intervals, (intervals, k), where x is (cells, k)."""
        sums = (
            self.matrix[self.slices[group]] @ (np.hstack([x, np.ones((len(x), 1))]).T * p[group]).T
        )
        return np.asarray(sums[:, :-1] / sums[:, -1:])

    def ratios(self, p: Array) -> Array:
        """C'(w / Cp), (groups, cells). Times p, it spreads the weights w over the cells."""
        ratios = self.rows.weights / self.totals(p)
        return np.array([ratios[rows] @ self.matrix[rows] for rows in self.slices])


@stored("grid exact exact_squares wide")
@dataclass(frozen=True)
class Link:
    """What was observed, on a grid: exact values by group and cell, and intervals on its scale.

    Each `log` is (groups, cells): the cells' log probabilities, but for a constant.
    """

    grid: Grid
    exact: Array
    exact_squares: Array
    wide: Intervals

    def cover(self, rows: Intervals) -> Cover:
        return Cover(rows, edges_of(self.grid.axes[0]), len(self.exact))

    @cached_property
    def intervals(self) -> Cover:
        return self.cover(self.wide)

    @cached_property
    def windows(self) -> Cover | None:
        return None if self.wide.windows is None else self.cover(self.wide.windows)

    @cached_property
    def sizes(self) -> Array:
        wide = np.bincount(self.wide.groups, self.wide.weights, len(self.exact))
        return self.exact.sum(axis=1) + wide

    def log_likelihood(self, log: Array) -> float:
        """Σ w log Cp over the cells and intervals, less the same over the windows."""
        p, filled, windows = relative(log), self.exact > 0, self.windows
        total = self.exact[filled] @ (log - log.max(axis=1, keepdims=True))[filled]
        total += self.wide.weights @ np.log(self.intervals.totals(p))
        if windows is None:
            return float(total - self.sizes @ np.log(p.sum(axis=1)))
        return float(total - windows.rows.weights @ np.log(windows.totals(p)))

    def observed(self, log: Array) -> Array:
        """The rows' expected counts in the cells, given their intervals."""
        p = relative(log)
        return self.exact + p * self.intervals.ratios(p)

    def expected(self, log: Array) -> Array:
        """Their expected counts given their windows alone. The score of log p is the difference."""
        p = relative(log)
        if self.windows is None:
            return p * (self.sizes / p.sum(axis=1))[:, None]
        return p * self.windows.ratios(p)

    def seen_share(self, log: Array) -> Array:
        """For each group n / N, where N = Σ w / P(window) also counts the rows that were unseen."""
        if (windows := self.windows) is None:
            return np.ones(len(log))
        p = relative(log)
        everyone = np.bincount(windows.rows.groups, windows.rows.weights / windows.totals(p))
        return np.asarray(self.sizes / (everyone * p.sum(axis=1)))

    def completed(self, log: Array) -> Array:
        """The E step: the expected counts of the cells, had nothing been censored or truncated.

        Under truncation they include Turnbull's (1976) unseen rows, and are scaled back to the n
        rows that there are: np + (n / N)(observed - expected).
        """
        if self.windows is None:
            return self.observed(log)
        p, share = relative(log), self.seen_share(log)[:, None]
        unseen = p * (self.sizes / p.sum(axis=1))[:, None] - share * self.expected(log)
        return np.asarray(share * self.observed(log) + np.maximum(unseen, 0))

    def of_groups(self, groups: list[int]) -> "Link":
        """Only these groups, given in increasing order."""
        return Link(
            self.grid, self.exact[groups], self.exact_squares[groups], self.wide.of_groups(groups)
        )

    def pooled(self) -> "Link":
        exact, squares = (m.sum(axis=0, keepdims=True) for m in (self.exact, self.exact_squares))
        return Link(self.grid, exact, squares, self.wide.pooled())
