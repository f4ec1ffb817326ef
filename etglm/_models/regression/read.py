"""The response, predictor and basis of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name, Scope
from etglm._read import matching
from etglm._read.complete import complete_rows
from etglm._read.data import columns, tables
from etglm._read.data.blocks import WEIGHTS
from etglm._read.design.basis import Basis
from etglm._read.formula import parsing, text


@dataclass(frozen=True)
class ModelFrame:
    formula: str
    response: str
    predictor: Name
    x: Array
    y: Array
    weights: Array  # with mean 1
    index: pd.Index
    dropped: int
    basis: Basis


def read(formula: str, data: Foreign, weights: Foreign, missing: str, scope: Scope) -> ModelFrame:
    table, (left, right) = tables.as_table(data), text.sides(formula)
    if table is None or columns.is_from("dask", data):
        raise TypeError("regress() needs data in memory, as a DataFrame or a dict of columns.")
    if not left:
        raise ValueError(f"formula {formula!r} needs a response on its left, as in 'y ~ x'.")
    response, basis = (
        parsing.bind(side, matching.usable_names(table, side, scope), table.is_numeric, scope)
        for side in (parsing.parse(left, table.names), parsing.parse(right, table.names))
    )
    for name in (*response.groups, *basis.groups):
        columns.as_numbers(name, table.column(name))
    if len(basis.axes) != 1 or basis.groups or len(response.terms) != 1 or response.groups:
        raise ValueError(
            f"formula {formula!r} must have one response and terms in one numeric predictor, as in "
            "'y ~ x + I(x**2)'. regress() takes no groups."
        )
    names = tuple(dict.fromkeys((*basis.axes, *response.axes)))
    rows = complete_rows(table.gather(names, {WEIGHTS: weights}), missing)
    x, values = np.array(rows.columns[names[0]]), rows.columns
    if len(np.unique(x)) < 5:
        raise ValueError(f"Column {names[0]!r} needs at least five distinct values in usable rows.")
    w = rows.masses.weights / rows.masses.weights.mean()
    zeros, one_group = np.zeros(len(x), int), pd.DataFrame(index=[0])
    points = np.column_stack([values[name] for name in response.axes])
    y = Basis(response, one_group, points, zeros, w).design(points, zeros).matrix[:, 1:]
    if y.shape[1] != 1:
        raise ValueError(f"The response {left} must be a single column.")
    learned = Basis(basis, one_group, x[:, None], zeros, w)
    return ModelFrame(
        text.join(left, right),
        left,
        matching.with_unit(names[0], table),
        x,
        y[:, 0].copy(),
        w,
        rows.index,
        rows.dropped,
        learned,
    )
