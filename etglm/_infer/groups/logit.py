"""Given a cell's pooled count, its split among the groups is a multinomial logit.

The carrier, the bandwidth and every term that the groups share cancel from it. Arrays here are
groups by cells, or groups by cells by columns.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.linalg import gram, whitener
from etglm._base.newton import maximise
from etglm._base.types import Array

_RIDGE = 1e-10  # keeps the fit finite where the columns separate the groups


@dataclass(frozen=True)
class Scores:
    """What a row in each group and cell adds to the score, which has unit variance."""

    values: Array
    expected: Array  # the counts under the null

    @cached_property
    def flat(self) -> Array:
        return self.values.reshape(self.expected.size, -1)

    @cached_property
    def lengths(self) -> Array:
        return np.einsum("gkd,gkd->gk", self.values, self.values)

    @property
    def df(self) -> int:
        return self.values.shape[2]

    def oriented(self) -> "Scores":
        """Rotated to the basis nearest to a fixed one, so that draws do not follow the coding."""
        fixed = np.random.default_rng(0).standard_normal(self.flat.shape)
        left, _, right = np.linalg.svd(gram(self.flat, np.sqrt(self.expected).ravel(), fixed))
        return Scores(self.values @ (left @ right), self.expected)


def _centred(columns: Array, shares: Array) -> Array:
    """Less each cell's mean over the groups, with a row for each group and cell."""
    centred = columns - np.einsum("gk,gkp->kp", shares, columns)
    return centred.reshape(shares.size, -1)


def even_shares(counts: Array) -> Array:
    """The split if the groups do not differ."""
    return np.broadcast_to(counts.sum(axis=1, keepdims=True) / counts.sum(), counts.shape)


@dataclass(frozen=True)
class _Logit:
    """Σ y log p, less a ridge, where p is the softmax over the groups of log even shares + X θ."""

    counts: Array
    columns: Array
    theta: Array

    @cached_property
    def log_shares(self) -> Array:
        logits = np.log(even_shares(self.counts)) + self.columns @ self.theta
        logits -= logits.max(axis=0)
        return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))

    @cached_property
    def objective(self) -> float:
        return float((self.counts * self.log_shares).sum() - _RIDGE * self.theta @ self.theta / 2)

    def newton_step(self) -> tuple[Array, float]:
        shares = np.exp(self.log_shares)
        flat = _centred(self.columns, shares)
        score = self.counts.ravel() @ flat - _RIDGE * self.theta
        information = gram(flat, (shares * self.counts.sum(axis=0)).ravel())
        step = np.linalg.solve(information + _RIDGE * np.eye(len(score)), score)
        return step, float(score @ step)


def _orthonormal(flat: Array, expected: Array) -> Array:
    """The same span, with the identity for its information."""
    return flat @ whitener(flat, expected.ravel(), absolute=1e-9 * np.sqrt(expected.sum()))


def fitted_shares(counts: Array, columns: Array) -> Array:
    """The split that these columns give by maximum likelihood. They must span the constants."""
    shares = even_shares(counts)
    flat = _orthonormal(_centred(columns, shares), shares * counts.sum(axis=0))
    at = partial(_Logit, counts, flat.reshape(*counts.shape, -1))
    failure = (
        "The test between groups failed, as the model without its terms cannot be fitted. Cross "
        "fewer terms with the groups, or use pairwise()."
    )
    fit, _ = maximise(at, at(np.zeros(flat.shape[1])), 1e-7, failure, size=counts.sum())
    return np.asarray(np.exp(fit.log_shares))


def efficient_scores(pooled: Array, shares: Array, kept: Array, tested: Array) -> Scores:
    """The scores of the tested columns, less their regression on those of the kept ones."""
    expected = shares * pooled
    kept, tested = _orthonormal(_centred(kept, shares), expected), _centred(tested, shares)
    for _ in range(2):  # the second pass removes the round-off of the first
        tested = tested - kept @ gram(kept, expected.ravel(), tested)
    white = _orthonormal(tested, expected)
    return Scores(white.reshape(*expected.shape, white.shape[1]), expected)
