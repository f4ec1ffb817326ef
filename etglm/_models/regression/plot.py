"""A regression's curve over its data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from etglm._base.types import Foreign
from etglm._models.regression.inference import curve_interval
from etglm._models.regression.record import RegressionRecord
from etglm._show.plots import style
from etglm._show.plots.limits import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(record: RegressionRecord, ax: Axes | None, alpha: float | None) -> Axes:
    limits = Limits(ax := style.new_axes(ax))
    entries: list[tuple[Foreign, str]] = [
        (ax.plot(record.x, record.y, ".", color="0.65", markersize=4)[0], "data"),
        (ax.plot(record.at, record.curve, linewidth=2)[0], "fitted curve"),
        (
            ax.plot(record.at, record.smooth, "--", color=style.DARK, linewidth=1.2)[0],
            "plain smooth",
        ),
    ]
    if alpha is not None and record.band is not None:
        band = curve_interval(record, record.at, record.curve, alpha)
        colour = entries[1][0].get_color()
        area = ax.fill_between(
            record.at, band["lower"], band["upper"], color=colour, alpha=style.BAND, linewidth=0
        )
        entries.append((area, f"{style.percent(1 - alpha)} band"))
        # Where rows are few the band is huge, and must not flatten the rest.
        drawn = np.r_[record.y, record.curve, record.smooth]
        low, high, room = drawn.min(), drawn.max(), np.ptp(drawn) / 20
        ends = np.clip([band["lower"].min(), band["upper"].max()], low - 2 * room, high + 2 * room)
        limits.show(y=(min(low, ends[0]) - room, max(high, ends[1]) + room))
    style.label(ax, record.predictor, record.response)
    style.legend(ax, entries)
    return ax
