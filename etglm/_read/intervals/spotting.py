"""Which column of intervals is the axis, and what cannot go with it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name, Scope
from etglm._read import matching
from etglm._read.data import columns, tables
from etglm._read.data.tables import Table
from etglm._read.formula import parsing, syntax
from etglm._read.formula.parsing import Formula
from etglm._read.formula.text import is_computed


def interval_axis(text: str, data: Foreign, names: list[Name], scope: Scope) -> Name | None:
    """A column of intervals labels groups, unless it is on the left or no other is an axis."""
    table = tables.as_table(data)
    assert table is not None
    parsed = parsing.parse(text, table.names)
    if parsed.left:
        used = {one for name in parsed.left for one in _variables(name)}
        free = [name for name in names if name in used]
    elif not parsed.terms:
        free = [name for name in names if table.names == [name]]
    else:
        usable = matching.usable_names(table, parsed, scope)
        formula = parsing.bind(parsed, usable, table.is_numeric, scope)
        labels = set(formula.groups) - formula.declared_groups
        free = [] if formula.axes else [name for name in names if name in labels]
        computed = {c for code, one in formula.factors.items() if "(" in code for c in one.columns}
        free = [name for name in free if name in computed] or free
    if len(free) > 1:
        raise _several_axes(free)
    if free:
        refuse_dask(data)
    return free[0] if free else None


def _variables(name: Name) -> list[Name]:
    return syntax.variables(syntax.parse(str(name))) if is_computed(name) else [name]


def own(data: Foreign, name: Name) -> Foreign:
    return data[name] if name in data else data.index.get_level_values(name)


def numeric(data: Foreign, name: Name) -> Foreign:
    """The table with zeros in place of this column. The caller's is not changed."""
    column = own(data, name)
    zeros = np.zeros(len(column))
    if isinstance(data, pd.DataFrame):
        copy = data.copy(deep=False)
        copy[name] = zeros
        return copy
    return {
        **data,
        name: pd.Series(zeros, column.index) if isinstance(column, pd.Series) else zeros,
    }


def _several_axes(names: Sequence[Name]) -> ValueError:
    return ValueError(
        f"Intervals and censored values work on one axis, but there are {list(names)}. Name the "
        "axis on the left of the formula, and write C(column) for groups."
    )


def refuse_dask(*values: Foreign) -> None:
    if any(columns.is_from("dask", one) for one in values):
        raise ValueError(
            "Intervals and censored values cannot be read from Dask. Call .compute() first, after "
            "value_counts() if the rows are many, and pass the counts as counts=."
        )


def refuse_what_is_not_covered(formula: Formula, table: Table, holds: bool) -> None:
    if len(formula.axes) > 1:
        raise _several_axes(formula.axes)
    if is_computed(name := formula.axes[0]):
        raise ValueError(
            f"With intervals or censored values the left side must be a column, not {name}. Pass "
            "transform= to smooth on another scale, or convert the ends first."
        )
    if holds and name in getattr(table.subset, "columns", ()):
        raise ValueError(f"subset cannot test the intervals in {name!r}. Pass booleans instead.")
