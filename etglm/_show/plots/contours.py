"""Densities on several axes: contours, labelled by the mass that they enclose."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib import rc_context, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from etglm._base.caching import cached_property
from etglm._base.errors import is_number
from etglm._base.progress import progress
from etglm._base.types import Array, Foreign, Interval, Label, Name
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis, Grid
from etglm._show.plots import histograms, limits, style, view
from etglm._show.plots.layers import Layer, margin
from etglm._show.plots.options import PlotOptions
from etglm._show.plots.rulers import Ruler, written

_KEY = "_etglm_contours"
_PLURALS = {"linewidth": "linewidths", "linestyle": "linestyles", "zorder": "zorder"}
Frame = tuple[Ruler, Interval]
Pair = tuple[int, int]


class Relief(NamedTuple):
    """Heights of shape (len(x), len(y)), and the height of the contour that holds each share."""

    x: Array
    y: Array
    heights: Array
    levels: Array


def levels_holding(heights: Array, masses: Array, shares: Sequence[float]) -> Array:
    """For each share, the height above which the cells hold it."""
    order = np.argsort(-heights, axis=None)
    enclosed = np.cumsum(masses.ravel()[order]) / masses.sum()
    return heights.ravel()[order][np.minimum(enclosed.searchsorted(shares), len(order) - 1)]


class Drawable(Protocol):
    """One density on several axes."""

    @property
    def label(self) -> Label | None: ...
    @property
    def names(self) -> list[Name]: ...
    @property
    def data(self) -> tuple[Grid, Array] | None: ...
    def layer(self, k: int) -> Layer: ...
    def relief(self, pair: Pair, frames: Sequence[Frame], shares: Sequence[float]) -> Relief: ...


@dataclass(frozen=True)
class Sheet:
    """A density that is tabulated on cells, with the rows' counts there."""

    label: Label | None
    tabulation: Tabulation
    counts: Array | None = None

    @property
    def names(self) -> list[Name]:
        return self.tabulation.grid.names

    @property
    def data(self) -> tuple[Grid, Array] | None:
        return None if self.counts is None else (self.tabulation.grid, self.counts)

    @cached_property
    def _surface(self) -> Surface:
        return Surface(self.tabulation)

    def layer(self, k: int) -> Layer:
        return Layer(self.label, self._surface.margin(k), self.data and margin(*self.data, k))

    def relief(self, pair: Pair, frames: Sequence[Frame], shares: Sequence[float]) -> Relief:
        a, b = (self.tabulation.grid.axes[k] for k in pair)
        heights = self._surface.pair(*pair)
        levels = levels_holding(heights, heights * np.outer(a.widths, b.widths), shares)
        (i, x), (j, y) = _nodes(a, frames[0][1]), _nodes(b, frames[1][1])
        return Relief(x, y, heights[np.ix_(i, j)], levels)


