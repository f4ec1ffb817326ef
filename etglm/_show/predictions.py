"""The density and its band at given points, as a table."""

import numpy as np
import pandas as pd
from scipy import ndimage, special

from etglm._base.types import Array, Foreign
from etglm._estimate.density.evaluation import distribution, log_density
from etglm._estimate.density.surface import interpolate
from etglm._infer.record import Record
from etglm._read.data import columns, tables
from etglm._read.data.points import as_points
from etglm._show.frames import labelled, listed_cells


def _row_groups(record: Record, newdata: Foreign) -> Array | None:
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


def predict(record: Record, newdata: Foreign, alpha: float) -> pd.DataFrame:
    problem = record.model.problem
    groups: Array | None
    if newdata is None:
        groups, cells = listed_cells(record)
        points = problem.counts.grid.centres(cells)
    else:
        groups = _row_groups(record, newdata)
        points = as_points(record.grid.names, newdata).reshape(-1, len(record.grid.names))
    members = groups if groups is not None and record.labels else np.full(len(points), -1)
    table = {name: np.empty(len(points)) for name in ("density", "carrier", "se", "lower", "upper")}
    table["carrier"] = carrier(record, points)
    for group in np.unique(members):
        for name, values in curve(record, points[members == group], group, alpha).items():
            table[name][members == group] = values
    return pd.DataFrame(table, labelled(record, groups, points))


def carrier(record: Record, points: Array) -> Array:
    """The carrier, normalised."""
    return np.exp(log_density(distribution(record.tabulate(0, carrier_only=True)), points))


def curve(record: Record, points: Array, group: int, alpha: float | None) -> dict[str, Array]:
    """A group's density, or with -1 the pooled one, and its band unless `alpha` is None."""
    density = np.exp(log_density(record.distribution(group if group >= 0 else None), points))
    if alpha is None:
        return {"density": density}
    relative = interpolate(record.model.problem.counts.grid, _errors(record, group), points)
    factor = np.exp(np.minimum(special.ndtri(1 - alpha / 2) * relative, 300))
    return {
        "density": density,
        "se": density * relative,
        "lower": density / factor,
        "upper": density * factor,
    }


def _errors(record: Record, group: int) -> Array:
    """Standard errors of the log density; a cell left out takes its nearest neighbour's."""
    problem = record.model.problem
    errors = np.full(problem.counts.grid.shape, np.nan)
    errors.flat[problem.live] = record.inference.errors[group]
    nearest = ndimage.distance_transform_edt(
        np.isnan(errors), return_distances=False, return_indices=True
    )
    return errors[tuple(nearest)]
