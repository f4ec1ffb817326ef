"""One axis of a joint density, or of a slice through it."""

from dataclasses import replace

import numpy as np
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.density.line import Line
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Grid
from etglm._models.joint.mixture import NormalMixture
from etglm._models.joint.scores import NORMAL, Column

_EVEN = np.r_[-37:-7:0.5, -7:7:0.04, 7:37.1:0.5]
_AROUND, _FOLLOWING = np.linspace(-6, 6, 481), 600  # nodes that follow the components' own mass


def _nodes(mixture: NormalMixture) -> Array:
    """Scores that cover the line, and are as dense as the components are narrow."""
    means, sds = mixture.means, mixture.sds
    offsets = _AROUND[:: 1 if len(mixture) < 200 else 16]
    points = (means + sds * offsets).ravel()
    shares = np.outer(np.sqrt(mixture.weights), np.exp(-(offsets**2) / 8)).ravel()
    order = points.argsort()
    totals = shares[order].cumsum()
    following = np.interp(np.linspace(0, totals[-1], _FOLLOWING), totals, points[order])
    beyond = np.linspace(points.min(), points.max(), 100)  # a lone row can be 100 sds away
    return np.r_[_EVEN, following, beyond]


class Margin(Line):
    """F(x) = Σ G(z(x)), summed over the kinds of scores z. Each G is a normal mixture's cdf.

    The density is exact. Probabilities come from a fine table of each mixture.
    """

    def __init__(self, column: Column, mixtures: dict[str, NormalMixture]) -> None:
        if not column.continuous:  # it has the same scores in every mixture
            mixtures = {NORMAL: NormalMixture.joined(list(mixtures.values()))}
        self.column, self._mixtures, self.support = column, mixtures, column.line.support
        self._shares = {kind: mixture.weights.sum() for kind, mixture in mixtures.items()}
        if len(values := column.line.atoms[0]):
            self.atoms = values, np.exp(self.logpmf(values))

    @property
    def step(self) -> float:
        return self.column.line.step

    @cached_property
    def _tables(self) -> dict[str, Table]:
        """For each kind of scores, the mixture's density of z, tabulated."""
        tables = {}
        for kind, mixture in self._mixtures.items():
            nodes, scores = _nodes(mixture), self.column.scores[kind]
            if not self.column.continuous:  # no segment may straddle two values
                x = np.unique(np.r_[scores.inverse(nodes), self.column.line.atoms[0]])
                low, high, _ = scores.intervals(x)
                nodes = np.r_[nodes, low[low < high], high[low < high]]
            nodes = np.unique(nodes)
            nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-12]
            tables[kind] = Table(nodes, np.maximum(mixture.logpdf(nodes[:, None]), -700))
        return tables

    def values(self, kind: str, z: Array) -> Array:
        """The inverse of the scores, by interpolation, for very many z."""
        return np.interp(z, *self._inverses[kind if self.column.continuous else NORMAL])

    @cached_property
    def _inverses(self) -> dict[str, tuple[Array, Array]]:
        middles = {kind: t.nodes[:-1] + t.widths / 2 for kind, t in self._tables.items()}
        return {kind: (z, self.column.scores[kind].inverse(z)) for kind, z in middles.items()}

    def _log_factor(self, x: Array) -> Array:
        """The log probability where x has one, and else the log density."""
        result = np.full(len(x), -np.inf)
        for kind, mixture in self._mixtures.items():
            low, high, log = self.column.intervals(kind, x)
            if (wide := low < high).any():
                table, a, b = self._tables[kind], low[wide], high[wide]
                below = table.cdf(a)
                mass = np.where(below > 0.5, table.sf(a) - table.sf(b), table.cdf(b) - below)
                log[wide] = np.log(np.maximum(mass * self._shares[kind], 1e-300))
            log[~wide] += mixture.logpdf(low[~wide, None])
            result = np.logaddexp(result, log)
        return result

    def logpdf(self, x: Array) -> Array:
        if self.step:
            return self._log_factor(x) - np.log(self.step)
        if len(atoms := self.column.line.atoms[0]):  # the other rows' density, just beside it
            beside = 1e-9 * np.maximum(self.column.sd, np.abs(x := np.clip(x, -1e300, 1e300)))
            x = np.where(np.isin(x, atoms), x + np.where(x < self.support[1], beside, -beside), x)
        return self._log_factor(x)

    def logpmf(self, x: Array) -> Array:
        result = self.column.line.logpmf(x)
        result[result > -np.inf] = self._log_factor(x[result > -np.inf])
        return result

    def _tail(self, x: Array, upper: bool) -> Array:
        total = np.zeros(len(x))
        for kind, table in self._tables.items():
            z = self.column.scores[kind].at(x)
            total += self._shares[kind] * (table.sf(z) if upper else table.cdf(z))
        total = np.where(x >= self.support[1], not upper, np.minimum(total, 1))
        reached = x < self.support[0] if not self.column.continuous else x <= self.support[0]
        return np.where(reached | (x == -np.inf), upper, total)

    def cdf(self, x: Array) -> Array:
        return self._tail(x, upper=False)

    def sf(self, x: Array) -> Array:
        return self._tail(x, upper=True)

    def _quantile(self, q: Array, upper: bool) -> Array:
        """A mixture's quantile lies between those of its parts, where bisection finds it."""
        column, tail, above = self.column, np.minimum(q, 1 - q), (q > 0.5) != upper
        parts = [
            column.scores[kind].inverse(np.where(above, table.isf(tail), table.ppf(tail)))
            for kind, table in self._tables.items()
        ]
        low, high = np.min(parts, axis=0), np.max(parts, axis=0)
        for side in (False, True) if len(parts) > 1 else ():
            if (mine := (above == side) & (tail > 0)).any():
                high[mine] = self._bisected(low[mine], high[mine], tail[mine], side)
        return np.where(tail == 0, np.where(above, self.support[1], self.support[0]), high)

    def _bisected(self, low: Array, high: Array, tail: Array, upper: bool) -> Array:
        for _ in range(50):
            middle = low / 2 + high / 2
            short = (self._tail(middle, upper) < tail) != upper
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def ppf(self, q: Array) -> Array:
        return self._quantile(q, upper=False)

    def isf(self, q: Array) -> Array:
        return self._quantile(q, upper=True)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        shares = np.array(list(self._shares.values()))
        part, x = random.choice(len(shares), count, p=shares / shares.sum()), np.empty(count)
        for k, (kind, mixture) in enumerate(self._mixtures.items()):
            z = mixture.draw(int(np.sum(part == k)), random)[:, 0]
            x[part == k] = self.column.scores[kind].inverse(z)
        return x

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        points, masses = [], []
        for kind, table in self._tables.items():
            z, weights = table.quadrature()
            points.append(self.column.scores[kind].inverse(z[weights > 1e-60]))
            masses.append(self._shares[kind] * weights[weights > 1e-60])
        return np.concatenate(points), np.concatenate(masses)

    @cached_property
    def tabulation(self) -> Tabulation:
        """On fine cells, for plots and as a guide to where the peaks are."""
        axis, atoms = self.column.axis, self.atoms if len(self.atoms[0]) else None
        if not axis.discrete:
            quantiles = axis.scale.clipped(self.ppf(special.ndtr(np.linspace(-5.5, 5.5, 500))))
            quantiles = quantiles[np.isfinite(quantiles)]
            low, high = np.quantile(quantiles, [0.15, 0.85])
            cuts = np.r_[quantiles, np.linspace(low, high, 500)]
            if axis.lattice or np.ptp(cuts) == 0:  # the quantiles may be a few values only
                cuts = np.r_[cuts, axis.centres]
            edges = np.unique(np.clip(cuts, *axis.support))
            edges = edges[np.diff(edges, prepend=-np.inf) > 1e-10 * np.abs(edges)]
            axis = replace(axis, origin=0.0, step=0.0, index=np.arange(len(edges) - 1), edges=edges)
        log = self.logpdf(axis.values) - axis.scale.log_slope(axis.values)
        if atoms and axis.lattice:  # they are held apart from the other values
            log[np.abs(axis.values[:, None] - atoms[0]).min(axis=1) < axis.lattice / 2] = -700
        log = np.fmax(log, -700)
        return Tabulation(Grid((axis,)), log, log, None, True, atoms)
