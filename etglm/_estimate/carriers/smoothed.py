"""Carriers made of kernels alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._base.kernels import Kernel
from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._base.weighted import moments
from etglm._estimate.carriers.contract import Carrier, Estimate, Expansion, built_in, log
from etglm._estimate.carriers.derivative import Derivative, low_rank, reciprocal, smoothing
from etglm._estimate.grid.cells import Axis, along, outer
from etglm._estimate.grid.smoother import GridSmoother
from etglm._read.data.sample import Sample


@built_in("kde", kde=())
@stored("")
@dataclass(frozen=True)
class KDE(Carrier):
    """The kernel estimate: the mean of K_h(x - xᵢ). Short form `"kde"`."""

    _wraps = True

    @property
    def name(self) -> str:
        return "kernel estimate"

    def _bias(self, at: Expansion) -> Array:
        return at.ratios[1]

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """μ = M s, for the smoother M and the counts s, (cells,)."""
        smooth = smoother(counts)
        return Estimate(log(smooth), lambda: smoothing(smoother, reciprocal(smooth)))


@built_in("jln", jln=())
@stored("")
@dataclass(frozen=True)
class JonesLintonNielsen(Carrier):
    """The kernel estimate k times the mean of K_h(xᵢ - x) / k(xᵢ). Short form `"jln"`.

    Its bias is of order h⁴ (Jones, Linton and Nielsen 1995).
    """

    order = 4
    _wraps = True
    _widening_constant = 0.8

    @property
    def name(self) -> str:
        return "Jones-Linton-Nielsen"

    def _bias(self, at: Expansion) -> Array:
        r1, r2, r3, r4 = at.ratios
        return -(r4 - 2 * r3 * r1 - r2**2 + 2 * r2 * r1**2) / 2  # -½ (f''/f)''

    def _roughness(self, kernel: Kernel) -> float:
        """Of 2K - K*K."""
        _, heights, step = kernel.tabulated()
        twice = step * np.convolve(heights, heights)
        at_points = (twice[:-1] + twice[1:])[len(heights) // 2 - 1 :][: len(heights)] / 2
        return float(4 * kernel.roughness + step * (twice @ twice - 4 * heights @ at_points))

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """μ = M s · M(Δ s / M s) / Δ, for cells of volume Δ."""
        smooth, volumes = smoother(counts), smoother.volumes
        inverse = reciprocal(smooth)
        correction = smoother(counts * inverse * volumes)

        def differentiate() -> Derivative:
            left, middle = reciprocal(correction), -counts * inverse * inverse * volumes
            a, b = left[:, None], middle[:, None]
            through_divisor = Derivative(
                lambda v: a * smoother(b * smoother(v)),
                lambda u: smoother.transposed(b * smoother.transposed(a * u)),
                left * smoother.round_trip(middle),
            )
            direct = smoothing(smoother, inverse) + smoothing(smoother, left, inverse * volumes)
            return direct + through_divisor

        return Estimate(log(smooth) + log(correction / volumes), differentiate)


@built_in("jones", jones=())
@stored("")
@dataclass(frozen=True)
class Jones(Carrier):
    """The kernel estimate, shrunk to the data's variance (Jones 1991). Short form `"jones"`.

    Kernels of bandwidth c·h sit on x̄ + c (xᵢ - x̄), with c = s / √(s² + h²) on each axis.
    """

    @property
    def name(self) -> str:
        return "Jones"

    def _bias(self, at: Expansion) -> Array:
        return at.ratios[1] + (1 + at.centred * at.ratios[0]) / at.variance

    def _cover(self, margin: Sample, bandwidth: float) -> Array:
        mean, sd = moments(margin.x, margin.weights)
        return np.sort(np.r_[margin.x, mean + (margin.x - mean) * sd / np.hypot(sd, bandwidth)])

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """μ = M_c T s, where T moves the counts towards their mean, and M_c has bandwidth c·h."""
        size, centres = counts.sum(), smoother.centres
        mean = counts @ centres / size
        variance = counts @ (centres - mean) ** 2 / size
        if not (variance > 0).all():
            raise ValueError("carrier 'jones' needs data in more than one cell. Use more bins.")
        shrunk = _Shrunk(smoother, mean, variance)
        smooth = shrunk.apply(counts[:, None])[:, 0]

        def differentiate() -> Derivative:
            responses, influences = [], []
            for axis, unit in enumerate(np.eye(len(mean))):
                z = (centres[:, axis] - mean[axis]) / np.sqrt(variance[axis])
                for shift, growth, pull in ((1e-5, 0.0, z), (0.0, 1e-5, z * z - 1)):
                    moved = _Shrunk(
                        smoother,
                        mean + shift * unit * np.sqrt(variance),
                        variance * (1 + growth * unit),
                    )
                    responses.append((moved.apply(counts[:, None])[:, 0] - smooth) / 1e-5)
                    influences.append(pull / size)
            direct = Derivative(shrunk.apply, shrunk.transposed, shrunk.diagonal())
            total = direct + low_rank(np.array(responses).T, np.array(influences).T)
            return total.scaled(reciprocal(smooth))

        return Estimate(log(smooth), differentiate)


class _Shrunk:
    """Move the counts towards the mean, then smooth them."""

    def __init__(self, smoother: GridSmoother, mean: Array, variance: Array) -> None:
        self._shape = smoother.grid.shape
        self._moves, narrower = [], []
        for k, (axis, h) in enumerate(zip(smoother.grid.axes, smoother.bandwidths, strict=True)):
            c = np.sqrt(variance[k] / (variance[k] + h**2))
            self._moves.append(_spread(axis, mean[k] + c * (axis.centres - mean[k])))
            # The move itself adds a variance of Δ²/4, which the kernel gives back.
            narrower.append(np.sqrt(np.maximum((c * h) ** 2 - axis.step**2 / 4, (c * h) ** 2 / 4)))
        self._smoother = smoother.at(narrower)

    def _move(self, values: Array, transposed: bool) -> Array:
        shaped = values.reshape(*self._shape, -1)
        for axis, move in enumerate(self._moves):
            shaped = along(move.T if transposed else move, shaped, axis)
        return shaped.reshape(values.shape)

    def apply(self, values: Array) -> Array:
        return self._smoother(self._move(values, False))

    def transposed(self, values: Array) -> Array:
        return self._move(self._smoother.transposed(values), True)

    def diagonal(self) -> Array:
        factors = []
        for move, band in zip(self._moves, self._smoother.bands, strict=True):
            sources = np.arange(move.shape[0]).repeat(3)
            factors.append(np.bincount(sources, move.data * band.entries(sources, move.indices)))
        return outer(factors)


def _spread(axis: Axis, targets: Array) -> sparse.csc_matrix:
    """Share each cell among the three around its target, by quadratic B-spline weights."""
    nearest = axis.nearest(targets)
    t = np.clip((targets - axis.centres[nearest]) / axis.widths[nearest], -0.5, 0.5)
    shares = np.c_[(0.5 - t) ** 2 / 2, 0.75 - t * t, (0.5 + t) ** 2 / 2]
    joined = np.r_[False, axis.joined, False]
    cells = np.c_[nearest - joined[nearest], nearest, nearest + joined[nearest + 1]]
    starts = np.arange(0, cells.size + 1, 3)
    return sparse.csc_matrix((shares.ravel(), cells.ravel(), starts), (len(axis), len(axis)))
