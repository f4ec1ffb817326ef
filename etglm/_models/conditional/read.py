"""The usable rows of a table, and the same covariates in a new one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, warn
from etglm._base.stored import stored
from etglm._base.types import Array, ColumnOption, Foreign, Label, Name
from etglm._models.conditional.masses import Masses
from etglm._read.data import columns, tables
from etglm._read.data.alignment import align
from etglm._read.data.blocks import COUNTS, WEIGHTS, Argument, Roles, prepare
from etglm._read.data.tables import Table
from etglm._read.matching import with_unit

Columns = dict[Name, Any]  # floats, booleans or a pandas Categorical

_CLUSTERS, _ROW = Argument("clusters"), Argument("row")
# A new value is far from the data once it is outside their range by this share of that range.
_FAR = 0.5


@stored("name levels low high typical whole")
@dataclass(frozen=True)
class Covariate:
    """What is remembered of a column. `typical` is its median, or its commonest level's number."""

    name: Name
    levels: tuple[Label, ...] | None
    low: float
    high: float
    typical: float
    whole: bool  # it was stored as integers

    def column(self, numbers: Array) -> Array | pd.Categorical:
        """What a formula sees, from the values or from the levels' numbers."""
        if self.levels is None:
            return numbers
        if all(isinstance(level, bool) for level in self.levels):
            return np.array(self.levels)[numbers.astype(int)]
        return pd.Categorical.from_codes(numbers.astype(int), pd.Index(self.levels, dtype=object))

    def numbers(self, column: Foreign) -> Array:
        """A new column's values or its levels' numbers, with NaN for what is missing."""
        if self.levels is None:
            absent = column.dtype.kind == "O" and pd.isna(column).all()
            values = np.full(len(column), np.nan) if absent else column
            return np.asarray(columns.as_numbers(self.name, values), float)
        return level_numbers(f"Column {self.name!r}", column, self.levels)


def level_numbers(what: str, column: Foreign, levels: Sequence[Label]) -> Array:
    codes, labels = columns.factorize(what, column, limit=False)
    known = {level: number for number, level in enumerate(levels)}
    if unknown := [label for label in labels if label not in known]:
        listed = ", ".join(map(repr, levels[:20])) + ", ..." * (len(levels) > 20)
        raise ValueError(
            f"{what} has the unknown level {unknown[0]!r}, which no fitted row had. Its levels "
            f"are {listed}. Remove those rows, or make the value missing to get NaN for them."
        )
    return np.array([*(known[label] for label in labels), np.nan], float)[codes]


