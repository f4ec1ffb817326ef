"""A basis that has been learned: plain values, and the rule that makes columns of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import patsy
import scipy

from etglm._base.types import Array, Foreign, State


class Learned(dict[str, Any]):
    """Numbers and arrays, which can be stored, under a `kind` that says how to evaluate them."""

    def __call__(self, *values: Foreign) -> Array:
        return _KINDS[self["kind"]](self, *values)


def _shifted(state: State, x: Array, *_: Foreign) -> Array:
    return (x - state["center"]) / state["scale"]


def _polynomials(state: State, *values: Array) -> Array:
    exponents = state["exponents"]
    degree = max(map(sum, exponents))
    tables = [
        [x**k for k in range(degree + 1)] if family is None else _recurrence(family, x)
        for family, x in zip(state["families"], values, strict=False)
    ]
    if len(tables) == 1:
        return np.column_stack(list(tables[0][1:]))
    return np.column_stack(
        [np.prod([t[k] for t, k in zip(tables, e, strict=True) if k], 0) for e in exponents]
    )


def _recurrence(family: State, x: Array) -> Array:
    z, steps = (x - family["mean"]) / family["sd"], family["steps"]
    table = np.full((len(steps) + 1, len(x)), family["constant"])
    for k, (overlap, norm) in enumerate(steps, start=1):
        table[k] = (z * table[k - 1] - overlap @ table[:k]) / norm
    return table


def _spline(state: State, x: Array, *_: Foreign) -> Array:
    """Continued as straight lines beyond the boundary knots."""
    spline = scipy.interpolate.BSpline(state["knots"], state["coefficients"], state["degree"])
    inside = np.clip(x, spline.t[0], spline.t[-1])
    return spline(inside) + (x - inside)[:, None] * (spline(inside, 1) if spline.k else 0)


def _cubic(state: State, x: Array, *_: Foreign) -> Array:
    low, *inner, high = state["knots"]
    spline, finite = patsy.cc if state["cyclic"] else patsy.cr, np.isfinite(x)
    columns = spline(np.where(finite, x, low), None, inner, low, high, state["constraints"])
    return np.where(finite[:, None], columns[:, state["skip"] :], np.nan)


def _tensor(state: State, *margins: Array) -> Array:
    return np.asarray(patsy.te(*margins, constraints=state["constraints"]))[:, state["skip"] :]


_KINDS: dict[str, Callable[..., Array]] = {
    "shifted": _shifted,
    "polynomials": _polynomials,
    "spline": _spline,
    "cubic": _cubic,
    "tensor": _tensor,
}
