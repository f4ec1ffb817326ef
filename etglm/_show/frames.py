"""A result's tables: cells and regrouped residuals."""

from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array
from etglm._infer.record import Record


class Wide(pd.DataFrame):
    """A DataFrame that prints all its columns, however narrow the terminal."""

    def __repr__(self) -> str:
        return str(self.to_string(float_format="{:.4g}".format, max_rows=200))

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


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
