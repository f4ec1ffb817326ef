"""A result's tables: cells, predictions and regrouped residuals."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage, special

from etglm._data import columns, tables
from etglm._density.density import Density, as_points
from etglm._density.surface import interpolate
from etglm._record import Record
from etglm._types import Array

if TYPE_CHECKING:
    from etglm._result import Result


class Wide(pd.DataFrame):
    """A DataFrame that prints all its columns, however narrow the terminal."""

    def __repr__(self) -> str:
        return str(self.to_string(float_format="{:.4g}".format, max_rows=200))

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


class Groups(Mapping[Any, Density]):
    """The groups' densities by label."""

    def __init__(self, record: Record) -> None:
        keys = enumerate(record.group_keys)
        self._densities = {key: Density(record.tabulate(group)) for group, key in keys}

    def __getitem__(self, label: Any) -> Density:
        key = tuple(map(columns.plain, label)) if isinstance(label, tuple) else columns.plain(label)
        if key not in self._densities:
            raise KeyError(f"There is no group {label!r}. The groups are {list(self)}.")
        return self._densities[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<densities of the groups {list(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._densities,)


def _index(record: Record, groups: Array | None, points: Array) -> pd.Index:
    names, levels = record.model.problem.counts.grid.names, list(points.T)
    if groups is not None and record.labels:
        by_factor = zip(*record.labels, strict=True)
        levels = [pd.Index(list(labels))[groups] for labels in by_factor] + levels
        names = [*record.factors, *names]
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _listed_cells(record: Record) -> tuple[Array, Array]:
    """Group and cell of each row: all cells, except the empty corners of a default product grid."""
    problem = record.model.problem
    grid = problem.counts.grid
    trimmed = len(grid.axes) > 1 and all(axis.edges is None for axis in grid.axes)
    cells = problem.live if trimmed else np.arange(grid.size)
    return np.arange(problem.groups).repeat(len(cells)), np.tile(cells, problem.groups)


def bins(record: Record) -> pd.DataFrame:
    problem, (groups, cells) = record.model.problem, _listed_cells(record)
    table = {
        "count": problem.counts.values[groups, cells],
        "carrier": np.exp(problem.estimate.log[cells]),
        "fitted": problem.on_grid(record.model.fitted)[groups, cells],
    }
    if len(problem.smoother._bandwidths[0]) > 1:
        table["bandwidth"] = problem.smoother._bandwidths[0][cells]
    return pd.DataFrame(table, _index(record, groups, problem.counts.grid.centres(cells)))


def regrouped(result: "Result") -> pd.DataFrame:
    table = result._inference.regrouping.table
    limits = table.iloc[:, 1:-3].to_numpy()
    middles = (limits[:, ::2] + limits[:, 1::2]) / 2
    return (
        table.iloc[:, 1:]
        .set_axis(_index(result._record, table["group"].to_numpy(), middles))
        .copy()
    )


def _row_groups(record: Record, newdata: Any) -> Array | None:
    """Each row's group, if the rows have the group columns."""
    table = tables.as_table(newdata)
    if table is None or not any(name in table.names for name in record.factors):
        return None
    known = {label: group for group, label in enumerate(record.labels)}
    labels = list(
        zip(*(map(columns.plain, table.column(name)) for name in record.factors), strict=True)
    )
    if unknown := [label for label in labels if label not in known]:
        raise ValueError(
            f"newdata has {dict(zip(record.factors, unknown[0], strict=True))}, which is not one "
            f"of the fitted groups, {record.group_keys}. Drop that row, or the group columns."
        )
    return np.array([known[label] for label in labels], int)


def predict(result: "Result", newdata: Any, alpha: float) -> pd.DataFrame:
    record, problem = result._record, result._record.model.problem
    groups: Array | None
    if newdata is None:
        groups, cells = _listed_cells(record)
        points = problem.counts.grid.centres(cells)
    else:
        groups = _row_groups(record, newdata)
        points = as_points(result.axes, newdata).reshape(-1, len(result.axes))
    members = groups if groups is not None and record.labels else np.full(len(points), -1)
    table = {name: np.empty(len(points)) for name in ("density", "carrier", "se", "lower", "upper")}
    table["carrier"] = carrier(result).pdf(points).ravel()
    for group in np.unique(members):
        for name, values in curve(result, points[members == group], group, alpha).items():
            table[name][members == group] = values
    return pd.DataFrame(table, _index(record, groups, points))


def carrier(result: "Result") -> Density:
    """The carrier, normalised."""
    return Density(result._record.tabulate(0, carrier_only=True))


def curve(result: "Result", points: Array, group: int, alpha: float | None) -> dict[str, Array]:
    """A group's density, or with -1 the pooled one, and its band unless `alpha` is None."""
    record = result._record
    one = result.groups[record.group_keys[group]] if group >= 0 and record.labels else result
    density = one.pdf(points).ravel()
    if alpha is None:
        return {"density": density}
    relative = interpolate(record.model.problem.counts.grid, _errors(result, group), points)
    factor = np.exp(np.minimum(special.ndtri(1 - alpha / 2) * relative, 300))
    return {
        "density": density,
        "se": density * relative,
        "lower": density / factor,
        "upper": density * factor,
    }


def _errors(result: "Result", group: int) -> Array:
    """Standard errors of the log density; a cell left out takes its nearest neighbour's."""
    problem = result._record.model.problem
    errors = np.full(problem.counts.grid.shape, np.nan)
    errors.flat[problem.live] = result._inference.errors[group]
    nearest = ndimage.distance_transform_edt(
        np.isnan(errors), return_distances=False, return_indices=True
    )
    return errors[tuple(nearest)]
