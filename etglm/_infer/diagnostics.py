"""What a finished fit has to tell its user. Every fit runs these checks, so they are cheap."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, FormulaWarning, warn
from etglm._base.types import Array
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.clusters import check_clusters
from etglm._estimate.glm.model import Model
from etglm._infer.record import Record
from etglm._infer.units import clusters
from etglm._read.formula.text import quote

_NOTICEABLE = 0.05  # of a group's probability


def diagnosed(record: Record) -> Record:
    """Warn where the answer is far off, and return the record with what its summary should say."""
    # A fit to intervals counts its clusters on the rows, before they are spread over the cells.
    sampled = (record.clusters or record.strata) and record.intervals is None
    notes = [_few_clusters(record)] if sampled else []
    if len(record.labels) > 1:
        notes += [_ridge(record), _groups(record)]
    notes = [note for note in notes if note]
    return replace(record, notes=(*record.notes, *notes)) if notes else record


def _few_clusters(record: Record) -> str:
    """Of the group that has the fewest, and of the strata."""
    if (units := clusters(record.model.problem.counts)) is None:
        return ""
    notes = []
    if record.clusters and (units.groups > 1 or units.strata is None):
        group = int(units.numbers.argmin())
        who = f"The group {record.group_keys[group]!r} has" if units.groups > 1 else "The data have"
        notes.append(check_clusters(units.numbers[group], who=who))
    if units.strata is not None:
        notes.append(check_clusters(units.repeats.sum(), np.bincount(units.strata, units.repeats)))
    return " ".join(filter(None, notes))


def _ridge(record: Record) -> str:
    if record.model.penalty is None or record.settings.penalty is not None:
        return ""
    return (
        "A group lies wholly apart, so the likelihood has no maximum, and a weak ridge holds the "
        "terms. Its coefficients and their errors say little; the densities and tests stand."
    )


def _groups(record: Record) -> str:
    model = record.model
    x, factors = quote(record.grid.names[0]), " * ".join(map(quote, record.factors))
    crossed = f"'~ poly({x}, 2) * {factors}'"
    apart = "fit the groups apart"
    if len(record.grid.axes) == 1:
        apart = f"use etglm.conditional('{x} ~ {factors}', data, scale='~ .', shape='~ .')"
    else:
        apart += " (conditional() takes one axis)"
    if not model.design.terms:
        message = (
            f"{record.formula!r} gives every group the same density. To let them differ, cross "
            f"them with terms in the axis, as in {crossed}, or {apart}."
        )
        warn(message, FormulaWarning)
        return message
    if not smooths(model.problem.carrier) or (found := _worst_misfit(model)) is None:
        return ""
    label = record.group_keys[found[0]]
    blocks = model.design.matrix.reshape(len(record.labels), -1, len(model.theta))
    if (blocks[1:, :, model.design.constants :] == blocks[:1, :, model.design.constants :]).all():
        # Such a fit is made to be the null of a test, so this is no cause for a warning.
        return f"The formula gives every group one density, which misfits {label!r}: try {crossed}."
    message = (
        f"The carrier that the groups share misfits the group {label!r}: {found[1]}. Tests between "
        f"groups still hold. For better densities add terms, or {apart}."
    )
    warn(message, DataWarning)
    return message


def _worst_misfit(model: Model) -> tuple[int, str] | None:
    problem = model.problem
    counts, grid, fitted = problem.counts, problem.counts.grid, problem.on_grid(model.fitted)
    residuals, carrier = counts.values - fitted, np.exp(problem.estimate.log)
    # Ties leave residuals too fine for the kernel, and a wide bandwidth leaves them in the carrier
    # itself. Neither is the groups' doing, so a misfit has to stand without each.
    shares, pooled = fitted / np.maximum(fitted.sum(axis=0), 1e-300), residuals.sum(axis=0)
    coarse = residuals - shares * (pooled - problem.smoother(pooled))
    own = residuals - shares * (counts.pooled - carrier * (counts.size / carrier.sum()))
    rows = counts.sizes**2 / counts.squares.sum(axis=1)
    for k, axis in enumerate(grid.axes):
        others = tuple(j + 1 for j in range(len(grid.axes)) if j != k)
        observed, *errors = (
            values.reshape(-1, *grid.shape).sum(axis=others) / counts.sizes[:, None]
            for values in (counts.values, coarse, own)
        )
        gaps = np.minimum(*map(_largest_gap, errors))
        # Sampling alone passes this bound in fewer than one fit in a hundred.
        evidence = np.where(gaps > _NOTICEABLE, rows * gaps**2, 0)
        if evidence.max() > 2.5 + np.log(len(rows)) / 2:
            group = int(evidence.argmax())
            return group, f"{gaps[group]:.0%} of its probability is misplaced"
        narrow = (observed[:, 1:] + observed[:, :-1]).max(axis=1) > 0.999
        if axis.edges is None and not axis.lattice and (narrow & (rows >= 10)).any():
            return int(np.argmax(narrow & (rows >= 10))), "it is far narrower than the bandwidth"
    return None


def _largest_gap(residuals: Array) -> Array:
    """Kuiper's distance: the largest error in the probability of any interval."""
    return np.asarray(np.ptp(np.cumsum(residuals, axis=1), axis=1))
