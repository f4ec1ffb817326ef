"""The distribution of the response for each of many rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import softmax

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line
from etglm._estimate.density.mixed import Mixed
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.stepped import Rounded
from etglm._estimate.density.truncated import Truncated
from etglm._estimate.density.warped import Warped
from etglm._models.conditional.negative_binomial import NormalScores
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Predictor
from etglm._read.masses import Run, runs

WALL = 2.5  # past a wall, the lattice starts again this many standard deviations further out
_RUN = 256  # rows whose tables fit the processor's cache
_STRETCHES = 400  # of a count's lattice, over which its moments are summed


@dataclass(frozen=True)
class Shifted(Line):
    """The batch of U = μ + σ e, where e has a tabulated density.

    Beyond a wall, e is taken `WALL` further out. What lies in that gap is at the wall itself.
    """

    table: Table
    mu: Array
    sigma: Array
    walls: Interval
    support: Interval = (-np.inf, np.inf)

    def _standard(self, u: Array) -> Array:
        past = (u > self.walls[1]).astype(float) - (u < self.walls[0])
        return np.asarray((u - self.mu) / self.sigma + WALL * past)

    def _placed(self, e: Array) -> Array:
        u, gap = self.mu + self.sigma * e, WALL * self.sigma
        return np.asarray(u - np.clip(u - np.clip(u, *self.walls), -gap, gap))

    def logpdf(self, x: Array) -> Array:
        """Past the nodes, where the mass is negligible, it falls away slowly."""
        e, nodes = self._standard(x), self.table.nodes
        beyond = np.maximum(np.maximum(nodes[0] - e, e - nodes[-1]), 0)
        log = self.table.log_at(*self.table.locate(e)) - 5 * np.log1p(beyond)
        return np.asarray(log - np.log(self.sigma))

    def cdf(self, x: Array) -> Array:
        return self.table.cdf(self._standard(x))

    def sf(self, x: Array) -> Array:
        return self.table.sf(self._standard(x))

    def ppf(self, q: Array) -> Array:
        return np.where(q <= 0, -np.inf, np.where(q >= 1, np.inf, self._placed(self.table.ppf(q))))

    def isf(self, q: Array) -> Array:
        return np.where(q <= 0, np.inf, np.where(q >= 1, -np.inf, self._placed(self.table.isf(q))))

    @property
    def quadrature(self) -> tuple[Array, Array]:
        e, weights = self.table.quadrature()
        u = self._placed(e[:, None])
        return u, np.broadcast_to(weights.reshape(len(e), -1), u.shape)


class Counted(Rounded):
    """Its table is too coarse for a quadrature of rounded values, so the lattice is summed."""

    def masses(self, tops: Array) -> Array:
        """Of the stretches that end at these values. The first and the last are open-ended."""
        ends = np.full_like(tops[:1], np.inf)
        return self.probability(np.r_[-ends, tops[:-1]], np.r_[tops[:-1], ends])

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Single values about the median, and stretches that lengthen from there."""
        low, middle, high = self.ppf(np.array([[1e-9], [0.5], [1 - 1e-9]]))
        even = 30 * self.step
        first, last = np.arcsinh(np.array([low - middle, high - middle]) / even)
        places = np.linspace(first, last, _STRETCHES)
        tops = self.rounded(middle + even * np.sinh(places))
        bottoms = np.minimum(np.r_[tops[:1], tops[:-1] + self.step], tops)
        return (bottoms + tops) / 2, self.masses(tops)


