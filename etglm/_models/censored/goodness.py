"""Goodness of fit to a table of brackets, calibrated by simulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.composite.link import relative
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.glm.reported import deviance_terms
from etglm._infer.sandwich import deviations
from etglm._models.censored.e_step import EStep
from etglm._read.intervals.distinct import Intervals
from etglm._read.masses import Masses

# A stretch that no bracket covers is a cell of its own if the fit expects this many rows there.
_EXPECTED = 0.5
# A misfit this small, in units of χ², is that of a fit which all but returns the table.
_IMMATERIAL = 0.5


def log_changes(influence: Influence, changes: Array) -> Array:
    """How the log fitted counts follow changes of the counts. Both are (k, groups × cells)."""
    model, problem = influence.model, influence.model.problem
    changes = changes.reshape(len(changes), *problem.counts.values.shape)
    steps = changes[:, :, problem.live].reshape(len(changes), -1) @ influence.gradient
    moved = model.basis @ steps.T + influence.derivative.apply(changes.sum(axis=1).T)[problem.cells]
    return problem.on_grid(moved).reshape(-1, len(changes)).T


class BracketFit:
    """Each group's brackets, and the stretches between and beyond them, which hold no rows."""

    def __init__(self, model: Model, e_step: EStep) -> None:
        self.model, self.e_step = model, e_step
        self._fitted = model.problem.on_grid(model.fitted)
        link = e_step.link
        empty = _uncovered(link.wide, link.grid.axes[0].support)
        empty = empty.take(link.cover(empty).totals(self._fitted) >= _EXPECTED)
        names = ("low", "high", "groups", "frequencies", "weights", "squares")
        joined = {name: np.r_[getattr(link.wide, name), getattr(empty, name)] for name in names}
        self._link = replace(link, wide=Intervals(**joined).merged())
        self._expected = self._link.intervals.totals(self._fitted)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The limits are in x's units."""
        cells, expected, (axis,) = self._link.wide, self._expected, self._link.grid.axes
        signs = np.sign(cells.weights - expected)
        columns = {
            "group": cells.groups,
            "lower": axis.scale.inverse(cells.low),
            "upper": axis.scale.inverse(cells.high),
            "observed": cells.weights,
            "expected": expected,
            "residual": signs * np.sqrt(deviance_terms(cells.weights, expected)),
        }
        return pd.DataFrame(columns)

    def _unexplained(self, influence: Influence) -> Callable[[Array], Array]:
        """I - J, where J is the derivative of the expected counts in the observed ones."""
        cells, cover = self._link.wide, self._link.intervals
        effects = replace(self.e_step, link=self._link).effects()
        logs = log_changes(influence, effects).reshape(len(cells), *self._fitted.shape)
        spread = cover.shares(relative(np.log(self._fitted + 1e-300))) * self._expected[:, None]

        def left(changes: Array) -> Array:
            moved = np.tensordot(changes, logs, 1)
            return changes - np.hstack([moved[:, g] @ spread[r].T for g, r in cover.by_group()])

        return left

    def _noise(self, count: int, random: np.random.Generator) -> Array:
        """Draws of the counts less their expectation, (count, cells)."""
        cells, wide, design = self._link.wide, self.e_step.link.wide, self.e_step.design
        if design is None:
            rows = self._expected / self._weights
            return np.asarray((random.poisson(rows, (count, len(rows))) - rows) * self._weights)
        # Each cluster's counts, less what the fit expects of as many rows, with a random sign.
        counts = np.zeros((len(design.repeats), len(cells)))
        counts[:, cells.places(wide.low, wide.high, wide.groups)] = design.weights.toarray()
        for _, own in self._link.intervals.by_group():
            shares = self._expected[own] / self._expected[own].sum()
            counts[:, own] -= np.outer(counts[:, own].sum(axis=1), shares)
        spread = (
            deviations(counts, design.strata, design.repeats)
            if design.strata is not None
            else counts
        )
        signs = random.choice([-1.0, 1.0], (count, len(spread)))
        alike = random.normal(size=signs.shape) * np.sqrt(design.repeats)
        return np.asarray(np.where(design.repeats == 1, signs, alike) @ spread)

    @cached_property
    def _weights(self) -> Array:
        """The weight of a typical row in each cell."""
        cells = self._link.wide
        filled = cells.weights > 0
        return np.divide(cells.squares, cells.weights, out=np.ones(len(cells)), where=filled)

    def test(self, influence: Influence, simulations: int, seed: int) -> tuple[float, float, int]:
        """The deviance, the p-value, and the number of simulations.

        As for exact values, the fit is applied once more to its residuals, which removes a
        smoother's bias, and Pearson's χ² of what is left is ranked among that of pure noise.
        """
        left, observed = self._unexplained(influence), self._link.wide.weights
        variances = np.maximum(self._expected * self._weights, 1e-300)
        found = (left((observed - self._expected)[None]) ** 2 / variances).sum()
        noise = self._noise(simulations, np.random.default_rng(seed))
        simulated = (left(left(noise)) ** 2 / variances).sum(axis=1)
        as_large = simulations if found < _IMMATERIAL else np.count_nonzero(simulated >= found)
        statistic = float(deviance_terms(observed, self._expected).sum())
        return statistic, float(as_large + 1) / (simulations + 1), simulations


def _uncovered(table: Intervals, support: tuple[float, float]) -> Intervals:
    """The parts of the support that are in no bracket of their group."""
    first = np.diff(table.groups, prepend=-1) > 0
    last = np.roll(first, -1)
    low = np.r_[np.where(first, support[0], np.roll(table.high, 1)), table.high[last]]
    high = np.r_[table.low, np.full(last.sum(), support[1])]
    gap = low < high
    nothing = Masses.of_rows(int(gap.sum()), counts=np.zeros(gap.sum()))
    return Intervals.of(low[gap], high[gap], np.r_[table.groups, table.groups[last]][gap], nothing)
