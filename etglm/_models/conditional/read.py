"""The usable rows of a table, and the same covariates in a new one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, warn
from etglm._base.stored import stored
from etglm._base.types import Array, ColumnOption, Foreign, Label, Name
from etglm._models.conditional.predictors import subsample
from etglm._read.complete import complete_rows
from etglm._read.data import columns, tables
from etglm._read.data.arguments import (
    CENSORED,
    CLUSTERS,
    COUNTS,
    LOWER_LIMIT,
    STRATA,
    TRUNCATED,
    UPPER_LIMIT,
    WEIGHTS,
)
from etglm._read.data.levels import Order, level_numbers, ordered_levels
from etglm._read.data.tables import Table
from etglm._read.intervals.bounds import Bounds, extract
from etglm._read.intervals.forms import holds_intervals
from etglm._read.masses import Masses
from etglm._read.matching import with_unit

Columns = dict[Name, Any]  # floats, booleans or a pandas Categorical

# A new value is far from the data once it is outside their range by this share of that range.
_FAR = 0.5


@stored("name levels low high typical whole categories")
@dataclass(frozen=True)
class Covariate:
    """What is remembered of a column. `typical` is its median, or its commonest level's number."""

    name: Name
    levels: tuple[Label, ...] | None
    low: float
    high: float
    typical: float
    whole: bool  # it was stored as integers
    categories: tuple[Label, ...] | None = None  # if they are ordered: all of them, used or not

    def column(self, numbers: Array) -> Array | pd.Categorical:
        """What a formula sees, from the values or from the levels' numbers."""
        if self.levels is None:
            return numbers
        if all(isinstance(level, bool) for level in self.levels):
            return np.array(self.levels)[numbers.astype(int)]
        found = pd.Categorical.from_codes(numbers.astype(int), pd.Index(self.levels, dtype=object))
        if self.categories is None:
            return found
        return found.set_categories(pd.Index(self.categories, dtype=object), ordered=True)

    def numbers(self, column: Foreign) -> Array:
        """A new column's values or its levels' numbers, with NaN for what is missing."""
        if self.levels is None:
            absent = column.dtype.kind == "O" and pd.isna(column).all()
            values = np.full(len(column), np.nan) if absent else column
            return np.asarray(columns.as_numbers(self.name, values), float)
        return level_numbers(f"Column {self.name!r}", column, self.levels)


@dataclass(frozen=True)
class Cases:
    covariates: dict[Name, Covariate]  # the response's columns too, which come first
    columns: Columns
    masses: Masses
    index: pd.Index
    dropped: int
    bounds: Bounds | None = None  # of the response, if any row is censored or truncated

    def take(self, rows: Array) -> "Cases":
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            masses=self.masses.take(rows),
            index=self.index[rows],
            bounds=self.bounds and self.bounds.take(rows),
        )

    @property
    def _keys(self) -> list[Array]:
        """What the rows are sorted by. A level stands as its rows' mean rank, and not its name."""
        own, bounds = self.columns.values(), self.bounds
        ends = [bounds.low, bounds.high, bounds.floor, bounds.ceiling] if bounds else []
        keys = [*(column for column in own if isinstance(column, np.ndarray)), *ends]
        if labels := [column.codes for column in own if isinstance(column, pd.Categorical)]:
            ranks, repeats = np.unique(keys[0], return_inverse=True)[1], self.masses.frequencies
            for codes in labels:
                sizes = np.maximum(np.bincount(codes, repeats), 1e-300)
                means = np.bincount(codes, repeats * ranks) / sizes
                keys.append(means.argsort(kind="stable").argsort()[codes])
        return keys

    @cached_property
    def ranks(self) -> Array:
        """Of each row among the distinct rows. They do not depend on the table's order."""
        order, new = np.lexsort(self._keys[::-1]), np.zeros(len(self.index), bool)
        for key in self._keys:
            new[1:] |= key[order[1:]] != key[order[:-1]]
        ranks = np.empty(len(order), int)
        ranks[order] = new.cumsum()
        return ranks

    def subsample(self, most: int, seed: int) -> Array:
        return subsample([*self._keys, self.masses.weights], self.masses, most, seed)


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
    clusters: Foreign,
    missing: str,
    strata: Foreign = None,
    limits: tuple[ColumnOption, Foreign] | None = None,
) -> Cases:
    """With `limits`, which are `censored` and `truncated`, the first name may hold intervals."""
    arguments = {WEIGHTS: weights, COUNTS: counts, CLUSTERS: clusters, STRATA: strata}
    found = table.gather(
        names, arguments | dict(zip((CENSORED, TRUNCATED), limits or (), strict=False))
    )
    in_memory({}, *found.values())
    rows = complete_rows(found, missing)
    own, masses, index, bounds = dict(rows.columns), rows.masses, rows.index, None
    if limits is not None and len(index):
        bounds = extract(names[0], own)
        if not (known := ~np.isnan(np.asarray(own[names[0]]))).all():  # open at both ends
            own = {name: column[known] for name, column in own.items()}
            masses, index, bounds = masses.take(known), index[known], bounds.take(known)
        bounds = bounds.checked(names[0])
        bounds = bounds.mapped(np.array) if bounds.is_censored or bounds.is_truncated else None
    if not len(index):
        raise ValueError(
            f"The columns {list(names)} have no usable rows: the data are empty, every row has a "
            "missing value, or the weights or counts are all zero."
        )
    covariates, ready = {}, {}
    for name in names:
        whole = columns.as_column(name, found[name]).dtype.kind in "iu"
        covariates[name], numbers = _described(with_unit(name, table), own[name], whole)
        ready[name] = covariates[name].column(numbers)
    dropped = rows.dropped + len(rows.index) - len(index)
    return Cases(covariates, ready, masses, index, dropped, bounds)


def _described(name: Name, column: Foreign, whole: bool) -> tuple[Covariate, Array]:
    """With a copy of the column's values, or its levels' numbers."""
    if columns.is_numeric(name, column):
        numbers, levels = np.array(column, float), None
        typical = np.partition(numbers, middle := (len(numbers) - 1) // 2)[middle]
    else:
        codes, labels = columns.factorize(name, column, limit=False)
        levels = ordered_levels(column, labels)
        places = {level: number for number, level in enumerate(levels)}
        numbers = np.array([places[label] for label in labels])[codes]
        typical = np.bincount(numbers).argmax()
    order, ends = Order.of(column), (float(numbers.min()), float(numbers.max()))
    categories = tuple(order.categories) if order.ordered else None
    return Covariate(name, levels, *ends, float(typical), whole, categories), numbers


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


def read_bounds(
    data: Foreign, name: Name, held: Mapping[str, Foreign], others: Sequence[Name]
) -> tuple[Foreign, Bounds | None]:
    """A new table with one number for each value of the response `name`, and their bounds."""
    table = in_memory(as_rows(data))
    censored, limits = held.get("censored"), held.get("truncated")
    named = {CENSORED: censored} if isinstance(censored, str) else {}
    if isinstance(limits, tuple):
        named |= zip((LOWER_LIMIT, UPPER_LIMIT), limits, strict=True)
    present = [one for one in named.values() if isinstance(one, str) and one in table]
    found = table.computed(list(dict.fromkeys([name, *others, *present])))
    own: Columns = {key: found[one] for key, one in named.items() if one in present}
    rows = len(found[name])
    own |= {key: np.full(rows, one) for key, one in named.items() if isinstance(one, float)}
    if not own and not holds_intervals(found[name]):
        return data, None
    own[name] = found[name]
    bounds = extract(name, own)
    return found | {name: own[name]}, bounds
