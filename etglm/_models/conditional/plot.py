"""A conditional density along one covariate: quantile curves, or a ridge for each level."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from etglm._base.types import Array, Foreign, Name
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.read import Cases, Covariate, NewRows
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.row_density import tabulate
from etglm._show.plots import ridges, style
from etglm._show.plots.layers import Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_POINTS = 3000  # at most this many rows are drawn


def _typical(covariate: Covariate) -> Foreign:
    return covariate.levels[int(covariate.typical)] if covariate.levels else covariate.typical


def plot(
    record: ConditionalRecord,
    cases: Cases | None,
    by: Name,
    ax: Axes | None,
    held: Mapping[Foreign, Foreign],
) -> Axes:
    known = [name for name in record.covariates if name not in record.response.columns]
    known = list(dict.fromkeys([*record.used, *known]))
    if not known:
        raise ValueError("This model has no covariate to plot along. Use given().plot().")
    by = next((name for name in known if name not in held), known[0]) if by is None else by
    if unknown := [name for name in (by, *held) if name not in known]:
        raise ValueError(f"{unknown[0]!r} is not a covariate. They are {known}.")
    others = [name for name in record.used if name != by]
    fixed = {name: held.get(name, _typical(record.covariates[name])) for name in others}
    covariate, levels = record.covariates[by], record.levels(by)
    along = list(levels) if levels else np.linspace(covariate.low, covariate.high, 201)
    laws, answered = record.laws(record.read({by: along} | fixed, response=False))
    if not answered.any():
        raise ValueError(f"plot() needs a value for each of {others}, but one is missing.")
    if levels:
        layers = [Layer(v, tabulate(laws.take(slice(k, k + 1)))) for k, v in enumerate(levels)]
        ax = ridges.draw(layers, ax, by=str(by))
    else:
        ax = _curves(record, cases, by, np.asarray(along)[answered], laws, style.new_axes(ax))
    at = ", ".join(
        f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in fixed.items()
    )
    if at:
        title = f"at {at}" if len(at) < 70 else "the other covariates held fixed"
        ax.set_title(title, loc="left", fontsize="small", **style.LITERAL)
    return ax


def _curves(
    record: ConditionalRecord,
    cases: Cases | None,
    by: Name,
    x: Array,
    laws: Distributions,
    ax: Axes,
) -> Axes:
    outcome, curves = laws.outcome, laws.quantiles(_SHARES).T
    (median,) = ax.plot(x, curves[2], linewidth=2, zorder=3)
    entries: list[tuple[Foreign, str]] = [(median, "median")]
    for k, name in ((1, "25% to 75%"), (0, "5% to 95%")):
        colour = median.get_color()
        band = ax.fill_between(
            x, curves[k], curves[-1 - k], color=colour, alpha=0.13 + 0.1 * k, lw=0
        )
        ax.plot(x, curves[[k, -1 - k]].T, color=colour, linewidth=0.8, zorder=3)
        entries.append((band, name))
    y = curves.ravel()
    if cases is not None:
        some = cases.take(cases.masses.subsample(_POINTS, 0))
        y = record.values(NewRows(some.columns, np.ones(len(some.index), bool), some.index))
        size = float(np.clip(300 / np.sqrt(len(y)), 3, 16))
        ax.scatter(some.columns[by], y, size, style.DARK, alpha=0.35, linewidths=0, zorder=1)
    if outcome.scale.is_log_of_x and not outcome.discrete:
        positive = y[y > 0]
        if len(positive) and positive.max() > 100 * positive.min():
            _logarithmic(ax, positive, len(positive) < len(y) or curves.min() <= 0)
    style.label(ax, by, outcome.name)
    style.legend(ax, entries)
    return ax


def _logarithmic(ax: Axes, positive: Array, zeros: bool) -> None:
    if zeros:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.quantile(positive, 0.02))))
        ax.set_ylim(bottom=-0.2 * 10 ** np.floor(np.log10(np.quantile(positive, 0.02))))
    else:
        ax.set_yscale("log")
