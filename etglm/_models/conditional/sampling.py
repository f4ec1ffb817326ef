"""The joint sampling distribution of the coefficients and the pooled density."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.density.piecewise import Table
from etglm._models.conditional.likelihood import cosines
from etglm._models.conditional.pooled import Pooled

DEGREE = 24


@stored("covariance centre standardiser gradients ends")
@dataclass(frozen=True)
class SamplingDistribution:
    """How θ and the pooled density vary together. f0 is tilted by B(e)' a, for K functions B."""

    covariance: Array  # of θ, followed by a
    centre: Array  # the a that takes the smoothing bias away, (K,)
    standardiser: Array | None  # B is the cosines of m + s e; or else polynomials in the cdf
    gradients: Array  # of the mean and the log sd of e in a, where they are taken out, (2, K)
    ends: Array  # the residuals past which only open intervals lie, or ±∞

    def functions(self, pooled: Pooled) -> Array:
        if self.standardiser is None:
            return polynomials(pooled)
        return cosines(self.standardiser[0] + self.standardiser[1] * pooled.nodes)[
            :, : len(self.centre)
        ]

    def tilted(self, pooled: Pooled, functions: Array, a: Array) -> Pooled:
        """The pooled density of one draw. The location stays its mean."""
        change = functions @ (self.centre + a)
        if self.standardiser is not None:
            shift, stretch = self.gradients @ a
            edges = (pooled.edges - shift) * np.exp(-stretch)
            return replace(pooled, edges=edges, log=pooled.log + change)
        # Shares of rows are linear in a, so the factor is 1 + B'a for as long as that is over ¼.
        log = pooled.log + np.log1p(np.maximum(change, -0.75)) + 4 * np.minimum(change + 0.75, 0)
        old, new = (np.dot(*Table(pooled.nodes, one).quadrature()) for one in (pooled.log, log))
        return replace(pooled, edges=pooled.edges + old - new, log=log)


def polynomials(pooled: Pooled) -> Array:
    """Legendre's in the cdf, which are orthonormal under the density, at its nodes."""
    shares = Table(pooled.nodes, pooled.log).cdf(pooled.nodes)
    own = legendre.legvander(2 * shares - 1, DEGREE)[:, 1:]
    return np.asarray(own * np.sqrt(2 * np.arange(1, DEGREE + 1) + 1))
