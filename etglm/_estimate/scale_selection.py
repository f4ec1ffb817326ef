"""Choosing the scale on which a column is easiest to smooth.

Each scale is scored by the log-likelihood of x under the best of a few quick estimates on that
scale: two kernel estimates, with each row left out in turn, and some simple shapes. All the scales
are scored at once, on at most 1,100 points.
"""

import numpy as np
import scipy

from etglm._base.scales import PLAIN, Scale, rounded, spanning
from etglm._base.types import Array, Interval
from etglm._estimate.carriers.em import Mixture

_POINTS, _ENDS, _CELLS = 600, 250, 512
_WIDTHS = (0.45, 1.1)  # of the kernel, in normal reference bandwidths
# The log-likelihood that a scale must gain over the plain one. An asinh has two free parameters.
_PENALTIES = {"plain": 0.0, "log": 2.0, "logit": 3.0, "asinh": 7.0}
_SIMPLICITY = 0.1  # the weight of the simple shapes' fit, even where a kernel fits better


def best_scale(
    x: Array, weights: Array, support: Interval, plain: bool = True, penalty: float = 0.003
) -> Scale:
    """For sorted, distinct values. It has slope 1 at the median, so bandwidths keep x's units.

    `penalty` is what a scale must gain for each row. Without `plain`, some other scale is chosen.
    """
    if len(x) < 8 and plain:
        return PLAIN
    scales = candidate_scales(x, weights, support)
    points, masses = _thinned(x, weights)
    u = np.array([scale.forward(points) for scale in scales])
    jacobians = np.array([masses @ scale.log_slope(points) for scale in scales])
    ends = np.array([scale.clipped(support) for scale in scales])
    penalties = [_PENALTIES[s.kind] + bool(s) * penalty * masses.sum() for s in scales]
    with np.errstate(all="ignore"):  # a scale that float64 cannot hold scores NaN, and loses
        h, kernel = _kernel_likelihoods(u, masses)
        simple = _simple_likelihoods(u, masses, ends, h)
        scores = np.maximum(kernel, simple) + jacobians + _SIMPLICITY * (simple + jacobians)
    scores = np.nan_to_num(scores - penalties, nan=-1e300)
    best = scales[int(np.argmax(scores[not plain :])) + (not plain)]
    return best.level_at(_at(x, weights, [0.5])[0]) if best else PLAIN


def _at(x: Array, weights: Array, shares: list[float]) -> Array:
    ends = np.cumsum(weights)
    return np.interp(shares, (ends - weights / 2) / ends[-1], x)


