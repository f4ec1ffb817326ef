"""A smooth density for the intervals: an average of log-splines, weighted by their evidence.

A candidate is a base density on a power of x, times the exponential of a Gaussian process with a
Matérn covariance, in its cosine expansion (Solin and Särkkä 2020). The power settles what happens
where the intervals say little, and the process bends the base density to fit them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from scipy.special import logsumexp

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.composite.binning import link
from etglm._estimate.composite.link import Link
from etglm._estimate.composite.scoring import Composite
from etglm._models.censored.base_densities import BaseDensity, base_densities
from etglm._models.censored.turnbull import Pilot
from etglm._read.intervals.distinct import Intervals

CELLS = 300
# Each process is a Matérn order, a length in normal scores, and a standard deviation.
Processes = tuple[tuple[float, float, float], ...]
_SMOOTH: Processes = (
    (2.5, 2.0, 0.1),
    (2.5, 2.0, 0.4),
    (4.5, 1.5, 1),
    (4.5, 1, 2),
    (4.5, 0.7, 2.5),
    (1.5, 0.4, 2),
)
_ROUGH: Processes = ((0.5, 2.0, 1.0), (0.5, 2.0, 2.0))
ROUGHEST: Processes = ((0.5, 2.0, 2.0), (0.5, 2.0, 6.0), (0.5, 2.0, 18.0))
# A table this short is reproduced, not smoothed: it cannot show how rough the density is.
_SHORT_TABLE = 10
# The tails are cut by an exponential of this many times the ends' range, so that moments exist.
_TAPER, _REACH = 20.0, 300.0
_SCORES = 6.0
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True)
class Average:
    """The log probabilities of the cells, and a root of their prior covariance."""

    link: Link
    log: Array
    features: Array
    search: pd.DataFrame
    evidence: float


def _cosines(pilot: Pilot, base: BaseDensity, count: int) -> tuple[Array, Array]:
    """Cosines and their frequencies, along a coordinate that gives dense stretches more room."""
    z = pilot.probits[1]
    few = np.unique(np.searchsorted(z, np.linspace(z[0], z[-1], 9)).clip(0, len(z) - 1))
    few = np.arange(len(z)) if len(z) <= _SHORT_TABLE else few
    v, smooth = base.values, scipy.interpolate.PchipInterpolator(base.at_points[few], z[few])
    inside = np.clip(v, *base.at_points[[0, -1]])
    t = v + (smooth(inside) - inside) * (0.5 if len(z) <= _SHORT_TABLE else 0.25)
    t = _SCORES * np.tanh(t / _SCORES)
    frequencies = np.arange(1, count + 1) * np.pi / (2 * _SCORES)
    return np.cos(np.outer(t + _SCORES, frequencies)), frequencies


def _amplitudes(frequencies: Array, order: float, length: float, sd: float) -> Array:
    """The root of the Matérn spectrum, which is as (1 + ω²ℓ² / 2ν)^-(ν + ½) for the order ν."""
    spectrum = (1 + (frequencies * length) ** 2 / (2 * order)) ** -(order + 0.5)
    return sd * np.sqrt(spectrum * length * 2.3 / _SCORES)


def _candidate(on: Link, base: BaseDensity, cosines: Array, taper: Array) -> Composite:
    """The first two features move and widen the base."""
    v = base.values
    bounded = _SCORES * np.tanh(v / _SCORES)
    features = np.c_[bounded, -1.25 * np.sqrt(4 + bounded**2), cosines]
    width, nothing = features.shape[1], np.empty((1, len(v), 0))
    offset = base.log + taper
    return Composite(on, offset, features, nothing, np.ones(width), np.zeros(width))


def is_short(rows: Intervals) -> bool:
    return len(rows) <= _SHORT_TABLE and not rows.exact.any()


def average(pilot: Pilot, cells: int = CELLS, processes: Processes | None = None) -> Average:
    """Each base density is tried with ever rougher processes, until the evidence falls."""
    grid, rows = pilot.grid((_REACH, _REACH), cells), pilot.rows
    on, bases = link(rows, grid, untie=True), base_densities(pilot, grid)
    x = pilot.scale.inverse(grid.axes[0].centres)
    taper = -np.abs(x - np.clip(x, *rows.ends[[0, -1]])) / (_TAPER * np.ptp(rows.ends))
    cosines, frequencies = _cosines(pilot, bases[0], int(np.clip(12 * rows.size**0.2, 48, 100)))
    processes = processes or (_ROUGH if is_short(rows) else _SMOOTH)
    fits, table, best = [], [], -np.inf
    for base in bases:
        theta, before, previous = None, -np.inf, np.ones(1)
        for order, length, sd in processes:
            amplitudes = _amplitudes(frequencies, order, length, sd)
            fit, sizes = _candidate(on, base, cosines * amplitudes, taper), np.r_[1, 1, amplitudes]
            try:
                fit = (fit if theta is None else fit.at(theta * previous / sizes)).solved(1e-2)
            except NotEstimable:
                continue
            theta, previous, evidence = fit.theta, sizes, fit.evidence + base.log_prior
            fits.append(fit)
            process = f"Matern {order:g}, length {length:g}, sd {sd:g}"
            table.append((base.name, process, fit.edf, evidence))
            best = max(best, evidence)
            if evidence < before and evidence < best - 3:
                break
            before = evidence
    found = pd.DataFrame(table, columns=["carrier", "basis", "edf", "evidence"])
    # In x's units, so that it does not depend on the cells.
    found["evidence"] -= on.exact[0] @ (np.log(grid.volumes) - pilot.scale.log_slope(x))
    return _combine(on, fits, found)


def _combine(on: Link, fits: list[Composite], table: pd.DataFrame) -> Average:
    """Σ w_k p_k, with w_k ∝ exp(evidence_k), and a root of the averaged prior covariance."""
    evidence = table.pop("evidence").to_numpy()
    weights = np.exp(evidence - logsumexp(evidence))
    weights = np.where(weights >= min(_LEAST_WEIGHT, weights.max()), weights, 0)
    weights /= weights.sum()
    used = np.flatnonzero(weights)
    log = logsumexp([fits[k].log[0] + np.log(weights[k]) for k in used], axis=0)
    bases = np.hstack([fits[k].shared[:, :2] * np.sqrt(weights[k]) for k in used])
    left, sizes, _ = np.linalg.svd(bases, full_matrices=False)
    # The cosines are the same in all, so their variances add.
    squares = sum(weights[k] * (fits[k].shared[:, 2:] ** 2).sum(axis=0) for k in used)
    cosines = fits[0].shared[:, 2:]
    features = np.c_[(left * sizes)[:, :6], cosines * np.sqrt(squares / (cosines**2).sum(axis=0))]
    search = table.assign(
        criterion="auto", score=evidence.max() - evidence, weight=weights, chosen=weights > 0
    )
    search = search.sort_values("score", kind="stable", ignore_index=True)
    return Average(on, log, features, search, float(logsumexp(evidence) - np.log(len(evidence))))
