"""Normal mixtures, and Marron and Wand's ten."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from numpy.typing import ArrayLike
from scipy import special

from etglm._base.errors import whole
from etglm._base.types import Array, Foreign, Numbers, Seed


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of normal densities, with exact derivatives.

    Parameters
    ----------
    weights, means, sds : sequence of float
        One of each for every component. The weights are scaled to sum to 1.
    name : str
        A label for tables and plots.

    Examples
    --------
    >>> f = NormalMixture([1, 1], [-1, 1], [0.5, 0.5])
    >>> print(f.var(), f.cdf(0))
    1.25 0.5
    """

    weights: Any
    means: Any
    sds: Any
    name: str = "normal mixture"

    def __post_init__(self) -> None:
        weights, means, sds = (
            np.array(v, float, ndmin=1) for v in (self.weights, self.means, self.sds)
        )
        same = weights.shape == means.shape == sds.shape and weights.ndim == 1 and len(weights)
        if not (
            same and np.isfinite([weights, means, sds]).all() and min(weights.min(), sds.min()) > 0
        ):
            raise ValueError(
                "weights, means and sds must be finite and of one length, with positive weights "
                "and sds."
            )
        for name, values in (("weights", weights / weights.sum()), ("means", means), ("sds", sds)):
            object.__setattr__(self, name, tuple(values.tolist()))

    def _z(self, x: ArrayLike) -> Array:
        return (np.asarray(x, float)[..., None] - self.means) / self.sds

    def _log_terms(self, x: ArrayLike) -> Array:
        return np.log(np.divide(self.weights, self.sds) / np.sqrt(2 * np.pi)) - self._z(x) ** 2 / 2

    def _relative_derivative(self, x: ArrayLike, order: int) -> Array:
        hermite = hermeval(-self._z(x), [0] * order + [1]) / np.power(self.sds, order)
        return (special.softmax(self._log_terms(x), axis=-1) * hermite).sum(axis=-1)

    def pdf(self, x: ArrayLike) -> Numbers:
        """The density."""
        return np.exp(self._log_terms(x)).sum(axis=-1)

    def logpdf(self, x: ArrayLike) -> Numbers:
        """The log density."""
        return special.logsumexp(self._log_terms(x), axis=-1)

    def derivative(self, x: ArrayLike, order: int = 1) -> Numbers:
        """The density's derivative of this order."""
        return self.pdf(x) * self._relative_derivative(x, whole("order", order, 0))

    def cdf(self, x: ArrayLike) -> Numbers:
        """The distribution function."""
        return special.ndtr(self._z(x)) @ self.weights

    def ppf(self, q: ArrayLike) -> Numbers:
        """The quantile function, by bisection."""
        ends = special.ndtri(np.asarray(q, float))[..., None] * self.sds + self.means
        low, high = ends.min(axis=-1), ends.max(axis=-1)
        for _ in range(60):
            middle = (low + high) / 2
            below = np.less(self.cdf(middle), q)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return ((low + high) / 2)[()]

    def rvs(self, size: Foreign = None, random_state: Seed = None) -> Numbers:
        """Random draws."""
        random = np.random.default_rng(random_state)
        component = random.choice(len(self.weights), size, p=self.weights)
        return random.normal(np.take(self.means, component), np.take(self.sds, component))

    def mean(self) -> float:
        """The mean."""
        return float(np.dot(self.weights, self.means))

    def var(self) -> float:
        """The variance."""
        return float(
            np.dot(self.weights, np.square(self.sds) + (np.array(self.means) - self.mean()) ** 2)
        )

    def std(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.var()))


_SHRINKING = (2 / 3) ** np.arange(8)
_MARRON_WAND = (
    NormalMixture([1], [0], [1], "normal"),
    NormalMixture([1, 1, 3], [0, 1 / 2, 13 / 12], [1, 2 / 3, 5 / 9], "skewed unimodal"),
    NormalMixture(np.ones(8), 3 * (_SHRINKING - 1), _SHRINKING, "strongly skewed"),
    NormalMixture([2, 1], [0, 0], [1, 1 / 10], "kurtotic unimodal"),
    NormalMixture([1, 9], [0, 0], [1, 1 / 10], "outlier"),
    NormalMixture([1, 1], [-1, 1], [2 / 3, 2 / 3], "bimodal"),
    NormalMixture([1, 1], [-3 / 2, 3 / 2], [1 / 2, 1 / 2], "separated bimodal"),
    NormalMixture([3, 1], [0, 3 / 2], [1, 1 / 3], "skewed bimodal"),
    NormalMixture([9, 9, 2], [-6 / 5, 6 / 5, 0], [3 / 5, 3 / 5, 1 / 4], "trimodal"),
    NormalMixture([5, 1, 1, 1, 1, 1], [0, -1, -1 / 2, 0, 1 / 2, 1], [1] + [1 / 10] * 5, "claw"),
)


def marron_wand(k: int) -> NormalMixture:
    """Marron and Wand's (1992) test density number `k`, from 1 to 10.

    Examples
    --------
    >>> marron_wand(10).name
    'claw'
    """
    return _MARRON_WAND[whole("k", k, 1, len(_MARRON_WAND)) - 1]