def draw(sheets: Sequence[Drawable], ax: Axes | None, look: PlotOptions) -> Axes:
    """Past two axes, a corner plot. Many groups on two get a panel each."""
    names = sheets[0].names
    if look.kind != "pdf":
        raise ValueError(
            f"kind={look.kind!r} is for one axis. Choose one, as in "
            f"marginal({names[0]!r}).plot(kind={look.kind!r})."
        )
    if look.ridge or look.band or look.carrier or look.xscale == "log":
        raise ValueError(
            "ridge, band, carrier and xscale='log' are for one axis. For a log axis, fit with "
            f"transform='log'; to draw one axis, use marginal({names[0]!r}).plot()."
        )
    colours, asked = (look.colours([sheet.label for sheet in sheets]), _asked(look.levels))
    margins = [[sheet.layer(k) for sheet in sheets] for k in range(len(names))]
    frames, notes = [], []
    for name, layers in zip(names, margins, strict=True):
        ruler = view.asked_for(look.xscale, layers, Ruler())
        frames.append((ruler, span := view.choose_span(layers, ruler)))
        found = [view.note_on_hidden(layers, span) * (len(names) == 2), _note_on_atoms(layers[0])]
        notes += [f"{name}: {note}" for note in found if note]
    if len(names) == 2 and len(sheets) > style.CROWD and look.ridge is None:
        return _facets(sheets, ax, look, colours, frames, asked)
    panels = {(0, 1): style.new_axes(ax)} if len(names) == 2 else _corner(ax, len(names))
    first = panels[0, 1]
    entries = getattr(first, _KEY, []) if first.has_data() else []
    if look.color is None:
        colours = style.palette(len(entries) + len(sheets))[len(entries) :]
    crowd = len(sheets) + len(entries)
    shares = [0.5, 0.9] if crowd <= style.CROWD else [0.5]
    if crowd == 1:
        shares = [0.25, 0.5, 0.75, 0.95] if len(names) == 2 else [0.5, 0.95]
    shares = asked or ([0.5, 0.9, 0.99, 0.999] if look.log else shares)
    labelled, drawn = crowd <= 3 and len(names) == 2, []
    for (a, b), panel in progress(panels.items(), "plot"):
        if a == b:
            _margins(panel, margins[a], frames[a], colours, look)
            continue
        with _framed(panel, frames[a], frames[b]) as shown:
            for sheet, colour in zip(sheets, colours, strict=True):
                dots, filled = style.DARK if crowd == 1 else colour, crowd == 1 and not sheet.data
                _dots(panel, sheet, (a, b), dots, look, 18 / len(names))
                relief = sheet.relief((a, b), shown, shares)
                drawn += [(panel, _contours(panel, relief, colour, shares, look, filled))]
    for panel, (lines, texts) in drawn * labelled:  # only now are the limits known
        if lines is not None:
            with rc_context({"text.usetex": False}):  # the labels are measured as they are made
                panel.clabel(lines, fmt=texts, fontsize="x-small", inline_spacing=2)
    if not labelled:
        notes.insert(0, _note_on_shares(shares, crowd > 1))
    if len(names) == 2:
        style.label(first, names[0], names[1])
        style.remark(first, "; ".join(notes))
    else:
        _label_corner(panels, names, notes)
    for sheet, colour in zip(sheets, colours, strict=True):
        name = look.title if look.label is None and sheet.label is None else look.name(sheet.label)
        name += " (2)" * (name in [taken for _, taken in entries])
        handle = first.add_line(Line2D([], [], color=colour, **look.line))
        entries.append((handle, "" if look.unlisted else name))
    setattr(first, _KEY, entries)
    if (crowd > 1 or look.label is not None) and (listed := [one for one in entries if one[1]]):
        style.set_labels(listed)
        if look.legend:
            style.legend(panels.get((1, 1), first), listed, outside=True).set_in_layout(
                len(names) == 2
            )
    return first if ax is None else ax


def _asked(levels: Foreign) -> list[float]:
    shares = [] if levels is None else np.ravel(np.array(levels, object)).tolist()
    if levels is not None and not (shares and all(is_number(s) and 0 < s < 1 for s in shares)):
        raise ValueError(
            "levels must list the masses that the contours hold, each between 0 and 1, as in "
            f"levels=[0.68, 0.95], but is {levels!r}."
        )
    return sorted(set(map(float, shares)))


def _note_on_shares(shares: Sequence[float], groups: bool) -> str:
    return (
        f"contours enclose {' and '.join(map(style.percent, shares))}" + " of each group" * groups
    )


def _note_on_atoms(layer: Layer) -> str:
    """Beside counts an atom is a value like any other."""
    values, masses = layer.atoms
    if not len(values) or layer.axis.lattice:
        return ""
    where = " and ".join(map(written, values)) if len(values) < 3 else f"{len(values)} atoms"
    return f"{style.percent(masses.sum())} at {where}, left out"


