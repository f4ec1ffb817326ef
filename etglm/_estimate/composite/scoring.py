"""Penalised maximum likelihood for the composite link, by Newton's method (Eilers 2007)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from etglm._base import newton
from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.composite.link import Link, relative


class Derivatives(NamedTuple):
    """Of the penalised log-likelihood."""

    score: Array  # (θ,)
    observed: Array  # the observed information, (θ, θ)
    safe: Array  # the same but never lessened by a misfit, and so positive definite


@stored("link offset shared own ridge theta")
@dataclass(frozen=True)
class Composite:
    """log p = offset + shared·a + own·b, normalised within each group, at θ = (a, b).

    `offset` is (cells,), `shared` is (cells, a), and `own` is (groups, cells, b). The objective is
    the link's log-likelihood less ½ Σ ridge θ².
    """

    link: Link
    offset: Array
    shared: Array
    own: Array
    ridge: Array
    theta: Array

    def at(self, theta: Array) -> "Composite":
        return replace(self, theta=theta)

    @cached_property
    def log(self) -> Array:
        """The cells' log probabilities, (groups, cells)."""
        width = self.shared.shape[1]
        log = self.offset + (self.shared @ self.theta[:width] + self.own @ self.theta[width:])
        log -= log.max(axis=1, keepdims=True)
        return log - np.log(np.exp(log).sum(axis=1, keepdims=True))

    def slopes(self, group: int) -> Array:
        """∂ log p / ∂θ in one group, (cells, θ): its columns, less their means."""
        x = np.hstack([self.shared, self.own[group]]) if self.own.size else self.shared
        return np.asarray(x - np.exp(self.log[group]) @ x)

    @cached_property
    def objective(self) -> float:
        return self.link.log_likelihood(self.log) - float(self.ridge @ self.theta**2) / 2

    @cached_property
    def derivatives(self) -> Derivatives:
        """With x the slopes, the score is Σ w {E(x | interval) - E(x | window)}.

        The information is Σ w {Var(x | window) - Var(x | interval)} (Louis 1982).
        """
        link, p = self.link, relative(self.log)
        residuals = link.observed(self.log) - link.expected(self.log)
        score, (positive, negative) = -self.ridge * self.theta, np.zeros((2, *self.theta.shape * 2))
        for group, rows in link.intervals.by_group():
            x, left = self.slopes(group), link.exact[group] - residuals[group]
            score = score + residuals[group] @ x
            positive += _squared(link.intervals.means(p, group, x), link.wide.weights[rows])
            positive += _squared(x[left > 0], left[left > 0])
            negative += _squared(x[left < 0], -left[left < 0])
            if (windows := link.windows) is not None:
                weights = windows.rows.weights[windows.slices[group]]
                negative += _squared(windows.means(p, group, x), weights)
        observed, prior = positive - negative, np.diag(self.ridge)
        if link.windows is not None:  # their part is no misfit, so it must not be dropped
            values, vectors = np.linalg.eigh(observed)
            positive = _squared(vectors.T, np.abs(values))
        return Derivatives(score, observed + prior, positive + prior)

    @cached_property
    def inverse(self) -> Array:
        """Of the observed information, unless that is under half the safe one."""
        _, observed, safe = self.derivatives
        if not safe.size:
            return safe
        values, vectors = scipy.linalg.eigh(observed, safe)
        return vectors / np.maximum(values, 0.5) @ vectors.T

    @property
    def evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood, if the ridge is the prior."""
        return self.objective - float(np.linalg.slogdet(self.derivatives.safe)[1]) / 2

    @property
    def edf(self) -> float:
        shrinking = np.linalg.inv(self.derivatives.safe).diagonal() @ self.ridge
        return float(len(self.log) + len(self.theta) - shrinking)

    def newton_step(self) -> tuple[Array, float]:
        """By the observed information, moved towards the safe one until it is positive definite."""
        score, observed, safe = self.derivatives
        for damping in (0.05, 0.5, 1.0):
            matrix = observed + damping * (safe - observed)
            root, failed = scipy.linalg.lapack.dpotrf(matrix + 1e-13 * np.diag(safe.diagonal()))
            if not failed:
                step = scipy.linalg.lapack.dpotrs(root, score)[0]
                return step, float(step @ score)
        raise NotEstimable("the intervals do not determine the coefficients")

    def solved(self, tolerance: float = 1e-9) -> "Composite":
        if not len(self.theta):
            return self
        tolerance += 1e-14 * abs(self.objective)
        failure = "the likelihood of the intervals has no maximum"
        return newton.maximise(self.at, self, tolerance, failure)[0]


def _squared(x: Array, weights: Array) -> Array:
    """X' diag(w) X for w ≥ 0, as a symmetric product, which BLAS does in half the time."""
    roots = x * np.sqrt(weights)[:, None]
    return roots.T @ roots
