"""Warnings about intervals that are not what they seem, and `auto`'s check against its rows."""

import numpy as np

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array, Name
from etglm._estimate.bandwidth.ties import heaps
from etglm._estimate.composite.link import Link, edges_of
from etglm._infer.agreement import share_conflict
from etglm._infer.record import Record
from etglm._models.censored.averaging import is_short
from etglm._models.censored.record import line_of
from etglm._read.intervals.distinct import Intervals


def warn_of_gaps_and_heaps(name: Name, rows: Intervals) -> None:
    """Of brackets such as 20-24 and 25-29, and of a value that holds many of the rows."""
    if rows.is_table and len(rows) > 2:
        gaps, widths = rows.low[1:] - rows.high[:-1], rows.high - rows.low
        even = 1e-3 * widths.min() < gaps.max() < 1.001 * min(gaps.min(), widths.min())
        if (gaps > 0).all() and even:
            warn(
                f"The brackets of {name!r} have gaps of {gaps[0]:g} between them, as from "
                f"{rows.high[0]:g} to {rows.low[1]:g}, which are taken to hold no rows. If the "
                "values were rounded, let each bracket end where the next begins.",
                DataWarning,
            )
    exact, total = rows.take(rows.exact), rows.frequencies.sum()
    if len(exact) > 10:
        found, _ = heaps(exact.frequencies, share=0.05 * total / exact.frequencies.sum(), reach=10)
        for k in found[np.argsort(-exact.frequencies[found])[:1]]:
            warn(
                f"Column {name!r} has heavy ties: {exact.frequencies[k] / total:.0%} of it is "
                f"exactly {exact.low[k]:g}, and is smoothed with the rest. If that is a limit, "
                "give those rows as intervals; if a point mass, fit the other rows alone.",
                DataWarning,
            )


def _conflict(link: Link, log: Array, rows: Intervals) -> str | None:
    """How the share of rows below some cell's edge is far from what the density expects.

    Each interval is spread by that density. So at the edge of a bracket this compares the table's
    own share, and under censoring it is no noisier than for exact values.
    """
    (axis,), ties = link.grid.axes, rows.weights[rows.exact] / rows.size
    fitted, observed = (np.cumsum(m) / rows.size for m in (link.expected(log), link.observed(log)))
    points = axis.scale.inverse(edges_of(axis)[1:])
    return share_conflict(points, fitted, observed, rows.size, float(ties @ ties))


def misfits(link: Link, log: Array, rows: Intervals) -> bool:
    """Whether these cell probabilities contradict the rows, or miss a bracket of a short table."""
    if is_short(rows) and rows.is_table and rows.windows is None:
        shares, fitted = link.wide.weights / rows.size, link.intervals.totals(np.exp(log))
        if (
            (fitted - shares) ** 2 > 4 * np.maximum(shares, fitted) * (1 - shares) / rows.size
        ).any():
            return True
    return _conflict(link, log, rows) is not None


def self_check(record: Record, link: Link, rows: Intervals) -> list[str]:
    """The finished density, in x's units, against the rows. Returns a note for the summary."""
    edges = link.grid.axes[0].scale.inverse(edges_of(link.grid.axes[0]))
    log = line_of(record, None).log_probability(edges[:-1], edges[1:])
    if (conflict := _conflict(link, log[None], rows)) is None:
        return []
    message = (
        f"auto's density of {record.grid.names[0]!r} contradicts its own rows: {conflict}. "
        "Look at plot_diagnostics(). If the rows are heaped on a few values, give those as "
        "intervals; if they have bounds, pass support=."
    )
    warn(message, DataWarning)
    return [message]
