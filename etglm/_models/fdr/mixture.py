"""The two-groups model, with the effects' density blurred by the null (Efron 2010, 2016).

With t = (z - δ) / σ, the knots' means u and variances v, and a case's covariates x,

    f(z | x) ∝ φ(t) + exp(-x'β) Σ_k exp(η_k) φ((t - u_k) / √v_k) / √v_k.

On binned z this is a composite-link Poisson GLM whose link, the blur, has parameters of its own.
Throughout, θ = (δ, log σ, η, β).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from etglm._base.caching import cached_property
from etglm._base.linalg import gram
from etglm._base.types import Array
from etglm._infer.sandwich import totals
from etglm._models.fdr.prior import KNOTS, Knots


def normalised(log: Array) -> tuple[Array, Array]:
    """The log of the sum of exp(log) along the last axis, and each term's share of that sum."""
    largest = log.max(axis=-1, keepdims=True)
    terms = np.exp(np.maximum(log - largest, -100))  # subnormal numbers are slow
    total = terms.sum(axis=-1, keepdims=True)
    return (largest + np.log(total))[..., 0], terms / total


class Posterior:
    """What m values of t say of their effects, where x'β = 0.

    `log_odds` (m,) are those against the null. Given that a case is not null, `shares` (m, K) are
    the knots' probabilities, and under them `residuals` (t - u) / v have this `mean` and
    `variance`. The slope and curvature of the non-null log density are -mean and `curvature`.
    """

    def __init__(self, knots: Knots, eta: Array, t: Array) -> None:
        distances, v = t[:, None] - knots.means, knots.variances
        self.t, self.residuals = t, distances / v
        log, self.shares = normalised(eta - np.log(v) / 2 - distances * self.residuals / 2)
        self.log_odds = log + t**2 / 2
        self.mean = (self.shares * self.residuals).sum(axis=1)
        self.variance = (self.shares * (self.residuals - self.mean[:, None]) ** 2).sum(axis=1)
        self.curvature = self.variance - self.shares @ (1 / v)

    def gradient(self, sd: float) -> Array:
        """Of `log_odds` by (δ, log σ, η), (m, 2 + K)."""
        slope = self.mean - self.t
        return np.c_[slope / sd, slope * self.t, self.shares]


@dataclass(frozen=True)
class Binned:
    """Rows that each stand for `counts` cases, in the bin numbered `bins`, with covariates."""

    centres: Array  # (B,)
    bins: Array  # (rows,)
    counts: Array  # (rows,)
    design: Array  # (rows, p), centred and whitened

    def by_bin(self, values: Array | float) -> Array:
        return np.bincount(self.bins, self.counts * values)


class Likelihood:
    """The log-likelihood at θ, and its derivatives. It is a sum over cases of

    log φ(t) - log σ + log(1 + exp(a(t) - x'β)) - (1 + c) log(1 + exp(A - x'β)),

    where a is `Posterior.log_odds`, A = log Σ exp(η), and c is the pseudo-nulls for each case.
    """

    def __init__(self, data: Binned, theta: Array, pseudo_nulls: float) -> None:
        self.data, self.sd, self.size = data, np.exp(theta[1]), float(data.counts.sum())
        eta, beta = np.split(theta[2:], [len(KNOTS.means)])
        self.posterior = Posterior(KNOTS, eta, (data.centres - theta[0]) / self.sd)
        total, self.effects = normalised(eta)
        shift, self._inflation = data.design @ beta, 1 + pseudo_nulls / self.size
        before, after = total - shift, self.posterior.log_odds[data.bins] - shift
        self.before, self.after = expit(before), expit(after)  # each row's chance of an effect
        rows = np.logaddexp(0, after) - self._inflation * np.logaddexp(0, before)
        null = data.by_bin(1.0) @ self.posterior.t**2 / 2 + self.size * theta[1]
        self.value = float(data.counts @ rows - null)

    @cached_property
    def non_null(self) -> tuple[float, Array]:
        """The cases' mean chance of an effect before their z is seen, and its gradient by θ."""
        counts = self.data.counts / self.size
        slopes = counts * self.before * (1 - self.before)
        gradient = np.r_[0, 0, slopes.sum() * self.effects, -slopes @ self.data.design]
        return float(counts @ self.before), gradient

    def scores(self, rows: Array | slice) -> Array:
        """The gradient by θ for one case in each of these rows, (rows, len θ)."""
        bins, after = self.data.bins[rows], self.after[rows, None]
        t, before = self.posterior.t[bins], self._inflation * self.before[rows, None]
        own = after * self.posterior.gradient(self.sd)[bins]
        own += np.c_[t / self.sd, t**2 - 1, -before * self.effects]
        return np.c_[own, (before - after) * self.data.design[rows]]

    def gradient(self) -> Array:
        """The sum of the cases' `scores`, taken bin by bin."""
        data, t, before = self.data, self.posterior.t, self._inflation * self.before
        cases, own = data.by_bin(1.0), data.by_bin(self.after) @ self.posterior.gradient(self.sd)
        own += np.r_[cases @ t / self.sd, cases @ (t**2 - 1), -data.counts @ before * self.effects]
        return np.r_[own, (data.counts * (before - self.after)) @ data.design]

    def information(self) -> Array:
        """Minus the Hessian: that of the complete data, less the missing part (Louis 1982)."""
        data, one, g = self.data, self.posterior, self.effects
        t, effects = one.t, data.by_bin(self.after)
        nulls, stretch = data.by_bin(1.0) - effects, np.c_[np.full(len(t), 1 / self.sd), t]
        unsure, before = self.after * (1 - self.after), self._inflation * self.before
        prior_unsure, odds = before * (1 - self.before), one.gradient(self.sd)

        own = -gram(odds, data.by_bin(unsure))
        slopes = nulls * t + effects * one.mean
        own[:2, :2] += gram(stretch, nulls - effects * one.curvature)
        own[:2, :2] += [[0, slopes.sum() / self.sd], [slopes.sum() / self.sd, slopes @ t]]
        own[:2, 2:] -= gram(stretch, effects, one.shares * (one.residuals - one.mean[:, None]))
        own[2:, :2] = own[:2, 2:].T
        own[2:, 2:] += gram(one.shares, effects)
        own[2:, 2:] -= np.outer(g, g) * (data.counts @ (before - prior_unsure))
        own[2:, 2:] += np.diag(data.counts @ before * g - effects @ one.shares)
        if not data.design.size:
            return own
        cross = odds.T @ totals(data.design, data.bins, data.counts * unsure)
        cross[2:] -= np.outer(g, (data.counts * prior_unsure) @ data.design)
        terms = gram(data.design, data.counts * (prior_unsure - unsure))
        return np.block([[own, cross], [cross.T, terms]])
