"""Four views of how well a density fits. With several axes, a row of them for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import special

from etglm._base.scales import make_scale
from etglm._base.types import Array, Interval
from etglm._base.weighted import quantiles
from etglm._estimate.grid.cells import Axis
from etglm._infer.record import Record
from etglm._show.plots import cumulative, histograms, layers, style, view
from etglm._show.plots.layers import Layer
from etglm._show.plots.rulers import Ruler


@dataclass(frozen=True)
class _Row:
    record: Record
    k: int  # the axis
    groups: list[Layer]
    colours: list[Any]
    ruler: Ruler
    span: Interval

    @property
    def axis(self) -> Axis:
        return self.record.grid.axes[self.k]

    @property
    def opacity(self) -> float:
        return 1 if len(self.groups) <= style.CROWD else 0.4

    def frame(self, ax: Axes, y: str, title: str) -> None:
        self.ruler.set_up(ax)
        ax.set_xlim(self.span)
        ax.axhline(0, color=style.DARK, linewidth=0.8)
        style.label(ax, self.axis.name, y, title)


def plot(record: Record) -> Figure:
    if record.intervals is not None:
        return cumulative.plot(record, record.intervals)
    count, number = len(record.grid.axes), record.model.problem.groups
    few = number <= style.CROWD
    colours = style.palette(number) if few else style.palette(1) * number
    shape, size = ((2, 2), (9, 7)) if count == 1 else ((count, 4), (14, 3.3 * count))
    figure, panels = style.new_panels(*shape, size)
    for k in range(count):
        groups = [layers.of_group(record, group, k) for group in range(number)]
        ruler = view.choose_ruler(groups)
        row = _Row(record, k, groups, colours, ruler, view.choose_span(groups, ruler))
        residuals, rootogram, qq, correction = panels[4 * k : 4 * k + 4]
        _residuals(row, residuals)
        _rootogram(row, rootogram)
        _quantiles(row, qq)
        _correction(row, correction)
    if record.labels and few:
        marks = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in colours]
        style.legend(panels[2], list(zip(marks, record.group_keys, strict=True)), loc="upper left")
    if record.atoms is not None:
        figure.suptitle("The rows at atoms are left out", fontsize="small", color=style.DARK)
    return figure


def _residuals(row: _Row, ax: Axes) -> None:
    table = row.record.inference.regrouping.table
    limits = np.clip(table.iloc[:, [1 + 2 * row.k, 2 + 2 * row.k]].to_numpy(), *row.span)
    middles = row.ruler.value(row.ruler.place(limits).mean(axis=1))
    for group, colour in enumerate(row.colours):
        mine = table["group"].to_numpy() == group
        residuals = table["residual"][mine]
        if row.opacity == 1:
            ax.hlines(residuals, *limits[mine].T, color=colour, alpha=0.35)
        ax.plot(middles[mine], residuals, "o", color=colour, markersize=4, alpha=row.opacity, mew=0)
    for level in (-2, 2):
        ax.axhline(level, color=style.DARK, linewidth=0.8, linestyle=":")
    row.frame(ax, "deviance residual", "Residuals on cells of equal mass")


def _rootogram(row: _Row, ax: Axes) -> None:
    record, problem = row.record, row.record.model.problem
    pooled = layers.of_group(record, None, row.k)
    assert pooled.counts is not None
    stems, size = view.has_stems([pooled], row.ruler, row.span), pooled.counts.sum()
    edges = histograms.bar_edges(pooled, row.ruler, row.span, size, stems)
    fitted = layers.margin(record.grid, problem.on_grid(record.model.fitted).sum(axis=0), row.k)
    observed, expected = (
        np.sqrt(histograms.in_bars(row.axis, values, edges))
        for values in (pooled.counts, fitted * record.design_effect)
    )
    shade: dict[str, Any] = {"color": "0.5", "alpha": 0.35, "edgecolor": ax.get_facecolor()}
    ax.bar(edges[:-1], observed, np.diff(edges), expected - observed, align="edge", **shade)
    places = row.ruler.place(edges)
    ax.plot(row.ruler.value((places[:-1] + places[1:]) / 2), expected, ".-")
    ax.use_sticky_edges = False
    row.frame(ax, "square root of count", "Hanging rootogram")
    if note := view.note_on_hidden(row.groups, row.span):
        place: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "va": "top"}
        ax.annotate(note, (1, 1), fontsize="x-small", color=style.DARK, **place, **style.LITERAL)


def _ranks(count: int) -> Array:
    """All of a small sample's. Of a large one's, some from the bulk and more from the tails."""
    tail = np.round(np.geomspace(1, count / 2, 120))
    return np.unique(np.r_[tail, count + 1 - tail, np.round(np.linspace(1, count, 300))])


def _pairs(layer: Layer) -> tuple[Array, Array, int]:
    """Ranks, the data's values of those ranks, and the number of rows."""
    assert layer.counts is not None
    filled, count = layer.counts > 0, max(round(layer.counts.sum()), 2)
    ranks, weights = _ranks(count), layer.counts[filled] * (count / layer.counts.sum())
    u = quantiles(layer.axis.centres[filled], weights, (ranks - 1) / (count - 1))
    return ranks, layer.axis.scale.inverse(u), count


