"""Warnings, errors, and the checks that several entry points share."""

import inspect
import math
import numbers
import warnings
from collections.abc import Iterable

import numpy as np

from etglm._base import progress
from etglm._base.types import Foreign


class EtglmWarning(UserWarning):
    """Base class of every warning that etglm gives."""


class FormulaWarning(EtglmWarning):
    """The formula probably does not mean what it seems to."""


class DataWarning(EtglmWarning):
    """The data have heavy ties, or an outlier that decides a term; or a point is far from them."""


class BandwidthWarning(EtglmWarning):
    """The bandwidth is narrower than the cells, or at the end of the range searched."""


class NotEstimable(ValueError):
    """The coefficients are not determined by these counts. Searches skip such candidates."""


def warn(message: str, category: type[EtglmWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("etglm", "functools"):
        frame, level = frame.f_back, level + 1
    progress.erase()
    warnings.warn(message, category, stacklevel=level)


def choice(argument: str, value: Foreign, choices: Iterable[str]) -> Foreign:
    """Return the choice that `value` names, in any letter case."""
    names = list(choices)
    if isinstance(value, str) and value.lower() in names:
        return value.lower()
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{argument}={value!r} is not known. Choose from {', '.join(map(repr, names))}.")


def is_number(value: Foreign) -> bool:
    """Whether `value` is a real number. True, False and numpy's durations are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def positive(argument: str, value: Foreign) -> float:
    """Return `value` as a positive, finite float."""
    if not is_number(value):
        raise TypeError(f"{argument} must be a positive number, but is {value!r}.")
    if not 0 < value < math.inf:
        raise ValueError(f"{argument} must be positive and finite, but is {value}.")
    return float(value)


def whole(argument: str, value: Foreign, low: int, high: float = math.inf) -> int:
    """Return `value` as an int from `low` to `high`."""
    if not is_number(value):
        raise TypeError(f"{argument} must be a whole number, but is {value!r}.")
    if not (low <= value <= high and float(value).is_integer()):
        span = f"of at least {low}" if high == math.inf else f"from {low} to the limit of {high:,}"
        raise ValueError(f"{argument} must be a whole number {span}, but is {value}.")
    return int(value)


def level(alpha: Foreign) -> float:
    """Return `alpha` as a significance level."""
    if positive("alpha", alpha) >= 1:
        raise ValueError(f"alpha must be between 0 and 1, but is {alpha}. For 95%, pass 0.05.")
    return float(alpha)
