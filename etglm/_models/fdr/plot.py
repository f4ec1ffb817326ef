"""The histogram of the z-values, its null and non-null parts, and the fdr."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from etglm._base.types import Array, Foreign
from etglm._models.fdr.mixture import normalised
from etglm._models.fdr.record import FdrRecord
from etglm._show.plots import style
from etglm._show.plots.limits import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 5000


def plot(record: FdrRecord, table: pd.DataFrame, ax: Axes | None, rate: float) -> Axes:
    """Counts are on `ax`, and the fdr on a twin of it."""
    ax, mixture, share = style.new_axes(ax, (7.2, 4.2)), record.mixture, record.params["share"]
    cases, limits = table.dropna(), Limits(ax)
    z, fdr, found = (cases[name].to_numpy() for name in ("z", "fdr", "qvalue"))
    t = mixture.standardised(z)
    # The view leaves out a few far cases, rather than squeeze the null.
    ends = np.clip([t.min() - 0.5, t.max() + 0.5], *np.quantile(t, [0.002, 0.998]) + [-3, 3])
    low, high = mixture.mean + mixture.sd * np.clip(ends, [-15, 4], [-4, 15])
    edges = _edges(z, low, high, mixture.sd * max(0.1, 3 * len(z) ** (-1 / 3)))
    counts, width = np.histogram(z, edges)[0], edges[1] - edges[0]
    x = np.linspace(low, high, 400)
    along, cdf = mixture.standardised(x), mixture.cdf_with(share)
    half = width / 2 / mixture.sd
    curves = {
        "fitted": len(z) * (cdf(x + width / 2) - cdf(x - width / 2)),
        "null": len(z) * share * (ndtr(along + half) - ndtr(along - half)),
    }
    real = np.histogram(z, edges, weights=1 - fdr)[0]
    entries: list[tuple[Foreign, str]] = [
        (ax.stairs(counts, edges, fill=True, color=style.GREY), "all cases"),
        (ax.stairs(real, edges, fill=True, color="C1"), "non-null cases"),
        (ax.plot(x, curves["fitted"], color="C0", linewidth=2)[0], "fitted"),
        (ax.plot(x, curves["null"], "--", color=style.DARK, linewidth=1.2)[0], "null"),
    ]
    twin = ax.twinx()
    log_odds = mixture.posterior(along).log_odds - normalised(mixture.eta)[0] - logit(share)
    curve = twin.plot(x, expit(-log_odds), color="C3", linewidth=1.2)[0]  # type: ignore[attr-defined]
    entries.append((curve, "fdr, covariates aside" if record.design else "fdr"))
    if record.design:
        some = np.argsort(z)[np.linspace(0, len(z) - 1, min(len(z), _MOST_DOTS)).astype(int)]
        dots = twin.plot(z[some], fdr[some], ".", color="C3", markersize=1.5, alpha=0.3)[0]
        entries.append((dots, "each case's fdr"))
    if (chosen := found <= rate).any():
        look: Foreign = {"color": "C3", "linestyle": ":", "linewidth": 1}
        if record.design:
            lines = [twin.axhline(fdr[chosen].max(), **look)]
        else:
            sides = (z[chosen & (t < 0)], z[chosen & (t > 0)])
            cuts = [side[np.abs(side - mixture.mean).argmin()] for side in sides if len(side)]
            lines = [twin.axvline(np.clip(cut, low, high), **look) for cut in cuts]
        entries.append((lines[0], f"qvalue ≤ {rate:g}: {chosen.sum():,} cases"))
    limits.show(x=(low, high))
    twin.set_ylim(0, 1.03)
    twin.spines[["top", "left"]].set_visible(False)
    twin.set_ylabel("fdr")
    style.label(ax, record.response.factor.code, "cases")
    outside = len(z) - counts.sum()
    style.remark(ax, f"{outside:,} more beyond the view" if outside else "")
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1.02), ncols=3)
    return ax


def _edges(z: Array, low: float, high: float, width: float) -> Array:
    """If z was rounded, each bar has the same number of its values."""
    values = np.unique(z[(z > low) & (z < high)])
    step = float(np.diff(values).min(initial=width))
    if step < width / 50:
        return np.arange(low, high + width, width)
    width, first = step * max(round(width / step), 1), values[0] - step / 2
    return np.arange(first - width * np.ceil((first - low) / width), high + width, width)
