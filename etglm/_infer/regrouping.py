"""Goodness of fit: the deviance on a few cells of equal mass, calibrated by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.carriers.derivative import batch_size
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.glm.reported import deviance_terms
from etglm._estimate.grid.cells import Axis, along
from etglm._infer.groups.permutation import whole
from etglm._infer.resampling import draw
from etglm._infer.sandwich import deviations
from etglm._infer.units import clusters, typical_weights

# A misfit this small, in units of χ², is that of a kernel which all but returns the counts.
_IMMATERIAL = 0.005


@dataclass(frozen=True)
class Recording:
    """How values on one axis become counts: they fall on points, which are then binned."""

    to_points: sparse.csr_matrix
    to_cells: sparse.csr_matrix
    rounded: bool


def recording_of(axis: Axis, lattice: tuple[float, float]) -> Recording | None:
    """So that simulated values are rounded and binned as the real ones were."""
    if axis.discrete:
        return None
    origin, step = lattice
    cells = np.arange(len(axis))
    if rounded := step > axis.widths.min() / 4 and step > axis.widths.max() / 16:
        left = (axis.centres - axis.widths / 2 - origin) / step + 0.5
        right = left + axis.widths / step
        places = np.floor(left)[:, None] + np.arange(np.ceil((right - left).max()) + 1)
        shares = np.minimum(right[:, None], places + 1) - np.maximum(left[:, None], places)
        shares = np.maximum(shares, 0) / (right - left)[:, None]
        positions = origin + step * places
    elif axis.edges is None:
        # Two points to a cell, placed so that they split as a uniform value does on average.
        positions = axis.centres[:, None] + axis.step * (0.5 - 12**-0.5) * np.array([-1, 1])
        shares = np.full(positions.shape, 0.5)
    else:
        return None
    points, which = np.unique(positions, return_inverse=True)
    sources = cells.repeat(positions.shape[1])
    to_points = sparse.csr_matrix(
        (shares.ravel(), (which.ravel(), sources)), (len(points), len(axis))
    )
    nearest = axis.centres[axis.nearest(points)]
    inside = np.where(np.abs(points - nearest) <= axis.widths.max(), points, nearest)
    to_cells = sum(
        sparse.csr_matrix(
            (share * np.ones(len(points)), (cell, np.arange(len(points)))), to_points.T.shape
        )
        for cell, share in axis.locate(inside)
    )
    return Recording(to_points, to_cells, bool(rounded))


class Regrouping:
    """About 2 n^0.4 cells of equal fitted mass for each group.

    Data on a lattice are compared with the fit rounded to that lattice.
    """

    def __init__(self, model: Model, lattices: Sequence[tuple[float, float]]) -> None:
        self.model, self.grid = model, model.problem.counts.grid
        axes, sizes = self.grid.axes, model.problem.counts.sizes
        self._recordings = [
            recording_of(axis, lattice) for axis, lattice in zip(axes, lattices, strict=True)
        ]
        regions = np.empty((len(sizes), *self.grid.shape), int)
        self._boxes: list[tuple[int, tuple[slice, ...]]] = []
        for group, expected in enumerate(self._expected(model)):
            every = tuple(slice(0, length) for length in self.grid.shape)
            for box in _slices(
                expected.reshape(self.grid.shape), every, 0, 2 * sizes[group] ** 0.4
            ):
                regions[group][box] = len(self._boxes)
                self._boxes.append((group, box))
        self._regions = regions.ravel()

    def _recorded(self, counts: Array) -> Array:
        """Expected counts as they would be recorded: groups by cells, or a stack of such."""
        shaped = counts.reshape(len(counts), *self.grid.shape, -1)
        for k, recording in enumerate(self._recordings, start=1):
            if recording and recording.rounded:
                shaped = along(recording.to_cells, along(recording.to_points, shaped, k), k)
        return shaped.reshape(counts.shape)

    def _expected(self, model: Model) -> Array:
        return self._recorded(model.problem.on_grid(model.fitted))

    def _totals(self, model: Model) -> tuple[Array, Array]:
        observed, expected = model.problem.counts.values, self._expected(model)
        return np.bincount(self._regions, observed.ravel()), np.bincount(
            self._regions, expected.ravel()
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The limits are in x's units."""
        observed, expected = self._totals(self.model)
        columns = {"group": np.array([group for group, _ in self._boxes])}
        for k, axis in enumerate(self.grid.axes):
            ends = np.array([(box[k].start, box[k].stop - 1) for _, box in self._boxes])
            prefix = f"{axis.name}_" if len(self.grid.axes) > 1 else ""
            for name, side, end in (("lower", -0.5, ends[:, 0]), ("upper", 0.5, ends[:, 1])):
                columns[prefix + name] = axis.scale.inverse(
                    (axis.centres + side * axis.widths)[end]
                )
        residual = np.sign(observed - expected) * np.sqrt(deviance_terms(observed, expected))
        return pd.DataFrame(
            columns | {"observed": observed, "expected": expected, "residual": residual}
        )

    def _unexplained(self, influence: Influence, changes: Array) -> Array:
        """What the fit leaves of these changes in the counts: groups by cells by changes."""
        model, problem = self.model, self.model.problem
        stacked = changes[:, problem.live].reshape(len(model.basis), -1)
        moved = model.basis @ (influence.gradient.T @ stacked)
        moved += influence.derivative.apply(changes.sum(axis=0))[problem.cells]
        return changes - self._recorded(problem.on_grid(model.fitted[:, None] * moved))

    def _sampler(self, random: np.random.Generator) -> Callable[[], Array]:
        """Draws of the counts less their expectation."""
        problem, expected = self.model.problem, self._expected(self.model)
        if units := clusters(problem.counts):
            shapes, numbers = expected / expected.sum(axis=1)[:, None], whole(units.repeats)

            def flip() -> Array:
                signs = 2.0 * random.binomial(numbers, 0.5) - numbers
                if units.strata is not None:
                    each = (signs / units.repeats)[:, None]
                    signs = deviations(each, units.strata, units.repeats)[:, 0] * units.repeats
                flipped = (units.matrix.T @ signs).reshape(expected.shape)
                return flipped - (units.by_group.T @ signs)[:, None] * shapes

            return flip
        mass = problem.on_grid(self.model.fitted).reshape(-1, *self.grid.shape)
        rows = mass / typical_weights(problem.counts, problem.smoother).reshape(mass.shape)
        for k, recording in enumerate(self._recordings, start=1):
            if recording:
                rows, mass = (
                    along(recording.to_points, rows, k),
                    along(recording.to_points, mass, k),
                )
        weights = np.divide(mass, rows, out=np.ones(rows.shape), where=rows > 0)

        def simulate() -> Array:
            noise = np.array([draw(random, group) for group in rows]) * weights - mass
            for k, recording in enumerate(self._recordings, start=1):
                noise = along(recording.to_cells, noise, k) if recording else noise
            return noise.reshape(expected.shape)

        return simulate

    def test(self, influence: Influence, simulations: int, seed: int) -> tuple[float, float, int]:
        """The deviance, the p-value, and the number of simulations.

        Any smoother leaves some bias in its residuals. The fit is applied to them once more, and
        what it still cannot follow is ranked among what it leaves of pure noise. Both steps use
        the fit's derivative, so nothing is refitted.
        """
        observed, expected = self._totals(self.model)
        problem, simulate = self.model.problem, self._sampler(np.random.default_rng(seed))
        places = np.arange(len(self._regions))
        weights = typical_weights(problem.counts, problem.smoother) * self._expected(self.model)
        scales = np.maximum(np.bincount(self._regions, weights.ravel()), 1e-300) ** -0.5
        totals = sparse.csr_matrix((scales[self._regions], (self._regions, places)))

        def regrouped(residuals: Array) -> Array:
            return np.asarray(
                totals @ self._unexplained(influence, residuals).reshape(len(places), -1)
            )

        at_bounds = np.empty((len(scales), 0))
        if slopes := _slopes_at_bounds(self.model):
            left = regrouped(self._unexplained(influence, np.stack(slopes, axis=2)))
            at_bounds = np.linalg.qr(left)[0]

        def misfit(residuals: Array) -> Array:
            left = regrouped(residuals)
            return np.asarray(((left - at_bounds @ (at_bounds.T @ left)) ** 2).sum(axis=0))

        found = misfit((problem.counts.values - self._expected(self.model))[..., None])[0]
        as_large, batch = 0, batch_size(len(places))
        for start in progress(range(0, simulations, batch), "simulation"):
            noise = np.stack([simulate() for _ in range(min(batch, simulations - start))], axis=2)
            simulated = misfit(self._unexplained(influence, noise))
            as_large += int(np.count_nonzero(simulated >= found - _IMMATERIAL))
        statistic = float(deviance_terms(observed, expected).sum())
        return statistic, (as_large + 1) / (simulations + 1), simulations


def _slopes_at_bounds(model: Model) -> list[Array]:
    """Counts that slope away from each bound. No kernel follows those, however often applied."""
    problem, slopes = model.problem, []
    fitted = problem.on_grid(model.fitted).reshape(-1, *problem.counts.grid.shape)
    for k, (axis, h) in enumerate(
        zip(problem.counts.grid.axes, problem.smoother.bandwidths, strict=True)
    ):
        if axis.periodic or not smooths(problem.carrier):
            continue
        for bound, end in zip(axis.support, (0, -1), strict=True):
            distances = np.abs(axis.centres - bound)
            if distances[end] < axis.widths[end] and np.take(fitted, end, k + 1).sum() > 1e-6:
                decay = np.exp(-distances / (3 * max(h[end], axis.widths[end])))
                shape = [-1 if j == k + 1 else 1 for j in range(fitted.ndim)]
                # It dies away with the fit, or its far tail would pull on the terms.
                slope = np.take(fitted, [end], k + 1) * decay.reshape(shape)
                slopes.append(
                    (slope * fitted / (slope / 10 + fitted + 1e-300)).reshape(len(fitted), -1)
                )
    return slopes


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
