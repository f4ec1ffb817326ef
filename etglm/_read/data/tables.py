"""A common front for the kinds of table that users bring. Unused columns are never converted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name
from etglm._read.data import columns
from etglm._read.data.columns import is_from
from etglm._read.formula.text import no_such_column


@dataclass(frozen=True)
class Table:
    """Column names, and a way to fetch one column. In a Dask table the columns are lazy."""

    names: list[Name]
    _fetch: Callable[[Any], Any]

    def column(self, name: Name) -> Foreign:
        if name not in self.names:
            raise ValueError(no_such_column(name, self.names))
        if self.names.count(name) > 1:
            raise ValueError(f"data has duplicate columns named {name!r}. Rename or drop one.")
        values = self._fetch(name)
        return values if is_from("dask", values) else columns.as_column(name, values)

    def is_numeric(self, name: Name) -> bool:
        column = self.column(name)
        if is_from("dask", column):
            if column.dtype == object:  # only its values can say what it holds
                return columns.is_numeric(name, _first_values(column))
            column = pd.Series([], dtype=column.dtype)
        return columns.is_numeric(name, column)


def _first_values(column: Foreign) -> Foreign:
    for part in np.ravel(column.to_delayed()):
        values = pd.Series(part.compute()).dropna()
        if len(values):
            break
    return values


def as_table(data: Foreign) -> Table | None:
    """The table, or None if `data` is bare values that have no column names."""
    if isinstance(data, Mapping):
        return Table(list(data), data.__getitem__)
    if is_from("pyarrow", data) and hasattr(data, "column_names"):
        return Table(list(data.column_names), data.column)
    if is_from("polars", data) and hasattr(data, "collect"):
        return Table(data.collect_schema().names(), lambda n: data.select(n).collect()[n])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return Table(list(data.dtype.names), data.__getitem__)
    if hasattr(data, "columns") and getattr(type(data), "to_frame", None) is None:  # not a Series
        return Table(list(data.columns), data.__getitem__)
    return None


def default_names(data: Foreign) -> list[Any]:
    """Names for bare values: the Series' own, `x`, or `x1`, `x2`, ... for a matrix."""
    shape = data.shape if hasattr(data, "shape") else columns.as_array("data", data).shape
    if len(shape) == 2 and 1 < shape[1] <= 3 and shape[0] != 1:
        return [f"x{k + 1}" for k in range(shape[1])]
    name = getattr(data, "name", None) if not hasattr(data, "chunks") else None
    return [name if isinstance(name, str) and name else "x"]


def name_values(data: Foreign, names: Sequence[Name]) -> Table:
    """Make a table of bare values: one column, or a matrix with a column for each name."""
    if not hasattr(data, "__len__") or isinstance(data, str | bytes | set):
        columns.as_array("data", data)
    if len(names) == 1:
        column = data if is_from("dask", data) else columns.as_column(names[0], data)
        return Table(list(names), lambda _: column)
    matrix = data if is_from("dask", data) else columns.as_array("data", data)
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise ValueError(
            f"data has no column names, so it is ambiguous which of {list(names)} it stands for. "
            "Pass a DataFrame or a dict of columns, or name the variable on the left: 'x ~ ...'."
        )
    return Table(list(names), lambda name: matrix[:, list(names).index(name)])


def align(found: dict[Any, Any]) -> dict[Any, Any]:
    """Put pandas columns in the order of the first one's index, and check every length."""
    first_name, first = next(iter(found.items()))
    aligned = {}
    for name, column in found.items():
        indexed = isinstance(column, pd.Series) and isinstance(first, pd.Series)
        if indexed and not column.index.equals(first.index):
            unique = column.index.is_unique and first.index.is_unique
            if not (unique and first.index.isin(column.index).all()):
                raise ValueError(
                    f"The index of {name!r} (length {len(column)}) cannot be aligned with that of "
                    f"{first_name!r} (length {len(first)}): labels are missing or repeated. To "
                    "match rows by position, pass .to_numpy()."
                )
            column = column.reindex(first.index)
        if len(column) != len(first):
            raise ValueError(
                f"{name!r} has length {len(column)}, but {first_name!r} has length {len(first)}. "
                "Give one value for each row."
            )
        aligned[name] = column
    return aligned
