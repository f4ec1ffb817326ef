"""One column of any library, as numbers or as group labels."""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from etglm._base import limits
from etglm._base.types import Array, Foreign, Name
from etglm._read.data import arrow, remedies

Column = Any  # a one-dimensional ndarray or a pandas Series

# The key, in a Series' `attrs`, of how its rows are matched if not by an index that the user made.
MATCHED_BY = "etglm_matched_by"

_NUMERIC = {"floating", "integer", "integer-na", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime64", "datetime", "date", "time", "period", "timedelta64", "timedelta"}


def is_from(library: str, value: Foreign) -> bool:
    """Whether `value` belongs to a library, without importing it."""
    return _library(type(value).__module__) == library


@cache
def _library(module: str) -> str:
    return module.partition(".")[0].partition("_")[0]


def as_column(name: Name, values: Foreign) -> Column:
    """Give any library's column a common form, without copying numbers where that is possible."""
    if type(values) is not np.ndarray:
        values = _from_library(name, values)
    if isinstance(values, pd.Series):
        return _native(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return _marked(_native(pd.Series(values, copy=False)), "position")
    array = as_array(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{name!r} must be one column of values, but has shape {array.shape}. Flatten it with "
            ".ravel(), or pass several columns as a DataFrame."
        )
    # A long column of floats is converted piece by piece as it is counted.
    return array if array.dtype.kind == "f" and len(array) > 2**20 else in_native_order(array)


def in_native_order(column: Column) -> Column:
    """pandas can hash no other byte order."""
    dtype = column.dtype
    swapped = isinstance(dtype, np.dtype) and not dtype.isnative
    return column.astype(dtype.newbyteorder("=")) if swapped else column


def _from_library(name: Name, values: Foreign) -> Foreign:
    if is_from("polars", values):
        return arrow.from_polars(name, values)
    if is_from("pyarrow", values):
        return arrow.from_arrow(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if is_from("xarray", values) and values.ndim == 1 and values.dims[0] in values.indexes:
        return _marked(values.to_series(), "coordinates")
    if is_from("astropy", values) and hasattr(values, "jd1"):
        raise TypeError(f"Column {name!r} holds dates or times. Pass its .jd, which is in days.")
    mask, data = _unmasked(values)
    if mask is not None and data.dtype.kind in "iu" and data.ndim == 1 and mask.any():
        return pd.arrays.IntegerArray(data.astype(data.dtype.newbyteorder("=")), mask)
    return values


def _marked(series: pd.Series, matched_by: str) -> pd.Series:
    series.attrs[MATCHED_BY] = matched_by
    return series


def _native(series: pd.Series) -> pd.Series:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and arrow.is_foreign_to_pandas(dtype.pyarrow_dtype):
        return pd.Series(arrow.from_arrow(series.array.__arrow_array__()), series.index)
    return in_native_order(series)


def _unmasked(values: Foreign) -> tuple[Array | None, Foreign]:
    """The mask and the data of numpy's or astropy's masked values."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.getmaskarray(values), np.asarray(values.data)
    if is_from("astropy", values) and hasattr(values, "unmasked"):
        return np.array(values.mask), np.asarray(values.unmasked)
    return None, values


def as_array(name: Name, values: Foreign) -> Array:
    mask, data = _unmasked(values)
    if mask is not None:
        if not mask.any():
            return data
        return np.where(
            mask, np.nan, np.asarray(data, float if data.dtype.kind in "fiu" else object)
        )
    if isinstance(values, str | bytes | set) or not hasattr(values, "__len__"):
        raise TypeError(
            f"{name!r} must be a DataFrame, dict of columns, Series, array or list, but is a "
            f"{type(values).__name__}. Read a file with pandas first; wrap an iterator in list()."
        )
    if isinstance(values, list | tuple):
        return _from_list(name, values)
    if is_from("polars", values) and str(getattr(values, "dtype", "")).endswith("Int128"):
        return _from_list(name, values.to_list())
    return np.asarray(values.magnitude if is_from("pint", values) else values)


def _from_list(name: Name, values: Foreign) -> Array:
    kinds = set(map(type, values))
    if kinds <= {int, float, np.float64}:
        array = np.asarray(values)
        # Beside a NaN, whole numbers have become floats, which tell large ones apart no longer.
        rounded = int in kinds and array.dtype.kind == "f" and (np.abs(array) >= 2**53).any()
        return np.array(values, object) if rounded else array
    if kinds == {bool}:
        return np.array(values)
    if any(hasattr(kind, "mask") for kind in kinds):
        values = [as_array(name, v).tolist() if hasattr(v, "mask") else v for v in values]
    if any(hasattr(kind, "to_value") for kind in kinds):
        try:
            return np.array([value.to_value(values[0].unit) for value in values])
        except (AttributeError, ValueError):
            raise TypeError(
                f"{name!r} mixes values whose units do not agree. Give them all one unit, or none."
            ) from None
    return np.array(values, dtype=object)


def is_numeric(name: Name, column: Column) -> bool:
    """True for numbers and False for labels. What is neither is refused."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "b":
        return False
    if dtype.kind in "fiu":
        return True
    if len(column) and dtype.kind in "OSTU" and isinstance(_first(column), str | bytes):
        return False
    inferred = types.infer_dtype(column, skipna=True)
    if dtype.kind == "O" and inferred.startswith("mixed"):
        inferred = types.infer_dtype(np.asarray(column, object)[~np.asarray(pd.isna(column))])
    if dtype.kind in "mM" or inferred in _TIMES:
        raise TypeError(
            f"Column {name!r} holds dates or times ({dtype}). {remedies.for_times(dtype, column)}"
        )
    if dtype.kind == "c" or inferred == "complex":
        raise TypeError(f"Column {name!r} holds complex numbers. Pass .real, .imag or abs() of it.")
    if inferred.startswith("mixed") and inferred not in _NUMERIC:
        return all(hasattr(v, "__float__") or v is None or v is pd.NA for v in column)
    return inferred in _NUMERIC


def _first(column: Column) -> Foreign:
    return column.iloc[0] if isinstance(column, pd.Series) else column[0]


def as_numbers(name: Name, column: Column) -> Array:
    """A numeric array, with NaN for what is missing. It may be the user's own memory."""
    if not is_numeric(name, column) and len(column):
        refuse_numbers_as_text(name, factorize(name, column[:10_000], limit=False)[1])
        raise TypeError(
            f"Column {name!r} must be numeric, but holds labels ({column.dtype}). Convert it with "
            "pd.to_numeric() or .astype(float)."
        )
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return np.asarray(column)
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = np.asarray(column, object)
    return np.where(pd.isna(values), np.nan, values).astype(float)


def plain(label: Foreign) -> Foreign:
    """A label as a str, int, float or bool, so that it can be stored."""
    if type(label) in (str, int, float, bool):
        return label
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, np.floating):
        return float(label)
    whole = isinstance(label, np.integer | np.bool_) and not isinstance(label, np.timedelta64)
    return label.item() if whole else str(label)


def distinct(name: Name, column: Column) -> tuple[Array, Foreign]:
    """A code for each row (-1 where missing), and the values that the codes stand for."""
    try:
        return pd.factorize(in_native_order(column))
    except (TypeError, NotImplementedError):
        raise TypeError(
            f"Column {name!r} holds lists or other containers. Give each row one value."
        ) from None


def factorize(name: Name, column: Column, limit: bool = True) -> tuple[Array, list[Any]]:
    """As `distinct`, with the values as plain labels."""
    codes, labels = distinct(name, column)
    if limit and len(labels) > limits.GROUPS:
        raise too_many_groups([name], len(labels), list(labels[:1000]))
    return codes, [plain(label) for label in labels]


def too_many_groups(names: list[Name], count: int, labels: Collection[Any] = ()) -> ValueError:
    text = remedies.for_text(names[0], labels)
    return ValueError(
        f"{' and '.join(map(repr, names))} would make {count:,} groups; the limit is "
        f"{limits.GROUPS}. {text or 'If it is an ID, leave it out; otherwise merge levels.'}"
    )


def refuse_numbers_as_text(name: Name, labels: Collection[Any]) -> None:
    if advice := remedies.for_text(name, labels):
        raise TypeError(advice)
