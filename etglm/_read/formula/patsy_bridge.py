"""Everything that touches patsy: expanding terms, and coding them as columns."""

import math
from collections.abc import Sequence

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


def expand(side: str) -> tuple[list[Term], list[str]]:
    """The terms on one side of a formula, and the lone factors that it raises to a power."""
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
    return [tuple(f.code for f in term.factors) for term in terms if term.factors], powers


def _count_terms(node: Foreign, powers: list[str]) -> int:
    """Bound the size of the expansion before patsy attempts it."""
    sizes = [_count_terms(child, powers) for child in node.args]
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
    """The design matrix with a constant, its column names, and each column's term (-1: none)."""
    if not terms:
        return np.ones((rows, 1)), ["Intercept"], [-1]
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
    return np.asarray(matrix), list(info.column_names), owners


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
