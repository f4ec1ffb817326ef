"""Location and log spread, from estimating equations that assume no shape.

The location is weighted least squares. The spread solves Σ s (ρ(e) - c) = 0, where ρ is e² near
zero and grows like |e| far out, so that heavy tails and skewness do not decide it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.linalg import gram, inverse_root
from etglm._base.newton import line_search
from etglm._base.types import Array
from etglm._models.conditional.predictors import Span
from etglm._read.masses import runs

_BEND = 1.5  # where ρ turns from a parabola into a line, in standard deviations of a normal
_TARGET = 0.69975  # c: the mean of ρ under the standard normal
_ROUNDS = 100
_FLOOR = 1e-4  # no spread falls below this share of the pooled one, as that of tied rows would


def rho(squares: Array) -> tuple[Array, Array]:
    """ρ, and its derivative in e², at these values of e²."""
    stretch = 1 + squares / _BEND**2
    return squares / np.sqrt(stretch), (1 + stretch) / (2 * stretch**1.5)


@dataclass(frozen=True)
class LocationScale:
    """The solution, row by row. σ is the standard deviation."""

    location: Span
    scale: Span
    beta: Array
    gamma: Array
    errors: Array  # the response less its location
    rounding_variance: Array | float
    leverage: Array
    robust: float  # σ over the scale on which ρ is taken
    exact: bool  # the terms reproduce the response, and σ is a little above round-off
    offset: Array | float  # of log σ

    @cached_property
    def sigma(self) -> Array:
        return _spread(self.scale, self.gamma) * np.exp(self.offset)

    @property
    def residuals(self) -> Array:
        return np.asarray(self.errors / self.sigma)

    @property
    def one_minus_leverage(self) -> Array:
        """One minus the leverage: the share of each row's variance that its residual keeps."""
        return np.maximum(1 - self.leverage, 1e-8)

    @cached_property
    def squares(self) -> Array:
        """e², restored for what the location absorbed."""
        return np.asarray(
            (self.errors**2 / self.one_minus_leverage + self.rounding_variance) / self.sigma**2
        )

    @cached_property
    def optimism(self) -> float:
        """How much larger the residuals are when each row is left out of the fit."""
        weights, sizes = (
            self.location.masses.weights * self.one_minus_leverage,
            np.sqrt(self.squares),
        )
        value, slope = rho(self.squares * self.robust**2)
        rate = 2 * weights @ (slope * self.squares) * self.robust**2 / weights.sum()
        own = np.minimum(self.scale.leverage, 0.5)
        pull = np.clip(own / (1 - own) * (value - _TARGET) / rate, -1, 0.5)
        left_out = sizes * np.exp(pull) / np.sqrt(np.maximum(self.one_minus_leverage, 0.4))
        return max(float(weights @ left_out / (weights @ sizes)), 1.0)


def _spread(scale: Span, gamma: Array) -> Array:
    log = scale.columns @ gamma
    return np.asarray(np.exp(np.clip(log, gamma[0] - 30, gamma[0] + 30)))


def _least_squares(span: Span, response: Array, sigma: Array) -> tuple[Array, Array]:
    """β = (X'WX)⁻¹ X'Wy with W = diag(w / σ²), (width,), and each row's leverage, (rows,)."""
    x, precision = span.columns, span.masses.weights / sigma**2
    root = inverse_root(x, precision)
    beta = root @ ((precision * response) @ x @ root)
    parts = (root.T @ x[rows].T for rows in runs(len(x), 2**13))
    lengths = np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts])
    return beta, lengths * span.masses.single / sigma**2


@dataclass(frozen=True)
class _Spread:
    """The concave function of γ whose gradient is the spread's equation, with log σ = Sγ:

    -Σ w {b² √(1 + r² / (bσ)²) + c log σ} - ½ γ'Pγ, for squared errors r² and the prior P.
    """

    span: Span
    squares: Array
    weights: Array
    theta: Array

    @cached_property
    def objective(self) -> float:
        sigma = _spread(self.span, self.theta)
        each = _BEND**2 * np.sqrt(1 + self.squares / (sigma * _BEND) ** 2) + _TARGET * np.log(sigma)
        return -float(self.weights @ each + self.theta @ self.span.prior_precision @ self.theta / 2)

    def newton_step(self) -> tuple[Array, float]:
        s, prior = self.span.columns, self.span.prior_precision
        standard = self.squares / _spread(self.span, self.theta) ** 2
        value, slope = rho(standard)
        curvature = gram(s, self.weights * np.maximum(2 * slope * standard, 0.05)) + prior
        gradient = (self.weights * (value - _TARGET)) @ s - prior @ self.theta
        step = np.linalg.solve(curvature, gradient)
        return step, float(gradient @ step)


def solve(
    location: Span,
    scale: Span,
    response: Array,
    rounding_variance: Array | float,
    tolerance: float,
    offset: Array | float,
) -> LocationScale:
    """β and γ, for μ = Xβ and log σ = Sγ + offset, from the response, (rows,).

    It alternates weighted least squares with one damped Newton step on Σ w s (ρ(e) - c) = 0, as in
    Huber's (1964) proposal 2. The constant of γ is then moved, so that σ is the standard deviation.
    """
    masses = location.masses
    centre = float(masses.mean(response))
    response = np.where(masses.single > 0, response - centre, 0)
    beta = masses.weights * response @ location.columns / masses.size
    leverage = location.leverage
    errors = response - location.columns @ beta
    pooled = float(masses.mean(errors**2 + rounding_variance))
    if masses.frequencies @ ((1 - leverage) * (masses.single > 0)) < 1.5:
        raise NotEstimable(
            f"The formula has {location.width} coefficients for "
            f"{masses.frequencies @ (masses.single > 0):g} rows, which leaves too few to estimate "
            "a density from. Use fewer terms."
        )
    roundoff = 1e-20 * float(masses.mean(response**2)) + (1e-14 * centre) ** 2
    if exact := pooled <= roundoff:
        errors, pooled, rounding_variance = (
            0 * errors,
            1e4 * roundoff,
            rounding_variance + 1e4 * roundoff,
        )
    rounding_variance = np.maximum(rounding_variance, _FLOOR**2 * pooled)
    unit = np.exp(offset)
    gamma = np.r_[np.log(pooled / np.mean(unit**2)) / 2, np.zeros(scale.width - 1)]
    damping, last = 1.0, np.inf
    for _ in range(_ROUNDS):
        one_minus_leverage = np.maximum(1 - leverage, 1e-8)
        weights = masses.weights * one_minus_leverage
        squares = (errors**2 / one_minus_leverage + rounding_variance) / unit**2
        at = partial(_Spread, scale, squares, weights)
        step = line_search(at, start := at(gamma), start.newton_step()[0])[0].theta - gamma
        change = float(np.abs(step).max())
        damping = damping / 2 if change > last else min(1.25 * damping, 1.0)
        gamma, last = gamma + damping * step, change
        if change < tolerance:
            break
        if scale.width > 1 or np.ndim(offset):
            beta, leverage = _least_squares(location, response, _spread(scale, gamma) * unit)
            errors = response - location.columns @ beta
    if last > 0.02:
        raise NotEstimable("The spread's equations did not converge. Use fewer terms in scale=.")
    robust = float(np.sqrt(weights @ (squares / _spread(scale, gamma) ** 2) / weights.sum()))
    beta[0], gamma[0] = beta[0] + centre, gamma[0] + np.log(robust)
    errors = np.where(masses.single > 0, errors, 0)
    return LocationScale(
        location, scale, beta, gamma, errors, rounding_variance, leverage, robust, exact, offset
    )
