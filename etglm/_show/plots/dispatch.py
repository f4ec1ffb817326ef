"""The plot that suits a fit or a bare density."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from etglm._base.types import State
from etglm._estimate.density.tabulation import Tabulation
from etglm._infer.record import Record
from etglm._show.plots import canvas, contours, layers, overlay, ridges, style
from etglm._show.plots import options as looks
from etglm._show.plots.layers import Layer
from etglm._show.plots.options import Look


def of_record(
    record: Record,
    ax: Axes | None,
    groups: Sequence[int],
    alpha: float | None,
    simultaneous: bool,
    keywords: State,
) -> Axes:
    band = f"{100 * (1 - (alpha or 0)):g}% {'simultaneous ' * simultaneous}band"
    title = "auto" if record.rule == "auto" else record.formula
    look = looks.look(keywords, title=title, band_name=band)
    if simultaneous and look.band is None and alpha is not None:
        look = replace(look, band=True)
    if len(record.grid.axes) > 1:
        keys, counts = record.group_keys or [None], record.model.problem.counts.values
        sheets = [contours.Sheet(keys[g], record.tabulate(g), counts[g]) for g in groups]
        return contours.draw(sheets, ax, look)
    drawn = [
        layers.of_group(record, g)
        if alpha is None
        else layers.with_band(record, g, alpha, simultaneous)
        for g in groups
    ]
    if _as_ridges(drawn, ax, look):
        return ridges.draw(drawn, ax, look, style.name_of(record.factors))
    return overlay.draw(drawn, ax, look, _carrier(record, ax, look, len(drawn)))


def of_density(tabulation: Tabulation, ax: Axes | None, keywords: State) -> Axes:
    look = looks.look(keywords, title="density")
    if look.hist or look.band or look.carrier:
        raise ValueError(
            "A bare density has no data, band or carrier to draw. Plot the fit instead; for one "
            "group, as in m.plot(groups=['a'])."
        )
    if len(tabulation.grid.axes) > 1:
        return contours.draw([contours.Sheet(None, tabulation)], ax, look)
    if _as_ridges([layer := Layer(None, tabulation)], ax, look):
        return ridges.draw([replace(layer, label=look.label)], ax, replace(look, label=None))
    return overlay.draw([layer], ax, look)


def _as_ridges(drawn: Sequence[Layer], ax: Axes | None, look: Look) -> bool:
    if (held := canvas.has_rows(ax)) is None:
        return len(drawn) > style.CROWD if look.ridge is None else look.ridge
    if look.ridge not in (None, held):
        raise ValueError("Ridges and overlaid curves cannot share axes. Pass another ax.")
    return held


def _carrier(record: Record, ax: Axes | None, look: Look, count: int) -> Layer | None:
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
