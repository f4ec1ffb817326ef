"""The points at which a fit is evaluated."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name
from etglm._read.data import columns, tables


def as_floats(name: str, values: Foreign) -> Array:
    """Numbers of any shape, with NaN for whatever is missing."""
    array = columns.as_array(name, values) if np.ndim(values) else np.asarray(values)
    if array.dtype.kind not in "fiub":
        array = columns.as_numbers(name, array.ravel()).reshape(array.shape)
    return np.asarray(array, float)


def _one_point(names: list[Name], x: Foreign) -> list[Foreign] | None:
    """The coordinates, if `x` is one row: a Series labelled by the axes, or a dict of numbers."""
    if isinstance(x, Mapping):
        row = all(name in x and np.isscalar(x[name]) for name in names)
    elif not isinstance(x, pd.Series) or isinstance(x.index, pd.MultiIndex):
        row = False
    elif len(names) == 1:  # here a Series is nearly always a column of points
        row = isinstance(names[0], str) and len(x) > 1 and (x.index == names[0]).sum() == 1
    else:
        found = [int((x.index == name).sum()) for name in names]
        row = set(found) == {1}
        if not row and any(n and isinstance(k, str) for k, n in zip(names, found, strict=True)):
            raise ValueError(
                f"A Series is read by label, and needs each of {names} once, but has "
                f"{list(x.index[:10])}. Relabel it, or pass .to_numpy() to go by position."
            )
    return [x[name] for name in names] if row else None


def as_points(names: list[Name], x: Foreign) -> Array:
    """Points with the axes last, from a table with those columns, a labelled row or an array."""
    if (point := _one_point(names, x)) is not None:
        return as_floats("x", point)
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
