"""Four views of how well a density fits. With several axes, a row of them for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from etglm._base.types import Interval
from etglm._estimate.grid.cells import Axis
from etglm._infer.record import Record
from etglm._show.plots import agreement, cumulative, histograms, layers, style, view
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
        residuals, rootogram, quantiles, correction = panels[4 * k : 4 * k + 4]
        _residuals(row, residuals)
        _rootogram(row, rootogram)
        agreement.quantile_plot(quantiles, groups, colours, ruler, row.opacity)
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


def _correction(row: _Row, ax: Axes) -> None:
    """With several axes, the correction is averaged over the others under the fitted density."""
    model, x = row.record.model, row.axis.values
    problem, place = (
        model.problem,
        np.unravel_index(model.problem.live, row.record.grid.shape)[row.k],
    )
    covariance, top = row.record.inference.covariance.matrix, problem.offset.max()
    carrier_total = top + np.log(np.exp(problem.estimate.log[problem.live] - top).sum())
    extent, banded = [-0.01, 0.01], row.opacity == 1
    bases, fits = (np.split(values, problem.groups) for values in (model.basis, model.fitted))
    for basis, fitted, colour in zip(bases, fits, row.colours, strict=True):
        mass = np.bincount(place, fitted + 1e-200, len(x))
        shown = (mass > 0) & (x >= row.span[0]) & (x <= row.span[1])
        sums = [np.bincount(place, (fitted + 1e-200) * column, len(x)) for column in basis.T]
        rows = np.array(sums).T[shown] / mass[shown, None]
        value = rows @ model.theta + carrier_total - np.log(fitted.sum())
        # The group's size only normalises, so its noise is left out of the band.
        centred = rows - fitted @ basis / fitted.sum() if problem.groups > 1 else rows
        margin = 1.96 * banded * np.sqrt(np.maximum(((centred @ covariance) * centred).sum(1), 0))
        if banded:
            ax.fill_between(
                x[shown], value - margin, value + margin, color=colour, alpha=style.BAND, lw=0
            )
        ax.plot(x[shown], value, color=colour, alpha=row.opacity)
        bulk = mass[shown] > 0.02 * mass[shown].max(initial=0)
        extent += [*(value - margin)[bulk], *(value + margin)[bulk]]
    ax.set_ylim(min(extent) - 0.2 * np.ptp(extent), max(extent) + 0.2 * np.ptp(extent))
    row.frame(ax, "log(density / carrier)", "Log-correction" + ", 95% band" * banded)
