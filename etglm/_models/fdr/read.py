"""The z-values and their covariates, from the fitted table or from a new one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.errors import FormulaWarning, warn
from etglm._base.linalg import gram_schmidt
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Name, Scope
from etglm._models.conditional.model_frame import Vocabulary, terms_in
from etglm._models.conditional.read import Covariate, as_rows, read_cases, read_new
from etglm._read import matching
from etglm._read.complete import complete_rows
from etglm._read.data import columns, tables
from etglm._read.data.alignment import align
from etglm._read.data.arguments import CLUSTERS, Argument
from etglm._read.data.tables import Table
from etglm._read.design.terms import Terms, Variable
from etglm._read.formula import parsing, text
from etglm._read.formula.factors import Factor

_PLACE = Argument("place")


@stored("z index rows design")
@dataclass(frozen=True)
class Cases:
    """`z` and `index` have every row. `design` has the complete ones, whose places are `rows`."""

    z: Array
    index: pd.Index
    rows: Array
    design: Array


@stored("terms covariates kept centre transform")
@dataclass(frozen=True)
class Design:
    """The right side. Its columns `kept`, less `centre`, times `transform`, are white."""

    terms: Terms
    covariates: tuple[Covariate, ...]
    kept: Array
    centre: Array
    transform: Array

    def whitened(self, matrix: Array) -> Array:
        # Unlike BLAS, einsum gives equal rows equal results, so that ties stay ties.
        centred = matrix[:, self.kept] - self.centre
        return np.asarray(np.einsum("ij,jk->ik", centred, self.transform))


def as_formula(formula: Foreign, data: Foreign) -> tuple[str, Table]:
    """Bare values, or a column's name, stand for a formula without terms."""
    if isinstance(formula, str) == (data is None):
        raise TypeError(
            "Give a formula and then the data, as in local_fdr('z ~ 1', table); or else the "
            "z-values alone, as in local_fdr(z)."
        )
    formula, data = (None, formula) if data is None else (formula, data)
    if (table := tables.as_table(data)) is None:
        name = text.sides(formula)[0] or formula if formula else getattr(data, "name", None)
        table = tables.name_values(data, [name if isinstance(name, str) and name else "z"])
    if formula is None and len(table.names) != 1:
        raise ValueError(
            f"The table has {len(table.names)} columns. Name that of the z-values, as in "
            "local_fdr('z ~ 1', table)."
        )
    if formula is None or formula in table:
        return f"{text.quote(formula or table.names[0])} ~ 1", table
    return formula if "~" in formula else f"{formula} ~ 1", table


def read(
    formula: str, table: Table, clusters: Foreign, subset: Foreign, missing: str, scope: Scope
) -> tuple[Variable, Design | None, Cases, Array | None]:
    """The two sides of the formula, the cases, and the complete cases' clusters."""
    vocabulary = Vocabulary([*table.names, *table.levels], scope)
    if len(left := parsing.parse(text.join(text.sides(formula)[0], "1"), table.names).left) != 1:
        raise ValueError(
            f"formula {formula!r} needs the z-values alone on its left, as in 'z ~ 1' or 'z ~ x'."
        )
    response = vocabulary.factor(text.quote(left[0]))
    if response.learns:
        raise ValueError(f"The left side, {left[0]}, needs all the rows. Add it to the data first.")
    terms = terms_in(text.sides(formula)[1], vocabulary.available)
    used = [name for term in terms for code in term for name in vocabulary.factor(code).columns]
    names = list(dict.fromkeys(used))
    if set(response.columns) <= set(names):
        raise ValueError(
            f"The z-values, {left[0]}, cannot be among the covariates, which must say nothing of "
            "a null case's z. Remove them from the right side."
        )
    table = replace(table, subset=matching.rows_chosen(subset, table, scope))
    found = table.gather(list(dict.fromkeys([*response.columns, *names])), {CLUSTERS: clusters})
    if any(columns.is_from("dask", values) for values in found.values()):
        raise TypeError("local_fdr does not take Dask input. Call .compute() on its columns first.")
    found = {key: columns.as_column(key, values) for key, values in found.items()}
    index = _index(found[response.columns[0]])
    found = align(found | {_PLACE: np.arange(len(index))})
    z, index = _z_values(response, found), index[found.pop(_PLACE)]
    others = {key: v for key, v in found.items() if key in names or isinstance(key, Argument)}
    complete = complete_rows({left[0]: np.where(np.isnan(z), np.nan, 0), **others}, missing)
    design, matrix = None, np.empty((len(complete.rows), 0))
    if terms and len(complete.rows):
        ready = Table(names, lambda name: _by_position(complete.columns[name]))
        cases = read_cases(ready, names, None, None, None, missing)
        learned = vocabulary.learn(terms, cases)
        covariates = [
            replace(cases.covariates[n], name=matching.with_unit(n, table)) for n in names
        ]
        matrix = learned.design(cases.columns, len(matrix))
        design = _design(learned, tuple(covariates), matrix)
        matrix = design.whitened(matrix)
    found_cases = Cases(z, index, complete.rows, matrix)
    return Variable(response, None), design, found_cases, complete.masses.clusters


