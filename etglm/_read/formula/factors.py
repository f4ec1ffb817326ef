"""One Python expression of a formula: which names it uses, and its value at given points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Foreign, Name, Scope, State
from etglm._read.formula import text
from etglm._read.formula.bases import Learned
from etglm._read.formula.learners import LEARNERS
from etglm._read.formula.patsy_bridge import CONTRASTS
from etglm._read.formula.syntax import parse, survey, variables
from etglm._read.formula.translation import translate


def is_setting(name: str, scope: Scope) -> bool:
    """Whether `name` is a scalar, module or function, and so cannot stand for the data."""
    if name in scope:
        value = scope[name]
        return np.isscalar(value) or callable(value) or isinstance(value, type(np))
    return name in ("np", "pi", "TRUE", "FALSE") or name in CONTRASTS


def _uncoded(column: pd.Series) -> pd.Series:
    unordered = isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered
    return column.astype(object).infer_objects() if unordered else column


class Factor:
    """An expression whose names are bound to the data's columns and the caller's values.

    `learned` holds, as plain values, what each call of a learner found, numbered from 0. Assigning
    it to a new factor of the same code takes the place of `learn`.
    """

    def __init__(self, code: str, columns: Sequence[Name], scope: Scope) -> None:
        found = translate(code, columns, scope)
        if not found.columns:
            names = variables(parse(code))
            cause = text.no_such_column(names[0], columns) if names else "Remove it."
            raise ValueError(f"The term {code} uses no column. {cause}")
        self.code, self.columns, self.captured = code, list(found.columns), dict(found.captured)
        self.declared_groups, self.learns = list(found.declared_groups), bool(found.learners)
        self.learned: dict[int, State] = {}
        self._compiled, self._weights = found.compiled, np.empty(0)
        self._bound = found.bound | {
            f"__learner{site}": self._stateful(LEARNERS[name], site)
            for site, name in enumerate(found.learners)
        }
        # If these are false, only evaluating it can tell.
        ours, (_, pointwise, finite) = all(map(np.isscalar, self.captured.values())), survey(code)
        self.surely_pointwise, self.surely_defined = pointwise and ours, finite and ours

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
                series = [pd.Series(data[column], copy=True) for column in self.columns]
            try:
                return self._evaluate(series)
            except TypeError:  # it may compare labels that have no order of their own
                return self._evaluate(list(map(_uncoded, series)))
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


def numbers_of(value: Foreign) -> Array | None:
    """A factor's value if it is numeric or boolean, and None if it is a set of labels."""
    return value if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" else None


def rows_of(value: Foreign) -> Foreign:
    """A factor's values, out of the box that `C()` puts them in."""
    return value if hasattr(value, "shape") else getattr(value, "data", None)


def check_values(
    factor: Factor, value: Foreign, data: Mapping[Any, Any], where: str, remedy: str
) -> None:
    """Refuse a term unless it gives a label, or finite real numbers, for each row of `data`."""
    inner, rows = rows_of(value), len(data[factor.columns[0]])
    if np.shape(inner)[:1] != (rows,) or np.ndim(inner) > 2 or not np.size(inner):
        raise ValueError(f"The term {factor.code} must give one value, or one row, per point.")
    if isinstance(value, np.ndarray) and value.dtype.kind in "cmM":
        raise ValueError(f"The term {factor.code} must give real numbers, not {value.dtype}.")
    good = ~np.asarray(pd.isna(inner)) if numbers_of(value) is None else np.isfinite(value)
    if not good.all():
        row = np.argmin(good.reshape(rows, -1).all(axis=1))
        found = {name: data[name][row] for name in factor.columns}
        at = ", ".join(f"{k} = {v:{'g' * isinstance(v, float)}}" for k, v in found.items())
        raise ValueError(
            f"The term {factor.code} is not finite on {where}, at {at}. "
            f"Use a term that is defined there, or {remedy}."
        )


def check_pointwise(factor: Factor, data: Mapping[Any, Any]) -> None:
    """Refuse a term such as `x - x.mean()` or `pd.qcut(x, 4)`, which would follow the points."""
    if factor.surely_pointwise:
        return
    value = rows_of(factor(data))
    third = len(value) // 3
    for rows in (slice(1, third + 2, third // 40 + 1), slice(-third - 2, -1, third // 40 + 1)):
        try:
            again = rows_of(factor({name: data[name][rows] for name in factor.columns}))
        except ValueError:
            again = None
        if not _agree(again, value[rows]):
            raise ValueError(
                f"The term {factor.code} depends on the other values in the column, so it "
                "would change between the data and the grid. Use center(), scale(), poly(), "
                "bs() or ns(), or compute the constant or the cuts beforehand."
            )


def _agree(again: Foreign, value: Foreign) -> bool:
    if np.shape(again) != np.shape(value):
        return False
    if numbers_of(value) is None or numbers_of(again) is None:
        one, other = np.asarray(again, object), np.asarray(value, object)
        known = ~pd.isna(one)
        return bool((known != pd.isna(other)).all() and (one[known] == other[known]).all())
    expected = value.astype(float)
    return bool((np.abs(again - expected) <= 1e-9 * np.abs(expected).max(axis=0, initial=0)).all())
