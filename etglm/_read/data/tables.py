"""A common front for the kinds of table that users bring. Unused columns are never converted."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import is_number
from etglm._base.types import Foreign, Name
from etglm._read.data import columns, derived, lazy, units
from etglm._read.data.alignment import align, subset_column
from etglm._read.data.arguments import LOWER_LIMIT, SUBSET, UPPER_LIMIT, one_column_each
from etglm._read.data.columns import is_from
from etglm._read.formula.factors import Factor
from etglm._read.formula.text import is_computed, no_such_column

_STORED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")


@dataclass(frozen=True)
class Table:
    """Column names, and ways to fetch columns. In a Dask table the columns are lazy.

    Rows that must match are fetched by one call of `gather` or `computed`: a lazy table may give
    them in another order each time that it is run.
    """

    names: list[Name]
    _fetch: Callable[[Any], Any]
    levels: list[Name] = field(default_factory=list)  # of the index; used only if they are named
    expressions: Mapping[Name, Factor] = field(default_factory=dict)
    subset: Foreign = None  # a column's name, a condition, or values
    _query: Foreign = None  # a polars LazyFrame
    _converted: dict[Name, Any] = field(default_factory=dict, init=False)

    def __contains__(self, name: Name) -> bool:
        return name in self.names or name in self.levels or name in self.expressions

    def _check(self, name: Name) -> None:
        if name not in self:
            raise ValueError(no_such_column(name, [*self.names, *self.levels]))
        if self.names.count(name) > 1:
            raise ValueError(f"data has duplicate columns named {name!r}. Rename or drop one.")

    def column(self, name: Name) -> Foreign:
        self._check(name)
        if name not in self._converted:
            if name in self.expressions:
                factor = self.expressions[name]
                values = derived.evaluate(
                    factor, {c: self.column(c) for c in factor.columns}, float
                )
            else:
                values = self._fetch(name)
            keep = is_from("dask", values)
            self._converted[name] = values if keep else columns.as_column(name, values)
        return self._converted[name]

    def unit(self, name: Name) -> str | None:
        stored = self._query is None and name not in self.expressions and name in self
        return units.unit_of(self._fetch(name)) if stored else None

    def is_numeric(self, name: Name) -> bool:
        if name in self.expressions:
            return True
        if self._query is not None:
            self._check(name)
            dtype = self._query.collect_schema()[name]
            if dtype.is_numeric() or str(dtype).startswith(("String", "Bool", "Categ", "Enum")):
                return bool(dtype.is_numeric())
            return self._only([name]).is_numeric(name)
        column = self.column(name)
        if is_from("dask", column):
            if column.dtype == object:  # only its values can say what it holds
                return columns.is_numeric(name, lazy.first_values(column))
            column = columns.as_column(name, pd.Series([], dtype=column.dtype))
        return columns.is_numeric(name, column)

    def _only(self, names: Iterable[Name]) -> "Table":
        """A query, run once for just these columns."""
        if self._query is None:
            return self
        used = [c for n in names for c in getattr(self.expressions.get(n), "columns", [n])]
        for name in used:
            self._check(name)
        frame = self._query.select(list(map(str, dict.fromkeys(used)))).collect()
        return replace(self, _fetch=frame.__getitem__, _query=None)

    def gather(
        self, names: Sequence[Name], arguments: Mapping[Any, Any] | None = None
    ) -> dict[Any, Any]:
        """These columns, the arguments that are not None, and the subset, ready for `align`.

        An argument is a column's name or its values. Clusters and strata may be several columns,
        and `TRUNCATED` comes back as `LOWER_LIMIT` and `UPPER_LIMIT`, where it has them.
        """
        given = one_column_each({**(arguments or {}), SUBSET: self.subset}, self)
        condition = given.pop(SUBSET) if isinstance(self.subset, Factor) else None
        tested = condition.columns if condition else []
        table = self._only([*names, *tested, *(v for v in given.values() if isinstance(v, str))])
        found = {name: table.column(name) for name in names}
        found |= {k: table.column(v) if isinstance(v, str) else v for k, v in given.items()}
        for key in {LOWER_LIMIT, UPPER_LIMIT} & found.keys():
            found[key] = _limit(key, found[key], found[names[0]])
        if condition:
            found[SUBSET] = derived.evaluate(condition, {c: table.column(c) for c in tested}, bool)
        if SUBSET in found and names:
            found[SUBSET] = _subset(found[SUBSET], found[names[0]])
        return found

    def computed(self, names: Sequence[Name]) -> dict[Any, Any]:
        """New rows for a fit: these columns in memory, aligned, and in the fit's units.

        A single value stands for every row.
        """
        table = replace(self, expressions=self._expressions_for(names))._only(names)
        found = {}
        for name in names:
            table._check(name)
            stored = name not in table.expressions
            values = table._fetch(name) if stored else table.column(name)
            found[name] = units.in_unit_of(name, values)
        single = {name: found.pop(name) for name in names if name in found and is_one(found[name])}
        ready = _in_memory(found) if found else {}
        length = len(next(iter(ready.values()))) if ready else 1
        ready |= {name: columns.as_column(name, [one] * length) for name, one in single.items()}
        return {name: ready[name] for name in names}

    def _expressions_for(self, names: Sequence[Name]) -> dict[Name, Factor]:
        """A left side is evaluated again if it needs nothing but each row's own values."""
        found = {}
        for name in (name for name in names if is_computed(name) and name not in self):
            if getattr(name, "unit", None):
                continue
            try:
                factor = Factor(str(name), [*self.names, *self.levels], {})
            except (NameError, ValueError):  # it will be reported as a missing column
                continue
            if factor.surely_pointwise and not factor.learns:
                found[name] = factor
        return {**self.expressions, **found}


