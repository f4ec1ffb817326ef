"""A kernel that widens away from the bulk, for a predictor with a long tail."""

from dataclasses import dataclass

import numpy as np

from etglm._base.types import Array
from etglm._base.weighted import quantiles, spread

# Interquartile ranges from the median to the 1st or 99th percentile. A normal column has 1.7.
_LONG_TAIL = 2.2


@dataclass(frozen=True)
class Widening:
    """The kernel is √(1 + ((x - centre) / scale)²) times as wide at x: even on an asinh scale."""

    centre: float = 0.0
    scale: float = np.inf

    def __bool__(self) -> bool:
        return self.scale < np.inf

    def at(self, x: Array) -> Array:
        return np.hypot(1, (x - self.centre) / self.scale)


def for_predictor(x: Array, weights: Array) -> Widening:
    """Centred on the densest fifth of the rows. No widening unless they have a long tail."""
    low, lower, median, upper, high = quantiles(x, weights, [0.01, 0.25, 0.5, 0.75, 0.99])
    if max(high - median, median - low) <= _LONG_TAIL * (upper - lower):
        return Widening()
    deciles = quantiles(x, weights, np.linspace(0, 1, 11))
    densest = np.argmin(deciles[2:] - deciles[:-2])
    return Widening(float(deciles[densest + 1]), spread(x, weights))
