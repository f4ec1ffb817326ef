"""The kernel's weights along one axis, as a banded operator that is never formed in full."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import sparse

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.kernels import Kernel
from etglm._base.types import Array
from etglm._estimate.grid.cells import Axis, along

# In bandwidths. Beyond 9 the Gaussian is below round-off; 30 serves edges far from the data.
_REACH, _LONG_REACH = 9.0, 30.0
_DIRECT_OPERATIONS = 3e8
_DENSE_UP_TO = 1500


@dataclass(frozen=True)
class Band:
    """Entry (k, j) is `scale[k] * taps[k, slots[j] - slots[k] + reach]`.

    `taps` has a single row when the operator is a convolution.
    """

    taps: Array
    slots: Array  # the lattice, with long gaps shortened to what the taps cannot cross
    scale: Array

    @property
    def reach(self) -> int:
        return self.taps.shape[1] // 2

    @property
    def convolves(self) -> bool:
        return len(self.taps) == 1

    def entries(self, rows: Array, columns: Array) -> Array:
        offsets = self.slots[columns] - self.slots[rows]
        taps = self.taps[
            0 if self.convolves else rows, np.clip(offsets, -self.reach, self.reach) + self.reach
        ]
        return np.where(np.abs(offsets) <= self.reach, taps * self.scale[rows], 0.0)

    def window(self, reach: int) -> tuple[Array, Array]:
        """For every cell, its neighbours up to `reach` cells away and their weights."""
        check_entries(len(self.slots) * (2 * reach + 1))
        cell_at = np.full(self.slots[-1] + 2 * reach + 1, -1, np.int32)
        cell_at[self.slots + reach] = np.arange(len(self.slots))
        neighbours = cell_at[self.slots[:, None] + np.arange(2 * reach + 1)]
        taps = self.taps[:, self.reach - reach : self.reach + reach + 1]
        return np.maximum(neighbours, 0), np.where(neighbours >= 0, taps * self.scale[:, None], 0)

    @cached_property
    def _sparse(self) -> sparse.csr_matrix:
        return from_window(*self.window(self.reach))

    @cached_property
    def _dense(self) -> Array:
        cells = np.arange(len(self.slots))
        return self.entries(cells[:, None], cells)

    def apply(self, values: Array, axis: int, transposed: bool, one_of_several: bool) -> Array:
        length = len(self.slots)
        if one_of_several and length <= _DENSE_UP_TO:
            matrix = self._dense.T if transposed else self._dense
            if values.size == math.prod(values.shape[: axis + 1]):
                return (values.reshape(-1, length) @ matrix.T).reshape(values.shape)
            stacked = values.reshape(math.prod(values.shape[:axis]), length, -1)
            return (matrix @ stacked).reshape(values.shape)
        if not self.convolves:
            return along(self._sparse.T if transposed else self._sparse, values, axis)
        moved = values.swapaxes(axis, -1)
        lines = moved.reshape(-1, length)
        if transposed:
            result = self._convolve(lines * self.scale)
        else:
            result = self._convolve(lines) * self.scale
        return result.reshape(moved.shape).swapaxes(axis, -1)

    def _convolve(self, lines: Array) -> Array:
        """Directly, which keeps the relative precision of the tails."""
        reach, taps = self.reach, self.taps[0]
        span = self.slots[-1] + 1
        cells = self.slots if span > len(self.slots) else slice(span)
        padded, result = np.zeros(span + 2 * reach), np.zeros(lines.shape)
        for k in np.flatnonzero(lines.any(axis=1)):
            padded[reach:][cells] = lines[k]
            if span * len(taps) <= _DIRECT_OPERATIONS or len(taps) < 500:
                result[k] = np.correlate(padded, taps)[cells]
            else:
                result[k] = _convolve_long(padded, taps)[cells]
        return result

    def squared(self) -> "Band":
        return replace(self, taps=self.taps**2, scale=self.scale**2)

    def round_trip(self, values: Array, axis: int, one_of_several: bool) -> Array:
        """Apply the operator whose entry (k, j) is this one's (k, j) times its (j, k)."""
        if self.convolves:
            both = replace(self, taps=self.taps**2)
            shape = (-1,) + (1,) * (values.ndim - axis - 1)
            return both.apply(values * self.scale.reshape(shape), axis, False, one_of_several)
        return along(self._sparse.multiply(self._sparse.T), values, axis)


class Ring(Band):
    """A band on a periodic axis. Its taps reach at most half way round."""

    def entries(self, rows: Array, columns: Array) -> Array:
        places = (columns - rows + self.reach) % len(self.slots)
        taps = self.taps[0, np.minimum(places, 2 * self.reach)]
        return np.where(places <= 2 * self.reach, taps * self.scale[rows], 0.0)

    def window(self, reach: int) -> tuple[Array, Array]:
        check_entries(len(self.slots) * (2 * reach + 1))
        neighbours = (self.slots[:, None] + np.arange(-reach, reach + 1)) % len(self.slots)
        return neighbours, self.taps[:, self.reach - reach :][:, : 2 * reach + 1] * self.scale[
            :, None
        ]

    def _convolve(self, lines: Array) -> Array:
        padded = np.pad(lines, ((0, 0), (self.reach, self.reach)), "wrap")
        return np.array([np.correlate(line, self.taps[0]) for line in padded])


