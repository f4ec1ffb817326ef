"""A conditional density along one covariate: quantile curves, or a ridge for each level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Label, Name
from etglm._models.conditional.read import Cases, Covariate, NewRows, level_numbers
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.row_density import tabulate
from etglm._read.data.points import as_floats
from etglm._show.plots import limits, ridges, style
from etglm._show.plots.layers import Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Intervals = Callable[[Callable[[ConditionalRecord], Array]], pd.DataFrame]

_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_POINTS = 3000  # at most this many rows are drawn


def _typical(covariate: Covariate) -> Foreign:
    return covariate.levels[int(covariate.typical)] if covariate.levels else covariate.typical


def _checked(quantiles: Foreign) -> Array:
    shares = _SHARES[::2] if quantiles is None else np.unique(as_floats("quantiles", quantiles))
    if not (len(shares) and ((shares > 0) & (shares < 1)).all()):
        raise ValueError(
            f"quantiles must be between 0 and 1, as in [0.03, 0.5, 0.97], but are {quantiles!r}."
        )
    return shares


def plot(
    record: ConditionalRecord,
    cases: Cases | None,
    by: Name,
    ax: Axes | None,
    held: Mapping[Foreign, Foreign],
    quantiles: Foreign = None,
    intervals: Intervals | None = None,
) -> Axes:
    """With `intervals`, each quantile gets a pointwise band."""
    shares = None if quantiles is None and intervals is None else _checked(quantiles)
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
    rows = record.read({by: along} | fixed, response=False)
    distributions, answered = record.distributions(rows)
    if not answered.any():
        raise ValueError(f"plot() needs a value for each of {others}, but one is missing.")
    if levels and shares is None:
        layers = [
            Layer(v, tabulate(distributions.take(slice(k, k + 1)))) for k, v in enumerate(levels)
        ]
        ax = ridges.draw(layers, ax, by=str(by))
    else:
        ax, x = (
            style.new_axes(ax),
            (np.arange(len(levels)) if levels else np.array(along))[answered],
        )
        curves = distributions.quantiles(_SHARES if shares is None else shares).T
        if shares is None:
            entries = _fan(ax, x, curves)
        else:
            bands = _bands(record, rows, answered, shares, intervals) if intervals else None
            entries = _chart(ax, x, curves, shares, bands, bool(levels))
        _rows(ax, record, cases, by, curves, entries)
    at = ", ".join(
        f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in fixed.items()
    )
    if at:
        title = f"at {at}" if len(at) < 70 else "the other covariates held fixed"
        ax.set_title(title, loc="left", fontsize="small", **style.LITERAL)
    return ax


def _fan(ax: Axes, x: Array, curves: Array) -> style.Entries:
    (median,) = ax.plot(x, curves[2], linewidth=2, zorder=3)
    entries: list[tuple[Foreign, str]] = [(median, "median")]
    for k, name in ((1, "25% to 75%"), (0, "5% to 95%")):
        colour = median.get_color()
        band = ax.fill_between(
            x, curves[k], curves[-1 - k], color=colour, alpha=0.13 + 0.1 * k, lw=0
        )
        ax.plot(x, curves[[k, -1 - k]].T, color=colour, linewidth=0.8, zorder=3)
        entries.append((band, name))
    return entries


def _bands(
    record: ConditionalRecord, rows: NewRows, answered: Array, shares: Array, intervals: Intervals
) -> Array:
    """Lower and upper limits, (2, quantiles, rows)."""
    designs = record.designs(rows.columns, len(answered))
    designs = {name: design[answered] for name, design in designs.items()}
    table = intervals(lambda one: one.forecaster.distributions(designs).quantiles(shares).T.ravel())
    return table[["lower", "upper"]].to_numpy().T.reshape(2, len(shares), -1)


def _chart(
    ax: Axes, x: Array, curves: Array, shares: Array, bands: Array | None, apart: bool
) -> style.Entries:
    """A curve for each quantile, named at its end as on a growth chart; or points, if `apart`."""
    colour, entries = None, []
    for k, (curve, share) in enumerate(zip(curves, shares, strict=True)):
        look: dict[str, Foreign] = (
            {"marker": "_", "markersize": 16, "linestyle": ""} if apart else {}
        )
        width, name = 2 if share == 0.5 else 1.1, f"{100 * share:g}%"
        (line,) = ax.plot(x, curve, color=colour, lw=width, mew=width, zorder=3, **look)
        colour, offset = line.get_color(), (11 if apart else 3, 0)
        place: dict[str, Foreign] = {"textcoords": "offset points", "va": "center"}
        ax.annotate(name, (x[-1], curve[-1]), offset, fontsize="small", **place, **style.LITERAL)
        if bands is not None:
            low, high = bands[:, k]
            shade: dict[str, Foreign] = {"alpha": style.BAND, "linewidth": 0, "zorder": 2}
            band = (
                ax.bar(x, high - low, 0.2, low, color=colour, **shade)
                if apart
                else ax.fill_between(x, low, high, color=colour, **shade)
            )
            entries = [(band, "95% pointwise limits")]
    ax.use_sticky_edges = False
    ax.margins(x=0.15 if apart else 0.08)
    return entries


def _rows(
    ax: Axes,
    record: ConditionalRecord,
    cases: Cases | None,
    by: Name,
    curves: Array,
    entries: style.Entries,
) -> None:
    """The fitted rows, the legend, and axes to suit them."""
    outcome, levels, y = record.forecaster.outcome, record.levels(by), curves.ravel()
    if cases is not None:
        some = cases.take(cases.subsample(_POINTS, 0))
        y = record.values(NewRows(some.columns, np.ones(len(some.index), bool), some.index))
        x, size = some.columns[by], float(np.clip(300 / np.sqrt(len(y)), 3, 16))
        if levels:
            x = (
                level_numbers(str(by), x, levels)
                + np.random.default_rng(0).uniform(-1, 1, len(y)) / 4
            )
        exact = np.ones(len(y), bool) if some.bounds is None else some.bounds.exact
        ax.scatter(x[exact], y[exact], size, style.DARK, alpha=0.35, linewidths=0, zorder=1)
        if not exact.all():
            look: dict[str, Foreign] = {"marker": "+", "alpha": 0.5, "linewidths": 0.7, "zorder": 1}
            marks = ax.scatter(x[~exact], y[~exact], 1.5 * size, style.DARK, **look)
            entries = [*entries, (marks, "censored")]
    if entries:
        style.legend(ax, entries)
    if levels:
        name_ticks(ax, levels)
    if outcome.scale.is_log_of_x and not outcome.discrete:
        positive = y[y > 0]
        if len(positive) and positive.max() > 100 * positive.min():
            _logarithmic(ax, positive, len(positive) < len(y) or curves.min() <= 0)
    style.label(ax, by, outcome.name)


def name_ticks(ax: Axes, levels: Sequence[Label]) -> None:
    """Name the places 0, 1, ... along x, unless they are too many to read."""
    if len(names := [str(level) for level in levels]) <= 20:
        turn = 30 * (sum(map(len, names)) > 36)
        ax.set_xticks(range(len(names)), names, rotation=turn, fontsize="small", **style.LITERAL)


def _logarithmic(ax: Axes, positive: Array, zeros: bool) -> None:
    if not zeros:
        ax.set_yscale("log")
        return
    linear = 10 ** np.floor(np.log10(np.quantile(positive, 0.02)))
    ax.set_yscale("symlog", linthresh=linear)
    if not limits.is_fixed(ax, "y"):
        ax.set_ybound(lower=-0.2 * linear)