def _corner(ax: Axes | None, count: int) -> dict[Pair, Axes]:
    """The panels on and below the diagonal, by the axes that run across and up."""
    side, places = min(1.2 + 1.6 * count, 8 + 0.5 * count), np.array(np.tril_indices(count))
    if ax is None:
        figure, (whole,) = style.new_panels(size=(side, side))
        whole.remove()
        grid = figure.add_gridspec(count, count)
        if count > 8:  # measuring so many panels would take longer than drawing them
            figure.set_layout_engine("none")
            grid.update(left=0.05, bottom=0.05, right=0.99, top=0.99, wspace=0.1, hspace=0.1)
        panels = [figure.add_subplot(grid[i, j]) for i, j in places.T.tolist()]
    else:
        style.new_axes(ax).set_axis_off()
        corners = zip(places[1] / count, 1 - (places[0] + 1) / count, strict=True)
        panels = [ax.inset_axes((x, y, 0.92 / count, 0.92 / count)) for x, y in corners]
    return {(j, i): panel for (i, j), panel in zip(places.T.tolist(), panels, strict=True)}


def _label_corner(panels: dict[Pair, Axes], names: list[Name], notes: list[str]) -> None:
    size = "medium" if len(names) < 7 else "x-small"
    for (a, b), panel in panels.items():
        bottom, left = b == len(names) - 1, a == 0 and b > 0
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize="x-small", labelbottom=bottom, labelleft=left)
        for axis, name, outer in ((panel.xaxis, names[a], bottom), (panel.yaxis, names[b], left)):
            axis.set_label_text(str(name) * outer, fontsize=size, **style.LITERAL)
            axis.offsetText.set(visible=outer, fontsize="x-small")
    # The notes go in the empty corner.
    place: dict[str, Any] = {"xycoords": "axes fraction", "va": "top", "in_layout": False}
    text = "\n".join(notes)
    panels[0, 0].annotate(
        text, (1.2, 1), fontsize="small", color=style.DARK, **place, **style.LITERAL
    )


def _margins(
    ax: Axes, layers: Sequence[Layer], frame: Frame, colours: list[Any], look: PlotOptions
) -> None:
    """A panel on the diagonal."""
    ruler, span = frame
    ruler.set_up(ax)
    for layer, colour in zip(layers, colours, strict=True):
        if view.has_stems(layers, ruler, span):
            x = layer.values(span)
            atoms = (np.abs(x[:, None] - layer.atoms[0]) < layer.axis.lattice / 2) @ layer.atoms[1]
            ax.vlines(x, 0, layer.density(x) * layer.axis.lattice + atoms, color=colour)
        else:
            x = layer.points(ruler, span)
            ax.plot(x, y := ruler.heights(x, layer.density(x)), color=colour, **look.line)
            ax.fill_between(x, y, color=colour, alpha=0.15 / len(layers), linewidth=0)
    ax.set(xlim=span, ylim=(0, None))
    ax.yaxis.set_major_locator(ticker.NullLocator())
    ax.spines["left"].set_visible(False)


def _panels(ax: Axes | None, rows: int, columns: int, size: Interval) -> list[Axes]:
    if ax is None:
        return style.new_panels(rows, columns, size)[1]
    style.new_axes(ax).set_axis_off()
    return [
        ax.inset_axes((j / columns, 1 - (i + 1) / rows, 0.9 / columns, 0.75 / rows))
        for i, j in itertools.product(range(rows), range(columns))
    ]