def _ring(taps: Array, cells: int) -> Ring:
    """Fold the taps onto the circle. Of an even number of cells, the opposite one counts once."""
    reach = len(taps) // 2
    if len(taps) > cells:
        folded = np.bincount((np.arange(-reach, reach + 1) + cells // 2) % cells, taps)
        taps = np.r_[folded, [0.0] * (1 - cells % 2)]
    return Ring(taps[None], np.arange(cells), np.full(cells, 1 / taps.sum()))


def _convolve_long(padded: Array, taps: Array) -> Array:
    """By FFT. For counts, the cells that its round-off would spoil are redone directly."""
    size = scipy.fft.next_fast_len(len(padded), real=True)
    result = scipy.fft.irfft(scipy.fft.rfft(padded, size) * scipy.fft.rfft(taps, size), size)
    result = result[len(taps) - 1 : len(padded)]
    if padded.min() >= 0:
        faint = np.r_[False, result < 1e-9 * result.max(), False]
        for start, end in np.flatnonzero(faint[1:] != faint[:-1]).reshape(-1, 2).tolist():
            near = padded[start : end + len(taps) - 1]
            result[start:end] = 0
            filled = np.flatnonzero(near)
            if len(filled) > len(taps) // 4:
                result[start:end] = np.correlate(near, taps)
                continue
            for j in filled.tolist():
                low, high = max(j - len(taps) + 1, 0), min(j + 1, end - start)
                result[start + low : start + high] += (
                    near[j] * taps[j - high + 1 : j - low + 1][::-1]
                )
    return result


def from_window(neighbours: Array, weights: Array) -> sparse.csr_matrix:
    cells, width = weights.shape
    starts = np.arange(0, cells * width + 1, width)
    return sparse.csr_matrix((weights.ravel(), neighbours.ravel(), starts), (cells, cells))


def check_entries(entries: int) -> None:
    if entries > limits.KERNEL_ENTRIES:
        raise ValueError(
            f"These cells need {entries:,} stored kernel weights; the limit is "
            f"{limits.KERNEL_ENTRIES:,} for unequal bins, local bandwidths and local likelihood. "
            "Use fewer bins, or the default carrier and bandwidth."
        )


def make_band(axis: Axis, kernel: Kernel, bandwidth: Array) -> Band:
    """Δ K_h(y_k - y_j), each row divided by its sum over the support. One h, or one per cell."""
    h = bandwidth[:, None]
    far = axis.edges is not None and len(axis) <= 4096 and len(bandwidth) == 1
    radius = kernel.radius if kernel.compact else _LONG_REACH if far else _REACH
    if not axis.step:
        return _unequal(axis, kernel, h, radius)
    reach = math.ceil(radius * h.max() / axis.step)
    if reach > 2 * limits.CELLS_PER_AXIS:
        raise ValueError("The bandwidth is millions of cells wide. Use a narrower one.")
    check_entries(len(h) * (2 * reach + 1))
    u = np.arange(-reach, reach + 1) * axis.step / h
    if kernel.name == "uniform" and axis.edges is None:  # the cell with the jump is part full
        taps = np.clip((radius - np.abs(u)) * h / axis.step + 0.5, 0, 1)
    else:
        taps = kernel.pdf(u)
    if axis.periodic:
        return _ring(taps[0], len(axis))
    sums = np.zeros((len(taps), 2 * reach + 2))
    taps.cumsum(axis=1, out=sums[:, 1:])
    low, high = ((bound - axis.origin) / axis.step for bound in axis.support)
    room = np.array([[low + 0.5], [high - 0.5]]).round() - axis.index
    first, last = np.minimum(np.maximum(room, -reach), reach).astype(int) + reach
    rows = np.arange(len(taps)) if len(taps) > 1 else 0
    slots = np.zeros(len(axis), int)
    np.minimum(axis.index[1:] - axis.index[:-1], reach + 1).cumsum(out=slots[1:])
    extra = max(reach - slots[-1], 0)
    taps = taps[:, extra : taps.shape[1] - extra]
    return Band(taps, slots, 1 / (sums[rows, last + 1] - sums[rows, first]))


def _unequal(axis: Axis, kernel: Kernel, h: Array, radius: float) -> Band:
    centres, cells = axis.centres, np.arange(len(axis))
    lasts = np.searchsorted(centres, centres + radius * h.max(), side="right") - 1
    reach = int((lasts - cells).max())
    check_entries(len(axis) * (2 * reach + 1))
    neighbours = cells[:, None] + np.arange(-reach, reach + 1)
    inside = (neighbours >= 0) & (neighbours < len(axis))
    neighbours = np.clip(neighbours, 0, len(axis) - 1)
    taps = inside * kernel.pdf((centres[neighbours] - centres[:, None]) / h)
    return Band(taps, cells, axis.widths / (taps * axis.widths[neighbours]).sum(axis=1))
