"""Many densities on the same nodes, each with a log that is linear between them."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Shapes:
    """`logs` has a row for each case, or one row that serves all. Each is normalised here."""

    def __init__(self, nodes: Array, logs: Array) -> None:
        self.nodes, self.widths = nodes, np.diff(nodes)
        self._logs = logs - logs.max(axis=1, keepdims=True)
        heights = np.exp(self._logs)
        rises = np.diff(self._logs)
        rises[np.abs(rises) < 1e-7] = 1e-7
        self._rises = rises
        flat = rises == 1e-7
        self._masses = np.where(flat, heights[:, 1:], np.diff(heights) / rises) * self.widths
        self._totals = self._masses.sum(axis=1)

    @cached_property
    def mirrored(self) -> "Shapes":
        """Those of -e, whose cdf keeps the upper tail's relative precision."""
        return Shapes(-self.nodes[::-1], self._logs[:, ::-1])

    @cached_property
    def _below(self) -> Array:
        below = np.zeros(self._logs.shape)
        np.cumsum(self._masses, axis=1, out=below[:, 1:])
        return np.asarray(below / below[:, -1:])

    def _rows(self, values: Array) -> Array:
        return np.arange(len(self._logs)).reshape(-1, *[1] * (values.ndim - 1))

    def _locate(self, e: Array) -> tuple[Array, Array, Array]:
        inside = np.clip(e, self.nodes[0], self.nodes[-1])
        segment = np.searchsorted(self.nodes[1:-1], inside, side="right")
        return self._rows(e), segment, (inside - self.nodes[segment]) / self.widths[segment]

    def logpdf(self, e: Array) -> Array:
        """Past the nodes, where the mass is below 1e-9, it falls away slowly."""
        row, k, t = self._locate(e)
        beyond = np.maximum(np.maximum(self.nodes[0] - e, e - self.nodes[-1]), 0)
        log = self._logs[row, k] + self._rises[row, k] * t - np.log(self._totals[row])
        return np.asarray(log - 5 * np.log1p(beyond))

    def cdf(self, e: Array) -> Array:
        row, k, t = self._locate(e)
        start, end = self._below[row, k], self._below[row, k + 1]
        rise = np.clip(self._rises[row, k], -700, 700)
        return np.asarray(
            np.minimum(start + (end - start) * np.expm1(rise * t) / np.expm1(rise), end)
        )

    def ppf(self, q: Array) -> Array:
        below, row = self._below, self._rows(q)
        if len(below) == 1:
            k = np.searchsorted(below[0, 1:-1], q, side="right")
        else:
            k = (below[:, 1:-1] <= q[:, None]).sum(axis=1)
        start, rise = below[row, k], np.clip(self._rises[row, k], -700, 700)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.log1p((q - start) / (below[row, k + 1] - start) * np.expm1(rise)) / rise
        return np.asarray(self.nodes[k] + self.widths[k] * np.fmax(np.minimum(t, 1), 0))

    def quadrature(self) -> tuple[Array, Array]:
        """Points, and for each row the weights that integrate a smooth function against it."""
        first = 1 / (1 + np.exp(np.clip(self._rises * np.diff(_GAUSS), -700, 700)))
        masses = self._masses / self._totals[:, None]
        points = self.nodes[:-1] + self.widths * _GAUSS[:, None]
        return points.ravel(), np.c_[masses * first, masses * (1 - first)]
