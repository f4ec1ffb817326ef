"""The likelihood of rows that are intervals of the residual, with its first two derivatives.

A row in (a, b] that could be seen only within (l, u] adds log{F(b) - F(a)} - log{F(u) - F(l)}, and
an exact one has log f for the first part. Each end is turned into a residual v by the row's own μ
and σ. The density of v is f ∝ base(v) exp{Σ aⱼ cos(jπ u(v))}, where u maps the line onto (0, 1),
so the tails stay those of the base. Compare Komárek, Lesaffre and Hilton (2005).

f and its integrals are tabulated on one grid, and read off by cubic interpolation. So an
evaluation costs rows × cosines, and never rows × nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.linalg import ascent_inverse, gram
from etglm._base.types import Array
from etglm._models.conditional.negative_binomial import score_derivatives
from etglm._read.intervals.bounds import Bounds

COSINES = 24
_WIDTH = 2.0  # of the even middle of the grid, and of u, in standard deviations of the base
_NODES, _REACH = 901, 7.0  # v = _WIDTH sinh(t), for t within ±_REACH
_LOWEST = -690.0  # the log of the least density that is integrated
_PAIRS = ((0, 0), (0, 1), (1, 1))


def cosines(v: Array) -> Array:
    """cos(jπ u), (points, COSINES), where u is the cdf of a t on 2 degrees of freedom."""
    u = (1 + v / np.hypot(_WIDTH, v)) / 2
    return np.asarray(np.cos(np.pi * u[:, None] * np.arange(1, COSINES + 1)))


class Tabled(NamedTuple):
    """A function at the grid's nodes, with two derivatives, and at the points of its quadrature."""

    nodes: Array  # (3, nodes, ...)
    points: Array


@cache
def _grid() -> tuple[Array, Array, Array]:
    """The nodes; and two Gauss points in each segment, with their weights."""
    nodes = _WIDTH * np.sinh(np.linspace(-_REACH, _REACH, _NODES))
    widths, places = np.diff(nodes)[:, None], 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    return nodes, (nodes[:-1, None] + widths * places).ravel(), np.repeat(widths / 2, 2)


def _tabled(function: Callable[[Array], Array]) -> Tabled:
    (nodes, points, _), h = _grid(), 1e-4
    below, own, above = (function(nodes + shift) for shift in (-h, 0, h))
    slopes = (above - below) / (2 * h), (above + below - 2 * own) / h**2
    return Tabled(np.array([own, *slopes]), function(points))


@cache
def _cosines() -> Tabled:
    return _tabled(cosines)


@dataclass(frozen=True)
class Base:
    """A density on the whole line, of about mean 0 and standard deviation 1."""

    name: str
    logpdf: Callable[[Array], Array]

    @cached_property
    def tabled(self) -> Tabled:
        with np.errstate(all="ignore"):
            return _tabled(lambda v: np.fmax(self.logpdf(v), -1e7))


@dataclass(frozen=True)
class ResidualDensity:
    """f at the coefficients a, which may be none. B stands for the cosines less their means."""

    base: Base
    a: Array

    def logpdf(self, v: Array) -> Array:
        own = self.base.logpdf(v) + (cosines(v) @ self.a if len(self.a) else 0)
        return np.asarray(own - self._normalised[1])

    @cached_property
    def _normalised(self) -> tuple[Array, float]:
        log = self.base.tabled.points + _cosines().points[:, : len(self.a)] @ self.a
        top, weights = log.max(), _grid()[2]
        shift = float(top + np.log(weights @ np.exp(np.maximum(log - top, _LOWEST))))
        return weights * np.exp(np.maximum(log - shift, _LOWEST)), shift

    @property
    def masses(self) -> Array:
        """Of the quadrature's points."""
        return self._normalised[0]

    @cached_property
    def means(self) -> Array:
        return np.asarray(self.masses @ _cosines().points[:, : len(self.a)])

    @cached_property
    def basis(self) -> Array:
        """B at the quadrature's points."""
        return np.asarray(_cosines().points[:, : len(self.a)] - self.means)

    @cached_property
    def logs(self) -> Array:
        """log f and its two derivatives, (nodes, 3)."""
        logs = self.base.tabled.nodes + _cosines().nodes[:, :, : len(self.a)] @ self.a
        logs[0] -= self._normalised[1]
        return np.asarray(logs.T)

    @cached_property
    def tails(self) -> tuple[Array, Array]:
        """log F and E[B | V < v] at each node, followed by log(1 - F) and E[B | V > v]."""
        parts = np.c_[self.masses, self.masses[:, None] * self.basis]
        parts = parts[::2] + parts[1::2]
        first, last = parts[:1], parts[-1:]
        sums = np.r_[first, parts.cumsum(axis=0), parts[::-1].cumsum(axis=0)[::-1], last]
        return np.log(sums[:, 0]), sums[:, 1:] / sums[:, :1]

    @cached_property
    def mean(self) -> float:
        return float(self.masses @ _grid()[1])

    @cached_property
    def deviations(self) -> Array:
        return np.asarray(_grid()[1] - self.mean)

    @cached_property
    def sd(self) -> float:
        return float(np.sqrt(self.masses @ self.deviations**2))

    @cached_property
    def gradients(self) -> Array:
        """Of the mean and of the log of the standard deviation in a, (2, cosines)."""
        powers = np.array([self.deviations, (self.deviations / self.sd) ** 2 / 2])
        return np.asarray(powers * self.masses @ self.basis)

    def ppf(self, q: Array) -> Array:
        return np.asarray(np.interp(q, self.masses.cumsum()[1::2], _grid()[0][1:]))


