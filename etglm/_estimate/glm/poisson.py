"""Ridge-penalised Poisson regression."""

from dataclasses import dataclass

import numpy as np

from etglm._base import newton
from etglm._base.linalg import inverse_root
from etglm._base.types import Array

_TOLERANCE = 1e-12  # on the score equations, per row


def solve(basis: Array, counts: Array, offset: Array, ridge: Array, start: Array) -> Array:
    """The θ, (p,), that maximises Σ (s η - μ) - ½ Σ ridge θ², where log μ = η = offset + basis θ.

    The basis, (cells, p), has unit variance over the counts s.
    """
    return iterate(basis, counts, offset, ridge, start)[0]


@dataclass(slots=True)
class _Point:
    problem: tuple[Array, Array, Array, float]  # the basis, the ridge, basis's and Σ s
    theta: Array
    fitted: Array
    objective: float

    def newton_step(self) -> tuple[Array, float]:
        basis, ridge, target, size = self.problem
        score = target - self.fitted @ basis - ridge * self.theta
        if not _TOLERANCE <= (error := np.abs(score).max() / size) < np.inf:
            return 0 * score, error
        root = inverse_root(basis, self.fitted, ridge)
        return root @ (score @ root), error


def iterate(
    basis: Array, counts: Array, offset: Array, ridge: Array, start: Array
) -> tuple[Array, int]:
    """`solve`, with the number of steps that it took."""
    size, target = counts.sum(), counts @ basis

    def at(theta: Array) -> _Point:
        fitted = np.exp(offset + basis @ theta)
        objective = float(target @ theta - fitted.sum() - ridge @ theta**2 / 2)
        return _Point((basis, ridge, target, size), theta, fitted, objective)

    failure = "the fit did not converge: its terms cannot reproduce the data's means"
    with np.errstate(over="ignore", invalid="ignore"):
        first = at(start)
    terms = size + np.abs(target) @ np.abs(start)
    point, steps = newton.maximise(at, first, _TOLERANCE, failure, size=terms)
    return point.theta, steps
