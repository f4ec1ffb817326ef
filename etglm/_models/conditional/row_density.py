"""One row's distribution as a tabulation, from which an ordinary `Density` is made."""

from dataclasses import replace

import numpy as np

from etglm._base import limits
from etglm._base.types import Array
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis, Grid
from etglm._models.conditional.distributions import Counted, Distributions

_TAIL = 1e-12


def tabulate(row: Distributions) -> Tabulation:
    """The density of a single row, on the pooled density's cells moved to μ + σ e."""
    outcome = row.outcome
    atoms = (outcome.atoms, row.shares[0, 1:]) if len(outcome.atoms) else None
    if outcome.discrete and not _is_long(row):
        return _on_lattice(row)
    pooled, mu, sigma = row.pooled, row.mu[0], row.sigma[0]
    edges = mu + sigma * pooled.edges
    if not (np.diff(edges) > 1e-14 * abs(mu)).all():
        raise ValueError(
            "These covariates put the density so far out that its width is lost in round-off. "
            "Give values nearer to those of the fitted rows."
        )
    low, high = outcome.scale.clipped(outcome.window)
    if np.isfinite([low, high]).any():
        inside = edges[(edges > low) & (edges < high)]
        if len(inside) < 3:
            raise ValueError(
                "These covariates put next to none of the density within the truncation limits. "
                "Give values nearer to those of the fitted rows."
            )
        edges = np.r_[max(low, edges[0]), inside[1:-1], min(high, edges[-1])]
        low, high = low if edges[0] == low else -np.inf, high if edges[-1] == high else np.inf
    centres = ((edges[:-1] + edges[1:]) / 2 - mu) / sigma
    log = np.interp(centres, pooled.nodes, row.residual.logs.ravel())
    axis = Axis(outcome.name, (low, high), 0.0, 0.0, np.arange(len(log)), edges, outcome.scale)
    axis = replace(axis, lattice=outcome.step * outcome.discrete)
    width = np.array([sigma * np.ptp(pooled.nodes) / 50])
    return Tabulation(Grid((axis,)), log, log, (width,), False, atoms)


def _ends(row: Distributions) -> Array:
    return row.ordinary.ppf(np.array([_TAIL, 1 - _TAIL]))


def _is_long(row: Distributions) -> bool:
    """Whether counts are better held as a density on the log scale, to be rounded."""
    outcome = row.outcome
    free = outcome.walls[0] <= outcome.support[0] and outcome.walls[1] == np.inf
    free &= row.ordinary.support == (outcome.support[0], np.inf) and not outcome.negative_binomial
    return bool(free and outcome.scale.logarithmic and np.ptp(_ends(row)) > 1e5 * outcome.step)


def _on_lattice(row: Distributions) -> Tabulation:
    """The atoms are values of the lattice like any other."""
    outcome, step = row.outcome, row.outcome.step
    (middle, far), (low, high) = row.ordinary.ppf(np.array([0.5, 1 - 1e-4])), _ends(row)
    half = step * (limits.CELLS_PER_AXIS // 2 - 1)
    low, high = max(low, middle - half), min(high, middle + half)
    if far > high or step < 1e-12 * abs(middle):
        raise ValueError(
            f"These counts spread over more than the limit of {limits.CELLS_PER_AXIS:,} values. "
            "Pass discrete=False."
        )
    high = min(high + step, row.ordinary.support[1])
    low, high = np.min(outcome.atoms, initial=low), np.max(outcome.atoms, initial=high)
    values: Array = outcome.nearest(low + step * np.arange(round((high - low) / step) + 1))
    assert isinstance(row.ordinary, Counted)
    masses = row.shares[0, 0] * row.ordinary.masses(values)
    masses[np.round((outcome.atoms - low) / step).astype(int)] += row.shares[0, 1:]
    log = np.log(np.maximum(masses, 1e-20) / step)
    bounds = row.line.support[0] - step / 2, row.line.support[1] + step / 2
    edges, index = np.r_[values - step / 2, high + step / 2], np.arange(len(values))
    axis = Axis(outcome.name, bounds, float(low), step, index, edges, lattice=step)
    return Tabulation(Grid((axis,)), log, log, (np.array([10 * step]),), False)
