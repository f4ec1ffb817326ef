"""The plot that suits a fit or a bare density."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from etglm._base.errors import level
from etglm._base.types import Array, Interval, Name, State
from etglm._estimate.density.tabulation import Tabulation
from etglm._infer.record import Record
from etglm._show.plots import canvas, contours, curves, layers, options, overlay, ridges, style
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import PlotOptions

Band = Callable[[str, Array, float], tuple[Array, Array]]


def of_record(
    record: Record,
    ax: Axes | None,
    groups: Sequence[int],
    alpha: float | None,
    simultaneous: bool,
    keywords: State,
) -> Axes:
    title = "auto" if record.rule == "auto" else record.formula
    look = options.look(keywords, title=title, band_name=_band_name(alpha, simultaneous))
    _check_axes(look, record.grid.names)
    if simultaneous and look.band is None and alpha is not None:
        look = replace(look, band=True)
    if len(record.grid.axes) > 1:
        keys, counts = record.group_keys or [None], record.model.problem.counts.values
        sheets = [contours.Sheet(keys[g], record.tabulate(g), counts[g]) for g in groups]
        return contours.draw(sheets, ax, look)
    drawn = [
        layers.of_group(record, g)
        if alpha is None
        else layers.with_band(record, g, look.kind, alpha, simultaneous)
        for g in groups
    ]
    if look.kind != "pdf":
        carrier = Layer(None, record.tabulate(None, carrier_only=True)) if look.carrier else None
        return curves.draw(drawn, ax, look, carrier)
    if _as_ridges(drawn, ax, look):
        return ridges.draw(drawn, ax, look, style.name_of(record.factors))
    return overlay.draw(drawn, ax, look, _carrier(record, ax, look, len(drawn)))


def of_density(
    tabulation: Tabulation,
    ax: Axes | None,
    keywords: State,
    band: Band | None = None,
    seen: Interval = (-np.inf, np.inf),
) -> Axes:
    """`band(kind, x, alpha)` gives pointwise limits, and `seen` is where open ends begin.

    Only the density's source can tell either.
    """
    alpha = keywords.pop("alpha", 0.05) if band else None
    look = options.look(keywords, title="density", band_name=_band_name(alpha, False))
    _check_axes(look, tabulation.grid.names)
    if look.hist or look.carrier or (look.band and band is None):
        raise ValueError(
            "A bare density has no data, band or carrier to draw. Plot the fit instead; for one "
            "group, as in m.plot(groups=['a'])."
        )
    if len(tabulation.grid.axes) > 1:
        return contours.draw([contours.Sheet(None, tabulation)], ax, look)
    layer = Layer(None, tabulation, seen=seen)
    if band is not None and alpha is not None:
        layer = replace(layer, band=lambda x: band(look.kind, x, alpha))
    if look.kind != "pdf":
        return curves.draw([layer], ax, look)
    if _as_ridges([layer], ax, look):
        return ridges.draw([replace(layer, label=look.label)], ax, replace(look, label=None))
    return overlay.draw([layer], ax, look)


def _band_name(alpha: float | None, simultaneous: bool) -> str:
    return f"{100 * (1 - level(alpha or 0.05)):g}% {'simultaneous ' * simultaneous}band"


def _check_axes(look: PlotOptions, names: Sequence[Name]) -> None:
    if len(names) > 1 and look.kind != "pdf":
        raise ValueError(
            f"kind={look.kind!r} is for one axis. Choose one, as in "
            f"marginal({names[0]!r}).plot(kind={look.kind!r})."
        )
    if len(names) == 1 and look.levels is not None:
        raise ValueError("levels is for the contours of several axes. On one axis, see hdi().")


def _as_ridges(drawn: Sequence[Layer], ax: Axes | None, look: PlotOptions) -> bool:
    if (held := canvas.has_rows(ax)) is None:
        crowd = len(drawn) > style.CROWD and getattr(ax, "name", "") != "polar"
        return crowd if look.ridge is None else look.ridge
    if look.ridge not in (None, held):
        raise ValueError("Ridges and overlaid curves cannot share axes. Pass another ax.")
    return held


def _carrier(record: Record, ax: Axes | None, look: PlotOptions, count: int) -> Layer | None:
    """By default, only in a full plot of one fit, and where it shows what the terms changed."""
    tabulation = record.tabulate(None, carrier_only=True)
    if look.carrier is None:
        bare = look.hist is False or look.label is not None or canvas.has_rows(ax) is not None
        flat = np.ptp(tabulation.log[np.isfinite(tabulation.log)]) < 1e-9
        both = np.array([one.log for one in (tabulation, record.tabulate())])
        carrier, fitted = special.softmax(both, axis=1)
        same = count == 1 and np.abs(carrier - fitted).max() < 0.01 * fitted.max()
        if bare or flat or same or record.rule == "auto" or count > 3:
            return None
    return None if look.carrier is False else Layer(None, tabulation)
