"""Columns from several places, put row beside row."""

from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name
from etglm._read.data.arguments import SUBSET
from etglm._read.data.columns import MATCHED_BY, Column, as_column


def align(found: dict[Any, Any]) -> dict[Any, Any]:
    """Put labelled columns in the first one's order, check every length, and take the subset."""
    chosen = found.get(SUBSET)
    numbered = chosen is not None and chosen.dtype.kind in "iu"
    listed = {k: v for k, v in found.items() if not (numbered and k == SUBSET)}
    first_name, first = next(iter(listed.items()))
    labelled = [item for item in listed.items() if _matched_by(item[1]) != "position"]
    aligned = {}
    for name, column in listed.items():
        if _matched_by(column) != "position":
            guide = next(g for g in labelled if _share_labels(g[1], column))
            column = _reindexed(name, column, *guide)
        if len(column) != len(first):
            raise ValueError(
                f"{name!r} has length {len(column)}, but {first_name!r} has length {len(first)}. "
                "Give one value for each row."
            )
        aligned[name] = column
    if chosen is None:
        return aligned
    rows = _numbers(chosen, len(first)) if numbered else flags(aligned.pop(SUBSET))
    return {k: v.iloc[rows] if isinstance(v, pd.Series) else v[rows] for k, v in aligned.items()}


def _matched_by(column: Column) -> str:
    return column.attrs.get(MATCHED_BY, "index") if isinstance(column, pd.Series) else "position"


def _share_labels(one: pd.Series, other: pd.Series) -> bool:
    """xarray's coordinates and pandas' index label the same thing only if they have one name."""
    return _matched_by(one) == _matched_by(other) or one.index.names == other.index.names


def _reindexed(name: Name, column: pd.Series, guide_name: Name, guide: pd.Series) -> pd.Series:
    if column.index.equals(guide.index):
        return column
    unique = column.index.is_unique and guide.index.is_unique
    if not (unique and guide.index.isin(column.index).all()):
        raise ValueError(
            f"The {_matched_by(column)} of {name!r} (length {len(column)}) cannot be aligned with "
            f"that of {guide_name!r} (length {len(guide)}): labels are missing or repeated. To "
            "match rows by position, pass .to_numpy()."
        )
    return column.reindex(guide.index)


def subset_column(subset: Foreign, first: Column) -> Column:
    """Booleans or row numbers, from those, a slice, or an Index of the rows' labels."""
    if isinstance(subset, slice | range):
        return np.arange(len(first))[subset] if isinstance(subset, slice) else np.array(subset)
    if not isinstance(subset, pd.Index) or subset.dtype == bool:
        return as_column(SUBSET, subset)
    index = first.index if isinstance(first, pd.Series) else pd.RangeIndex(len(first))
    if not subset.isin(index).all():
        raise ValueError("subset has labels that the data's index lacks. Pass booleans instead.")
    return np.asarray(index.isin(subset))


def flags(column: Column) -> Array:
    """As in R, a row for which the condition is unknown is left out."""
    if column.dtype == bool:
        return np.asarray(column)
    if pd.api.types.infer_dtype(column, skipna=True) not in ("boolean", "empty"):
        raise TypeError(
            f"subset must be True or False for each row, or row numbers, but holds {column.dtype}. "
            "Write a condition, such as subset='x > 0'."
        )
    return np.asarray(pd.array(column, "boolean").to_numpy(bool, na_value=False))


def _numbers(column: Column, length: int) -> Array:
    rows = np.asarray(column, float)
    if len(rows) > 2 and np.isin(rows, (0, 1)).all():
        raise ValueError("subset holds only 0 and 1. For flags, pass it with .astype(bool).")
    if not ((rows >= 0) & (rows < length)).all():
        raise ValueError(
            f"subset's row numbers must be from 0 to {length - 1}. To choose by label, pass a "
            "pandas Index; to leave rows out, pass booleans."
        )
    return rows.astype(np.intp)
