"""What a fit to intervals keeps of its data."""

from dataclasses import dataclass, fields

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Interval
from etglm._estimate.composite.link import Link, edges_of
from etglm._infer.inference import Inference
from etglm._models.censored.e_step import Spreading
from etglm._models.censored.inference import CensoredInference
from etglm._read.intervals.distinct import Intervals


@stored("spreading terms llf table digest")
@dataclass(frozen=True)
class Observed:
    spreading: Spreading
    terms: Array  # the design's columns, by group and cell of `spreading.fit`
    llf: float  # of the intervals, and of the exact values' densities
    table: Intervals | None  # in x's units, if the intervals are brackets
    digest: str  # of the rows, to tell whether two fits had the same

    def _table(self, group: int | None) -> Intervals | None:
        if (table := self.table) is None:
            return None
        table = table.pooled() if group is None else table.take(table.groups == group)
        return table if table.is_table else None

    def bars(self, group: int | None = None) -> tuple[Array, Array, Array] | None:
        """The closed brackets' ends, and heights that give each its share as its area.

        None if the rows are censored or overlap, for then there is no histogram.
        """
        if (table := self._table(group)) is None:
            return None
        closed = table.take(np.isfinite(table.high - table.low))
        return closed.low, closed.high, closed.weights / table.size / (closed.high - closed.low)

    def inference(self, plain: Inference) -> Inference:
        kept = {field.name: getattr(self, field.name) for field in fields(self)}
        kept["observed_llf"] = kept.pop("llf")
        given = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return CensoredInference(**given, **kept)

    def _link(self, group: int | None) -> Link:
        link = self.spreading.link
        return link.pooled() if group is None else link.of_groups([group])

    def seen(self, group: int | None = None) -> Interval:
        """Where the open ends begin, beyond which the shape is a guess. Infinite if not open."""
        link = self._link(group)
        (axis,), wide = link.grid.axes, link.wide
        ends = np.r_[wide.low, wide.high, axis.centres[link.exact[0] > 0]]
        ends = axis.scale.inverse(ends[np.isfinite(ends)])
        low, high = axis.scale.inverse(
            [wide.low.min(initial=np.inf), wide.high.max(initial=-np.inf)]
        )
        return (
            float(ends.min() if low == -np.inf else -np.inf),
            float(ends.max() if high == np.inf else np.inf),
        )

    def steps(self, group: int | None = None) -> tuple[Array, Array]:
        """Values, and the share of rows up to each, with no model: Turnbull's (1976) estimate.

        For brackets that is their running total, and for censored rows Kaplan and Meier's estimate.
        """
        if (table := self._table(group)) is not None:
            return table.high, np.cumsum(table.weights) / table.size
        link = self._link(group)
        (axis,), masses = link.grid.axes, np.ones(link.exact.shape)
        for _ in range(200):
            masses = link.spread(np.log(masses + 1e-300))
        edges = edges_of(axis)
        u = np.unique(np.r_[edges[1:][link.exact[0] > 0], link.wide.high])
        return axis.scale.inverse(u), np.interp(
            u, edges, np.r_[0, np.cumsum(masses)] / masses.sum()
        )
