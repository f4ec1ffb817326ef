"""The response of each row: a value on its scale, or an interval."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._models.conditional import location_scale
from etglm._models.conditional.distributions import WALL, Distributions
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.predictors import Span
from etglm._read.intervals.bounds import Bounds
from etglm._read.masses import Masses, Run


@dataclass(frozen=True)
class Response:
    """Rows at an atom keep their places, with no weight."""

    outcome: Outcome
    y: Array  # the recorded number, which for an interval is its middle or its finite end
    everyone: Masses
    tolerance: float = 1e-7  # of the log spread. A search needs less
    # If a search chose the terms: what widens the residuals, for what it has fitted by chance.
    widening: float | None = None
    bounds: Bounds | None = None  # if any row is censored or truncated
    by_likelihood: bool = False  # and not by least squares
    offsets: tuple[Array | float, Array | float] = (0.0, 0.0)  # of μ and of log σ

    def take(self, rows: Array) -> "Response":
        own, scale = (one if isinstance(one, float) else one[rows] for one in self.offsets)
        bounds, everyone = self.bounds and self.bounds.take(rows), self.everyone.take(rows)
        return replace(self, y=self.y[rows], everyone=everyone, bounds=bounds, offsets=(own, scale))

    @cached_property
    def kinds(self) -> Array:
        kinds = self.outcome.kinds(self.y)
        return kinds if self.bounds is None else kinds * self.bounds.exact

    @cached_property
    def masses(self) -> Masses:
        return self.everyone.only(self.kinds == 0) if len(self.outcome.atoms) else self.everyone

    @cached_property
    def _ordinary(self) -> Array:
        if self.kinds.all():
            raise NotEstimable(
                f"Every value of {self.outcome.name!r} is an atom. Name fewer atoms."
            )
        if not self.kinds.any():
            return self.y
        return np.where(self.kinds == 0, self.y, self.y[np.argmin(self.kinds)])

    @cached_property
    def points(self) -> Array:
        """On the scale, (rows, 1); or (rows, 5) across each value's rounding interval."""
        return self.outcome.spread(self._ordinary)

    @cached_property
    def u(self) -> Array:
        """T(y), held finite: an interval may be recorded at an end of the scale."""
        if self.outcome.discrete and self.bounds is None:
            return np.asarray(self.points.mean(axis=1))
        if not self.outcome.step and self.bounds is None:
            return self.points[:, 0]
        u = self.outcome.forward(self._ordinary)
        return np.asarray(np.clip(u, *np.percentile(u[np.isfinite(u)], [0, 100])))

    def placed(self, location: Span, scale: Span) -> LocationScale:
        """By least squares on the recorded values."""
        rounding_variance = (
            self.points.var(axis=1) if self.outcome.step and self.bounds is None else 0.0
        )
        shifted, offset = self.u - self.offsets[0], self.offsets[1]
        return location_scale.solve(
            location, scale, shifted, rounding_variance, self.tolerance, offset
        )

    def residual_points(self, fit: LocationScale) -> Array:
        """Standardised residuals, as large as those of new rows would be, spread if rounded."""
        if fit.exact:
            return np.tile(np.linspace(-1.4, 1.4, 5), (len(self.y), 1))
        factor = (
            fit.optimism * (self.widening or 1) / np.sqrt(np.maximum(fit.one_minus_leverage, 0.1))
        )
        centres = (fit.residuals * factor)[:, None]
        if not self.outcome.step:
            return np.asarray(centres)
        return np.asarray(centres + (self.points - self.u[:, None]) / fit.sigma[:, None])

    def intervals(self, rounded: bool = True) -> Bounds:
        """Each row as (low, high], in y's units. A count stands for the step up to it.

        So does a rounded value for its rounding interval, unless `rounded` is false.
        """
        outcome, y, line = self.outcome, self.y, np.full(len(self.y), np.inf)
        own = self.bounds or Bounds(y, y, -line, line)
        if outcome.discrete:
            low = np.where(own.exact, y - outcome.step, own.low)
            return Bounds(low, own.high, own.floor, own.ceiling)
        half = outcome.reach(y) / 2 * (own.exact & (self.kinds == 0)) * rounded
        low, high = np.maximum(own.low - half, own.floor), np.minimum(own.high + half, own.ceiling)
        return Bounds(low, high, own.floor, own.ceiling)

    def on_scale(self, rounded: bool) -> tuple[Bounds, Bounds]:
        """The intervals' ends as T(y), or as counts from zero; and what a wall adds to each."""
        outcome, own = self.outcome, self.intervals(rounded)
        if not outcome.discrete:
            return own.mapped(outcome.forward), own.mapped(np.zeros_like)
        (first, last), (bottom, top), step = outcome.support, outcome.walls, outcome.step

        def edge(y: Array) -> Array:
            """The top of the interval of the last count that is at most y."""
            x = outcome.nearest(np.clip(y, -1e100, 1e100) - step * (0.5 - 1e-7)) + step / 2
            x = np.where(np.isinf(y), y, x)
            return np.where(x < first, -np.inf, np.where(x > last, np.inf, x))

        edges = own.mapped(edge)
        if outcome.negative_binomial:
            counts = edges.mapped(lambda x: np.round((x - first) / step + 0.5))
            return counts, edges.mapped(np.zeros_like)
        gaps = edges.mapped(lambda x: WALL * ((x > top).astype(float) - (x < bottom)))
        return edges.mapped(outcome.forward), gaps

    def log_likelihood(
        self, fitted: Distributions, rows: Run = slice(None), rounded: bool = True
    ) -> Array:
        """Of these rows, as they were observed, given the distribution of each.

        With `rounded`, a density is averaged over its value's rounding interval.
        """
        found = fitted.each(Distributions.score if rounded else Distributions.logpdf, self.y[rows])
        if self.bounds is None:
            return found
        own = self.bounds.take(rows)
        if own.is_censored:
            within = fitted.each(Distributions.log_interval, own.low, own.high)
            found = np.where(own.exact, found, within)
        if own.is_truncated:
            found -= fitted.each(Distributions.log_interval, own.floor, own.ceiling)
        return found

    def shares(self, fitted: Distributions) -> Array:
        """The probabilities below and above each row, within its own limits, as two columns."""
        if self.bounds is None:
            return fitted.each(Distributions.bounds, self.y)
        own = self.intervals()
        pairs = (own.floor, own.low), (own.high, own.ceiling), (own.floor, own.ceiling)
        *outside, seen = (fitted.each(Distributions.log_interval, *pair) for pair in pairs)
        shares = np.exp(np.minimum(np.transpose(outside) - seen[:, None], 0))
        if self.kinds.any():
            return np.where(self.kinds[:, None], fitted.each(Distributions.bounds, self.y), shares)
        return np.asarray(shares)
