"""Which sub-models respect the hierarchy of terms."""

import ast
from collections import Counter
from dataclasses import replace

from etglm._read.design.basis import Design
from etglm._read.formula import factors
from etglm._read.formula.patsy_bridge import Term


def _powers(node: ast.AST) -> Counter[str]:
    """An expression as powers of its parts: `I(x**2 * y)` is x twice and y once."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        return _powers(node.args[0])
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return _powers(node.left) + _powers(node.right)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        exponent = getattr(node.right, "value", None)
        if isinstance(exponent, int | float) and exponent >= 1 and exponent == int(exponent):
            return Counter({part: k * int(exponent) for part, k in _powers(node.left).items()})
    elif isinstance(node, ast.BinOp) and isinstance(node.right, ast.Constant):
        return _powers(node.left)  # a shift or a scale leaves the variable what it was
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("center", "scale", "standardize"):
        return _powers(node.args[0])
    return Counter() if isinstance(node, ast.Constant) else Counter([ast.unparse(node)])


def _poly_variable(code: str) -> str | None:
    """The variable of `poly(x, k)`, whose columns can be dropped from the top."""
    node = factors.parse(code)
    if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "poly"):
        return None
    simple = len(node.args) + len(node.keywords) == 2 and all(
        k.arg == "degree" for k in node.keywords
    )
    return ast.unparse(node.args[0]) if simple else None


class Hierarchy:
    """A model is a set of units: terms, and the degrees above 1 of each `poly()`."""

    def __init__(self, design: Design) -> None:
        self._design = design
        terms = design.terms
        # For each column, the degree that it needs of each poly() in its term.
        self._degrees = [
            {code: _degree(name, code) for code in terms[owner] if _poly_variable(code)}
            if owner >= 0
            else {}
            for name, owner in zip(design.columns, design.owners, strict=True)
        ]
        self._raised = sorted(
            {pair for needs in self._degrees for pair in needs.items() if pair[1] > 1}
        )
        self._first_raised = len(terms)
        powers = [
            sum((_powers(factors.parse(_poly_variable(c) or c)) for c in t), Counter())
            for t in terms
        ]
        self._needs = [{k for k, lower in enumerate(powers) if lower < mine} for mine in powers]
        for code, degree in self._raised:
            holders = [k for k, term in enumerate(terms) if code in term]
            lower = (
                len(terms) + self._raised.index((code, degree - 1)) if degree > 2 else holders[0]
            )
            self._needs.append({lower})
        self.full = frozenset(range(len(self._needs)))

    def _valid(self, units: frozenset[int]) -> bool:
        return all(self._needs[unit] <= units for unit in units)

    def neighbours(self, units: frozenset[int]) -> list[frozenset[int]]:
        return [other for unit in sorted(self.full) if self._valid(other := units ^ {unit})]

    def all_models(self, limit: int) -> list[frozenset[int]] | None:
        """Every valid model, or None if there are more than `limit`."""
        found = [self.full]
        for units in found:
            found.extend(other for other in self.neighbours(units) if other not in found)
            if len(found) > limit:
                return None
        return found

    def _renames(self, units: frozenset[int]) -> dict[str, tuple[int, str]]:
        """Each poly()'s degree in this model, and how it is then written."""
        result = {}
        for code, top in dict(self._raised).items():
            kept = [
                d
                for k, (c, d) in enumerate(self._raised, self._first_raised)
                if c == code and k in units
            ]
            degree = max(kept, default=1)
            result[code] = (
                degree,
                code if degree == top else f"poly({_poly_variable(code)}, {degree})",
            )
        return result

    def terms(self, units: frozenset[int]) -> list[Term]:
        renames = self._renames(units)
        kept = [term for k, term in enumerate(self._design.terms) if k in units]
        return [
            tuple(renames[code][1] if code in renames else code for code in term) for term in kept
        ]

    def design(self, units: frozenset[int]) -> Design:
        renames = self._renames(units)
        keep = [
            k
            for k, (owner, needs) in enumerate(zip(self._design.owners, self._degrees, strict=True))
            if owner < 0
            or (owner in units and all(d == 1 or d <= renames[c][0] for c, d in needs.items()))
        ]
        design = self._design.select(keep)
        names = list(design.columns)
        for code, (_, written) in renames.items():
            names = [name.replace(code, written) for name in names]
        return replace(design, columns=tuple(names), terms=tuple(self.terms(units)))


def _degree(column: str, code: str) -> int:
    """The degree of the polynomial in a column that patsy named `poly(x, 4)[2]`."""
    suffix = column.split(code, 1)[1]
    return int(suffix[1 : suffix.index("]")]) + 1 if suffix.startswith("[") else 1
