"""What every plot shares. Users' text is never read as mathematics."""

from collections.abc import Sequence
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

from etglm._base.types import Foreign

GREY, DARK = "0.82", "0.35"


def new_axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def label(ax: Axes, x: Foreign, y: Foreign, title: str | None = None) -> None:
    ax.set_xlabel(str(x), parse_math=False)
    ax.set_ylabel(str(y), parse_math=False)
    if title is not None:
        ax.set_title(title, parse_math=False)


def legend(ax: Axes, entries: Sequence[tuple[Any, Any]]) -> None:
    handles, names = zip(*entries, strict=True)
    for handle, name in entries:  # for a caller who redraws the legend
        handle.set_label(str(name).replace("$", r"\$"))
    box = ax.legend(
        handles, ["x"] * len(names), frameon=False, fontsize="small", ncols=1 + len(names) // 14
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(str(name))
        text.set_parse_math(False)
