"""Counts as intervals of the normal scores of a negative binomial distribution.

With mean m = exp(μ) and variance m + σ² m², the count k is the interval from c(k) to c(k + 1),
where c(k) = Φ⁻¹(P(Y < k)). If the scores are standard normal, that is negative binomial regression.
Another density of the scores bends it, and the rarest counts keep a mean in proportion to m.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.types import Array
from etglm._estimate.density.line import Line
from etglm._estimate.density.piecewise import Table

_LEAST = 1e-7  # of σ²: as good as Poisson, while the beta function keeps its digits
_STEP = 0.01  # of log σ, for its differences
_FARTHEST = 37.0  # the last normal score whose tail is a float


def _parameters(mu: Array, log_sigma: Array) -> tuple[Array, Array]:
    """The size r = 1 / σ², and the log odds of the chance m / (m + r)."""
    dispersion = _LEAST + np.exp(2 * np.minimum(log_sigma, 6))
    return 1 / dispersion, np.clip(mu, -60, 60) + np.log(dispersion)


def normal_scores(k: Array, mu: Array, log_sigma: Array) -> Array:
    """c(k), for any positive k, from the nearer tail. The arguments have one shape."""
    size, odds = _parameters(mu, log_sigma)
    upper = np.log(k) > mu
    side = np.where(upper, 1.0, -1.0)
    tail = special.betainc(
        np.where(upper, k, size), np.where(upper, size, k), special.expit(side * odds)
    )
    return np.asarray(np.clip(-side * special.ndtri(tail), -_FARTHEST, _FARTHEST))


def score_derivatives(k: Array, mu: Array, log_sigma: Array) -> tuple[Array, list[Array]]:
    """c(k), and its derivatives in μ and γ = log σ, in the order μ, γ, μμ, μγ, γγ.

    ∂P(Y ≥ k)/∂μ = qᵏ (1 - q)ʳ / B(k, r), with q = m / (m + r). Those in γ are central differences.
    """
    found = []
    for shift in (-_STEP, _STEP, 0.0):
        c = normal_scores(k, mu, log_sigma + shift)
        size, odds = _parameters(mu, log_sigma + shift)
        log = k * special.log_expit(odds) + size * special.log_expit(-odds)
        log += c**2 / 2 - special.betaln(k, size)
        found.append((c, -np.sqrt(2 * np.pi) * np.exp(np.minimum(log, 30))))
    (below, slope_below), (above, slope_above), (c, slope) = found
    rate = k * special.expit(-odds) - size * special.expit(odds)
    return c, [
        slope,
        (above - below) / (2 * _STEP),
        slope * (rate + c * slope),
        (slope_above - slope_below) / (2 * _STEP),
        (above + below - 2 * c) / _STEP**2,
    ]


def _at(k: Array, mu: Array, log_sigma: Array) -> Array:
    """c(k), which is infinite at the ends. Where k is (points, batch), repeats are not reworked."""
    k, mu, log_sigma = np.broadcast_arrays(k, mu, log_sigma)
    scores, new = np.where(k > 0, np.inf, -np.inf), np.ones(k.shape, bool)
    if k.ndim == 2:
        new[1:] = k[1:] != k[:-1]
    used = new & (k > 0) & (k < 1e100)
    scores[used] = normal_scores(k[used], mu[used], log_sigma[used])
    if k.ndim != 2:
        return scores
    latest = np.maximum.accumulate(new * np.arange(len(k))[:, None], axis=0)
    return np.take_along_axis(scores, latest, axis=0)


def count_at(e: Array, mu: Array, log_sigma: Array) -> Array:
    """The count whose interval holds each score, by bisection between growing bounds."""
    e, mean = np.broadcast_arrays(np.minimum(e, _FARTHEST), np.exp(np.minimum(mu, 60)))
    low, high = np.zeros(e.shape), np.ceil(2 * mean) + 1
    while (short := _at(high, mu, log_sigma) < e).any():
        low, high = np.where(short, high, low), np.where(short, 4 * high, high)
    while (high - low > np.maximum(1, 1e-12 * high)).any():
        middle = np.floor((low + high) / 2)
        short = _at(middle, mu, log_sigma) < e
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return low


@dataclass(frozen=True)
class NormalScores(Line):
    """The batch of counts whose scores have a tabulated density. It is only for `Rounded` to wrap.

    The count numbered k from `first` covers the values within half a step of first + k step.
    """

    table: Table
    mu: Array
    sigma: Array
    first: float
    spacing: float
    support: tuple[float, float] = (-np.inf, np.inf)

    def _scores(self, x: Array) -> Array:
        return _at((x - self.first) / self.spacing + 0.5, self.mu, np.log(self.sigma))

    def _count(self, e: Array) -> Array:
        return np.asarray(self.first + self.spacing * count_at(e, self.mu, np.log(self.sigma)))

    def logpdf(self, x: Array) -> Array:
        """Past the nodes, where the mass is negligible, it falls away slowly."""
        low, high = (self._scores(x + half * self.spacing) for half in (-0.5, 0.5))
        e, width = (
            np.clip(high, -1e3, 1e3),
            np.clip(np.nan_to_num(high) - np.maximum(low, -1e3), 1e-12, 1),
        )
        beyond = np.maximum(np.maximum(self.table.nodes[0] - e, e - self.table.nodes[-1]), 0)
        log = self.table.log_at(*self.table.locate(e)) - 5 * np.log1p(beyond)
        return np.asarray(log + np.log(width / self.spacing))

    def cdf(self, x: Array) -> Array:
        return self.table.cdf(self._scores(x))

    def sf(self, x: Array) -> Array:
        return self.table.sf(self._scores(x))

    def ppf(self, q: Array) -> Array:
        found = self._count(self.table.ppf(q))
        return np.where(q <= 0, -np.inf, np.where(q >= 1, np.inf, found))

    def isf(self, q: Array) -> Array:
        found = self._count(self.table.isf(q))
        return np.where(q <= 0, np.inf, np.where(q >= 1, -np.inf, found))

    @property
    def quadrature(self) -> tuple[Array, Array]:
        e, weights = self.table.quadrature()
        x = self._count(e[:, None])
        return x, np.broadcast_to(weights.reshape(len(e), -1), x.shape)
