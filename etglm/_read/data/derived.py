"""Columns that the user gives as expressions: a left side such as `log(x)`, and `subset`."""

import ast
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name, Scope
from etglm._read.data import columns, lazy
from etglm._read.data.alignment import align, flags
from etglm._read.formula import syntax, text
from etglm._read.formula.factors import Factor, check_pointwise
from etglm._read.formula.translation import translate


class _Elementwise(ast.NodeTransformer):
    """`and`, `or`, `not` and `a < x < b` for arrays."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda a, b: ast.BinOp(a, operator, b), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operator = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operator, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        tests: list[ast.expr] = [ast.Compare(a, [op], [b]) for a, op, b in pairs]
        return reduce(lambda a, b: ast.BinOp(a, ast.BitAnd(), b), tests)


def condition(code: str, names: Sequence[Name], scope: Scope) -> Factor:
    """A condition on the rows, in which `&` and `|` bind loosely, as in R and pandas' `query`."""
    try:
        tree = _Elementwise().visit(syntax.parse(text.to_words(code)))
        return Factor(ast.unparse(tree), names, scope)
    except (SyntaxError, NameError) as error:
        cause = f"{error.msg}." if isinstance(error, SyntaxError) else str(error)
        raise ValueError(f"subset={code!r} cannot be read: {cause}") from None


def evaluate(factor: Factor, found: Mapping[Any, Any], dtype: type) -> Foreign:
    """The expression's column: numbers for an axis, booleans for a condition."""
    used = {name: found[name] for name in factor.columns}
    in_parts = any(columns.is_from("dask", column) for column in used.values())
    work = partial(_evaluate, factor.code, factor.columns, factor.captured, dtype, in_parts)
    return lazy.mapped(work, used, dtype) if in_parts else work(*used.values())


def _evaluate(
    code: str, names: list[Name], scope: Scope, dtype: type, in_parts: bool, *given: Foreign
) -> Foreign:
    found = align({n: columns.as_column(n, v) for n, v in zip(names, given, strict=True)})
    data = {name: _operand(name, column, dtype) for name, column in found.items()}
    if dtype is float:
        result = _numbers(code, data, scope, in_parts)
    else:
        result = _truth(syntax.parse(code), data, scope, in_parts)[0]
    guide = found[names[0]]
    if isinstance(guide, pd.Series):
        result = pd.Series(result, guide.index)
        result.attrs.update(guide.attrs)
    return result


def _by_row(code: str, data: Mapping[Any, Any], scope: Scope, in_parts: bool) -> Foreign:
    factor, length = Factor(code, list(data), scope), len(next(iter(data.values())))
    if not length:
        return np.empty(0)
    value = factor.learn(data, np.ones(length))
    if np.shape(value) not in ((length,), (length, 1)):
        raise ValueError(f"{code} must give one value for each row.")
    if in_parts:
        if factor.learned:
            raise ValueError(f"{code} needs all the rows at once. Add it to the Dask table first.")
        check_pointwise(factor, data)
    return columns.as_column(code, value)


def _truth(
    node: ast.expr, data: Mapping[Any, Any], scope: Scope, in_parts: bool
) -> tuple[Array, Array]:
    """Where a condition is true, and where it is false. Elsewhere it is unknown, as in R and SQL.

    A comparison with a missing value is unknown, whatever the column's type says of it.
    """
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
        return _truth(node.operand, data, scope, in_parts)[::-1]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        (a, not_a), (b, not_b) = (_truth(n, data, scope, in_parts) for n in (node.left, node.right))
        return (a & b, not_a | not_b) if isinstance(node.op, ast.BitAnd) else (a | b, not_a & not_b)
    code, length = ast.unparse(node), len(next(iter(data.values())))
    if (found := translate(code, list(data), scope)).columns:
        value = _by_row(code, data, scope, in_parts)
    else:
        value = np.broadcast_to(eval(found.compiled, dict(found.bound)), length)
    true = flags(value) if length else np.empty(0, bool)
    known = ~np.asarray(pd.isna(value))
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) and length else []
    if len(codes := set(map(ast.unparse, sides))) > 1:  # `x != x` asks for the missing values
        for side in (side for side in codes if translate(side, list(data), scope).columns):
            missing = pd.isna(Factor(side, list(data), scope).learn(data, np.ones(length)))
            known &= ~np.ravel(missing)
    return true & known, ~true & known


def _operand(name: Name, column: Foreign, dtype: type) -> Foreign:
    if column.dtype.kind in "fiu" and (dtype is float or isinstance(column.dtype, np.dtype)):
        return np.asarray(columns.as_numbers(name, column), float if dtype is float else None)
    if dtype is float and column.dtype == object and columns.is_numeric(name, column):
        return columns.as_numbers(name, column)
    series = pd.Series(column).reset_index(drop=True)
    if (inferred := pd.api.types.infer_dtype(series)) == "bytes":
        series, inferred = series.map(columns.plain, na_action="ignore"), "string"
    # In pandas' nullable types, what is made of a missing value is missing too.
    nullable = dtype is bool and inferred in ("string", "boolean") and series.hasnans
    return series.astype(inferred) if nullable else series


def _numbers(code: str, data: Mapping[Any, Any], scope: Scope, in_parts: bool) -> Array:
    """Missing where a column is. Where it is undefined it is infinite, and so will be refused."""
    known = ~np.any([np.asarray(pd.isna(column)) for column in data.values()], axis=0)
    data = data if known.all() else {name: column[known] for name, column in data.items()}
    numbers = columns.as_numbers(code, _by_row(code, data, scope, in_parts))
    result = np.full(len(known), np.nan)
    result[known] = np.where(np.isnan(numbers), np.inf, numbers)
    return result
