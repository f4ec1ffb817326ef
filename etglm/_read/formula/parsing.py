"""A formula, parsed and then bound to the columns of a table."""

import ast
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from etglm._base import limits
from etglm._base.errors import FormulaWarning, warn
from etglm._base.types import Foreign, Name, Scope
from etglm._read.formula import factors, patsy_bridge, syntax, text
from etglm._read.formula.factors import Factor
from etglm._read.formula.patsy_bridge import Term
from etglm._read.formula.text import AxisName, is_computed


@dataclass(frozen=True)
class Formula:
    """Terms in R's order, after those that only give each group its constant."""

    text: str
    axes: tuple[Name, ...]
    groups: tuple[Name, ...]
    constants: tuple[Term, ...]
    terms: tuple[Term, ...]
    factors: dict[str, Factor]
    left: tuple[Factor, ...] = ()  # the axes that are expressions

    @property
    def captured(self) -> dict[str, Any]:
        """The caller's values that the formula uses, as they were when it was bound."""
        every = (*self.left, *self.factors.values())
        return {k: v for factor in every for k, v in factor.captured.items()}

    @property
    def declared_groups(self) -> set[Any]:
        return {column for factor in self.factors.values() for column in factor.declared_groups}


@contextmanager
def reading(formula: str, columns: Sequence[Name]) -> Iterator[None]:
    """Turn Python's complaints about a formula into advice."""
    try:
        yield
    except (SyntaxError, NameError) as error:
        if hint := text.flattening_hint(columns):
            raise ValueError(hint) from None
        cause = f"{error.msg}." if isinstance(error, SyntaxError) else str(error)
        hint = text.quoting_hint(formula, columns)
        raise ValueError(f"formula {formula!r} cannot be read: {cause}{hint}") from None


def read(side: str) -> list[Term]:
    """The terms on one side of a formula."""
    if not side:
        return []
    terms, powers = patsy_bridge.expand(text.to_python(side))
    for power in powers:
        warn(
            f"In a formula, {power} crosses a term with itself and adds no power. "
            f"Write I({power}).",
            FormulaWarning,
        )
    return list(terms)


def split_offsets(terms: Sequence[Term], scope: Scope) -> tuple[list[Term], list[str]]:
    """The terms that have coefficients, and the expression inside each `offset()`.

    An offset that is crossed with something stays, and `Factor` refuses it.
    """
    kept, offsets = [], []
    for term in terms:
        node: Foreign = syntax.parse(term[0])
        if len(term) > 1 or syntax.called(node) != "offset" or callable(scope.get("offset")):
            kept.append(term)
        elif len(node.args) != 1 or node.keywords:
            raise ValueError(f"The term {term[0]} must have one argument, as offset(log(t)) has.")
        else:
            offsets.append(ast.unparse(node.args[0]))
    return kept, offsets


@dataclass(frozen=True)
class Parsed:
    """A formula that has not met its data yet."""

    text: str
    left: list[Name]
    terms: list[Term]

    def free_names(self, scope: Scope) -> list[Any]:
        """What bare values would stand for: the left side, or the names that are not settings."""
        if (self.left or not self.terms) and not any(map(is_computed, self.left)):
            return self.left
        with reading(self.text, []):
            codes = list(map(text.quote, self.left)) or [c for term in self.terms for c in term]
            found = [syntax.variables_in(code) for code in codes]
        names = list(dict.fromkeys(name for part in found for name in part))
        # A name that is a whole term is a column, whatever else the caller means by it.
        bare = {code for term in self.terms for code in term}
        free = [name for name in names if name in bare or not factors.is_setting(name, scope)]
        return free or [name for name in names if not factors.is_setting(name, {})]


def parse(formula: str, columns: Sequence[Name]) -> Parsed:
    left, right = text.sides(formula)
    with reading(formula, columns):
        names = list(_left_side(text.to_python(left))) if left else []
        terms = read(right)
    if left and not names:
        raise ValueError(
            f"The left side of formula {formula!r} must name columns, or be an expression in them, "
            "as in 'x ~ 1', 'a + b ~ 1' or 'log(x) ~ 1'."
        )
    return Parsed(text.join(left, right), names, terms)


