"""Functions of a formula that learn from the data once, and can then be evaluated anywhere.

Each learner takes the data's weights and the arguments that the user wrote.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from etglm._base import limits
from etglm._base.errors import NotEstimable, choice, whole
from etglm._base.types import Array, Foreign, State
from etglm._base.weighted import moments, quantiles
from etglm._read.formula.bases import Learned

# Beyond this many rows, values may have been rounded, and the distinct ones no longer follow them.
_EXACT_ROWS = 2**14


def center(weights: Array, x: Array) -> Learned:
    return scale(weights, x, scale=False)


def scale(weights: Array, x: Array, center: Foreign = True, scale: Foreign = True) -> Learned:
    """As in R: a number is subtracted, or divided by, in place of the data's own."""
    total = weights.sum()
    middle = _amount("center", center, weights @ x / total, 0.0)
    divisor = total - 1 if total >= 2 else total
    unit = _amount("scale", scale, np.sqrt(weights @ (x - middle) ** 2 / divisor), 1.0)
    return Learned(kind="shifted", center=middle, scale=unit)


def _amount(name: str, given: Foreign, if_true: Foreign, if_false: float) -> Foreign:
    if given is None or isinstance(given, bool | np.bool_):
        return if_true if given else if_false
    amount = np.asarray(given, float)
    if not np.isfinite(amount).all() or (name == "scale" and not amount.all()):
        raise ValueError(f"{name}={given!r} cannot be used: pass True, False or a usable number")
    return amount


def standardize(
    weights: Array,
    x: Array,
    center: bool = True,
    rescale: bool = True,
    ddof: float = 0,
    scale: bool | None = None,
) -> Learned:
    """As in patsy: the sd is about the mean, whether or not that is subtracted."""
    rescale, total = rescale if scale is None else scale, weights.sum()
    if any(np.ndim(flag) or flag not in (0, 1) for flag in (center, rescale)):
        raise ValueError("standardize() takes True or False; to give numbers, use scale()")
    mean = weights @ x / total
    sd = np.sqrt(weights @ (x - mean) ** 2 / (total - ddof))
    return Learned(kind="shifted", center=mean if center else 0.0, scale=sd if rescale else 1.0)


def poly(weights: Array, *arguments: Foreign, degree: Foreign = None, raw: bool = False) -> Learned:
    """Polynomials with unit sum of squares over the data, as in R."""
    variables: list[Any]
    if degree is None:
        *variables, degree = arguments if np.ndim(arguments[-1]) == 0 else (*arguments, 1)
    else:
        variables = list(arguments)
    degree = whole("the degree of poly()", degree, 1, limits.POLYNOMIAL_DEGREE)
    if not 1 <= len(variables) <= limits.AXES:
        raise ValueError("poly() takes one to three variables and a degree, as in poly(x, 4)")
    families = [None if raw else _orthonormal(x, weights, degree) for x in variables]
    every = itertools.product(range(degree + 1), repeat=len(variables))
    exponents = sorted((e[::-1] for e in every if 0 < sum(e) <= degree), key=sum)
    whole("the number of columns of poly()", len(exponents), 1, limits.COEFFICIENTS)
    return Learned(kind="polynomials", families=families, exponents=exponents)


def _orthonormal(x: Array, weights: Array, degree: int) -> State:
    """Arnoldi's recurrence, which stays orthogonal where the three-term one drifts."""
    if len(set(x[: degree + 1].tolist())) <= degree and (distinct := len(np.unique(x))) <= degree:
        raise NotEstimable(
            f"poly() of degree {degree} has more terms than the data can support: they have "
            f"only {distinct} distinct values. Lower the degree"
        )
    mean, sd = moments(x, weights)
    constant = weights.sum() ** -0.5
    z, columns, steps = (x - mean) / sd, np.full((degree + 1, len(x)), constant), []
    for k in range(1, degree + 1):
        known, column = columns[:k], z * columns[k - 1]
        overlap = known @ (weights * column)
        overlap += known @ (weights * (column - overlap @ known))
        column = column - overlap @ known
        norm = np.sqrt(weights @ column**2)
        columns[k] = column / norm
        steps.append((overlap, norm))
    return {"mean": mean, "sd": sd, "constant": constant, "steps": steps}


