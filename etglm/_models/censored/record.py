"""What a fit to intervals keeps of its data."""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.density.line import Line
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._models.censored.e_step import Spreading
from etglm._read.intervals.distinct import Intervals


@stored("spreading terms llf table digest")
@dataclass(frozen=True)
class Observed:
    spreading: Spreading
    terms: Array  # the design's columns, by group and cell of `spreading.fit`
    llf: float  # of the intervals, and of the exact values' densities
    table: Intervals | None  # in x's units, if the intervals are brackets
    digest: str  # of the rows, to tell whether two fits had the same

    @property
    def smooth(self) -> bool:
        return self.spreading.smooth

    def bars(self, group: int | None = None) -> tuple[Array, Array, Array] | None:
        """The closed brackets' ends, and heights that give each its share as its area.

        None if the rows are censored or overlap, for then there is no histogram.
        """
        if (table := self.table) is None:
            return None
        table = table.pooled() if group is None else table.take(table.groups == group)
        if not table.is_table:
            return None
        closed = table.take(np.isfinite(table.high - table.low))
        return closed.low, closed.high, closed.weights / table.size / (closed.high - closed.low)


def probabilities(shape: Line, low: Array, high: Array) -> Array:
    """From the nearer tail, to keep their relative precision."""
    below = shape.cdf(low)
    return np.where(below < 0.5, shape.cdf(high) - below, shape.sf(low) - shape.sf(high))


def log_likelihood(shape: Line, rows: Intervals) -> float:
    exact, wide = rows.take(rows.exact), rows.take(~rows.exact)
    masses = np.maximum(probabilities(shape, wide.low, wide.high), 1e-300)
    return float(exact.weights @ shape.logpdf(exact.low) + wide.weights @ np.log(masses))


def trace(model: Model, spreading: Spreading) -> float:
    """The edf: the sum over rows of how much each raises its own log fitted count."""
    problem, link, influence = model.problem, spreading.link, Influence(model)
    counts, (groups, cells) = problem.counts, spreading.filled
    moves = (spreading.effects() * spreading.masses[0][:, None]).reshape(-1, *counts.values.shape)
    own = np.zeros((len(moves), counts.grid.size))
    own[np.arange(len(cells)), cells] = 1
    own[len(cells) :] = link.shares(problem.on_grid(model.log_fitted, -np.inf))
    groups, own = np.r_[groups, link.wide.groups], own[:, problem.live]
    carrier = influence.derivative.apply(moves.sum(axis=1).T)[problem.live]
    steps = moves[:, :, problem.live].reshape(len(moves), -1) @ influence.gradient
    total = (own * carrier.T).sum()
    for group, basis in enumerate(np.split(model.basis, problem.groups)):
        total += (own[groups == group] @ basis * steps[groups == group]).sum()
    return float(total)
