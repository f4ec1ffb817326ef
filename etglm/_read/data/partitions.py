"""Dask: each partition is counted where it lives, and only the counts travel."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from etglm._base.types import Foreign, Name, T
from etglm._read.data.blocks import Block, Roles, prepare
from etglm._read.data.columns import as_column, is_from

_MERGED_AT_ONCE = 8


def split(found: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """For each partition, its delayed columns."""
    import dask.array

    first = next(iter(found.values()))
    if hasattr(first, "chunks") and not np.isnan(first.shape[0]):
        found = {name: _chunked_like(first, name, c, dask.array) for name, c in found.items()}
    for name, column in found.items():
        if not is_from("dask", column) or column.npartitions != getattr(first, "npartitions", 0):
            raise ValueError(
                f"{name!r} is not partitioned like the other columns. With Dask, put every "
                "column in one Dask DataFrame and pass weights and counts by name."
            )
    if len(found) > 1 and all(hasattr(column, "to_frame") for column in found.values()):
        return _split_frame(found)
    parts = [np.ravel(column.to_delayed()) for column in found.values()]
    return [dict(zip(found, part, strict=True)) for part in zip(*parts, strict=True)]


def _split_frame(found: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """Rejoin Series first, so that a partition's file is read once and not once per column."""
    first, *others = found.values()
    frame = first.to_frame("c0").assign(**{f"c{k + 1}": c for k, c in enumerate(others)})
    return [{name: part[f"c{k}"] for k, name in enumerate(found)} for part in frame.to_delayed()]


def _chunked_like(first: Foreign, name: Name, column: Foreign, arrays: Foreign) -> Foreign:
    if not is_from("dask", column):
        column = arrays.from_array(np.asarray(as_column(name, column)))
    if not hasattr(column, "chunks"):
        return column
    if column.shape not in ((first.shape[0],), (first.shape[0], 1)):
        raise ValueError(
            f"{name!r} has shape {column.shape}, but must be one column of length "
            f"{first.shape[0]}. Give one value for each row."
        )
    return column.rechunk({0: first.chunks[0]})


def _on_partition(
    work: Callable[[Block], T], roles: Roles, names: list[Name], *values: Foreign
) -> T:
    return work(prepare(dict(zip(names, values, strict=True)), roles))


def reduce(
    partitions: list[dict[Any, Any]],
    roles: Roles,
    work: Callable[[Block], T],
    merge: Callable[[list[T]], T],
) -> T:
    from dask import delayed

    task = delayed(partial(_on_partition, work, roles, list(partitions[0])))
    results = [task(*partition.values()) for partition in partitions]
    while len(results) > 1:
        starts = range(0, len(results), _MERGED_AT_ONCE)
        results = [delayed(merge)(results[k : k + _MERGED_AT_ONCE]) for k in starts]
    return results[0].compute()
