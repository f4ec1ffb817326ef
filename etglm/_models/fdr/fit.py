"""One fit from end to end: read, bin, estimate, check, record."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from etglm._base.linalg import gram
from etglm._base.types import Array, Foreign, Scope
from etglm._estimate.clusters import check_clusters, design_effect
from etglm._infer.sandwich import Covariance, sandwich, totals
from etglm._models.fdr import prior, validation
from etglm._models.fdr.mixture import Binned
from etglm._models.fdr.read import Design, as_formula, read
from etglm._models.fdr.record import FAR, FdrRecord, Mixture
from etglm._models.fdr.select import Penalised, best_fit
from etglm._read.masses import runs

NULL = ("mean", "sd", "share")
_BINS = 32  # to a standard deviation
_RUN = 16384  # rows whose scores are held at once


def fitted(
    formula: Foreign,
    data: Foreign,
    empirical: bool,
    clusters: Foreign,
    subset: Foreign,
    missing: str,
    scope: Scope,
) -> FdrRecord:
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
    # The band is for the fit that gives fdr, but it has the doubt that the terms have on their own.
    noise, in_sds = _noise(unshrunk, units), np.r_[unit / sd, np.ones(len(fit.theta) - 1)]
    null = pd.Series([mean, sd, share * near.mean()], NULL)
    params, covariance = _reported(null, unshrunk, design, noise, float(near.mean()))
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
    return Binned(
        centres, np.cumsum(counts > 0)[places - places.min()] - 1, np.ones(len(t)), design
    )


def _noise(fit: Penalised, units: Array | None) -> Covariance:
    """The covariance of θ, H⁻¹ (J + P / 2) H⁻¹.

    H is the log posterior's curvature, P the penalties' part of it, and J the variance of the total
    score. P stands for the penalties' bias. With none of it the sd's intervals are too short, and
    with all of it, as in the posterior covariance, the share's are too long.
    """
    likelihood, counts = fit.likelihood, fit.data.counts
    bias = fit.inverse @ fit.penalty[2] @ fit.inverse / 2
    if units is None:
        meat = sum(gram(likelihood.scores(run), counts[run]) for run in runs(len(counts), _RUN))
        return Covariance(fit.inverse @ meat @ fit.inverse + bias)
    order, scores = np.argsort(units), np.zeros((units.max() + 1, len(fit.theta)))
    for rows in (order[run] for run in runs(len(order), _RUN)):
        first, last = units[rows[[0, -1]]]
        scores[first : last + 1] += totals(likelihood.scores(rows), units[rows] - first)
    found = sandwich(scores, fit.inverse)
    return replace(found, matrix=found.matrix + bias)


def _reported(
    null: pd.Series, fit: Penalised, design: Design | None, noise: Covariance, near: float
) -> tuple[pd.Series, Covariance]:
    """`params` and their covariance, by the delta method. `near` is the share of cases fitted."""
    transform = design.transform if design else np.empty((0, 0))
    names = [design.terms.names[k] for k in design.kept] if design else []
    terms = slice(len(fit.theta) - len(names), None)
    jacobian = np.zeros((3 + len(names), len(fit.theta)))
    jacobian[0, 0], jacobian[1, 1] = null["sd"] / fit.likelihood.sd, null["sd"]
    jacobian[2], jacobian[3:, terms] = -near * fit.likelihood.non_null[1], transform
    matrix = noise.of(jacobian)
    matrix[2, 2] += null["share"] ** 2 * (1 - near) / fit.likelihood.size  # for the far cases
    df = np.full(len(matrix), noise.most_df)
    df[matrix.diagonal() > 0] = noise.each_df(jacobian[matrix.diagonal() > 0])
    labels = [*NULL, *(f"I({name})" if name in NULL else name for name in names)]
    params = pd.Series(np.r_[null, transform @ fit.theta[terms]], labels)
    return params, Covariance(matrix, most_df=noise.most_df, coefficient_df=df)
