"""Terms that are learned from some rows, and can then be coded as columns on any others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Label, Name
from etglm._read.data import columns
from etglm._read.data.levels import level_numbers, ordered_levels
from etglm._read.formula import patsy_bridge
from etglm._read.formula.factors import Factor
from etglm._read.formula.patsy_bridge import Term
from etglm._read.masses import runs

_RUN = 2**14


def _unboxed(value: Foreign) -> tuple[Foreign, Foreign, Foreign]:
    """The values, contrast and levels that C() was given, or that a bare value has."""
    if hasattr(value, "contrast"):
        return columns.as_column("C()", value.data), value.contrast, value.levels
    return value, None, None


def _is_numbers(value: Foreign) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


@dataclass(frozen=True)
class Variable:
    """A factor, with the levels that it had on the fitted rows if it gives labels."""

    factor: Factor
    levels: tuple[Label, ...] | None

    @staticmethod
    def of(factor: Factor, value: Foreign, whole: bool = False) -> "Variable":
        """From its value on the rows. With `whole`, a level such as 2.0 is named 2."""
        labels, _, declared = _unboxed(value)
        if declared is not None:
            variable = Variable(factor, tuple(map(columns.plain, declared)))
            variable.codable(value)  # refuses a level that is not among them
            return variable
        if _is_numbers(value):
            return Variable(factor, None)
        if labels.dtype == bool:
            return Variable(factor, (False, True))
        seen = columns.factorize(factor.code, labels, limit=False)[1]
        levels: tuple[Any, ...] = ordered_levels(labels, seen)
        if whole:
            levels = tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
        return Variable(factor, levels)

    def codable(self, value: Foreign) -> tuple[Foreign, Array]:
        """What patsy is to code, and the rows on which it is defined."""
        if self.levels is None:
            numbers = np.asarray(value, float)
            good = np.isfinite(numbers).reshape(len(numbers), -1).all(axis=1)
            return numbers if good.all() else np.nan_to_num(numbers, posinf=0, neginf=0), good
        labels, contrast, _ = _unboxed(value)
        numbers = level_numbers(f"The term {self.factor.code}", labels, self.levels)
        codes, order = np.nan_to_num(numbers).astype(int), pd.Index(self.levels, dtype=object)
        coded = pd.Categorical.from_codes(codes, order)
        if contrast is not None:
            coded = patsy_bridge.CONTRASTS["C"](coded, contrast, list(self.levels))
        return coded, ~np.isnan(numbers)


@stored("terms variables names owners")
@dataclass(frozen=True)
class Terms:
    """A constant, and then the terms in R's order."""

    terms: tuple[Term, ...]
    variables: dict[str, Variable]
    names: tuple[str, ...]
    owners: tuple[int, ...]  # each column's place in `terms`; -1 for the constant

    @property
    def columns(self) -> list[Name]:
        return list(dict.fromkeys(c for v in self.variables.values() for c in v.factor.columns))

    def design(self, data: Mapping[Any, Any], rows: int) -> Array:
        """NaN in the rows on which a term is not defined."""
        matrix, needed = np.ones((rows, len(self.names)), order="F"), self.columns
        for run in runs(rows * bool(self.terms), _RUN):
            values = evaluated(self.variables, {name: data[name][run] for name in needed})
            matrix[run] = coded(self.terms, self.variables, values, len(matrix[run]))[0]
        return matrix


def evaluated(variables: Mapping[str, Variable], data: Mapping[Any, Any]) -> dict[str, Foreign]:
    return {code: variable.factor(data) for code, variable in variables.items()}


def coded(
    terms: Sequence[Term],
    variables: Mapping[str, Variable],
    values: Mapping[str, Foreign],
    rows: int,
) -> tuple[Array, list[str], list[int]]:
    """Every model's design, (rows, p), with its columns' names and their terms' places."""
    codable, good = {}, np.ones(rows, bool)
    for code, variable in variables.items():
        codable[code], defined = variable.codable(values[code])
        good &= defined
    matrix, names, owners = patsy_bridge.build(terms, codable, rows)
    return matrix if good.all() else np.where(good[:, None], matrix, np.nan), names, owners
