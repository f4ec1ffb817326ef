"""What is assumed of the true effects, which are measured in the null's standard deviations.

Small effects and a wider null give nearly the same z-values, so only an assumption parts them.
Here no effect is nearer to zero than `NEAREST`, and those that are near it are penalised.
"""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array

NEAREST = 1.5
CAUTION = 0.3  # the log-likelihood loses n · CAUTION · (the share of near effects)²
PSEUDO_NULLS = 15.0  # imagined cases that are known to be null
_SYMMETRY = 0.9  # the prior correlation of the log density at u and at -u

# Knots are 0.4 apart near zero, and a twentieth of u far from it.
_POSITIVE = 8 * np.sinh(np.arange(np.arcsinh(NEAREST / 8), np.arcsinh(60 / 8), 0.05))


@stored("means variances")
@dataclass(frozen=True)
class Knots:
    """The K normal bumps, of weights exp(η), that make up the effects' density.

    `variances` (K,) include the null's 1. A bump widens with its gap, so as to leave no dip.
    """

    means: Array
    variances: Array


_MEANS = np.r_[_POSITIVE, -_POSITIVE]
KNOTS = Knots(_MEANS, 1 + (0.03 * _MEANS) ** 2)
NEARNESS = np.exp(-((_MEANS / NEAREST) ** 2) / 2)

# The prior mean of η: odds of 1 to 400 in all, and a density whose tails fall as the fourth power.
_SHAPE = np.hypot(8, _MEANS) * np.hypot(4, _MEANS) ** -4  # the gap, times that density
EXPECTED = np.log(_SHAPE / _SHAPE.sum() / 400)


def roughness(length: float) -> Array:
    """The spline's penalty, (K, K): the inverse of a Matérn covariance of order 3/2.

    `length` is in asinh(u / 4). A short one goes with a large variance, to allow a narrow peak.
    """
    places = np.arcsinh(_POSITIVE / 4)
    apart = np.sqrt(3) * np.abs(places[:, None] - places) / length
    one_side = 25 * length**-1.5 * (1 + apart) * np.exp(-apart)
    return np.kron(np.linalg.inv([[1, _SYMMETRY], [_SYMMETRY, 1]]), np.linalg.inv(one_side))
