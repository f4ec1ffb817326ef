"""Bases that learn from the data once, and can then be evaluated anywhere.

Each learner takes the data's weights and the arguments that the user wrote, and returns a
function of the variables alone.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from etglm._base import limits
from etglm._base.errors import NotEstimable, whole
from etglm._base.types import Array, Foreign
from etglm._base.weighted import moments, quantiles

Basis = Callable[..., Array]


def center(weights: Array, x: Array) -> Basis:
    mean = moments(x, weights)[0]
    return lambda x, *_: x - mean


def scale(weights: Array, x: Array, center: bool = True, scale: bool = True) -> Basis:
    mean, sd = moments(x, weights)
    if not center:
        total = weights.sum()
        mean, sd = 0.0, float(np.sqrt(weights @ x**2 / max(total - 1, total / 2)))
    return lambda x, *_: (x - mean) / (sd if scale else 1)


def poly(weights: Array, *arguments: Foreign, degree: Foreign = None, raw: bool = False) -> Basis:
    """Polynomials with unit sum of squares over the data, as in R."""
    variables: list[Any]
    if degree is None:
        *variables, degree = arguments if np.ndim(arguments[-1]) == 0 else (*arguments, 1)
    else:
        variables = list(arguments)
    degree = whole("the degree of poly()", degree, 1, limits.POLYNOMIAL_DEGREE)
    if not 1 <= len(variables) <= limits.AXES:
        raise ValueError("poly() takes one to three variables and a degree, as in poly(x, 4)")
    families = [_powers(degree) if raw else _orthonormal(x, weights, degree) for x in variables]
    every = itertools.product(range(degree + 1), repeat=len(variables))
    exponents = sorted((e[::-1] for e in every if 0 < sum(e) <= degree), key=sum)
    whole("the number of columns of poly()", len(exponents), 1, limits.COEFFICIENTS)

    def evaluate(*values: Array) -> Array:
        tables = [family(x) for family, x in zip(families, values, strict=False)]
        return np.column_stack(
            [np.prod([t[k] for t, k in zip(tables, e, strict=True) if k], 0) for e in exponents]
        )

    return evaluate


def _powers(degree: int) -> Callable[[Array], list[Array]]:
    return lambda x: [x**k for k in range(degree + 1)]


def _orthonormal(x: Array, weights: Array, degree: int) -> Callable[[Array], list[Array]]:
    """Arnoldi's recurrence, which stays orthogonal where the three-term one drifts."""
    distinct = len(np.unique(x))
    if distinct <= degree:
        raise NotEstimable(
            f"poly() of degree {degree} has more terms than the data can support: they have "
            f"only {distinct} distinct values. Lower the degree"
        )
    mean, sd = moments(x, weights)
    constant = weights.sum() ** -0.5
    z, columns, steps = (x - mean) / sd, [np.full(len(x), constant)], []
    for _ in range(degree):
        known, column = np.array(columns), z * columns[-1]
        overlap = known @ (weights * column)
        overlap += known @ (weights * (column - overlap @ known))
        column = column - overlap @ known
        norm = np.sqrt(weights @ column**2)
        columns.append(column / norm)
        steps.append((overlap, norm))

    def evaluate(x: Array) -> list[Array]:
        z, table = (x - mean) / sd, np.full((degree + 1, len(x)), constant)
        for k, (overlap, norm) in enumerate(steps, start=1):
            table[k] = (z * table[k - 1] - overlap @ table[:k]) / norm
        return list(table)

    return evaluate


def bs(
    weights: Array,
    x: Array,
    df: Foreign = None,
    knots: Foreign = None,
    degree: Foreign = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Basis:
    """B-splines, continued as straight lines beyond the boundary knots."""
    degree = whole("the degree of bs()", degree, 0, 10)
    inner = 0 if df is None else whole("df of bs()", df, max(degree, 1), limits.COEFFICIENTS)
    sequence = _knots(x, weights, max(inner - degree, 0), knots, degree, lower_bound, upper_bound)
    return _continued(BSpline(sequence, np.eye(len(sequence) - degree - 1)[:, 1:], degree))


def ns(
    weights: Array,
    x: Array,
    df: Foreign = None,
    knots: Foreign = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Basis:
    """Natural cubic splines, in R's parametrisation."""
    inner = 0 if df is None else whole("df of ns()", df, 1, limits.COEFFICIENTS) - 1
    sequence = _knots(x, weights, inner, knots, 3, lower_bound, upper_bound)
    columns = np.eye(len(sequence) - 4)[:, 1:]
    curvature = BSpline(sequence, columns, 3)(sequence[[0, -1]], 2)
    straight_ends = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _continued(BSpline(sequence, columns @ straight_ends, 3))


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


def _continued(spline: BSpline) -> Basis:
    def evaluate(x: Array, *_: Foreign) -> Array:
        inside = np.clip(x, spline.t[0], spline.t[-1])
        return spline(inside) + (x - inside)[:, None] * (spline(inside, 1) if spline.k else 0)

    return evaluate


LEARNERS: dict[str, Callable[..., Basis]] = {
    "bs": bs,
    "center": center,
    "ns": ns,
    "poly": poly,
    "scale": scale,
    "standardize": scale,
}
