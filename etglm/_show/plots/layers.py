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
from etglm._infer import cumulative
from etglm._infer.record import Record
from etglm._show import predictions
from etglm._show.plots.rulers import Ruler

Bars = tuple[Array, Array, Array]  # their lower and upper ends, and the probability in each


@dataclass(frozen=True)
class Steps:
    """The share of the rows at or below each x, with no model."""

    name: str
    x: Array
    below: Array
    at_edges: bool = False  # nothing is known between the x
    first: float = -np.inf  # nor before this,
    last: float = np.inf  # nor after this


@dataclass(frozen=True)
class Layer:
    """A label and a tabulation on one axis are enough."""

    label: Label | None
    tabulation: Tabulation
    counts: Array | None = None  # on the cells
    rounding: tuple[float, float] = (0.0, 0.0)  # the origin and step of the data's lattice
    brackets: Bars | None = None
    band: Callable[[Array], tuple[Array, Array]] | None = None
    seen: Interval = (-np.inf, np.inf)  # beyond these lie only rows in an open end
    product_limit: Callable[[], Steps] | None = None

    @property
    def axis(self) -> Axis:
        return self.tabulation.grid.axes[0]

    @cached_property
    def rest(self) -> Line:
        """Given that the value is not an atom."""
        line = distribution(replace(self.tabulation, atoms=None))
        assert isinstance(line, Line)
        return line

    @cached_property
    def whole(self) -> Line:
        line = distribution(self.tabulation) if self.tabulation.atoms else self.rest
        assert isinstance(line, Line)
        return line

    def steps(self) -> Steps | None:
        if self.counts is None:
            return self.product_limit() if self.product_limit else None
        axis, filled = self.axis, self.counts > 0
        coarse = axis.edges is not None and len(axis) <= 100 and not axis.lattice
        x = axis.scale.inverse(axis.centres + axis.widths / 2) if coarse else axis.values
        x = np.r_[x[filled], self.atoms[0]]
        masses = np.r_[self.counts[filled] * (self.share / self.counts.sum()), self.atoms[1]]
        order = np.argsort(x)
        return Steps("data", x[order], np.minimum(masses[order].cumsum(), 1), coarse)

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
    layer = replace(
        layer, seen=record.intervals.seen(group), product_limit=partial(_steps, record, group)
    )
    if (bars := record.intervals.bars(group)) is None:
        return layer
    return replace(layer, brackets=(bars[0], bars[1], bars[2] * (bars[1] - bars[0])))


def _steps(record: Record, group: int | None) -> Steps:
    observed = record.intervals
    assert observed is not None
    at_edges = not record.censored and observed.bars(group) is not None
    name = "Kaplan-Meier" if record.censored or record.truncated else "data"
    return Steps(name, *observed.steps(group), at_edges, *observed.seen(group))


def with_band(record: Record, group: int, kind: str, alpha: float, simultaneous: bool) -> Layer:
    def band(x: Array) -> tuple[Array, Array]:
        if kind == "pdf":
            curve = predictions.curve(record, x[:, None], group, alpha, simultaneous)
            return curve["lower"], curve["upper"]
        own = group if record.labels else None
        lower, upper = cumulative.band(record, kind, x, own, alpha, simultaneous)
        if kind == "hazard" and (step := record.grid.axes[0].lattice):
            # From the share of X >= x that is at x, to its odds, which `hazard()` gives.
            lower, upper = (h / np.maximum(1 - h * step, 1e-6) for h in (lower, upper))
        return lower, upper

    return replace(of_group(record, group), band=band)
