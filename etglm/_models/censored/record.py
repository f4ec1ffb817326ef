"""What a fit to intervals keeps of its data."""

from dataclasses import dataclass, fields, replace

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Interval
from etglm._estimate.composite.link import Link, edges_of
from etglm._estimate.density.line import Line
from etglm._estimate.glm.model import Model
from etglm._estimate.settings import Settings
from etglm._infer.inference import Inference
from etglm._infer.record import Record
from etglm._models.censored.e_step import EStep
from etglm._models.censored.inference import IntervalInference
from etglm._models.censored.turnbull import self_consistent
from etglm._read.intervals.bounds import Bounds
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source

# A longer table is not kept for plots: it would be nearly the rows.
_KEPT_BRACKETS = 5000
_ARGUMENTS = ("weights", "counts", "clusters", "strata", "censored", "truncated", "subset")


@stored("terms llf table digest", spreading="e_step")
@dataclass(frozen=True)
class Observed:
    e_step: EStep
    terms: Array  # the design's columns, by group and cell of `e_step.fit`
    llf: float  # of the intervals, and of the exact values' densities
    table: Intervals | None  # in x's units, if the intervals are brackets, and none was truncated
    digest: str  # of the rows, to tell whether two fits had the same

    def inference(self, plain: Inference) -> Inference:
        given = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return IntervalInference(
            **given,
            e_step=self.e_step,
            terms=self.terms,
            observed_llf=self.llf,
            is_table=self.table is not None,
            digest=self.digest,
        )

    def _table(self, group: int | None) -> Intervals | None:
        if (table := self.table) is None:
            return None
        table = table.pooled() if group is None else table.of_groups([group])
        return table if table.is_table else None

    def _link(self, group: int | None) -> Link:
        link = self.e_step.link
        return link.pooled() if group is None else link.of_groups([group])

    def bars(self, group: int | None = None) -> tuple[Array, Array, Array] | None:
        """The closed brackets' ends, and heights that give each its share as its area.

        None if the rows are censored, truncated or overlap, for then there is no histogram.
        """
        if (table := self._table(group)) is None:
            return None
        closed = table.take(np.isfinite(table.high - table.low))
        return closed.low, closed.high, closed.weights / table.size / (closed.high - closed.low)

    def seen(self, group: int | None = None) -> Interval:
        """Where the open ends begin, beyond which the shape is a guess. Infinite if not open."""
        link = self._link(group)
        (axis,), wide = link.grid.axes, link.wide
        ends = axis.scale.inverse(np.r_[wide.ends, axis.centres[link.exact[0] > 0]])
        below, above = (axis.scale.inverse(end) for end in (wide.low, wide.high))
        return (
            float(ends.min() if np.isinf(below).any() else -np.inf),
            float(ends.max() if np.isinf(above).any() else np.inf),
        )

    def steps(self, group: int | None = None) -> tuple[Array, Array]:
        """Values, and the share of rows up to each, with no model: Turnbull's estimate.

        For brackets that is their running total, and for censored times the product-limit estimate.
        """
        if (table := self._table(group)) is not None:
            return table.high, np.cumsum(table.weights) / table.size
        link = self._link(group)
        (axis,), windows = link.grid.axes, link.windows
        masses = self_consistent(
            link.exact[0],
            (link.intervals.matrix, link.wide.weights),
            None if windows is None else (windows.matrix, windows.rows.weights),
            steps=500,
        )
        edges = edges_of(axis)
        u = np.unique(np.r_[edges[1:][link.exact[0] > 0], link.wide.high])
        u = u[np.isfinite(u)]
        return axis.scale.inverse(u), np.interp(u, edges, np.r_[0, np.cumsum(masses)])


def line_of(record: Record, group: int | None) -> Line:
    line = record.distribution(group)
    assert isinstance(line, Line)
    return line


def recorded(
    reading: Reading, source: Source, settings: Settings, model: Model, e_step: EStep, terms: Array
) -> Record:
    formula, rows = reading.formula, reading.rows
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
        nobs=float(f"{rows.frequencies.sum() * reading.design_effect:.13g}"),
        dropped=reading.dropped,
        lattices=((0.0, 0.0),),
        constants=formula.captured,
        search=None,
        notes=(),
        design_effect=reading.design_effect,
        **{name: source.described(name) for name in _ARGUMENTS},
    )
    llf = 0.0
    for group in range(model.problem.groups):
        own, line = rows.of_groups([group]), line_of(bare, group)
        llf += float(own.weights @ _row_likelihoods(line, own.bounds))
        if own.windows is not None:
            llf -= float(own.windows.weights @ _row_likelihoods(line, own.windows.bounds))
    is_table = rows.is_table and rows.windows is None and len(rows) <= _KEPT_BRACKETS
    observed = Observed(e_step, terms, llf, rows if is_table else None, rows.digest)
    return replace(bare, intervals=observed)


def _row_likelihoods(line: Line, rows: Bounds) -> Array:
    """For each row, log{F(b) - F(a)} or log f(a), less log{F(u) - F(l)} (Turnbull 1976).

    The row lies in (a, b], and could be seen only within (l, u].
    """
    found = line.logpdf(rows.low)
    if rows.is_censored:
        found = np.where(rows.exact, found, line.log_probability(rows.low, rows.high))
    return found - line.log_probability(rows.floor, rows.ceiling) if rows.is_truncated else found
