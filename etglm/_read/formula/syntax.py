"""What the text of a Python expression shows, before any name in it is looked up."""

import ast
from functools import lru_cache
from typing import Any

from etglm._base.types import Foreign
from etglm._read.formula.learners import LEARNERS
from etglm._read.formula.vocabulary import ELEMENTWISE

_EVERYWHERE_DEFINED = {"I", "Q", "C", "factor", *LEARNERS}
_ARITHMETIC = (ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword)


def called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def reference(node: ast.AST) -> Foreign:
    """The name that `node` is, bare or in `Q()`. None if it is anything else."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and called(node) == "Q":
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
        children = [*([] if called(node) else [node.func]), *node.args]
    return [name for child in children for name in variables(child)]


@lru_cache(maxsize=512)
def variables_in(code: str) -> tuple[Any, ...]:
    return tuple(variables(parse(code)))


def spelling(node: ast.AST) -> str:
    """The same for the same expression, inside `I()` or not."""
    while isinstance(node, ast.Call) and called(node) == "I" and len(node.args) == 1:
        node = node.args[0]
    return ast.dump(node)


@lru_cache(maxsize=512)
def survey(code: str) -> tuple[frozenset[str], bool, bool]:
    """The names that it binds itself; whether it is surely row by row; and surely always finite."""
    nodes = [n for n in ast.walk(parse(code)) if isinstance(n, ast.expr | ast.arg | ast.keyword)]
    own = {n.arg for n in nodes if isinstance(n, ast.arg)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store}
    calls = {called(n) for n in nodes if isinstance(n, ast.Call)}
    operations = [n for n in nodes if isinstance(n, ast.BinOp)]
    plain = all(isinstance(n, _ARITHMETIC) for n in nodes)
    plain &= not any(isinstance(n.op, ast.MatMult) for n in operations)
    polynomial = all(
        isinstance(n.op, ast.Add | ast.Sub | ast.Mult)
        or (isinstance(n.op, ast.Pow) and type(getattr(n.right, "value", None)) is int)
        for n in operations
    )
    return (
        frozenset(own),
        plain and calls <= {*_EVERYWHERE_DEFINED, *ELEMENTWISE},
        plain and polynomial and calls <= _EVERYWHERE_DEFINED,
    )