def candidate_scales(x: Array, weights: Array, support: Interval) -> list[Scale]:
    """The plain scale, then the logs and logit that the values allow, then forms of asinh."""
    low, high = support
    scales, origin = [PLAIN], low if low > -np.inf else 0.0
    if x[0] > origin:
        scales.append(Scale("log", origin))
    if x[-1] < high < np.inf and (high == 0 or x[0] <= origin):
        scales.append(spanning((-np.inf, high)))
    if high < np.inf and origin < x[0] and x[-1] < high:
        scales.append(spanning((origin, high)))
    elif np.isfinite(support).all() and len(inner := x[(x > low) & (x < high)]):
        # Rows on a bound were rounded to it, so the logit reaches a little further.
        gap = max(min(inner[0] - low, high - inner[-1]) / 2, 1e-12 * max(-low, high))
        scales.append(spanning((low - (gap := rounded(gap, gap)), high + gap)))
    # Centred at an end, asinh is a shifted log; in the middle, it draws in both tails.
    first, lower, middle, upper, last = _at(x, weights, [0.02, 0.25, 0.5, 0.75, 0.98])
    spread = upper - lower
    pairs = [(middle, spread * k) for k in (0.5, 1.5)]  # a narrower one makes a cusp at the centre
    for end in (first, last):
        pairs += [(end, abs(middle - end) * k) for k in (0.1, 0.4, 1.5)]
    if x[0] <= 0 <= lower:  # sizes that span many powers of ten, with a few at or below zero
        sizes = np.sort(np.abs(x[x != 0]))
        pairs += [(0.0, sizes[len(sizes) // k]) for k in (30, 5)]
    return scales + [Scale("asinh", float(c), float(s)) for c, s in pairs if s > 0]


def _thinned(x: Array, weights: Array) -> tuple[Array, Array]:
    """Neighbours merged, except at the ends, where single rows decide the tails."""
    if len(x) <= _POINTS + 2 * _ENDS:
        return x, weights
    share = np.cumsum(weights) / weights.sum()
    by_mass = np.searchsorted(share, np.linspace(0, 1, _POINTS // 2, endpoint=False))
    by_rank = np.linspace(0, len(x) - 1, _POINTS // 2).astype(int)
    firsts = np.unique(np.r_[:_ENDS, by_mass, by_rank, len(x) - _ENDS : len(x)])
    masses = np.add.reduceat(weights, firsts)
    return np.add.reduceat(weights * x, firsts) / masses, masses


def _kernel_likelihoods(u: Array, masses: Array) -> tuple[float, Array]:
    """The plain scale's bandwidth, and the best Σ log f₋ᵢ(uᵢ) of each scale.

    u is (scales, points), with the plain scale first, and `masses` is (points,).
    """
    size, share = masses.sum(), np.cumsum(masses) / masses.sum()
    deciles = u[:, np.searchsorted(share, np.linspace(0.05, 0.95, 10))]
    mean = u @ masses / size
    sd = np.sqrt((u - mean[:, None]) ** 2 @ masses / size)
    densest = (deciles[:, 3:] - deciles[:, :-3]).min(axis=1)
    h = np.minimum(sd, np.where(densest > 0, 2 * densest, sd))[:, None] * 1.06 * size**-0.2
    gaps = np.diff(u)
    for _ in range(12):  # long gaps are cut short; too many of them make the kernel widen
        needed = (np.minimum(gaps, 6 * h).sum(axis=1, keepdims=True) + 12 * h) / (0.6 * _CELLS)
        if not (needed > 1.2 * h).any():
            break
        h = np.where(needed > 1.2 * h, 1.5 * needed, h)
    h = np.where(needed > 1.2 * h, np.ptp(u, axis=1, keepdims=True) / (0.5 * _CELLS), h)
    places = np.cumsum(np.c_[6 * h, np.minimum(gaps, 6 * h)], axis=1)
    step = (places[:, -1:] + 6 * h) / _CELLS
    cell, part = np.divmod(np.nan_to_num(places / step, posinf=0), 1)
    cell = np.minimum(cell.astype(int), _CELLS - 2) + _CELLS * np.arange(len(u))[:, None]
    binned = sum(
        np.bincount((cell + k).ravel(), (masses * p).ravel(), len(u) * _CELLS)
        for k, p in enumerate((1 - part, part))
    )
    spectrum = scipy.fft.rfft(np.reshape(binned, (len(u), _CELLS)))
    # What a row that is left out would still get from the tails of the others.
    nearest = np.minimum(np.c_[gaps[:, :1], gaps], np.c_[gaps, gaps[:, -1:]])
    floor = 0.05 / (size * np.maximum(nearest, 2 * h) * np.maximum(nearest / (8 * h), 1))
    extents = np.gradient(u, axis=1)  # of the rows that a point stands for
    scores = []
    for width in _WIDTHS:
        cells = np.maximum(width * h / step, 1)
        response = np.exp(-2 * (np.pi * cells * scipy.fft.rfftfreq(_CELLS)) ** 2)
        smooth, peak = (
            scipy.fft.irfft(spectrum * response).ravel(),
            1 / (cells * np.sqrt(2 * np.pi)),
        )
        itself = (1 - part * (1 - part) / cells**2) * peak
        others = smooth[cell] * (1 - part) + smooth[cell + 1] * part - masses * itself
        # For a lone row that difference is all error, so it is held to what the nearest allows.
        others = np.minimum(others, size * peak * np.exp(-((nearest / (cells * step)) ** 2) / 2))
        others += np.maximum(masses - 1, 0) * np.minimum(itself, step / extents)
        scores.append(np.log(np.maximum(others, 0) / (step * max(size - 1, 1)) + floor) @ masses)
    return float(h[0, 0]), np.max(scores, axis=0)


def _simple_likelihoods(u: Array, masses: Array, ends: Array, h: float) -> Array:
    """Of the best simple shape on each scale, less a penalty for its parameters."""
    size = masses.sum()
    variances = (u - (u @ masses / size)[:, None]) ** 2 @ masses / size
    normal = np.log(2 * np.pi * np.e * variances) / 2 + 2 / size
    entropy = np.minimum(normal, _entropy_at_bounds(u, masses, ends) + 0.3 / size)
    entropy[0] = min(entropy[0], _entropy_of_two_normals(u[0], masses, h))
    return np.asarray(-size * entropy)


def _entropy_of_two_normals(x: Array, masses: Array, h: float) -> float:
    """A core and a wide base, with a penalty for the parameters. Outliers alone need no scale."""
    lower, middle, upper = _at(x, masses, [0.25, 0.5, 0.75])
    variances = np.array([(upper - lower) ** 2 / 2, masses @ (x - middle) ** 2 / masses.sum() * 5])
    start = Mixture(np.array([0.8, 0.2]), np.full(2, middle), variances + h * h, h)
    mixture = start.improved(x, masses, 4, 0.1)[0]
    return float((8 - masses @ mixture.logpdf(x)) / masses.sum())


def _entropy_at_bounds(u: Array, masses: Array, ends: Array) -> Array:
    """The least among shapes that reach a bound: exponential, half-normal, and nearly level."""
    shares, options = masses / masses.sum(), []
    for end in ends.T:
        distance = np.abs(u - end[:, None])
        options += [
            1 + np.log(distance @ shares),
            np.log(np.pi * np.e / 2 * distance**2 @ shares) / 2,
        ]
    width = ends[:, 1] - ends[:, 0]
    lean = (u @ shares - ends[:, 0]) / width - 0.5
    return np.nanmin([*options, np.log(width) - 6 * lean**2, np.full(len(u), np.inf)], axis=0)
