"""Penalised maximum likelihood, with the penalties' strengths chosen by their evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.linalg import ascent_inverse
from etglm._base.newton import maximise
from etglm._base.types import Array
from etglm._models.fdr import prior
from etglm._models.fdr.mixture import Binned, Likelihood, normalised
from etglm._models.fdr.validation import no_peak

_LENGTHS = (0.5, 1.1, 2.5)  # of the spline's prior
_SPREADS = (0.15, 0.45, 1.3, 4.0)  # the prior sd of x'β over the cases


@dataclass(frozen=True)
class Penalised:
    """The log posterior at θ: the log-likelihood, less two penalties.

    One is the normal prior on (η, β), with this `precision`. The other is n · CAUTION · N², where
    N is the share of cases with an effect near zero. It keeps those from narrowing an empirical
    null, and grows with n, so that the data never outweigh it.
    """

    data: Binned
    empirical: bool
    precision: Array
    theta: Array

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.data, self.theta, prior.PSEUDO_NULLS)

    @cached_property
    def penalty(self) -> tuple[float, Array, Array]:
        """Its value, its gradient, and the positive part of its Hessian."""
        fit = self.likelihood
        spline, (share, gradient) = slice(2, 2 + len(prior.EXPECTED)), fit.non_null
        parts = fit.effects * prior.NEARNESS
        strength = 2 * fit.size * prior.CAUTION * self.empirical
        near, gradient = share * parts.sum(), gradient * parts.sum()
        gradient[spline] += share * parts - near * fit.effects
        hessian = strength * np.outer(gradient, gradient)
        hessian[spline, spline] += np.diag(strength * near * share * parts)
        hessian[2:, 2:] += self.precision
        away = self.theta.copy()
        away[spline] -= prior.EXPECTED
        pull = np.r_[0, 0, self.precision @ away[2:]]
        return (strength * near**2 + away @ pull) / 2, strength * near * gradient + pull, hessian

    @property
    def objective(self) -> float:
        return self.likelihood.value - self.penalty[0]

    @cached_property
    def inverse(self) -> Array:
        """Of minus the Hessian, with zeros for a fixed null. Negative curvature is reversed."""
        free = slice(0 if self.empirical else 2, None)
        information = (self.likelihood.information() + self.penalty[2])[free, free]
        inverse = np.zeros((len(self.theta),) * 2)
        inverse[free, free] = ascent_inverse(information)
        return inverse

    def newton_step(self) -> tuple[Array, float]:
        gradient = self.likelihood.gradient() - self.penalty[1]
        step = self.inverse @ gradient
        return step, float(step @ gradient)

    def solved(self) -> "Penalised":
        failure = no_peak("the fit does not converge")
        size = self.likelihood.size
        return maximise(lambda theta: replace(self, theta=theta), self, 1e-9, failure, size=size)[0]

    @property
    def evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood."""
        free = slice(0 if self.empirical else 2, None)
        logs = np.linalg.slogdet(self.inverse[free, free])[1], np.linalg.slogdet(self.precision)[1]
        return self.objective + float(sum(logs)) / 2


def _averaged(
    start: Penalised, precision: Callable[[float], Array], values: Sequence[float]
) -> tuple[Penalised, Penalised]:
    """The fits at the posterior geometric mean of the `values`, and at the last of them.

    Unlike the best of the values, that mean moves smoothly with the data.
    """
    fits = []
    for value in values:
        fits.append(start := replace(start, precision=precision(value)).solved())
    weights = normalised(np.array([fit.evidence for fit in fits]))[1]
    chosen = precision(float(np.exp(weights @ np.log(values))))
    return replace(fits[int(weights.argmax())], precision=chosen).solved(), start


def best_fit(data: Binned, empirical: bool) -> tuple[Penalised, Penalised]:
    """Choose the spline's penalty without the covariates, and then the ridge on their terms.

    The second fit has only the weakest ridge, so that its terms can be tested.
    """
    bins, width = len(data.centres), data.design.shape[1]
    pooled = Binned(data.centres, np.arange(bins), data.by_bin(1.0), np.empty((bins, 0)))
    # The null is held at first, or else it would widen to swallow a large group of effects.
    held = Penalised(pooled, False, prior.roughness(_LENGTHS[0]), np.r_[0, 0, prior.EXPECTED])
    start = replace(held.solved(), empirical=empirical)
    fit = _averaged(start, prior.roughness, _LENGTHS)[0]
    start = replace(fit, data=data, theta=np.r_[fit.theta, np.zeros(width)])
    if not width:
        return start, start
    return _averaged(
        start,
        lambda sd: scipy.linalg.block_diag(fit.precision, np.eye(width) * width / sd**2),
        _SPREADS,
    )
