"""The stages of a conditional fit, on designs that are already built."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._models.conditional import location_scale, tilting
from etglm._models.conditional.forecaster import BlockName, Forecaster
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.masses import Masses
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Span, predictor_of, span_of
from etglm._models.conditional.tilting import Tilted

# How far each predictor may extrapolate, as a multiple of the range that it has on the rows.
_REACH: dict[BlockName, float] = {"location": np.inf, "scale": 0.25, "shape": 0.05, "atoms": 1.0}
_SEARCHED: dict[BlockName, float] = {"location": 0.25, "scale": 0.1, "atoms": 0.25}
_TUNING_ROWS = 20_000


@dataclass(frozen=True)
class Response:
    """The response on its scale. Rows at an atom keep their places, with no weight."""

    outcome: Outcome
    y: Array
    everyone: Masses
    tolerance: float = 1e-7  # of the log spread. A search needs less
    # If a search chose the terms: what widens the residuals, for what it has fitted by chance.
    caution: float | None = None

    @cached_property
    def kinds(self) -> Array:
        return self.outcome.kinds(self.y)

    @cached_property
    def masses(self) -> Masses:
        return self.everyone.only(self.kinds == 0)

    @cached_property
    def _ordinary(self) -> Array:
        if self.kinds.all():
            raise NotEstimable(
                f"Every value of {self.outcome.name!r} is an atom. Name fewer atoms."
            )
        return np.where(self.kinds == 0, self.y, self.y[np.argmin(self.kinds)])

    @cached_property
    def points(self) -> Array:
        return self.outcome.spread(self._ordinary)

    @cached_property
    def u(self) -> Array:
        if self.outcome.discrete:
            return np.asarray(self.points.mean(axis=1))
        return self.outcome.forward(self._ordinary)

    def placed(self, location: Span, scale: Span) -> LocationScale:
        return location_scale.solve(
            location, scale, self.u, self.points.var(axis=1), self.tolerance
        )

    def residual_points(self, fit: LocationScale) -> Array:
        """Standardised residuals, as large as those of new rows would be, spread if rounded."""
        if fit.exact:
            return np.tile(np.linspace(-1.4, 1.4, 5), (len(self.y), 1))
        centres = (
            fit.residuals
            * fit.optimism
            * (self.caution or 1)
            / np.sqrt(np.maximum(fit.freedom, 0.1))
        )
        return np.asarray(centres[:, None] + (self.points - self.u[:, None]) / fit.sigma[:, None])


@dataclass(frozen=True)
class Stages:
    """A fit, with what it knows of each row."""

    response: Response
    placed: LocationScale
    pooled: Pooled
    atoms: Tilted | None = None
    separated: bool = False
    tilt: Tilted | None = None
    penalty: float | None = None

    @cached_property
    def points(self) -> Array:
        return self.response.residual_points(self.placed)

    def slopes(self) -> tuple[Array, Array]:
        """How fast t changes with each row's own standardised residual, and with its log."""
        shift, stretch = self.pooled.slopes(self.points)
        return shift * self.placed.optimism * (self.response.caution or 1), stretch

    @property
    def blocks(self) -> dict[BlockName, tuple[Span, Array]]:
        """Each block's columns, and its coefficients in them."""
        placed = self.placed
        found: dict[BlockName, tuple[Span, Array]] = {
            "location": (placed.location, placed.beta[:, None]),
            "scale": (placed.scale, placed.gamma[:, None]),
        }
        if self.tilt is not None:
            found["shape"] = self.tilt.span, self.tilt.theta
        if self.atoms is not None:
            found["atoms"] = self.atoms.span, self.atoms.theta
        return found

    @cached_property
    def forecaster(self) -> Forecaster:
        reach = _REACH if self.response.caution is None else _REACH | _SEARCHED
        predictors = {
            name: predictor_of(span, theta, reach[name])
            for name, (span, theta) in self.blocks.items()
        }
        return Forecaster(self.response.outcome, self.pooled, predictors)

    def tilted(self, design: Array, penalty: float | None, seed: int) -> "Stages":
        """Add the shape's terms. Without a penalty, one is chosen, on a sample of a long table."""
        masses, cells = self.response.masses, self.pooled.cells
        span = span_of(design, masses)
        if span.width == 1:
            return self
        observed, start = self.pooled.terms(self.points), None
        if penalty is None:
            rows = masses.subsample(_TUNING_ROWS, seed)
            part = replace(span, columns=span.columns[rows], masses=masses.take(rows))
            tried, penalty = tilting.best_tilt(cells, part, observed[rows])
            start = tried.theta
        tilt = tilting.shape_tilt(cells, span, observed, penalty, start)
        return replace(self, tilt=tilt, penalty=penalty)


def untilted(
    response: Response,
    designs: Mapping[BlockName, Array],
    pool: Callable[[Response, LocationScale], Pooled],
) -> Stages:
    """Everything but the shape."""
    masses = response.masses
    placed = response.placed(
        span_of(designs["location"], masses), span_of(designs["scale"], masses)
    )
    stages = Stages(response, placed, pool(response, placed))
    if count := len(response.outcome.atoms):
        span = span_of(designs["atoms"], response.everyone)
        atoms, separated = tilting.logit(span, response.kinds, count)
        return replace(stages, atoms=atoms, separated=separated)
    return stages
