"""Sheather and Jones's plug-in rule, and its counterpart for a product kernel."""

import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.grid.cells import Axis, Grid

_MOST_CELLS = 2**20


def _without_gaps(x: Array, longest: float) -> Array:
    """Positions from zero, with every gap between sorted values cut to at most `longest`."""
    gaps = x[1:] - x[:-1]
    if gaps.max(initial=0) <= longest:
        return x - x[0]
    return np.concatenate([[0], np.minimum(gaps, longest, out=gaps).cumsum()])


def _power(positions: list[Array], weights: Array, padding: int) -> tuple[Array, list[int]]:
    """The squared Fourier transform of the weights, binned on cells of unit width."""
    shape = [scipy.fft.next_fast_len(int(p.max()) + 2 + padding, real=True) for p in positions]
    grid = Grid(tuple(Axis("", (-np.inf, np.inf), 0, 1, np.arange(n)) for n in shape))
    counts = np.zeros((1, 1, grid.size))
    grid.add(counts, positions, None, [weights])
    transform = scipy.fft.rfftn(counts.reshape(shape))
    return transform.real**2 + transform.imag**2, shape


def _binned(positions: Array, weights: Array) -> Array:
    """Linear binning of sorted positions from zero, on cells of unit width."""
    cells = np.floor(positions)
    firsts = np.concatenate([[0], np.flatnonzero(cells[1:] != cells[:-1]) + 1])
    filled, counts = cells[firsts].astype(np.intp), np.zeros(int(cells[-1]) + 2)
    upper = np.add.reduceat(weights * (positions - cells), firsts)
    counts[filled] = np.add.reduceat(weights, firsts) - upper
    counts[filled + 1] += upper
    return counts


def _autocorrelation(counts: Array, lags: int) -> Array:
    if len(counts) * lags < 500_000:
        return np.correlate(np.concatenate([counts, np.zeros(lags - 1)]), counts)
    length = scipy.fft.next_fast_len(len(counts) + lags, real=True)
    transform = scipy.fft.rfft(counts, length)
    return scipy.fft.irfft(transform.real**2 + transform.imag**2, length)[:lags]


def _functionals(x: Array, weights: Array, step: float, widest: float) -> Callable[..., float]:
    """ψ(order, g): the estimate of ∫ f f⁽ᵒʳᵈᵉʳ⁾ at pilot bandwidths g up to about `widest`."""
    positions = _without_gaps(x, 8 * widest)
    step = max(step, positions[-1] / _MOST_CELLS)
    reach = math.ceil(8 * widest / step)
    pairs = _autocorrelation(_binned(positions / step, weights), reach)
    pairs[1:] *= 2
    size, squares = float(weights.sum()), np.arange(reach) ** 2.0

    def functional(order: int, g: float) -> float:
        g = math.sqrt(g * g - step * step / 3)  # linear binning has supplied the rest
        v = squares[: math.ceil(8 * g / step)] * (-0.5 * (step / g) ** 2)
        # Hermite's polynomials of orders 4 and 6, in v = -u² / 2.
        hermite = (
            4 * ((v + 3) * v + 0.75) if order == 4 else -8 * (((v + 7.5) * v + 11.25) * v + 1.875)
        )
        total = float(pairs[: len(v)] @ (hermite * np.exp(v))) / math.sqrt(2 * math.pi)
        return total / (size * (size - 1) * g ** (order + 1))

    return functional


