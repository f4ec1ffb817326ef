"""Quantile residuals against the normal, the fitted location and each covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._models.conditional.plot import name_ticks
from etglm._models.conditional.read import NewRows
from etglm._models.conditional.record import ConditionalRecord
from etglm._show.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHARES = np.array([0.1, 0.5, 0.9])
_POINTS = 3000
_COVARIATES = 4


def plot(record: ConditionalRecord, rows: NewRows, residuals: Array, weights: Array) -> Figure:
    distributions, answered = record.distributions(rows)
    usable = ~np.isnan(residuals)
    if usable.sum() < 2:
        raise ValueError("The table has fewer than two complete rows, which is too few to plot.")
    against = {"fitted location": distributions.mu[usable[answered]]}
    for name in record.used[:_COVARIATES]:
        against[str(name)] = rows.columns[name][usable[rows.complete]]
    residuals, weights = residuals[usable], weights[usable]
    lines = (len(against) + 2) // 2
    figure, panels = style.new_panels(lines, 2, (8, 2.9 * lines))
    _against_normal(panels[0], residuals, weights)
    for ax, (name, x) in zip(panels[1:], against.items(), strict=False):
        _against(ax, x, residuals, weights)
        style.label(ax, name, "quantile residual")
    style.remark(panels[1], "10%, 50% and 90% points; dashed: the normal's")
    for ax in panels[len(against) + 1 :]:
        ax.remove()
    return figure


def _against_normal(ax: Axes, residuals: Array, weights: Array) -> None:
    order = np.argsort(residuals)
    normal = special.ndtri((np.cumsum(weights[order]) - weights[order] / 2) / weights.sum())
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _POINTS)))
    ax.axline((0, 0), slope=1, color=style.DARK, linewidth=0.8, linestyle="--")
    ax.plot(normal[shown], residuals[order][shown], ".", markersize=4)
    style.label(ax, "normal quantile", "quantile residual")


def _against(ax: Axes, values: Array, residuals: Array, weights: Array) -> None:
    labelled, random = values.dtype.kind != "f", np.random.default_rng(0)
    if labelled:
        coded = pd.Categorical(values)
        x = bins = coded.codes.astype(float)
        name_ticks(ax, list(coded.categories))
    else:
        x, count = values, int(np.clip(len(values) // 40, 2, 12))
        bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    some = random.permutation(len(x))[:_POINTS]
    jitter = random.uniform(-0.2, 0.2, len(some)) * labelled
    ax.scatter(x[some] + jitter, residuals[some], 6, style.DARK, alpha=0.3, linewidths=0)
    groups = [bins == one for one in np.unique(bins)]
    found = [quantiles(residuals[rows], weights[rows], _SHARES) for rows in groups]
    for height in special.ndtri(_SHARES):
        ax.axhline(height, color=style.DARK, linewidth=0.8, linestyle="--")
    places = [np.median(x[rows]) for rows in groups]
    ax.plot(places, found, "o" if labelled else "o-", color="C0", markersize=4)
