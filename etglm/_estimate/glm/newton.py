"""Damped Newton steps for a ridge-penalised Poisson regression."""

import math

import numpy as np
from scipy.linalg import lapack

from etglm._base.errors import NotEstimable
from etglm._base.types import Array

_ITERATIONS = 400


def inverse_root(basis: Array, fitted: Array, ridge: Array) -> Array:
    """W such that W W' inverts the information, basis' diag(fitted) basis + diag(ridge)."""
    information = (basis.T * fitted) @ basis
    information.flat[:: len(ridge) + 1] += ridge
    root, failed = lapack.dpotrf(information)
    if failed or not (root.diagonal() ** 2 > 1e-9 * information.diagonal()).all():
        # Forming the product squared the condition number. Factor the columns themselves.
        stacked = np.r_[basis * np.sqrt(fitted)[:, None], np.diag(np.sqrt(ridge + 1e-30))]
        root = np.linalg.qr(stacked, mode="r")
    return np.asarray(lapack.dtrtri(root)[0])


def solve(basis: Array, counts: Array, offset: Array, ridge: Array, start: Array) -> Array:
    """Maximise Σ (s η - μ) - ½ Σ ridge θ². The basis has unit variance over the data."""
    return iterate(basis, counts, offset, ridge, start)[0]


def iterate(
    basis: Array, counts: Array, offset: Array, ridge: Array, start: Array
) -> tuple[Array, int]:
    """`solve`, with the number of steps that it took."""
    size, target = counts.sum(), counts @ basis

    def evaluate(theta: Array) -> tuple[Array, float]:
        fitted = np.exp(offset + basis @ theta)
        return fitted, float(target @ theta - fitted.sum() - ridge @ theta**2 / 2)

    theta = start
    with np.errstate(over="ignore", invalid="ignore"):
        fitted, value = evaluate(theta)
        for steps in range(_ITERATIONS):
            score = target - fitted @ basis - ridge * theta
            if not math.isfinite(error := np.abs(score).max() / size):
                break
            if error < 1e-12:
                return theta, steps
            root = inverse_root(basis, fitted, ridge)
            step = root @ (score @ root)
            slack = 1e-13 * (size + np.abs(target) @ np.abs(theta))
            for _ in range(200):
                new_fitted, new_value = evaluate(theta + step)
                if new_value >= value - slack:
                    break
                step /= 2
            else:
                break
            stalled = new_value - value <= slack
            theta, fitted, value = theta + step, new_fitted, new_value
            if stalled and error < 1e-7:
                return theta, steps + 1
    raise NotEstimable("the fit did not converge: its terms cannot reproduce the data's means")
