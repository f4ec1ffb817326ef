"""A contrast between two groups."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from etglm._show.plots import style

_RATIOS_SHOWN = 1000.0


def plot(
    table: pd.DataFrame, atoms: pd.DataFrame, name: str, equal: float, alpha: float, ax: Axes | None
) -> Axes:
    """`equal` is the value at which the groups agree: 0, or 1 for a ratio."""
    if table.index.nlevels > 2:
        raise ValueError("A contrast on three axes has no plot. Read its table, or fit two axes.")
    ax, band = style.new_axes(ax), f"simultaneous {100 * (1 - alpha):g}% band"
    differs = (table["lower"] > equal) | (table["upper"] < equal)
    if table.index.nlevels == 2:
        _map(ax, table["estimate"], differs, name, bool(equal), band)
        return ax
    x, shown = table.index.to_numpy(), table
    if equal:
        both = pd.concat([table, atoms]) if len(atoms) else table
        ends = both[["lower", "upper"]].clip(1 / _RATIOS_SHOWN, _RATIOS_SHOWN).to_numpy()
        ax.set(yscale="log", ylim=(min(ends.min(), 1) / 1.2, max(ends.max(), 1) * 1.2))
        ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        shown, atoms = (part.clip(1e-9, 1e9) for part in (table, atoms))
    area = ax.fill_between(x, shown["lower"], shown["upper"], color="C0", alpha=0.22, linewidth=0)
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
            side.set_ylabel("difference in probability")
            for part in (ax, side):
                reach = np.abs(part.get_ylim()).max()
                part.set_ylim(-reach, reach)
    style.legend(ax, entries)
    style.label(ax, table.index.name, name)
    return ax


def _map(
    ax: Axes, values: pd.Series, differs: pd.Series, name: str, ratio: bool, band: str
) -> None:
    grid = (values.clip(1 / _RATIOS_SHOWN, _RATIOS_SHOWN) if ratio else values).unstack(level=0)
    reach = max(np.nanmax(grid), 1 / np.nanmin(grid), 1.01) if ratio else 0.0
    norm = colors.LogNorm(1 / reach, reach) if ratio else colors.CenteredNorm()
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, norm=norm, cmap="RdBu_r")
    ax.figure.colorbar(mesh, ax=ax).set_label(name, parse_math=False)
    if differs.any() and not differs.all():
        marked = differs.astype(float).unstack(level=0, fill_value=0)
        ax.contour(marked.columns, marked.index, marked, [0.5], colors="black", linewidths=1)
    outline = Line2D([], [], color="black", linewidth=1)
    style.legend(ax, [(outline, f"the groups differ ({band})")])
    style.label(ax, *values.index.names)
