"""What every distribution on one axis offers, in x's units. No input may be NaN."""

from abc import ABC, abstractmethod

import numpy as np

from etglm._base.types import Array, Interval
from etglm._estimate.density.piecewise import in_chunks


class Line(ABC):
    """One distribution, or a batch of them that share a support.

    The batch is the last axis: arguments are (..., batch), and a quadrature is (points, batch).
    """

    support: Interval
    atoms: tuple[Array, Array] = (np.empty(0), np.empty(0))  # values, and their probabilities

    @property
    def step(self) -> float:
        """Of the lattice; zero if there is none."""
        return 0.0

    @abstractmethod
    def logpdf(self, x: Array) -> Array:
        """Of all but the atoms. On a lattice, of the nearest value's probability over the step."""

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def sf(self, x: Array) -> Array: ...

    @abstractmethod
    def ppf(self, q: Array) -> Array: ...

    @abstractmethod
    def isf(self, q: Array) -> Array: ...

    @property
    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights that integrate a smooth function against the distribution."""

    def logpmf(self, x: Array) -> Array:
        return np.full(x.shape, -np.inf)

    def probability(self, low: Array, high: Array) -> Array:
        """P(low < X <= high), from whichever tail keeps its relative precision."""
        below = self.cdf(low)
        return np.where(below > 0.5, self.sf(low) - self.sf(high), self.cdf(high) - below)

    def log_probability(self, low: Array, high: Array) -> Array:
        """log P(low < X <= high), floored where that underflows. Either end may be infinite."""
        return np.log(np.maximum(self.probability(low, high), 1e-300))

    def log_likelihood(self, x: Array) -> Array:
        """What a row at x adds to `llf`: a probability where x has one, and else the density."""
        point = self.logpmf(x)
        return np.where(point > -np.inf, point, self.logpdf(x))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return in_chunks(self.ppf, np.maximum(random.random(count), 1e-300))
