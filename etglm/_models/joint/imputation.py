"""From rows to points of z. A count, an atom or a rounded value is spread over its interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.types import Array
from etglm._estimate.bandwidth.ties import nearest_gaps
from etglm._models.joint import read
from etglm._models.joint.mixture import truncated_quantile
from etglm._models.joint.read import WholeRows
from etglm._models.joint.scores import NORMAL, STANDARD, Column

_SWEEPS = 15
_CHANCE_TIES = 10  # a row is this many times commoner than its values alone would make it, at most
_RAKED = np.linspace(-3, 3, 19)


@dataclass(frozen=True)
class Points:
    """One point for each observation, or for each of several that a frequent row stands for."""

    rows: Array  # the row that each is from
    weights: Array  # they sum to the effective number of points
    units: Array  # numbered from zero; the points of a unit share a fold
    scores: dict[str, Array]  # (points, d) for each kind
    jacobians: dict[str, Array]  # log Π dz/dx, up to what the kinds share
    boxed: Array  # whether each axis has counts or atoms, and so normal scores of every kind
    bounded: Array  # (2, d): whether each is continuous and has a lower bound, and an upper


def half_widths(x: Array) -> Array:
    """How far each value may have been rounded: half way to the nearest other."""
    distinct, places = np.unique(x, return_inverse=True)
    return nearest_gaps(distinct)[places] / 2


def spread(rows: WholeRows, columns: Sequence[Column], random: np.random.Generator) -> Points:
    """Each row's scores of every kind, (points, d), drawn from within its intervals."""
    room = min(1, read.MOST_ROWS / rows.frequencies.sum())
    copies = np.maximum(np.ceil(rows.frequencies * room - 1e-9), 1).astype(int)
    source = np.arange(len(rows)).repeat(copies)
    weights = (rows.weights / copies)[source]
    low, high, standard, ratios = np.zeros((4, len(source), len(columns)))
    for j, (column, x) in enumerate(zip(columns, rows.points.T, strict=True)):
        at = _unrounded(column, x[source], half_widths(x)[source], random)
        low[:, j], high[:, j], normal_factor = column.intervals(NORMAL, at)
        if column.continuous:
            standard[:, j], _, factor = column.intervals(STANDARD, at)
            ratios[:, j] = np.nan_to_num(factor) - np.maximum(normal_factor, -700)
    z = _imputed(low, high, weights, random)
    weights = weights if rows.whole else _raked(z, weights)
    scores = {NORMAL: z}
    if (continuous := np.array([column.continuous for column in columns])).any():
        scores[STANDARD] = np.where(continuous, standard, z)
    jacobians = {NORMAL: np.zeros(len(z)), STANDARD: np.maximum(ratios, -1e6).sum(axis=1)}
    weights *= weights.sum() / (weights @ weights)
    units = _units(rows, source, np.asarray((low < high).all(axis=1)))
    bounded = np.isfinite([column.line.support for column in columns]).T & continuous
    return Points(source, weights, units, scores, jacobians, ~continuous, bounded)


def _unrounded(column: Column, x: Array, half: Array, random: np.random.Generator) -> Array:
    low, high = (np.clip(x + side * half, *column.line.support) for side in (-1, 1))
    moved = low + (high - low) * random.random(len(x))
    kept = column.line.logpmf(x) > -np.inf
    if len(column.line.atoms[0]):  # a support that reaches an atom may have a gap before it
        kept |= column.line.logpdf(moved) == -np.inf
    return np.where(kept, x, moved)


def _imputed(low: Array, high: Array, weights: Array, random: np.random.Generator) -> Array:
    """A point in each box, by stochastic EM for one normal: Gibbs sweeps between estimates of it.

    Spreading each axis on its own would dilute the correlations.
    """
    z, wide, d = low.copy(), low < high, low.shape[1]
    precision = np.eye(d)
    for _ in range(_SWEEPS * wide.any()):
        for j in np.flatnonzero(wide.any(axis=0)):
            mine, sd = wide[:, j], precision[j, j] ** -0.5
            mean = z[mine, j] - z[mine] @ precision[j] / precision[j, j]
            ends = (low[mine, j] - mean) / sd, (high[mine, j] - mean) / sd
            z[mine, j] = mean + sd * truncated_quantile(*ends, random.random(len(mean)))
        second = z.T * (weights / weights.sum()) @ z
        precision = np.linalg.inv(second + np.eye(d) * d / len(z))
    return z


def _raked(z: Array, weights: Array) -> Array:
    """A sample's weights, adjusted so that each margin is that of all the rows."""
    shares = np.diff(np.r_[0, special.ndtr(_RAKED), 1])
    for bins in [*_RAKED.searchsorted(z.T)] * 5:
        weights = weights * shares[bins] / np.bincount(bins, weights)[bins]
    return weights


def _units(rows: WholeRows, source: Array, discrete: Array) -> Array:
    """Clusters; or else rows with all their repeats, but for ties that coarse values explain.

    If a repeated row were in two folds, the narrowest component would predict it best. But with
    counts or rounding most rows are repeated, and a fold must not lose all that have one value.
    """
    if rows.clusters is not None:
        return rows.clusters[source]
    shares = rows.frequencies / rows.frequencies.sum()
    ratio = np.log(shares)
    for x in rows.points.T:
        places = np.unique(x, return_inverse=True)[1]
        ratio -= np.log(np.bincount(places, shares))[places]
    by_chance = (ratio <= np.log(_CHANCE_TIES))[source] | discrete
    return np.cumsum(by_chance | (np.diff(source, prepend=-1) > 0)) - 1
