"""One density on one axis, with what is known of its data: what a plot is made from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval, Label
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis, Grid
from etglm._infer.record import Record
from etglm._show import predictions
from etglm._show.plots.rulers import Ruler

Bars = tuple[Array, Array, Array]  # their lower and upper ends, and the probability in each


@dataclass(frozen=True)
class Layer:
    """A label and a tabulation on one axis are enough."""

    label: Label | None
    tabulation: Tabulation
    counts: Array | None = None  # on the cells
    rounding: tuple[float, float] = (0.0, 0.0)  # the origin and step of the data's lattice
    brackets: Bars | None = None
    band: Callable[[Array], tuple[Array, Array]] | None = None
    last_seen: float = np.inf  # above this lie only rows in an open end

    @property
    def axis(self) -> Axis:
        return self.tabulation.grid.axes[0]

    @cached_property
    def rest(self) -> Line:
        """Given that the value is not an atom."""
        line = distribution(replace(self.tabulation, atoms=None))
        assert isinstance(line, Line)
        return line

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self.tabulation.atoms or Line.atoms

    @property
    def share(self) -> float:
        """Of all but the atoms."""
        return max(1 - float(self.atoms[1].sum()), 1e-12)

    def density(self, x: Array) -> Array:
        return self.share * np.exp(self.rest.logpdf(x))

    def quantiles(self, ruler: Ruler, levels: Array) -> Array:
        """Of the part that the ruler can show."""
        first, last = self.rest.cdf(np.array(ruler.spacing.ends))
        return self.rest.ppf(first + (last - first) * levels)

    def points(self, ruler: Ruler, span: Interval) -> Array:
        """Where to evaluate it, so that no peak, however narrow, falls between two points."""
        log = np.r_[-np.inf, self.tabulation.log, -np.inf]
        peaks = np.flatnonzero((log[1:-1] > log[:-2]) & (log[1:-1] >= log[2:]))
        peaks = peaks[np.argsort(-log[1:-1][peaks])[:200]]
        near = np.clip(peaks[:, None] + [-32, -16, -8, -4, 0, 4, 8, 16, 32], 0, len(log) - 3)
        ends = np.flatnonzero(~self.axis.joined)[:200]
        cells = np.r_[near.ravel(), ends, ends + 1]
        quantiles = self.quantiles(ruler, np.linspace(0.001, 0.999, 300))
        x = np.r_[ruler.between(span, np.linspace(0, 1, 500)), quantiles, self.axis.values[cells]]
        if step := self.axis.lattice:
            origin = self.rest.ppf(np.array([0.5]))
            x = origin + step * np.round((x - origin) / step)
        low, high = self.axis.bounds
        x = np.r_[x, low, high]
        inside = (x >= max(span[0], low)) & (x <= min(span[1], high))
        return np.unique(x[inside & (x > self.axis.scale.ends[0]) & (x < self.axis.scale.ends[1])])

    def values(self, span: Interval) -> Array:
        """Those of its lattice that are in view."""
        origin, step = self.rest.ppf(np.array([0.5]))[0], self.axis.lattice
        low, high = (np.clip(span, *self.axis.bounds) - origin) / step
        return origin + step * np.arange(np.ceil(low - 1e-6), np.floor(high + 1e-6) + 1)


def margin(grid: Grid, by_cell: Array, *keep: int) -> Array:
    """Sum values for the cells over the other axes."""
    others = tuple(k for k in range(len(grid.axes)) if k not in keep)
    return by_cell.reshape(grid.shape).sum(axis=others)


def along(tabulation: Tabulation, k: int) -> Tabulation:
    return tabulation if len(tabulation.grid.axes) == 1 else Surface(tabulation).margin(k)


def of_group(record: Record, group: int | None, k: int = 0) -> Layer:
    """A group, or for None all of them pooled, on axis k."""
    label = record.group_keys[group] if record.labels and group is not None else None
    layer, counts = Layer(label, along(record.tabulate(group), k)), record.model.problem.counts
    if record.intervals is None:
        mine = counts.pooled if group is None else counts.values[group]
        on_axis = margin(record.grid, mine, k) * record.design_effect
        return replace(layer, counts=on_axis, rounding=record.lattices[k])
    link = record.intervals.spreading.link
    ends = np.r_[link.wide.ends, link.grid.axes[0].centres[link.exact.any(axis=0)]]
    layer = replace(layer, last_seen=float(layer.axis.scale.inverse(ends.max())))
    if (bars := record.intervals.bars(group)) is None:
        return layer
    return replace(layer, brackets=(bars[0], bars[1], bars[2] * (bars[1] - bars[0])))


def with_band(record: Record, group: int, alpha: float, simultaneous: bool) -> Layer:
    return replace(of_group(record, group), band=partial(_band, record, group, alpha, simultaneous))


def _band(
    record: Record, group: int, alpha: float, simultaneous: bool, x: Array
) -> tuple[Array, Array]:
    curve = predictions.curve(record, x[:, None], group, alpha, simultaneous)
    return curve["lower"], curve["upper"]
