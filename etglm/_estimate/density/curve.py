"""A continuous density on one axis."""

from functools import cached_property

import numpy as np

from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.tabulation import Tabulation

# Where a Gaussian tail gets nodes, in bandwidths beyond the grid.
_INNER_TAIL = np.r_[1:17, 18:33:2, 40:97:8] / 8
_OUTER_TAIL = np.arange(1, 35 * 16) / 16
_NODES, _ROUGH_NODES = 16384, 512


class Curve(Line):
    """A fine table through the cells' densities, and Gaussian tails beyond it."""

    def __init__(self, tabulation: Tabulation) -> None:
        (axis,), self._tabulation = tabulation.grid.axes, tabulation
        self._axis, live = axis, np.isfinite(tabulation.log)
        self._linked = axis.joined & live[:-1] & live[1:]
        # The cells at the ends of each unbroken run, in order, and which way each one faces.
        self._ends = np.c_[
            np.flatnonzero(live & ~np.r_[False, self._linked]),
            np.flatnonzero(live & ~np.r_[self._linked, False]),
        ].ravel()
        self._facing = np.resize([-1, 1], len(self._ends))
        parts = [(axis.centres[live], tabulation.log[live]), self._between(), *self._beyond()]
        nodes, first = np.unique(np.concatenate([x.ravel() for x, _ in parts]), return_index=True)
        self.table = Table(nodes, np.concatenate([logs.ravel() for _, logs in parts])[first])
        self.support: Interval = axis.support if tabulation.tails else (nodes[0], nodes[-1])

    def _between(self) -> tuple[Array, Array]:
        """Nodes between neighbouring centres."""
        log, x, k = self._tabulation.log, self._axis.centres, np.flatnonzero(self._linked)
        pieces = int(np.clip((_ROUGH_NODES if self._tabulation.rough else _NODES) // len(x), 2, 64))
        t, widths = np.arange(1, pieces) / pieces, (x[k + 1] - x[k])[:, None]
        left, right = log[k, None], log[k + 1, None]
        if self._tabulation.linear:
            return x[k, None] + widths * t, np.logaddexp(left + np.log(1 - t), right + np.log(t))
        slopes = np.full(len(x) + 1, np.nan)
        slopes[k + 1] = ((right - left) / widths)[:, 0]
        bends = np.diff(slopes) / np.gradient(x)
        a, b = bends[k], bends[k + 1]
        a, b = np.where(np.isnan(a), b, a), np.where(np.isnan(b), a, b)
        # The harmonic mean ignores a bend that only one side has, so a jump does not ring.
        bend = np.divide(2 * a * b, a + b, out=np.zeros(len(k)), where=a * b > 0)[:, None]
        bulge = np.clip(bend * widths**2, -8, 8) * t * (1 - t) / 2
        return x[k, None] + widths * t, left + (right - left) * t - bulge

    def _outward_slopes(self, log: Array) -> Array:
        ends, x = self._ends, self._axis.centres
        inner = np.clip(ends - self._facing, 0, len(x) - 1)
        has_inner = np.repeat(ends[1::2] > ends[::2], 2)
        rise = log[ends] - np.where(has_inner, log[inner], log[ends])
        return rise / np.where(has_inner, np.abs(x[ends] - x[inner]), 1)

    def _beyond(self) -> list[tuple[Array, Array]]:
        """Nodes past each end of each run."""
        axis, ends, facing, tabulation = self._axis, self._ends, self._facing, self._tabulation
        x, log, half = axis.centres[ends], tabulation.log[ends], axis.widths[ends] / 2
        limits = np.r_[axis.support[0], np.repeat((x[1:-1:2] + x[2::2]) / 2, 2), axis.support[1]]
        bounded = np.abs(limits - x) < 1.01 * half
        bounded[1:-1] = False
        edges = np.where(bounded, limits, x + facing * half)
        at_edges = log + np.clip(self._outward_slopes(tabulation.log) * half, -20, 0.5)
        if axis.periodic and bounded[0] and bounded[-1]:
            at_edges[[0, -1]] = np.logaddexp(log[0], log[-1]) - np.log(2)
        if not tabulation.tails:
            gaps = limits[1:-1]
            return [(edges, at_edges), (gaps, np.full(len(gaps), -np.inf))]
        parts = [(edges[bounded], at_edges[bounded])]
        for chosen, steps in (
            (np.r_[1 : len(ends) - 1], _INNER_TAIL),
            (np.array([0, -1]), _INNER_TAIL if tabulation.rough else _OUTER_TAIL),
        ):
            chosen = chosen[~bounded[chosen], None]
            room = np.abs(limits - x)[chosen]
            distances = self._tail_shape[0][chosen] * steps
            nodes = np.where(
                distances < room, x[chosen] + facing[chosen] * distances, limits[chosen]
            )
            parts.append((nodes, self._tail(chosen, nodes)))
        if tabulation.bridge and tabulation.atoms is not None:
            for end, target in zip((0, len(ends) - 1), self._bridges[1], strict=True):
                if not bounded[end]:
                    far = (
                        30 * axis.scale.unit * facing[end] + x[end] if np.isinf(target) else target
                    )
                    nodes = np.clip(np.linspace(x[end], far, 200)[1:], *axis.support)
                    parts.append((nodes, self._tail(np.full(len(nodes), end), nodes)))
        return parts

    @cached_property
    def _tail_shape(self) -> tuple[Array, Array]:
        """Each end's bandwidth, and how fast its log density falls per bandwidth."""
        assert self._tabulation.tails
        h = np.broadcast_to(self._tabulation.tails[0], len(self._axis))[self._ends]
        fall = -self._outward_slopes(self._tabulation.guide) * h
        return h, np.maximum(fall + self._axis.widths[self._ends] / (2 * h), 0)

    def _tail(self, end: Array, x: Array) -> Array:
        h, fall = self._tail_shape
        u = np.minimum(np.abs(x - self._axis.centres[self._ends[end]]), 1e150 * h[end]) / h[end]
        tail = self._tabulation.log[self._ends[end]] - fall[end] * u - u * u / 2
        if not self._tabulation.bridge:
            return tail
        levels, reached = self._bridges
        outer, scale = (end == 0) | (end == len(self._ends) - 1), self._axis.scale
        with np.errstate(invalid="ignore"):
            level = levels[end] - np.where(outer, scale.log_slope(scale.inverse(x)), 0)
        return np.logaddexp(
            tail, np.where((x >= reached[0]) & (x <= reached[1]) & (level < np.inf), level, -np.inf)
        )

    @cached_property
    def _bridges(self) -> tuple[Array, Array]:
        """The level log density beyond each end, and how far the outer two go.

        Those exist only as far as an atom, and are level in x. The others are level in u.
        """
        axis, bridge, atoms = self._axis, self._tabulation.bridge, self._tabulation.atoms
        x = axis.values[self._ends[[0, -1]]]
        targets = x if atoms is None else np.array([min(x[0], *atoms[0]), max(x[1], *atoms[0])])
        lengths = np.abs(targets - x)
        outer = np.divide(bridge / 10, lengths, out=np.zeros(2), where=lengths > 0)
        inner = bridge / np.diff(axis.centres[self._ends])[1::2]
        with np.errstate(divide="ignore"):
            return np.log(np.r_[outer[0], inner.repeat(2), outer[1]]), axis.scale.clipped(targets)

    @cached_property
    def _far(self) -> Array:
        """The segments that bridge a gap or end the table, where the formula takes over."""
        h, centres = self._tail_shape[0], self._axis.centres[self._ends]
        middles = self.table.nodes[:-1] + self.table.widths / 2
        after = np.searchsorted(centres, middles)
        before, following = np.maximum(after - 1, 0), np.minimum(after, len(h) - 1)
        nearest = np.minimum(
            np.abs(middles - centres[before]), np.abs(middles - centres[following])
        )
        return (after % 2 == 0) & (nearest > 4 * h[before])

    def logpdf(self, x: Array) -> Array:
        table = self.table
        k, t = table.locate(x)
        result = table.levels[k] + table.rises[k] * t
        if self._tabulation.tails and len(far := np.flatnonzero(self._far[k])):
            centres = self._axis.centres[self._ends]
            nearest = np.searchsorted((centres[:-1] + centres[1:]) / 2, x[far])
            result[far] = self._tail(nearest, x[far]) - table.shift
        result[(x < self.support[0]) | (x > self.support[1]) | np.isinf(x)] = -np.inf
        return result

    def cdf(self, x: Array) -> Array:
        return self.table.cdf(x)

    def sf(self, x: Array) -> Array:
        return self._mirrored.cdf(-x)

    def ppf(self, q: Array) -> Array:
        return np.where(
            q == 0, self.support[0], np.where(q == 1, self.support[1], self.table.ppf(q))
        )

    def isf(self, q: Array) -> Array:
        inside = -self._mirrored.ppf(q)
        return np.where(q == 0, self.support[1], np.where(q == 1, self.support[0], inside))

    @cached_property
    def _mirrored(self) -> Table:
        """The table of -X, whose cdf keeps the upper tail's relative precision."""
        return Table(-self.table.nodes[::-1], self.table.logs[::-1])

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        return self.table.quadrature()
