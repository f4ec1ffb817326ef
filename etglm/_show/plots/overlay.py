"""Densities on one axis, drawn over each other and over their data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from etglm._base.types import Array, Foreign, Interval, State
from etglm._show.plots import canvas as canvases
from etglm._show.plots import histograms, legends, style, view
from etglm._show.plots.canvas import Canvas
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import PlotOptions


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
    layers: Sequence[Layer], ax: Axes | None, look: PlotOptions, carrier: Layer | None = None
) -> Axes:
    colours, ax = look.overlaid(layers), style.new_axes(ax)
    canvas = canvases.on(ax, layers, look.xscale)
    alone, slot = len(layers) == 1 and not canvas.plots, canvas.stems
    pen, few = Pen.on(canvas, layers, len(layers)), len(layers) <= style.FEW
    known, least = len(canvas.skyline), np.inf
    extras: State = {}
    for k, (layer, colour) in enumerate(zip(layers, colours, strict=True)):
        x, y = pen.curve(layer)
        slide = layer.axis.lattice * 0.6 * ((k + 0.5) / len(layers) - 0.5) * (pen.stems and few)
        slide += layer.axis.lattice * 0.15 * ((canvas.plots - 1) % 3) * pen.stems
        line = _line(pen, x + slide, y, colour, look, few)
        colour, least = line.get_color(), min(least, y[y > 0].min(initial=np.inf))
        legends.name(canvas, line, layer, look)
        if (few if look.hist is None else look.hist) and (bars := pen.bars(layer)) is not None:
            drawn = _bars(pen, bars, None if alone else colour, slide, len(layers))
            extras |= {"data": drawn} if alone else {}
        if layer.band is not None and (few if look.band is None else look.band):
            lower, upper = (pen.heights(layer, x, end) for end in layer.band(x))
            band = _band(pen, canvas.turn * (x + slide), lower, upper, colour)
            canvas.skyline.append((x, np.minimum(upper, 1.7 * y.max(initial=0))))
            extras[look.band_name] = band if alone else style.neutral_band()
        for value, mass in zip(*layer.atoms, strict=True):
            aside = slot + k - (len(layers) - 1) / 2 * (not canvas.is_parked(value))
            _atom(canvas, value, mass, aside, colour, alone)
    if carrier is not None:
        name = "shared carrier" if len(layers) > 1 else "carrier"
        x, y = pen.curve(carrier)
        dashes = "_" if pen.stems else "--"
        (extras[name],) = ax.plot(canvas.turn * x, y, dashes, color=style.DARK, lw=1.1, zorder=2.5)
        tallest = max(heights.max(initial=0) for _, heights in canvas.skyline[known:])
        canvas.skyline.append((x, np.minimum(y, 1.3 * tallest)))
    canvas.finish(look.log, least)
    if canvas.plots == 1:
        axis = layers[0].axis.name
        style.label(ax, axis, "probability" if pen.stems else canvas.ruler.height_name(axis))
    style.remark(ax, "; ".join(view.remarks(layers, canvas.span or pen.span)))
    legends.finish(canvas, extras, look)
    return ax


def _line(pen: Pen, x: Array, y: Array, colour: Foreign, look: PlotOptions, few: bool) -> Foreign:
    ax, at = pen.canvas.ax, pen.canvas.turn * x
    usual: State = {"linewidth": 1.8, "zorder": legends.CURVE}
    if pen.stems:
        size = float(np.clip(170 / max(len(x), 1), 2.5, 5.5))
        usual |= {
            "marker": "o",
            "markersize": size,
            "linewidth": 1,
            "linestyle": "" if few else "-",
        }
    usual |= look.line | ({} if colour is None else {"color": colour})
    (line,) = ax.plot(at, y, **usual)
    if pen.stems and few:
        ax.vlines(at, 0, y, color=line.get_color(), linewidth=line.get_linewidth(), zorder=3)
    pen.canvas.skyline.append((x, y))
    return line


def _bars(pen: Pen, bars: tuple[Array, ...], colour: Foreign, slide: float, count: int) -> Foreign:
    (low, high, heights), ax, turn = bars, pen.canvas.ax, pen.canvas.turn
    pen.canvas.skyline.append((np.c_[low, high].ravel(), heights.repeat(2)))
    low, high, slide = turn * low, turn * high, turn * slide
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
