"""Local polynomial smoothing on a bounded number of nodes, with a kernel that may widen."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.kernels import Kernel
from etglm._base.types import Array
from etglm._base.weighted import quantiles, spread

_NODES = 800


@dataclass(frozen=True)
class Nodes:
    """The distinct x if there are few. Otherwise each row is shared between two nodes."""

    x: Array
    shares: sparse.csr_matrix  # rows by nodes
    row_weights: Array

    @cached_property
    def weights(self) -> Array:
        return self.totals(np.ones(len(self.row_weights)))

    def totals(self, values: Array) -> Array:
        return self.shares.T @ (self.row_weights * values)


def make_nodes(x: Array, weights: Array) -> Nodes:
    nodes = np.unique(x)
    if len(nodes) > _NODES:
        # Half follow the data and half the axis. All are data, so none is left without weight.
        even = np.searchsorted(nodes, np.linspace(nodes[0], nodes[-1], _NODES // 2))
        nodes = nodes[np.union1d(even, np.linspace(0, len(nodes) - 1, _NODES // 2).astype(int))]
    below = np.minimum(np.searchsorted(nodes, x, side="right"), len(nodes) - 1) - 1
    share = (x - nodes[below]) / np.diff(nodes)[below]
    entries = np.c_[1 - share, share].ravel(), np.c_[below, below + 1].ravel()
    shares = sparse.csr_matrix((*entries, np.arange(0, 2 * len(x) + 1, 2)), (len(x), len(nodes)))
    return Nodes(nodes, shares, weights)


def smoother_matrix(
    nodes: Nodes, at: Array, kernel: Kernel, bandwidth: Array, degree: int
) -> Array:
    """S, such that S @ nodes.totals(y) is the local polynomial fit at each point of `at`.

    Each point has a bandwidth, which is widened until the kernel holds 2 degree + 3 nodes.
    """
    distance = nodes.x - at[:, None]
    last = min(2 * degree + 2, len(nodes.x) - 1)
    needed = np.partition(np.abs(distance), last, axis=1)[:, last]
    u = distance / np.maximum(bandwidth, needed / min(2, 0.9 * kernel.radius))[:, None]
    heights = kernel.pdf(np.clip(u, -30, 30))
    mass = heights * nodes.weights
    # Polynomials orthogonal under each point's own weights give the fit with no system to solve.
    result = np.zeros(u.shape)
    current, previous = np.ones(u.shape), np.zeros(u.shape)
    at_zero, previous_at_zero, previous_norm = np.ones((len(at), 1)), 0.0, 1.0
    for k in range(degree + 1):
        squares = mass * current**2
        norm = squares.sum(axis=1, keepdims=True) + 1e-300
        result += current * (at_zero / norm)
        if k < degree:
            centre, ratio = (squares * u).sum(axis=1, keepdims=True) / norm, norm / previous_norm
            current, previous = (u - centre) * current - ratio * previous, current
            at_zero, previous_at_zero = -centre * at_zero - ratio * previous_at_zero, at_zero
            previous_norm = norm
    return result * heights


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
