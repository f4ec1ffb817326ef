"""A regression's curve over its data."""

from __future__ import annotations

from typing import TYPE_CHECKING

from etglm._base.types import Foreign
from etglm._models.regression.inference import curve_interval
from etglm._models.regression.record import RegressionRecord
from etglm._show.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(record: RegressionRecord, ax: Axes | None, alpha: float | None) -> Axes:
    ax = style.new_axes(ax)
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
        ax.autoscale_view()
        low, high = ax.get_ylim()
        colour = entries[1][0].get_color()
        area = ax.fill_between(
            record.at, band["lower"], band["upper"], color=colour, alpha=style.BAND, linewidth=0
        )
        entries.append((area, f"{style.percent(1 - alpha)} band"))
        # Where rows are few the band is huge, and must not flatten the rest.
        (bottom, top), room = ax.get_ylim(), (high - low) / 8
        ax.set_ylim(max(bottom, low - room), min(top, high + room))
    style.label(ax, record.predictor, record.response)
    style.legend(ax, entries)
    return ax
