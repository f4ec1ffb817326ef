"""The cdf, the survival function or the hazard, over the data's own steps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from etglm._base.types import Array, Foreign, Interval, State
from etglm._show.plots import canvas as canvases
from etglm._show.plots import legends, style, view
from etglm._show.plots.canvas import Canvas
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import PlotOptions

_HEIGHTS = {"cdf": "cumulative probability", "sf": "survival probability", "hazard": "hazard"}
# The hazard is a ratio to the mass that is left, and is noise once that is this small.
_LEAST_LEFT = 0.01


def draw(
    layers: Sequence[Layer], ax: Axes | None, look: PlotOptions, carrier: Layer | None = None
) -> Axes:
    if look.ridge or canvases.has_rows(ax):
        raise ValueError(f"kind={look.kind!r} cannot be drawn as ridges. Leave ridge= out.")
    if look.hist and look.kind == "hazard":
        raise ValueError("A hazard has no histogram. To see the data, plot with kind='sf'.")
    colours, ax = look.overlaid(layers), style.new_axes(ax)
    canvas = canvases.on(ax, layers, look.xscale or view.xscale_for_curves(layers, ax))
    alone, few = len(layers) == 1 and not canvas.plots, len(layers) <= style.FEW
    span = canvas.show(layers, None)
    canvas.bounded, least = look.kind != "hazard", np.inf
    stepped = bool(layers[0].axis.lattice) and canvas.bounded
    extras: State = {}
    for layer, colour in zip(layers, colours, strict=True):
        x, y = _curve(layer, canvas, span, look.kind)
        usual: State = {"linewidth": 1.8, "zorder": legends.CURVE, "color": colour}
        usual |= {"drawstyle": "steps-post"} if stepped else {}
        usual |= {"marker": "o", "markersize": 4} if len(x) < 60 and not stepped else {}
        (line,) = ax.plot(canvas.turn * x, y, **(usual | look.line))
        colour, least = line.get_color(), min(least, y[y > 0].min(initial=np.inf))
        legends.name(canvas, line, layer, look)
        tallest = 1.0 if canvas.bounded else _tallest(layer, x, y)
        canvas.skyline.append((x, np.minimum(y, tallest)))
        if canvas.bounded and (len(layers) <= style.CROWD if look.hist is None else look.hist):
            extras |= _steps(canvas, layer, look.kind, None if alone else colour)
        if layer.band is not None and len(x) and (few if look.band is None else look.band):
            lower, upper = layer.band(x)
            shade: State = {"alpha": style.BAND, "linewidth": 0, "step": "post" * stepped or None}
            band = ax.fill_between(canvas.turn * x, lower, upper, color=colour, zorder=2, **shade)
            canvas.skyline.append((x, np.minimum(upper, 1.4 * tallest)))
            extras[look.band_name] = band if alone else style.neutral_band()
    if carrier is not None:
        x, y = _curve(carrier, canvas, span, look.kind)
        dashes: State = {"color": style.DARK, "linewidth": 1.1, "zorder": 2.5}
        dashes |= {"drawstyle": "steps-post"} if stepped else {}
        (extras["carrier"],) = ax.plot(canvas.turn * x, y, "--", **dashes)
    canvas.finish(look.log, least, top=1.02 if canvas.bounded else None)
    if canvas.plots == 1:
        style.label(ax, layers[0].axis.name, _HEIGHTS[look.kind])
    low, high = canvas.span or span
    beyond = {f"{x:g}" for layer in layers for x in layer.atoms[0] if not low <= x <= high}
    notes = [f"the step at {' and '.join(sorted(beyond))} is out of view"] * bool(beyond)
    style.remark(ax, "; ".join(filter(None, [*notes, view.note_on_open_ends(layers)])))
    legends.finish(canvas, extras, look)
    return ax


def _curve(layer: Layer, canvas: Canvas, span: Interval, kind: str) -> tuple[Array, Array]:
    x, line = layer.points(canvas.ruler, span), layer.whole
    if kind == "hazard":
        x = x[line.sf(x) >= _LEAST_LEFT]
        return x, np.exp(line.logpdf(x)) / line.sf(x)
    atoms, (low, high) = layer.atoms[0], canvas.span or span
    x = np.unique(np.r_[x, atoms, atoms - 1e-9 * (high - low), low, high])
    x = x[(x >= low) & (x <= high)]
    return x, line.cdf(x) if kind == "cdf" else line.sf(x)


def _tallest(layer: Layer, x: Array, hazard: Array) -> float:
    """A hazard may be infinite at an end of the support, which must not flatten the rest."""
    first, last = layer.rest.ppf(np.array([0.02, 0.95]))
    bulk = hazard[(x >= first) & (x <= last)]
    return float(min(hazard.max(initial=0), 2 * bulk.max() if len(bulk) else np.inf))


def _steps(canvas: Canvas, layer: Layer, kind: str, colour: Foreign) -> State:
    """The data's own curve, by its name in the legend."""
    if (steps := layer.steps()) is None:
        return {}
    assert canvas.span is not None
    x, below, (low, high) = steps.x, steps.below, canvas.span
    look: State = {"color": "0.25" if colour is None else colour, "zorder": 2.6, "alpha": 0.8}
    if steps.at_edges:
        look |= {"marker": "o", "markersize": 4, "linestyle": ""}
    else:  # carried to the edges of the view, as far as it is known
        look |= {"drawstyle": "steps-post", "linewidth": 0.8}
        ends = max(low, steps.first), max(min(high, steps.last), x[-1])
        at = np.unique(np.r_[ends, x])
        x, below = at, np.r_[0, below][np.searchsorted(x, at, side="right")]
    held = canvas.ruler.holds(x)
    y = below if kind == "cdf" else 1 - below
    (line,) = canvas.ax.plot(canvas.turn * x[held], y[held], **look)
    look["color"] = style.DARK
    return {steps.name: line if colour is None else Line2D([], [], **look)}
