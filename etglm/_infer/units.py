"""The independent units behind the counts: rows, weighted rows, or clusters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._infer.sandwich import design_df


@dataclass(frozen=True)
class Units:
    """What each unit adds to the counts, and how many units there are like it."""

    matrix: sparse.csr_matrix  # units by (group * cells + cell)
    repeats: Array
    groups: int
    strata: Array | None = None  # of each unit, numbered from zero

    @cached_property
    def by_group(self) -> sparse.csr_matrix:
        """Each unit's total in each group."""
        matrix, width = self.matrix, self.matrix.shape[1] // self.groups
        parts = matrix.data, matrix.indices // width, matrix.indptr
        totals = sparse.csr_matrix(parts, (matrix.shape[0], self.groups), copy=True)
        totals.sum_duplicates()
        return totals

    @cached_property
    def numbers(self) -> Array:
        """How many units have rows in each group."""
        return np.asarray((self.by_group > 0).T @ self.repeats)

    @cached_property
    def home(self) -> Array | None:
        """The group of each unit, or None if some have rows in several."""
        present = sparse.csr_matrix(self.by_group > 0)
        return present.indices if (np.diff(present.indptr) == 1).all() else None

    @cached_property
    def _by_cell(self) -> sparse.csc_matrix:
        return self.matrix.tocsc()

    @property
    def df(self) -> float:
        return design_df(self.repeats, self.strata)

    def within(self, groups: Array, cells: Array) -> "Units":
        """The part that lies in these groups and cells, renumbered.

        A unit outside them still belongs to its stratum, so with strata it stays, as a zero.
        """
        width = self.matrix.shape[1] // self.groups
        columns, matrix = (groups[:, None] * width + cells).ravel(), self.matrix
        if not np.array_equal(columns, np.arange(matrix.shape[1])):
            matrix = self._by_cell[:, columns].tocsr()
        if self.strata is not None:
            return Units(matrix, self.repeats, len(groups), self.strata)
        used = np.flatnonzero(np.diff(matrix.indptr))
        return Units(matrix[used], self.repeats[used], len(groups))

    def centred(self, values: Array) -> Array:
        """Each unit's total of these columns, less what a unit of its size has on average."""
        totals = np.asarray(self.matrix @ values)
        mass = (self.matrix.T @ self.repeats).reshape(self.groups, -1)
        sums = np.einsum("gk,gkp->gp", mass, values.reshape(*mass.shape, -1))
        return totals - self.by_group @ (sums / np.maximum(mass.sum(axis=1), 1e-300)[:, None])


def clusters(counts: Counts) -> Units | None:
    """None for independent rows, which the counts describe by themselves."""
    if counts.units is None:
        return None
    if isinstance(matrix := counts.units, np.ndarray):  # much quicker than scipy's conversion
        rows, width = matrix.shape
        parts = (
            matrix.ravel(),
            np.tile(np.arange(width, dtype="i4"), rows),
            np.arange(rows + 1) * width,
        )
        matrix = sparse.csr_matrix(parts, matrix.shape, copy=True)
        matrix.eliminate_zeros()
    matrix = sparse.csr_matrix(matrix)
    repeats = np.ones(matrix.shape[0]) if counts.repeats is None else np.asarray(counts.repeats)
    return Units(matrix, repeats, len(counts.values), counts.strata)


def is_weighted(counts: Counts) -> bool:
    return counts.squares is not counts.values and not np.allclose(
        counts.squares, counts.values, rtol=1e-9, atol=0
    )


def typical_weights(counts: Counts, smoother: GridSmoother) -> Array:
    """The sampling weight of a typical row near each cell of each group."""
    if not is_weighted(counts):
        return np.ones(counts.values.shape)
    squares, values = smoother(counts.squares.T).T, smoother(counts.values.T).T
    overall = np.ones(values.shape) * (counts.squares.sum(axis=1) / counts.sizes)[:, None]
    return np.divide(squares, values, out=overall, where=(squares > 1e-100) & (values > 1e-100))


def unequal_units(counts: Counts) -> Units | None:
    """Clusters or weighted rows. None if the rows are independent and count alike."""
    if (units := clusters(counts)) is not None or not is_weighted(counts):
        return units
    return single_rows(counts)


def single_rows(counts: Counts) -> Units:
    """The rows of each filled cell as units, all with that cell's typical weight."""
    filled = np.flatnonzero(counts.values)
    weights = counts.row_weights.ravel()[filled]
    matrix = sparse.csr_matrix(
        (weights, filled, np.arange(len(filled) + 1)), (len(filled), counts.values.size)
    )
    return Units(matrix, counts.values.ravel()[filled] / weights, len(counts.values))