def ordered_levels(column: Foreign, seen: Sequence[Label]) -> tuple[Label, ...]:
    """In the order of their categories, or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        present = set(seen)
        return tuple(v for v in map(columns.plain, column.dtype.categories) if v in present)
    return tuple(sorted(seen, key=lambda label: (isinstance(label, str), label)))


@dataclass(frozen=True)
class Cases:
    covariates: dict[Name, Covariate]  # the response's columns too
    columns: Columns
    masses: Masses
    index: pd.Index
    dropped: int

    def take(self, rows: Array) -> "Cases":
        taken = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=taken, masses=self.masses.take(rows), index=self.index[rows])


def in_memory(data: Foreign, *others: Foreign) -> Table:
    if any(columns.is_from("dask", value) for value in (data, *others)):
        raise TypeError(
            "A conditional density does not take Dask input. Select the columns that it needs, "
            "and call .compute() on them, or on a .sample() of the rows."
        )
    if (table := tables.as_table(data)) is None:
        raise TypeError(
            "A conditional density needs a table with named columns, such as a DataFrame or a "
            f"dict of columns, but was given a {type(data).__name__}."
        )
    return table


def _index(found: Columns) -> pd.Index:
    first = next(iter(found.values()))
    return first.index if isinstance(first, pd.Series) else pd.RangeIndex(len(first))


def read_cases(
    table: Table,
    names: Sequence[Name],
    weights: ColumnOption,
    counts: ColumnOption,
    clusters: ColumnOption,
    missing: str,
) -> Cases:
    found = table.gather(names, {WEIGHTS: weights, COUNTS: counts, _CLUSTERS: clusters})
    in_memory({}, *found.values())
    found = align({name: columns.as_column(name, values) for name, values in found.items()})
    numeric, labels, index = dict(found), {}, _index(found)
    for name, column in found.items():
        if name is _CLUSTERS or (name in names and not columns.is_numeric(name, column)):
            codes, labels[name] = columns.factorize(name, column, limit=False)
            numeric[name] = np.where(codes < 0, np.nan, codes)
    numeric[_ROW] = np.arange(len(index))
    axes = tuple(name for name in numeric if name not in (WEIGHTS, COUNTS))
    chunk = prepare(numeric, Roles(axes, (), missing)).take(slice(None))
    values = dict(zip(axes, chunk.values, strict=True))
    if not len(values[_ROW]):
        raise ValueError(
            f"The columns {list(names)} have no usable rows: the data are empty, every row has a "
            "missing value, or the weights or counts are all zero."
        )
    covariates, ready = {}, {}
    for name in names:
        numbers, levels = values[name].copy(), None
        if name in labels:
            seen = [labels[name][code] for code in np.unique(numbers).astype(int)]
            levels = ordered_levels(found[name], seen)
            places = {level: number for number, level in enumerate(levels)}
            numbers = np.array([places.get(v, 0) for v in labels[name]])[numbers.astype(int)]
        typical = (
            np.bincount(numbers).argmax() if levels else np.quantile(numbers, 0.5, method="lower")
        )
        low, high, whole = numbers.min(), numbers.max(), found[name].dtype.kind in "iu"
        covariates[name] = Covariate(
            with_unit(name, table), levels, float(low), float(high), float(typical), whole
        )
        ready[name] = covariates[name].column(numbers)
    masses = _masses(len(values[_ROW]), chunk.weights, chunk.counts, values.get(_CLUSTERS))
    return Cases(covariates, ready, masses, index[values[_ROW].astype(int)], chunk.dropped)


def _masses(rows: int, weights: Array | None, counts: Array | None, units: Array | None) -> Masses:
    """Sampling weights are scaled to sum to Kish's effective size."""
    counts = np.ones(rows) if counts is None else counts.copy()
    single = np.ones(rows) if weights is None else weights / weights.max()
    single *= (counts @ single) / (counts @ single**2)
    clusters = None if units is None else np.unique(units, return_inverse=True)[1]
    if clusters is not None and not clusters.any():
        raise ValueError("clusters has only one value. Errors need at least two clusters.")
    return Masses(single, counts, clusters)


@dataclass(frozen=True)
class NewRows:
    """The complete rows of a new table, and where they stand among all of its rows."""

    columns: Columns
    complete: Array
    index: pd.Index


def as_rows(data: Foreign) -> Foreign:
    """A Series or a named tuple is one row."""
    if isinstance(data, pd.Series):
        return data.to_dict()
    return data._asdict() if isinstance(data, tuple) and hasattr(data, "_asdict") else data


def read_new(data: Foreign, wanted: Sequence[Covariate], ranged: Sequence[Name]) -> NewRows:
    """Warn of values far outside the fitted range of the covariates named in `ranged`."""
    table = in_memory(as_rows(data))
    if not wanted and not table.names:
        return NewRows({}, np.ones(1, bool), pd.RangeIndex(1))
    found = table.computed([one.name for one in wanted] or table.names[:1])
    index = _index(found)
    numbers = [one.numbers(found[one.name]) for one in wanted]
    complete = np.ones(len(index), bool)
    for one, values in zip(wanted, numbers, strict=True):
        complete &= ~np.isnan(values)
        margin = _FAR * (one.high - one.low)
        far = (values < one.low - margin) | (values > one.high + margin)
        if one.name in ranged and far.any():
            warn(
                f"Column {one.name!r} has the value {values[far][0]:g}, far outside the range of "
                f"the fitted rows, {one.low:g} to {one.high:g}. The answer for such rows "
                f"({far.sum():,} here) is an extrapolation.",
                DataWarning,
            )
    ready = {one.name: one.column(v[complete]) for one, v in zip(wanted, numbers, strict=True)}
    return NewRows(ready, complete, index)
