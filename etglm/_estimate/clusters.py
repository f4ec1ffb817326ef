"""Rows that come in clusters or strata: how much less they count for, and each unit's counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.counts import Counts
from etglm._read.data.blocks import Block, Chunk
from etglm._read.data.rows import Rows
from etglm._read.data.sample import Sample, Sampler

_FEW_DF = 5
_CLASSES = 2  # of sampling weight, to each doubling


def check_clusters(number: float, strata: Array | None = None, who: str = "The data have") -> str:
    """The one rule for how few clusters are too few. Returns a note for the summary, or "".

    `strata` holds the number of clusters in each stratum. An error has as many degrees of freedom
    as clusters less strata: none is refused, and fewer than five get a warning. So does a stratum
    with one cluster.
    """
    count, notes = 1 if strata is None else max(int(np.count_nonzero(strata)), 1), []
    found = f"{who} only {number:.0f} cluster{'s' * (round(number) != 1)}"
    found += f" in {count} strata" * (count > 1)
    if round(number) <= count:
        raise ValueError(
            f"{found}: too few clusters to estimate an error, which takes at least two clusters"
            + (
                " in some stratum. Merge strata, or leave strata= out."
                if count > 1
                else ". Cluster by a finer unit, or leave clusters= out to get the density alone. "
                "If the clusters are what you want to compare, make them the groups."
            )
        )
    if round(number) - count < _FEW_DF:
        notes.append(f"{found}. With so few clusters, standard errors and p-values are rough.")
    if strata is not None and (lone := np.count_nonzero((strata > 0) & (strata < 1.5))):
        notes.append(
            f"{lone} of the {count} strata {'has' if lone == 1 else 'have'} only one cluster, or "
            "one row. Each such is measured from the mean of all, so the errors are on the large "
            "side. To avoid that, merge it with a similar stratum."
        )
    for note in notes:
        warn(note, DataWarning)
    return " ".join(notes)


def design_effect(
    values: Array, clusters: Array, weights: Array | None = None, counts: Array | None = None
) -> float:
    """Kish's: the summed variance of the columns' means, over that among independent rows.

    `values` is (n, p), and `clusters` numbers the rows from zero. A row stands for `counts`
    observations, each of sampling weight `weights`. The result is at least 1.
    """
    single = np.ones(len(values)) if weights is None else weights
    masses = single if counts is None else single * counts
    centred = values - masses @ values / masses.sum()
    members = sparse.csr_matrix((masses, (clusters, np.arange(len(values)))))
    return _inflation(((members @ centred) ** 2).sum(), masses * single @ (centred**2).sum(axis=1))


def _inflation(clustered: float, independent: float) -> float:
    return float(clustered / independent) if clustered > (1 + 1e-9) * independent > 0 else 1.0


@dataclass(frozen=True)
class Clusters:
    """The sampling design.

    Where the rows themselves were sampled within strata, the keys are those of classes: rows of one
    stratum and of nearly one weight. A unit is then any row of one class in one cell.
    """

    keys: Array  # sorted, so that their order does not depend on that of the rows
    design_effect: float = 1.0  # the variance of a histogram, over what independent rows would give
    strata: Array | None = None  # of each key, numbered from zero
    class_sizes: Array | None = None  # the rows under each key, if the keys are classes

    @classmethod
    def find(cls, sampler: Sampler) -> "Clusters | None":
        """None if every row is a cluster of its own in one stratum, which is independence."""
        rows, sample = sampler.rows, sampler.sample
        everything = rows.recoded(replace(rows.roles.recoding, number_atoms=True))
        keys, strata, sizes = everything.reduce(partial(_census, False), _merged)
        if len(keys) == 1:
            check_clusters(1)
        if (sizes > 1).any():
            clusters = cls(keys, strata=_numbered(strata))
            return replace(clusters, design_effect=clusters._design_effect(rows, sample))
        if len(keys) and not strata.any():
            return None
        keys, strata, sizes = everything.reduce(partial(_census, True), _merged)
        codes = _numbered(strata)
        return None if codes is None else cls(keys, strata=codes, class_sizes=sizes)

    def _by_cluster(self, grid: Grid, rows: Rows, layer: int = 0) -> sparse.csr_matrix:
        """Keys by groups and cells: the sum of weights, or with layer 1 of their squares."""
        count = partial(_count, grid, self.keys, self.class_sizes is not None, layer)
        return rows.reduce(count, lambda parts: sum(parts[1:], parts[0]))

    def _design_effect(self, rows: Rows, sample: Sample) -> float:
        """On a histogram of equal masses. Repeating every row k times multiplies it by k."""
        grid = Grid(tuple(_coarse(margin, len(sample.names)) for margin in sample.margins))
        units = self._by_cluster(grid, rows)
        squares = units if sample.squares is sample.weights else self._by_cluster(grid, rows, 1)
        totals, variances = (
            np.asarray(m.sum(axis=0)).reshape(-1, grid.size) for m in (units, squares)
        )
        shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
        lengths = (shares**2).sum(axis=1)
        apart = (variances * (1 - 2 * shares + lengths[:, None])).sum()
        sizes = units @ sparse.kron(sparse.identity(len(totals)), np.ones((grid.size, 1)))
        along = units @ sparse.block_diag([sparse.csr_matrix(row[:, None]) for row in shares])
        together = (
            units.power(2).sum()
            - 2 * sizes.multiply(along).sum()
            + (sizes.power(2) @ lengths).sum()
        )
        return min(_inflation(together, apart), max(sample.size / 4, 1))

    def attached(self, counts: Counts, rows: Rows, sample: Sample) -> Counts:
        """The counts, with what each unit adds to them."""
        units = self._by_cluster(counts.grid, rows).tocsr()
        repeats, strata = np.ones(len(self.keys)), self.strata
        if strata is not None and self.class_sizes is not None:
            key, cell = units.nonzero()
            squares = self._by_cluster(counts.grid, rows, 1).tocsr()
            sums = np.asarray(units[key, cell]).ravel()
            weights = np.maximum(np.asarray(squares[key, cell]).ravel() / sums, 1e-150)
            # Rows at an atom add nothing to these counts, but belong to their stratum.
            others = np.bincount(strata, self.class_sizes)
            others -= np.bincount(strata[key], sums / weights, len(others))
            padded = np.flatnonzero(others > 1e-6)
            shape = len(key) + len(padded), units.shape[1]
            units = sparse.csr_matrix((weights, (np.arange(len(key)), cell)), shape)
            repeats, strata = np.r_[sums / weights, others[padded]], np.r_[strata[key], padded]
        units = units * (sample.unit / sample.deflation)
        return replace(counts, units=units, repeats=repeats, strata=strata)


def _coarse(margin: Sample, axes: int) -> Axis:
    cells = int(np.clip((2 * len(margin.x) ** 0.3) ** (1 / axes), 3, 32))
    weights = margin.weights * (1e9 / margin.size)
    cuts = np.searchsorted(margin.x, quantiles(margin.x, weights, np.arange(1, cells) / cells))
    cuts = np.unique(np.clip(cuts, 1, len(margin.x) - 1))
    edges = np.r_[margin.low, (margin.x[cuts - 1] + margin.x[cuts]) / 2, margin.high]
    return Axis(margin.names[0], (-np.inf, np.inf), 0.0, 0.0, np.arange(len(edges) - 1), edges)


def _numbered(strata: Array) -> Array | None:
    distinct, codes = np.unique(strata, return_inverse=True)
    return codes if len(distinct) > 1 else None


def _keys(chunk: Chunk, classes: bool) -> Array | None:
    if not classes or chunk.strata is None:
        return chunk.clusters
    if chunk.weights is None:
        return chunk.strata
    return chunk.strata + np.abs(np.round(_CLASSES * np.log2(chunk.weights))).astype(np.uint64)


def _census(classes: bool, block: Block) -> tuple[Array, Array, Array]:
    """The distinct keys, the key of each one's stratum, and how many rows each has."""
    parts: list[tuple[Array, Array, Array]] = []
    for chunk in replace(block, chunk=2**20).chunks():
        if (keys := _keys(chunk, classes)) is not None:
            strata = np.zeros_like(keys) if chunk.strata is None else chunk.strata
            rows = chunk.masses()[0] * np.ones(len(keys))
            parts.append((keys, strata, rows if classes else np.maximum(rows, 1)))
    return _merged(parts)


def _merged(parts: Sequence[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    empty = np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0)
    keys, strata, sizes = map(np.concatenate, zip(empty, *parts, strict=True))
    distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return distinct, strata[first], np.bincount(which, sizes, len(distinct))


def _count(grid: Grid, keys: Array, classes: bool, layer: int, block: Block) -> sparse.csr_matrix:
    shape = len(keys), max(len(block.roles.labels), 1) * grid.size
    total = sparse.csr_matrix(shape)
    for chunk in replace(block, chunk=2**20).chunks():
        own = _keys(chunk, classes)
        assert own is not None
        units, masses = np.searchsorted(keys, own), chunk.masses()[-2:]
        mass = masses[-layer] * np.ones(len(units))
        for cell, share in grid.shares(chunk.values, chunk.groups):
            total += sparse.csr_matrix((share * mass, (units, cell)), shape)
    return total
