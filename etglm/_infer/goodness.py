"""Goodness of fit: the deviance on a few cells of equal mass, calibrated by simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from etglm._base.types import Array
from etglm._estimate.glm.model import Model
from etglm._estimate.glm.reported import deviance_terms
from etglm._estimate.grid.cells import Axis, Grid, along
from etglm._infer.resampling import draw, refits


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The outcome of `Result.gof`.

    Attributes
    ----------
    statistic : float
        The Poisson deviance over the regrouped cells.
    pvalue : float
        The share of samples simulated from the fit, and refitted, that give as large a deviance.
    table : DataFrame
        A row for each regrouped cell: its limits, `observed`, `expected` and deviance `residual`.
    simulations : int
        How many samples were simulated. The p-value is at least 1 / (simulations + 1).
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame
    simulations: int

    def __repr__(self) -> str:
        return (
            f"Goodness of fit: deviance {self.statistic:.2f} on {len(self.table)} cells, "
            f"p = {self.pvalue:.3f} ({self.simulations} simulations)"
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.statistic, self.pvalue, self.table, self.simulations)


@dataclass(frozen=True)
class _Recording:
    """How values on one axis become counts: they fall on atoms, which are then binned."""

    to_atoms: sparse.csr_matrix
    to_cells: sparse.csr_matrix
    rounded: bool


def _recording(axis: Axis, lattice: tuple[float, float], alone: bool) -> _Recording | None:
    origin, step = lattice
    cells = np.arange(len(axis))
    if rounded := step > axis.widths.min() / 4 and step > axis.widths.max() / 16:
        left = (axis.centres - axis.widths / 2 - origin) / step + 0.5
        right = left + axis.widths / step
        places = np.floor(left)[:, None] + np.arange(np.ceil((right - left).max()) + 1)
        shares = np.minimum(right[:, None], places + 1) - np.maximum(left[:, None], places)
        shares = np.maximum(shares, 0) / (right - left)[:, None]
        positions = origin + step * places
    elif alone and axis.edges is None:
        # Two atoms to a cell, placed so that they split as a uniform value does on average.
        positions = axis.centres[:, None] + axis.step * (0.5 - 12**-0.5) * np.array([-1, 1])
        shares = np.full(positions.shape, 0.5)
    else:
        return None
    atoms, which = np.unique(positions, return_inverse=True)
    sources = cells.repeat(positions.shape[1])
    to_atoms = sparse.csr_matrix(
        (shares.ravel(), (which.ravel(), sources)), (len(atoms), len(axis))
    )
    nearest = axis.centres[axis.nearest(atoms)]
    inside = np.where(np.abs(atoms - nearest) <= axis.widths.max(), atoms, nearest)
    to_cells = sum(
        sparse.csr_matrix(
            (share * np.ones(len(atoms)), (cell, np.arange(len(atoms)))), to_atoms.T.shape
        )
        for cell, share in axis.locate(inside)
    )
    return _Recording(to_atoms, to_cells, bool(rounded))


class Regrouping:
    """About 2 n^0.4 cells of equal fitted mass for each group.

    Data on a lattice are compared with the fit rounded to that lattice.
    """

    def __init__(self, model: Model, lattices: Sequence[tuple[float, float]]) -> None:
        self.model, self.grid = model, model.problem.counts.grid
        axes, sizes = self.grid.axes, model.problem.counts.sizes
        self._recordings = [
            _recording(axis, lattice, len(axes) == 1)
            for axis, lattice in zip(axes, lattices, strict=True)
        ]
        regions = np.empty((len(sizes), *self.grid.shape), int)
        self._boxes: list[tuple[int, tuple[slice, ...]]] = []
        for group, expected in enumerate(self._expected(model)):
            whole = tuple(slice(0, length) for length in self.grid.shape)
            for box in _slices(
                expected.reshape(self.grid.shape), whole, 0, 2 * sizes[group] ** 0.4
            ):
                regions[group][box] = len(self._boxes)
                self._boxes.append((group, box))
        self._regions = regions.ravel()

    def _expected(self, model: Model) -> Array:
        shaped = model.problem.on_grid(model.fitted).reshape(-1, *self.grid.shape)
        for k, recording in enumerate(self._recordings, start=1):
            if recording and recording.rounded:
                shaped = along(recording.to_cells, along(recording.to_atoms, shaped, k), k)
        return shaped.reshape(len(shaped), -1)

    def _totals(self, model: Model) -> tuple[Array, Array]:
        observed, expected = model.problem.counts.values, self._expected(model)
        return np.bincount(self._regions, observed.ravel()), np.bincount(
            self._regions, expected.ravel()
        )

    def _statistic(self, model: Model) -> float:
        return float(deviance_terms(*self._totals(model)).sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        observed, expected = self._totals(self.model)
        columns = {"group": np.array([group for group, _ in self._boxes])}
        for k, axis in enumerate(self.grid.axes):
            ends = np.array([(box[k].start, box[k].stop - 1) for _, box in self._boxes])
            prefix = f"{axis.name}_" if len(self.grid.axes) > 1 else ""
            columns[f"{prefix}lower"] = (axis.centres - axis.widths / 2)[ends[:, 0]]
            columns[f"{prefix}upper"] = (axis.centres + axis.widths / 2)[ends[:, 1]]
        residual = np.sign(observed - expected) * np.sqrt(deviance_terms(observed, expected))
        return pd.DataFrame(
            columns | {"observed": observed, "expected": expected, "residual": residual}
        )

    def test(self, simulations: int, seed: int) -> tuple[float, float, int]:
        model, random = self.model, np.random.default_rng(seed)
        mass = model.problem.on_grid(model.fitted)
        weights = _local_weights(model, self.grid)
        rows = (mass / weights).reshape(-1, *self.grid.shape)
        shaped = mass.reshape(rows.shape)
        for k, recording in enumerate(self._recordings, start=1):
            if recording:
                rows, shaped = (
                    along(recording.to_atoms, rows, k),
                    along(recording.to_atoms, shaped, k),
                )
        weights = np.divide(shaped, rows, out=np.ones(rows.shape), where=rows > 0)

        def simulate() -> Array:
            counts = np.array([draw(random, group) for group in rows]) * weights
            for k, recording in enumerate(self._recordings, start=1):
                counts = along(recording.to_cells, counts, k) if recording else counts
            return counts.reshape(mass.shape)

        statistic = self._statistic(model)
        simulated = [
            self._statistic(fit) for fit in refits(model, simulate, simulations, "simulation")
        ]
        as_large = np.count_nonzero(np.array(simulated) >= statistic * (1 - 1e-9))
        return statistic, (int(as_large) + 1) / (len(simulated) + 1), len(simulated)


def _local_weights(model: Model, grid: Grid) -> Array:
    """The sampling weight of a typical row near each cell."""
    counts, smoother = model.problem.counts, model.problem.smoother
    if np.array_equal(counts.values, counts.squares):
        return np.ones((1, grid.size))
    squares, values = smoother(counts.squares.T).T, smoother(counts.values.T).T
    return np.divide(squares, values, out=np.ones(values.shape), where=squares > 1e-100)


def _slices(
    mass: Array, box: tuple[slice, ...], axis: int, count: float
) -> list[tuple[slice, ...]]:
    """Cut a box into about `count` of equal mass: slabs on this axis, each cut on the next."""
    if axis == mass.ndim:
        return [box]
    pieces = max(round(count ** (1 / (mass.ndim - axis))), 1)
    profile = np.moveaxis(mass[box], axis, 0).reshape(mass.shape[axis], -1).sum(axis=1)
    middles = (np.cumsum(profile) - profile / 2) / profile.sum()
    filled = np.flatnonzero(profile > 0)
    piece = np.minimum((middles[filled] * pieces).astype(int), pieces - 1)
    cuts = np.r_[0, filled[1:][np.diff(piece) > 0], len(profile)]
    slabs = [
        (*box[:axis], slice(a, b), *box[axis + 1 :]) for a, b in zip(cuts, cuts[1:], strict=False)
    ]
    return [part for slab in slabs for part in _slices(mass, slab, axis + 1, count / len(slabs))]
