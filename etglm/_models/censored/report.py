"""What the summary says of a fit to intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.types import Interval
from etglm._infer.record import Record
from etglm._models.censored.record import line_of
from etglm._models.censored.turnbull import Pilot
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading

_GUESS = "in an open end, where the shape is a guess. The mean and the spread lean on that guess."


def noted(record: Record, reading: Reading, more: list[str]) -> Record:
    rows = reading.rows
    ends = np.where(np.isinf([rows.low.min(), rows.high.max()]), rows.ends[[0, -1]], np.nan)
    notes = _what_was_seen(rows), *_truncation(reading), *_open_ends(record, *ends), *more
    return replace(record, notes=notes)


def renoted(record: Record) -> Record:
    """With the mass in the open ends worked out again, for a record whose model has changed."""
    assert record.intervals is not None
    kept = [note for note in record.notes if not note.endswith(_GUESS)]
    return replace(
        record, notes=(*kept[:1], *_open_ends(record, *record.intervals.seen()), *kept[1:])
    )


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


def _truncation(reading: Reading) -> list[str]:
    if not reading.cases.bounds.is_truncated:
        return []
    low, high = reading.cases.visible
    note = "The rows are truncated, and the density is that before truncation"
    if np.isinf([low, high]).all():
        return [f"{note}."]
    return [f"{note}, given a value in ({low:g}, {high:g}): no row could have been seen outside."]


def _open_ends(record: Record, first: float, last: float) -> list[str]:
    line = line_of(record, None)
    return [
        f"{_share(mass)} of the mass lies {side} {edge:g}, {_GUESS}"
        for side, edge, beyond in (("below", first, line.cdf), ("above", last, line.sf))
        if np.isfinite(edge) and (mass := beyond(np.array([edge]))[0]) >= 1e-6
    ]


def decisions(
    reading: Reading, pilot: Pilot, search: pd.DataFrame, support: Interval, kind: str | None
) -> list[str]:
    """What `auto` decided, and how to overrule it."""
    weights = search.groupby("carrier")["weight"].sum().sort_values(ascending=False)
    shapes = ", ".join(f"{name} ({share:.0%})" for name, share in weights.items() if share >= 0.1)
    notes = [
        f"auto averaged {search['chosen'].sum()} of {len(search)} log-splines (see .search), "
        f"mostly on these scales: {shapes}. The errors ignore that choice."
    ]
    (low, high), (floor, ceiling) = pilot.support, reading.cases.visible
    asked = max(support[0], floor), min(support[1], ceiling)
    if (low, high) != asked and kind not in ("log", "logit"):
        notes.append(
            f"auto took the support to be ({low:g}, {high:g}). To overrule that, pass support=."
        )
    if kind == "auto" and pilot.scale:
        notes.append(
            f"auto placed the cells on the {pilot.scale.name} scale. To overrule that, pass "
            "transform=None."
        )
    return notes
