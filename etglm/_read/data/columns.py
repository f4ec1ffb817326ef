"""One column of any library, as numbers or as group labels."""

import sys
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from etglm._base import limits
from etglm._base.types import Array, Foreign, Name
from etglm._read.formula.text import quote

Column = Any  # a one-dimensional ndarray or a pandas Series

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime64", "datetime", "date", "time", "period", "timedelta64", "timedelta"}


def is_from(library: str, value: Foreign) -> bool:
    """Whether `value` belongs to a library, without importing it."""
    return type(value).__module__.partition(".")[0].partition("_")[0] == library


def as_column(name: Name, values: Foreign) -> Column:
    """Give any library's column a common form, without copying numbers where that is possible."""
    if is_from("polars", values):
        values = _from_polars(values)
    elif is_from("pyarrow", values):
        values = values.to_pandas()
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values).reset_index(drop=True)
    array = as_array(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{name!r} must be one column of values, but has shape {array.shape}. Flatten it with "
            ".ravel(), or pass several columns as a DataFrame."
        )
    return array


def as_array(name: Name, values: Foreign) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        wide = float if values.dtype.kind in "fiu" else object
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values.data, wide))
    if isinstance(values, str | bytes | set) or not hasattr(values, "__len__"):
        raise TypeError(
            f"{name!r} must be a DataFrame, dict of columns, Series, array or list, but is a "
            f"{type(values).__name__}. Read a file with pandas first; wrap an iterator in list()."
        )
    if isinstance(values, list | tuple) and set(map(type, values)) - {int, float, np.float64}:
        return np.array([None if v is np.ma.masked else v for v in values], dtype=object)
    return np.asarray(values)


def _from_polars(series: Foreign) -> Foreign:
    polars = sys.modules["polars"]
    if series.dtype == polars.Enum:
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list())
    if series.dtype == polars.Categorical:
        series = series.cast(polars.String)
    return series.to_numpy()


def is_numeric(name: Name, column: Column) -> bool:
    """True for numbers and False for labels. What is neither is refused."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "b":
        return False
    if dtype.kind in "fiu":
        return True
    inferred = types.infer_dtype(column, skipna=True)
    if dtype.kind == "O" and inferred.startswith("mixed"):
        inferred = types.infer_dtype(np.asarray(column, object)[~np.asarray(pd.isna(column))])
    if dtype.kind in "mM" or inferred in _TIMES:
        origin = "t" if dtype.kind == "m" or "delta" in inferred else "(t - t.min())"
        raise TypeError(
            f"Column {name!r} holds dates or times ({dtype}). Convert it to numbers in the unit "
            f"you want, as in {origin}.dt.total_seconds() or {origin} / pd.Timedelta(days=1)."
        )
    if dtype.kind == "c" or inferred == "complex":
        raise TypeError(f"Column {name!r} holds complex numbers. Pass .real, .imag or abs() of it.")
    if inferred.startswith("mixed") and inferred not in _NUMERIC:
        return all(hasattr(v, "__float__") or v is None or v is pd.NA for v in column)
    return inferred in _NUMERIC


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
    label = label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
    return label if type(label) in (str, int, float, bool) else str(label)


def factorize(name: Name, column: Column, limit: bool = True) -> tuple[Array, list[Any]]:
    """A code for each row (-1 where missing), and the labels that the codes stand for."""
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise TypeError(
            f"Column {name!r} holds lists or other containers. Give each row one value."
        ) from None
    if limit and len(labels) > limits.GROUPS:
        raise too_many_groups([name], len(labels), list(labels[:1000]))
    return codes, [plain(label) for label in labels]


def too_many_groups(names: list[Name], count: int, labels: Collection[Any] = ()) -> ValueError:
    text = _text_advice(names[0], labels)
    return ValueError(
        f"{' and '.join(map(repr, names))} would make {count:,} groups; the limit is "
        f"{limits.GROUPS}. {text or 'If it is an ID, leave it out; otherwise merge levels.'}"
    )


def refuse_numbers_as_text(name: Name, labels: Collection[Any]) -> None:
    if advice := _text_advice(name, labels):
        raise TypeError(advice)


def _text_advice(name: Name, labels: Collection[Any]) -> str:
    text = [label for label in labels if isinstance(label, str)]
    cleaned = pd.Series([str(label).strip().replace(",", ".") for label in labels], dtype=object)
    if not text or pd.to_numeric(cleaned, errors="coerce").notna().mean() <= 0.5:
        return ""
    return (
        f"Column {name!r} holds numbers as text, such as {text[0]!r}. Convert it with "
        f"pd.to_numeric(data[{name!r}].str.strip().str.replace(',', '.')), or write "
        f"C({quote(name)}) if these are group labels."
    )
