"""Whether a density agrees with the rows that it was fitted to.

These are checks for gross error, and not tests of fit: a sound estimate lies far closer to its own
rows than the truth does, so it passes by a wide margin.
"""

from collections.abc import Callable

import numpy as np

from etglm._base.types import Array

_GAP = 2.0  # times 1/√n; Kolmogorov's statistic for the truth passes this once in 1,500 samples
_ERRORS = 2.0  # standard errors of the rows' mean
_RESOLUTION = 10_000  # no n counts for more, so that a bias under 2% is never called gross
_POINTS = 512  # at which the cdf is compared, at most


def allowed_gap(size: float) -> float:
    """The largest credible gap between a fitted cdf and that of `size` independent rows."""
    return _GAP / np.sqrt(min(size, _RESOLUTION))


def cdf_conflict(
    cdf: Callable[[Array], Array], values: Array, weights: Array, size: float
) -> str | None:
    """How max |F - Fₙ| is too large, in words; or None.

    `values` and `weights` are (rows,), in any order, and `size` is the effective number of rows.
    The gap is taken halfway between distinct values. As ties may be rounding, it may exceed
    `allowed_gap` by the share of the rows that a typical row is tied with.
    """
    distinct, places = np.unique(values[weights > 0], return_inverse=True)
    shares = np.bincount(places, weights[weights > 0]) / weights.sum()
    if len(distinct) < 2:
        return None
    below = np.cumsum(shares)[:-1]
    chosen = np.arange(len(below))
    if len(below) > _POINTS:
        steps = below.searchsorted(np.linspace(0, 1, _POINTS // 2))
        chosen = np.unique(np.clip(np.r_[steps - 1, steps], 0, len(below) - 1))
    points, below = distinct[chosen] / 2 + distinct[chosen + 1] / 2, below[chosen]
    return share_conflict(points, cdf(points), below, size, float(shares @ shares))


def share_conflict(
    points: Array, fitted: Array, observed: Array, size: float, slack: float = 0.0
) -> str | None:
    """The same for shares below some points, as from brackets or the product-limit estimate."""
    gaps = np.nan_to_num(np.abs(fitted - observed), nan=1.0)
    if gaps.max(initial=0) <= allowed_gap(size) + slack:
        return None
    k = int(gaps.argmax())
    return f"it has {fitted[k]:.1%} below {points[k]:.4g}, where the rows have {observed[k]:.1%}"


def mean_conflict(mean: float, values: Array, weights: Array, size: float) -> str | None:
    """How a fitted mean lies over two standard errors from the rows' own, in words; or None.

    For a conditional density, `mean` is the weighted mean of the rows' fitted means.
    """
    own = float(np.average(values, weights=weights))
    sd = np.sqrt(np.average((values - own) ** 2, weights=weights))
    if abs(mean - own) <= _ERRORS * sd / np.sqrt(min(size, _RESOLUTION)) + 1e-12 * abs(own):
        return None
    return f"its mean is {mean:.4g}, where the rows' is {own:.4g}"


def residual_conflict(low: Array, high: Array, weights: Array, size: float) -> str | None:
    """How the rows' own probability integral transforms are far from uniform, in words; or None.

    Row i lies between the probabilities low[i] ≤ high[i] of its own distribution, which differ for
    a count, an atom, or a rounded or censored value. It is spread evenly between them, as in
    Czado, Gneiting and Held (2009), "Predictive model assessment for count data".
    """
    levels, widths = np.linspace(0, 1, 41)[1:-1], np.maximum(high - low, 1e-12)
    below = np.array([weights @ np.clip((p - low) / widths, 0, 1) for p in levels]) / weights.sum()
    gaps = np.nan_to_num(np.abs(below - levels), nan=1.0)
    if gaps.max() <= allowed_gap(size):
        return None
    k = int(gaps.argmax())
    return f"{below[k]:.1%} of the rows lie below their own fitted {levels[k]:.1%} quantiles"
