"""The points at which a fit is evaluated."""

import numpy as np

from etglm._base.types import Array, Foreign, Name
from etglm._read.data import columns, tables


def as_floats(name: str, values: Foreign) -> Array:
    """Numbers of any shape, with NaN for whatever is missing."""
    array = columns.as_array(name, values) if np.ndim(values) else np.asarray(values)
    if array.dtype.kind not in "fiub":
        array = columns.as_numbers(name, array.ravel()).reshape(array.shape)
    return np.asarray(array, float)


def as_points(names: list[Name], x: Foreign) -> Array:
    """Points with the axes last, from a table with those columns or from an array."""
    if (table := tables.as_table(x)) is not None:
        found = tables.align({name: table.column(name) for name in names})
        return np.column_stack([as_floats(name, values) for name, values in found.items()])
    points = as_floats("x", x)
    if len(names) == 1:
        return points[..., None]
    if points.shape[-1:] != (len(names),):
        raise ValueError(
            f"Points need {len(names)} coordinates, {names}, but have shape {points.shape}. Pass "
            f"an (m, {len(names)}) array or a DataFrame."
        )
    return points
