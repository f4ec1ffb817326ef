"""Simple densities that roughly match the intervals: a hyperbolic one on each of several scales."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from etglm._base.types import Array
from etglm._estimate.grid.cells import Grid
from etglm._models.censored.turnbull import Pilot

_POWERS = (-2.0, -1.0, 0.0, 0.5, 1.0, 2.0, 3.0)
_PRIOR_PER_POWER = 0.5  # the log odds against each unit by which a power lies outside (0, 1)
_SKEWS = (-1.0, 0.0, 1.0)


@dataclass(frozen=True)
class BaseDensity:
    name: str
    values: Array  # at the cells, an increasing function of x that is roughly standard normal
    log: Array  # the cells' log probabilities, but for a constant
    at_points: Array  # that function at the pilot's points
    misfit: float
    log_prior: float


def _power(ratio: Array, power: float) -> tuple[Array, Array]:
    """Box and Cox's, and its log slope. A negative one gives way to the log, lest it be bounded."""
    log = np.log(ratio)
    powers = np.where((power < 0) & (log > 0), 0, power)
    exponent = np.minimum(powers * log, 200)
    return np.where(powers == 0, log, np.expm1(exponent) / (power or 1)), exponent - log


def _skewed(z: Array, skew: float) -> tuple[Array, Array]:
    """A smooth relative of Yeo and Johnson's: a log on one side, and a square on the other."""
    t = np.arcsinh(z / 2)
    if not skew:
        return t, -np.log(np.cosh(t))
    return t / 2 - np.exp(-2 * skew * t) / (4 * skew), -skew * t


def _rate(pilot: Pilot) -> float:
    """Of an exponential from the lower bound, through the cumulative hazards."""
    points, z = pilot.probits
    weights, x = np.gradient(ndtr(z)), pilot.scale.inverse(points) - pilot.support[0]
    return float(-weights @ log_ndtr(-z) / (weights @ x))


def base_densities(pilot: Pilot, grid: Grid) -> list[BaseDensity]:
    """The closest to the pilot comes first."""
    (axis,), (points, scores), scale = grid.axes, pilot.probits, pilot.scale
    u, cells = np.r_[axis.centres, points], len(axis)
    x, (low, high) = scale.inverse(u), pilot.support
    centre, spread, _ = pilot.standardised(x[cells:])
    z = (x - centre) / spread
    shapes = {"x": (z, np.zeros(len(z)))}
    priors = {}
    if np.isfinite(low):
        median = np.interp(0, scores, x[cells:]) - low
        for power in set(_POWERS) - {1}:
            # Between 0 and 1, a power would put a pole at the bound.
            shift = 0.05 * (0 < power < 1 and not scale)
            ratio = np.maximum((x - low) / median + shift, 1e-300)
            name = f"power {power:g}" if power else "log"
            # Where the intervals cannot tell, powers from 0 to 1 are the plainer guess.
            shapes[name], priors[name] = (
                _power(ratio, power),
                -_PRIOR_PER_POWER * max(-power, power - 1, 0),
            )
    if np.isfinite(low) and np.isfinite(high):
        below, above = (np.log(np.maximum(gap, 1e-300)) for gap in (x - low, high - x))
        shapes["logit"] = below - above, -below - above
    elif not np.isfinite(low) or centre - low > 5 * spread:
        names = ("skewed left", "asinh", "skewed right")
        shapes |= {name: _skewed(z, skew) for name, skew in zip(names, _SKEWS, strict=True)}
    log_widths, bases = np.log(axis.widths) - scale.log_slope(x[:cells]), []
    for name, (v, log_slope) in shapes.items():
        middle, sd, misfit = pilot.standardised(v[cells:])
        v = (v - middle) / sd
        # A hyperbola: a parabola in the middle, with straight sides.
        log = log_widths + log_slope[:cells] - 2.5 * np.hypot(2, np.clip(v[:cells], -1e3, 1e3))
        bases.append(BaseDensity(name, v[:cells], log, v[cells:], misfit, priors.get(name, 0.0)))
    if np.isfinite(low):
        root = next(base for base in bases if base.name == "power 0.5")
        log = log_widths - np.minimum(_rate(pilot) * (x[:cells] - low), 2500)
        bases.append(replace(root, name="exponential", log=log))
    return sorted(bases, key=lambda base: (base.misfit, base.name))