def bs(
    weights: Array,
    x: Array,
    df: Foreign = None,
    knots: Foreign = None,
    degree: Foreign = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Learned:
    """B-splines, continued as straight lines beyond the boundary knots."""
    degree = whole("the degree of bs()", degree, 0, 10)
    inner = 0 if df is None else whole("df of bs()", df, max(degree, 1), limits.COEFFICIENTS)
    sequence = _knots(x, weights, max(inner - degree, 0), knots, degree, lower_bound, upper_bound)
    columns = np.eye(len(sequence) - degree - 1)[:, 1:]
    return Learned(kind="spline", knots=sequence, coefficients=columns, degree=degree)


def ns(
    weights: Array,
    x: Array,
    df: Foreign = None,
    knots: Foreign = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Learned:
    """Natural cubic splines, in R's parametrisation."""
    inner = 0 if df is None else whole("df of ns()", df, 1, limits.COEFFICIENTS) - 1
    sequence = _knots(x, weights, inner, knots, 3, lower_bound, upper_bound)
    columns = np.eye(len(sequence) - 4)[:, 1:]
    curvature = scipy.interpolate.BSpline(sequence, columns, 3)(sequence[[0, -1]], 2)
    straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return Learned(kind="spline", knots=sequence, coefficients=columns @ straight_ends, degree=3)


def _knots(
    x: Array,
    weights: Array,
    count: int,
    knots: Foreign,
    degree: int,
    low: float | None,
    high: float | None,
) -> Array:
    low, high = x.min() if low is None else low, x.max() if high is None else high
    if knots is None:
        knots = quantiles(x, weights, np.linspace(0, 1, count + 2)[1:-1])
    inner = np.sort(np.asarray(knots, float).ravel())
    if not (np.diff(np.r_[low, inner, high]) > 0).all():
        raise NotEstimable(
            f"the spline's knots {inner.tolist()} must be distinct and inside ({low:g}, {high:g}); "
            "with ties, that is more terms than the data can support. Lower df or pass knots="
        )
    return np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]


def cubic(
    cyclic: bool,
    weights: Array,
    x: Array,
    df: Foreign = None,
    knots: Foreign = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Foreign = None,
    margin: bool = False,
) -> Learned:
    """patsy's `cr` and `cc`. All their columns are kept only as a `margin` of `te`."""
    low = x.min() if lower_bound is None else lower_bound
    high = x.max() if upper_bound is None else upper_bound
    if df is not None:
        held = 0 if constraints is None else len(np.atleast_2d(constraints))
        df = whole("df", df, 1 if held else 2, limits.COEFFICIENTS)
        count, inside = df - 2 + held + cyclic, (low <= x) & (x <= high)
        knots = _spaced(x[inside], weights[inside], count) if knots is None else knots
        if np.size(knots) != count:
            raise ValueError(f"df={df} needs {count} knots; pass df or knots, not both")
    elif knots is None:
        raise ValueError("cr() and cc() need df or knots, as in cr(x, df=4)")
    sequence = _knots(x, weights, 0, knots, 0, low, high)
    free = Learned(kind="cubic", knots=sequence, cyclic=cyclic, constraints=None, skip=0)
    return _constrained(free, free(x), weights, constraints, margin)


def _spaced(x: Array, weights: Array, count: int) -> Array:
    """Quantiles of the distinct values, as in patsy; of the rows, if many and not too tied."""
    shares = np.linspace(0, 1, count + 2)
    if weights.sum() > _EXACT_ROWS and (np.diff(cuts := quantiles(x, weights, shares)) > 0).all():
        return cuts[1:-1]
    return np.quantile(np.unique(x), shares[1:-1])


def te(
    weights: Array, *margins: Array, constraints: Foreign = None, margin: bool = False
) -> Learned:
    """patsy's tensor product of the columns of several bases."""
    width = int(np.prod([np.shape(part)[1] if np.ndim(part) == 2 else 1 for part in margins]))
    whole("the number of columns of te()", width, 1, limits.COEFFICIENTS)
    free = Learned(kind="tensor", constraints=None, skip=0)
    return _constrained(free, free(*margins), weights, constraints, margin)


def _constrained(
    free: Learned, columns: Array, weights: Array, constraints: Foreign, margin: bool
) -> Learned:
    """Columns that sum to 1 lose the first, because the constant is in every model."""
    if constraints is None:
        return Learned(free, skip=int(not margin and np.allclose(columns.sum(axis=1), 1)))
    if isinstance(constraints, str):
        choice("constraints", constraints, ["center"])
        constraints = weights @ columns / weights.sum()
    return Learned(free, constraints=np.atleast_2d(np.asarray(constraints, float)))


LEARNERS: dict[str, Callable[..., Learned]] = {
    "bs": bs,
    "cc": partial(cubic, True),
    "center": center,
    "cr": partial(cubic, False),
    "ns": ns,
    "poly": poly,
    "scale": scale,
    "standardize": standardize,
    "te": te,
}
SMOOTHS = ("cc", "cr", "te")
