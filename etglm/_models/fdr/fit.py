"""One fit from end to end: read, bin, estimate, check, record."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from etglm._base.types import Array, Foreign, Scope
from etglm._estimate.clusters import check_clusters, design_effect
from etglm._models.fdr import inference, prior, validation
from etglm._models.fdr.mixture import Binned
from etglm._models.fdr.read import as_formula, read
from etglm._models.fdr.record import FAR, NULL, FdrRecord, Mixture
from etglm._models.fdr.select import best_fit

_BINS = 32  # to a standard deviation


def fitted(
    formula: Foreign,
    data: Foreign,
    empirical: bool,
    clusters: Foreign,
    subset: Foreign,
    missing: str,
    scope: Scope,
) -> FdrRecord:
    """Fit f = p₀ f₀ + (1 - p₀) f₁ to the binned z-values, where f₁ blurs the effects by f₀."""
    formula, table = as_formula(formula, data)
    response, design, cases, units = read(formula, table, clusters, subset, missing, scope)
    z = cases.z[cases.rows]
    validation.check_values(z)
    origin, unit = _rough_null(z[np.isfinite(z)]) if empirical else (0.0, 1.0)
    near = np.abs(z - origin) <= FAR * unit
    validation.check_near(near)
    t, count, notes, size = (z[near] - origin) / unit, None, [], float(near.sum())
    if units is not None:
        units = np.unique(units[near], return_inverse=True)[1]
        notes.append(check_clusters(count := int(units.max()) + 1))
        size /= design_effect(np.c_[t < 0, np.abs(t) < 1].astype(float), units)
    binned = _binned(t, cases.design[near], merged=design is None and units is None)
    centres, counts = origin + unit * binned.centres, binned.by_bin(1.0)
    notes.append(validation.check_ties(centres, counts))
    fit, unshrunk = best_fit(binned, empirical)

    (delta, log_sd), (eta, beta) = fit.theta[:2], np.split(fit.theta[2:], [len(prior.EXPECTED)])
    mean, sd = float(origin + unit * delta), float(unit * np.exp(log_sd))
    mixture = Mixture(empirical, mean, sd, prior.KNOTS, eta, beta)
    share = 1 - fit.likelihood.non_null[0]
    notes.append(validation.check_fit(mixture, share, centres, counts, size))
    noise = inference.covariance_of(unshrunk, units)
    in_sds = np.r_[unit / sd, np.ones(len(fit.theta) - 1)]
    null = pd.Series([mean, sd, share * near.mean()], NULL)
    params, covariance = inference.reported(null, unshrunk, design, noise, float(near.mean()))
    matrix, said = noise.matrix * np.outer(in_sds, in_sds), tuple(filter(None, notes))
    return FdrRecord(
        formula, response, design, cases, mixture, params, covariance, matrix, count, said
    )


def _rough_null(z: Array) -> tuple[float, float]:
    """The median, and a sd from the nearer quartile, since effects push out the other.

    Both are taken again without the cases that are clearly not null.
    """
    for _ in range(2):
        quartiles = np.quantile(z, [0.25, 0.5, 0.75])
        median, sd = float(quartiles[1]), float(np.diff(quartiles).min() / ndtri(0.75))
        if not sd > 0:
            raise ValueError(validation.no_peak(f"a quarter of them or more equal {median + 0:g}"))
        z = z[np.abs(z - median) < 3 * sd]
    return median, sd


def _binned(t: Array, design: Array, merged: bool) -> Binned:
    """Only bins that hold a case are kept. If `merged`, each is one row."""
    places = np.rint(t * _BINS).astype(np.intp)
    counts = np.bincount(places - places.min()).astype(float)
    filled = np.flatnonzero(counts)
    centres = (filled + places.min()) / _BINS
    if merged:
        return Binned(centres, np.arange(len(filled)), counts[filled], design[: len(filled)])
    bins = np.cumsum(counts > 0)[places - places.min()] - 1
    return Binned(centres, bins, np.ones(len(t)), design)