def _facets(
    sheets: Sequence[Drawable],
    ax: Axes | None,
    look: PlotOptions,
    colours: list[Any],
    frames: list[Frame],
    asked: list[float],
) -> Axes:
    columns = math.ceil(math.sqrt(1.3 * len(sheets)))
    rows, names = math.ceil(len(sheets) / columns), sheets[0].names
    side = max(1.5, rcParams["figure.figsize"][0] * 1.25 / columns)
    panels = _panels(ax, rows, columns, (side * columns, side * rows + 0.4))
    shares = asked or ([0.5, 0.9, 0.99] if look.log else [0.5, 0.9])
    for k, (panel, sheet, colour) in enumerate(zip(panels, sheets, colours, strict=False)):
        with _framed(panel, *frames) as shown:
            _dots(panel, sheet, (0, 1), style.DARK, look, 4)
            relief = sheet.relief((0, 1), shown, shares)
            _contours(panel, relief, "C0" if colour is None else colour, shares, look, False)
        panel.set_title(look.name(sheet.label), fontsize="small", pad=2, **style.LITERAL)
        bottom, left = k + columns >= len(sheets), k % columns == 0
        panel.tick_params(labelsize="x-small", labelbottom=bottom, labelleft=left)
    for panel in panels[len(sheets) :]:
        panel.remove()
    note = _note_on_shares(shares, True)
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


@contextmanager
def _framed(ax: Axes, across: Frame, up: Frame) -> Iterator[list[Frame]]:
    """What will be in view once the body has drawn: these, or the limits that the user set."""
    before, shown = limits.Limits(ax), []
    for which, (ruler, span) in zip("xy", (across, up), strict=True):
        own = getattr(ax, f"get_{which}bound")() if limits.is_fixed(ax, which) else None
        if not ax.has_data() and ruler.holds(np.array(own or span)).all():
            ruler.set_up(ax, which)
        inside = own is not None and ruler.holds(np.array(own)).all()
        shown.append((ruler, (min(*own, *span), max(*own, *span)) if own and inside else span))
    yield shown
    before.show(across[1], up[1])


def _dots(
    ax: Axes, sheet: Drawable, pair: Pair, colour: Foreign, look: PlotOptions, area: float
) -> None:
    if sheet.data is None or look.hist is False:
        return
    a, b = (sheet.data[0].axes[k] for k in pair)
    x, y, sizes = histograms.dots(margin(*sheet.data, *pair), a.centres, b.centres)
    areas = area * np.clip(sizes * min(1, 4.5 / sizes.max(), 20 / np.sqrt(sizes.sum())), 0.3, None)
    x, y = a.scale.inverse(x), b.scale.inverse(y)
    ax.scatter(x, y, areas, color=colour, alpha=0.45 if area > 4 else 0.25, linewidths=0)


def _nodes(axis: Axis, span: Interval) -> tuple[Array, Array]:
    """The cells in view and their places, with one more at each end to reach a bound."""
    first, last = np.searchsorted(axis.values, span)
    first, last = max(first - 2, 0), min(last + 2, len(axis)) - 1
    cells, halves = np.arange(first, last + 1), axis.widths[[first, last]] / 2
    places = np.r_[
        axis.centres[first] - halves[0], axis.centres[cells], axis.centres[last] + halves[1]
    ]
    return np.r_[first, cells, last], axis.scale.inverse(places)


def _contours(
    ax: Axes, relief: Relief, colour: Foreign, shares: list[float], look: PlotOptions, filled: bool
) -> tuple[Foreign, dict[float, str]]:
    """The lines that were drawn, if any, and the label for each level."""
    x, y, heights, levels = relief
    names = {level: style.percent(share) for level, share in zip(levels, shares, strict=True)}
    inside = sorted(level for level in names if heights.min() < level < heights.max())
    if not inside or min(heights.shape) < 2:
        return None, names  # it is level, or out of view
    line: dict[str, Any] = {
        _PLURALS[k]: [v] if k != "zorder" else v for k, v in look.line.items() if k in _PLURALS
    }
    line.setdefault("linewidths", 1.2)
    for level in inside * filled:
        ax.contourf(x, y, heights.T, [level, np.inf], colors=[colour], alpha=0.12)
    return ax.contour(x, y, heights.T, inside, colors=[colour], **line), names
