"""How much each row counts, and which rows are independent of one another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.types import Array

Run = slice | Array
_RUN = 2048


def runs(rows: int, length: int = _RUN) -> Iterator[slice]:
    """Chunks short enough that rows by cells fit the processor's cache."""
    return (slice(start, start + length) for start in range(0, rows, length))


def _numbered(keys: Array | None) -> Array | None:
    return None if keys is None else np.asarray(pd.factorize(keys)[0])


@dataclass(frozen=True, kw_only=True)
class Masses:
    """Sums over the observations that each of m rows stands for. Every array has shape (m,).

    With sampling weights w, a row has Σ1 as its frequency, Σw as its weight and Σw² as its square,
    so rows merge by addition. w is scaled so that the weights and the squares both sum to Kish's
    (1965) effective size, (Σw)² / Σw². Without sampling weights the three are one array.
    """

    frequencies: Array
    weights: Array
    squares: Array
    clusters: Array | None = None  # numbered from zero; none lies in two strata
    strata: Array | None = None  # numbered from zero

    @staticmethod
    def of_rows(
        rows: int,
        weights: Array | None = None,
        counts: Array | None = None,
        clusters: Array | None = None,
        strata: Array | None = None,
    ) -> "Masses":
        """From sampling weights on any scale, frequencies, and labels of any kind."""
        summed = squares = counts = np.ones(rows) if counts is None else np.array(counts, float)
        if weights is not None and rows:
            single = weights / weights.max()
            single *= (counts @ single) / (counts @ single**2)
            summed, squares = counts * single, counts * single**2
        return Masses(
            frequencies=counts,
            weights=summed,
            squares=squares,
            clusters=_numbered(clusters),
            strata=_numbered(strata),
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def weighted(self) -> bool:
        """Whether there are sampling weights."""
        return self.squares is not self.weights

    @cached_property
    def size(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def single(self) -> Array:
        """The weight of one of a row's observations."""
        return np.asarray(self.weights / np.where(self.frequencies > 0, self.frequencies, 1))

    @cached_property
    def independent(self) -> float:
        """The number of independent units that have weight: observations, or clusters."""
        used = self.weights > 0
        if self.clusters is None:
            return float(self.frequencies @ used)
        return float(np.count_nonzero(np.bincount(self.clusters[used])))

    def mean(self, values: Array) -> Array:
        return np.asarray(self.weights @ values / self.size)

    def only(self, keep: Array) -> Self:
        """The other rows get no weight but keep their places, so that no design is copied."""
        weights = self.weights * keep
        return replace(
            self, weights=weights, squares=self.squares * keep if self.weighted else weights
        )

    def take(self, rows: Run) -> Self:
        """These rows. A subclass adds its own columns."""
        weights = self.weights[rows]
        return replace(
            self,
            frequencies=self.frequencies[rows],
            weights=weights,
            squares=self.squares[rows] if self.weighted else weights,
            clusters=_renumbered(self.clusters, rows),
            strata=_renumbered(self.strata, rows),
        )

    def summed(self, starts: Array) -> Self:
        """Each run of rows as one, which otherwise is the run's first. No run may span clusters."""
        frequencies, weights = (
            np.add.reduceat(m, starts) for m in (self.frequencies, self.weights)
        )
        squares = np.add.reduceat(self.squares, starts) if self.weighted else weights
        return replace(self.take(starts), frequencies=frequencies, weights=weights, squares=squares)

    def units(self) -> Iterator[tuple[Run, Array | None]]:
        """Chunks that split no cluster, each with the places at which its clusters start."""
        if self.clusters is None:
            yield from ((rows, None) for rows in runs(len(self), 4 * _RUN))
            return
        order = np.argsort(self.clusters, kind="stable")
        starts = np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
        pieces = np.split(starts, np.flatnonzero(np.diff(starts // (4 * _RUN))) + 1)
        for piece, end in zip(pieces, [p[0] for p in pieces[1:]] + [len(self)], strict=True):
            yield order[piece[0] : end], piece - piece[0]

    def total(self, values: Array, rows: Run, starts: Array | None) -> Array:
        """For one chunk of `units`, U such that U'U is the variance of Σ w values.

        `values` is (rows, k), and U is (units, k).
        """
        if starts is None:
            return np.asarray(values * np.sqrt(self.squares[rows])[:, None])
        return np.add.reduceat(values * self.weights[rows, None], starts)


def _renumbered(numbers: Array | None, rows: Run) -> Array | None:
    return None if numbers is None else np.unique(numbers[rows], return_inverse=True)[1]
