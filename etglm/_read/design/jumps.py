"""Where a term is discontinuous along an axis."""

import ast
from collections.abc import Callable

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign
from etglm._read.formula import syntax
from etglm._read.formula.factors import Factor

_STEPPED_CALLS = {"C", "factor", "ceiling", "floor", "sign", "ifelse"}
_STEPPED_NODES = (ast.Compare, ast.FloorDiv, ast.Mod)
_HALVINGS = 36
_LEAST = 1e-3  # of the term's range


def may_jump(factor: Factor) -> bool:
    """False if its text shows it to be continuous."""
    nodes = list(ast.walk(syntax.parse(factor.code)))
    calls = set(map(syntax.called, nodes))
    of_degree_zero = "bs" in calls and any(getattr(n, "value", None) == 0 for n in nodes)
    stepped = calls & _STEPPED_CALLS or any(isinstance(n, _STEPPED_NODES) for n in nodes)
    return bool(stepped or of_degree_zero or not factor.surely_pointwise)


def as_one_number(value: Foreign) -> Array:
    """A number for each row of a factor's value, which jumps wherever a column or a label does."""
    values = np.asarray(value)
    if values.dtype.kind not in "fiub":
        return pd.util.hash_array(values.astype(str).astype(object)) / 2.0**64
    values = values.reshape(len(values), -1).astype(float)
    return values @ np.sqrt(np.arange(2, values.shape[1] + 2))


def find(function: Callable[[Array], Array], x: Array) -> float | None:
    """The place of the largest jump between the increasing points x, by bisection.

    Each gap keeps the half in which the function changes more. Only a jump survives that.
    """
    values = function(x)
    low, high, below, above = x[:-1], x[1:], values[:-1], values[1:]
    for _ in range(_HALVINGS):
        at = function(middle := (low + high) / 2)
        left = np.abs(at - below) > np.abs(above - at)
        low, below = np.where(left, low, middle), np.where(left, below, at)
        high, above = np.where(left, middle, high), np.where(left, at, above)
    # At an end of the data, it may be only the start of a pole.
    sizes = np.nan_to_num(np.abs(above - below)) * ((low > x[0]) & (high < x[-1]))
    if not sizes.max() > _LEAST * np.ptp(values):
        return None
    return round(float(high[sizes.argmax()]), 6 - int(np.floor(np.log10(x[-1] - x[0])))) + 0.0
