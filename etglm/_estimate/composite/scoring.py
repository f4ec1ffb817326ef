"""Penalised maximum likelihood for the composite link, by Newton's method."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.composite.link import Link

_ITERATIONS = 300


@stored("link offset shared own ridge theta")
@dataclass(frozen=True)
class Composite:
    """log p = offset + shared·a + own·b, normalised within each group, and θ = (a, b).

    `offset` and `shared` have a row for each cell. `own` is groups by cells by columns.
    """

    link: Link
    offset: Array
    shared: Array
    own: Array
    ridge: Array
    theta: Array

    def columns(self, group: int) -> Array:
        return np.c_[self.shared, self.own[group]] if self.own.size else self.shared

    def predictor(self, theta: Array) -> Array:
        width = self.shared.shape[1]
        return self.shared @ theta[:width] + self.own @ theta[width:]

    @cached_property
    def log(self) -> Array:
        """The cells' log probabilities, by group."""
        log = self.offset + self.predictor(self.theta)
        return log - logsumexp(log, axis=1, keepdims=True)

    def objective(self, theta: Array) -> float:
        log = self.offset + self.predictor(theta)
        return self.link.log_likelihood(log) - float(self.ridge @ theta**2) / 2

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        """The score, the observed information, and a positive part of that information."""
        link, probabilities = self.link, np.exp(self.log)
        shares = link.shares(self.log)
        score, positive = -self.ridge * self.theta, np.diag(self.ridge)
        negative = np.zeros_like(positive)
        for group, rows in link.by_group():
            x = self.columns(group)
            x = x - probabilities[group] @ x
            weights, means = link.wide.weights[rows], shares[rows] @ x
            score = score + link.exact[group] @ x + weights @ means
            left = link.sizes[group] * probabilities[group] - weights @ shares[rows]
            roots = np.r_[
                means * np.sqrt(weights)[:, None], x[left > 0] * np.sqrt(left[left > 0])[:, None]
            ]
            positive = positive + roots.T @ roots
            roots = x[left < 0] * np.sqrt(-left[left < 0])[:, None]
            negative += roots.T @ roots
        return score, positive - negative, positive

    @property
    def information(self) -> Array:
        """Observed, but never lessened by a misfit: it is safe to invert."""
        return self._derivatives[2]

    @cached_property
    def inverse(self) -> Array:
        """Of the observed information, unless that is far from the safe one."""
        _, observed, safe = self._derivatives
        if not safe.size:
            return safe
        values, vectors = linalg.eigh(observed, safe)
        return vectors / np.maximum(values, 0.5) @ vectors.T

    @property
    def evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood, if the ridge is the prior."""
        return self.objective(self.theta) - float(np.linalg.slogdet(self.information)[1]) / 2

    @property
    def edf(self) -> float:
        shrinking = np.linalg.inv(self.information).diagonal() @ self.ridge
        return float(len(self.log) + len(self.theta) - shrinking)

    def solved(self, tolerance: float = 1e-9) -> "Composite":
        if not len(self.theta):
            return self
        current, value = self, self.objective(self.theta)
        tolerance += 1e-14 * abs(value)
        for _ in range(_ITERATIONS):
            score, observed, safe = current._derivatives
            step = _step(score, observed, safe)
            if step @ score < tolerance:
                return current
            for _ in range(60):
                if (reached := self.objective(current.theta + step)) > value:
                    break
                step = step / 2
            else:
                return current  # round-off hides what is left to gain
            current, value = replace(current, theta=current.theta + step), reached
        raise NotEstimable("the likelihood of the intervals has no maximum")


def _step(score: Array, observed: Array, safe: Array) -> Array:
    for damping in (0.05, 0.5, 1.0):
        matrix = observed + damping * (safe - observed)
        root, failed = linalg.lapack.dpotrf(matrix + 1e-13 * np.diag(safe.diagonal()))
        if not failed:
            return np.asarray(linalg.lapack.dpotrs(root, score)[0])
    raise NotEstimable("the intervals do not determine the coefficients")
