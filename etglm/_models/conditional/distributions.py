"""The distribution of the response for each of many rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._models.conditional.masses import Run, runs
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.shapes import Shapes

_WALL = 2.5  # past a wall, the lattice starts again this many standard deviations further out
_RUN = 256
_SUMMED = 400  # a count's moments are summed over at most this many stretches of its lattice


@dataclass(frozen=True)
class Laws:
    """Methods take one value for each row, and cost rows by nodes: call them through `each`."""

    outcome: Outcome
    pooled: Pooled
    mu: Array
    sigma: Array
    tilt: Array | None
    shares: Array  # of the ordinary values, and then of each atom

    def __len__(self) -> int:
        return len(self.mu)

    def take(self, rows: Run) -> "Laws":
        tilt = None if self.tilt is None else self.tilt[rows]
        return replace(
            self, mu=self.mu[rows], sigma=self.sigma[rows], tilt=tilt, shares=self.shares[rows]
        )

    def each(self, method: Callable[..., Array], *values: Array) -> Array:
        """Apply a method to the rows in chunks."""
        chunks = runs(len(self), _RUN * (1 if self.tilt is not None else 16))
        return np.concatenate([method(self.take(r), *(v[r] for v in values)) for r in chunks])

    @property
    def logs(self) -> Array:
        """The residual's log density at the nodes, but for a constant."""
        tilt = 0.0 if self.tilt is None else self.tilt @ self.pooled.basis.T
        return np.asarray(self.pooled.log[None] + tilt)

    @cached_property
    def _shapes(self) -> Shapes:
        return Shapes(self.pooled.nodes, self.logs)

    def _standard(self, x: Array) -> Array:
        across = (slice(None), *[None] * (x.ndim - 1))
        return np.asarray((self.outcome.forward(x) - self.mu[across]) / self.sigma[across])

    def _cut(self, y: Array) -> Array:
        """The residual below which the response is at most y."""
        outcome = self.outcome
        if not outcome.discrete:
            return self._standard(y)
        value = outcome.nearest(np.clip(y, -1e100, 1e100) - outcome.step * (0.5 - 1e-7))
        past = (value >= outcome.walls[1]).astype(float) - (value < outcome.walls[0])
        return np.asarray(self._standard(value + outcome.step * (0.5 - 1e-9)) + _WALL * past)

    def _between(self, low: Array, high: Array) -> Array:
        """The probability that an ordinary value's residual lies between these."""
        shapes, mirrored = self._shapes, self._shapes.mirrored
        upper = mirrored.cdf(-low) - mirrored.cdf(-high)
        return np.where(low > 0, upper, shapes.cdf(high) - shapes.cdf(low))

    def _atom_mass(self, chosen: Array) -> Array:
        return np.asarray((self.shares[:, 1:] * chosen).sum(axis=1))

    def cdf(self, y: Array) -> Array:
        rest = self.shares[:, 0] * self._shapes.cdf(self._cut(y))
        return np.minimum(rest + self._atom_mass(self.outcome.atoms <= y[:, None]), 1)

    def sf(self, y: Array) -> Array:
        rest = self.shares[:, 0] * self._shapes.mirrored.cdf(-self._cut(y))
        return np.minimum(rest + self._atom_mass(self.outcome.atoms > y[:, None]), 1)

    def pmf(self, y: Array) -> Array:
        outcome = self.outcome
        mass = self._atom_mass(outcome.atoms == y[:, None])
        if not outcome.discrete:
            return mass
        y = np.clip(y, -1e100, 1e100)
        cell = self._between(self._cut(y - outcome.step), self._cut(y))
        cell = np.maximum(cell, 1e-20 * (y >= outcome.support[0]))  # even past the nodes
        on_lattice = np.abs(outcome.nearest(y) - y) < 1e-7 * outcome.step
        return np.asarray(mass + self.shares[:, 0] * cell * on_lattice)

    def logpdf(self, y: Array) -> Array:
        """At an atom, the log of its probability. For a count, of that over the step."""
        outcome = self.outcome
        with np.errstate(divide="ignore"):
            if outcome.discrete:
                return np.asarray(np.log(self.pmf(outcome.nearest(y)) / outcome.step))
            e, kinds = self._standard(y), outcome.kinds(y)
            log, inside = self._shapes.logpdf(e) - np.log(self.sigma), np.isfinite(e)
            log[inside] += outcome.scale.log_slope(y[inside])
            return np.log(self.shares[np.arange(len(y)), kinds]) + np.where(kinds, 0, log)

    def score(self, y: Array) -> Array:
        """`logpdf`, averaged over the rounding interval, so that a spike on a tie gains nothing."""
        outcome, log = self.outcome, self.logpdf(y)
        if outcome.discrete or not outcome.step:
            return log
        width = outcome.reach(y)
        mass = self._between(self._standard(y - width / 2), self._standard(y + width / 2))
        usable = (outcome.kinds(y) == 0) & (mass > 1e-12)
        log[usable] = np.log(self.shares[usable, 0] * mass[usable] / width[usable])
        return log

    def _ordinary_ppf(self, q: Array) -> Array:
        outcome, e = self.outcome, self._shapes.ppf(q)

        def at(shift: float) -> Array:
            return outcome.inverse(self.mu + self.sigma * (e + shift))

        x = at(0)
        if outcome.discrete:
            x, (bottom, top) = outcome.nearest(x), outcome.walls
            x = np.where(x > top, np.maximum(outcome.nearest(at(-_WALL)), top), x)
            x = np.where(x < bottom, np.minimum(outcome.nearest(at(_WALL)), bottom), x)
        low, high = outcome.support
        return np.where(q <= 0, low, np.where(q >= 1, high, np.clip(x, low, high)))

    def ppf(self, q: Array) -> Array:
        rest, passed = np.maximum(self.shares[:, 0], 1e-300), np.zeros(len(q))
        hit = np.full(len(q), np.nan)
        for atom, share in zip(self.outcome.atoms, self.shares[:, 1:].T, strict=True):
            start = passed + rest * self._shapes.cdf(self._cut(np.full(len(q), atom)))
            within = (q >= start) & (q <= start + share) & np.isnan(hit)
            within &= (q > 0) | (atom <= self.outcome.support[0])
            hit[within & (q < 1)] = atom
            passed = passed + share * (q > start)
        x = self._ordinary_ppf(np.where(q == 1, 1, np.clip((q - passed) / rest, 0, 1)))
        x[q == 1] = np.max(self.outcome.atoms, initial=self.outcome.support[1])
        return np.where(np.isnan(hit), x, hit)

    def ends(self, tail: float) -> tuple[Array, Array]:
        """Ordinary values with this probability below, and above."""
        q = np.full(len(self), tail)
        return self._ordinary_ppf(q), self._ordinary_ppf(1 - q)

    def ordinary_masses(self, tops: Array) -> Array:
        """For a count, the probability of each stretch of the lattice that ends at one of these."""
        cuts = self._cut(np.broadcast_to(tops, (len(self), tops.shape[-1])))
        cuts = np.c_[np.full(len(self), -np.inf), cuts[:, :-1], np.full(len(self), np.inf)]
        return self._between(cuts[:, :-1], cuts[:, 1:])

    def _ordinary_points(self) -> tuple[Array, Array]:
        outcome = self.outcome
        if not outcome.discrete:
            e, weights = self._shapes.quadrature()
            return outcome.inverse(self.mu[:, None] + self.sigma[:, None] * e), weights
        # Single values about the median, and stretches that lengthen from there.
        (low, high), middle = self.ends(1e-9), self._ordinary_ppf(np.full(len(self), 0.5))
        ends = [np.arcsinh((end - middle) / (30 * outcome.step)) for end in (low, high)]
        places = np.linspace(ends[0], ends[1], _SUMMED, axis=1)
        tops = outcome.nearest(middle[:, None] + 30 * outcome.step * np.sinh(places))
        bottoms = np.minimum(np.c_[tops[:, 0], tops[:, :-1] + outcome.step], tops)
        return (bottoms + tops) / 2, self.ordinary_masses(tops)

    def moments(self) -> Array:
        """The mean and the standard deviation, as two columns."""
        x, weights = self._ordinary_points()
        atoms, rest = self.outcome.atoms, self.shares[:, 0]
        mean = rest * (x * weights).sum(axis=1) + self.shares[:, 1:] @ atoms
        variance = rest * ((x - mean[:, None]) ** 2 * weights).sum(axis=1)
        variance += self._atom_mass((atoms - mean[:, None]) ** 2)
        return np.c_[mean, np.sqrt(variance)]

    def described(self, shares: Array) -> Array:
        """The moments, and then a column for each quantile."""
        return np.column_stack([self.moments(), *(self.ppf(np.full(len(self), q)) for q in shares)])

    def bounds(self, y: Array) -> Array:
        """P(Y < y) and P(Y > y), where y stands for its rounding interval."""
        outcome = self.outcome
        half = outcome.reach(y) / 2 * (outcome.kinds(y) == 0) * (not outcome.discrete)
        return np.c_[np.maximum(self.cdf(y - half) - self.pmf(y), 0), self.sf(y + half)]
