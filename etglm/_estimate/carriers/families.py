"""Fitting a scipy family to counts."""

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


def classic(start: Foreign) -> Foreign:
    """One of scipy's newer objects as the classic distribution that it equals, where one does."""
    from scipy import stats

    for name, family in (
        ("Normal", stats.norm),
        ("Uniform", stats.uniform),
        ("Logistic", stats.logistic),
    ):
        kind = getattr(stats, name, None)
        if kind is not None and start is kind:
            return family
        if kind is not None and isinstance(start, kind):
            if name == "Uniform":
                return family(start.a, start.b - start.a)
            return family(start.mean(), start.standard_deviation() / family.std())
    return start


def with_plain_parameters(start: Foreign) -> Foreign:
    """A frozen distribution whose parameters are numbers, and not arrays or Series of one."""
    family = family_of(start)
    if family is start or all(type(v) in (int, float) for v in (*start.args, *start.kwds.values())):
        return start

    def number(value: Foreign) -> float:
        if np.size(value) != 1:
            raise ValueError(
                f"The frozen {family.name} distribution has a parameter with {np.size(value)} "
                "values, so it is several distributions. Give each parameter one number."
            )
        return float(np.asarray(value, float).item())

    return family(*map(number, start.args), **{k: number(v) for k, v in start.kwds.items()})


def _turn(family: Foreign, axis: Axis, x: Array) -> float | None:
    """The scale of a family that repeats itself: left free, it would shrink to fit every value."""
    if family.name != "vonmises":
        return None
    if np.ptp(x) > 2 * np.pi + 2 * axis.widths.max():
        raise ValueError(
            "The vonmises family is circular, but the data span more than its turn of 2π. Leave "
            "out the carrier, and give their own turn, as in support=(0, 360), periodic=True."
        )
    return 1.0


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
    turn = _turn(family, axis, x)
    low, high = (None, None) if turn else _ends(family, axis, counts)
    end = low if low is not None else high
    standard_end = family.a if low is not None else family.b
    middle, lower, upper = quantiles(x, weights * 1e6, [0.5, 0.16, 0.84])
    unit = max((upper - lower) / 2, axis.widths.min())
    # A circular family gets the one turn that holds the data.
    centre, reach = (x[0] + x[-1]) / 2, max(np.pi, 0.5001 * np.ptp(x)) if turn else np.inf
    shapes = family.numargs
    free = 2 - (low is not None) - (high is not None) - (turn is not None)

    def logpdf(x: Array, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            if low is not None and high is not None:
                scale = (high - low) / (family.b - family.a)
            else:
                scale = turn or unit * np.exp(theta[shapes])
            loc = middle + unit * theta[-1] if end is None else end - scale * standard_end
            values = family.logpdf(x, *np.sinh(theta[:shapes]), loc=loc, scale=scale)
        outside = np.isnan(values) | (np.abs(x - centre) > reach)
        return np.where(outside, -np.inf, np.minimum(values, 700))

    def loss(theta: Array) -> float:
        return float(-weights @ np.maximum(logpdf(x, theta), -1e12))

    def guesses() -> list[Array]:
        """Starting values: a few fixed shapes, and scipy's own fit to 100 quantiles."""
        simple = [np.r_[[np.arcsinh(s)] * shapes, [0.0] * free] for s in (1.5, 5.0, 0.1)]
        if turn:
            direction = turn * np.angle(weights @ np.exp(1j * (x - middle) / turn))
            return [
                np.array([np.arcsinh(s), direction / unit]) for s in (0.1, 1.5, (turn / unit) ** 2)
            ]
        if family.name == "beta" and low is not None and high is not None:
            # scipy's own fit may warn, and silencing that would change every thread's filters.
            share = (x - low) / (high - low)
            mean = weights @ share
            size = max(mean * (1 - mean) / max(weights @ (share - mean) ** 2, 1e-300) - 1, 0.1)
            return [*simple, np.arcsinh([mean * size, (1 - mean) * size])]
        typical = quantiles(x, weights * 1e6, (np.arange(100) + 0.5) / 100)
        fixed = {"floc": end} if end is not None and standard_end == 0 else {}
        fixed |= (
            {"fscale": (high - low) / family.b}
            if fixed and low is not None and high is not None
            else {}
        )
        with np.errstate(all="ignore"):
            try:
                *shape, loc, scale = family.fit(typical, **fixed)
            except (ValueError, RuntimeError, ArithmeticError, RuntimeWarning):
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
