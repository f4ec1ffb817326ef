"""Matching a formula with the data and with the caller's names."""

import re
import sys
from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

from etglm._base import limits
from etglm._base.types import Foreign, Name, Scope, State
from etglm._read.data import arguments, derived, tables, units
from etglm._read.data.arguments import (
    CENSORED,
    CLUSTERS,
    COUNTS,
    STRATA,
    TRUNCATED,
    WEIGHTS,
    Argument,
)
from etglm._read.data.tables import Table
from etglm._read.formula import factors, parsing, text
from etglm._read.formula.factors import Factor
from etglm._read.formula.parsing import Formula
from etglm._read.formula.text import AxisName, is_computed


@dataclass(frozen=True)
class Source:
    """The caller's objects, held by reference so that `update` can go back to them."""

    data: Any
    weights: Any
    counts: Any
    clusters: Any = None
    censored: Any = None
    subset: Any = None
    strata: Any = None
    truncated: Any = None

    @property
    def by_row(self) -> dict[Argument, Any]:
        """The arguments for `Table.gather`. The subset belongs to the table."""
        keys = (WEIGHTS, COUNTS, CLUSTERS, STRATA, CENSORED, TRUNCATED)
        return {key: getattr(self, key.name) for key in keys}

    @property
    def has_design(self) -> bool:
        """Whether the rows were sampled in clusters or within strata."""
        return self.clusters is not None or self.strata is not None

    def described(self, name: str) -> Foreign:
        return arguments.described(name, getattr(self, name))


class Condition(str):
    """The text of `subset`, with the caller's values that it names, as they were at the call."""

    scope: Scope

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def with_constants(subset: Foreign, scope: Scope) -> Foreign:
    if type(subset) is not str:
        return subset
    condition = Condition(subset)
    condition.scope = {word: scope[word] for word in re.findall(r"\w+", subset) if word in scope}
    return condition


def caller_scope() -> Scope:
    """The names visible where the user called the function that calls this."""
    frame = sys._getframe(2)
    scopes = [frame.f_locals]
    # Before Python 3.12 a comprehension has a frame of its own, which hides the function's names.
    while frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>") and frame.f_back:
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals)


def match(
    formula: str, data: Foreign, scope: Scope, subset: Foreign = None, most_axes: int = limits.AXES
) -> tuple[Formula, Table]:
    table = tables.as_table(data)
    parsed = parsing.parse(formula, table.names if table is not None else [])
    if table is None:
        table = tables.name_values(data, parsed.free_names(scope) or tables.default_names(data))
    names = usable_names(table, parsed, scope)
    with parsing.reading(parsed.text, names):
        left = {n: Factor(str(n), names, scope) for n in parsed.left if is_computed(n)}
    if left or subset is not None:
        table = replace(table, expressions=left, subset=rows_chosen(subset, table, scope))
    if not parsed.left and not parsed.terms:
        names = table.names
    bound = parsing.bind(parsed, [*left, *names], table.is_numeric, scope, most_axes)
    axes = tuple(with_unit(axis, table) for axis in bound.axes)
    return replace(bound, axes=axes, left=tuple(left.values())), table


def usable_names(table: Table, parsed: parsing.Parsed, scope: Scope) -> list[Name]:
    """The columns, and the index levels, but for one that a constant of the caller's hides."""
    bare = {*parsed.left, *(code for term in parsed.terms for code in term)}
    levels = [n for n in table.levels if n in bare or not factors.is_setting(str(n), scope)]
    return [*table.names, *(name for name in levels if name not in table.names)]


def rows_chosen(subset: Foreign, table: Table, scope: Scope) -> Foreign:
    """`subset`, as a table holds it. Text is a column's name, or else a condition."""
    if not isinstance(subset, str) or subset in table:
        return subset
    return derived.condition(subset, [*table.names, *table.levels], getattr(subset, "scope", scope))


def with_unit(axis: Name, table: Table) -> Name:
    if axis in table.expressions:
        found = sorted(filter(None, map(table.unit, table.expressions[axis].columns)))
        # No quantity can be converted to this, so points have to be plain numbers.
        return AxisName(str(axis), f"{axis} of {', '.join(found)}", True) if found else axis
    unit = table.unit(axis) if isinstance(axis, str) else None
    return axis if unit is None else AxisName(str(axis), unit)


def with_left_side(formula: str, axes: list[Name]) -> str:
    left, right = text.sides(formula)
    return text.join(left or " + ".join(map(text.quote, axes)), right)


def without_units(options: State, data: Foreign) -> State:
    """Lengths and places that were given as quantities, as numbers in the data's unit."""

    def known() -> set[str | None]:
        table = tables.as_table(data)
        return {units.unit_of(data)} if table is None else set(map(table.unit, table.names))

    lengths = options.keys() & {"bandwidth", "bins", "support", "atoms"}
    given = [name for name in lengths if not isinstance(options[name], str | float | None)]
    return options | {name: units.as_numbers(name, options[name], known) for name in given}
