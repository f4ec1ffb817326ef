"""Weighted statistics that equal R's when the weights are frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from etglm._base.types import Array


def moments(x: Array, weights: Array) -> tuple[float, float]:
    """The mean, and the standard deviation with divisor n - 1."""
    total = weights.sum()
    mean = weights @ x / total
    divisor = total - 1 if total >= 2 else total
    return float(mean), float(np.sqrt(weights @ (x - mean) ** 2 / divisor))


def quantiles(x: Array, weights: Array, probabilities: ArrayLike) -> Array:
    """Type 7 quantiles: the mean of the sorted values over a window one observation wide."""
    if (x[1:] < x[:-1]).any():
        order = np.argsort(x, kind="stable")
        x, weights = x[order], weights[order]
    ends = np.cumsum(weights)
    window = min(max(1.0, ends[-1] * 1e-9), ends[-1] / 2)
    starts = np.atleast_1d(np.asarray(probabilities, float)) * (ends[-1] - window)
    firsts = np.minimum(np.searchsorted(ends, starts, side="right"), len(x) - 1)
    lasts = np.minimum(np.searchsorted(ends, starts + window), len(x) - 1)
    result = x[firsts].astype(float)
    for k in np.flatnonzero(lasts > firsts):
        first, last = firsts[k], lasts[k]
        beyond = (starts[k] + window - ends[first:last]) / window
        result[k] += beyond @ np.diff(x[first : last + 1])
    return result


def spread(x: Array, weights: Array) -> float:
    """A scale set by the densest fifth of the data; about the sd for normal data.

    Neither outliers nor the distance between clusters move it.
    """
    cuts = quantiles(x, weights, np.linspace(0, 1, 11))
    spans = cuts[2:] - cuts[:-2]
    spans = spans[spans > 1e-13 * np.abs(cuts[1:-1])]
    return float(2 * spans.min()) if len(spans) else float(np.ptp(x))
