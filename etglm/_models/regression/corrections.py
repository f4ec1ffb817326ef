"""The two ways of combining a smooth with a formula, and how each responds to the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etglm._base.linalg import triangular_root
from etglm._base.types import Array
from etglm._models.regression.local_polynomial import Nodes


@dataclass(frozen=True)
class Combined:
    """A fit at the nodes. Derivatives are with respect to each node's total of weight times y."""

    theta: Array
    shift: float  # added to the response, so that the start stays clear of zero
    curve: Callable[[Array, Array], Array]  # from a smoother matrix and the basis at its points
    slope: Callable[[Array, Array], Array]  # likewise ∂curve, points by nodes
    gradient: Array  # ∂θ, nodes by terms
    leverage: Array  # ∂fit at the same node


def _shift(start: Array, y: Array) -> float:
    """Zero, unless the start crosses zero or comes within a twentieth of its range of it."""
    low, high = start.min(), start.max()
    scale = max(high - low, y.std()) or 1.0
    return 0.0 if low > scale / 20 or high < -scale / 20 else float(scale - low)


def _least_squares(columns: Array, weights: Array, totals: Array) -> tuple[Array, Array]:
    """The coefficients, and the inverse of the cross-product matrix."""
    root = np.linalg.inv(triangular_root(columns, weights))
    return root @ (totals @ columns @ root), root @ root.T


def multiplicative(nodes: Nodes, y: Array, smoother: Array, basis: Array) -> Combined:
    """Hjort (1995): least squares of y on the smooth times each column."""
    shift = _shift(smoother @ nodes.totals(y), y)
    totals = nodes.totals(y + shift)
    start = smoother @ totals
    columns = start[:, None] * basis
    theta, inverse = _least_squares(columns, nodes.weights, totals)
    correction = basis @ theta
    by_start = (totals - 2 * nodes.weights * start * correction)[:, None] * basis
    gradient = (columns + smoother.T @ by_start) @ inverse
    leverage = smoother.diagonal() * correction + (columns * gradient).sum(axis=1)

    def slope(s: Array, b: Array) -> Array:
        return s * (b @ theta)[:, None] + (s @ totals)[:, None] * b @ gradient.T

    return Combined(
        theta, shift, lambda s, b: (s @ totals) * (b @ theta) - shift, slope, gradient, leverage
    )


def glad(nodes: Nodes, y: Array, smoother: Array, basis: Array) -> Combined:
    """Glad (1995): a least-squares fit p, times the smooth of y / p."""
    shift = _shift(basis @ _least_squares(basis, nodes.weights, nodes.totals(y))[0], y)
    totals = nodes.totals(y + shift)
    theta, inverse = _least_squares(basis, nodes.weights, totals)
    start, gradient = basis @ theta, basis @ inverse
    ratios = totals / start

    def by_theta(s: Array, b: Array) -> Array:
        through_ratios = s @ ((ratios / start)[:, None] * basis)
        return (s @ ratios)[:, None] * b - (b @ theta)[:, None] * through_ratios

    def slope(s: Array, b: Array) -> Array:
        return s * np.outer(b @ theta, 1 / start) + by_theta(s, b) @ gradient.T

    leverage = smoother.diagonal() + (by_theta(smoother, basis) * gradient).sum(axis=1)
    return Combined(
        theta, shift, lambda s, b: (b @ theta) * (s @ ratios) - shift, slope, gradient, leverage
    )


METHODS = {"multiplicative": multiplicative, "glad": glad}
