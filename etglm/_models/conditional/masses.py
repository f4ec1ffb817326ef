"""How much each row counts, and which rows are independent of one another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.types import Array

Run = slice | Array
_RUN = 2048


def runs(rows: int, length: int = _RUN) -> Iterator[slice]:
    """Chunks short enough that rows by cells fit the processor's cache."""
    return (slice(start, start + length) for start in range(0, rows, length))


@dataclass(frozen=True)
class Masses:
    """A row stands for `counts` observations, each of weight `single`.

    A row of weight zero keeps its place, so that atoms and folds need no copy of the designs.
    """

    single: Array
    counts: Array
    clusters: Array | None  # numbered from zero

    def __len__(self) -> int:
        return len(self.single)

    @cached_property
    def weights(self) -> Array:
        return self.single * self.counts

    @cached_property
    def size(self) -> float:
        return float(self.weights.sum())

    def mean(self, values: Array) -> Array:
        return np.asarray(self.weights @ values / self.size)

    def only(self, keep: Array) -> "Masses":
        return replace(self, single=self.single * keep)

    def take(self, rows: Array) -> "Masses":
        clusters = self.clusters
        if clusters is not None:
            clusters = np.unique(clusters[rows], return_inverse=True)[1]
        return Masses(self.single[rows], self.counts[rows], clusters)

    @cached_property
    def independent(self) -> float:
        """The number of independent units: observations, or clusters."""
        used = self.single > 0
        if self.clusters is None:
            return float(self.counts @ used)
        return float(len(np.unique(self.clusters[used])))

    @cached_property
    def membership(self) -> sparse.csr_array:
        """Clusters by rows."""
        return sparse.csr_array((np.ones(len(self)), (self.clusters, np.arange(len(self)))))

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
        """A row for each unit, such that the cross product is the variance of the weighted sum."""
        if starts is None:
            return np.asarray(values * (self.single[rows] * np.sqrt(self.counts[rows]))[:, None])
        return np.add.reduceat(values * self.weights[rows, None], starts)

    def design_effect(self, values: Array) -> float:
        """How much clustering inflates the variance of these columns' means."""
        if self.clusters is None:
            return 1.0
        centred = values - self.mean(values)
        within = float(self.weights * self.single @ (centred**2).sum(axis=1))
        between = sum((self.total(centred[r], r, s) ** 2).sum() for r, s in self.units())
        return max(between / within, 1.0) if within else 1.0

    def folds(self, count: int, seed: int) -> Array:
        """Each row's fold. A cluster stays whole."""
        units = np.arange(len(self)) if self.clusters is None else self.clusters
        return np.asarray(np.random.default_rng(seed).permutation(units.max() + 1)[units] % count)

    def subsample(self, most: int, seed: int) -> Array:
        """About this many rows at most, in whole clusters if that leaves enough of them."""
        parts = -(-len(self) // most)
        whole = self.clusters is None or self.independent >= 50 * parts
        source = self if whole else replace(self, clusters=None)
        return np.flatnonzero(source.folds(parts, seed) == 0)
