"""Everything that touches patsy: expanding terms, and coding them as columns."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
import patsy
from patsy import builtins
from patsy.parse_formula import parse_formula

from etglm._base import limits
from etglm._base.types import Array, Foreign, Scope

Term = tuple[str, ...]

CONTRASTS = {
    name: getattr(builtins, name)
    for name in ("C", "ContrastMatrix", "Diff", "Helmert", "Poly", "Sum", "Treatment")
}


@lru_cache(maxsize=256)
def expand(side: str) -> tuple[tuple[Term, ...], tuple[str, ...]]:
    """The terms on one side of a formula, and the lone factors that it crosses with themselves."""
    try:
        tree = parse_formula("~" + side)
        powers: list[str] = []
        _count_terms(tree.args[0], powers)
        terms = patsy.ModelDesc.from_formula(tree).rhs_termlist
    except patsy.PatsyError as error:
        raise SyntaxError(error.message) from None
    except RecursionError:
        raise SyntaxError("it has too many operators in a row") from None
    except AssertionError:
        raise SyntaxError("it holds a character that Python cannot read") from None
    found = tuple(tuple(f.code for f in term.factors) for term in terms if term.factors)
    return found, tuple(dict.fromkeys(powers))


def _crossed(node: Foreign) -> list[str]:
    """The lone factors in a run of `*` and `:`."""
    if node.type in ("*", ":"):
        return [code for child in node.args for code in _crossed(child)]
    return [node.token.extra] if node.type == "PYTHON_EXPR" else []


def _count_terms(node: Foreign, powers: list[str], in_run: bool = False) -> int:
    """Bound the size of the expansion before patsy attempts it."""
    crossing = node.type in ("*", ":")
    if crossing and not in_run:
        codes = _crossed(node)
        powers += [f"{code}**{codes.count(code)}" for code in codes if codes.count(code) > 1]
    sizes = [_count_terms(child, powers, crossing) for child in node.args]
    if not sizes:
        return 1
    if node.type == "**" and node.args[1].token.extra and node.args[1].token.extra.isdigit():
        power = int(node.args[1].token.extra)
        if node.args[0].type == "PYTHON_EXPR":
            powers.append(f"{node.args[0].token.extra}**{power}")
        size = sum(math.comb(sizes[0], k) for k in range(1, min(power, sizes[0]) + 1))
    else:
        size = {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(
            node.type, sum(sizes)
        )
    if size > limits.COEFFICIENTS:
        raise ValueError(
            f"formula expands to more than the limit of {limits.COEFFICIENTS} terms. Use fewer."
        )
    return size


class _Evaluated:
    """A patsy factor whose values are already known."""

    origin = None

    def __init__(self, code: str) -> None:
        self.code = code

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Foreign, environment: Foreign) -> int:
        return 0

    def eval(self, state: Foreign, data: Scope) -> Foreign:
        return data[self.code]


def build(terms: Sequence[Term], values: Scope, rows: int) -> tuple[Array, list[str], list[int]]:
    """The design matrix, its column names, and each column's term (-1 for the constant).

    The constant comes first, and then the terms in their own order, which patsy would change.
    """
    if not terms:
        return np.ones((rows, 1)), ["Intercept"], [-1]
    if all(_is_real(values[code], rows) for term in terms for code in term):
        return _products(terms, values, rows)
    return coded(terms, values, rows)


def _is_real(value: Foreign, rows: int) -> bool:
    numeric = type(value) is np.ndarray and value.dtype.kind in "fiu"
    return numeric and value.ndim in (1, 2) and len(value) == rows and value.size > 0


def _products(
    terms: Sequence[Term], values: Scope, rows: int
) -> tuple[Array, list[str], list[int]]:
    """Numbers need no coding. These are patsy's columns and names, without its fixed cost."""
    tables = {c: np.asarray(values[c], float).reshape(rows, -1).T for term in terms for c in term}
    _check_size(rows, 1 + sum(math.prod(len(tables[code]) for code in term) for term in terms))
    columns, names, owners = [np.ones(rows)], ["Intercept"], [-1]
    for number, term in enumerate(terms):
        for backwards in itertools.product(*(range(len(tables[code])) for code in term[::-1])):
            picks = list(zip(term, backwards[::-1], strict=True))
            columns.append(reduce(np.multiply, (tables[code][k] for code, k in picks)))
            names.append(":".join(c if len(tables[c]) == 1 else f"{c}[{k}]" for c, k in picks))
            owners.append(number)
    return np.array(columns).T, names, owners


def coded(terms: Sequence[Term], values: Scope, rows: int) -> tuple[Array, list[str], list[int]]:
    """`build`, by patsy itself."""
    factors = {code: _Evaluated(code) for code in values}
    wanted = [patsy.INTERCEPT] + [patsy.Term([factors[code] for code in term]) for term in terms]
    keep_all = patsy.NAAction(NA_types=[])
    try:
        (info,) = patsy.design_matrix_builders(
            [wanted], lambda: iter([values]), patsy.EvalEnvironment([]), NA_action=keep_all
        )
    except Exception as error:  # contrasts are the user's objects, and can fail in any way
        raise _uncodable(error) from None
    _check_size(rows, len(info.column_names))
    try:
        (matrix,) = patsy.build_design_matrices([info], values, NA_action=keep_all)
    except Exception as error:
        raise _uncodable(error) from None
    owners = [0] * matrix.shape[1]
    for number, term in enumerate(wanted, start=-1):
        span = info.term_slices[term]
        owners[span] = [number] * (span.stop - span.start)
    if (order := sorted(range(len(owners)), key=owners.__getitem__)) != sorted(order):
        matrix = matrix[:, order]
    return np.asarray(matrix), [info.column_names[k] for k in order], sorted(owners)


def _uncodable(error: Exception) -> ValueError:
    cause = getattr(error, "message", f"check the arguments of C() ({error})")
    return ValueError(f"formula cannot be coded as columns: {cause}.")


def _check_size(rows: int, columns: int) -> None:
    if columns > limits.COEFFICIENTS:
        raise ValueError(
            f"formula has {columns:,} coefficients; the limit is {limits.COEFFICIENTS}. "
            "Use fewer terms or groups."
        )
    if rows * columns > limits.DESIGN_ENTRIES:
        raise ValueError(
            f"formula has {columns} coefficients on {rows:,} cells, past the limit of "
            f"{limits.DESIGN_ENTRIES:,} entries. Use fewer terms or bins, or a wider bandwidth."
        )
