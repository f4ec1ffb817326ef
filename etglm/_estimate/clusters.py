"""Rows that come in clusters: how much less they count for, and each cluster's counts."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.counts import Counts
from etglm._read.data.blocks import Block
from etglm._read.data.rows import Rows
from etglm._read.data.sample import Sample, Sampler

_FEW_DF = 5


def check_clusters(number: float, strata: Array | None = None, who: str = "The data have") -> str:
    """The one rule for how few clusters are too few. Returns a note for the summary, or "".

    `strata` holds the number of clusters in each stratum. An error has as many degrees of freedom
    as clusters less strata: none is refused, and fewer than five get a warning. So does a stratum
    with one cluster.
    """
    count, notes = 1 if strata is None else max(np.count_nonzero(strata), 1), []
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
    keys: Array  # sorted, so that their order does not depend on that of the rows
    design_effect: float  # the variance of a histogram, over what independent rows would give

    @classmethod
    def find(cls, sampler: Sampler) -> "Clusters | None":
        """None if every row is a cluster of its own, which is independence."""
        rows, sample = sampler.rows, sampler.sample
        everything = rows.recoded(replace(rows.roles.recoding, number_atoms=True))
        clusters = cls(
            everything.reduce(_keys, lambda parts: np.unique(np.concatenate(parts))), 1.0
        )
        if len(clusters.keys) < 2:
            check_clusters(len(clusters.keys))
        if everything.reduce(_rows, math.fsum) == len(clusters.keys):
            return None
        return replace(clusters, design_effect=clusters._design_effect(rows, sample))

    def _by_cluster(self, grid: Grid, rows: Rows, layer: int = 0) -> sparse.csr_matrix:
        """Clusters by groups and cells: the sum of weights, or with layer 1 of their squares."""
        return rows.reduce(
            partial(_count, grid, self.keys, layer), lambda parts: sum(parts[1:], parts[0])
        )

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
        units = self._by_cluster(counts.grid, rows) * (sample.unit / sample.deflation)
        return replace(counts, units=units.tocsr(), repeats=np.ones(len(self.keys)))


def _coarse(margin: Sample, axes: int) -> Axis:
    cells = int(np.clip((2 * len(margin.x) ** 0.3) ** (1 / axes), 3, 32))
    weights = margin.weights * (1e9 / margin.size)
    cuts = np.searchsorted(margin.x, quantiles(margin.x, weights, np.arange(1, cells) / cells))
    cuts = np.unique(np.clip(cuts, 1, len(margin.x) - 1))
    edges = np.r_[margin.low, (margin.x[cuts - 1] + margin.x[cuts]) / 2, margin.high]
    return Axis(margin.names[0], (-np.inf, np.inf), 0.0, 0.0, np.arange(len(edges) - 1), edges)


def _keys(block: Block) -> Array:
    found = [chunk.clusters for chunk in block.chunks() if chunk.clusters is not None]
    return np.unique(np.concatenate([np.empty(0, np.uint64), *found]))


def _rows(block: Block) -> float:
    return float(
        sum(
            len(c.values[0]) if c.counts is None else np.maximum(c.counts, 1).sum()
            for c in block.chunks()
        )
    )


def _count(grid: Grid, keys: Array, layer: int, block: Block) -> sparse.csr_matrix:
    shape = len(keys), max(len(block.roles.labels), 1) * grid.size
    total = sparse.csr_matrix(shape)
    for chunk in replace(block, chunk=2**20).chunks():
        assert chunk.clusters is not None
        units, masses = np.searchsorted(keys, chunk.clusters), chunk.masses()[-2:]
        mass = masses[-layer] * np.ones(len(units))
        for cell, share in grid.shares(chunk.values, chunk.groups):
            total += sparse.csr_matrix((share * mass, (units, cell)), shape)
    return total
