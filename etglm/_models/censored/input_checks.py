"""Warning of plain values that are probably a table of brackets."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from etglm._base.errors import BandwidthWarning, DataWarning, warn
from etglm._base.types import Foreign, Name
from etglm._estimate.density.line import Line
from etglm._infer.record import Record
from etglm._read.data import columns, tables
from etglm._read.intervals import forms
from etglm._read.matching import Source

_FORM = "pd.Series(counts, pd.IntervalIndex.from_breaks(edges))"
# How far the curve may put a cell's probability from its fitted one.
_STRAY = 0.02
_LONGEST_TABLE = 3000


def checked(record: Record, source: Source) -> Record:
    _warn_of_wide_cells(record)
    (axis, *others), data = record.grid.axes, source.data
    if others or record.settings.bins is not None or (axis.lattice and record.rule != "auto"):
        return record
    if source.counts is not None:
        _warn_of_midpoints(axis.name, data, record.nobs)
    elif isinstance(data, pd.DataFrame) and not record.factors and axis.name in data:
        _warn_of_counts_as_values(axis.name, data)
    return record


def _warn_of_counts_as_values(name: Name, data: pd.DataFrame) -> None:
    """Whole numbers beside a column in which no interval comes twice."""
    brackets = forms.interval_columns(data) if len(data) <= _LONGEST_TABLE else []
    brackets = [one for one in brackets if one in data and data[one].is_unique]
    if brackets and pd.api.types.is_integer_dtype(data[name]):
        warn(
            f"Column {name!r} is fitted as the observations, but looks like the counts of the "
            f"intervals in {brackets[0]!r}. If so, name that column, and pass counts={name!r}.",
            DataWarning,
        )


def _warn_of_wide_cells(record: Record) -> None:
    """Explicit cells are fitted at their centres. If wide, the curve has other areas over them."""
    (axis, *others), problem = record.grid.axes, record.model.problem
    if others or axis.edges is None or axis.lattice or record.atoms is not None:
        return
    if isinstance(record.settings.bins, int):  # not a table's edges
        return
    shape, edges = record.distribution(None), axis.scale.inverse(axis.edges)
    assert isinstance(shape, Line)
    fitted = problem.on_grid(record.model.fitted).sum(axis=0) / problem.counts.size
    areas = shape.probability(edges[:-1], edges[1:])
    if np.abs(areas - fitted)[k := np.abs(areas - fitted).argmax()] > _STRAY:
        warn(
            f"The cells of {axis.name!r} are too wide to stand for their centres: the one from "
            f"{edges[k]:g} to {edges[k + 1]:g} is fitted {fitted[k]:.1%} of the rows, but has "
            f"{areas[k]:.1%} of the curve. Leave bins out, and pass a table as intervals: {_FORM}.",
            BandwidthWarning,
        )


def _warn_of_midpoints(name: Name, data: Foreign, size: float) -> None:
    """A few values, with large counts, whose gaps differ as those between brackets' middles do."""
    table = tables.as_table(data)
    if not (table is None or (isinstance(data, pd.DataFrame | Mapping) and name in table.names)):
        return
    column = data if table is None else table.column(name)
    if columns.is_from("dask", column) or len(column) > _LONGEST_TABLE:
        return
    values = np.unique(columns.as_numbers(name, columns.as_column(name, column)))
    gaps = np.diff(values[np.isfinite(values)])
    if not 3 <= len(gaps) < 30 or size < 20 * len(column):
        return
    if np.mean(gaps < 1.01 * gaps.min()) <= 0.6 and gaps.max() > 1.9 * gaps.min():
        warn(
            f"Column {name!r} has only {len(gaps) + 1} unevenly spaced values, with large counts, "
            "and they are fitted as exact. If they are the midpoints of brackets, pass the table "
            f"as intervals: {_FORM}, where an edge may be infinite.",
            DataWarning,
        )
