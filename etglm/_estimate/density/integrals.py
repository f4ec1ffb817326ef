"""Expectations, entropy and log tails of a distribution."""

from collections.abc import Callable

import numpy as np

from etglm._base.types import Array, Foreign
from etglm._estimate.density.line import Line

# A tail lighter than this is near the end of its table, which cuts it short.
_REMOTE = 1e-200


def expectation(
    line: Line, func: Callable[[Foreign], Foreign], low: float, high: float
) -> tuple[float, float]:
    """The mean of `func` given that low <= x <= high, and the probability of that."""
    x, weights = line.quadrature
    if low > -np.inf or high < np.inf:
        x, weights = _between(line, low, high)
    x, weights = x[weights > 0], weights[weights > 0]
    total = float(weights.sum())
    return (float(weights @ _applied(func, x)) / total if total else np.nan), total


def _between(line: Line, low: float, high: float) -> tuple[Array, Array]:
    """Each point of the quadrature owns a stretch of probability, and keeps what lies inside."""
    order = np.argsort(line.quadrature[0], kind="stable")
    x, weights = (values[order] for values in line.quadrature)
    ends = np.array([low, high])
    at_low = np.exp(line.logpmf(ends[:1]))[0]
    if line.cdf(ends)[0] < 0.5:
        start, stop = line.cdf(ends) - [at_low, 0]
    else:  # count from above, where the upper tail keeps its precision
        x, weights = x[::-1], weights[::-1]
        stop, start = line.sf(ends) + [at_low, 0]
    kept = np.diff(np.clip(np.r_[0, np.cumsum(weights)], start, max(start, stop)))
    return np.clip(x, low, high), kept


def _applied(func: Callable[[Foreign], Foreign], x: Array) -> Array:
    """scipy calls `func` on one number at a time, so it need not take arrays."""
    try:
        values = np.asarray(func(x.copy()), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != x.shape:
        values = np.array([func(one) for one in x.tolist()], float)
    if values.shape != x.shape:
        raise ValueError("func must return one number for each x. Call expect() once for each.")
    return values


def entropy(masses: Array, logs: Array) -> float:
    known = (masses > 0) & np.isfinite(logs)
    return float(-masses[known] @ logs[known] / masses[known].sum())


def log_tail(line: Line, x: Array, upper: bool) -> Array:
    """log sf or log cdf: precise near 0, and finite as far out as the log density is."""
    tail, rest = (line.sf(x), line.cdf(x)) if upper else (line.cdf(x), line.sf(x))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = np.where(tail > 0.5, np.log1p(-rest), np.log(tail))
        if len(far := np.flatnonzero((tail < _REMOTE) & np.isfinite(x))):
            # Mills' ratio: the tail is the density over the rate at which its log falls.
            step = 1e-7 * (x[far] - line.ppf(np.array([0.5])))
            here = line.logpdf(x[far])
            mills = here - np.log((here - line.logpdf(x[far] + step)) / np.abs(step))
            result[far] = np.where(np.isfinite(mills), mills, result[far])
    return result
