"""A density's band at any points, in the units of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.atoms import Atoms
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.density.surface import interpolate
from etglm._estimate.grid.cells import Grid
from etglm._infer.debiasing import Debiasing
from etglm._infer.envelopes import Envelope
from etglm._infer.inference import Inference
from etglm._infer.influence import InfluenceFunction

# The data cannot rule out a spike between rows, so every band takes the density to be smooth. This
# one also takes it to stay under this many times the tallest fitted peak.
_CEILING = 4.0


@dataclass(frozen=True)
class Bands:
    inference: Inference
    atom_inference: Inference | None
    atoms: Atoms | None

    @cached_property
    def debiasing(self) -> Debiasing:
        atoms = self.atom_inference.influence if self.atom_inference else None
        return Debiasing(
            InfluenceFunction(self.inference.influence, atoms), self.inference.lattices
        )

    @cached_property
    def envelope(self) -> Callable[[int | None], Envelope]:
        return cache(lambda group: Envelope(self.debiasing, group))

    @cached_property
    def per_unit(self) -> Array:
        """What turns each cell's probability into a density of x."""
        grid = self.debiasing.linear.counts.grid
        return np.nan_to_num(np.exp(grid.log_slope(grid.points())), posinf=0) / grid.volumes

    @cached_property
    def ceiling(self) -> float:
        linear = self.debiasing.linear
        masses = linear.fitted.values * linear.parts.values[:, :1]
        heights, grid = masses * self.per_unit, linear.counts.grid
        if step := grid.axes[0].lattice:  # on a scale, many cells can round to one value
            values = np.unique(on_lattice(grid, grid.points()), return_inverse=True)[1].ravel()
            shared = np.array([np.bincount(values, row)[values] for row in masses]) / step
            heights = np.minimum(heights, shared)
        return float(_CEILING * heights.max())

    def _errors(self, group: int | None) -> Array:
        """Of the log of the fit; a cell left out takes its nearest neighbour's."""
        problem, fitted = self.inference.model.problem, self.envelope(group).fitted
        errors = np.full(problem.counts.grid.shape, np.nan)
        if self.debiasing.linear.dependent or self.atom_inference:
            found = (np.sqrt(fitted.variance) * reciprocal(fitted.values))[problem.live]
        else:
            found = self.inference.errors[-1 if group is None else group]
        errors.flat[problem.live] = found
        nearest = scipy.ndimage.distance_transform_edt(
            np.isnan(errors), return_distances=False, return_indices=True
        )
        return np.asarray(errors[tuple(nearest)].ravel())

    def beyond(self, places: Array) -> Array:
        """How many bandwidths past the last rows these places on the grid are."""
        counts = self.debiasing.linear.counts
        h = self.debiasing.bandwidths(None)
        gaps = np.minimum(np.abs(places - self._among_the_rows(places)), 1e50 * h) / h
        gaps[:, [axis.periodic for axis in counts.grid.axes]] = 0
        return np.asarray(np.linalg.norm(gaps, axis=1))

    def _among_the_rows(self, places: Array) -> Array:
        counts = self.debiasing.linear.counts
        filled = counts.grid.centres(np.flatnonzero(counts.pooled))
        return np.asarray(np.clip(places, filled.min(axis=0), filled.max(axis=0)))

    def _spread(self, points: Array, places: Array) -> Array:
        """What an unseen row's density on the grid is multiplied by, to be one of x.

        It can lie anywhere among the data, but is ever less likely beyond them.
        """
        grid = self.debiasing.linear.counts.grid
        nearest = zip(grid.axes, self._among_the_rows(places).T, strict=True)
        held = grid.log_slope(np.array([axis.scale.inverse(u) for axis, u in nearest]).T)
        return np.exp(np.fmin(grid.log_slope(points), held)) / (1 + self.beyond(places) ** 2 / 4)

    def at(
        self, points: Array, density: Array, group: int | None, alpha: float, simultaneous: bool
    ) -> dict[str, Array]:
        """The fit's standard error, and the hull of its own limits and the corrected ones."""
        envelope, errors = self.envelope(group), self._errors(group)
        grid, fitted = self.debiasing.linear.counts.grid, envelope.fitted.values
        z, variance = envelope.critical(alpha, simultaneous), envelope.fitted.variance
        if self.debiasing.linear.foreign:
            variance = np.maximum(variance, (errors * fitted) ** 2)
        own, corrected = envelope.own_limits(z, variance), envelope.corrected_limits(z)

        points = on_lattice(grid, points)
        inside = np.isfinite(points).all(axis=1)
        for axis, x in zip(grid.axes, points.T, strict=True):
            inside &= axis.periodic | ((x >= axis.bounds[0]) & (x <= axis.bounds[1]))
        places, heights, inverse = grid.forward(points[inside]), density[inside], reciprocal(fitted)

        def between(values: Array) -> Array:
            return interpolate(grid, values, places)

        upper = heights * np.exp(between(np.log(np.maximum(own[1] * inverse, 1))))
        if envelope.row.any():
            excess = between((corrected[1] - fitted) / grid.volumes)
            upper = np.maximum(upper, heights + excess * self._spread(points[inside], places))
        found = {
            "se": heights * between(errors),
            "lower": heights * np.minimum(between(np.minimum(own[0], corrected[0]) * inverse), 1),
            "upper": np.maximum(np.minimum(upper, self.ceiling), heights),
        }
        table = {name: density.copy() for name in found}
        for name, values in found.items():
            table[name][inside] = values
        if step := grid.axes[0].lattice:
            if self.atoms is not None:  # beside counts, an atom is part of the density
                rows, atoms = np.nonzero(np.abs(points - self.atoms.values) < step / 2)
                se = np.sqrt(envelope.atoms.variance)
                for name, values in zip(table, (se, *envelope.atom_limits(z)), strict=True):
                    table[name][rows] = values[atoms] / step
            table["upper"] = np.maximum(np.minimum(table["upper"], 1 / step), density)
        return table


def on_lattice(grid: Grid, points: Array) -> Array:
    """The nearest values that the axis takes, if it is discrete."""
    axis = grid.axes[0]
    if not (step := axis.lattice):
        return points
    first = axis.origin if axis.discrete else np.nan_to_num(axis.bounds[0], neginf=0)
    values = first + step * np.floor((np.clip(points, -1e100, 1e100) - first) / step + 0.5)
    return np.asarray(values.round(9 - int(np.floor(np.log10(step)))))