@dataclass(frozen=True)
class Distributions:
    """Methods take one value for each row, and cost rows by nodes: call them through `each`."""

    outcome: Outcome
    pooled: Pooled
    mu: Array
    sigma: Array
    tilt: Array | None  # rows by the tilt's functions
    shares: Array  # rows by kinds: the ordinary values, and then each atom

    def __len__(self) -> int:
        return len(self.mu)

    def take(self, rows: Run) -> "Distributions":
        tilt = None if self.tilt is None else self.tilt[rows]
        return replace(
            self, mu=self.mu[rows], sigma=self.sigma[rows], tilt=tilt, shares=self.shares[rows]
        )

    def each(self, method: Callable[..., Array], *values: Array) -> Array:
        """Apply a method to the rows in chunks."""
        chunks = runs(len(self), _RUN * (32 if values and self.tilt is None else 1))
        return np.concatenate([method(self.take(r), *(v[r] for v in values)) for r in chunks])

    @cached_property
    def residual(self) -> Table:
        """The density of e: f0(e) exp(t(e)' tilt), normalised. Without a tilt, one serves all."""
        pooled = self.pooled
        return Table(pooled.nodes, pooled.log if self.tilt is None else pooled.tilted(self.tilt))

    @cached_property
    def ordinary(self) -> Line:
        """The distribution of the values that are not atoms, in the response's units."""
        outcome = self.outcome
        step, window, line = outcome.step, outcome.window, self._latent()
        if not outcome.discrete:
            return Truncated(line, window) if np.isfinite(window).any() else line
        # The window's ends move to the edges between the values that it holds and the others.
        low, high = outcome.nearest(np.subtract(window, step * (0.5 - 1e-7))) + step / 2
        first, last = np.clip([low + step / 2, high - step / 2], *outcome.support)
        if (cut := np.not_equal((first, last), outcome.support)).any():
            line = Truncated(line, (low if cut[0] else -np.inf, high if cut[1] else np.inf))
        return Counted(line, outcome.origin, step, (first, last))

    def _latent(self) -> Line:
        """Before any truncation, and before it is rounded to a lattice."""
        outcome, scale, step = self.outcome, self.outcome.scale, self.outcome.step
        if outcome.negative_binomial:
            return NormalScores(self.residual, self.mu, self.sigma, outcome.support[0], step)
        low, high = scale.clipped(np.add(outcome.walls, [-step / 4, step / 4]))
        line = Shifted(self.residual, self.mu, self.sigma, (low, high))
        return Warped(line, scale, scale.ends) if scale else line

    @cached_property
    def line(self) -> Line:
        if not len(self.outcome.atoms):
            return self.ordinary
        return Mixed(self.ordinary, self.outcome.atoms, self.shares[:, 1:].T, self.shares[:, 0])

    def cdf(self, y: Array) -> Array:
        return self.line.cdf(y)

    def sf(self, y: Array) -> Array:
        return self.line.sf(y)

    def ppf(self, q: Array) -> Array:
        return self.line.ppf(q)

    def pmf(self, y: Array) -> Array:
        return np.exp(self.line.logpmf(y))

    def logpdf(self, y: Array) -> Array:
        """At an atom or a count, the log of its probability."""
        return self.line.log_likelihood(y)

    def log_interval(self, low: Array, high: Array) -> Array:
        return self.line.log_probability(low, high)

    def score(self, y: Array) -> Array:
        """`logpdf`, averaged over the rounding interval, so that a spike on a tie gains nothing."""
        outcome, log = self.outcome, self.logpdf(y)
        if outcome.discrete or not outcome.step:
            return log
        width = outcome.reach(y)
        mass = self.ordinary.probability(y - width / 2, y + width / 2)
        usable = (outcome.kinds(y) == 0) & (mass > 1e-12)
        log[usable] = np.log(self.shares[usable, 0] * mass[usable] / width[usable])
        return log

    def moments(self) -> Array:
        """The mean and the standard deviation, as two columns."""
        x, weights = self.line.quadrature
        mean = np.einsum("ij,ij->j", weights, x)
        x = x - mean
        return np.c_[mean, np.sqrt(np.einsum("ij,ij,ij->j", weights, x, x))]

    def quantiles(self, shares: Array) -> Array:
        """A column for each of these probabilities."""
        return self.line.ppf(shares[:, None]).T

    def bounds(self, y: Array) -> Array:
        """P(Y < y) and P(Y > y), where y stands for its rounding interval."""
        outcome = self.outcome
        half = outcome.reach(y) / 2 * (outcome.kinds(y) == 0) * (not outcome.discrete)
        return np.c_[np.maximum(self.cdf(y - half) - self.pmf(y), 0), self.sf(y + half)]


BlockName = Literal["location", "scale", "shape", "atoms", "offset", "scale offset"]

_FARTHEST = 240.0


@dataclass(frozen=True)
class Forecaster:
    """There is a predictor for the shape only if it has terms, and for atoms only if any exist."""

    outcome: Outcome
    pooled: Pooled
    predictors: dict[BlockName, Predictor]

    def distributions(self, designs: Mapping[BlockName, Array]) -> Distributions:
        values = {name: one(designs[name]) for name, one in self.predictors.items()}
        mu = (values["location"] + values.get("offset", 0))[:, 0]
        sigma = np.exp(values["scale"] + values.get("scale offset", 0))[:, 0]
        if self.outcome.scale:  # so far out, the response would overflow
            mu = np.clip(mu, -_FARTHEST, _FARTHEST)
        logits = np.c_[np.zeros(len(mu)), values.get("atoms", np.empty((len(mu), 0)))]
        shares = softmax(logits, axis=1)
        return Distributions(self.outcome, self.pooled, mu, sigma, values.get("shape"), shares)