def _stencil(v: Array) -> tuple[Array, Array]:
    """The four nodes about each v, and Lagrange's weights for them. Both are (points, 4)."""
    place = (np.arcsinh(v / _WIDTH) + _REACH) * ((_NODES - 1) / (2 * _REACH))
    place = np.fmax(np.fmin(place, _NODES - 2.001), 1)
    first = place.astype(np.int32)
    s = place - first
    inner, outer = (s + 1) * (s - 2) / 2, s * (s - 1) / 6
    weights = np.stack([outer * (2 - s), inner * (s - 1), -inner * s, outer * (s + 1)], axis=1)
    return first[:, None] + np.arange(-1, 3, dtype=np.int32), weights


def _interpolator(nodes: Array, weights: Array, length: int) -> sparse.csr_array:
    starts = np.arange(0, nodes.size + 1, 4, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(nodes), length))


def _adder(groups: Array, count: int, factors: Array) -> sparse.csc_array:
    """The matrix that sums items into their groups, each times its factor."""
    return sparse.csc_array((factors, groups, np.arange(len(groups) + 1)), (count, len(groups)))


@dataclass(frozen=True)
class Ends:
    """The exact values, and then the finite ends of every interval and of every pair of limits.

    Each of those three is a *part* of its row's likelihood. The exact values are the first parts.
    """

    x: Array  # on the response's scale, or a count's number
    gap: Array  # added to the residual, at a wall
    side: Array  # -1 for a lower end, and 1 for an upper one
    part: Array
    exact: int
    part_rows: Array
    part_signs: Array  # -1 for limits

    @staticmethod
    def of(bounds: Bounds, gaps: Bounds, used: Array) -> "Ends":
        """From the rows' bounds, and what walls add to them. Only the `used` rows have parts."""
        exact, wide = np.flatnonzero(bounds.exact & used), np.flatnonzero(~bounds.exact & used)
        rows = np.r_[wide, np.flatnonzero(used)]
        signs = np.where(np.arange(len(rows)) < len(wide), 1.0, -1.0)
        x, gap = (
            np.where(signs > 0, [b.low[rows], b.high[rows]], [b.floor[rows], b.ceiling[rows]])
            for b in (bounds, gaps)
        )
        kept = np.isfinite(x).any(axis=0)
        x, gap, count = x[:, kept], gap[:, kept], len(exact)
        upper, part = np.nonzero(np.isfinite(x))
        return Ends(
            np.r_[bounds.low[exact], x[upper, part]],
            np.r_[np.zeros(count), gap[upper, part]],
            np.r_[np.ones(count), 2.0 * upper - 1],
            np.r_[np.arange(count), count + part],
            count,
            np.r_[exact, rows[kept]],
            np.r_[np.ones(count), signs[kept]],
        )

    @cached_property
    def rows(self) -> Array:
        return np.asarray(self.part_rows[self.part])

    def by_part(self, values: Array) -> Array:
        return np.bincount(self.part, values, len(self.part_rows))


@dataclass(frozen=True)
class Model:
    """θ is β, γ and a, with μ = offset + X β and log σ = offset + S γ. It has a normal prior.

    For counts, v is the negative binomial's normal score. Otherwise it is (x - μ) / σ + E V, so
    that μ is the mean whatever a is.
    """

    ends: Ends
    weights: Array
    designs: tuple[Array, Array]
    offsets: tuple[Array | float, Array | float]
    negative_binomial: bool
    base: Base
    centre: Array
    precision: Array

    def split(self, theta: Array) -> list[Array]:
        return np.split(theta, np.cumsum([design.shape[1] for design in self.designs]))

    def __call__(self, theta: Array) -> "Point":
        return Point(self, theta)


