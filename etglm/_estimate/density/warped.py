"""The distribution of x, from that of u = T(x)."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.scales import Scale
from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line
from etglm._read.data.recoding import wrapped


class Warped(Line):
    """f(x) = g(T(x)) T'(x). Over a period the density repeats, while the cdf runs once."""

    def __init__(
        self, inner: Line, scale: Scale, support: Interval, period: Interval | None = None
    ) -> None:
        self._inner, self._scale, self.support, self._period = inner, scale, support, period

    def logpdf(self, x: Array) -> Array:
        u = self._scale.clipped(wrapped(x, self._period))
        if self._period is None:  # round-off must not put a bound itself outside
            low, high = self.support
            inside = (x >= low - 1e-13 * abs(low)) & (x <= high + 1e-13 * abs(high))
            u = np.where(inside, np.clip(u, *self._inner.support), np.inf)
        log = self._inner.logpdf(np.nan_to_num(u, nan=np.inf, posinf=np.inf, neginf=-np.inf))
        return log + np.where(log > -np.inf, self._scale.log_slope(x), 0)

    def cdf(self, x: Array) -> Array:
        return self._inner.cdf(self._scale.clipped(x))

    def sf(self, x: Array) -> Array:
        return self._inner.sf(self._scale.clipped(x))

    def _back(self, u: Array) -> Array:
        return np.clip(self._scale.inverse(u), *self.support)

    def ppf(self, q: Array) -> Array:
        return self._back(self._inner.ppf(q))

    def isf(self, q: Array) -> Array:
        return self._back(self._inner.isf(q))

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        u, weights = self._inner.quadrature
        x = self._scale.inverse(u)
        # On a log scale the last of the tail has next to no mass, at values that overflow powers.
        kept = np.isfinite(x) & (weights > 1e-60)
        some = kept.reshape(len(kept), -1).any(axis=1)
        return np.where(kept, x, 0)[some], (weights * kept)[some]
