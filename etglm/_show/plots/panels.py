"""Four views of how well a density fits. With several axes, a row of them for each."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etglm._base.types import Interval
from etglm._base.weighted import quantiles
from etglm._estimate.density.curve import Curve
from etglm._estimate.density.surface import Surface
from etglm._infer.record import Record
from etglm._show.plots import style, view


def plot(record: Record) -> Figure:
    count = len(record.grid.names)
    shape, size = ((2, 2), (9, 7)) if count == 1 else ((count, 4), (14, 3.3 * count))
    figure, panels = pyplot.subplots(*shape, figsize=size, layout="constrained")
    for k, row in enumerate(panels.reshape(count, 4)):
        for draw, ax in zip((_residuals, _rootogram, _quantiles, _correction), row, strict=True):
            draw(record, ax, k, view.view(record, k))
    return figure


def _residuals(record: Record, ax: Axes, k: int, span: Interval) -> None:
    table = record.inference.regrouping.table
    limits = np.clip(table.iloc[:, [1 + 2 * k, 2 + 2 * k]].to_numpy(), *span)
    entries = []
    for group, key in enumerate(record.group_keys or [None]):
        mine = table["group"].to_numpy() == group
        residuals = table["residual"][mine]
        ax.hlines(residuals, *limits[mine].T, color=f"C{group}", alpha=0.35)
        entries.append(
            (
                ax.plot(limits[mine].mean(axis=1), residuals, "o", color=f"C{group}", markersize=4)[
                    0
                ],
                key,
            )
        )
    for level, line in ((0, "-"), (-2, ":"), (2, ":")):
        ax.axhline(level, color=style.DARK, linewidth=0.8, linestyle=line)
    if record.labels:
        style.legend(ax, entries)
    style.label(ax, record.grid.names[k], "deviance residual", "Residuals on cells of equal mass")


def _rootogram(record: Record, ax: Axes, k: int, span: Interval) -> None:
    model = record.model
    counts = model.problem.counts
    edges = view.bar_edges(record, k, span, counts.size)
    observed, expected = (
        np.sqrt(view.in_bars(record, k, view.margin(record, values, k), edges))
        for values in (counts.pooled, model.problem.on_grid(model.fitted).sum(axis=0))
    )
    ax.bar(
        edges[:-1],
        observed,
        np.diff(edges),
        expected - observed,
        align="edge",
        color=style.GREY,
        edgecolor="white",
    )
    ax.plot((edges[:-1] + edges[1:]) / 2, expected, ".-")
    ax.axhline(0, color=style.DARK, linewidth=0.8)
    ax.use_sticky_edges = False
    style.label(ax, record.grid.names[k], "square root of count", "Hanging rootogram")


def _quantiles(record: Record, ax: Axes, k: int, span: Interval) -> None:
    counts = record.model.problem.counts
    x = counts.grid.axes[k].centres
    for group in range(len(counts.values)):
        shape = record.distribution(group)
        curve = Curve(shape.margin(k)) if isinstance(shape, Surface) else shape
        mass = view.margin(record, counts.values[group], k)
        points = int(np.clip(mass.sum(), 10, 200))
        shares = (np.arange(points) + 0.5) / points
        observed = quantiles(x[mass > 0], mass[mass > 0] * 1e6 / mass.sum(), shares)
        ax.plot(curve.ppf(shares), observed, ".", color=f"C{group}", markersize=4)
    ax.plot(span, span, color=style.DARK, linewidth=0.8)
    ax.set(xlim=span, ylim=span)
    style.label(ax, f"fitted quantile of {record.grid.names[k]}", "observed quantile", "Q-Q plot")


def _correction(record: Record, ax: Axes, k: int, span: Interval) -> None:
    """With several axes, the correction is averaged over the others under the fitted density."""
    model = record.model
    problem, grid = model.problem, model.problem.counts.grid
    x, place = grid.axes[k].centres, np.unravel_index(problem.live, grid.shape)[k]
    covariance, top = record.inference.covariance.matrix, problem.offset.max()
    carrier_total = top + np.log(np.exp(problem.estimate.log[problem.live] - top).sum())
    extent = [-0.01, 0.01]
    for group, (basis, fitted) in enumerate(
        zip(
            np.split(model.basis, problem.groups),
            np.split(model.fitted, problem.groups),
            strict=True,
        )
    ):
        mass = np.bincount(place, fitted + 1e-200, len(x))
        shown = (mass > 0) & (x >= span[0]) & (x <= span[1])
        rows = (
            np.array(
                [np.bincount(place, (fitted + 1e-200) * column, len(x)) for column in basis.T]
            ).T[shown]
            / mass[shown, None]
        )
        value = rows @ model.theta + carrier_total - np.log(fitted.sum())
        # The group's size only normalises, so its noise is left out of the band.
        centred = rows - fitted @ basis / fitted.sum() if problem.groups > 1 else rows
        margin = 1.96 * np.sqrt(np.einsum("ij,jk,ik->i", centred, covariance, centred))
        ax.fill_between(
            x[shown], value - margin, value + margin, color=f"C{group}", alpha=0.22, linewidth=0
        )
        ax.plot(x[shown], value, color=f"C{group}")
        bulk = mass[shown] > 0.02 * mass[shown].max()
        extent += [(value - margin)[bulk].min(), (value + margin)[bulk].max()]
    ax.axhline(0, color=style.DARK, linewidth=0.8)
    ax.set_ylim(min(extent) - 0.2 * np.ptp(extent), max(extent) + 0.2 * np.ptp(extent))
    style.label(ax, record.grid.names[k], "log(density / carrier)", "Log-correction, 95% band")
    view.note_hidden(ax, record, k, span)
