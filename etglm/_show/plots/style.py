"""What every plot shares. Users' text is never read as mathematics, nor handed to TeX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from etglm._base.types import Foreign
from etglm._show.markup import tex

GREY, DARK = "0.82", "0.42"
BAND = 0.22  # a band's opacity
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for every piece of text
FEW = 3  # more groups than this get no bars or bands, unless those are asked for
CROWD = 6  # more groups than this are not overlaid
_OURS = "_etglm_label"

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


def neutral_band() -> Patch:
    """In a legend, it stands for bands of several colours."""
    return Patch(color=DARK, alpha=BAND, linewidth=0)


def label(ax: Axes, x: Foreign, y: Foreign, title: str | None = None) -> None:
    """An axis that the user has labelled keeps its label."""
    for axis, text in ((ax.xaxis, str(x)), (ax.yaxis, str(y))):
        if axis.get_label_text() in ("", getattr(axis, _OURS, "")):
            axis.set_label_text(text, **LITERAL)
            setattr(axis, _OURS, text)
    if ax.name == "polar":
        ax.yaxis.labelpad = 32  # to clear the labels of the angles
    if title is not None:
        ax.set_title(title, **LITERAL)


def remark(ax: Axes, text: str) -> None:
    """Small print inside the top right corner's margin. It replaces any that is there."""
    for old in [one for one in ax.texts if one.get_gid() == "remark"]:
        old.remove()
    if text:
        place: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "va": "bottom"}
        ax.annotate(text, (1, 1), fontsize="x-small", color=DARK, gid="remark", **place, **LITERAL)


def set_labels(entries: Entries) -> None:
    """Name the artists themselves, for a caller who draws a legend later."""
    for handle, name in entries:
        text = tex(name_of(name)) if rcParams["text.usetex"] else name_of(name).replace("$", r"\$")
        # matplotlib would hide a group whose name starts with an underscore.
        handle.set_label(" " * text.startswith("_") + text)
        setattr(handle, _OURS, (handle.get_label(), name_of(name)))


def legend(ax: Axes, entries: Entries, outside: bool = False, **options: Foreign) -> Legend:
    """With whatever else on the axes has a label. A long one goes where it covers nothing."""
    set_labels(entries)
    ours = {id(handle) for handle, _ in entries}
    handles = [one for one in ax.get_legend_handles_labels()[0] if id(one) not in ours]
    handles += [handle for handle, _ in entries]
    if outside or len(handles) > 10:
        options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 22}
    box = ax.legend(handles, ["x"] * len(handles), frameon=False, fontsize="small", **options)
    box.get_title().set(**LITERAL)
    for text, handle in zip(box.get_texts(), handles, strict=False):
        escaped, name = getattr(handle, _OURS, (None, None))
        if escaped == handle.get_label():
            text.set(text=name, **LITERAL)
        else:  # the caller's own, to be read as matplotlib reads it
            text.set_text(handle.get_label())
    return box
