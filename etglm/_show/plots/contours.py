"""Densities on two or three axes: contours, labelled by the mass that they enclose."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from etglm._base.caching import cached_property
from etglm._base.types import Array, Foreign, Interval, Label
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis
from etglm._show.plots import histograms, style, view
from etglm._show.plots.layers import Layer, margin
from etglm._show.plots.options import Look
from etglm._show.plots.rulers import Ruler

_KEY = "_etglm_contours"
_PLURALS = {"linewidth": "linewidths", "linestyle": "linestyles", "zorder": "zorder"}
Frame = tuple[Ruler, Interval]


@dataclass(frozen=True)
class Sheet:
    label: Label | None
    tabulation: Tabulation
    counts: Array | None = None

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.tabulation)

    def layer(self, k: int) -> Layer:
        counts = None if self.counts is None else margin(self.tabulation.grid, self.counts, k)
        return Layer(self.label, self.surface.margin(k), counts)


def draw(sheets: Sequence[Sheet], ax: Axes | None, look: Look) -> Axes:
    """Three axes get a panel for each pair. Many groups on two get a panel each."""
    names = sheets[0].tabulation.grid.names
    if look.ridge or look.band or look.carrier or look.xscale == "log":
        raise ValueError(
            "ridge, band, carrier and xscale='log' are for one axis. For a log axis, fit with "
            f"transform='log'; to draw one axis, use marginal({names[0]!r}).plot()."
        )
    colours = look.colours([sheet.label for sheet in sheets])
    frames, notes = [], []
    for k, name in enumerate(names):
        layers = [sheet.layer(k) for sheet in sheets]
        ruler = view.asked_for(look.xscale, layers, Ruler())
        frames.append((ruler, view.choose_span(layers, ruler)))
        notes += [f"{name}: {note}" for note in [view.note_on_hidden(layers, frames[k][1])] if note]
    if len(names) == 2 and len(sheets) > style.CROWD and look.ridge is None:
        return _facets(sheets, ax, look, colours, frames)
    pairs = list(itertools.combinations(range(len(names)), 2))
    panels = [style.new_axes(ax)] if len(pairs) == 1 else _panels(ax, 1, 3, (12, 4))
    entries = getattr(panels[0], _KEY, []) if panels[0].has_data() else []
    if look.color is None:
        colours = style.palette(len(entries) + len(sheets))[len(entries) :]
    crowd = len(sheets) + len(entries)
    shares = (
        [0.25, 0.5, 0.75, 0.95] if crowd == 1 else [0.5, 0.9] if crowd <= style.CROWD else [0.5]
    )
    shares = [0.5, 0.9, 0.99, 0.999] if look.log else shares
    for panel, (a, b) in zip(panels, pairs, strict=True):
        _frame(panel, frames[a], frames[b])
        for sheet, colour in zip(sheets, colours, strict=True):
            _dots(panel, sheet, (a, b), style.DARK if crowd == 1 else colour, look)
            _contours(panel, sheet, (a, b), colour, shares, look, crowd <= 3)
        style.label(panel, names[a], names[b])
    if crowd > 3:
        notes.append(f"contours enclose {' and '.join(map(style.percent, shares))} of each group")
    style.remark(panels[-1], "; ".join(notes))
    for sheet, colour in zip(sheets, colours, strict=True):
        name = look.title if look.label is None and sheet.label is None else look.name(sheet.label)
        name += " (2)" * (name in [taken for _, taken in entries])
        entries.append((Line2D([], [], color=colour, **look.line), name))
    setattr(panels[0], _KEY, entries)
    if look.legend and (crowd > 1 or look.label is not None):
        style.legend(panels[-1], entries, outside=True)
    return panels[0] if ax is None else ax


def _panels(ax: Axes | None, rows: int, columns: int, size: Interval, **shared: bool) -> list[Axes]:
    if ax is None:
        return style.new_panels(rows, columns, size, **shared)[1]
    style.new_axes(ax).set_axis_off()
    width, height = (0.9, 0.75) if shared else (0.78, 1)
    return [
        ax.inset_axes((j / columns, 1 - (i + 1) / rows, width / columns, height / rows))
        for i, j in itertools.product(range(rows), range(columns))
    ]


def _facets(
    sheets: Sequence[Sheet], ax: Axes | None, look: Look, colours: list[Any], frames: list[Frame]
) -> Axes:
    columns = math.ceil(math.sqrt(1.3 * len(sheets)))
    rows, names = math.ceil(len(sheets) / columns), sheets[0].tabulation.grid.names
    side = max(1.5, rcParams["figure.figsize"][0] * 1.25 / columns)
    panels = _panels(ax, rows, columns, (side * columns, side * rows + 0.4), sharex=False)
    shares = [0.5, 0.9, 0.99] if look.log else [0.5, 0.9]
    for k, (panel, sheet, colour) in enumerate(zip(panels, sheets, colours, strict=False)):
        _frame(panel, *frames)
        _dots(panel, sheet, (0, 1), style.DARK, look, 4)
        _contours(panel, sheet, (0, 1), "C0" if colour is None else colour, shares, look, False)
        panel.set_title(look.name(sheet.label), fontsize="small", pad=2, **style.LITERAL)
        bottom, left = k + columns >= len(sheets), k % columns == 0
        panel.tick_params(labelsize="x-small", labelbottom=bottom, labelleft=left)
    for panel in panels[len(sheets) :]:
        panel.remove()
    note = f"contours enclose {' and '.join(map(style.percent, shares))} of each group"
    if ax is not None:
        panels[len(sheets) - 1].set_xlabel(str(names[0]), **style.LITERAL)
        panels[0].set_ylabel(str(names[1]), **style.LITERAL)
        style.remark(ax, note)
        return ax
    figure = panels[0].figure
    figure.supxlabel(str(names[0]), fontsize="medium", **style.LITERAL)
    figure.supylabel(str(names[1]), fontsize="medium", **style.LITERAL)
    figure.suptitle(note, fontsize="small", color=style.DARK, **style.LITERAL)
    return panels[0]


def _frame(ax: Axes, across: Frame, up: Frame) -> None:
    used = ax.has_data()
    for which, (ruler, span) in zip("xy", (across, up), strict=True):
        ends = np.r_[span, getattr(ax, f"get_{which}lim")() if used else ()]
        if not used:
            ruler.set_up(ax, which)
        ends = ends[Ruler.found_on(ax, which).holds(ends)]
        getattr(ax, f"set_{which}lim")(ends.min(), ends.max())


def _dots(
    ax: Axes, sheet: Sheet, pair: tuple[int, int], colour: Foreign, look: Look, area: float = 9
) -> None:
    if sheet.counts is None or look.hist is False:
        return
    grid = sheet.tabulation.grid
    a, b = (grid.axes[k] for k in pair)
    x, y, sizes = histograms.dots(margin(grid, sheet.counts, *pair), a.centres, b.centres)
    areas = area * np.clip(sizes * min(1, 4.5 / sizes.max(), 20 / np.sqrt(sizes.sum())), 0.3, None)
    x, y = a.scale.inverse(x), b.scale.inverse(y)
    ax.scatter(x, y, areas, color=colour, alpha=0.45 if area > 4 else 0.25, linewidths=0)


def _nodes(axis: Axis, limits: Interval) -> tuple[Array, Array]:
    """The cells in view and their places, with one more at each end to reach a bound."""
    first, last = np.searchsorted(axis.values, sorted(limits))
    first, last = max(first - 2, 0), min(last + 2, len(axis)) - 1
    cells, halves = np.arange(first, last + 1), axis.widths[[first, last]] / 2
    places = np.r_[
        axis.centres[first] - halves[0], axis.centres[cells], axis.centres[last] + halves[1]
    ]
    return np.r_[first, cells, last], axis.scale.inverse(places)


def _contours(
    ax: Axes,
    sheet: Sheet,
    pair: tuple[int, int],
    colour: Foreign,
    shares: list[float],
    look: Look,
    labelled: bool,
) -> None:
    a, b = (sheet.tabulation.grid.axes[k] for k in pair)
    heights = sheet.surface.pair(*pair)
    order = np.argsort(-heights, axis=None)
    enclosed = np.cumsum((heights * np.outer(a.widths, b.widths)).ravel()[order])
    levels = heights.ravel()[order][np.searchsorted(enclosed / enclosed[-1], shares)]
    names = {level: style.percent(share) for level, share in zip(levels, shares, strict=True)}
    (i, x), (j, y) = _nodes(a, ax.get_xlim()), _nodes(b, ax.get_ylim())
    shown = heights[np.ix_(i, j)].T
    if not (inside := sorted(level for level in names if shown.min() < level < shown.max())):
        return  # it is level, or out of view
    line: dict[str, Any] = {
        _PLURALS[k]: [v] if k != "zorder" else v for k, v in look.line.items() if k in _PLURALS
    }
    line.setdefault("linewidths", 1.2)
    drawn = ax.contour(x, y, shown, inside, colors=[colour], **line)
    if labelled:
        with rc_context({"text.usetex": False}):  # the labels are measured as they are made
            ax.clabel(drawn, fmt=names, fontsize="x-small", inline_spacing=2)
