"""Saying, in terms of the user's data, why a model cannot be fitted or cannot be trusted."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, FormulaWarning, NotEstimable, warn
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.glm.model import Model, Redundant, orthonormalise
from etglm._read.data.sample import Sample
from etglm._read.design.basis import Basis, Design
from etglm._read.formula.text import quote

_BOUNDED = "use a bounded basis such as I(np.tanh((x - centre) / spread))"


def check_enough_values(basis: Basis, sample: Sample, design: Design) -> None:
    """Refuse more terms than distinct values. Linear binning would hide that, by splitting them."""
    distinct = np.bincount(sample.groups)
    if distinct.min() >= len(design.columns):
        return
    # A group has at most this many coefficients of its own, which spares most groups the check.
    used = design.matrix.reshape(len(distinct), -1, len(design.columns)).any(axis=1).sum(axis=1)
    for group in np.flatnonzero(distinct < used).tolist():
        mine = np.flatnonzero(sample.groups == group)
        if (column := _first_unsupported(basis, sample, design, mine)) is None:
            continue
        who = "the data have" if len(distinct) == 1 else f"the group {basis.label(group)!r} has"
        raise NotEstimable(
            f"The formula has more terms than the data can support: {who} only {distinct[group]} "
            f"distinct value(s), too few for the column {column}. Use fewer terms"
            + (", or drop or merge that group." if len(distinct) > 1 else ".")
        )


def _first_unsupported(basis: Basis, sample: Sample, design: Design, mine: Array) -> str | None:
    """The column at fault, if a group has fewer points than coefficients that it alone decides.

    A group with enough points that merely lies apart is left to the ridge.
    """
    groups, group = sample.groups.max() + 1, sample.groups[mine[0]]
    sizes = np.maximum(np.abs(design.matrix).max(axis=0), 1e-300)
    others = np.delete((design.matrix / sizes).reshape(groups, -1, len(sizes)), group, axis=0)
    others = others.reshape(-1, len(sizes))
    free = len(design.columns) - (np.linalg.matrix_rank(others, 1e-11) if groups > 1 else 0)
    if len(mine) >= free:
        return None
    at_data = basis.at(sample.points[mine], sample.groups[mine], design.columns)
    rows = np.r_[at_data, others * sizes]
    try:
        orthonormalise(replace(design, matrix=rows), np.ones(len(rows)))
    except Redundant as error:
        return error.column
    return None


def explain(error: NotEstimable, sample: Sample, design: Design) -> NotEstimable:
    """Add the likely cause, and its remedy, to a failure of the solver."""
    message = f"The model cannot be fitted: {error}."
    advice = []
    for margin, spread in zip(sample.margins, sample.spread, strict=True):
        name, median = margin.names[0], quantiles(margin.x, margin.weights, 0.5)[0]
        farthest = max(margin.low[0], margin.high[0], key=lambda x: abs(x - median))
        if abs(farthest - median) > 100 * spread:
            advice.append(
                f"The outlier at {name} = {farthest:g} swamps the other rows: remove it, "
                f"transform {name!r}, or {_BOUNDED}."
            )
        elif abs(median) > 10 * spread and isinstance(error, Redundant):
            advice.append(
                f"If it is a power of {name!r}, whose values are large beside their spread, "
                "float64 has lost it: write poly(x, degree) instead."
            )
    if not isinstance(error, Redundant):
        advice.append("Use fewer terms, a narrower bandwidth, or a penalty.")
    elif (
        np.ptp(design.matrix @ error.direction)
        > 1e-6 * np.abs(design.matrix * error.direction).max()
    ):
        advice.append(
            "It varies only where there are no data, so these are more terms than the data can "
            "support. Remove it, or use more bins."
        )
    else:
        advice.insert(0, "If it is redundant, remove it from the formula.")
    return NotEstimable(" ".join([message, *advice]))


def warn_if_an_axis_is_binary(sample: Sample) -> None:
    """Beside another axis, a column of 0 and 1 was most likely meant as groups."""
    for name, margin in zip(sample.names, sample.margins, strict=True):
        if len(sample.names) > 1 and len(margin.x) == 2:
            warn(
                f"Column {name!r} has only two values, but is numeric and so is taken as an axis. "
                f"To compare two groups, write C({quote(name)}).",
                FormulaWarning,
            )


def warn_of_jump(basis: Basis) -> None:
    """For a carrier that smooths, whose bias a discontinuous term would take up."""
    if found := basis.jump():
        term, name, at = found
        warn(
            f"The term {term} jumps at {name} = {at:g}. Its p-value does not test for a jump in "
            "the density: a step also takes up the carrier's smoothing bias, and is often "
            "significant where the density is smooth. To test for a jump, use carrier='uniform' "
            "with enough smooth terms.",
            FormulaWarning,
        )


def warn_if_one_row_decides(model: Model, bandwidth: Array) -> None:
    """Warn of a row with leverage near 1 and no neighbours: no standard error can allow for it."""
    problem, design = model.problem, model.design
    counts = problem.counts
    if design.constants == len(design.columns) or counts.size < 10:
        return
    rows = np.flatnonzero(problem.response > 0.1 * problem.stacked(counts.row_weights))
    terms = model.basis[rows, design.constants :] ** 2
    weights = problem.stacked(counts.row_weights)[rows]
    leverage = terms.sum(axis=1) * weights / counts.size
    if not len(rows) or leverage.max() < 0.9:
        return
    filled = np.flatnonzero(counts.pooled)
    centres = counts.grid.centres(filled)
    for k in np.argsort(-leverage)[:8]:
        here = counts.grid.centres(problem.cells[rows[k : k + 1]])
        near = (np.abs(centres - here) < 8 * bandwidth).all(axis=1)
        mass = counts.pooled[filled[near]]
        if leverage[k] >= 0.9 and mass.sum() < 1.5 * weights[k]:
            place = zip(counts.grid.names, mass @ centres[near] / mass.sum(), strict=True)
            column = design.columns[
                design.constants + np.flatnonzero(terms[k] > 0.05 * terms[k].max())[-1]
            ]
            warn(
                f"The outlier at {', '.join(f'{n} = {x:.6g}' for n, x in place)} decides the term "
                f"{column} by itself, so standard errors and p-values cannot be trusted. Check "
                f"that row, or {_BOUNDED}.",
                DataWarning,
            )
            return
