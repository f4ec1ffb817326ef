"""An expression compiled, with each name bound to a column, a function or a caller's value."""

import ast
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from etglm._base.types import Foreign, Name, Scope
from etglm._read.formula import text
from etglm._read.formula.learners import LEARNERS, SMOOTHS
from etglm._read.formula.syntax import called, parse, reference, spelling, survey
from etglm._read.formula.text import is_computed
from etglm._read.formula.vocabulary import DEFAULTS, ELEMENTWISE, FIXED


def translate(code: str, columns: Sequence[Name], scope: Scope) -> "Translation":
    """One that needs nothing of the caller's is made once, and shared."""
    if set(map(type, columns)) <= {str}:
        shared = _without_scope(code, tuple(columns))
        if shared is not None and not any(name in scope for name in shared.asked):
            return shared
    return Translation(code, columns, scope)


@lru_cache(maxsize=512)
def _without_scope(code: str, columns: tuple[Name, ...]) -> "Translation | None":
    try:
        return Translation(code, columns, {})
    except (NameError, ValueError):
        return None


def _as_text(value: Foreign) -> Foreign:
    """Labels that were bytes have been decoded, so what they are compared with must be too."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], bytes):
        return list(map(_as_text, value))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value


class Translation(ast.NodeTransformer):
    """In the compiled code, the columns are `__column0`, ... and the learners `__learner0`, ..."""

    def __init__(self, code: str, columns: Sequence[Name], scope: Scope) -> None:
        self.code = code
        self.columns: list[Name] = []
        self.declared_groups: list[Name] = []
        self.learners: list[str] = []
        self.captured: dict[str, Any] = {}
        self.bound: dict[str, Any] = {}
        self.asked: set[str] = set()  # the names that it looked for among the caller's
        self._available, self._scope = list(columns), scope
        self._computed = {
            spelling(parse(str(c))): c for c in columns if type(c) is not str and is_computed(c)
        }
        tree, self._locals = parse(code), survey(code)[0]
        rewritten = ast.fix_missing_locations(ast.Expression(self.visit(tree)))
        self.compiled, self._scope = compile(rewritten, "<formula>", "eval"), {}

    def _find(self, name: Name) -> Foreign:
        """The column of this name. Python normalises the Unicode of names; tables do not."""
        with suppress(ValueError):
            return self._available[self._available.index(name)]
        for column in self._available:
            if unicodedata.normalize("NFKC", str(column)) == name:
                return column
        return None

    def _bind(self, value: Foreign) -> ast.Name:
        name = f"__bound{len(self.bound)}"
        self.bound[name] = value
        return ast.Name(name, ast.Load())

    def _lookup(self, name: str, call: bool = False) -> ast.Name:
        self.asked.add(name)
        value = self._scope.get(name)
        if name in self._scope and (callable(value) or not call or name not in DEFAULTS):
            self.captured[name] = value.copy() if isinstance(value, list | np.ndarray) else value
            return self._bind(_as_text(self.captured[name]))
        if name in DEFAULTS:
            return self._bind(DEFAULTS[name])
        if call and name == "offset":
            raise ValueError(
                f"The term {self.code} cannot be used here: offset() is taken only by "
                "conditional(), as a term of its own, as in 'y ~ x + offset(log(exposure))'."
            )
        if call:
            known = ", ".join(sorted([*LEARNERS, "C", "Q", "factor", *ELEMENTWISE]))
            raise ValueError(
                f"The term {self.code} calls {name}(), which is not defined. Define it, or use "
                f"np.* or one of {known}."
            )
        raise NameError(text.no_such_column(name, self._available))

    def _column(self, column: Foreign) -> ast.Name:
        if column not in self.columns:
            self.columns.append(column)
        return ast.Name(f"__column{self.columns.index(column)}", ast.Load())

    def _is_ours(self, name: str) -> bool:
        """False for a name that yields to a function of the caller's own."""
        if name not in ("factor", *SMOOTHS):
            return True
        self.asked.add(name)
        theirs = self._scope.get(name)
        return not callable(theirs) or hasattr(theirs, "__patsy_stateful_transform__")

    def visit(self, node: ast.AST) -> Foreign:
        if self._computed and (column := self._computed.get(spelling(node))) is not None:
            return self._column(column)
        return super().visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.Constant:
        return ast.Constant(_as_text(node.value))

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self._locals:
            return node
        column = self._find(node.id)
        return self._lookup(node.id) if column is None else self._column(column)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = called(node)
        if name == "Q":
            if (column := self._find(reference(node))) is None:
                raise NameError(text.no_such_column(reference(node), self._available))
            return self._column(column)
        if name is None or name in self._locals:
            return self.generic_visit(node)
        if (
            name in ("C", "factor")
            and self._is_ours(name)
            and node.args
            and (column := self._find(reference(node.args[0]))) is not None
        ):
            self.declared_groups.append(column)
        for part in node.args if name == "te" and self._is_ours(name) else []:
            if isinstance(part, ast.Call) and (inner := called(part)) in SMOOTHS:
                part.keywords += [ast.keyword("margin", ast.Constant(True))] * self._is_ours(inner)
        node.args = [self.visit(argument) for argument in node.args]
        for keyword in node.keywords:
            self.visit(keyword)
        if name in LEARNERS and self._is_ours(name):
            node.func = ast.Name(f"__learner{len(self.learners)}", ast.Load())
            self.learners.append(name)
        else:
            node.func = self._bind(FIXED[name]) if name in FIXED else self._lookup(name, True)
        return node
