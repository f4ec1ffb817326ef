"""A contrast between two groups."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from etglm._base.scales import PLAIN, Scale
from etglm._base.types import Array
from etglm._show.plots import style
from etglm._show.plots.limits import Limits, radians_per_unit
from etglm._show.plots.rulers import LOG, Ruler

_RATIOS_SHOWN = 1000.0


def plot(
    table: pd.DataFrame, atoms: pd.DataFrame, name: str, equal: float, alpha: float, ax: Axes | None
) -> Axes:
    """`equal` is the value at which the groups agree: 0, or 1 for a ratio."""
    if table.index.nlevels > 2:
        raise ValueError("A contrast on three axes has no plot. Read its table, or fit two axes.")
    ax, band = style.new_axes(ax), f"simultaneous {100 * (1 - alpha):g}% band"
    limits = Limits(ax)
    radians_per_unit(ax, None, table.index.get_level_values(0))
    differs = (table["lower"] > equal) | (table["upper"] < equal)
    if table.index.nlevels == 2:
        _map(ax, table["estimate"], differs, name, bool(equal), band)
        return ax
    x, shown, heights = table.index.to_numpy(), table, None
    Ruler.along(_spacing(x, atoms.index.to_numpy())).set_up(ax)
    if equal:
        both = pd.concat([table, atoms]) if len(atoms) else table
        ends = both[["lower", "upper"]].clip(1 / _RATIOS_SHOWN, _RATIOS_SHOWN).to_numpy()
        heights = min(ends.min(), 1) / 1.2, max(ends.max(), 1) * 1.2
        ax.set_yscale("log")
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        if np.ptp(np.log10(heights)) < 2:
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        shown, atoms = (part.clip(1e-9, 1e9) for part in (table, atoms))
    area = ax.fill_between(
        x, shown["lower"], shown["upper"], color="C0", alpha=style.BAND, linewidth=0
    )
    (line,) = ax.plot(x, shown["estimate"], color="C0", linewidth=2)
    ax.axhline(equal, color=style.DARK, linewidth=1, linestyle="--")
    entries: list[tuple[Any, Any]] = [(line, "estimate"), (area, band)]
    if differs.any():
        marked = np.where(differs, equal, np.nan)
        (marks,) = ax.plot(x, marked, color="C3", linewidth=4, marker="s", markersize=3)
        entries.append((marks, "the groups differ"))
    if len(atoms):
        # A probability and a density have different units, so only their ratios share an axis.
        side = ax if equal else ax.twinx()
        side.vlines(atoms.index, atoms["lower"], atoms["upper"], color="C1")
        (dots,) = side.plot(atoms.index, atoms["estimate"], "o", color="C1")
        entries.append((dots, "atoms" if equal else "atoms (right scale)"))
        if not equal:
            side.spines["top"].set_visible(False)
            side.set_ylabel("difference in probability", **style.LITERAL)
            for part in (ax, side):  # so that their zeros are level
                reach = np.abs(part.get_ylim()).max()
                Limits(part).show(y=(-reach, reach))
    limits.show(y=heights)
    style.legend(ax, entries)
    style.label(ax, table.index.name, name)
    return ax


def _spacing(x: Array, atoms: Array) -> Scale:
    """The points are even on the fit's scale. Follow it where a plain axis would squash them."""
    gaps = np.diff(x)
    if len(x) < 20 or gaps[-2:].min() < 10 * np.quantile(gaps, 0.1):
        return PLAIN
    if np.r_[x, atoms].min() > 0:
        return LOG
    return Scale("asinh", 0.0, float(np.quantile(np.abs(x[x != 0]), 0.1)))


def _map(
    ax: Axes, values: pd.Series, differs: pd.Series, name: str, ratio: bool, band: str
) -> None:
    grid = (values.clip(1 / _RATIOS_SHOWN, _RATIOS_SHOWN) if ratio else values).unstack(level=0)
    reach = max(np.nanmax(grid), 1 / np.nanmin(grid), 1.01) if ratio else 0.0
    norm = colors.LogNorm(1 / reach, reach) if ratio else colors.CenteredNorm()
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, norm=norm, cmap="RdBu_r")
    ax.figure.colorbar(mesh, ax=ax).set_label(name, **style.LITERAL)
    if differs.any() and not differs.all():
        marked = differs.astype(float).unstack(level=0, fill_value=0)
        ax.contour(marked.columns, marked.index, marked, [0.5], colors="black", linewidths=1)
    outline = Line2D([], [], color="black", linewidth=1)
    style.legend(ax, [(outline, f"the groups differ ({band})")])
    style.label(ax, *values.index.names)
