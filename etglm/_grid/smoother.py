"""The kernel smoother M on a product grid."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from etglm._grid.bands import Band, make_band
from etglm._grid.cells import Grid, outer
from etglm._kernels import Kernel
from etglm._types import Array


class Smoother:
    """Turns counts into a kernel estimate's expected counts: `smoother(counts)` is M s.

    A carrier is handed one. It takes an array with a row for each cell.

    Attributes
    ----------
    centres : ndarray
        The cells' centres, with a column for each axis.
    volumes : ndarray
        The cells' widths, areas or volumes.
    """

    def __init__(self, grid: Grid, kernel: Kernel, bandwidths: Sequence[Array]) -> None:
        self._grid, self._kernel = grid, kernel
        self._bandwidths = tuple(bandwidths)  # per axis: one value, or one for each cell

    def __call__(self, values: Array) -> Array:
        return self._apply(self._bands, values)

    @cached_property
    def centres(self) -> Array:
        return self._grid.centres()

    @property
    def volumes(self) -> Array:
        return self._grid.volumes

    @cached_property
    def _bands(self) -> list[Band]:
        pairs = zip(self._grid.axes, self._bandwidths, strict=True)
        return [make_band(axis, self._kernel, h) for axis, h in pairs]

    def _apply(self, bands: Sequence[Band], values: Array, transposed: bool = False) -> Array:
        shaped = np.asarray(values, float).reshape(*self._grid.shape, -1)
        for axis, band in enumerate(bands):
            shaped = band.apply(shaped, axis, transposed, len(bands) > 1)
        return shaped.reshape(np.shape(values))

    def _transposed(self, values: Array) -> Array:
        return self._apply(self._bands, values, transposed=True)

    def _squared(self, values: Array) -> Array:
        return self._apply([band.squared() for band in self._bands], values)

    def _round_trip(self, values: Array) -> Array:
        """The diagonal of M diag(values) M."""
        shaped = values.reshape(*self._grid.shape, 1)
        for axis, band in enumerate(self._bands):
            shaped = band.round_trip(shaped, axis, len(self._bands) > 1)
        return shaped.ravel()

    def _diagonal(self) -> Array:
        return outer([band.taps[:, band.reach] * band.scale for band in self._bands])

    def _with(self, bandwidths: Sequence[Array]) -> "Smoother":
        return Smoother(self._grid, self._kernel, bandwidths)