def _quantiles(row: _Row, ax: Axes) -> None:
    """A Q-Q plot, out to the last row of each tail."""
    groups, ruler, every = row.groups, row.ruler, []
    for layer, colour in zip(groups, row.colours, strict=True):
        ranks, observed, count = _pairs(layer)
        fitted = layer.rest.ppf((ranks - 0.5) / count)
        ax.plot(fitted, observed, ".", color=colour, markersize=5, alpha=row.opacity, mew=0)
        every += [fitted, observed]
    values = np.sort(np.concatenate(every))
    bulk = np.sort(np.concatenate([one.rest.ppf(np.linspace(0.01, 0.99, 99)) for one in groups]))
    if not ruler.spacing and 0 < np.ptp(np.quantile(bulk, [0.25, 0.75])) < np.ptp(values) / 15:
        # Far rows would squash the rest, so the axes are compressed away from the middle.
        scale = make_scale("asinh", (-np.inf, np.inf), bulk, np.ones(len(bulk)))
        ruler = Ruler(scale, step=ruler.step)
    values = values[ruler.holds(values)]
    span = ruler.between((values[0], values[-1]), [-0.04, 1.04])
    ax.plot(span, span, color=style.DARK, linewidth=0.8, zorder=1)
    if len(groups) == 1:  # where 95% of samples from the fit would have each row
        low, high = (
            layer.rest.ppf(special.betaincinv(ranks, count + 1 - ranks, q)) for q in (0.025, 0.975)
        )
        ax.fill_between(fitted, low, high, color="0.5", alpha=0.2, linewidth=0)
    for which in "xy":
        ruler.set_up(ax, which)
    ax.set(xlim=span, ylim=span)
    style.label(ax, f"fitted quantile of {groups[0].axis.name}", "observed quantile", "Q-Q plot")


def _correction(row: _Row, ax: Axes) -> None:
    """With several axes, the correction is averaged over the others under the fitted density."""
    model, x = row.record.model, row.axis.values
    problem, place = (
        model.problem,
        np.unravel_index(model.problem.live, row.record.grid.shape)[row.k],
    )
    top = problem.offset.max()
    carrier_total = top + np.log(np.exp(problem.estimate.log[problem.live] - top).sum())
    extent, banded = [-0.01, 0.01], row.opacity == 1
    bases, fits = (np.split(values, problem.groups) for values in (model.basis, model.fitted))
    for basis, fitted, colour in zip(bases, fits, row.colours, strict=True):
        mass = np.bincount(place, fitted + 1e-200, len(x))
        shown = (mass > 0) & (x >= row.span[0]) & (x <= row.span[1])
        sums = [np.bincount(place, (fitted + 1e-200) * column, len(x)) for column in basis.T]
        rows = np.array(sums).T[shown] / mass[shown, None]
        value = rows @ model.theta + carrier_total - np.log(fitted.sum())
        margin = np.zeros(len(value))
        if banded:
            # The group's size only normalises, so its noise is left out of the band.
            centred = rows - fitted @ basis / fitted.sum() if problem.groups > 1 else rows
            covariance = row.record.inference.covariance.matrix
            margin = 1.96 * np.sqrt(np.maximum(((centred @ covariance) * centred).sum(1), 0))
            ax.fill_between(
                x[shown], value - margin, value + margin, color=colour, alpha=style.BAND, lw=0
            )
        ax.plot(x[shown], value, color=colour, alpha=row.opacity)
        bulk = mass[shown] > 0.02 * mass[shown].max(initial=0)
        extent += [*(value - margin)[bulk], *(value + margin)[bulk]]
    ax.set_ylim(min(extent) - 0.2 * np.ptp(extent), max(extent) + 0.2 * np.ptp(extent))
    row.frame(ax, "log(density / carrier)", "Log-correction" + ", 95% band" * banded)
