"""The choice of bounds, scale and prior, and of terms for `step`."""

from dataclasses import replace

import numpy as np

from etglm._base.scales import PLAIN, Scale, make_scale
from etglm._base.types import Array, Interval, Name
from etglm._estimate.bandwidth.ties import spread_evenly
from etglm._estimate.scale_selection import best_scale
from etglm._infer.record import Record
from etglm._models.censored import diagnostics, report, validation
from etglm._models.censored.averaging import ROUGHEST, Average, average
from etglm._models.censored.inference import IntervalInference
from etglm._models.censored.record import Observed
from etglm._models.censored.turnbull import Pilot
from etglm._read.design.basis import Design
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading

# An outer bracket with this many rows did not end by chance: its edge is a bound.
_FULL_BRACKET = 10
# Values that are all positive are themselves evidence of a bound at zero: the log of the odds.
_POSITIVE = 3.0


def natural(rows: Intervals, support: Interval) -> Interval:
    """The support, closed at zero if nothing lies below, or at the edges of a full table."""
    low, high, least, most = *support, rows.low.min(), rows.high.max()
    if not rows.exact.any():
        full = [
            rows.frequencies[at].sum() >= _FULL_BRACKET
            for at in (rows.low == least, rows.high == most)
        ]
        low = least if full[0] and low == -np.inf else low
        high = most if full[1] and high == np.inf else high
    return float(0 if low == -np.inf and least >= 0 else low), float(high)


def points_of(rows: Intervals) -> tuple[Array, Array, Array]:
    """Sorted values that stand for the rows, with their weights and groups.

    A closed interval is spread evenly. An open one marks how far the data go, and has weight only
    if there is nothing else.
    """
    closed = rows.take(np.isfinite(rows.high - rows.low) & ~rows.exact)
    parts = int(np.clip(4000 // max(len(closed), 1), 1, 32))
    inside, source = spread_evenly(closed.low, closed.high, parts)
    rest = rows.take(rows.exact | np.isinf(rows.high - rows.low))
    faint = 1e-6 if len(closed) or rest.exact.any() else 1.0
    # A row censored at the first end says nothing, and a term such as log(x) may fail there.
    ends = np.where(np.isfinite(rest.high), rest.high, np.maximum(rest.low, rows.high.min()))
    x = np.r_[inside, ends]
    weights = np.r_[closed.weights[source] / parts, rest.weights * np.where(rest.exact, 1, faint)]
    order = np.argsort(x, kind="stable")
    return x[order], weights[order], np.r_[closed.groups[source], rest.groups][order]


def _chosen_scale(rows: Intervals, support: Interval) -> Scale:
    """As for exact values, unless that scale is undefined where some row may lie."""
    x, weights, _ = points_of(rows)
    x, which = np.unique(x, return_inverse=True)
    scale = best_scale(x, np.bincount(which, weights), natural(rows, support))
    return scale if scale.ends[0] <= rows.low.min() and rows.high.max() <= scale.ends[1] else PLAIN


def pilot_on(name: Name, rows: Intervals, support: Interval, kind: str | Scale | None) -> Pilot:
    """The pilot estimate, on the scale asked for."""
    plain = Pilot(name, rows.pooled(), PLAIN, support)
    if kind is None or kind == "plain":
        return plain
    if isinstance(kind, Scale) or kind == "auto":  # a Scale is one that auto chose for other data
        scale = _chosen_scale(plain.rows, support)
        return replace(plain, scale=scale).within(scale.ends)
    x, z = plain.probits
    scale = make_scale(kind, support, np.interp(np.linspace(-1.5, 1.5, 9), z, x), np.ones(9))
    support = max(support[0], scale.ends[0]), min(support[1], scale.ends[1])
    why = f"where transform={kind!r} is defined"
    validation.check_off_the_ends(name, rows, scale.ends, why)
    return Pilot(name, validation.inside(name, plain.rows, support, why), scale, support)


def best_average(
    reading: Reading, support: Interval, kind: str | None, cells: int
) -> tuple[Pilot, Average]:
    """`auto`'s choice. If it does not follow the rows, the priors are made rougher."""
    rows, visible = validation.within(reading, support), reading.cases.visible
    supports = [natural(rows, support)]
    # Positive values that are open below may end at zero. The evidence says whether they do.
    if supports[0][0] == -np.inf and rows.ends[0] > 0 and kind in ("auto", "asinh", None):
        supports.append((0.0, supports[0][1]))
    pilots = [
        pilot_on(reading.name, validation.within(reading, one), one, kind).within(visible)
        for one in supports
    ]
    found = [average(pilot, cells) for pilot in pilots]
    k = -1 if found[-1].evidence > found[0].evidence - _POSITIVE else 0
    pilot, best = pilots[k], found[k]
    if diagnostics.misfits(best.link, best.log[None], pilot.rows):
        best = average(pilot, cells, ROUGHEST)
    return pilot, best


def submodel(record: Record, design: Design) -> Record:
    """The fit with only these of its columns, refitted to the intervals."""
    full, old = record.inference, record.intervals
    assert isinstance(full, IntervalInference) and isinstance(old, Observed)
    same = (design.matrix[:, :, None] == record.model.design.matrix[:, None]).all(axis=0)
    small = full.with_columns(same.argmax(axis=1).tolist(), design)
    new = replace(old, e_step=small.e_step, terms=small.terms, llf=small.llf)
    return report.renoted(replace(record, model=small.model, intervals=new))
