"""Dask columns, kept together so that one run of the graph gives whole rows."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name
from etglm._read.data.columns import as_column, is_from

_BY_NAME = "put every column in one Dask DataFrame and pass weights and counts by name."


def compute(*values: Foreign) -> tuple[Any, ...]:
    """Dask's own pool of threads takes no work once the main thread has ended."""
    import dask

    alone = not threading.main_thread().is_alive() and dask.config.get("scheduler", None) is None
    return tuple(dask.compute(*values, scheduler="sync" if alone else None))


def selectable(frame: Foreign) -> Foreign:
    """Dask cannot push a choice of columns through `categorize()`, so stop it short of that."""
    if any(type(step).__name__ == "Categorize" for step in frame.expr.walk()):
        return frame.map_partitions(_unchanged)
    return frame


def _unchanged(part: Foreign) -> Foreign:
    return part


def first_values(column: Foreign) -> pd.Series:
    for part in np.ravel(column.to_delayed()):
        values = pd.Series(compute(part)[0]).dropna()
        if len(values):
            break
    return values


def mapped(function: Callable[..., Foreign], found: Mapping[Any, Any], dtype: type) -> Foreign:
    """A column that `function` makes of each partition of these."""
    first, *others = _matched(found).values()
    if all(_is_series(column) for column in (first, *others)):
        return _map_series(function, [first, *others], (None, dtype))
    if any(map(_is_series, (first, *others))):
        raise ValueError(f"{list(found)} mix Dask arrays and Series: {_BY_NAME}")
    flat = [column if column.ndim == 1 else column[:, 0] for column in (first, *others)]
    return flat[0].map_blocks(function, *flat[1:], dtype=dtype, meta=np.empty(0, dtype))


def delayed_columns(found: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """For each partition, its delayed columns."""
    found = _matched(found)
    if len(found) > 1 and all(map(_is_series, found.values())):
        joined = _map_series(_together, list(found.values()), (None, object))
        return [{name: part[k] for k, name in enumerate(found)} for part in joined.to_delayed()]
    if len(found) > 1:
        _refuse_separate_shuffles(found)
    # Optimised apart, two arrays would each get a copy of the tasks that they share.
    parts = [
        np.ravel(column.to_delayed(optimize_graph=len(found) == 1 or _is_series(column)))
        for column in found.values()
    ]
    return [dict(zip(found, part, strict=True)) for part in zip(*parts, strict=True)]


def _is_series(column: Foreign) -> bool:
    return hasattr(column, "to_frame")


def _together(*parts: Foreign) -> tuple[Any, ...]:
    return parts


def _map_series(function: Callable[..., Foreign], series: Sequence[Any], meta: Foreign) -> Foreign:
    import dask.dataframe

    return dask.dataframe.map_partitions(
        function, *series, meta=meta, align_dataframes=False, enforce_metadata=False
    )


def _matched(found: Mapping[Any, Any]) -> dict[Any, Any]:
    """Single columns, all partitioned like the first."""
    found = {name: _one_column(name, column) for name, column in found.items()}
    first = next(iter(found.values()))
    if hasattr(first, "chunks") and not np.isnan(first.shape[0]):
        found = {name: _chunked_like(first, name, column) for name, column in found.items()}
    elif getattr(first, "known_divisions", False):
        found = {name: _divided_like(first, column) for name, column in found.items()}
    for name, column in found.items():
        if not is_from("dask", column) or column.npartitions != getattr(first, "npartitions", 0):
            raise ValueError(
                f"{name!r} is not partitioned like the other columns. With Dask, {_BY_NAME}"
            )
    return dict(found)


def _one_column(name: Name, column: Foreign) -> Foreign:
    if not is_from("dask", column) or column.ndim == 1:
        return column
    if not hasattr(column, "chunks") and len(column.columns) == 1:
        return column[column.columns[0]]
    if not hasattr(column, "chunks") or column.numblocks[1:] != (1,) or column.shape[1] > 1:
        shape = column.shape if hasattr(column, "chunks") else (np.nan, len(column.columns))
        raise ValueError(
            f"{name!r} must be one column of values, but has shape {shape}. Choose one, or name "
            "an axis for each in the formula."
        )
    return column


def _chunked_like(first: Foreign, name: Name, column: Foreign) -> Foreign:
    import dask.array

    if not is_from("dask", column):
        column = dask.array.from_array(np.asarray(as_column(name, column)))
    if not hasattr(column, "chunks"):
        return column
    if column.shape not in ((first.shape[0],), (first.shape[0], 1)):
        raise ValueError(
            f"{name!r} has shape {column.shape}, but must be one column of length "
            f"{first.shape[0]}. Give one value for each row."
        )
    return column.rechunk({0: first.chunks[0]})


def _divided_like(first: Foreign, column: Foreign) -> Foreign:
    if not getattr(column, "known_divisions", False) or column.divisions == first.divisions:
        return column
    within = column.loc[first.divisions[0] : first.divisions[-1]]
    return within.repartition(divisions=first.divisions, force=True)


def _refuse_separate_shuffles(found: Mapping[Any, Any]) -> None:
    """Each run of a shuffle leaves its rows in another order, and an array has no labels."""
    runs = {
        frozenset(key for key in column.__dask_graph__() if "shuffle" in str(key).lower())
        for column in (c.optimize() if _is_series(c) else c for c in found.values())
    }
    if len(runs) > 1:
        raise ValueError(
            f"{list(found)} come from separate runs of a shuffle, so their rows cannot be matched "
            f"by position. Instead, {_BY_NAME}"
        )
