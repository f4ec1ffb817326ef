"""The counts on a grid: all that later stages know of the data."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Matrix
from etglm._estimate.grid.cells import Grid
from etglm._read.data.blocks import Block
from etglm._read.data.rows import Rows
from etglm._read.data.sample import Sample


@dataclass(frozen=True)
class Counts:
    """Groups by cells. With sampling weights, `squares` holds each cell's variance.

    If the rows are not independent, `units` has a row for each thing that is, such as a cluster,
    with what it adds to the flattened `values`; `repeats` says how many such units there are,
    and `strata` numbers from zero the stratum in which each was sampled.
    """

    grid: Grid
    values: Array
    squares: Array
    units: Matrix | None = None
    repeats: Array | None = None
    strata: Array | None = None

    @cached_property
    def pooled(self) -> Array:
        return self.values.sum(axis=0)

    @cached_property
    def sizes(self) -> Array:
        return self.values.sum(axis=1)

    @property
    def size(self) -> float:
        return float(self.sizes.sum())

    @cached_property
    def row_weights(self) -> Array:
        """The weight of a typical row in each cell; 1 where there is none."""
        filled = (self.values > 0) & (self.squares > 0)
        return np.divide(self.squares, self.values, out=np.ones_like(self.values), where=filled)


def from_sample(grid: Grid, sample: Sample) -> Counts:
    masses = [sample.weights] + [sample.squares] * (sample.squares is not sample.weights)
    totals = np.zeros((len(masses), sample.groups.max() + 1, grid.size))
    grid.add(totals, list(sample.points.T), sample.groups if totals.shape[1] > 1 else None, masses)
    return Counts(grid, totals[0], totals[-1])


def from_rows(grid: Grid, rows: Rows, sample: Sample) -> Counts:
    """Count the rows themselves, where the sample's rounding would put some in the wrong cell."""
    totals: Array = rows.reduce(partial(_count, grid), partial(np.sum, axis=0))
    totals = totals / sample.deflation
    return Counts(grid, totals[0] * sample.unit, totals[-1] * sample.unit**2)


def frequencies(grid: Grid, rows: Rows) -> Array:
    """How many rows each group has in each cell, whatever their weights."""
    return rows.reduce(partial(_count, grid, layers=slice(1)), partial(np.sum, axis=0))[0]


def _count(grid: Grid, block: Block, layers: slice = slice(-2, None)) -> Array:
    totals = np.zeros((min(block.layers, 2), max(len(block.roles.labels), 1), grid.size))
    for chunk in block.chunks():
        grid.add(totals[layers], chunk.values, chunk.groups, chunk.masses()[layers])
    return totals
