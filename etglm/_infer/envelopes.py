"""Limits on the cells' probabilities that cover the true ones."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.blend import Blend
from etglm._estimate.carriers.derivative import reciprocal
from etglm._infer.debiasing import Debiasing, bulk
from etglm._infer.influence import Linearised
from etglm._infer.pvalues import t_quantile

_DRAWS, _PLACES = 2000, 4000


def critical_value(responses: Array, alpha: float) -> float:
    """The quantile of the largest studentised deviation among these rows, by multiplier draws."""
    rows = responses[:: -(-len(responses) // _PLACES)].astype(float)
    lengths = np.linalg.norm(rows, axis=1)
    rows = (rows[lengths > 0] / lengths[lengths > 0, None]).astype("f")
    pointwise = -special.ndtri(alpha / 2)
    if not len(rows):
        return float(pointwise)
    draws = np.random.default_rng(0).standard_normal((rows.shape[1], _DRAWS), np.float32)
    largest = np.concatenate([np.abs(rows @ part).max(axis=0) for part in np.hsplit(draws, 8)])
    # Beyond what the draws resolve, the maximum's tail falls as a normal one does.
    level = max(alpha, 20 / _DRAWS)
    tail = special.ndtr(-float(np.quantile(largest, 1 - level))) * alpha / level
    return float(max(-special.ndtri(tail), pointwise))


def gamma_limits(mean: Array, variance: Array, row: Array, z: float) -> tuple[Array, Array]:
    """For a weighted sum of Poisson counts: quantiles of the gamma law with its mean and variance.

    These are Fay and Feuer's (1997) limits, with half an unseen `row` added to the upper one.
    """
    tail = max(special.ndtr(-z), 1e-300)

    def limit(mean: Array, variance: Array, upper: bool) -> Array:
        scale = np.maximum(variance * reciprocal(mean), 1e-14 * mean)
        shape = np.maximum(mean * reciprocal(scale), 1e-6)
        return scale * (special.gammainccinv if upper else special.gammaincinv)(shape, tail)

    lower, upper = limit(mean, variance, False), limit(mean + row / 2, variance + row**2 / 2, True)
    return np.minimum(lower, mean), np.maximum(upper, mean + row / 2)


def jeffreys_limits(share: Array, rows: Array, z: float) -> tuple[Array, Array]:
    """For a share p of n rows: the quantiles of Beta(n p + ½, n (1 - p) + ½), and p itself."""
    a, b, tail = rows * share + 0.5, rows * (1 - share) + 0.5, max(special.ndtr(-z), 1e-300)
    lower, upper = special.betaincinv(a, b, tail), 1 - special.betaincinv(b, a, tail)
    return np.minimum(lower, share), np.maximum(upper, share)


@dataclass(frozen=True)
class Envelope:
    """Of one group or, for None, of all pooled."""

    debiasing: Debiasing
    group: int | None

    @cached_property
    def fitted(self) -> Linearised:
        linear = self.debiasing.linear
        return linear.of(linear.fitted, self.group)

    @cached_property
    def corrected(self) -> Linearised:
        return self.debiasing.linear.of(self.debiasing.for_bands[0], self.group)

    @cached_property
    def row(self) -> Array:
        """What one more row would add to its own cell."""
        linear, rows = self.debiasing.linear, self.debiasing.for_bands[1]
        rows, sizes = rows * linear.parts.values[:, :1], linear.sizes.values
        if self.group is not None:
            return np.asarray(rows[self.group])
        return np.asarray((rows * sizes[:, None]).max(axis=0) / sizes.sum())

    @property
    def size(self) -> float:
        """The effective number of rows, atoms included."""
        sizes = self.debiasing.linear.sizes.values
        return float(sizes.sum() if self.group is None else sizes[self.group])

    @property
    def df(self) -> float:
        """Among independent rows, the gamma limits already allow for the noise of the variance."""
        linear = self.debiasing.linear
        if not linear.dependent:
            return np.inf
        if self.group is not None:
            return float(linear.df[self.group])
        return linear.df_of(dict(enumerate(linear.counts.sizes)))

    def critical(self, alpha: float, simultaneous: bool) -> float:
        z = -special.ndtri(alpha / 2)
        if simultaneous:
            # A blend's weights favour smooth fits, whose bias is worst at just the worst point.
            alpha /= 2 if isinstance(self.debiasing.linear.model.problem.carrier, Blend) else 1
            z = critical_value(self.corrected.responses[bulk(self.fitted.values, 0.999)], alpha)
        return float(t_quantile(z, self.df))

    def own_limits(self, z: float, variance: Array | None = None) -> tuple[Array, Array]:
        """Around the fit, as if it had no bias."""
        mean = self.fitted.values
        variance = self.fitted.variance if variance is None else variance
        # One row can add no more than its own share of the probability.
        most = np.where(self.row > 0, self.row, 1 / self.debiasing.linear.counts.sizes.min())
        return gamma_limits(mean, variance, np.minimum(variance * reciprocal(mean), most), z)

    def corrected_limits(self, z: float) -> tuple[Array, Array]:
        if not self.row.any():
            return self.own_limits(z)
        return gamma_limits(self.corrected.values, self.corrected.variance, self.row, z)

    @cached_property
    def atoms(self) -> Linearised:
        return self.debiasing.linear.atoms(self.group)

    def atom_limits(self, z: float) -> tuple[Array, Array]:
        """Jeffreys' interval for each atom's probability, at its effective number of rows."""
        shares, size = self.atoms.values, self.size
        spread = shares * (1 - shares)
        rows = np.where(spread * size > 1e-3, spread * reciprocal(self.atoms.variance), size)
        return jeffreys_limits(shares, rows, z)
