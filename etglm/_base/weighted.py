"""Weighted statistics that equal R's when the weights are frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from etglm._base.types import Array

_TENTHS = np.linspace(0, 1, 11)


def moments(x: Array, weights: Array) -> tuple[float, float]:
    """The mean, and the standard deviation with divisor n - 1."""
    total = float(weights.sum())
    mean = weights @ x / total
    divisor, centred = total - 1 if total >= 2 else total, x - mean
    centred *= centred
    return float(mean), float(np.sqrt(weights @ centred / divisor))


def quantiles(x: Array, weights: Array, probabilities: ArrayLike) -> Array:
    """Type 7 quantiles: the mean of the sorted values over a window one observation wide."""
    if (x[1:] < x[:-1]).any():
        order = np.argsort(x, kind="stable")
        x, weights = x[order], weights[order]
    ends = weights.cumsum()
    total = float(ends[-1])
    window = min(max(1.0, total * 1e-9), total / 2)
    starts = np.array(probabilities, float, ndmin=1) * (total - window)
    inner = ends[:-1]
    firsts, lasts = inner.searchsorted(starts, "right"), inner.searchsorted(starts + window)
    result = x[firsts].astype(float)
    # Mostly the window reaches one value further at most.
    beyond, spans = (starts + window - ends[firsts]) / window, lasts - firsts
    if (longest := spans.max(initial=0)) > 0:
        result += np.where(spans == 1, beyond * (x[lasts] - result), 0)
    for k in np.flatnonzero(spans > 1) if longest > 1 else ():
        first, last = firsts[k], lasts[k]
        shares = (starts[k] + window - ends[first:last]) / window
        result[k] += shares @ np.diff(x[first : last + 1])
    return result


def spread(x: Array, weights: Array | None) -> float:
    """A scale set by the densest fifth of the data; about the sd for normal data.

    Neither outliers nor the distance between clusters move it. Without weights, x is sorted.
    """
    if weights is None:
        cuts = x[(_TENTHS * (len(x) - 1) + 0.5).astype(np.intp)].tolist()
    else:
        cuts = quantiles(x, weights, _TENTHS).tolist()
    triples = zip(cuts, cuts[1:], cuts[2:], strict=False)
    spans = [high - low for low, middle, high in triples if high - low > 1e-13 * abs(middle)]
    return 2 * min(spans) if spans else float(np.ptp(x))
