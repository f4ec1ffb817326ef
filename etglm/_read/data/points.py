"""The points at which a fit is evaluated."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name
from etglm._read.data import columns, tables, units


def as_floats(name: str, values: Foreign) -> Array:
    """Numbers of any shape, with NaN for whatever is missing."""
    whole = (
        isinstance(values, list | tuple)
        or hasattr(values, "mask")
        or columns.is_from("polars", values)
        or np.ndim(values)
    )
    array = columns.as_array(name, values) if whole else np.asarray(values)
    if array.dtype.kind not in "fiub":
        array = columns.as_numbers(name, array.ravel()).reshape(array.shape)
    return np.asarray(array, float)


def _one_point(names: list[Name], x: Foreign) -> list[Foreign] | None:
    """The coordinates, if `x` is one row: a Series labelled by the axes, or a dict of numbers."""
    if isinstance(x, tuple) and hasattr(x, "_asdict") and all(map(x._asdict().__contains__, names)):
        x = x._asdict()
    elif columns.is_from("xarray", x) and getattr(x, "ndim", 0) == 1 and len(names) > 1:
        x = x.to_series()
    if isinstance(x, Mapping):
        row = all(name in x and tables.is_one(x[name]) for name in names)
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


def _in_units(names: list[Name], x: Foreign) -> Foreign:
    """Each coordinate in the unit of its own axis."""
    if isinstance(x, list | tuple):
        if not all(map(tables.is_one, x)):
            return [_in_units(names, point) for point in x]
        if len(x) == len(names):
            return [
                as_floats("x", units.in_unit_of(n, v))[()] for n, v in zip(names, x, strict=True)
            ]
    if units.unit_of(x) is None or np.shape(x)[-1:] != (len(names),):
        return x
    converted = [units.in_unit_of(name, x[..., k]) for k, name in enumerate(names)]
    return np.stack([as_floats("x", values) for values in converted], axis=-1)


def as_points(names: list[Name], x: Foreign) -> Array:
    """Points with the axes last, from a table with those columns, a labelled row or an array."""
    if (point := _one_point(names, x)) is not None:
        return as_floats("x", _in_units(names, point))
    if (table := tables.as_table(x)) is not None:
        found = table.computed(names)
        return np.column_stack([as_floats(name, values) for name, values in found.items()])
    if any(getattr(name, "unit", None) for name in names):
        x = units.in_unit_of(names[0], x) if len(names) == 1 else _in_units(names, x)
    points = as_floats("x", x)
    if len(names) == 1:
        return points[..., None]
    if points.shape[-1:] != (len(names),):
        raise ValueError(
            f"Points need {len(names)} coordinates, {names}, but have shape {points.shape}. Pass "
            f"an (m, {len(names)}) array or a DataFrame."
        )
    return points
