"""A continuous distribution, given that the value lies in a window."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line


class Truncated(Line):
    """f(x) / P(low < X <= high) within the window, and nothing outside it."""

    def __init__(self, inner: Line, window: Interval) -> None:
        self._inner = inner
        self.support = max(window[0], inner.support[0]), min(window[1], inner.support[1])
        self._low, self._high = np.array(self.support)[:, None]
        self._mass = np.maximum(inner.probability(self._low, self._high), 1e-300)

    def logpdf(self, x: Array) -> Array:
        inside = (x >= self._low) & (x <= self._high)
        return np.where(inside, self._inner.logpdf(x) - np.log(self._mass), -np.inf)

    def cdf(self, x: Array) -> Array:
        mass = self._inner.probability(self._low, np.clip(x, *self.support))
        return np.where(x >= self._high, 1, np.clip(mass / self._mass, 0, 1))

    def sf(self, x: Array) -> Array:
        mass = self._inner.probability(np.clip(x, *self.support), self._high)
        return np.where(x <= self._low, 1, np.clip(mass / self._mass, 0, 1))

    def _quantile(self, below: Array, above: Array) -> Array:
        """From whichever tail of the whole distribution keeps its precision."""
        lower = np.minimum(self._inner.cdf(self._low) + below * self._mass, 1)
        upper = np.minimum(self._inner.sf(self._high) + above * self._mass, 1)
        x = np.where(lower < upper, self._inner.ppf(lower), self._inner.isf(upper))
        x = np.where(below == 0, self._low, np.where(above == 0, self._high, x))
        return np.clip(x, *self.support)

    def ppf(self, q: Array) -> Array:
        return self._quantile(q, 1 - q)

    def isf(self, q: Array) -> Array:
        return self._quantile(1 - q, q)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Each point, in order, owns a stretch of probability, and keeps what lies inside."""
        x, weights = self._inner.quadrature
        above = weights[::-1].cumsum(axis=0)[::-1] - self._inner.sf(self._high)
        below = weights.cumsum(axis=0) - self._inner.cdf(self._low)
        kept = np.where(  # far in a tail, those differences are noise
            self._mass > 1e-9,
            np.clip(np.minimum(above, below), 0, weights),
            weights * ((x >= self._low) & (x <= self._high)) + 1e-300,
        )
        return np.clip(x, *self.support), kept / kept.sum(axis=0)
