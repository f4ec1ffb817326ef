"""A continuous density on one axis."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.tabulation import Tabulation

# Where a Gaussian tail gets nodes, in bandwidths beyond the grid.
_INNER_TAIL = np.r_[1:17, 18:33:2, 40:97:8] / 8
_OUTER_TAIL = np.arange(1, 35 * 16) / 16
_NODES, _ROUGH_NODES = 16384, 512


def _in_order(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Nodes and their values. Of equal nodes, the first stands."""
    nodes, logs = (np.concatenate(column, axis=None) for column in zip(*parts, strict=True))
    order = nodes.argsort(kind="stable")
    nodes, logs = nodes.take(order), logs.take(order)
    if (new := nodes[1:] != nodes[:-1]).all():
        return nodes, logs
    new = np.concatenate([[True], new])
    return nodes[new], logs[new]


class Curve(Line):
    """A fine table through the cells' densities, and Gaussian tails beyond it."""

    def __init__(self, tabulation: Tabulation) -> None:
        (axis,), self._tabulation = tabulation.grid.axes, tabulation
        self._axis, live = axis, np.isfinite(tabulation.log)
        self._linked = axis.joined & live[:-1] & live[1:]
        # The cells at the ends of each unbroken run, in order, and which way each one faces.
        apart = np.concatenate([[True], ~self._linked, [True]])
        runs = np.flatnonzero(live & apart[:-1]), np.flatnonzero(live & apart[1:])
        self._ends = np.array(runs).T.ravel()
        self._facing = np.arange(len(self._ends)) % 2 * 2 - 1
        lasts = axis.centres[runs[1]], tabulation.log[runs[1]]
        nodes, logs = _in_order([self._between(), lasts, *self._beyond()])
        self.table = Table(nodes, logs)
        self.support: Interval = axis.support if tabulation.tails else (nodes[0], nodes[-1])

    def _between(self) -> tuple[Array, Array]:
        """Nodes from each centre towards the next."""
        log, x, k = self._tabulation.log, self._axis.centres, np.flatnonzero(self._linked)
        pieces = min(max((_ROUGH_NODES if self._tabulation.rough else _NODES) // len(x), 2), 64)
        t, steps, left, right = np.arange(pieces) / pieces, x[1:] - x[:-1], log[k], log[k + 1]
        widths = steps[k]
        nodes = np.multiply.outer(widths, t)
        nodes += x[k, None]
        if self._tabulation.linear:
            with np.errstate(divide="ignore"):
                return nodes, np.logaddexp(
                    left[:, None] + np.log(1 - t), right[:, None] + np.log(t)
                )
        slopes = np.full(len(x) + 1, np.nan)
        slopes[k + 1] = (right - left) / widths
        spans = np.concatenate([steps[:1], (x[2:] - x[:-2]) / 2, steps[-1:]])
        bends = (slopes[1:] - slopes[:-1]) / spans
        a, b = bends[k] * widths**2, bends[k + 1] * widths**2
        a, b = np.where(np.isnan(a), b, a), np.where(np.isnan(b), a, b)
        # The harmonic mean ignores a bend that only one side has, so a jump does not ring.
        bend = np.divide(2 * a * b, a + b, out=np.zeros(len(k)), where=a * b > 0)
        bulge = np.minimum(np.maximum(bend, -8), 8)
        shapes = np.array([np.ones(pieces), t, t * (t - 1) / 2])
        return nodes, np.array([left, right - left, bulge]).T @ shapes

    def _outward_slopes(self, log: Array) -> Array:
        ends, x = self._ends, self._axis.centres
        inner = np.minimum(np.maximum(ends - self._facing, 0), len(x) - 1)
        has_inner = (ends[1::2] > ends[::2]).repeat(2)
        rise = log[ends] - np.where(has_inner, log[inner], log[ends])
        return rise / np.where(has_inner, np.abs(x[ends] - x[inner]), 1)

    def _beyond(self) -> list[tuple[Array, Array]]:
        """Nodes past each end of each run."""
        axis, ends, facing, tabulation = self._axis, self._ends, self._facing, self._tabulation
        x, log, half = axis.centres[ends], tabulation.log[ends], axis.widths[ends] / 2
        middles = (x[1:-1:2] + x[2::2]) / 2
        limits = np.concatenate([axis.support[:1], middles.repeat(2), axis.support[1:]])
        bounded = np.abs(limits - x) < 1.01 * half
        bounded[1:-1] = False
        edges = np.where(bounded, limits, x + facing * half)
        at_edges = log
        if bounded.any() or not tabulation.tails:
            at_edges = log + np.clip(self._outward_slopes(tabulation.log) * half, -20, 0.5)
        if axis.periodic and bounded[0] and bounded[-1]:
            at_edges[[0, -1]] = np.logaddexp(log[0], log[-1]) - np.log(2)
        if not tabulation.tails:
            gaps = limits[1:-1]
            return [(edges, at_edges), (gaps, np.full(len(gaps), -np.inf))]
        parts = [(edges[bounded], at_edges[bounded])]
        for chosen, steps in (
            (np.arange(1, len(ends) - 1), _INNER_TAIL),
            (np.array([0, len(ends) - 1]), _INNER_TAIL if tabulation.rough else _OUTER_TAIL),
        ):
            chosen = chosen[~bounded[chosen], None]
            if not len(chosen):
                continue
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
        h = self._tabulation.tails[0].take(self._ends, mode="clip")  # it may be one for all
        fall = -self._outward_slopes(self._tabulation.guide) * h
        return h, np.maximum(fall + self._axis.widths[self._ends] / (2 * h), 0)

    def _tail(self, end: Array, x: Array) -> Array:
        """log f(end) - fall·u - u²/2, at u bandwidths beyond each x's `end`; plus any bridge."""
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
    def _all_far(self) -> Array:
        return self._far(np.arange(len(self.table.widths)))

    def _far(self, segments: Array) -> Array:
        """Whether each bridges a gap or ends the table, where the formula takes over."""
        h, centres = self._tail_shape[0], self._axis.centres[self._ends]
        middles = self.table.nodes[segments] + self.table.widths[segments] / 2
        after = np.searchsorted(centres, middles)
        before, following = np.maximum(after - 1, 0), np.minimum(after, len(h) - 1)
        nearest = np.minimum(
            np.abs(middles - centres[before]), np.abs(middles - centres[following])
        )
        return (after % 2 == 0) & (nearest > 4 * h[before])

    def logpdf(self, x: Array) -> Array:
        table = self.table
        k, t = table.locate(x)
        result = table.log_at(k, t)
        far = np.empty(0, int)
        if self._tabulation.tails:
            far = np.flatnonzero(self._far(k) if len(k) < _NODES else self._all_far[k])
        if len(far):
            centres = self._axis.centres[self._ends]
            nearest = np.searchsorted((centres[:-1] + centres[1:]) / 2, x[far])
            result[far] = self._tail(nearest, x[far]) - table.shift
        result[(x < self.support[0]) | (x > self.support[1]) | np.isinf(x)] = -np.inf
        return result

    def cdf(self, x: Array) -> Array:
        return self.table.cdf(x)

    def sf(self, x: Array) -> Array:
        return self.table.sf(x)

    def ppf(self, q: Array) -> Array:
        return np.where(
            q == 0, self.support[0], np.where(q == 1, self.support[1], self.table.ppf(q))
        )

    def isf(self, q: Array) -> Array:
        inside = self.table.isf(q)
        return np.where(q == 0, self.support[1], np.where(q == 1, self.support[0], inside))

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        return self.table.quadrature()
