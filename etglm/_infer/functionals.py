"""Intervals for any function of a density, from its values on densities that the data also allow.

The units get random gamma weights, as in the Bayesian bootstrap, and the corrected fit follows them
to first order. So an interval keeps the range and the skew of what it is for.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.carriers.contract import log
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.density.tabulation import Tabulation
from etglm._infer.estimates import DRAWS, matched
from etglm._infer.influence import InfluenceFunction
from etglm._infer.record import Record
from etglm._infer.sandwich import satterthwaite

TRACE = 1e-3  # of the tails, when they are taken away to see what rests on them
_EXACT_DIRECTIONS = 100
_TILT = 4.0  # of the mass in an open end, to see what rests on its shape
_FLOOR = 0.02  # of the fit, where the corrected one is not positive


@dataclass(frozen=True)
class Draw:
    """Other probabilities on a fit's cells. It tabulates as the record does."""

    draws: "Draws"
    masses: Array  # groups by cells
    parts: Array  # groups by no atom, and each atom
    sizes: Array
    tailed: bool = True  # whether the fit's Pareto tails, if it has them, continue it

    @property
    def group_keys(self) -> list[Any]:
        return self.draws.record.group_keys

    def tabulate(self, group: int | None = None) -> Tabulation:
        shares = self.sizes / self.sizes.sum() if group is None else np.eye(len(self.sizes))[group]
        masses, like = (shares * self.parts[:, 0]) @ self.masses, self.draws.like
        atoms = like.atoms and (like.atoms[0], shares @ self.parts[:, 1:])
        logs, pareto = log(masses / like.grid.volumes), like.pareto if self.tailed else None
        return replace(like, log=logs, atoms=atoms, rough=True, pareto=pareto)


@dataclass(frozen=True)
class Draws:
    record: Record

    @property
    def _linear(self) -> InfluenceFunction:
        return self.record.bands.debiasing.linear

    @cached_property
    def like(self) -> Tabulation:
        """The fit's table, for masses that add up to 1 and not to the number of rows."""
        own = self.record.tabulate()
        return replace(own, bridge=own.bridge / self._linear.counts.size)

    @cached_property
    def _directions(self) -> Array:
        """Orthonormal combinations of the probes, which hold the smoothest of the variation."""
        linear, random = self._linear, np.random.default_rng(1)
        if (probes := len(linear.repeats)) <= _EXACT_DIRECTIONS:
            return np.eye(probes)
        debiased, sizes = self.record.bands.debiasing.for_functionals[0], linear.counts.sizes
        spread = np.maximum(debiased.values, linear.fitted.values) / sizes[:, None]
        scales = np.sqrt(reciprocal(np.where(spread > 1e-30, spread, 0))).astype("f")
        matrix = (debiased.responses * scales[..., None]).reshape(-1, probes)
        found = random.standard_normal((probes, _EXACT_DIRECTIONS), np.float32)
        for _ in range(2):
            found = np.linalg.qr(matrix.T @ (matrix @ found))[0]
        few = np.r_[linear.sizes.responses, linear.parts.responses.reshape(-1, probes)]
        few = few[few.any(axis=1)][: _EXACT_DIRECTIONS // 4]
        return np.linalg.qr(np.c_[few.T, found])[0]

    @cached_property
    def multipliers(self) -> Array:
        """Draws by probes. In the main directions their covariance is exact, not simulated."""
        random = np.random.default_rng(self.record.settings.random_state)
        shapes = np.clip(self._linear.repeats, 1e-3, 1e8)
        drawn = (random.gamma(shapes, size=(DRAWS, len(shapes))) - shapes) / np.sqrt(shapes)
        drawn -= drawn.mean(axis=0)
        main = drawn @ self._directions
        return drawn + (matched(main) - main) @ self._directions.T

    @cached_property
    def _distances(self) -> Array:
        return self.record.bands.beyond(self.record.grid.centres())

    def _draw(self, weights: Array, tails: float = 1.0) -> Draw:
        """The corrected fit plus its responses, (cells, probes), times these weights, (probes,)."""
        linear = self._linear
        corrected, debiased = self.record.bands.debiasing.for_functionals
        fitted, parts, sizes = linear.fitted, linear.parts, linear.sizes
        change = (fitted.responses @ weights) * reciprocal(fitted.values)
        if linear.parametric:  # a log-linear change stays in the family
            own = fitted.values * np.exp(np.clip(change, -50, 5))
        else:
            own = fitted.values * np.maximum(1 + change, _FLOOR)
        masses = np.maximum(corrected.values + corrected.responses @ weights, _FLOOR * own)
        masses[:, self._distances > 0.5] *= tails
        masses = np.where(debiased[:, None] & (fitted.values > 0), masses, own)
        shares = np.maximum(parts.values + parts.responses @ weights, _FLOOR * parts.values)
        return Draw(
            self,
            masses / masses.sum(axis=1, keepdims=True),
            shares / shares.sum(axis=1, keepdims=True),
            np.maximum(sizes.values + sizes.responses @ weights, _FLOOR * sizes.values),
        )

    def __iter__(self) -> Iterator[Draw]:
        return map(self._draw, self.multipliers.astype("f"))

    def with_and_without_tails(self) -> tuple[Draw, Draw]:
        """The corrected fit, and the same with next to nothing beyond the last rows."""
        still = np.zeros(self.multipliers.shape[1], "f")
        return self._draw(still), replace(self._draw(still, TRACE), tailed=False)

    def with_open_end_moved(self, side: int) -> tuple[float, Draw, Draw] | None:
        """Where the lower (0) or upper (1) open end of censored rows begins; and the corrected fit
        with the mass in it moved down, and up.

        The rows fix that mass but not its shape. With r a cell's rank in it, from 0 to 1, the cell
        is multiplied by exp(±4 r), which takes an exponential tail's mean to about a third and to
        twice its own. None if that end is not open, or if a parametric carrier gives its shape.
        """
        if (intervals := self.record.intervals) is None or self._linear.parametric:
            return None
        grouped = len(self._linear.df) > 1
        groups = range(len(self._linear.df))
        ends = np.array([intervals.seen(k if grouped else None)[side] for k in groups])
        if np.isinf(ends).all():
            return None
        draw, sign = self._draw(np.zeros(self.multipliers.shape[1], "f")), 2 * side - 1
        within = draw.masses * (sign * self.record.grid.points()[:, 0] > sign * ends[:, None])
        total = within.sum(axis=1, keepdims=True)
        ranks = (np.cumsum(within, axis=1) - within / 2) * reciprocal(total)

        def moved(rate: float) -> Draw:
            tilted = within * np.exp(rate * ranks)
            tilted *= total * reciprocal(tilted.sum(axis=1, keepdims=True))
            return replace(draw, masses=draw.masses - within + tilted)

        return float(sign * (sign * ends).min()), moved(-_TILT), moved(_TILT)

    def degrees_of_freedom(self, values: Array) -> Array:
        """Satterthwaite's, from what each group gives to the variance of each column."""
        linear, directions = self._linear, self._directions
        slopes = directions @ ((self.multipliers @ directions).T @ (values - values.mean(axis=0)))
        slopes *= reciprocal(np.abs(slopes).max(axis=0))
        moved = np.abs(linear.observed.responses).sum(axis=1) * linear.counts.sizes[:, None]
        owners = (moved + np.abs(linear.sizes.responses)).argmax(axis=0)
        shares = np.zeros((len(linear.df), values.shape[1]))
        np.add.at(shares, owners, slopes**2)
        df = satterthwaite(shares, linear.df)
        return np.clip(df, linear.df.min(), max(linear.most_df, linear.df.min()))
