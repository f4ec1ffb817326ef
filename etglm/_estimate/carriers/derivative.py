"""How a log carrier responds to the counts: the operator L = ∂ log μ0 / ∂s."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etglm._base.types import Array
from etglm._estimate.grid.smoother import GridSmoother

Map = Callable[[Array], Array]
_PROBES = 512


@dataclass(frozen=True)
class Derivative:
    """`apply` and `transposed` take a matrix with a row for each cell."""

    apply: Map
    transposed: Map
    diagonal: Array
    squared: Map | None = None  # applies the entrywise square, where that is cheap

    def __add__(self, other: "Derivative") -> "Derivative":
        return Derivative(
            lambda v: self.apply(v) + other.apply(v),
            lambda u: self.transposed(u) + other.transposed(u),
            self.diagonal + other.diagonal,
        )

    def scaled(self, rows: Array) -> "Derivative":
        return Derivative(
            lambda v: rows[:, None] * self.apply(v),
            lambda u: self.transposed(rows[:, None] * u),
            rows * self.diagonal,
        )

    def variance(self, variances: Array) -> Array:
        """The variance of each cell's log carrier, for independent counts."""
        if self.squared is not None:
            return self.squared(variances)
        # Exact for up to _PROBES filled cells. Past that, cells share a probe, with random signs.
        filled = np.flatnonzero(variances)
        random = np.random.default_rng(0)
        signs = random.choice([-1.0, 1.0], len(filled))
        probe = np.arange(len(filled)) % _PROBES
        total, batch = np.zeros(len(variances)), batch_size(len(variances))
        for start in range(0, min(len(filled), _PROBES), batch):
            mine = (probe >= start) & (probe < start + batch)
            columns = np.zeros((len(variances), probe[mine].max() - start + 1))
            columns[filled[mine], probe[mine] - start] = (signs * np.sqrt(variances[filled]))[mine]
            total += (self.apply(columns) ** 2).sum(axis=1)
        return total


def batch_size(cells: int) -> int:
    """How many columns over the grid to hold at once."""
    return int(np.clip(2**20 // cells, 1, 64))


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a carrier has no mass to speak of."""
    return np.divide(1, values, out=np.zeros(np.shape(values)), where=values > 1e-140)


def smoothing(smoother: GridSmoother, left: Array, right: Array | float = 1.0) -> Derivative:
    """diag(left) M diag(right)."""
    a, b = left[:, None], np.reshape(right, (-1, 1))
    return Derivative(
        lambda v: a * smoother(b * v),
        lambda u: b * smoother.transposed(a * u),
        left * smoother.diagonal() * right,
        lambda q: left**2 * smoother.squared(right**2 * q),
    )


def low_rank(responses: Array, influences: Array) -> Derivative:
    """Through a few parameters: the carrier's response to each, and each cell's pull on it."""
    return Derivative(
        lambda v: responses @ (influences.T @ v),
        lambda u: influences @ (responses.T @ u),
        (responses * influences).sum(axis=1),
        lambda q: ((responses @ (influences.T * q @ influences)) * responses).sum(axis=1),
    )