def is_one(value: Foreign) -> bool:
    return pd.api.types.is_scalar(value) or getattr(value, "ndim", None) == 0


def _limit(key: Name, limit: Foreign, first: Foreign) -> Foreign:
    """One number stands for every row."""
    if not is_one(limit) or is_from("dask", first):
        return limit
    if not is_number(limit := np.asarray(limit)[()]) or np.isnan(limit):
        raise TypeError(
            f"{key!r} must be a column's name, a number, an array or None, but is {limit}."
        )
    return np.full(len(first), float(limit))


def _subset(subset: Foreign, first: Foreign) -> Foreign:
    if not is_from("dask", first):
        return subset if is_from("dask", subset) else subset_column(subset, first)
    if isinstance(subset, slice | range | list | tuple) or subset.dtype.kind in "iu":
        raise TypeError("With Dask, subset must be booleans or a condition, as in subset='x > 0'.")
    return subset


def _in_memory(found: dict[Any, Any]) -> dict[Any, Any]:
    if not any(is_from("dask", values) for values in found.values()):
        return align({name: columns.as_column(name, values) for name, values in found.items()})
    parts = [_in_memory(part) for part in lazy.compute(*lazy.delayed_columns(found))]
    return {name: pd.concat([pd.Series(part[name]) for part in parts]) for name in found}


def as_table(data: Foreign) -> Table | None:
    """The table, or None if `data` is bare values that have no column names."""
    if isinstance(data, np.ndarray):
        return Table(list(data.dtype.names), data.__getitem__) if data.dtype.names else None
    if isinstance(data, Mapping):
        return Table(list(data), data.__getitem__, list(getattr(data, "coords", ())))
    if is_from("pyarrow", data) and hasattr(data, "column_names"):
        index = (data.schema.pandas_metadata or {}).get("index_columns", [])
        return _without_index(list(data.column_names), data.column, index)
    if is_from("polars", data) and hasattr(data, "collect"):
        whole = cache(data.collect)
        table = _without_index(data.collect_schema().names(), lambda name: whole()[name])
        return replace(table, _query=data)
    if not hasattr(data, "columns") or getattr(type(data), "to_frame", None) is not None:
        return None  # a Series, among others
    if isinstance(data, pd.DataFrame) or is_from("dask", data):
        return _with_index(lazy.selectable(data) if is_from("dask", data) else data)
    return _without_index(list(data.columns), data.__getitem__)


def _without_index(names: list[Name], fetch: Callable[[Any], Any], index: Foreign = ()) -> Table:
    """Arrow and Parquet keep a pandas index among the columns, but it is not data."""
    levels = [name for name in names if name in index or _STORED_INDEX.fullmatch(str(name))]
    return Table([name for name in names if name not in levels], fetch, levels)


def _with_index(frame: Foreign) -> Table:
    names, in_memory = list(frame.columns), isinstance(frame, pd.DataFrame)
    index = frame.index if in_memory else frame.index._meta
    levels = [name for name in index.names if name is not None and name not in names]

    def fetch(name: Name) -> Foreign:
        if name not in levels:
            return frame[name]
        if in_memory:
            return _level(frame, name)
        return frame[[]].map_partitions(_level, name, meta=_level(index.to_frame(), name))

    return replace(table := _without_index(names, fetch), levels=[*table.levels, *levels])


def _level(frame: pd.DataFrame, name: Name) -> pd.Series:
    return pd.Series(frame.index.get_level_values(name), frame.index, name=name)


def default_names(data: Foreign) -> list[Any]:
    """Names for bare values: the Series' own, `x`, or `x1`, `x2`, ... for a matrix."""
    shape = data.shape if hasattr(data, "shape") else columns.as_array("data", data).shape
    if len(shape) == 2 and shape[1] > 1 and shape[0] != 1 and not shape[1] > max(shape[0], 3):
        return [f"x{k + 1}" for k in range(shape[1])]
    name = getattr(data, "name", None) if not hasattr(data, "chunks") else None
    return [name if isinstance(name, str) and name else "x"]


def name_values(data: Foreign, names: Sequence[Name]) -> Table:
    """Make a table of bare values: one column, or a matrix with a column for each name."""
    if not hasattr(data, "__len__") or isinstance(data, str | bytes | set):
        columns.as_array("data", data)
    if len(names) == 1:
        table = Table(list(names), lambda _: data)
        table.column(names[0])
        return table
    if isinstance(data, pd.Series) and len(own := set(names) - set(data.index.names)) == 1:
        return _with_index(data.to_frame(own.pop()))
    keep = is_from("dask", data) or (units.unit_of(data) is not None and hasattr(data, "ndim"))
    matrix = data if keep else columns.as_array("data", data)
    if matrix.ndim != 2 or matrix.shape[1] != len(names):
        raise ValueError(
            f"data has no column names, so it is ambiguous which of {list(names)} it stands for. "
            "Pass a DataFrame or a dict of columns, or name the variable on the left: 'x ~ ...'."
        )
    return Table(list(names), lambda name: matrix[:, list(names).index(name)])
