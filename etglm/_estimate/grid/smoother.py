"""The kernel smoother M on a product grid."""

from collections.abc import Sequence

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.kernels import Kernel
from etglm._base.types import Array
from etglm._estimate.grid.cells import Grid, outer
from etglm._estimate.grid.convolution import Band, make_band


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

    def __init__(self, inner: "GridSmoother") -> None:
        self._inner = inner

    def __call__(self, values: Array) -> Array:
        return self._inner(values)

    @property
    def centres(self) -> Array:
        return self._inner.centres

    @property
    def volumes(self) -> Array:
        return self._inner.volumes


class GridSmoother:
    """M, and the operators made from it that derivatives need."""

    def __init__(self, grid: Grid, kernel: Kernel, bandwidths: Sequence[Array]) -> None:
        self.grid, self.kernel = grid, kernel
        self.bandwidths = tuple(bandwidths)  # per axis: one value, or one for each cell
        self._multiples: dict[float, GridSmoother] = {}

    def __call__(self, values: Array) -> Array:
        return self._apply(self.bands, values)

    @cached_property
    def centres(self) -> Array:
        return self.grid.centres()

    @property
    def volumes(self) -> Array:
        return self.grid.volumes

    @cached_property
    def bands(self) -> list[Band]:
        pairs = zip(self.grid.axes, self.bandwidths, strict=True)
        return [make_band(axis, self.kernel, h) for axis, h in pairs]

    def _apply(self, bands: Sequence[Band], values: Array, transposed: bool = False) -> Array:
        shaped = np.asarray(values, float).reshape(*self.grid.shape, -1)
        for axis, band in enumerate(bands):
            shaped = band.apply(shaped, axis, transposed, len(bands) > 1)
        return shaped.reshape(np.shape(values))

    def transposed(self, values: Array) -> Array:
        return self._apply(self.bands, values, transposed=True)

    def squared(self, values: Array) -> Array:
        return self._apply([band.squared() for band in self.bands], values)

    def round_trip(self, values: Array) -> Array:
        """The diagonal of M diag(values) M."""
        shaped = values.reshape(*self.grid.shape, 1)
        for axis, band in enumerate(self.bands):
            shaped = band.round_trip(shaped, axis, len(self.bands) > 1)
        return shaped.ravel()

    def diagonal(self) -> Array:
        return outer([band.taps[:, band.reach] * band.scale for band in self.bands])

    def times(self, factor: float) -> "GridSmoother":
        """At a multiple of the bandwidths. It is kept, since searches ask for the same ones."""
        if factor not in self._multiples:
            self._multiples[factor] = self.at([h * factor for h in self.bandwidths])
        return self._multiples[factor]

    def at(self, bandwidths: Sequence[Array]) -> "GridSmoother":
        return GridSmoother(self.grid, self.kernel, bandwidths)
