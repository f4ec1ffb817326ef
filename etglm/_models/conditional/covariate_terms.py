"""One side of a formula, learned from the rows and then evaluated on any table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Label, Name, Scope
from etglm._models.conditional.read import Cases, Columns
from etglm._read.data import columns
from etglm._read.data.levels import level_numbers, ordered_levels
from etglm._read.formula import parsing, patsy_bridge
from etglm._read.formula.design import check_pointwise, check_values
from etglm._read.formula.factors import Factor
from etglm._read.formula.patsy_bridge import Term
from etglm._read.masses import runs

_RUN = 2**14
_ENTRIES = 100_000_000  # of one design, of which a few copies are held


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

    def evaluate(self, data: Columns) -> tuple[Foreign, Array]:
        """What patsy is to code, and the rows on which it is defined."""
        value = self.factor(data)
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

    def design(self, data: Columns, rows: int) -> Array:
        """NaN in the rows on which a term is not defined."""
        matrix, needed = np.ones((rows, len(self.names)), order="F"), self.columns
        for run in runs(rows * bool(self.terms), _RUN):
            part = {name: data[name][run] for name in needed}
            matrix[run] = _coded(self.terms, self.variables, part, len(matrix[run]))[0]
        return matrix


def _coded(
    terms: Sequence[Term], variables: Mapping[str, Variable], data: Columns, rows: int
) -> tuple[Array, list[str], list[int]]:
    values, good = {}, np.ones(rows, bool)
    for code, variable in variables.items():
        values[code], defined = variable.evaluate(data)
        good &= defined
    matrix, names, owners = patsy_bridge.build(terms, values, rows)
    return matrix if good.all() else np.where(good[:, None], matrix, np.nan), names, owners


def terms_in(side: str, available: Sequence[Name]) -> list[Term]:
    with parsing.reading(side, available):
        return sorted(parsing.read(side), key=len)


@dataclass
class Vocabulary:
    """The expressions of a model's formulas, each bound and learned once."""

    available: Sequence[Name]
    scope: Scope
    factors: dict[str, Factor] = field(default_factory=dict)
    _variables: dict[str, Variable] = field(default_factory=dict)

    def factor(self, code: str) -> Factor:
        if code not in self.factors:
            with parsing.reading(code, self.available):
                self.factors[code] = Factor(code, self.available, self.scope)
        return self.factors[code]

    def variable(self, code: str, cases: Cases) -> Variable:
        if code not in self._variables:
            self._variables[code] = _learn(self.factor(code), cases)
        return self._variables[code]

    def learn(self, terms: Sequence[Term], cases: Cases) -> Terms:
        variables = {code: self.variable(code, cases) for term in terms for code in term}
        first = {name: column[:2] for name, column in cases.columns.items()}
        _, names, owners = _coded(terms, variables, first, len(cases.index[:2]))
        if len(names) * len(cases.index) > _ENTRIES:
            raise ValueError(
                f"formula has {len(names)} coefficients on {len(cases.index):,} rows, past the "
                f"limit of {_ENTRIES:,} entries. Use fewer terms, or a sample of the rows."
            )
        return Terms(tuple(terms), variables, tuple(names), tuple(owners))


def _learn(factor: Factor, cases: Cases) -> Variable:
    value = factor.learn(cases.columns, cases.masses.weights)
    remedy = "remove those rows. For zeros in the response, pass transform='log' and atoms=[0]"
    check_values(factor, value, cases.columns, "the data", remedy)
    inner, _, declared = _unboxed(value)
    variable = Variable(factor, None if _is_numbers(value) else _levels(factor, inner, cases))
    if declared is not None:
        variable = Variable(factor, tuple(map(columns.plain, declared)))
        variable.evaluate(cases.columns)  # refuses a level that is not among them
    check_pointwise(factor, cases.columns)
    return variable


def _levels(factor: Factor, labels: Foreign, cases: Cases) -> tuple[Label, ...]:
    if labels.dtype == bool:
        return False, True
    seen = columns.factorize(factor.code, labels, limit=False)[1]
    if factor.code.isidentifier():
        columns.refuse_numbers_as_text(factor.code, seen[:1000])
    if len(seen) > limits.COEFFICIENTS:
        raise ValueError(
            f"The term {factor.code} has {len(seen):,} levels; the limit is "
            f"{limits.COEFFICIENTS} coefficients. If it is an ID, pass it as clusters= instead; "
            "otherwise merge levels."
        )
    levels: tuple[Any, ...] = ordered_levels(labels, seen)
    if all(cases.covariates[name].whole for name in factor.columns):
        return tuple(int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
    return levels
