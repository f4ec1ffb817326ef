"""`fit` and `auto` for intervals: complete the counts by the rows' likelihood, then fit those."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, Interval
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.composite import spline
from etglm._estimate.composite.binning import link
from etglm._estimate.composite.link import edges_of
from etglm._estimate.density.tails import fit_tails
from etglm._estimate.glm.diagnosis import warn_of_jump
from etglm._estimate.glm.model import Redundant, fit_model, pose
from etglm._estimate.grid.cells import Grid
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings, given_bandwidths
from etglm._infer.record import Record
from etglm._models.censored import diagnostics, group_tilts, report, select, smoothing, validation
from etglm._models.censored.averaging import CELLS, Average, average
from etglm._models.censored.e_step import EStep
from etglm._models.censored.record import recorded
from etglm._models.censored.turnbull import Pilot
from etglm._models.censored.units import deflated, units_of
from etglm._models.censored.unsmoothed import Unsmoothed, cut_off
from etglm._read.design.basis import Basis, Design
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source


def run(reading: Reading, source: Source, settings: Settings) -> Record:
    support, kind, cells = validation.options(reading, settings)
    reading, notes = deflated(reading)
    basis, pilot, more = _prepared(reading, support, kind)
    rows = validation.within(reading, pilot.support)
    diagnostics.warn_of_gaps_and_heaps(reading.name, pilot.rows)

    # Bounds that the rows keep to help the E step, and bind nothing else.
    bounded = replace(pilot, support=select.natural(pilot.rows, pilot.support))
    found, kernel = average(bounded), KERNELS[settings.kernel]
    fit, x = group_tilts.pooled_fit(found, rows), group_tilts.levelled(bounded, found)
    design = group_tilts.design_on(basis, x, len(fit.log))
    validation.check_identified(basis, design, rows, fit.link, found.log, pilot.support)
    h, smooth = _bandwidth(settings, pilot, found), smooths(settings.carrier)
    penalty = None if isinstance(settings.penalty, str) else settings.penalty
    try:
        if smooth:
            warn_of_jump(basis)
            terms = design.matrix.reshape(*fit.log.shape, -1)
            if (own := group_tilts.directions(fit, terms, between=True)).size:
                fit = group_tilts.tilted(fit, own)
            given = not isinstance(settings.bandwidth, str)
            grid, h = smoothing.lattice(pilot, found, kernel, h, given, cells, len(fit.log))
            on = link(rows, grid, untie=True)
        else:
            fit = Unsmoothed(pilot, rows, basis, settings.carrier, penalty, h).fit(cells)
            on, grid, x = fit.link, fit.link.grid, fit.link.grid.points()[:, 0]
            _warn_of_no_tail(reading, cut_off(fit, tolerance=0.01), x[[0, -1]], rows)
        e_step = EStep(fit, on, smooth, units_of(reading.cases, rows, on, untie=smooth))
        smoother = GridSmoother(grid, kernel, [np.array([h])])
        problem = pose(e_step.counts(), smoother, settings.carrier)
        model = group_tilts.model_of(problem, basis, penalty)
    except NotEstimable as error:
        remedy = "Remove it" if isinstance(error, Redundant) else "Use fewer terms, or a penalty"
        raise NotEstimable(f"The model cannot be fitted: {error}. {remedy}.") from None
    terms = _terms(basis, x, len(fit.log), model.design.columns)
    return report.noted(
        recorded(reading, source, settings, model, e_step, terms), reading, more + notes
    )


def automatic(reading: Reading, source: Source, settings: Settings) -> Record:
    """The average of log-splines is the carrier, and the result."""
    support, kind, cells = validation.options(reading, settings)
    reading, notes = deflated(reading)
    pilot, found = select.best_average(reading, support, kind, cells or CELLS)
    rows = pilot.rows
    diagnostics.warn_of_gaps_and_heaps(reading.name, rows)
    grid, kept = _trimmed(pilot, found)
    on = link(rows, grid, untie=True)
    units = units_of(reading.cases, rows, on, untie=True)
    e_step = EStep(group_tilts.pooled_fit(found, rows), on, True, units)
    counts = e_step.counts()
    carrier = spline.through(found.log[kept], found.features[kept], counts.pooled)
    carrier = replace(carrier, tails=fit_tails(*_recorded_values(rows)))
    h = smoothing.rule_of_thumb("silverman", found, Uniform())
    problem = pose(counts, GridSmoother(grid, KERNELS[settings.kernel], [np.array([h])]), carrier)
    model = fit_model(problem, Design(np.ones((grid.size, 1)), ("Intercept",), (-1,), ()), None)
    terms = np.ones((*e_step.fit.log.shape, 1))
    record = recorded(reading, source, replace(settings, carrier=carrier), model, e_step, terms)
    asked = {name: getattr(settings, name) for name in ("transform", "support")}
    record = replace(record, rule="auto", asked=asked, search=found.search)
    notes = report.decisions(reading, pilot, found.search, support, kind) + notes
    return report.noted(record, reading, notes + diagnostics.self_check(record, on, rows))


def _recorded_values(rows: Intervals) -> tuple[Array, Array]:
    """The exact values and the finite ends, in order, with each row's weight shared among them."""
    ends = np.r_[rows.low, rows.high]
    finite, count = np.isfinite(ends), np.isfinite([rows.low, rows.high]).sum(axis=0)
    weights = np.tile(rows.weights / np.maximum(count, 1), 2)[finite]
    return rows.ends, np.bincount(np.searchsorted(rows.ends, ends[finite]), weights)


