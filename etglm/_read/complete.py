"""A table in memory read row by row, as R's `model.frame` reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array
from etglm._read.data import columns
from etglm._read.data.alignment import align
from etglm._read.data.arguments import CLUSTERS, COUNTS, STRATA, WEIGHTS, Argument
from etglm._read.data.blocks import Roles, prepare
from etglm._read.masses import Masses

_ROW = Argument("row")
_DESIGN = {key.name for key in (WEIGHTS, COUNTS, CLUSTERS, STRATA)}


@dataclass(frozen=True)
class CompleteRows:
    """The rows in the subset that have weight and lack nothing."""

    columns: dict[Any, Any]  # floats, which may be the user's own memory; labels as they came
    masses: Masses
    index: pd.Index  # the rows' own labels, or else their numbers in the table
    rows: Array  # their places within the subset
    dropped: int


def complete_rows(found: Mapping[Any, Any], missing: str) -> CompleteRows:
    """From what `Table.gather` gave. There may be no such rows. Numeric columns must be finite."""
    given = {key: columns.as_column(key, values) for key, values in found.items()}
    first = next(iter(given.values()))
    ready = align(given | {_ROW: np.arange(len(first))})
    numbers = ready.pop(_ROW)
    own = [key for key in ready if not (isinstance(key, Argument) and key.name in _DESIGN)]
    numeric = {k for k in own if not isinstance(k, Argument) and columns.is_numeric(k, ready[k])}
    gaps = {k: np.where(pd.isna(ready[k]), np.nan, 0) for k in own if k not in numeric}
    places = {_ROW: np.arange(len(numbers))}
    chunk = prepare(ready | gaps | places, Roles((*own, _ROW), (), missing)).take(slice(None))
    rows = chunk.values[-1].astype(np.intp)
    kept = {
        key: values if key in numeric else _taken(ready[key], rows)
        for key, values in zip(own, chunk.values, strict=False)
    }
    index = first.index if isinstance(first, pd.Series) else pd.RangeIndex(len(first))
    masses = Masses.of_rows(len(rows), chunk.weights, chunk.counts, chunk.clusters, chunk.strata)
    return CompleteRows(kept, masses, _labels(index, numbers[rows]), rows, chunk.dropped)


def _labels(index: pd.Index, numbers: Array) -> pd.Index:
    """A mask keeps what row numbers would lose, such as the frequency of dates."""
    if (np.diff(numbers) > 0).all():
        return index[np.bincount(numbers, minlength=len(index)) > 0]
    return index[numbers]


def _taken(column: columns.Column, rows: Array) -> columns.Column:
    return column.iloc[rows] if isinstance(column, pd.Series) else column[rows]
