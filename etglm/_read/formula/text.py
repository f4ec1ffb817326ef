"""Formulas as text: R's spellings, quoting, and the dot of `update`."""

import difflib
import keyword
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from etglm._base import limits
from etglm._base.types import Foreign, Name


class AxisName(str):
    """Equal to its text. It may know the data's unit, or be the left side's expression."""

    unit: str | None
    computed: bool

    def __new__(cls, text: str, unit: str | None = None, computed: bool = False) -> "AxisName":
        name = super().__new__(cls, text)
        name.unit, name.computed = unit, computed
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def is_computed(name: Name) -> bool:
    return isinstance(name, AxisName) and name.computed


_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)""")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")


def _outside_quotes(text: str, change: Callable[[str], str]) -> str:
    pieces = _QUOTED.split(text)
    pieces[::2] = map(change, pieces[::2])
    return "".join(pieces)


def sides(formula: Foreign) -> tuple[str, str]:
    """Split a formula at its tilde. One without a tilde is all right side."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as '~ x + I(x**2)', but is a "
            f"{type(formula).__name__}. The formula comes first, then the data."
        )
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise ValueError(
            f"formula has {len(formula):,} characters; the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. Shorten it with poly() or a function of your own."
        )
    return _split(formula)


@lru_cache(maxsize=256)
def _split(formula: str) -> tuple[str, str]:
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    depth, cut = 0, -1
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character == "~" and depth == 0:
            if cut >= 0:
                raise ValueError(f"formula {formula!r} has more than one '~'. Keep one.")
            cut = position
    left, right = formula[: max(cut, 0)].strip(), formula[cut + 1 :].strip()
    if not right:
        raise ValueError(f"formula {formula!r} has no terms. Write '~ x + I(x**2)', or 'x ~ 1'.")
    return left, right


def join(left: str, right: str) -> str:
    return f"{left} ~ {right}".strip()


@lru_cache(maxsize=256)
def to_python(text: str) -> str:
    """Turn R's `^` into a power and its backticks into `Q()`, on one line."""
    text = _outside_quotes(text, lambda code: re.sub(r"\s+", " ", code.replace("^", "**")))
    return _QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], text)


def to_words(condition: str) -> str:
    """`&`, `|` and R's `!` as Python's `and`, `or` and `not`."""
    words = {"&": " and ", "|": " or ", "!": " not "}
    signs = re.compile(r"&&?|\|\|?|!(?!=)")
    return _outside_quotes(to_python(condition), lambda c: signs.sub(lambda m: words[m[0][0]], c))


def extend(old: str, new: str) -> str:
    """Put the old formula's sides where the new one has a dot, or no left side."""
    (old_left, old_right), (left, right) = sides(old), sides(new)
    if re.match(r"\.\s*($|[+-])", right):
        right = old_right + right[1:]
    right = _outside_quotes(right, lambda code: _DOT.sub(lambda _: f"({old_right})", code))
    return join(old_left if left in ("", ".") else left, right)


def quote(column: Foreign) -> str:
    """How a formula refers to this column."""
    if is_computed(column):
        return str(column)
    plain = isinstance(column, str) and column.isidentifier() and not keyword.iskeyword(column)
    return column if plain else f"Q({column!r})"


def quoting_hint(formula: str, columns: Sequence[Name]) -> str:
    """Advice if the formula spells out a column whose name Python cannot read."""
    code = "".join(_QUOTED.split(formula)[::2])
    for column in columns:
        if isinstance(column, str) and quote(column) != column and column and column in code:
            return f" The column {column!r} is not a Python name: write {quote(column)}."
    return ""


def flattening_hint(columns: Sequence[Name]) -> str:
    if not (tuples := [column for column in columns if isinstance(column, tuple)]):
        return ""
    return (
        f"The data's columns are a MultiIndex, with names such as {tuples[0]!r}. Flatten them "
        "first: data.columns = ['_'.join(map(str, c)).strip('_') for c in data.columns]"
    )


def no_such_column(name: Name, columns: Sequence[Name]) -> str:
    """Say that a column is absent, and list the likely ones."""
    if hint := flattening_hint(columns):
        return f"{name!r} is not a column of the data. {hint}"
    by_text = {str(column).lower(): column for column in columns}
    near = [by_text[text] for text in difflib.get_close_matches(str(name).lower(), by_text)]
    listed = ", ".join(map(repr, near or columns[:20]))
    advice = f"Did you mean {listed}?" if near else f"Its columns are {listed}."
    return f"{name!r} is not a column of the data. {advice}"
