"""One Python expression of a formula: which names it uses, and its value at given points."""

import ast
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Foreign, Name, Scope, State
from etglm._read.formula import text
from etglm._read.formula.bases import Learned
from etglm._read.formula.learners import LEARNERS, SMOOTHS
from etglm._read.formula.names import is_computed
from etglm._read.formula.patsy_bridge import CONTRASTS
from etglm._read.formula.syntax import called, parse, reference, spelling, survey, variables
from etglm._read.formula.vocabulary import DEFAULTS, ELEMENTWISE, FIXED


def is_setting(name: str, scope: Scope) -> bool:
    """Whether `name` is a scalar, module or function, and so cannot stand for the data."""
    if name in scope:
        value = scope[name]
        return np.isscalar(value) or callable(value) or isinstance(value, type(np))
    return name in ("np", "pi", "TRUE", "FALSE") or name in CONTRASTS


class Factor(ast.NodeTransformer):
    """An expression whose names are bound to the data's columns and the caller's values.

    `learned` holds, as plain values, what each call of a learner found, numbered from 0. Assigning
    it to a new factor of the same code takes the place of `learn`.
    """

    def __init__(self, code: str, columns: Sequence[Name], scope: Scope) -> None:
        self.code = code
        self.columns: list[Name] = []
        self.declared_groups: list[Name] = []
        self.captured: dict[str, Any] = {}
        self.learned: dict[int, State] = {}
        self._available, self._scope = list(columns), scope
        self._computed = {spelling(parse(str(c))): c for c in columns if is_computed(c)}
        self._bound: dict[str, Any] = {}
        self._sites, self._weights = 0, np.empty(0)
        tree = parse(code)
        self._locals, pointwise, finite = survey(code)
        rewritten = ast.fix_missing_locations(ast.Expression(self.visit(tree)))
        self._compiled = compile(rewritten, "<formula>", "eval")
        ours = all(map(np.isscalar, self.captured.values()))
        # If these are false, only evaluating it can tell.
        self.surely_pointwise, self.surely_defined = pointwise and ours, finite and ours
        self.learns, self._scope = self._sites > 0, {}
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

    def _lookup(self, name: str, call: bool = False) -> ast.Name:
        value = self._scope.get(name)
        if name in self._scope and (callable(value) or not call or name not in DEFAULTS):
            self.captured[name] = value.copy() if isinstance(value, list | np.ndarray) else value
            return self._bind(self.captured[name])
        if name in DEFAULTS:
            return self._bind(DEFAULTS[name])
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
        theirs = self._scope.get(name) if name in ("factor", *SMOOTHS) else None
        return not callable(theirs) or hasattr(theirs, "__patsy_stateful_transform__")

    def visit(self, node: ast.AST) -> Foreign:
        if self._computed and (column := self._computed.get(spelling(node))) is not None:
            return self._column(column)
        return super().visit(node)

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
            node.func = self._bind(self._stateful(LEARNERS[name], self._sites))
            self._sites += 1
        else:
            node.func = self._bind(FIXED[name]) if name in FIXED else self._lookup(name, True)
        return node

    def _stateful(self, learner: Callable[..., Learned], site: int) -> Callable[..., Array]:
        def call(*arguments: Foreign, **options: Foreign) -> Array:
            values = [np.asarray(a, float) if np.ndim(a) else a for a in arguments]
            if site not in self.learned:
                for value in values:
                    if np.shape(value)[:1] == self._weights.shape and not np.isfinite(value).all():
                        return value
                self.learned[site] = learner(self._weights, *values, **options)
            return Learned(self.learned[site])(*values)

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
