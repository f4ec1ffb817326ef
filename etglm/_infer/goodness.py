"""Goodness of fit: the deviance on a few cells of equal mass, calibrated by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.carriers.derivative import batch_size
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.glm.reported import deviance_terms
from etglm._estimate.grid.cells import along
from etglm._infer.groups.relabelling import whole
from etglm._infer.independence import clusters, typical_weights
from etglm._infer.measurement import recording_of
from etglm._infer.resampling import draw


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The outcome of `Result.gof`.

    Attributes
    ----------
    statistic : float
        The Poisson deviance over the regrouped cells.
    pvalue : float
        The share of samples simulated from the fit that leave as large a misfit, once the bias
        that any smoother has is allowed for.
    table : DataFrame
        A row for each regrouped cell: its limits, `observed`, `expected` and deviance `residual`.
    simulations : int
        How many samples were simulated. The p-value is at least 1 / (simulations + 1).
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame
    simulations: int

    @property
    def where(self) -> pd.DataFrame:
        """The rows of `table` with a residual beyond ±2, or else the largest, worst first."""
        sizes = self.table["residual"].abs().to_numpy()
        return self.table.iloc[np.argsort(-sizes)[: max(np.count_nonzero(sizes > 2), 1)]]

    def __repr__(self) -> str:
        lines = [
            f"Goodness of fit: deviance {self.statistic:.2f} on {len(self.table)} cells, "
            f"p = {self.pvalue:.3f} ({self.simulations} simulations)"
        ]
        if self.pvalue <= 0.05:
            lines += [_described(self.where.iloc[[k]]) for k in range(min(len(self.where), 3))]
        return "\n  ".join(lines)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.statistic, self.pvalue, self.table, self.simulations)


def _described(cell: pd.DataFrame) -> str:
    """One row of the table, whose index has the group's labels and then the axes."""
    *limits, observed, expected, _ = cell.iloc[0]
    names, axes = list(cell.index.names), len(limits) // 2
    place = [
        f"{name} = {cell.index.get_level_values(k)[0]}" for k, name in enumerate(names[:-axes])
    ] + [
        f"{name} from {low:.{(digits := _digits(low, high))}g} to {high:.{digits}g}"
        for name, low, high in zip(names[-axes:], limits[::2], limits[1::2], strict=True)
    ]
    excess = "too little" if observed > expected else "too much"
    return (
        f"The fit has {excess} at {', '.join(place)}: {observed:.0f} rows observed, "
        f"{expected:.1f} expected."
    )


def _digits(low: float, high: float) -> int:
    """Enough to tell the two apart."""
    return next((d for d in range(3, 17) if f"{low:.{d - 1}g}" != f"{high:.{d - 1}g}"), 17)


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

        def misfit(residuals: Array) -> Array:
            left = self._unexplained(influence, residuals)
            return np.asarray(((totals @ left.reshape(len(places), -1)) ** 2).sum(axis=0))

        found = misfit((problem.counts.values - self._expected(self.model))[..., None])[0]
        as_large, batch = 0, batch_size(len(places))
        for start in progress(range(0, simulations, batch), "simulation"):
            noise = np.stack([simulate() for _ in range(min(batch, simulations - start))], axis=2)
            simulated = misfit(self._unexplained(influence, noise))
            as_large += int(np.count_nonzero(simulated >= found - 1e-9 * (1 + found)))
        statistic = float(deviance_terms(observed, expected).sum())
        return statistic, (as_large + 1) / (simulations + 1), simulations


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