def _trimmed(pilot: Pilot, found: Average) -> tuple[Grid, slice]:
    """Without the cells, in either tail, that hold next to nothing."""
    edges, mass = edges_of(found.link.grid.axes[0]), np.exp(found.log)
    seen = pilot.scale.clipped(np.array([pilot.rows.high.min(), pilot.rows.low.max()]))
    keep = (mass.cumsum() > 1e-11) & (mass[::-1].cumsum()[::-1] > 1e-11)
    keep |= (edges[1:] >= seen[0]) & (edges[:-1] <= seen[1])
    first, last = np.flatnonzero(keep)[[0, -1]]
    first = 0 if edges[0] == pilot.bounds[0] else max(first - 1, 0)
    last = len(mass) if edges[-1] == pilot.bounds[1] else min(last + 2, len(mass))
    return pilot.with_edges(edges[first : last + 1]), slice(first, last)


def _basis(reading: Reading, rows: Intervals) -> Basis:
    """Knots and centres are learned from what lies between the finite ends."""
    x, weights, groups = select.points_of(rows)
    return Basis(reading.formula, reading.levels, x[:, None], groups, weights)


def _prepared(
    reading: Reading, support: Interval, kind: str | None
) -> tuple[Basis, Pilot, list[str]]:
    """The terms, and the pilot estimate on the support that terms, scale and truncation leave."""
    rows = validation.within(reading, support)
    pilot = select.pilot_on(reading.name, rows, support, None if kind == "auto" else kind)
    basis = _basis(reading, validation.within(reading, pilot.support))
    (low, high), (start, end) = pilot.support, basis.domain(0)
    used, notes = (max(low, start), min(high, end)), []
    if used != pilot.support:
        notes.append(
            f"The support of {reading.name} was set to ({used[0]:g}, {used[1]:g}), where the terms "
            "are defined."
        )
    rows = validation.within(reading, used, "where the terms are defined")
    pilot = select.pilot_on(reading.name, rows, used, kind)
    return basis, pilot.within(reading.cases.visible), notes


def _bandwidth(settings: Settings, pilot: Pilot, found: Average) -> float:
    if isinstance(rule := settings.bandwidth, str):
        return smoothing.rule_of_thumb(rule, found, settings.carrier) * settings.adjust
    return float(given_bandwidths(settings, [pilot.name])[0] * settings.adjust)


def _terms(basis: Basis, x: Array, groups: int, columns: tuple[str, ...]) -> Array:
    values = basis.at(np.tile(x, groups)[:, None], np.arange(groups).repeat(len(x)), columns)
    return values.reshape(groups, len(x), -1)


def _warn_of_no_tail(reading: Reading, cut: Array, ends: Array, rows: Intervals) -> None:
    for end in ends[cut & np.isinf([rows.low.min(), rows.high.max()])]:
        warn(
            f"The formula's density does not die away in the open end of {reading.name!r}, so it "
            f"was cut off at {end:.4g}, and the fit depends on that. Give support=, or terms with "
            "a tail, such as log(x) + I(log(x)**2).",
            DataWarning,
        )
