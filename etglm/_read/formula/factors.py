"""One Python expression of a formula: which names it uses, and its value at given points."""

import ast
import builtins
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Foreign, Name, Scope
from etglm._read.formula import text
from etglm._read.formula.learners import LEARNERS, Basis
from etglm._read.formula.patsy_bridge import CONTRASTS


def _log(x: Foreign, base: float | None = None) -> Foreign:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_NUMPY = "abs cos exp expm1 log10 log1p log2 sign sin sqrt tan tanh".split()  # noqa: SIM905
# When called, these names always mean these functions, whatever the caller has defined.
_FUNCTIONS: dict[str, Any] = {
    "I": lambda x: x,
    "log": _log,
    **{name: getattr(np, name) for name in _NUMPY},
    **CONTRASTS,
}
_DEFAULTS: dict[str, Any] = {
    **vars(builtins),
    **_FUNCTIONS,
    "np": np,
    "pi": np.pi,
    "TRUE": True,
    "FALSE": False,
    "atan": np.arctan,
    "c": lambda *values: np.array(values),
    "pmax": np.maximum,
    "pmin": np.minimum,
}


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def reference(node: ast.AST) -> Foreign:
    """The name that `node` is, bare or in `Q()`. None if it is anything else."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _called(node) == "Q":
        if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
            raise SyntaxError("Q() takes one quoted column name")
        return node.args[0].value
    return None


def parse(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError, ValueError):
        raise SyntaxError(f"{code[:40]!r} is too deeply nested, or is not text") from None


def variables(node: ast.AST) -> list[Any]:
    """The names that could be columns: not called, not a module, and not a keyword's value."""
    if (name := reference(node)) is not None:
        return [name]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        children = [*([] if _called(node) else [node.func]), *node.args]
    return [name for child in children for name in variables(child)]


def is_setting(name: str, scope: Scope) -> bool:
    """Whether `name` is a scalar, module or function, and so cannot stand for the data."""
    if name in scope:
        value = scope[name]
        return np.isscalar(value) or callable(value) or isinstance(value, type(np))
    return name in ("np", "pi", "TRUE", "FALSE") or name in CONTRASTS


class Factor(ast.NodeTransformer):
    """An expression whose names are bound to the data's columns and the caller's values."""

    def __init__(self, code: str, columns: Sequence[Name], scope: Scope) -> None:
        self.code = code
        self.columns: list[Name] = []
        self.declared_groups: list[Name] = []
        self.captured: dict[str, Any] = {}
        self._available, self._scope = list(columns), scope
        self._bound: dict[str, Any] = {}
        self._learned: dict[int, Basis] = {}
        self._weights = np.empty(0)
        tree = parse(code)
        self._locals = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and type(n.ctx) is ast.Store
        }
        rewritten = ast.fix_missing_locations(ast.Expression(self.visit(tree)))
        self._compiled = compile(rewritten, "<formula>", "eval")
        if not self.columns:
            names = variables(parse(code))
            cause = text.no_such_column(names[0], columns) if names else "Remove it."
            raise ValueError(f"The term {code} uses no column. {cause}")

    def _find(self, name: Name) -> Foreign:
        """The column of this name. Python normalises the Unicode of names; tables do not."""
        for column in self._available:
            if column == name or unicodedata.normalize("NFKC", str(column)) == name:
                return column
        return None

    def _bind(self, value: Foreign) -> ast.Name:
        name = f"__bound{len(self._bound)}"
        self._bound[name] = value
        return ast.Name(name, ast.Load())

    def _lookup(self, name: str, called: bool = False) -> ast.Name:
        value = self._scope.get(name)
        if name in self._scope and (callable(value) or not called or name not in _DEFAULTS):
            self.captured[name] = value.copy() if isinstance(value, list | np.ndarray) else value
            return self._bind(self.captured[name])
        if name in _DEFAULTS:
            return self._bind(_DEFAULTS[name])
        if called:
            known = ", ".join(sorted([*LEARNERS, "I", "C", "Q", "log", *_NUMPY]))
            raise ValueError(
                f"The term {self.code} calls {name}(), which is not defined. Define it, or use "
                f"np.* or one of {known}."
            )
        raise NameError(text.no_such_column(name, self._available))

    def _column(self, column: Foreign) -> ast.Name:
        if column not in self.columns:
            self.columns.append(column)
        return ast.Name(f"__column{self.columns.index(column)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self._locals:
            return node
        column = self._find(node.id)
        return self._lookup(node.id) if column is None else self._column(column)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _called(node)
        if name == "Q":
            if (column := self._find(reference(node))) is None:
                raise NameError(text.no_such_column(reference(node), self._available))
            return self._column(column)
        if name is None or name in self._locals:
            return self.generic_visit(node)
        if (
            name == "C"
            and node.args
            and (column := self._find(reference(node.args[0]))) is not None
        ):
            self.declared_groups.append(column)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name in LEARNERS:
            node.func = self._bind(self._stateful(LEARNERS[name], len(self._bound)))
        else:
            node.func = (
                self._bind(_FUNCTIONS[name]) if name in _FUNCTIONS else self._lookup(name, True)
            )
        return node

    def _stateful(self, learner: Callable[..., Basis], site: int) -> Callable[..., Array]:
        def call(*arguments: Foreign, **options: Foreign) -> Array:
            values = [np.asarray(a, float) if np.ndim(a) else a for a in arguments]
            if site not in self._learned:
                if not np.isfinite(values[0]).all():
                    return values[0]
                self._learned[site] = learner(self._weights, *values, **options)
            return self._learned[site](*values)

        return call

    def learn(self, data: Mapping[Any, Any], weights: Array) -> Foreign:
        """Evaluate on the data. This first call fixes knots, centres and polynomials."""
        self._weights = weights
        return self(data)

    def __call__(self, data: Mapping[Any, Any]) -> Foreign:
        try:
            try:
                return self._evaluate([data[column].copy() for column in self.columns])
            except (AttributeError, TypeError):  # it may use a pandas method
                return self._evaluate([pd.Series(data[c], copy=True) for c in self.columns])
        except NotEstimable as error:
            raise NotEstimable(f"In the term {self.code}, {error}.") from None
        except Exception as error:  # the expression is the user's code
            raise ValueError(
                f"The term {self.code} cannot be evaluated: {type(error).__name__}: {error}."
            ) from error

    def _evaluate(self, columns: list[Name]) -> Foreign:
        names = {f"__column{k}": column for k, column in enumerate(columns)}
        with np.errstate(all="ignore"):
            value = eval(self._compiled, {**self._bound, **names})
        if isinstance(value, pd.Series | pd.DataFrame | list | tuple):
            return value.values if isinstance(value, pd.Series) else np.asarray(value)
        return value
