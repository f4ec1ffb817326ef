"""Normal mixtures of growing size, fitted by EM to the training rows of many folds at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etglm._base.types import Array
from etglm._models.joint.mixture import (
    NormalMixture,
    exp_below_top,
    log_sum,
    monomials,
    natural_parameters,
)

SIZES = (2, 3, 5, 8, 13, 21, 34, 55, 89)
_ROUND_OFF = 1e-9  # added to every variance


@dataclass(frozen=True)
class Mixtures:
    """One mixture for each fold, with shapes (folds, K), (folds, K, d) and (folds, K, d, d)."""

    weights: Array
    means: Array
    covariances: Array

    @property
    def coefficients(self) -> Array:
        return natural_parameters(self.weights, self.means, self.covariances)

    @property
    def averaged(self) -> NormalMixture:
        d = self.means.shape[-1]
        parts = self.means.reshape(-1, d), self.covariances.reshape(-1, d, d)
        return NormalMixture(self.weights.ravel() / len(self.weights), *parts)

    def split(self, size: int, random: np.random.Generator) -> "Mixtures":
        """The heaviest components in halves, which keep their mean and covariance.

        The cut is across a random direction, most likely a long one. Each fold has its own, so that
        their average is smoother than any of them.
        """
        folds, count = self.weights.shape
        chosen = np.arange(folds)[:, None], np.argsort(-self.weights, axis=1)[:, : size - count]
        direction = random.standard_normal((*self.means[chosen].shape, 1))
        along = self.covariances[chosen] @ direction
        # Each half of a normal has its mean √(2/π) standard deviations from the cut.
        along *= np.sqrt(2 / np.pi / (along * direction).sum(axis=2, keepdims=True))
        weights, means, covariances = (array.copy() for array in vars(self).values())
        weights[chosen] /= 2
        covariances[chosen] -= along * along.swapaxes(2, 3)
        means[chosen] -= along[..., 0]
        return Mixtures(
            np.concatenate([weights, weights[chosen]], axis=1),
            np.concatenate([means, means[chosen] + 2 * along[..., 0]], axis=1),
            np.concatenate([covariances, covariances[chosen]], axis=1),
        )


class Folds:
    """Scores z, (n, d), with weights that sum to their effective number; and who is held out."""

    def __init__(
        self, z: Array, weights: Array, held_out: Array, normal: Array, bounded: Array
    ) -> None:
        """`held_out` is (folds, n). `normal`, (d,), and `bounded`, (2, d), describe the scores."""
        self._d, self._held_out, self._bounded = z.shape[1], held_out, bounded
        self._widest = np.where(normal | bounded.any(axis=0), 1, np.inf)
        self._monomials = monomials(z)
        self._training = [(self._monomials[~out], weights[~out]) for out in held_out]

    def normal(self, prior_rows: float) -> Mixtures:
        """One normal, shrunk towards independence as if by so many rows."""
        sums = np.array([weights @ features for features, weights in self._training])[:, None]
        return self._maximised(sums, np.zeros(self._d), np.eye(self._d), prior_rows)

    def ladder(self, start: Mixtures, random: np.random.Generator) -> Iterator[Mixtures]:
        """A mixture of each size. A component's covariance is shrunk towards its parent's."""
        fitted = start
        for size in SIZES:
            fitted = parents = fitted.split(size, random)
            for _ in range(10 if size < 20 else 5):  # large mixtures gain little from more
                sums = self._expected(fitted)
                fitted = self._maximised(sums, fitted.means, parents.covariances, (2 + self._d) / 4)
            yield fitted

    def _expected(self, fitted: Mixtures) -> Array:
        """Each component's weighted sums of the monomials, (folds, K, monomials)."""
        sums = fitted.coefficients
        for fold, (features, weights) in zip(sums, self._training, strict=True):
            exp_below_top(shares := fold @ features.T, 0)
            fold[:] = shares @ (features * (weights / shares.sum(axis=0))[:, None])
        return sums

    def _maximised(self, sums: Array, means: Array, prior: Array, prior_rows: float) -> Mixtures:
        """Σ = (S + ν Ψ) / (N - 1 + ν), for N rows with scatter S, and ν rows' worth of a prior Ψ.

        A component without rows stays at `means`.
        """
        d, (i, j), rows = self._d, np.triu_indices(self._d), sums[..., :1]
        means = (sums[..., 1 : d + 1] + 1e-9 * means) / (rows + 1e-9)
        scatter = np.empty((*means.shape, d))
        scatter[..., i, j] = scatter[..., j, i] = (
            sums[..., d + 1 :] - rows * means[..., i] * means[..., j]
        )
        divisors = np.maximum(rows[..., None] - 1, 0) + prior_rows
        covariances = (scatter + prior_rows * prior) / divisors + _ROUND_OFF * np.eye(d)
        factors = np.minimum(self._most_variance(means) / np.einsum("...ii->...i", covariances), 1)
        factors **= 0.5
        covariances *= factors[..., :, None] * factors[..., None, :]
        shares = rows[..., 0] + 0.1
        return Mixtures(shares / shares.sum(axis=1, keepdims=True), means, covariances)

    def _most_variance(self, means: Array) -> Array:
        """A component multiplies its column's tail by N(z; μ, σ²) / φ(z), which must be bounded.

        Otherwise the mean could be infinite, or the density at a bound. So σ² <= 1. The ratio peaks
        at z = μ / (1 - σ²), and towards a bound σ² is held where that is about 4 or less.
        """
        towards = np.maximum(-means * self._bounded[0], means * self._bounded[1])
        return self._widest - np.clip(towards / 4, 0, 0.75)

    def held_out_logs(self, fitted: Mixtures) -> Array:
        """Each row's log density under the mean of the mixtures that were not fitted to it."""
        total = np.full(len(self._monomials), -np.inf)
        for coefficients, out in zip(fitted.coefficients, self._held_out, strict=True):
            logs = log_sum(coefficients @ self._monomials[out].T, 0)
            total[out] = np.logaddexp(total[out], logs)
        return total - np.log(self._held_out.sum(axis=0))
