"""Given a cell's pooled count, its split among the groups is a multinomial logit.

The carrier, the bandwidth and every term that the groups share cancel from it. Arrays here are
groups by cells, or groups by cells by columns.
"""

from dataclasses import dataclass

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array

_RIDGE = 1e-10  # keeps the fit finite where the columns separate the groups
_ITERATIONS = 60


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


def whitener(matrix: Array, least: float) -> Array:
    """W such that `matrix @ W` is orthonormal, without the directions shorter than `least`."""
    _, lengths, directions = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return np.asarray(directions[lengths > least].T / lengths[lengths > least])


def _centred(columns: Array, shares: Array) -> Array:
    """Less each cell's mean over the groups, with a row for each group and cell."""
    centred = columns - np.einsum("gk,gkp->kp", shares, columns)
    return centred.reshape(shares.size, -1)


def even_shares(counts: Array) -> Array:
    """The split if the groups do not differ."""
    return np.broadcast_to(counts.sum(axis=1, keepdims=True) / counts.sum(), counts.shape)


def fitted_shares(counts: Array, columns: Array) -> Array:
    """The split that these columns give by maximum likelihood. They must span the constants."""
    pooled, shares = counts.sum(axis=0), even_shares(counts)
    logs, flat = np.log(shares), _centred(columns, shares)
    root = np.sqrt(shares * pooled).reshape(-1, 1)
    columns = (flat @ whitener(flat * root, 1e-9 * np.sqrt(counts.sum()))).reshape(
        *counts.shape, -1
    )

    def evaluate(theta: Array) -> tuple[Array, float]:
        logits = logs + columns @ theta
        logits -= logits.max(axis=0)
        logits -= np.log(np.exp(logits).sum(axis=0))
        return np.exp(logits), float((counts * logits).sum() - _RIDGE * theta @ theta / 2)

    theta = np.zeros(columns.shape[2])
    shares, value = evaluate(theta)
    for _ in range(_ITERATIONS):
        flat = _centred(columns, shares)
        score = counts.ravel() @ flat - _RIDGE * theta
        information = flat.T * (shares * pooled).ravel() @ flat + _RIDGE * np.eye(len(theta))
        step = np.linalg.solve(information, score)
        if score @ step < 1e-7:
            break
        for _ in range(50):
            shares, better = evaluate(theta + step)
            if better >= value - 1e-12 * abs(value):
                break
            step /= 2
        theta, value = theta + step, better
    return shares


def efficient_scores(pooled: Array, shares: Array, kept: Array, tested: Array) -> Scores:
    """The scores of the tested columns, less the part that the kept ones account for."""
    expected = shares * pooled
    root, least = np.sqrt(expected).reshape(-1, 1), 1e-9 * np.sqrt(pooled.sum())
    kept, tested = _centred(kept, shares), _centred(tested, shares)
    kept = kept @ whitener(kept * root, least)
    for _ in range(2):  # the second pass removes the round-off of the first
        tested = tested - kept @ ((kept * root).T @ (tested * root))
    white = tested @ whitener(tested * root, least)
    return Scores(white.reshape(*expected.shape, white.shape[1]), expected)
