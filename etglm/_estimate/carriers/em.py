"""Mixtures of normals, fitted to counts by accelerated EM."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.types import Array
from etglm._base.weighted import quantiles


@dataclass(frozen=True)
class Mixture:
    """Each component also has one imaginary observation, `spread` from its mean.

    That keeps it from collapsing onto a single value.
    """

    shares: Array
    means: Array
    variances: Array
    spread: float
    floor: float = 0.0  # the least sd
    tied: bool = False  # in stored fits only: whether the components share one variance

    def _log_terms(self, x: Array) -> Array:
        level = np.log(self.shares) - 0.5 * np.log(2 * np.pi * self.variances)
        return level[:, None] - (x - self.means[:, None]) ** 2 / (2 * self.variances[:, None])

    def logpdf(self, x: Array) -> Array:
        terms = self._log_terms(x)
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))

    def log_prior(self) -> float:
        per_component = np.log(self.variances) + self.spread**2 / self.variances
        return float(np.log(self.shares).sum() - per_component.sum() / 2)

    def moved(self, theta: Array) -> "Mixture":
        """Shift the means by so many sd, and the variances and shares by so many log units."""
        k = len(self.means)
        shares = self.shares * np.exp(np.r_[0, theta[2 * k :]])
        means = self.means + theta[:k] * np.sqrt(self.variances)
        variances = self.variances * np.exp(theta[k : 2 * k])
        return Mixture(shares / shares.sum(), means, variances, self.spread, self.floor, self.tied)

    def scores(self, x: Array) -> Array:
        """The slope of the log density in each direction of `moved`."""
        parts = np.exp(self._log_terms(x) - self.logpdf(x))
        z = (x - self.means[:, None]) / np.sqrt(self.variances[:, None])
        widening = parts * (z * z - 1) / 2
        widening = widening.sum(axis=0, keepdims=True) if self.tied else widening
        return np.r_[parts * z, widening, (parts - self.shares[:, None])[1:]].T

    def _offset(self, other: "Mixture") -> Array:
        shares = np.log(other.shares / self.shares)
        means = (other.means - self.means) / np.sqrt(self.variances)
        return np.concatenate(
            [means, np.log(other.variances / self.variances), shares[1:] - shares[0]]
        )

    def _step(self, x: Array, counts: Array) -> tuple["Mixture", float]:
        """One EM step, and the penalised log-likelihood before it."""
        terms = self._log_terms(x)
        top = terms.max(axis=0)
        parts = np.exp(terms - top)
        total = parts.sum(axis=0)
        parts *= counts / total
        sizes = parts.sum(axis=1) + 1e-12
        means = (parts @ x + 1e-12 * self.means) / sizes
        variances = ((parts * (x - means[:, None]) ** 2).sum(axis=1) + self.spread**2) / (sizes + 1)
        shares = (sizes + 1) / (sizes + 1).sum()
        if self.tied:
            variances[:] = shares @ variances
        variances = np.maximum(variances, self.floor**2)
        following = Mixture(shares, means, variances, self.spread, self.floor, self.tied)
        return following, float(counts @ (top + np.log(total))) + self.log_prior()

    def improved(
        self, x: Array, counts: Array, rounds: int, gain: float
    ) -> tuple["Mixture", float]:
        """Varadhan and Roland's squared extrapolation, until a round gains less than `gain`."""
        current, best = self, -np.inf
        for _ in range(rounds):
            once, value = current._step(x, counts)
            if value - best < gain:
                return once, value
            twice, best = once._step(x, counts)[0], value
            first = current._offset(once)
            change = current._offset(twice) - 2 * first
            length = np.clip(np.sqrt(first @ first / (change @ change + 1e-300)), 1, 30)
            leap = current.moved(np.clip(2 * length * first + length**2 * change, -3, 3))
            landed, reached = leap._step(x, counts)
            current = landed if reached >= value else twice
        return current, best


def best_mixture(
    x: Array, counts: Array, components: int, spread: float, hint: Mixture | None
) -> Mixture:
    """The best of several deterministic starts, or the mixture nearest to `hint`."""
    x, counts = x[counts > 0], counts[counts > 0]
    gain = 1e-11 * counts.sum()
    if hint is not None:
        return replace(hint, spread=spread).improved(x, counts, 100, 1e3 * gain)[0]
    mean = counts @ x / counts.sum()
    variance = counts @ (x - mean) ** 2 / counts.sum() + spread**2
    even = np.full(components, 1 / components)
    places = (np.arange(components) + 0.5) / components
    starts = [Mixture(even, np.full(components, mean), variance * 6 ** (1 - 4 * places), spread)]
    for bend in (1, 0.3, 3):
        means = quantiles(x, counts, places**bend)
        starts.append(Mixture(even, means, np.full(components, variance / components**2), spread))
    tried = [start.improved(x, counts, 20, 1e5 * gain) for start in starts]
    return max(tried, key=lambda pair: pair[1])[0].improved(x, counts, 300, gain)[0]
