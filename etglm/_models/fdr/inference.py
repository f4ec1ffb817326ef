"""Each case's false discovery rates and effect, and the errors of the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy.special import expit, stdtrit

from etglm._base.linalg import gram
from etglm._base.types import Array
from etglm._infer.pvalues import coefficient_table
from etglm._infer.sandwich import Covariance, sandwich, totals
from etglm._models.fdr.read import Cases, Design
from etglm._models.fdr.record import FAR, NULL, FdrRecord, Mixture
from etglm._models.fdr.select import Penalised
from etglm._read.masses import runs

_LATTICE = np.linspace(-FAR, FAR, 5121)  # of t, between whose points the posterior is interpolated
_RUN = 8192  # rows whose gradients are held at once


def posterior(mixture: Mixture, z: Array, design: Array) -> tuple[Array, Array, Array]:
    """The log odds against the null, and the posterior mean and sd of the effect.

    Given that a case is not null, Tweedie's formulas give its effect, in the null's sds, the mean
    t + (log f₁)′ and the variance 1 + (log f₁)″ (Efron 2011).
    """
    t = mixture.standardised(z)
    needed = np.abs(_LATTICE) < np.abs(t).max(initial=0) + 1
    at = mixture.posterior(_LATTICE[needed])
    log_odds, slope, curvature = (
        np.interp(t, at.t, v) for v in (at.log_odds, at.mean, at.curvature)
    )
    log_odds -= np.einsum("ij,j->i", design, mixture.beta)
    real, null = expit(log_odds), expit(-log_odds)
    variance = real * (1 + curvature + null * (t - slope) ** 2)
    return log_odds, real * (z - mixture.mean - mixture.sd * slope), mixture.sd * np.sqrt(variance)


def qvalues(fdr: Array, fitted: Array) -> Array:
    """The mean of the `fitted` fdrs that are no larger than each of these, interpolated."""
    ranked = np.sort(fitted)
    last = np.r_[ranked[1:] > ranked[:-1], True]
    means = np.minimum(np.cumsum(ranked) / np.arange(1, len(ranked) + 1), ranked)[last]
    order, found = np.argsort(fdr), np.empty(len(fdr))
    found[order] = np.interp(fdr[order], ranked[last], means)  # in order, the search is quick
    return np.minimum(found, fdr)


def band(record: FdrRecord, z: Array, design: Array, log_odds: Array, alpha: float) -> Array:
    """Pointwise limits for fdr, (2, m), by the delta method on its logit."""
    t, errors = record.mixture.standardised(z), np.empty(len(z))
    for run in runs(len(z), _RUN):
        gradient = np.c_[record.mixture.posterior(t[run]).gradient(1.0), -design[run]]
        errors[run] = np.sqrt(((gradient @ record.noise) * gradient).sum(axis=1))
    margin = stdtrit(record.covariance.most_df, 1 - alpha / 2) * errors
    return np.asarray(expit([-log_odds - margin, -log_odds + margin]))


def table(
    record: FdrRecord, cases: Cases, fitted: Array | None = None, alpha: float | None = None
) -> pd.DataFrame:
    """A row for each case. `fitted` holds the fdrs that q-values refer to, if not these cases'."""
    z = cases.z[cases.rows]
    log_odds, effect, sd = posterior(record.mixture, z, cases.design)
    fdr = expit(-log_odds)
    qvalue = qvalues(fdr, fdr if fitted is None else fitted)
    columns = {"fdr": fdr, "qvalue": qvalue, "effect": effect, "effect_sd": sd}
    if alpha is not None:
        columns["lower"], columns["upper"] = band(record, z, cases.design, log_odds, alpha)
    values = np.full((1 + len(columns), len(cases.z)), np.nan)
    values[0], values[1:, cases.rows] = cases.z, list(columns.values())
    return pd.DataFrame(values.T, cases.index, ["z", *columns])


def covariance_of(fit: Penalised, units: Array | None) -> Covariance:
    """The covariance of θ, H⁻¹ (J + P / 2) H⁻¹.

    H is the log posterior's curvature, P the penalties' part of it, and J the variance of the total
    score. P stands for the penalties' bias. With none of it the sd's intervals are too short, and
    with all of it, as in the posterior covariance, the share's are too long.

    The terms' block is raised to the posterior's wherever it is less, since a level that happens to
    have no effects has almost no variance in its scores.
    """
    likelihood, counts = fit.likelihood, fit.data.counts
    if units is None:
        meat = sum(gram(likelihood.scores(run), counts[run]) for run in runs(len(counts), _RUN))
        found = Covariance(fit.inverse @ meat @ fit.inverse)
    else:
        order, scores = np.argsort(units), np.zeros((units.max() + 1, len(fit.theta)))
        for rows in (order[run] for run in runs(len(order), _RUN)):
            first, last = units[rows[[0, -1]]]
            scores[first : last + 1] += totals(likelihood.scores(rows), units[rows] - first)
        found = sandwich(scores, fit.inverse)
    matrix = found.matrix + fit.inverse @ fit.penalty[2] @ fit.inverse / 2
    if width := fit.data.design.shape[1]:
        terms = np.s_[-width:, -width:]
        ratios, directions = scipy.linalg.eigh(matrix[terms], fit.inverse[terms])
        root = fit.inverse[terms] @ directions
        matrix[terms] = root * np.maximum(ratios, 1) @ root.T
    return replace(found, matrix=matrix)


def reported(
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


def coefficients(record: FdrRecord, alpha: float) -> pd.DataFrame:
    """The share's limits stay within 0 and 1. What a theoretical null fixes is not tested."""
    params, covariance = record.params, record.covariance
    errors, df = np.sqrt(covariance.matrix.diagonal()), np.asarray(covariance.coefficient_df)
    found = coefficient_table(tuple(params.index), params.to_numpy(), errors, df, alpha)
    limits = ["conf_low", "conf_high"]
    found.loc["share", limits] = found.loc["share", limits].clip(0, 1)
    found.loc[errors == 0, ["statistic", "p_value"]] = np.nan
    return found
