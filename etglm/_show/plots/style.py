"""What every plot shares. Users' text is never read as mathematics, nor handed to TeX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from etglm._base.types import Foreign
from etglm._show.markup import tex

GREY, DARK = "0.82", "0.42"
BAND = 0.22  # a band's opacity
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for every piece of text
CROWD = 6  # more groups than this are not overlaid

Entries = Sequence[tuple[Any, Any]]  # a legend's handles and names


def new_panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **shared: Foreign
) -> tuple[Figure, list[Axes]]:
    figure, panels = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **shared
    )
    for ax in panels.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(panels.flat)


def new_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one Axes, as from fig, ax = plt.subplots(), not a {type(ax).__name__}."
        )
    return new_panels(size=size)[1][0] if ax is None else ax


def palette(count: int) -> list[Any]:
    """A colour for each: the style's own cycle, or a colour map if that would repeat."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count <= len(cycle):
        return cycle[:count]
    return [tuple(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def name_of(label: Foreign) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.985 else 4}g}%" if share >= 5e-5 else "0%"


def label(ax: Axes, x: Foreign, y: Foreign, title: str | None = None) -> None:
    ax.set_xlabel(str(x), **LITERAL)
    ax.set_ylabel(str(y), **LITERAL)
    if title is not None:
        ax.set_title(title, **LITERAL)


def remark(ax: Axes, text: str) -> None:
    """Small print inside the top right corner's margin. It replaces any that is there."""
    for old in [one for one in ax.texts if one.get_gid() == "remark"]:
        old.remove()
    if text:
        place: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "va": "bottom"}
        ax.annotate(text, (1, 1), fontsize="x-small", color=DARK, gid="remark", **place, **LITERAL)


def legend(ax: Axes, entries: Entries, outside: bool = False, **options: Foreign) -> Legend:
    """A long legend goes to the right of the axes, where it covers nothing."""
    handles, names = [handle for handle, _ in entries], [name_of(name) for _, name in entries]
    for handle, name in zip(handles, names, strict=True):  # for a caller who redraws the legend
        handle.set_label(tex(name) if rcParams["text.usetex"] else name.replace("$", r"\$"))
    if outside or len(names) > 10:
        options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(names) // 22}
    box = ax.legend(handles, ["x"] * len(names), frameon=False, fontsize="small", **options)
    box.get_title().set(**LITERAL)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)
    return box
