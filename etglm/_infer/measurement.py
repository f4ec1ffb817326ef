"""How the values on one axis were rounded and binned, so that simulated ones can be too."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._estimate.grid.cells import Axis


@dataclass(frozen=True)
class Recording:
    """How values on one axis become counts: they fall on points, which are then binned."""

    to_points: sparse.csr_matrix
    to_cells: sparse.csr_matrix
    rounded: bool


def recording_of(axis: Axis, lattice: tuple[float, float]) -> Recording | None:
    if axis.discrete:
        return None
    origin, step = lattice
    cells = np.arange(len(axis))
    if rounded := step > axis.widths.min() / 4 and step > axis.widths.max() / 16:
        left = (axis.centres - axis.widths / 2 - origin) / step + 0.5
        right = left + axis.widths / step
        places = np.floor(left)[:, None] + np.arange(np.ceil((right - left).max()) + 1)
        shares = np.minimum(right[:, None], places + 1) - np.maximum(left[:, None], places)
        shares = np.maximum(shares, 0) / (right - left)[:, None]
        positions = origin + step * places
    elif axis.edges is None:
        # Two points to a cell, placed so that they split as a uniform value does on average.
        positions = axis.centres[:, None] + axis.step * (0.5 - 12**-0.5) * np.array([-1, 1])
        shares = np.full(positions.shape, 0.5)
    else:
        return None
    points, which = np.unique(positions, return_inverse=True)
    sources = cells.repeat(positions.shape[1])
    to_points = sparse.csr_matrix(
        (shares.ravel(), (which.ravel(), sources)), (len(points), len(axis))
    )
    nearest = axis.centres[axis.nearest(points)]
    inside = np.where(np.abs(points - nearest) <= axis.widths.max(), points, nearest)
    to_cells = sum(
        sparse.csr_matrix(
            (share * np.ones(len(points)), (cell, np.arange(len(points)))), to_points.T.shape
        )
        for cell, share in axis.locate(inside)
    )
    return Recording(to_points, to_cells, bool(rounded))
