"""Many densities on one axis, each on a baseline of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from etglm._base.types import Array, Foreign
from etglm._show.plots import canvas as canvases
from etglm._show.plots import style, view
from etglm._show.plots.canvas import Canvas
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import PlotOptions
from etglm._show.plots.overlay import Pen

_DECADES = 4  # that a ridge spans when its height is a logarithm


def draw(
    layers: Sequence[Layer], ax: Axes | None, look: PlotOptions | None = None, by: str = ""
) -> Axes:
    """The first layer is on top. `by` says what the labels are."""
    look, (width, height) = look or PlotOptions(), rcParams["figure.figsize"]
    colours = look.colours([layer.label for layer in layers])
    ax = style.new_axes(ax, (width, max(height, 1.2 + 0.2 * len(layers))))
    if ax.name == "polar":
        raise ValueError("Ridges cannot be drawn on polar axes. Pass ridge=False.")
    canvas = canvases.on(ax, layers, look.xscale)
    slot, pen = canvas.stems, Pen.on(canvas, layers, 1)
    curves = [pen.curve(layer) for layer in layers]
    peaks = np.array([y.max(initial=1e-300) for _, y in curves])
    # One scale for all, unless the tallest would leave most of the others flat.
    shared = peaks.max() <= 3 * np.median(peaks) and canvas.plots == 1
    reach = float(np.clip(1.15 * peaks.max() / np.median(peaks), 1.5, 2.2)) if shared else 1.15
    reach = 0.9 if pen.stems or look.hist else reach
    units = np.full(len(layers), peaks.max()) if shared else peaks
    usual, thick = None, float(np.clip(200 / max(len(curves[0][0]), 1), 1, 10))
    for layer, (x, y), unit, colour in zip(layers, curves, units, colours, strict=True):
        name = style.name_of(look.title if layer.label is None else layer.label)
        canvas.rows += [name] * (name not in canvas.rows)
        row = canvas.rows.index(name)

        def lifted(heights: Array, unit: float = unit, row: int = row) -> Array:
            shares = heights / unit
            if look.log:
                shares = 1 + np.log10(np.maximum(shares, 10.0**-_DECADES)) / _DECADES
            return reach * np.minimum(shares, 1.5) - row

        colour, order = usual if colour is None else colour, 2 + row / 1000
        line: dict[str, Any] = {"linewidth": 1.1, "zorder": order + 5e-4}
        line |= {"marker": "_", "markersize": thick, "linestyle": ""} if pen.stems else {}
        line |= look.line | ({} if colour is None else {"color": colour})
        (drawn,) = ax.plot(x, lifted(y), **line)
        usual = colour = drawn.get_color()
        canvas.witness = canvas.witness or drawn
        shade: dict[str, Any] = {"color": colour, "linewidth": 0, "zorder": order}
        if pen.stems:
            ax.vlines(x, -row, lifted(y), color=colour, linewidth=thick, alpha=0.5, zorder=order)
        elif not (look.hist or look.band):
            ax.fill_between(x, -row, lifted(y), alpha=0.28, **shade)
        if look.hist and (bars := pen.bars(layer)) is not None:
            low, high, heights = bars
            grey: dict[str, Any] = {"color": "0.5", "alpha": 0.3, "zorder": 1, "linewidth": 0}
            ax.bar(low, lifted(heights) + row, high - low, -row, align="edge", **grey)
        if look.band and layer.band is not None:
            lower, upper = (lifted(pen.heights(layer, x, end)) for end in layer.band(x))
            ax.fill_between(x, lower, upper, alpha=style.BAND, **shade)
        for value, mass in zip(*layer.atoms, strict=True):
            _atom(ax, canvas.at_atom(value, slot, ax.transData), -row, mass, colour)
    _rows(
        canvas,
        1.05 * max(reach, 1.7 * (canvas.plots > 1)) * (1 + 0.4 * bool(look.band or look.hist)),
    )
    style.label(ax, layers[0].axis.name, by or ax.get_ylabel())
    notes = view.remarks(layers, canvas.span or pen.span)
    notes += ["each ridge is scaled to its own peak"] * (not shared) + ["log heights"] * look.log
    style.remark(ax, "; ".join(notes))
    if not look.unlisted:
        canvas.entries.append((drawn, look.title if look.label is None else str(look.label)))
    if canvas.entries and (look.label is not None or canvas.plots > 1):
        style.set_labels(canvas.entries)
        if look.legend:
            style.legend(ax, canvas.entries, outside=True)
    return ax


def _atom(ax: Axes, place: tuple[float, Foreign], base: int, mass: float, colour: Foreign) -> None:
    x, where = place
    stem: dict[str, Any] = {"linewidth": 3, "solid_capstyle": "butt", "scalex": False, "zorder": 3}
    ax.plot([x, x], [base, base + 0.9 * mass], color=colour, transform=where, **stem)
    text: dict[str, Any] = {"fontsize": "x-small", "va": "bottom", **style.LITERAL}
    ax.annotate(style.percent(mass), (x, base), (3, 1), where, "offset points", **text)


def _rows(canvas: Canvas, headroom: float) -> None:
    ax, names = canvas.ax, canvas.rows
    room = 72 * ax.bbox.height / ax.figure.dpi / (len(names) + headroom)
    size = min(0.9 * rcParams["font.size"], max(0.95 * room, 4))
    chosen = ax.get_ylim()  # ticks widen the view
    ax.set_yticks(-np.arange(len(names)), names, fontsize=size, va="bottom", **style.LITERAL)
    ax.set_ylim(chosen, auto=None)
    canvas.limits.show(canvas.across, (0.7 - len(names), headroom))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="0.5", alpha=0.3, linewidth=0.5)
    ax.spines["left"].set_visible(False)
