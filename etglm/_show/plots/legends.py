"""The legend of the curves that share some axes."""

import numpy as np
from matplotlib.lines import Line2D

from etglm._base.types import Foreign, State
from etglm._show.plots import style
from etglm._show.plots.canvas import Canvas
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import PlotOptions

CURVE = 3  # the z-order of fitted curves, which come first in the legend


def name(canvas: Canvas, line: Line2D, layer: Layer, look: PlotOptions) -> None:
    """Fits without a label need none alone. Beside others they go by their formulas."""
    canvas.witness = canvas.witness or line
    text, entries = look.name(layer.label), canvas.entries
    if look.unlisted:
        line.set_label(look.label)
        return
    if look.label is None and layer.label is None:
        canvas.unnamed.append((len(entries), look.title))
    elif text in [taken for _, taken in entries]:
        text += f" ({canvas.plots})"
    entries.append((line, text))
    if canvas.plots > 1:
        titles = [title for _, title in canvas.unnamed]
        for number, (k, title) in enumerate(canvas.unnamed, 1):
            entries[k] = entries[k][0], title + f" ({number})" * (titles.count(title) > 1)


def finish(canvas: Canvas, extras: State, look: PlotOptions) -> None:
    """Add the `extras`, such as data and bands, by name. Draw the legend if it says anything."""
    names = [text for _, text in canvas.entries]
    canvas.entries += [(handle, text) for text, handle in extras.items() if text not in names]
    style.set_labels(canvas.entries)
    if look.legend and any(text != look.name(None, labelled=False) for _, text in canvas.entries):
        _draw(canvas)


def _draw(canvas: Canvas) -> None:
    """In the emptiest top corner, with the axes raised to clear it; or else outside."""
    ax = canvas.ax
    entries = sorted(
        canvas.entries,
        key=lambda entry: not isinstance(entry[0], Line2D) or entry[0].get_zorder() != CURVE,
    )

    def placed(**options: Foreign) -> Foreign:
        return style.legend(ax, entries, **options)

    box = placed(loc="upper right")
    extent, count = box.get_window_extent(), len(box.get_texts())
    width, height = extent.width / ax.bbox.width + 0.03, extent.height / ax.bbox.height + 0.04
    to_axes = ax.transData + ax.transAxes.inverted()
    outlines = [to_axes.transform(np.c_[x, y]) for x, y in canvas.skyline if len(x)]
    if not outlines or width > 0.9 or height > 0.5 or count > 10 or ax.name == "polar":
        placed(outside=True)
        return
    if canvas.bounded or ax.yaxis_inverted():  # the axes cannot be raised
        placed(loc="best")
        return
    needs = {}
    corners = {"upper right": 1 - width, "upper center": (1 - width) / 2, "upper left": 0.0}
    for corner, start in corners.items():
        at = np.linspace(start, start + width, 40)
        tallest = max(
            max(np.interp(at, u, v, 0, 0).max(), v[(u >= at[0]) & (u <= at[-1])].max(initial=0))
            for u, v in (
                np.nan_to_num(one[:: -1 if ax.xaxis_inverted() else 1]).T for one in outlines
            )
        )
        needs[corner] = max(tallest / (1 - height), 1) + 0.1 * (corner == "upper center")
    needs["upper left"] += 0.3 * bool(canvas.stems)  # atoms are mostly there
    corner = min(needs, key=needs.__getitem__)
    placed(loc=corner)
    if needs[corner] > 1:
        top = to_axes.inverted().transform((0.5, needs[corner]))[1]
        canvas.limits.show(y=(ax.get_ylim()[0], top))
