"""Where two groups differ, with bands that hold along the whole curve at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.density.evaluation import distribution, log_density
from etglm._estimate.density.line import Line
from etglm._infer.bands import on_lattice
from etglm._infer.debiasing import bulk
from etglm._infer.envelopes import critical_value
from etglm._infer.estimates import DRAWS
from etglm._infer.functionals import Draw, Draws
from etglm._infer.influence import Linearised
from etglm._infer.pvalues import t_quantile
from etglm._infer.record import Record

_SHOWN = 0.005  # the mass of each tail that is left out


@dataclass(frozen=True)
class _Side:
    """One group's values, with the distances to their limits."""

    linearised: Linearised
    below: Array
    above: Array


def _side(
    linearised: Linearised, limits: tuple[Array, Array], rows: Array | slice, units: Array
) -> _Side:
    scaled = Linearised(
        linearised.values[rows] * units, linearised.responses[rows] * units[:, None]
    )
    return _Side(scaled, *(np.abs(end - linearised.values)[rows] * units for end in limits))


def _least(a: _Side, b: _Side, ratio: bool) -> Array:
    """The lower limit of a - b or a / b, recovered from those of each (Zou and Donner 2008)."""
    x, y, down, up = a.linearised, b.linearised, a.below, b.above
    covariance = np.einsum("kp,kp->k", x.responses, y.responses, dtype=float)
    shared = np.clip(covariance * reciprocal(np.sqrt(x.variance * y.variance)), -1, 1) * down * up
    if not ratio:
        return x.values - y.values - np.sqrt(np.maximum(down**2 + up**2 - 2 * shared, 0))
    # The ratio r at which the lower limit of a - r b is zero.
    first, middle, last = x.values**2 - down**2, x.values * y.values - shared, y.values**2 - up**2
    root = np.sqrt(np.maximum(middle**2 - first * last, 0))
    return np.maximum(first, 0) * reciprocal(middle + root)


def _divided(a: Array, b: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(b > 0, a / b, np.inf)


def _responses(a: Linearised, b: Linearised, ratio: bool) -> Array:
    """Of the difference; or, up to a factor for each row, of the ratio."""
    if not ratio:
        return a.responses - b.responses
    return b.values[:, None] * a.responses - a.values[:, None] * b.responses


def _compared(pairs: list[list[_Side]], ratio: bool) -> pd.DataFrame:
    """The first pair is the fit, and the band holds the limits of every pair."""
    a, b = (side.linearised for side in pairs[0])
    estimate = _divided(a.values, b.values) if ratio else a.values - b.values
    se = np.linalg.norm(_responses(a, b, ratio).astype(float), axis=1)
    lower = [_least(a, b, ratio) for a, b in pairs]
    upper = [_least(b, a, ratio) for a, b in pairs]
    upper = [_divided(np.ones(len(end)), end) if ratio else -end for end in upper]
    columns = {
        "estimate": estimate,
        "se": _divided(se, b.values**2) if ratio else se,
        "lower": np.fmin.reduce([estimate, *lower]),
        "upper": np.fmax.reduce([estimate, *upper]),
    }
    return pd.DataFrame(columns)


def _cells(record: Record, a: Array, b: Array, ratio: bool) -> Array:
    """Where either group has its mass; for a ratio, where both have, if there is such a place."""
    spans = []
    for masses in (a, b):
        if len(record.grid.axes) > 1:
            spans.append(bulk(masses, 1 - 2 * _SHOWN))
        else:
            first, last = np.searchsorted(np.cumsum(masses) / masses.sum(), [_SHOWN, 1 - _SHOWN])
            spans.append(np.arange(first, last + 1))
    cells = np.intersect1d(spans[0], spans[1])
    if not ratio or len(cells) < 2:
        cells = np.union1d(spans[0], spans[1])
        cells = np.arange(cells[0], cells[-1] + 1) if len(record.grid.axes) == 1 else cells
    return np.asarray(cells[(a[cells] > 0) | (b[cells] > 0)])


def densities(
    record: Record, groups: tuple[int, int], ratio: bool, alpha: float
) -> tuple[Array, pd.DataFrame, pd.DataFrame]:
    """The points, the contrast of the densities there, and that of the atoms' probabilities."""
    bands, grid = record.bands, record.grid
    linear, (a, b) = bands.debiasing.linear, map(bands.envelope, groups)
    cells = _cells(record, a.fitted.values, b.fitted.values, ratio)
    points, values = grid.points(cells), record.atoms.values if record.atoms else np.empty(0)
    if grid.axes[0].lattice:
        points = np.setdiff1d(on_lattice(grid, points), values)[:, None]
        cells = grid.axes[0].nearest(grid.forward(points)[:, 0])
    responses = _responses(a.corrected[cells], b.corrected[cells], ratio)
    z = critical_value(np.r_[responses, _responses(a.atoms, b.atoms, ratio)], alpha)
    if linear.dependent:
        z = float(t_quantile(z, linear.df_of(dict.fromkeys(groups, 1.0))))

    own, corrected = [], []
    for one in (a, b):
        density, masses = log_density(record.distribution(one.group), points), one.fitted.values
        units = np.exp(density) * reciprocal(masses[cells])
        units = np.where(units > 0, units, bands.per_unit[cells])
        own.append(_side(one.fitted, one.own_limits(z), cells, units))
        corrected.append(_side(one.corrected, one.corrected_limits(z), cells, units))
    table = _compared([own, corrected], ratio)
    if not ratio:
        table["lower"] = table["lower"].clip(table["estimate"].clip(upper=-bands.ceiling))
        table["upper"] = table["upper"].clip(upper=table["estimate"].clip(bands.ceiling))
    atoms = [_side(e.atoms, e.atom_limits(z), slice(None), np.ones(len(values))) for e in (a, b)]
    return points, table, _compared([atoms], ratio).set_axis(pd.Index(values, name=grid.names[0]))


def quantiles(record: Record, groups: tuple[int, int], alpha: float) -> pd.DataFrame:
    """The shift between the groups, at probabilities that leave both a few rows on either side."""
    draws, linear = Draws(record), record.bands.debiasing.linear
    least = min(2 / linear.sizes.values[list(groups)].min(), 0.25)
    levels = np.arange(2, 39) / 40
    levels = levels[np.minimum(levels, 1 - levels) >= least - 1e-9]

    def shift(source: Record | Draw) -> Array:
        a, b = (distribution(source.tabulate(group)) for group in groups)
        assert isinstance(a, Line) and isinstance(b, Line)
        return a.ppf(levels) - b.ppf(levels)

    estimate, values = (
        shift(record),
        np.array([shift(draw) for draw in progress(draws, "contrast", DRAWS)]),
    )
    centre, se = values.mean(axis=0), (values - values[0]).std(axis=0)
    z = t_quantile(critical_value((values - centre).T, alpha), draws.degrees_of_freedom(values))
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": np.minimum(centre - z * se, estimate),
        "upper": np.maximum(centre + z * se, estimate),
    }
    return pd.DataFrame(columns, pd.Index(levels, name="probability"))
