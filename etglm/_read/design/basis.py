"""The formula's columns, learned from the data and evaluated at the cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.linalg import gram_schmidt
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Interval, Name
from etglm._read.design import jumps
from etglm._read.design.terms import Variable, coded, evaluated
from etglm._read.formula.factors import Factor, check_pointwise, check_values, numbers_of, rows_of
from etglm._read.formula.parsing import Formula
from etglm._read.formula.patsy_bridge import Term


@stored("matrix columns owners terms")
@dataclass(frozen=True)
class Design:
    """A row for each group and cell. The first columns are the groups' constants."""

    matrix: Array
    columns: tuple[str, ...]
    owners: tuple[int, ...]  # each column's place in `terms`; -1 for a constant
    terms: tuple[Term, ...]

    @property
    def constants(self) -> int:
        return self.owners.count(-1)

    def select(self, keep: list[int]) -> "Design":
        used = list(dict.fromkeys(self.owners[k] for k in keep if self.owners[k] >= 0))
        return Design(
            self.matrix[:, keep],
            tuple(self.columns[k] for k in keep),
            tuple(used.index(self.owners[k]) if self.owners[k] >= 0 else -1 for k in keep),
            tuple(self.terms[owner] for owner in used),
        )


def _finite(value: Foreign) -> Array:
    return np.isfinite(value).reshape(len(value), -1).all(axis=1)


class Basis:
    """A formula that has learned its knots, centres and polynomials from the data."""

    def __init__(
        self, formula: Formula, labels: pd.DataFrame, points: Array, groups: Array, weights: Array
    ) -> None:
        self.formula, self._labels = formula, labels
        self._levels = {name: labels[name].array for name in formula.groups}
        self._points, self._typical = points, points[len(points) // 2]
        self._variables: dict[str, Variable] = {}
        data = self._data(points, groups)
        for factor in formula.factors.values():
            check_values(factor, factor.learn(data, weights), data, "the data", "shift the data")

    def _data(self, points: Array, groups: Array) -> dict[Any, Any]:
        data = dict(zip(self.formula.axes, points.T, strict=True))
        return data | {name: levels[groups] for name, levels in self._levels.items()}

    def design(self, points: Array, groups: Array) -> Design:
        """Evaluate every term at these points, each in its own group."""
        formula, data = self.formula, self._data(points, groups)
        values = {code: factor(data) for code, factor in formula.factors.items()}
        for code, factor in formula.factors.items():
            check_values(factor, values[code], data, "the grid", "declare support=")
            check_pointwise(factor, data)
            self._variables[code] = Variable.of(factor, values[code])
        matrix, columns, owners = self._coded(values, len(points))
        places = [max(owner - len(formula.constants), -1) for owner in owners]
        design = Design(matrix, tuple(columns), tuple(places), formula.terms)
        if len(set(places)) <= len(formula.terms):  # a term has no column
            design = design.select(list(range(len(columns))))
        return self._without_absent_groups(design) if formula.groups else design

    def _coded(
        self, values: Mapping[str, Foreign], rows: int
    ) -> tuple[Array, list[str], list[int]]:
        return coded(self.formula.constants + self.formula.terms, self._variables, values, rows)

    def at(self, points: Array, groups: Array, columns: tuple[str, ...]) -> Array:
        """These columns of the last design, at other points."""
        values = evaluated(self._variables, self._data(points, groups))
        matrix, names, _ = self._coded(values, len(points))
        return matrix[:, [names.index(column) for column in columns]]

    def jump(self) -> tuple[str, Name, float] | None:
        """A term common to all groups that is discontinuous among the data; its axis, and where."""
        formula = self.formula
        for term in formula.terms:
            factors = [formula.factors[code] for code in term]
            used = {column for factor in factors for column in factor.columns}
            if used & set(formula.groups) or not any(map(jumps.may_jump, factors)):
                continue
            for axis in (k for k, name in enumerate(formula.axes) if name in used):
                x = np.unique(self._points[:, axis])
                x = np.unique(np.r_[x[:: len(x) // 64 + 1], np.linspace(x[0], x[-1], 65)])
                if (at := jumps.find(partial(self._along, factors, axis), x)) is not None:
                    return ":".join(term), formula.axes[axis], at
        return None

    def _on_line(self, axis: int, x: Array) -> dict[Any, Any]:
        """These values of one axis, with the others at a typical row's."""
        points = np.tile(self._typical, (len(x), 1))
        points[:, axis] = x
        return self._data(points, np.zeros(len(x), int))

    def _along(self, factors: list[Factor], axis: int, x: Array) -> Array:
        data = self._on_line(axis, x)
        return np.prod([jumps.as_one_number(rows_of(factor(data))) for factor in factors], axis=0)

    def label(self, group: int) -> Foreign:
        label = tuple(self._labels.iloc[group])
        return label[0] if len(label) == 1 else label

    def _without_absent_groups(self, design: Design) -> Design:
        """Drop the columns that only a combination of groups with no rows would identify."""
        combinations = np.prod([column.nunique() for _, column in self._labels.items()])
        if design.constants == combinations == len(self._labels):
            return design
        independent = set(gram_schmidt(design.matrix, np.ones(len(design.matrix)), 1e-10)[0])
        keep, factors = [], self.formula.factors
        for k, owner in enumerate(design.owners):
            term = design.terms[owner] if owner >= 0 else ()
            crossed = {c for code in term for c in factors[code].columns} & set(self.formula.groups)
            if k in independent or (owner >= 0 and len(crossed) < 2):
                keep.append(k)
        return design.select(keep)

    def domain(self, axis: int) -> Interval:
        """The interval around the data on which every term is defined, as (0, ∞) for a log."""
        if all(factor.surely_defined for factor in self.formula.factors.values()):
            return -np.inf, np.inf
        low, high = self._points[:, axis].min(), self._points[:, axis].max()
        return self._end(axis, low, low - high), self._end(axis, high, high - low)

    def _defined(self, axis: int, x: Array) -> Array:
        data, good = self._on_line(axis, x), np.ones(len(x), bool)
        for factor in self.formula.factors.values():
            try:
                value = numbers_of(factor(data))
            except ValueError:  # says nothing of where; the cells will raise it if they are there
                continue
            if value is not None and len(value) == len(x):
                # An infinity far out is overflow. At zero it is a pole.
                good &= _finite(np.where(np.isnan(value), np.nan, 0)) & (_finite(value) | (x != 0))
        return good

    def _end(self, axis: int, start: float, span: float) -> float:
        distances = 2.0 ** np.arange(-6, 4)
        if -start / span > 0:
            distances = np.sort(np.r_[distances, -start / span])
        probes = np.r_[start, np.where(distances == -start / span, 0, start + span * distances)]
        first = np.argmin(good := self._defined(axis, probes))
        if good.all() or first == 0:
            return float(np.sign(span) * np.inf)
        for _ in range(8):
            probes = np.linspace(probes[first - 1], probes[first], 65)
            first = 1 + np.argmin(np.r_[self._defined(axis, probes[1:-1]), False])
        end = round(float(probes[first]), 10 - int(np.log10(abs(span)))) + 0.0
        return min(end, start) if span < 0 else max(end, start)
