"""What is on some axes already, so that a second plot joins the first and hides nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import transforms
from matplotlib.axes import Axes

from etglm._base.types import Array, Foreign, Interval
from etglm._show.plots import style, view
from etglm._show.plots.layers import Layer
from etglm._show.plots.rulers import Ruler, written

_KEY = "_etglm_canvas"
SLOT = 9.0  # points between the stems of one atom


@dataclass
class Canvas:
    ax: Axes
    ruler: Ruler
    span: Interval | None = None  # of what has been drawn, without the margins
    fixed: tuple[bool, bool] = (False, False)  # whether the user set the x and the y limits
    entries: list[tuple[Any, str]] = field(default_factory=list)
    unnamed: list[tuple[int, str]] = field(default_factory=list)  # entries, and their fits' titles
    skyline: list[tuple[Array, Array]] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)  # the labels of a ridge plot
    plots: int = 0
    stems: int = 0  # how many each atom has
    parked: list[list[float]] = field(default_factory=lambda: [[], []])  # at the left and right
    margins: Interval = (0.0, 0.0)
    witness: Any = None  # an artist, which leaves the axes when they are cleared

    def show(self, layers: Sequence[Layer], stems: int) -> Interval:
        """Widen the view for the layers, and `stems` more at each atom. Return their span."""
        ax, ruler = self.ax, self.ruler
        span = ax.get_xlim() if self.fixed[0] else view.choose_span(layers, ruler)
        span = min(span), max(span)
        ends = [*span, *(self.span or ())]
        for value in np.unique(np.concatenate([layer.atoms[0] for layer in layers])):
            low, high = ruler.place([min(ends), max(ends)])
            at, room = ruler.place(value), (high - low) * (0.03 + 0.01 * stems)
            if low - (high - low) / 2 <= at <= high + (high - low) / 2:
                ends += list(ruler.value([at - room, at + room]))
            elif value not in self.parked[int(at > high)]:
                self.parked[int(at > high)].append(float(value))
        self.span = min(ends), max(ends)
        self.stems += stems * any(len(layer.atoms[0]) for layer in layers)
        each = (30 + SLOT * self.stems) / self._points()
        left, right = (min(each * len(side), 0.3) for side in self.parked)
        if not self.plots or (left, right) != self.margins:
            ruler.set_up(ax, "x", (left, right))
        self.margins = left, right
        if not self.fixed[0]:
            shares = np.array([-left, 1 - left]) / (1 - left - right)
            ax.set_xlim(*ruler.between(self.span, shares))
        self._name_parked()
        self.plots += 1
        return span

    def _points(self) -> float:
        return 72 * self.ax.bbox.width / self.ax.figure.dpi

    def _berth(self, value: float) -> tuple[float, float] | None:
        """An atom that the ruler cannot place stands in a margin: which end, and points from it."""
        for end, side in enumerate(self.parked):
            if value in side:
                return end, (1 - 2 * end) * (12 + (30 + SLOT * self.stems) * side.index(value))
        return None

    def at_atom(self, value: float, slot: float, y: Foreign) -> tuple[float, Foreign]:
        """An x, and a transform that puts it at the atom, `slot` stems aside, with this y scale."""
        end, points = self._berth(value) or (None, 0.0)
        points += SLOT * slot * (-1 if end == 1 else 1)
        x = self.ax.transData if end is None else self.ax.transAxes
        moved = transforms.ScaledTranslation(points / 72, 0, self.ax.figure.dpi_scale_trans)
        return value if end is None else end, transforms.blended_transform_factory(x, y) + moved

    def is_parked(self, value: float) -> bool:
        return self._berth(value) is not None

    def _name_parked(self) -> None:
        """Write each one's value under it, and mark the break in the axis."""
        ax = self.ax
        for old in [text for text in ax.texts if text.get_gid() == "parked"]:
            old.remove()
        common = {"ha": "center", "gid": "parked", "annotation_clip": False, **style.LITERAL}
        for end, side in enumerate(self.parked):
            for value in side:
                x, where = self.at_atom(value, (self.stems - 1) / 2, ax.transAxes)
                ax.annotate(
                    written(value), (x, 0), (0, -7), where, "offset points", va="top", **common
                )
            if side:
                at = abs(end - 0.8 * self.margins[end])
                ax.annotate("//", (at, 0), xycoords="axes fraction", va="center", **common)


def _held(ax: Axes) -> Canvas | None:
    canvas = getattr(ax, _KEY, None)
    return canvas if canvas is not None and canvas.witness in ax.lines else None


def has_rows(ax: Axes | None) -> bool | None:
    """Whether the axes hold a ridge plot; None if they hold no density."""
    canvas = None if ax is None else _held(ax)
    return None if canvas is None else bool(canvas.rows)


def on(ax: Axes, layers: Sequence[Layer], xscale: str | None) -> Canvas:
    """Axes that hold a plot, or share their x with one, keep their scale and what is in view."""
    if canvas := _held(ax):
        if xscale is not None and (xscale == "log") != bool(canvas.ruler.spacing):
            raise ValueError(
                "These axes hold a plot on another scale. Give xscale to the first plot."
            )
        return canvas
    across, up = (
        shared.get_siblings(ax) for shared in (ax.get_shared_x_axes(), ax.get_shared_y_axes())
    )
    ours, found = [one for one in map(_held, across) if one], Ruler.found_on(ax)
    if ours:
        canvas = Canvas(ax, ours[0].ruler, ax.get_xlim())
    elif any(one.has_data() for one in across):
        ruler = found if xscale != "log" else view.asked_for(xscale, layers, found)
        limits = np.array(ax.get_xlim())
        canvas = Canvas(ax, ruler, ax.get_xlim() if ruler.holds(limits).all() else None)
    else:
        limited = not ax.get_autoscalex_on() and xscale is None
        canvas = Canvas(ax, found if limited else view.asked_for(xscale, layers, found))
    canvas.fixed = (
        not (ax.get_autoscalex_on() or any(one.has_data() for one in across)),
        not (ax.get_autoscaley_on() or any(one.has_data() for one in up)),
    )
    setattr(ax, _KEY, canvas)
    return canvas
