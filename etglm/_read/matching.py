"""Matching a formula with the data and with the caller's names."""

import sys
from collections import ChainMap
from dataclasses import dataclass
from typing import Any

from etglm._base.types import Foreign, Name, Scope
from etglm._read.data import tables
from etglm._read.data.tables import Table
from etglm._read.formula import parsing, text
from etglm._read.formula.parsing import Formula


@dataclass(frozen=True)
class Source:
    """The caller's objects, held by reference so that `update` can go back to them."""

    data: Any
    weights: Any
    counts: Any
    clusters: Any = None
    censored: Any = None


def caller_scope() -> Scope:
    """The names visible where the user called the function that calls this."""
    frame = sys._getframe(2)
    scopes = [frame.f_locals]
    # Before Python 3.12 a comprehension has a frame of its own, which hides the function's names.
    while frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>") and frame.f_back:
        frame = frame.f_back
        scopes.append(frame.f_locals)
    return ChainMap(*scopes, frame.f_globals)


def match(formula: str, data: Foreign, scope: Scope) -> tuple[Formula, Table]:
    table = tables.as_table(data)
    parsed = parsing.parse(formula, table.names if table else [])
    if table is None:
        table = tables.name_values(data, parsed.free_names(scope) or tables.default_names(data))
    return parsing.bind(parsed, table.names, table.is_numeric, scope), table


def with_left_side(formula: str, axes: list[Name]) -> str:
    left, right = text.sides(formula)
    return text.join(left or " + ".join(map(text.quote, axes)), right)