class _Terms(NamedTuple):
    """With P a part's probability or density, the first four are for each end."""

    slope: Array  # ∂P/∂v / P
    bend: Array  # ∂²P/∂v² / P, but for an exact value the second derivative of log P
    crossed: Array  # likewise in v and a, (ends, cosines)
    occupancy: Array  # the quadrature's masses within each interval, summed with their weights
    log: Array  # log P, for each part
    expected: Array  # E[B | part], (parts, cosines)


@dataclass(frozen=True)
class Point:
    """The model at θ. Each row has three *indices*: μ, log σ, and the shift E V."""

    model: Model
    theta: Array

    @cached_property
    def density(self) -> ResidualDensity:
        return ResidualDensity(self.model.base, self.model.split(self.theta)[2])

    @cached_property
    def predictors(self) -> list[Array]:
        """μ and log σ."""
        blocks = zip(self.model.designs, self.model.split(self.theta), strict=False)
        return [x @ b + offset for (x, b), offset in zip(blocks, self.model.offsets, strict=True)]

    @cached_property
    def _residuals(self) -> tuple[Array, list[Array]]:
        """v at each end, and its derivatives in the order μ, γ, μμ, μγ, γγ."""
        ends = self.model.ends
        mu, log_sigma = (one[ends.rows] for one in self.predictors)
        if self.model.negative_binomial:
            return score_derivatives(ends.x, mu, log_sigma)
        inverse = np.exp(-np.clip(log_sigma, -300, 300))
        e = (ends.x - mu) * inverse
        return e + ends.gap + self.density.mean, [-inverse, -e, 0 * e, inverse, e]

    @property
    def v(self) -> Array:
        return self._residuals[0]

    @cached_property
    def _terms(self) -> _Terms:
        """Each part's P = F(b) - F(a), or f(v) if it is exact, with its derivatives in v and a."""
        ends, density, count = self.model.ends, self.density, self.model.ends.exact
        (nodes, weights), (log_tails, mean_tails) = _stencil(self.v), density.tails
        at = _interpolator(nodes, weights, _NODES)
        log, slope, bend = (at @ density.logs).T
        functions = _cosines().nodes[:, :, : len(density.a)]
        values = at @ functions[0] - density.means
        # An interval is the difference of two tails, on the side where they are small.
        part, side, wide = ends.part[count:] - count, ends.side[count:], slice(count, None)
        parts, sides = len(ends.part_rows) - count, np.bincount(part, side)
        upper = np.where(sides == 0, np.bincount(part, self.v[wide]) > 0, sides < 0)[part]
        tail_at = _interpolator(nodes[wide] + _NODES * upper[:, None], weights[wide], 2 * _NODES)
        signed = np.where(upper, -side, side) * np.exp(np.minimum(tail_at @ log_tails, 0))
        least = 1e-14 * np.bincount(part, np.abs(signed), parts)
        probability = np.maximum(np.bincount(part, signed, parts), np.maximum(least, 1e-300))
        share = signed / probability[part]
        rate = side * np.exp(np.clip(log[wide], _LOWEST, 50)) / probability[part]
        pull = (self.model.weights[ends.part_rows] * ends.part_signs)[ends.part[wide]] * share
        below, above = np.split((pull @ tail_at) * np.exp(-log_tails), 2)
        within = below[::-1].cumsum()[::-1][1:] + above.cumsum()[:-1]
        return _Terms(
            np.r_[slope[:count], rate],
            np.r_[bend[:count], rate * slope[wide]],
            np.r_[at[:count] @ functions[1], rate[:, None] * values[wide]],
            np.repeat(within, 2) * density.masses,
            np.r_[log[:count] - self.predictors[1][ends.rows[:count]], np.log(probability)],
            np.r_[values[:count], _adder(part, parts, share) @ (tail_at @ mean_tails)],
        )

    def _by_row(self, parts: Array) -> Array:
        ends = self.model.ends
        return np.bincount(ends.part_rows, parts * ends.part_signs, len(self.model.weights))

    @cached_property
    def llf(self) -> float:
        """Exact values have their density on the response's scale."""
        return float(self.model.weights @ self._by_row(self._terms.log))

    @cached_property
    def objective(self) -> float:
        away = self.theta - self.model.centre
        return float(self.llf - away @ self.model.precision @ away / 2)

    @cached_property
    def _first(self) -> tuple[list[Array], list[Array]]:
        """In each index: the derivative of v at each end, and that of log P for each part."""
        rates = [*self._residuals[1][:2], np.full(len(self.v), 1.0 - self.model.negative_binomial)]
        return rates, [self.model.ends.by_part(self._terms.slope * rate) for rate in rates]

    @cached_property
    def index_scores(self) -> list[Array]:
        """The derivative of each row's log-likelihood in each index."""
        ends, (mu, gamma, shift) = self.model.ends, self._first[1]
        jacobian = np.arange(len(ends.part_rows)) < ends.exact
        return [self._by_row(one) for one in (mu, gamma - jacobian, shift)]

    @cached_property
    def _is_wide(self) -> Array:
        return np.arange(len(self.model.ends.part_rows)) >= self.model.ends.exact

    def curvature(self, j: int, k: int) -> Array:
        """Minus the second derivative of each row's log-likelihood in two indices, j ≤ k."""
        (rates, scores), terms = self._first, self._terms
        own = terms.bend * rates[j] * rates[k]
        if (j, k) in _PAIRS:
            own += terms.slope * self._residuals[1][2 + _PAIRS.index((j, k))]
        return self._by_row(self._is_wide * scores[j] * scores[k] - self.model.ends.by_part(own))

    def _with_cosines(self, j: int) -> Array:
        """Minus the second derivative in an index and in a, (rows, cosines)."""
        ends, terms, (rates, scores) = self.model.ends, self._terms, self._first
        rows, signs = len(self.model.weights), ends.part_signs
        outer = _adder(ends.part_rows, rows, signs * self._is_wide * scores[j]) @ terms.expected
        return np.asarray(
            outer - _adder(ends.rows, rows, signs[ends.part] * rates[j]) @ terms.crossed
        )

    @cached_property
    def cosine_scores(self) -> Array:
        """The derivative of each row's log-likelihood in a, (rows, cosines)."""
        ends = self.model.ends
        own = _adder(ends.part_rows, len(self.model.weights), ends.part_signs)
        shift = np.outer(self.index_scores[2], self.density.gradients[0])
        return np.asarray(own @ self._terms.expected + shift)

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian of the log-likelihood in θ."""
        (x, s), w = self.model.designs, self.model.weights
        xs = gram(x, w * self.curvature(0, 1), s)
        xx, ss = gram(x, w * self.curvature(0, 0)), gram(s, w * self.curvature(1, 1))
        own = np.block([[xx, xs], [xs.T, ss]])
        if not len(self.density.a):
            return own
        mean, rows = self.density.gradients[0], []
        for j, design in enumerate((x, s, np.ones((len(w), 1)))):
            through_mean = np.outer(w * self.curvature(j, 2) @ design, mean) / (1 + (j == 2))
            rows.append(gram(design, w, self._with_cosines(j)) + through_mean)
        cross, shifted = np.r_[rows[0], rows[1]], np.outer(mean, rows[2])
        return np.block([[own, cross], [cross.T, self._of_cosines() + shifted + shifted.T]])

    def _of_cosines(self) -> Array:
        """Σ ±w {Cov B - Cov(B | part)}, with the curvature of E V in a."""
        ends, density, terms, w = self.model.ends, self.density, self._terms, self.model.weights
        signed = w[ends.part_rows] * ends.part_signs
        masses = density.masses * (signed.sum() - w @ self.index_scores[2] * density.deviations)
        between = gram(terms.expected[ends.exact :], signed[ends.exact :])
        return gram(density.basis, masses - terms.occupancy) + between

    @cached_property
    def inverse(self) -> Array:
        return ascent_inverse(self.information + self.model.precision)

    def newton_step(self) -> tuple[Array, float]:
        """(I + P)⁻¹ g, for the information I, the prior's precision P and the gradient g."""
        model, w = self.model, self.model.weights
        own = [w * one @ x for one, x in zip(self.index_scores, model.designs, strict=False)]
        gradient = np.concatenate([*own, w @ self.cosine_scores])
        gradient -= model.precision @ (self.theta - model.centre)
        step = self.inverse @ gradient
        return step, float(gradient @ step)

    def evidence(self, effect: float) -> float:
        """Laplace's log marginal likelihood over a, given the design effect of any clusters."""
        if not (count := len(self.density.a)):
            return self.objective / effect
        root = np.linalg.cholesky(self.model.precision[-count:, -count:])
        narrowing = np.linalg.eigvalsh(root.T @ self.inverse[-count:, -count:] @ root)
        return float(self.objective / effect + np.log(np.clip(narrowing, 1e-12, 1)).sum() / 2)
