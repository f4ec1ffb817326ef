"""The estimating equation of each block, and those of the score tests."""

from dataclasses import dataclass

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.location_scale import LocationScale, rho
from etglm._models.conditional.predictors import Span, gram
from etglm._models.conditional.stacked import Equation
from etglm._models.conditional.stages import Stages
from etglm._models.conditional.tilting import Tilted


@dataclass(frozen=True)
class Moment:
    """A function m of each row's residual, with the means of m'(e) and of e m'(e)."""

    values: Array
    shift: Array
    stretch: Array
    standard: bool = True  # the model gives it much the same variance in every row


@dataclass(frozen=True)
class Equations:
    placed: LocationScale

    @cached_property
    def whitening(self) -> Array:
        """From the location's columns over σ to columns of unit mean square."""
        span = self.placed.location
        information = gram(span.columns, span.masses.weights / self.placed.sigma**2)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(information / span.masses.size)).T)

    @cached_property
    def location(self) -> Equation:
        placed, masses = self.placed, self.placed.location.masses
        z = placed.location.columns @ self.whitening / placed.sigma[:, None]
        return Equation(z, placed.residuals[:, None], masses, self.whitening / masses.size)

    @cached_property
    def spread(self) -> Moment:
        placed, masses = self.placed, self.placed.scale.masses
        value, slope = rho(placed.squares * placed.robust**2)
        slope *= 2 * placed.robust**2
        value -= masses.weights @ (value * placed.freedom) / (masses.weights @ placed.freedom)
        shift, stretch = slope * placed.residuals, slope * placed.squares
        return Moment((value * placed.freedom)[:, None], shift[:, None], stretch[:, None])

    @cached_property
    def scale(self) -> Equation:
        placed, span, moment = self.placed, self.placed.scale, self.spread
        rate = float(span.masses.mean(moment.stretch[:, 0]))
        information = rate * gram(span.columns, span.masses.weights * placed.freedom)
        bread = np.linalg.inv(information + span.restraint)
        level = (placed.squares - 1) * placed.freedom * rate / 2  # the constant is the log sd
        leans = (self._on_location(span.columns, moment),)
        # A far residual raises its own σ, and so hides part of itself. Leaving it out undoes that.
        own = np.minimum(span.leverage * moment.stretch[:, 0] / rate, 0.5)
        squares = span.masses.weights * moment.values[:, 0] ** 2
        hidden = float(squares @ (1 - own) ** -2 / max(squares.sum(), 1e-300))
        return Equation(span.columns, moment.values, span.masses, bread, leans, level, True, hidden)

    def _slope(self, z: Array, rates: Array, columns: Array, divisor: Array | float) -> Array:
        masses = self.placed.location.masses
        return np.kron(gram(z, masses.weights / divisor, columns), -masses.mean(rates)[:, None])

    def _on_location(self, z: Array, moment: Moment) -> tuple[Equation, Array]:
        placed = self.placed
        return self.location, self._slope(z, moment.shift, placed.location.columns, placed.sigma)

    def later(self, span: Span, moment: Moment, bread: Array) -> Equation:
        """An equation in residuals that the location and the scale have made."""
        z = span.columns
        on_scale = self.scale, self._slope(z, moment.stretch, self.placed.scale.columns, 1.0)
        leans = self._on_location(z, moment), on_scale
        # Under a ridge, or in a score test, z still explains part of m. That part is not noise.
        left = moment.values - z @ coordinates_in(span, moment.values)
        return Equation(z, left, span.masses, bread, leans, standard=moment.standard)

    def of(self, stages: Stages) -> dict[BlockName, Equation]:
        found: dict[BlockName, Equation] = {"location": self.location, "scale": self.scale}
        if (tilt := stages.tilt) is not None:
            moment = Moment(tilt.surprise, *stages.slopes())
            found["shape"] = self.later(tilt.span, moment, tilt.inverse)
        if stages.atoms is not None:
            found["atoms"] = logit_equation(stages.atoms)
        return found


def logit_equation(atoms: Tilted) -> Equation:
    return Equation(atoms.span.columns, atoms.surprise, atoms.span.masses, atoms.inverse)


def directions(coordinates: Array, tested: Array, given: Array) -> Array:
    """Orthonormal directions that the `tested` columns add to the `given` ones.

    `coordinates` holds a design's columns in an orthonormal basis.
    """
    unit = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), 1e-300)
    known = _range(unit[:, given], 1e-12)
    rest = unit[:, tested] - known @ (known.T @ unit[:, tested])
    return _range(rest - known @ (known.T @ rest), 1e-10)


def _range(columns: Array, tolerance: float) -> Array:
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(axes[:, lengths > tolerance])


def coordinates_in(span: Span, design: Array) -> Array:
    return gram(span.columns, span.masses.weights / span.masses.size, design)
