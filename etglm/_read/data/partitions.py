"""Dask: each partition is counted where it lives, and only the counts travel."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from etglm._base.types import Array, Foreign, Name, T
from etglm._read.data import lazy
from etglm._read.data.blocks import Block, Roles, prepare
from etglm._read.data.chunks import CHUNK

_MERGED_AT_ONCE = 8


@dataclass(frozen=True)
class _Trace:
    """Sums that are the same in every pass over the same rows, in whatever order they come."""

    sums: Array  # for each column: the rows that have a value, the total, and the total square
    labels: Counter[Any]

    def __add__(self, other: "_Trace") -> "_Trace":
        return _Trace(self.sums + other.sums, self.labels + other.labels)

    def matches(self, other: "_Trace") -> bool:
        rows, _, squares = self.sums.T
        with np.errstate(all="ignore"):
            slack = 1e-9 * np.column_stack([0 * rows, np.sqrt(rows * squares), squares])
            return self.labels == other.labels and not (abs(self.sums - other.sums) > slack).any()


class Partitions(list[dict[Any, Any]]):
    """Each partition's delayed columns, and what the first pass saw of them."""

    trace: _Trace | None = None


def split(found: Mapping[Any, Any]) -> Partitions:
    return Partitions(lazy.delayed_columns(found))


def _trace(block: Block) -> _Trace:
    numbers = [c for c in (*block.values, block.counts, block.weights) if c is not None]
    sums = np.zeros((len(numbers), 3))
    with np.errstate(all="ignore"):
        for row, column in zip(sums, numbers, strict=True):
            for start in range(0, len(column), CHUNK):
                x = np.asarray(column[start : start + CHUNK], float)
                if not np.isfinite(square := np.einsum("i,i", x, x)):
                    x = x[np.isfinite(x)]
                    square = np.einsum("i,i", x, x)
                row += len(x), np.einsum("i->", x), square
    labels: Counter[Any] = Counter()
    if block.groups is not None:
        sizes = np.zeros(len(block.labels), int)
        for start in range(0, len(block), CHUNK):
            codes = block.groups[start : start + CHUNK].astype(np.intp) + 1
            sizes += np.bincount(codes, minlength=len(sizes) + 1)[1:]
        for label, size in zip(block.labels, sizes.tolist(), strict=True):
            labels[label] += size
    return _Trace(sums, +labels)


def _on_partition(
    work: Callable[[Block], T], roles: Roles, again: bool, names: list[Name], *values: Foreign
) -> tuple[T | Exception, _Trace]:
    block = prepare(dict(zip(names, values, strict=True)), roles)
    try:
        return work(block), _trace(block)
    except (ValueError, IndexError) as error:
        if not again:
            raise
        return error, _trace(block)  # the traces will tell whether new rows are the cause


def _merged(
    merge: Callable[[list[T]], T], parts: list[tuple[Foreign, _Trace]]
) -> tuple[T | Exception, _Trace]:
    results, traces = zip(*parts, strict=True)
    errors = [result for result in results if isinstance(result, Exception)]
    return errors[0] if errors else merge(list(results)), sum(traces[1:], traces[0])


def reduce(
    partitions: Foreign, roles: Roles, work: Callable[[Block], T], merge: Callable[[list[T]], T]
) -> T:
    from dask import delayed

    before = partitions.trace
    task = delayed(partial(_on_partition, work, roles, before is not None, list(partitions[0])))
    results = [task(*partition.values()) for partition in partitions]
    while len(results) > 1:
        starts = range(0, len(results), _MERGED_AT_ONCE)
        results = [
            delayed(partial(_merged, merge))(results[k : k + _MERGED_AT_ONCE]) for k in starts
        ]
    result, partitions.trace = lazy.compute(results[0])[0]
    if before is not None and not before.matches(partitions.trace):
        raise ValueError(
            "The data changed while being read: two passes over the partitions gave different "
            "rows. Call .persist() on them first, or give any random step a seed."
        )
    if isinstance(result, Exception):
        raise result
    return result
