"""The record of a fit to intervals, and what its summary says of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.types import Array
from etglm._estimate.composite.likelihood import log_likelihood
from etglm._estimate.density.line import Line
from etglm._estimate.glm.model import Model
from etglm._estimate.settings import Settings
from etglm._infer.record import Record
from etglm._models.censored.e_step import Spreading
from etglm._models.censored.record import Observed
from etglm._read.intervals.bounds import Bounds
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source

# A longer table is not kept for plots: it would be nearly the rows.
_KEPT_BRACKETS = 5000


def record(
    reading: Reading,
    source: Source,
    settings: Settings,
    model: Model,
    spreading: Spreading,
    terms: Array,
    notes: list[str],
    search: pd.DataFrame | None = None,
) -> Record:
    formula, rows = reading.formula, reading.rows
    named = {
        name: value if isinstance(value := getattr(source, name), str) else value is not None
        for name in ("weights", "counts", "censored", "subset")
    }
    bare = Record(
        formula=formula.text,
        settings=settings,
        model=model,
        bandwidth=model.problem.smoother.bandwidths[0],
        rule=settings.bandwidth if isinstance(settings.bandwidth, str) else "given",
        cov_type=settings.cov_type,
        factors=formula.groups,
        constant_terms=formula.constants,
        labels=reading.labels,
        nobs=float(rows.frequencies.sum()),
        dropped=reading.dropped,
        weights=named["weights"],
        counts=named["counts"],
        censored=named["censored"],
        subset=named["subset"],
        lattices=((0.0, 0.0),),
        constants=formula.captured,
        search=search,
        notes=(),
    )
    llf = 0.0
    for group in range(model.problem.groups):
        own = rows.take(rows.groups == group)
        limits = np.full((2, len(own)), [[-np.inf], [np.inf]])
        llf += own.weights @ log_likelihood(_line(bare, group), Bounds(own.low, own.high, *limits))
    table = rows if rows.is_table and len(rows) <= _KEPT_BRACKETS else None
    observed = Observed(spreading, terms, llf, table, reading.rows.digest)
    notes = [_what_was_seen(rows), *_open_ends(rows, _line(bare, None)), *notes]
    return replace(bare, intervals=observed, notes=tuple(notes))


def _line(bare: Record, group: int | None) -> Line:
    shape = bare.distribution(group)
    assert isinstance(shape, Line)
    return shape


def _share(value: float) -> str:
    return f"{100 * value:.3g}%"


def _what_was_seen(rows: Intervals) -> str:
    ending = "Errors, tests and the log-likelihood come from these, not from the counts in .bins."
    if rows.is_table:
        return f"The rows are known only to lie in {len(rows.pooled())} brackets. {ending}"
    above, below = np.isinf(rows.high), np.isinf(rows.low)
    kinds = {
        "exact": rows.exact,
        "censored on the right": above,
        "censored on the left": below,
        "in intervals": ~(rows.exact | above | below),
    }
    parts = [
        f"{_share(rows.weights[which].sum() / rows.size)} {kind}"
        for kind, which in kinds.items()
        if which.any()
    ]
    return f"The rows are {', '.join(parts)}. {ending}"


def _open_ends(rows: Intervals, shape: Line) -> list[str]:
    first, last = rows.ends[:1], rows.ends[-1:]
    sides = (
        (rows.low.min(), "below", first, shape.cdf(first)),
        (rows.high.max(), "above", last, shape.sf(last)),
    )
    return [
        f"{_share(mass[0])} of the mass lies {side} {edge[0]:g}, in an open end, where the shape "
        "is a guess. The mean and the spread lean on that guess."
        for end, side, edge, mass in sides
        if np.isinf(end) and mass[0] >= 1e-6
    ]
