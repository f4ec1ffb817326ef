"""Fitting a scipy family to counts."""

import warnings
from collections.abc import Callable

import numpy as np

from etglm._base.types import Array, Foreign
from etglm._base.weighted import quantiles
from etglm._estimate.grid.cells import Axis

LogDensity = Callable[[Array, Array], Array]


def family_of(start: Foreign) -> Foreign:
    """The continuous scipy family that `start` is, or was frozen from. Otherwise None."""
    from scipy import stats

    family = getattr(start, "dist", start)
    return family if isinstance(family, stats.rv_continuous) else None


def _ends(family: Foreign, axis: Axis, counts: Array) -> tuple[float | None, float | None]:
    """Where the family's finite ends go. Estimating them would make the likelihood irregular.

    An end is the support's bound if there is one; else 0 or 1 if the data allow; else the grid's.
    """
    first, last = axis.centres[counts > 0][[0, -1]]
    half = axis.widths[[0, -1]] / 2
    low, high = axis.support
    if low == -np.inf:
        low = min(0, first - half[0]) if first > -2 * half[0] else axis.centres[0] - half[0]
    if high == np.inf:
        natural = family.b if family.a == 0 and low >= -3 * half[0] else 0
        inside = last < natural + 2 * half[1] < np.inf
        high = max(natural, last + half[1]) if inside else axis.centres[-1] + half[1]
    moves = family.numargs and type(family)._get_support is not _fixed_support()
    return (
        low if np.isfinite(family.a) and not moves else None,
        high if np.isfinite(family.b) and not moves else None,
    )


def _fixed_support() -> Foreign:
    from scipy import stats

    return stats.rv_continuous._get_support


def fit(family: Foreign, axis: Axis, counts: Array, hint: Array | None) -> tuple[LogDensity, Array]:
    """The family's log density as a function of free parameters, and their best values."""
    from scipy import optimize

    x, weights = axis.centres[counts > 0], counts[counts > 0] / counts.sum()
    low, high = _ends(family, axis, counts)
    end = low if low is not None else high
    standard_end = family.a if low is not None else family.b
    middle, lower, upper = quantiles(x, weights * 1e6, [0.5, 0.16, 0.84])
    unit = max((upper - lower) / 2, axis.widths.min())
    shapes = family.numargs
    free = 2 - (low is not None) - (high is not None)

    def logpdf(x: Array, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            if low is not None and high is not None:
                scale = (high - low) / (family.b - family.a)
            else:
                scale = unit * np.exp(theta[shapes])
            loc = middle + unit * theta[-1] if end is None else end - scale * standard_end
            values = family.logpdf(x, *np.sinh(theta[:shapes]), loc=loc, scale=scale)
        return np.where(np.isnan(values), -np.inf, np.minimum(values, 700))

    def loss(theta: Array) -> float:
        return float(-weights @ np.maximum(logpdf(x, theta), -1e12))

    def guesses() -> list[Array]:
        simple = [np.r_[[np.arcsinh(s)] * shapes, [0.0] * free] for s in (1.5, 5.0, 0.1)]
        typical = quantiles(x, weights * 1e6, (np.arange(100) + 0.5) / 100)
        fixed = {"floc": end} if end is not None and standard_end == 0 else {}
        fixed |= (
            {"fscale": (high - low) / family.b}
            if fixed and low is not None and high is not None
            else {}
        )
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # only a first guess is at stake
            try:
                *shape, loc, scale = family.fit(typical, **fixed)
            except (ValueError, RuntimeError, ArithmeticError):
                return simple
            rest = [np.log(scale / unit), (loc - middle) / unit][:free]
        return [*simple, np.nan_to_num(np.r_[np.arcsinh(shape), rest])]

    theta = np.empty(0)
    if shapes + free:
        theta = min(guesses(), key=loss) if hint is None else hint
        for size in (0.3, 0.02) if hint is None else (0.1,):
            simplex = np.r_[[theta], theta + size * np.eye(len(theta))]
            tolerance = 1e-7 if hint is None else 1e-4
            options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance}
            theta = optimize.minimize(loss, theta, method="Nelder-Mead", options=options).x
    if weights @ np.isfinite(logpdf(x, theta)) < 0.5:
        raise ValueError(f"The {family.name} family cannot be fitted to these data. Try another.")
    return logpdf, theta
