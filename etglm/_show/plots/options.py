"""The keywords of `plot`, checked before anything is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import cbook, colors
from matplotlib.lines import Line2D

from etglm._base.errors import choice
from etglm._base.types import Label, State
from etglm._show.plots import style
from etglm._show.plots.layers import Layer

_SWITCHES = ("hist", "band", "carrier", "ridge", "log", "legend")
_FITTED = {
    "pdf": "fitted density",
    "cdf": "fitted cdf",
    "sf": "fitted survival",
    "hazard": "fitted hazard",
}


@dataclass(frozen=True)
class PlotOptions:
    """None leaves a choice to the plot."""

    kind: str = "pdf"
    color: Any = None
    label: Any = None
    hist: bool | None = None
    band: bool | None = None
    carrier: bool | None = None
    ridge: bool | None = None
    log: bool = False
    legend: bool = True
    xscale: str | None = None
    levels: Any = None  # the masses that contours hold
    line: State = field(default_factory=dict)
    # Not the user's: what to call the fit beside another, and its band.
    title: str = "fitted density"
    band_name: str = "band"

    def colours(self, labels: Sequence[Label | None]) -> list[Any]:
        """One for each label, or None where the user gave none."""
        if self.color is None or colors.is_color_like(self.color):
            return [self.color] * len(labels)
        if isinstance(self.color, Mapping):
            given = [self.color.get(label, "missing") for label in labels]
        else:
            given = list(self.color) if isinstance(self.color, Sequence | np.ndarray) else []
        if len(given) < len(labels) or not all(map(colors.is_color_like, given)):
            raise ValueError(
                f"color must be a colour, or a list or dict with one for each of the {len(labels)} "
                f"curves, but is {self.color!r}."
            )
        return given[: len(labels)]

    def overlaid(self, layers: Sequence[Layer]) -> list[Any]:
        """As `colours`, but never the same twice."""
        if self.color is None and len(layers) > 10:
            return style.palette(len(layers))
        return self.colours([layer.label for layer in layers])

    @property
    def unlisted(self) -> bool:
        """As in matplotlib, a label that is empty or starts with an underscore is in no legend."""
        return isinstance(self.label, str) and self.label[:1] in ("", "_")

    def name(self, label: Label | None, labelled: bool = True) -> str:
        """In the legend."""
        own = self.label if labelled and not self.unlisted else None
        parts = [style.name_of(part) for part in (own, label) if part is not None]
        return ": ".join(parts) or _FITTED[self.kind]


def look(keywords: State, **own: str) -> PlotOptions:
    line = cbook.normalize_kwargs({k: v for k, v in keywords.items() if v is not None}, Line2D)
    ours = {
        k: line.pop(k)
        for k in (*_SWITCHES, "kind", "color", "label", "xscale", "levels")
        if k in line
    }
    for name in _SWITCHES:
        if not isinstance(ours.get(name, True), bool | np.bool_):
            raise TypeError(f"{name} must be True or False, but is {ours[name]!r}.")
    ours |= {name: bool(ours[name]) for name in _SWITCHES if name in ours}
    for name, choices in (("xscale", ("linear", "log")), ("kind", _FITTED)):
        if name in ours:
            ours[name] = choice(name, ours[name], choices)
    if unknown := [name for name in line if not hasattr(Line2D, f"set_{name}")]:
        raise TypeError(
            f"plot() has no argument {unknown[0]!r}, nor has a matplotlib line. For titles, limits "
            "and sizes, pass your own ax or use the one returned, as in m.plot().set(title='...')."
        )
    Line2D([], [], **line)
    return PlotOptions(line=line, **ours, **own)  # type: ignore[arg-type]
