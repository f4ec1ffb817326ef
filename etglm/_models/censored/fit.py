"""`fit` for intervals: spread them by their own likelihood, then fit as for exact values."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, Interval
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.composite.link import link
from etglm._estimate.glm.model import Redundant, pose
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings, given_bandwidths, per_axis
from etglm._infer.record import Record
from etglm._models.censored import group_tilts, smoothing
from etglm._models.censored import report as recording
from etglm._models.censored import select as spread_auto
from etglm._models.censored import validation as admission
from etglm._models.censored.averaging import Average, average
from etglm._models.censored.e_step import Spreading
from etglm._models.censored.turnbull import Outline
from etglm._models.censored.unsmoothed import Unsmoothed, cut_off
from etglm._read.formula.design import Basis
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source


def _basis(reading: Reading, rows: Intervals, inner: Interval) -> Basis:
    """Knots and centres are learned from what lies between the finite ends."""
    closed = rows.take(np.isfinite(rows.high - rows.low) & ~rows.exact)
    parts = int(np.clip(4000 // max(len(closed), 1), 1, 32))
    x = closed.low[:, None] + (closed.high - closed.low)[:, None] * (np.arange(parts) + 0.5) / parts
    # An open interval marks how far the data go, and counts only if there is nothing else.
    rest = rows.take(rows.exact | np.isinf(rows.high - rows.low))
    faint = 1e-6 if len(closed) or rest.exact.any() else 1.0
    ends = np.where(np.isfinite(rest.high), rest.high, rest.low)
    x = np.r_[x.ravel(), np.where(rest.exact, ends, np.clip(ends, *inner))]
    weights = np.r_[
        closed.weights.repeat(parts) / parts, rest.weights * np.where(rest.exact, 1, faint)
    ]
    groups, order = np.r_[closed.groups.repeat(parts), rest.groups], np.argsort(x, kind="stable")
    return Basis(reading.formula, reading.levels, x[order, None], groups[order], weights[order])


def _prepared(
    reading: Reading, support: Interval, kind: str | None
) -> tuple[Basis, Outline, list[str]]:
    """The terms, and the outline of the rows on the support that terms and scale leave."""
    rows = spread_auto.narrowed(reading, support, "the support")
    outline = spread_auto.outlined(reading.name, rows, support, None if kind == "auto" else kind)
    rows = spread_auto.narrowed(reading, outline.support, "the support")
    # A row censored at the first end says nothing, and a term such as log(x) may fail there.
    inner = rows.high.min(), np.inf
    basis = _basis(reading, rows, inner)
    (low, high), (start, end) = outline.support, basis.domain(0)
    used = max(low, start), min(high, end)
    notes = []
    if used != outline.support:
        notes.append(
            f"The support of {reading.name} was set to ({used[0]:g}, {used[1]:g}), where the terms "
            "are defined."
        )
    rows = spread_auto.narrowed(reading, used, "where the terms are defined")
    if (
        kind == "auto"
        and spread_auto.outlined(reading.name, rows, spread_auto.natural(rows, used), kind).scale
    ):
        used = max(used[0], 0.0), used[1]
    return basis, spread_auto.outlined(reading.name, rows, used, kind), notes


def _bandwidth(settings: Settings, outline: Outline, found: Average) -> float:
    if isinstance(settings.bandwidth, str):
        return (
            smoothing.rule_of_thumb(settings.bandwidth, found, settings.carrier) * settings.adjust
        )
    return float(given_bandwidths(settings, [outline.name])[0] * settings.adjust)


def _terms(basis: Basis, x: Array, groups: int, columns: tuple[str, ...]) -> Array:
    values = basis.at(np.tile(x, groups)[:, None], np.arange(groups).repeat(len(x)), columns)
    return values.reshape(groups, len(x), -1)


def run(reading: Reading, source: Source, settings: Settings) -> Record:
    support, cells = spread_auto.declared(reading, source, settings)
    (kind,) = per_axis("transform", settings.transform, reading.formula.axes)
    basis, outline, notes = _prepared(reading, support, kind)
    rows = spread_auto.narrowed(reading, outline.support, "the support")
    admission.warn_of_gaps_and_heaps(reading.name, outline.rows)

    # Bounds that the rows keep to help the spreading, and bind nothing else.
    bounded = replace(outline, support=spread_auto.natural(outline.rows, outline.support))
    found, kernel = average(bounded), KERNELS[settings.kernel]
    fit, x = group_tilts.common(found, rows), group_tilts.held(bounded, found)
    design = group_tilts.design_on(basis, x, len(fit.log))
    admission.check_identified(basis, design, rows, fit.link, found.log, outline.support)
    h, smooth = _bandwidth(settings, outline, found), smooths(settings.carrier)
    penalty = None if isinstance(settings.penalty, str) else settings.penalty
    try:
        if smooth:
            terms = design.matrix.reshape(*fit.log.shape, -1)
            if (own := group_tilts.directions(fit, terms, between=True)).size:
                fit = group_tilts.tilted(fit, own)
            given = not isinstance(settings.bandwidth, str)
            grid, h = smoothing.lattice(outline, found, kernel, h, given, cells, len(fit.log))
            spreading = Spreading(fit, link(rows, grid, blur=True), smooth)
        else:
            fit = Unsmoothed(outline, rows, basis, settings.carrier, penalty, h).fit(cells)
            grid, spreading = fit.link.grid, Spreading(fit, fit.link, smooth)
            _warn_of_no_tail(reading, cut_off(fit, tolerance=0.01), grid.points()[[0, -1], 0], rows)
        smoother = GridSmoother(grid, kernel, [np.array([h])])
        problem = pose(spreading.counts(), smoother, settings.carrier)
        model = group_tilts.model_of(problem, basis, penalty)
    except NotEstimable as error:
        remedy = "Remove it" if isinstance(error, Redundant) else "Use fewer terms, or a penalty"
        raise NotEstimable(f"The model cannot be fitted: {error}. {remedy}.") from None
    terms = _terms(basis, x if smooth else grid.points()[:, 0], len(fit.log), model.design.columns)
    return recording.record(reading, source, settings, model, spreading, terms, notes)


def _warn_of_no_tail(reading: Reading, cut: Array, ends: Array, rows: Intervals) -> None:
    for end in ends[cut & np.isinf([rows.low.min(), rows.high.max()])]:
        warn(
            f"The formula's density does not die away in the open end of {reading.name!r}, so it "
            f"was cut off at {end:.4g}, and the fit depends on that. Give support=, or terms with "
            "a tail, such as log(x) + I(log(x)**2).",
            DataWarning,
        )
