"""Densities on one axis, drawn over each other and over their data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from etglm._base.types import Array, Foreign, Interval, State
from etglm._show.plots import canvas as canvases
from etglm._show.plots import histograms, style, view
from etglm._show.plots.canvas import Canvas
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import Look

_CURVE = 3  # the z-order of fitted curves
_FEW = 3  # more groups than this get no bars or bands, unless those are asked for


@dataclass(frozen=True)
class Pen:
    """Turns layers into heights, in one view."""

    canvas: Canvas
    span: Interval
    stems: bool
    size: float  # of a typical layer's data

    @staticmethod
    def on(canvas: Canvas, layers: Sequence[Layer], marks: int) -> "Pen":
        span = canvas.show(layers, marks)
        sizes = [0 if layer.counts is None else layer.counts.sum() for layer in layers]
        return Pen(canvas, span, view.has_stems(layers, canvas.ruler, span), float(np.mean(sizes)))

    def heights(self, layer: Layer, x: Array, density: Array) -> Array:
        return density * layer.axis.lattice if self.stems else self.canvas.ruler.heights(x, density)

    def curve(self, layer: Layer) -> tuple[Array, Array]:
        x = layer.values(self.span) if self.stems else layer.points(self.canvas.ruler, self.span)
        x = x[~np.isin(x, layer.atoms[0])] if self.stems else x
        return x, self.heights(layer, x, layer.density(x))

    def bars(self, layer: Layer) -> tuple[Array, Array, Array] | None:
        ruler = self.canvas.ruler
        if (bars := histograms.bars(layer, ruler, self.span, self.size, self.stems)) is None:
            return None
        if self.stems:
            return bars
        low, high, mass = (part[ruler.holds(bars[0]) & ruler.holds(bars[1])] for part in bars)
        return low, high, mass / (ruler.unit.forward(high) - ruler.unit.forward(low))


def draw(
    layers: Sequence[Layer], ax: Axes | None, look: Look, carrier: Layer | None = None
) -> Axes:
    colours, ax = look.colours([layer.label for layer in layers]), style.new_axes(ax)
    if look.color is None and len(layers) > 10:
        colours = style.palette(len(layers))
    shared = any(one.has_data() for one in ax.get_shared_y_axes().get_siblings(ax))
    before = ax.get_ylim() if shared else None
    canvas = canvases.on(ax, layers, look.xscale)
    alone, slot = len(layers) == 1 and not canvas.plots, canvas.stems
    pen, few = Pen.on(canvas, layers, len(layers)), len(layers) <= _FEW
    known, least = len(canvas.skyline), np.inf
    extras: State = {}
    for k, (layer, colour) in enumerate(zip(layers, colours, strict=True)):
        x, y = pen.curve(layer)
        slide = layer.axis.lattice * 0.6 * ((k + 0.5) / len(layers) - 0.5) * (pen.stems and few)
        slide += layer.axis.lattice * 0.15 * ((canvas.plots - 1) % 3) * pen.stems
        line = _line(pen, x + slide, y, colour, look, few)
        colour, least = line.get_color(), min(least, y[y > 0].min(initial=np.inf))
        canvas.witness = canvas.witness or line
        _name(canvas, line, layer, look)
        if (few if look.hist is None else look.hist) and (bars := pen.bars(layer)) is not None:
            drawn = _bars(pen, bars, None if alone else colour, slide, len(layers))
            extras |= {"data": drawn} if alone else {}
        if layer.band is not None and (few if look.band is None else look.band):
            lower, upper = (pen.heights(layer, x, end) for end in layer.band(x))
            band = _band(pen, x + slide, lower, upper, colour)
            canvas.skyline.append((x, np.minimum(upper, 1.7 * y.max(initial=0))))
            neutral = Patch(color=style.DARK, alpha=style.BAND, linewidth=0)
            extras[look.band_name] = band if alone else neutral
        for value, mass in zip(*layer.atoms, strict=True):
            aside = slot + k - (len(layers) - 1) / 2 * (not canvas.is_parked(value))
            _atom(canvas, value, mass, aside, colour, alone)
    if carrier is not None:
        name = "shared carrier" if len(layers) > 1 else "carrier"
        x, y = pen.curve(carrier)
        dashes = "_" if pen.stems else "--"
        extras[name] = ax.plot(x, y, dashes, color=style.DARK, linewidth=1.1, zorder=2.5)[0]
        tallest = max(heights.max(initial=0) for _, heights in canvas.skyline[known:])
        canvas.skyline.append((x, np.minimum(y, 1.3 * tallest)))
    names = [name for _, name in canvas.entries]
    canvas.entries += [(handle, name) for name, handle in extras.items() if name not in names]
    _limits(canvas, look, before, least)
    if canvas.plots == 1:
        axis = layers[0].axis.name
        style.label(ax, axis, "probability" if pen.stems else canvas.ruler.height_name(axis))
    style.remark(ax, "; ".join(view.remarks(layers, canvas.span or pen.span)))
    if look.legend and (len(canvas.entries) > 1 or canvas.entries[0][1] != "fitted density"):
        _legend(canvas)
    return ax


def _line(pen: Pen, x: Array, y: Array, colour: Foreign, look: Look, few: bool) -> Foreign:
    ax = pen.canvas.ax
    usual: State = {"linewidth": 1.8, "zorder": _CURVE}
    if pen.stems:
        size = float(np.clip(170 / max(len(x), 1), 2.5, 5.5))
        usual |= {
            "marker": "o",
            "markersize": size,
            "linewidth": 1,
            "linestyle": "" if few else "-",
        }
    usual |= look.line | ({} if colour is None else {"color": colour})
    (line,) = ax.plot(x, y, **usual)
    if pen.stems and few:
        ax.vlines(x, 0, y, color=line.get_color(), linewidth=line.get_linewidth(), zorder=3)
    pen.canvas.skyline.append((x, y))
    return line


def _name(canvas: Canvas, line: Foreign, layer: Layer, look: Look) -> None:
    """Fits without a label need none alone. Beside others they go by their formulas."""
    name, entries = look.name(layer.label), canvas.entries
    if look.label is None and layer.label is None:
        canvas.unnamed.append((len(entries), look.title))
    elif name in [taken for _, taken in entries]:
        name += f" ({canvas.plots})"
    entries.append((line, name))
    if canvas.plots > 1:
        titles = [title for _, title in canvas.unnamed]
        for number, (k, title) in enumerate(canvas.unnamed, 1):
            entries[k] = entries[k][0], title + f" ({number})" * (titles.count(title) > 1)


def _bars(pen: Pen, bars: tuple[Array, ...], colour: Foreign, slide: float, count: int) -> Foreign:
    (low, high, heights), ax = bars, pen.canvas.ax
    pen.canvas.skyline.append((np.c_[low, high].ravel(), heights.repeat(2)))
    widths = high - low
    if colour is not None and not pen.stems:  # outlines, since several fills and bands would blur
        x, y = np.c_[low, low, high, high], np.outer(heights, [0, 1, 1, 0])
        joined = np.flatnonzero(low[1:] == high[:-1])
        y[joined, 3], y[joined + 1, 0] = heights[joined], heights[joined]
        outline = np.c_[x.ravel(), y.ravel()]
        return ax.add_patch(Polygon(outline, fill=False, color=colour, alpha=0.5, linewidth=0.7))
    if pen.stems:
        narrow = widths * (0.8 if count == 1 else 0.6 / count)
        low, widths = low + (widths - narrow) / 2 + slide, narrow
    shade: State = {"color": "0.5" if colour is None else colour, "alpha": 0.3, "linewidth": 0.5}
    return ax.bar(low, heights, widths, align="edge", edgecolor=ax.get_facecolor(), **shade)


def _band(pen: Pen, x: Array, lower: Array, upper: Array, colour: Foreign) -> Foreign:
    ax = pen.canvas.ax
    if pen.stems:
        width = float(np.clip(170 / max(len(x), 1), 2, 5))
        return ax.vlines(
            x, lower, upper, color=colour, alpha=1.6 * style.BAND, linewidth=width, zorder=2
        )
    return ax.fill_between(x, lower, upper, color=colour, alpha=style.BAND, linewidth=0, zorder=2)


def _atom(
    canvas: Canvas, value: float, mass: float, slot: float, colour: Foreign, alone: bool
) -> None:
    """A probability is no density, so its stem is measured against the height of the axes."""
    ax, top = canvas.ax, 0.78 * mass
    x, where = canvas.at_atom(value, slot, ax.transAxes)
    marks: dict[str, Any] = {"marker": "^", "markevery": [1], "markersize": 7, "linewidth": 2.2}
    ax.plot(
        [x, x],
        [0, top],
        color=colour,
        transform=where,
        scalex=False,
        scaley=False,
        zorder=4,
        **marks,
    )
    text = f"{style.percent(mass)} at {value:g}"
    place: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "bottom", "fontsize": "small"}
    place |= {} if alone else {"fontsize": "x-small", "color": colour}
    ax.annotate(text, (x, top), (0.5, 7), where, "offset points", **place, **style.LITERAL)


def _limits(canvas: Canvas, look: Look, before: Interval | None, least: float) -> None:
    ax = canvas.ax
    top = 1.06 * max(heights.max(initial=0) for _, heights in canvas.skyline) or 1.0
    was_log, bottom = ax.get_yscale() == "log", 0.0
    if look.log or was_log:
        ax.set_yscale("log")
        bottom, top = min(max(0.7 * least, 1e-6 * top), 0.1 * top), 1.5 * top
    if before is not None:
        top = max(top, before[1]) if canvas.plots == 1 or len(ax.figure.axes) > 1 else top
        bottom = min(bottom, before[0]) if was_log else bottom
    if not canvas.fixed[1]:
        ax.set_ylim(bottom, top)


def _legend(canvas: Canvas) -> None:
    """In the emptiest top corner, with the axes raised to clear it; or else outside."""
    ax, ours = canvas.ax, [handle for handle, _ in canvas.entries]
    theirs = zip(*ax.get_legend_handles_labels(), strict=True)
    others = [(handle, name) for handle, name in theirs if not any(handle is one for one in ours)]
    entries = others + sorted(
        canvas.entries,
        key=lambda entry: entry[0].get_zorder() != _CURVE if isinstance(entry[0], Line2D) else True,
    )

    def placed(**options: Foreign) -> Foreign:
        box = style.legend(ax, entries, **options)
        for text, (handle, name) in zip(box.get_texts(), others, strict=False):
            handle.set_label(name)
            text.set_parse_math(True)  # the caller's own, to be read as matplotlib reads it
        return box

    extent = placed(loc="upper right").get_window_extent()
    width, height = extent.width / ax.bbox.width + 0.03, extent.height / ax.bbox.height + 0.04
    to_axes = ax.transData + ax.transAxes.inverted()
    outlines = [to_axes.transform(np.c_[x, y]) for x, y in canvas.skyline if len(x)]
    corners = {"upper right": 1 - width, "upper center": (1 - width) / 2, "upper left": 0.0}
    if not outlines or width > 0.9 or height > 0.5 or len(entries) > 10:
        placed(outside=True)
        return
    needs = {}
    for corner, start in corners.items():
        at = np.linspace(start, start + width, 40)
        tallest = max(
            max(np.interp(at, u, v, 0, 0).max(), v[(u >= at[0]) & (u <= at[-1])].max(initial=0))
            for u, v in (np.nan_to_num(outline).T for outline in outlines)
        )
        needs[corner] = max(tallest / (1 - height), 1) + 0.1 * (corner == "upper center")
    needs["upper left"] += 0.3 * bool(canvas.stems)  # atoms are mostly there
    corner = min(needs, key=needs.__getitem__)
    placed(loc=corner)
    if not canvas.fixed[1] and needs[corner] > 1:
        ax.set_ylim(top=to_axes.inverted().transform((0.5, needs[corner]))[1])
