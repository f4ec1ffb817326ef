"""The functions and constants that a formula knows, beside those that learn from the data."""

import builtins
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from etglm._base.types import Foreign
from etglm._read.formula.patsy_bridge import CONTRASTS


def _log(x: Foreign, base: float | None = None) -> Foreign:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _unary(name: str, function: Callable[[Foreign], Foreign]) -> Callable[..., Foreign]:
    """numpy would take a second argument as the place for its answer."""

    def call(*values: Foreign) -> Foreign:
        if len(values) != 1:
            raise ValueError(f"{name}() takes one argument")
        return function(values[0])

    return call


_NUMPY = "abs cos exp expm1 log10 log1p log2 sign sin sqrt tan tanh".split()  # noqa: SIM905
_MORE = {
    "acos": np.arccos,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "ceiling": np.ceil,
    "floor": np.floor,
    "lfactorial": lambda x: special.gammaln(np.where(x > -1, x + 1.0, np.nan)),
    "lgamma": special.gammaln,
    "logit": special.logit,
}
# When called, these names always mean these functions, whatever the caller has defined.
FIXED: dict[str, Any] = {
    "I": lambda x: x,
    "log": _log,
    **{name: _unary(name, getattr(np, name)) for name in _NUMPY},
    **CONTRASTS,
}
# Each row of the answer depends on that row alone.
ELEMENTWISE: dict[str, Any] = {
    **{name: FIXED[name] for name in ("I", "log", *_NUMPY)},
    **{name: _unary(name, function) for name, function in _MORE.items()},
    "ifelse": lambda test, yes, no: np.where(test, yes, no),
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
}
DEFAULTS: dict[str, Any] = {
    **vars(builtins),
    **FIXED,
    **ELEMENTWISE,
    "np": np,
    "pi": np.pi,
    "TRUE": True,
    "FALSE": False,
    "c": lambda *values: np.array(values),
    "factor": CONTRASTS["C"],
}
