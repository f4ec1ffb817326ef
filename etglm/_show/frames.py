"""A result's tables: cells and regrouped residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign
from etglm._infer.record import Record


class _Call:
    """It is unpickled as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Foreign) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _without_arrow(values: pd.Index | pd.Series) -> Foreign:
    if isinstance(values, pd.MultiIndex):
        levels = [_without_arrow(values.get_level_values(k)) for k in range(values.nlevels)]
        return _Call(pd.MultiIndex.from_arrays, levels)
    if isinstance(values.dtype, pd.StringDtype):
        return _Call(pd.Index, values.tolist(), None, False, values.name)
    return values if isinstance(values, pd.Index) else values.array


class Portable(pd.DataFrame):
    """It is unpickled as a plain DataFrame, even without pyarrow, in which pandas 3 keeps text."""

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.columns.is_unique:
            return pd.DataFrame, (pd.DataFrame(self),)
        data = {name: _without_arrow(column) for name, column in self.items()}
        return pd.DataFrame, (data, *map(_without_arrow, self.axes))


class Wide(Portable):
    """A DataFrame that prints all its columns, however narrow the terminal."""

    def __repr__(self) -> str:
        return str(self.to_string(float_format="{:.4g}".format, max_rows=200))


def labelled(record: Record, groups: Array | None, points: Array) -> pd.Index:
    names, levels = record.model.problem.counts.grid.names, list(points.T)
    if groups is not None and record.labels:
        by_factor = zip(*record.labels, strict=True)
        levels = [pd.Index(list(labels))[groups] for labels in by_factor] + levels
        names = [*record.factors, *names]
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def listed_cells(record: Record) -> tuple[Array, Array]:
    """Group and cell of each row: all cells, except the empty corners of a default product grid."""
    problem = record.model.problem
    grid = problem.counts.grid
    trimmed = len(grid.axes) > 1 and all(axis.edges is None for axis in grid.axes)
    cells = problem.live if trimmed else np.arange(grid.size)
    return np.arange(problem.groups).repeat(len(cells)), np.tile(cells, problem.groups)


def bins(record: Record) -> pd.DataFrame:
    problem, (groups, cells) = record.model.problem, listed_cells(record)
    table = {
        "count": problem.counts.values[groups, cells] * record.design_effect,
        "carrier": np.exp(problem.estimate.log[cells]) * record.design_effect,
        "fitted": problem.on_grid(record.model.fitted)[groups, cells] * record.design_effect,
    }
    if len(problem.smoother.bandwidths[0]) > 1:
        table["bandwidth"] = problem.smoother.bandwidths[0][cells]
    return pd.DataFrame(table, labelled(record, groups, record.grid.points(cells)))


def regrouped(record: Record) -> pd.DataFrame:
    table, middles = record.inference.regrouping.table.copy(), []
    for k, axis in enumerate(record.grid.axes):
        limits = axis.scale.clipped(table.iloc[:, 1 + 2 * k : 3 + 2 * k].to_numpy())
        middles.append(axis.scale.inverse(limits.mean(axis=1)))
    index = labelled(record, table["group"].to_numpy(), np.transpose(middles))
    return table.iloc[:, 1:].set_axis(index)