def sheather_jones(x: Array, weights: Array, scale: float, floor: float) -> float:
    """R's `bw.SJ(method = "ste")`, for sorted values."""
    x, size = (x - x[len(x) // 2]) / scale, float(weights.sum())
    a, b = 1.24 * size ** (-1 / 7), 1.23 * size ** (-1 / 9)
    high = 1.144 * size**-0.2
    psi = _functionals(x, weights, step := high / 8, 1.5 * b)
    ratio = 1.357 * abs(psi(4, a) / psi(6, b)) ** (1 / 7)

    @cache
    def excess(h: float) -> float:
        curvature = max(psi(4, ratio * h ** (5 / 7)), 1e-300)
        return float((2 * math.sqrt(math.pi) * size * curvature) ** -0.2 - h)

    while excess(high) > 0 and high < 10:
        high *= 1.2
    for _ in range(60):
        low = high / 2
        if ratio * low ** (5 / 7) < 4 * step:  # the pilot has become too narrow for the cells
            step = ratio * low ** (5 / 7) / 10
            psi = _functionals(x, weights, step, ratio * high ** (5 / 7))
            excess.cache_clear()
        if excess(low) > 0:
            return scale * (
                scipy.optimize.brentq(excess, low, high, rtol=1e-10) if excess(high) < 0 else high
            )
        high = low
        if high * scale < floor:
            break
    return high * scale


def normal_reference(size: float, axes: int) -> float:
    """The best bandwidth for a standard normal."""
    return float((4 / ((axes + 2) * size)) ** (1 / (axes + 4)))


def product_plugin(
    points: Array, weights: Array, scales: Array, floors: Array, lattice: Array
) -> Array:
    """A bandwidth for each axis that minimises the estimated AMISE.

    The pilot is tied to the bandwidth, in the ratio that is best for normal data, and the two
    are iterated to agreement, as Sheather and Jones do for one axis. `lattice` is the step to
    which the points were rounded, or zero.
    """
    size, axes = float(weights.sum()), points.shape[1]
    reference = normal_reference(size, axes)
    ratio = math.sqrt(2) * (2 / ((axes + 4) * size)) ** (1 / (axes + 6)) / reference
    h = scales * reference
    distinct = [np.unique(x, return_inverse=True) for x in points.T]
    for _ in range(8):
        h = np.maximum(h, floors)
        binned_at, step = h, h * ratio / (3 if axes == 2 else 2)
        if lattice.all():  # cells out of step with it would beat, which looks like roughness
            step = lattice * np.maximum(np.round(step / lattice), 1)
        power, frequencies = _spectrum(distinct, weights, step)
        for _ in range(20):
            cells = h / step
            new = np.maximum(
                _least_amise(power, frequencies, cells * ratio, size, cells) * step, floors
            )
            change, h = np.abs(np.log(new / h)).max(), new
            if change < 1e-3 or np.abs(np.log(h / binned_at)).max() > 0.5:
                break
        if np.abs(np.log(h / binned_at)).max() <= 0.5:
            break
    return h


def _spectrum(
    distinct: list[tuple[Array, Array]], weights: Array, step: Array
) -> tuple[Array, list[Array]]:
    """The power at each frequency. The far tails are left out until the grid is small enough."""
    positions = [
        _without_gaps(values / width, 16)[inverse]
        for (values, inverse), width in zip(distinct, step, strict=True)
    ]
    share, trimmed = weights / weights.sum(), 1e-4
    while math.prod(p.max() + 18 for p in positions) > _MOST_CELLS and trimmed < 0.4:
        ends = [quantiles(p, share * 1e9, [trimmed, 1 - trimmed]) for p in positions]
        keep = np.all([(p >= a) & (p <= b) for p, (a, b) in zip(positions, ends, strict=True)], 0)
        positions = [p[keep] - p[keep].min() for p in positions]
        share, trimmed = share[keep], trimmed * 3
    power, shape = _power(positions, share, 16)
    power[..., 1:] *= 2
    turns = [*(scipy.fft.fftfreq(n) for n in shape[:-1]), scipy.fft.rfftfreq(shape[-1])]
    return power / math.prod(shape), [2 * np.pi * t for t in turns]


def _least_amise(
    power: Array, frequencies: list[Array], pilot: Array, size: float, h: Array
) -> Array:
    """Minimise ¼ Σ h_a² h_b² ψ_ab + R / (n Π h), in units of cells."""
    axes, moments = len(frequencies), power
    for w, g in zip(frequencies, pilot, strict=True):
        # Linear binning has already smoothed by a variance of 1/6 on each side of the product.
        weights = np.exp(-(g * g - 1 / 3) * w * w / 2)[:, None] * w[:, None] ** [0, 2, 4]
        moments = np.tensordot(moments, weights, (0, 0))
    units = np.eye(axes, dtype=int)
    psi = np.reshape(
        [moments[tuple(a + b)] for a, b in itertools.product(units, units)], (axes, axes)
    )
    for _ in range(30):
        variance = (4 * np.pi) ** (-axes / 2) / (size * h.prod())
        h = h * (variance / (h**2 * (psi @ h**2))) ** (1 / (axes + 4))
    return h
