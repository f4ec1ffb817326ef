"""The density and its band at given points, as a table."""

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name
from etglm._estimate.density.evaluation import distribution, log_density, where_valid
from etglm._estimate.density.line import Line
from etglm._infer.record import Record
from etglm._read.data import columns, lazy, tables
from etglm._read.data.columns import is_from
from etglm._read.data.levels import positions
from etglm._read.data.points import as_points
from etglm._show.frames import labelled, listed_cells

_POOLED, _MISSING = -1, -2


def _as_table(record: Record, data: Foreign) -> tables.Table | None:
    """A Series whose index holds the groups is a table too."""
    indexed = isinstance(data, pd.Series) and set(data.index.names) & set(record.factors)
    return tables.as_table(data.to_frame(record.grid.names[0]) if indexed else data)


def _members(record: Record, found: dict[Name, Foreign]) -> tuple[Array, list[pd.Index]]:
    """Each row's group, and its label of each factor."""
    coded = [columns.factorize(name, found[name], limit=False) for name in record.factors]
    kinds, kind = np.unique([codes for codes, _ in coded], axis=1, return_inverse=True)
    labels = [
        tuple(None if k < 0 else seen[k] for k, (_, seen) in zip(codes, coded, strict=True))
        for codes in kinds.T
    ]
    groups = []
    for k, group in enumerate(positions(labels, record.labels)):
        if group is None and None not in labels[k]:
            raise ValueError(
                f"newdata has {dict(zip(record.factors, labels[k], strict=True))}, which is not "
                f"one of the fitted groups, {record.group_keys}. Drop that row, or the group "
                "columns."
            )
        groups.append(_MISSING if group is None or None in labels[k] else group)
        labels[k] = labels[k] if groups[-1] == _MISSING else record.labels[groups[-1]]
    by_factor = ([label[k] for label in labels] for k in range(len(coded)))
    levels = [pd.Index(one, object if None in one else None)[kind.ravel()] for one in by_factor]
    return np.array(groups, int)[kind.ravel()], levels


def _rows(record: Record, data: Foreign) -> tuple[Array, Array, list[pd.Index]]:
    """The points, each one's group, and the labels if the rows have the group columns."""
    names, table = record.grid.names, _as_table(record, data)
    if table is None:
        points = as_points(names, data).reshape(-1, len(names))
        return points, np.full(len(points), _POOLED), []
    grouped = any(name in table for name in record.factors)
    found = table.computed([*names, *record.factors] if grouped else names)
    points = as_points(names, found)
    if not grouped:
        return points, np.full(len(points), _POOLED), []
    return points, *_members(record, found)


def predict(
    record: Record, newdata: Foreign, alpha: float, simultaneous: bool = False
) -> pd.DataFrame:
    if newdata is None:
        members, cells = listed_cells(record)
        points = record.grid.points(cells)
        index = labelled(record, members, points)
    else:
        points, members, levels = _rows(record, newdata)
        index = labelled(record, None, points)
        if levels:
            names = [*record.factors, *record.grid.names]
            index = pd.MultiIndex.from_arrays([*levels, *points.T], names=names)
    table = {
        name: np.full(len(points), np.nan)
        for name in ("density", "carrier", "se", "lower", "upper")
    }
    table["carrier"] = np.where(members == _MISSING, np.nan, carrier(record, points))
    for group in np.unique(members[members != _MISSING]).tolist():
        mine = members == group
        for name, values in curve(record, points[mine], group, alpha, simultaneous).items():
            table[name][mine] = values
    return pd.DataFrame(table, index)


def carrier(record: Record, points: Array) -> Array:
    """The carrier, normalised."""
    return np.exp(log_density(distribution(record.tabulate(0, carrier_only=True)), points))


def _group(record: Record, group: int | None) -> int | None:
    return group if record.labels and group != _POOLED else None


def curve(
    record: Record,
    points: Array,
    group: int | None = None,
    alpha: float | None = 0.05,
    simultaneous: bool = False,
) -> dict[str, Array]:
    """A group's density, or the pooled one, and its band unless `alpha` is None."""
    group = _group(record, group)
    density = np.exp(log_density(record.distribution(group), points))
    if alpha is None:
        return {"density": density}
    return {"density": density, **record.bands.at(points, density, group, alpha, simultaneous)}


def _in_memory(record: Record, data: Foreign) -> Foreign:
    """Computed once, so that the new columns land on their own rows."""
    if is_from("polars", data) and hasattr(data, "collect"):
        return data.collect()
    data = lazy.compute(data)[0] if is_from("dask", data) else data
    if (table := tables.as_table(data)) is None:
        points = as_points(record.grid.names, data).reshape(-1, len(record.grid.names))
        index = data.index if isinstance(data, pd.Series) and len(data) == len(points) else None
        return pd.DataFrame(points, index, record.grid.names)
    if isinstance(data, pd.DataFrame) or is_from("polars", data) or is_from("pyarrow", data):
        return data
    own = {name: name for name in record.grid.names}  # an axis's own name converts units
    return pd.DataFrame(table.computed([own.get(name, name) for name in table.names]))


def _added(record: Record) -> list[str]:
    return ["density", "logpdf", "cdf"][: 3 if len(record.grid.names) == 1 else 2]


def row_values(record: Record, data: Foreign) -> dict[str, Array]:
    """Each row's density, log-likelihood and cdf, under its own group."""
    points, members, _ = _rows(record, data)
    added = {name: np.full(len(points), np.nan) for name in _added(record)}
    for group in np.unique(members[members != _MISSING]).tolist():
        mine = np.flatnonzero((members == group) & ~np.isnan(points).any(axis=1))
        shape, x = record.distribution(_group(record, group)), points[mine, 0]
        added["logpdf"][mine] = logs = log_density(shape, points[mine])
        added["density"][mine] = np.exp(logs)
        if isinstance(shape, Line):
            added["logpdf"][mine] = where_valid(shape.log_likelihood, x, ~np.isnan(x))
            added["cdf"][mine] = where_valid(shape.cdf, x, ~np.isnan(x))
    return added


def augment(record: Record, data: Foreign) -> Foreign:
    if taken := [name for name in (*record.grid.names, *record.factors) if name in _added(record)]:
        raise ValueError(
            f"augment() would overwrite the column {taken[0]!r}, which the fit uses. Rename it "
            "and refit, or use pdf(), logpdf() and cdf()."
        )
    data = _in_memory(record, data)
    added = row_values(record, data)
    if isinstance(data, pd.DataFrame):
        return data.assign(**added)
    if is_from("polars", data):
        return data.with_columns(**added)
    data = data.select([name for name in data.column_names if name not in added])
    for name, values in added.items():
        data = data.append_column(name, [values] if hasattr(data, "to_batches") else values)
    return data