def _index(column: columns.Column) -> pd.Index:
    return column.index if isinstance(column, pd.Series) else pd.RangeIndex(len(column))


def _by_position(column: columns.Column) -> columns.Column:
    return column.reset_index(drop=True) if isinstance(column, pd.Series) else column


def _z_values(factor: Factor, found: dict[Name, Foreign]) -> Array:
    """The left side, which unlike any other column may be infinite. What is undefined is NaN."""
    numbers = {n: np.asarray(columns.as_numbers(n, found[n]), float) for n in factor.columns}
    z = np.array(factor(numbers), float)
    if z.shape != numbers[factor.columns[0]].shape:
        raise ValueError(f"The left side, {factor.code}, must give one z-value for each row.")
    return z


def _design(terms: Terms, covariates: tuple[Covariate, ...], matrix: Array) -> Design:
    rows, width = matrix.shape
    if width > limits.COEFFICIENTS:
        raise ValueError(
            f"formula has {width} coefficients; the limit is {limits.COEFFICIENTS}. Drop terms."
        )
    kept, transform = gram_schmidt(matrix, np.full(rows, 1 / rows), 1e-10)
    if lost := [name for k, name in enumerate(terms.names) if k not in kept]:
        warn(
            f"Left out, being constant or combinations of earlier terms: {', '.join(lost)}.",
            FormulaWarning,
        )
    return Design(terms, covariates, kept[1:], matrix.mean(axis=0)[kept[1:]], transform[1:, 1:])


def read_new_cases(response: Factor, design: Design | None, data: Foreign) -> Cases:
    """Without covariates, bare values are taken for z."""
    names = [one.name for one in design.covariates] if design else []
    if (table := tables.as_table(as_rows(data) if names else data)) is not None:
        found = table.computed(list(dict.fromkeys([*response.columns, *names])))
        z, index = _z_values(response, found), _index(found[response.columns[0]])
    elif names:
        wanted = [*response.columns, *names]
        raise ValueError(f"newdata must be a table with the columns {wanted}, and not bare values.")
    else:
        column = columns.as_column("newdata", np.ravel(data) if tables.is_one(data) else data)
        z, index = np.array(columns.as_numbers("newdata", column), float), _index(column)
    if design is None:
        rows = np.flatnonzero(~np.isnan(z))
        return Cases(z, index, rows, np.empty((len(rows), 0)))
    new = read_new(found, design.covariates, names)
    rows = np.flatnonzero(new.complete)
    matrix = design.terms.design(new.columns, len(rows))
    known = ~np.isnan(z[rows]) & ~np.isnan(matrix).any(axis=1)
    return Cases(z, index, rows[known], design.whitened(matrix[known]))
