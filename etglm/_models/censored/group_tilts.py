"""A formula's terms under the composite link."""

from dataclasses import replace

import numpy as np

from etglm._base.linalg import whitener
from etglm._base.types import Array
from etglm._estimate.composite.binning import link
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.composite.spline import centred_prior
from etglm._estimate.glm.model import Model, Problem, fit_model
from etglm._models.censored.averaging import Average
from etglm._models.censored.turnbull import Pilot
from etglm._read.design.basis import Basis, Design
from etglm._read.intervals.distinct import Intervals

# On columns of unit variance. It matters only where groups lie wholly apart.
WEAK_RIDGE = 1e-4


def design_on(basis: Basis, x: Array, groups: int) -> Design:
    return basis.design(np.tile(x, groups)[:, None], np.arange(groups).repeat(len(x)))


def model_of(problem: Problem, basis: Basis, penalty: float | None) -> Model:
    x = problem.counts.grid.points(problem.live)[:, 0]
    return fit_model(problem, design_on(basis, x, problem.groups), penalty)


def levelled(pilot: Pilot, average: Average) -> Array:
    """x at the cells, levelling off past the ends: nothing seen says how terms act out there."""
    u, mass = average.link.grid.axes[0].centres, np.exp(average.log)
    found = u.copy()
    for end, sign in ((pilot.ends[0], -1), (pilot.ends[-1], 1)):
        excess = sign * (u - end)
        if (out := excess > 0).any():
            room = 2 * (mass[out] + 1e-300) @ excess[out] / (mass[out] + 1e-300).sum()
            found[out] = end + sign * room * np.tanh(excess[out] / room)
    return pilot.scale.inverse(found)


def pooled_fit(average: Average, rows: Intervals) -> Composite:
    """The smooth density as a fit in which the groups do not differ."""
    pooled, features, log = average.link, average.features, average.log[None]
    on = link(rows, pooled.grid, untie=True) if rows.groups.any() else pooled
    offset, theta = centred_prior(
        average.log, features, pooled.observed(log)[0] - pooled.expected(log)[0]
    )
    return Composite(
        on, offset, features, np.empty((*on.exact.shape, 0)), np.ones(len(theta)), theta
    )


def directions(fit: Composite, terms: Array, between: bool, known: Array | None = None) -> Array:
    """An orthonormal basis for what these columns, by group and cell, add to those `known`.

    With `between`, only the ways in which they make the groups differ count.
    """
    shares = fit.link.sizes / fit.link.sizes.sum()
    pooled = shares @ np.exp(fit.log)
    roots = np.sqrt(np.outer(shares, pooled)).reshape(-1, 1)
    shape, centred = terms.shape[:2], terms - (pooled @ terms)[:, None]
    norms, sizes = (
        np.linalg.norm(m.reshape(len(roots), -1) * roots, axis=0) for m in (centred, terms)
    )
    centred = (centred / np.maximum(norms, 1e-300))[:, :, norms > 1e-13 * sizes]
    if between:
        centred = centred - np.tensordot(shares, centred, 1)
    if not centred.size:
        return centred
    columns = centred.reshape(len(roots), -1)
    if known is not None and known.size:
        known = known.reshape(len(roots), -1)
        columns = columns - known @ ((known * roots**2).T @ columns)
    found = columns @ whitener(columns, roots[:, 0] ** 2, absolute=1e-7)
    return found.reshape(*shape, found.shape[1])


def tilted(fit: Composite, own: Array) -> Composite:
    """The fit with these orthonormal columns in place of its own."""
    width, shares = fit.shared.shape[1], fit.link.sizes / fit.link.sizes.sum()
    weights = np.outer(shares, shares @ np.exp(fit.log))
    projection = np.tensordot(weights * (fit.own @ fit.theta[width:]), own, 2)
    ridge = np.r_[fit.ridge[:width], np.full(own.shape[2], WEAK_RIDGE)]
    starts = [np.r_[fit.theta[:width], start] for start in (projection, 0 * projection)]
    blank = replace(fit, own=own, ridge=ridge)
    return max(map(blank.at, starts), key=lambda start: start.objective).solved(1e-7)