@lru_cache(maxsize=256)
def _left_side(code: str) -> list[Name]:
    """The axes. A plus between columns separates them; all else is arithmetic, as in R."""

    def summands(node: ast.expr) -> list[ast.expr]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            return [*summands(node.left), *summands(node.right)]
        return [node]

    def name(node: ast.expr) -> Name:
        if (column := syntax.reference(node)) is not None:
            return column
        written = ast.unparse(node)
        return AxisName(written if isinstance(node, ast.Call) else f"I({written})", computed=True)

    tree = syntax.parse(code)
    try:
        parts = summands(tree)
        parts = parts if all(map(syntax.variables, parts)) else [tree]
        return list(dict.fromkeys(map(name, parts))) if syntax.variables(tree) else []
    except RecursionError:
        raise SyntaxError("it has too many operators in a row") from None


def uses_only(formula: str, columns: Sequence[Name]) -> bool:
    """Whether the right side names nothing but these columns, as `~ 1` and `~ . - x` may."""
    try:
        terms = patsy_bridge.expand(text.to_python(text.sides(formula)[1]))[0]
        names = [syntax.variables_in(code) for term in terms for code in term]
    except SyntaxError:
        return False
    return all(name in columns for part in names for name in part[:1])


def bind(
    parsed: Parsed,
    columns: Sequence[Name],
    is_numeric: Callable[[Any], bool],
    scope: Scope,
    most_axes: int = limits.AXES,
) -> Formula:
    """Resolve every name, and sort the columns into axes and groups."""
    with reading(parsed.text, columns):
        codes = dict.fromkeys(code for term in parsed.terms for code in term)
        bound = {code: Factor(code, columns, scope) for code in codes}
        left = [Factor(text.quote(name), columns, {}).columns[0] for name in parsed.left]
    used = list(dict.fromkeys(column for factor in bound.values() for column in factor.columns))
    declared = {column for factor in bound.values() for column in factor.declared_groups}
    groups = [column for column in used if column in declared or not is_numeric(column)]
    axes = left or [column for column in used if column not in groups]
    if not axes and not used and len(columns) == 1:
        axes = list(columns)
    _check_roles(parsed.text, axes, groups, used, bound)
    if len(axes) > most_axes:
        raise ValueError(
            f"formula has {len(axes)} numeric columns, {axes}; the limit is {most_axes} axes. "
            "Drop some, or write C(column) for those that label groups."
        )

    def is_constant(term: Term) -> bool:
        return all(column in groups for code in term for column in bound[code].columns)

    terms = sorted(parsed.terms, key=len)
    constants = [term for term in terms if is_constant(term)]
    # Every observed combination of groups needs its own constant, written or not.
    codings = [_coding(column, bound, columns) for column in groups]
    for needed in [(code,) for code in codings] + [tuple(codings)] * (len(groups) > 1):
        if set(needed) not in map(set, constants):
            constants.append(needed)
    return Formula(
        parsed.text,
        tuple(axes),
        tuple(groups),
        tuple(sorted(constants, key=len)),
        tuple(term for term in terms if not is_constant(term)),
        bound,
    )


def _coding(column: Foreign, bound: dict[str, Factor], columns: Sequence[Name]) -> str:
    """The factor that codes this group column: the user's, or else a new one."""
    for code, factor in bound.items():
        alone = code.startswith(("C(", "factor(")) and factor.declared_groups == factor.columns
        if factor.columns == [column] and (alone or _is_bare(code)):
            return code
    code = text.quote(column)
    bound[code] = Factor(code, columns, {})
    return code


def _is_bare(code: str) -> bool:
    return syntax.reference(syntax.parse(code)) is not None


def _check_roles(
    formula: str, axes: list[Name], groups: list[Name], used: list[Name], bound: dict[str, Factor]
) -> None:
    for column in used:
        if column not in axes and column not in groups:
            inside = [axis for axis in axes if is_computed(axis)]
            own = f"write the terms in {inside[0]} itself" if inside else "add it to the left"
            raise ValueError(
                f"The numeric column {column!r} is on the right of formula {formula!r} but not on "
                "its left. For the density of the left side given the right, call "
                f"etglm.conditional({formula!r}, data). Otherwise {own}"
                f"{'' if inside else ' for a joint density'}, or write C({text.quote(column)}) "
                "for groups."
            )
    for column in {column for factor in bound.values() for column in factor.declared_groups}:
        if column in axes:
            raise ValueError(f"Column {column!r} is both an axis and a group. Use it as one only.")
