"""The fitted density over the data."""

import itertools
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from etglm._estimate.density.surface import Surface
from etglm._infer.record import Record
from etglm._show import predictions
from etglm._show.plots import style, view

_SHARES = (0.95, 0.75, 0.5, 0.25)


def plot(record: Record, ax: Axes | None, alpha: float | None) -> Axes:
    if len(record.grid.names) == 1:
        return _curves(record, style.new_axes(ax), alpha)
    pairs = list(itertools.combinations(range(len(record.grid.names)), 2))
    if len(pairs) == 1:
        panels = [style.new_axes(ax)]
    elif ax is None:
        panels = list(pyplot.subplots(1, 3, figsize=(12, 4), layout="constrained")[1])
    else:
        ax.set_axis_off()
        panels = [ax.inset_axes((0.37 * k, 0, 0.26, 1)) for k in range(3)]
    for panel, pair in zip(panels, pairs, strict=True):
        entries = _contours(record, panel, *pair)
    style.legend(panels[0], entries)
    panels[len(panels) // 2].set_title(
        "contours hold 25, 50, 75 and 95% of the mass", fontsize="small"
    )
    return panels[0] if ax is None else ax


def _curves(record: Record, ax: Axes, alpha: float | None) -> Axes:
    counts = record.model.problem.counts
    span, grouped = view.view(record, 0), bool(record.labels)
    x = np.linspace(*span, 600)
    edges = view.bar_edges(record, 0, span, counts.sizes.mean())
    entries: list[tuple[Any, Any]] = []
    top = 0.0
    for group, values in enumerate(counts.values):
        colour = f"C{group}"
        heights = view.in_bars(record, 0, values, edges) / (values.sum() * np.diff(edges))
        shade = {"color": colour, "alpha": 0.12} if grouped else {"color": style.GREY}
        bars = ax.bar(
            edges[:-1],
            heights,
            np.diff(edges),
            align="edge",
            edgecolor="white",
            linewidth=0.4,
            **shade,
        )
        curve = predictions.curve(record, x[:, None], group, alpha)
        (line,) = ax.plot(x, curve["density"], color=colour, linewidth=2, zorder=3)
        top = max(top, heights.max(), curve["density"].max())
        if grouped:
            entries.append((line, record.group_keys[group]))
        else:
            entries += [(bars, "data"), (line, "fitted density")]
        if alpha is not None:
            band = ax.fill_between(
                x, curve["lower"], curve["upper"], color=colour, alpha=0.22, linewidth=0
            )
            top = max(top, curve["upper"][curve["density"].argmax()])
    if alpha is not None:
        handle = Patch(color=style.DARK, alpha=0.22, linewidth=0) if grouped else band
        entries.append((handle, f"{100 * (1 - alpha):g}% band"))
    (line,) = ax.plot(
        x, predictions.carrier(record, x[:, None]), "--", color=style.DARK, linewidth=1.2, zorder=4
    )
    ax.set(xlim=span, ylim=(0, 1.08 * top))
    style.legend(ax, [*entries, (line, "shared carrier" if grouped else "carrier")])
    style.label(ax, record.grid.names[0], "density")
    view.note_hidden(ax, record, 0, span)
    return ax


def _contours(record: Record, ax: Axes, a: int, b: int) -> list[tuple[Any, Any]]:
    counts = record.model.problem.counts
    spans = [view.view(record, k) for k in (a, b)]
    x, y = (counts.grid.axes[k].centres for k in (a, b))
    shown = [
        (c >= low - 2 * h) & (c <= high + 2 * h)
        for c, (low, high), h in zip((x, y), spans, record.bandwidth[[a, b]], strict=True)
    ]
    densities = map(record.distribution, range(len(counts.values)))
    entries: list[tuple[Any, Any]] = []
    for group, density in enumerate(densities):
        assert isinstance(density, Surface)
        colour, heights = f"C{group}", density.pair(a, b)
        across, up, sizes = view.dots(view.margin(record, counts.values[group], a, b), x, y)
        areas = sizes * min(9, 40 / sizes.max())
        dots = ax.scatter(
            across, up, areas, colour if record.labels else style.DARK, alpha=0.5, linewidths=0
        )
        masses = (heights * np.outer(*(counts.grid.axes[k].widths for k in (a, b)))).ravel()
        order = np.argsort(-heights, axis=None)
        levels = np.unique(
            heights.ravel()[order][
                np.searchsorted(np.cumsum(masses[order]) / masses.sum(), _SHARES)
            ]
        )
        ax.contour(
            x[shown[0]],
            y[shown[1]],
            heights[np.ix_(*shown)].T,
            levels,
            colors=colour,
            linewidths=1.2,
        )
        line = Line2D([], [], color=colour)
        entries += (
            [(line, record.group_keys[group])]
            if record.labels
            else [(dots, "data"), (line, "fitted density")]
        )
    ax.set(xlim=spans[0], ylim=spans[1])
    style.label(ax, record.grid.names[a], record.grid.names[b])
    return entries
