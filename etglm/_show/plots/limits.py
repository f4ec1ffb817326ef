"""Axis limits by matplotlib's rules.

A plot widens the view and never narrows it. It keeps an axis's direction, and limits that the user
set. It leaves autoscaling on, so that what is drawn later comes into view too.
"""

import numpy as np
from matplotlib.axes import Axes

from etglm._base.types import Foreign, Interval


def is_fixed(ax: Axes, which: str) -> bool:
    return not getattr(ax, f"get_autoscale{which}_on")()


def siblings(ax: Axes, which: str) -> list[Axes]:
    """The axes that share this axis, with `ax` among them."""
    return list(getattr(ax, f"get_shared_{which}_axes")().get_siblings(ax))


def in_view(ax: Axes, which: str) -> Interval | None:
    """The axis's limits in increasing order, if anything drawn has a place along it."""
    used = [one for one in siblings(ax, which) if not one.ignore_existing_data_limits]
    extents = [getattr(one.dataLim, f"interval{which}") for one in used]
    return getattr(ax, f"get_{which}bound")() if np.isfinite(extents).any() else None


class Limits:
    """Make one before drawing on `ax`, and call `show` after."""

    def __init__(self, ax: Axes) -> None:
        self.ax, self._before = ax, {which: in_view(ax, which) for which in "xy"}

    def show(self, x: Foreign = None, y: Foreign = None) -> None:
        """Bring these spans into view, in place of the whole extent of what was just drawn."""
        ax = self.ax
        for which, span in (("x", x), ("y", y)):
            if span is None or is_fixed(ax, which) or (which == "x" and ax.name == "polar"):
                continue
            ends = np.r_[span, self._before[which] or ()]
            ends = ends[ends > 0] if getattr(ax, f"get_{which}scale")() == "log" else ends
            if len(ends) < 2:
                continue
            low, high = float(ends.min()), float(ends.max())
            # Autoscaling pads the data's limits, but not across a sticky edge.
            setattr(ax.dataLim, f"interval{which}", (low, high))
            ax.ignore_existing_data_limits = False
            for one in siblings(ax, which):
                for artist in [*one.lines, *one.collections][:1]:
                    getattr(artist.sticky_edges, which)[:] = low, high
            getattr(ax, f"set_{which}bound")(low, high)


def radians_per_unit(ax: Axes, period: Interval | None, bulk: Foreign) -> float:
    """What x is multiplied by: on polar axes a period is one turn, and other values are radians."""
    if ax.name != "polar":
        return 1.0
    if period is not None:
        return 2 * np.pi / (period[1] - period[0])
    if np.ptp(bulk) > 2.5 * np.pi:
        raise ValueError(
            "Polar axes need radians, or a periodic density. Fit with periodic=True and one turn "
            "as the support, as in support=(0, 360)."
        )
    return 1.0
