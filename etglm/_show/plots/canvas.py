"""What is on some axes already, so that a second plot joins the first and hides nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import transforms
from matplotlib.axes import Axes

from etglm._base.types import Array, Foreign, Interval
from etglm._show.plots import limits, style, view
from etglm._show.plots.layers import Layer
from etglm._show.plots.limits import Limits
from etglm._show.plots.rulers import Ruler, written

_KEY = "_etglm_canvas"
SLOT = 9.0  # points between the stems of one atom


@dataclass
class Canvas:
    ax: Axes
    ruler: Ruler
    limits: Limits  # as the plot that is being drawn found them
    span: Interval | None = None  # of what has been drawn, without the margins
    turn: float = 1.0  # what x is multiplied by, which is not 1 on polar axes alone
    bounded: bool = False  # whether the heights are probabilities, which end at 1
    entries: list[tuple[Any, str]] = field(default_factory=list)
    unnamed: list[tuple[int, str]] = field(default_factory=list)  # entries, and their fits' titles
    skyline: list[tuple[Array, Array]] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)  # the labels of a ridge plot
    plots: int = 0
    stems: int = 0  # how many each atom has
    parked: list[list[float]] = field(default_factory=lambda: [[], []])  # at the left and right
    margins: Interval = (0.0, 0.0)
    witness: Any = None  # an artist, which leaves the axes when they are cleared

    def show(self, layers: Sequence[Layer], stems: int | None) -> Interval:
        """Widen the view for the layers, and `stems` more at each atom. Return their span.

        With None, an atom gets no stem, and so no place in a margin if it is far away.
        """
        ax, ruler, self.plots = self.ax, self.ruler, self.plots + 1
        if ax.name == "polar":
            bulk = layers[0].quantiles(ruler, np.array([0.01, 0.99]))
            self.turn = limits.radians_per_unit(ax, layers[0].axis.period, bulk)
            if self.plots == 1:
                ruler.set_up_polar(ax, _emptiest(layers, self.turn))
            self.span = view.choose_span(layers, ruler)
            return self.span
        fixed, parks, stems = limits.is_fixed(ax, "x"), stems is not None, stems or 0
        span = ax.get_xbound() if fixed else view.choose_span(layers, ruler, from_bound=not parks)
        ends = [*span, *(self.span or span)]
        for value in np.unique(np.concatenate([layer.atoms[0] for layer in layers])):
            low, high = ruler.place([min(ends), max(ends)])
            at, room = ruler.place(value), (high - low) * (0.03 + 0.01 * stems)
            if low - (high - low) / 2 <= at <= high + (high - low) / 2:
                ends += list(ruler.value([at - room, at + room]))
            elif parks and not fixed and value not in self.parked[int(at > high)]:
                self.parked[int(at > high)].append(float(value))
        self.span = span if fixed else (min(ends), max(ends))
        self.stems += stems * any(len(layer.atoms[0]) for layer in layers)
        each = (30 + SLOT * self.stems) / self._points()
        left, right = (min(each * len(side), 0.3) for side in self.parked)
        if self.plots == 1 or (left, right) != self.margins:
            ruler.set_up(ax, "x", (left, right))
        self.margins = left, right
        self._name_parked()
        return span

    def finish(self, log: bool, least: float, top: float | None = None) -> None:
        """Set the limits of curves that stand on zero. `least` is their lowest positive height."""
        top = top or 1.06 * max(heights.max(initial=0) for _, heights in self.skyline) or 1.0
        bottom = 0.0
        if log or self.ax.get_yscale() == "log":
            if self.ax.get_yscale() != "log":
                self.ax.set_yscale("log")
            bottom, top = min(max(0.7 * least, 1e-6 * top), 0.1 * top), 1.5 * top
        self.limits.show(self.across, (bottom, top))

    @property
    def across(self) -> Array:
        """The span with its margins."""
        assert self.span is not None
        left, right = self.margins
        return self.ruler.between(self.span, np.array([-left, 1 - left]) / (1 - left - right))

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
        if self.ax.name == "polar":
            return self.turn * value, self.ax.get_xaxis_transform()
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


def _emptiest(layers: Sequence[Layer], turn: float) -> float:
    """The angle opposite to the mean direction, in degrees."""
    angles = [turn * layer.rest.ppf(np.linspace(0.01, 0.99, 50)) for layer in layers]
    return float(np.angle(-np.exp(1j * np.array(angles)).sum(), deg=True))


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
        canvas.limits = Limits(ax)
        return canvas
    ours = [one for one in map(_held, limits.siblings(ax, "x")) if one]
    found, span = Ruler.found_on(ax), limits.in_view(ax, "x")
    if ax.name == "polar":
        ruler = Ruler(period=layers[0].axis.period, step=layers[0].axis.lattice)
    elif ours:
        ruler = ours[0].ruler
    elif span is not None or limits.is_fixed(ax, "x"):
        kept = xscale is None or (xscale == "linear" and span is not None)
        ruler = found if kept else view.asked_for(xscale, layers, found)
    else:
        ruler = view.asked_for(xscale, layers, found)
    canvas = Canvas(ax, ruler, Limits(ax), span if ruler.holds(np.array(span or 0)).all() else None)
    setattr(ax, _KEY, canvas)
    return canvas
