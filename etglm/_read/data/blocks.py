"""One block of rows, checked and cleaned in chunks that fit the processor's cache."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Array, Foreign, Label, Name, T
from etglm._read.data import columns, tables
from etglm._read.data.recoding import Recoding
from etglm._read.formula.names import is_computed

# Two threads share the rows from this many up. They need longer chunks, or they wait for the GIL.
_THREADS_FROM = 2**21
_CHUNK, _THREADS_CHUNK = 2**16, 2**18


@dataclass(frozen=True)
class Argument:
    """The key of an argument such as `weights` among the columns. No column name can equal it."""

    name: str

    def __repr__(self) -> str:
        return self.name


WEIGHTS, COUNTS, CLUSTERS = Argument("weights"), Argument("counts"), Argument("clusters")


@dataclass(frozen=True)
class Roles:
    """What each column is for, and what a first look at all the rows found."""

    axes: tuple[Name, ...]
    groups: tuple[Name, ...]
    missing: str
    labels: tuple[tuple[Label, ...], ...] = ()  # the groups that have rows, in order
    top_weight: float = 1.0
    recoding: Recoding = Recoding()


@dataclass(frozen=True)
class Chunk:
    """Complete rows of positive weight, as float64."""

    values: list[Array]
    low: Array
    high: Array
    groups: Array | None
    counts: Array | None
    weights: Array | None
    dropped: int
    clusters: Array | None = None

    def masses(self) -> list[Any]:
        """Each row's frequency and, with sampling weights, its weight and squared weight."""
        counts = 1 if self.counts is None else self.counts
        if self.weights is None:
            return [counts]
        return [counts, counts * self.weights, counts * self.weights**2]


@dataclass(frozen=True)
class Block:
    """The columns of a table in memory, or of one partition."""

    roles: Roles
    values: list[Array]
    groups: Array | None
    labels: list[tuple[Any, ...]]  # what this block's group codes stand for
    counts: Array | None
    weights: Array | None
    clusters: Array | None = None  # a key for each row's cluster; zero where it is missing
    orders: tuple[list[Any], ...] = ()  # each factor's categories; none if it is not categorical
    chunk: int = _CHUNK

    def __len__(self) -> int:
        return len(self.values[0])

    @property
    def layers(self) -> int:
        """How many masses a row has."""
        return 1 if self.weights is None else 3

    def with_roles(self, roles: Roles) -> "Block":
        return replace(self, roles=roles)

    def chunks(self) -> Iterator[Chunk]:
        for start in range(0, len(self), self.chunk):
            yield self.take(slice(start, start + self.chunk))

    def in_threads(self, work: Callable[["Block"], T]) -> list[T]:
        """Apply to the whole block or, if it is one long plain column, to both halves at once."""
        plain = len(self.values) == 1 and self.groups is self.counts is self.weights is None
        plain = plain and self.clusters is None
        if not plain or len(self) < _THREADS_FROM or (os.cpu_count() or 1) < 2:
            return [work(self)]
        first, second = (
            replace(self, values=[half], chunk=_THREADS_CHUNK)
            for half in np.array_split(self.values[0], 2)
        )
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(work, second)
            return [work(first), other.result()]

    def take(self, rows: slice) -> Chunk:
        values = [np.asarray(column[rows], dtype=float) for column in self.values]
        groups = None if self.groups is None else self.groups[rows]
        counts, weights = (
            _amounts("counts", self.counts, rows),
            _amounts("weights", self.weights, rows),
        )
        clusters = None if self.clusters is None else self.clusters[rows]
        low, high = _range(values)
        dropped, others = 0, [groups, counts, weights, clusters]
        if np.isnan(low).any() or any(part is not None for part in others):
            keep, dropped = self._usable(values, *others)
            if not keep.all():
                values, others = [v[keep] for v in values], _kept(others, keep)
                low, high = _range(values)
        for name, least, most in zip(self.roles.axes, low, high, strict=True):
            if least <= most and max(-least, most) > limits.MAGNITUDE:
                raise _too_large(name, least if -least > most else most)
        if self.roles.recoding:
            values, rest = self.roles.recoding.apply(self.roles.axes, values)
            (low, high), others = _range(values), _kept(others, rest)
        groups, counts, weights, clusters = others
        if groups is not None and self.roles.labels:
            known = {label: code for code, label in enumerate(self.roles.labels)}
            groups = np.array([known.get(label, -1) for label in self.labels], int)[groups]
        weights = None if weights is None else weights / self.roles.top_weight
        return Chunk(values, low, high, groups, counts, weights, dropped, clusters)

    def _usable(
        self,
        values: list[Array],
        groups: Array | None,
        counts: Array | None,
        weights: Array | None,
        clusters: Array | None,
    ) -> tuple[Array, int]:
        """The rows to keep, and how many are dropped as missing. Rows of no weight are neither."""
        present = np.ones(len(values[0]), bool)
        gaps = [
            (f"Column {n!r}", np.isnan(v)) for n, v in zip(self.roles.axes, values, strict=True)
        ]
        if groups is not None:
            gaps.append((f"Column {' or '.join(map(repr, self.roles.groups))}", groups < 0))
        if clusters is not None:
            gaps.append(("clusters", clusters == 0))
        for name, amounts in (("counts", counts), ("weights", weights)):
            if amounts is not None:
                present &= amounts != 0
                gaps.append((name, np.isnan(amounts)))
        keep = present.copy()
        for name, gap in gaps:
            if self.roles.missing == "raise" and (gap & present).any():
                raise ValueError(
                    f"{name} has missing values, and missing='raise'. Fill them in, or pass "
                    "missing='drop'."
                )
            keep &= ~gap
        return keep, int(np.count_nonzero(present) - np.count_nonzero(keep))


def _kept(parts: list[Array | None], keep: Array | None) -> list[Array | None]:
    return parts if keep is None else [part if part is None else part[keep] for part in parts]


def _range(values: list[Array]) -> tuple[Array, Array]:
    return (
        np.array([column.min(initial=np.inf) for column in values]),
        np.array([column.max(initial=-np.inf) for column in values]),
    )


def _too_large(name: Name, value: float) -> ValueError:
    if np.isinf(value) and is_computed(name):
        return ValueError(
            f"The left side {name} is not finite for some rows. Leave those out with subset=, or "
            "use an expression that is defined for all."
        )
    if np.isinf(value):
        return ValueError(
            f"Column {name!r} has infinite values ({value}). Remove those rows, or make them NaN."
        )
    return ValueError(
        f"Column {name!r} has the value {value:g}, past the limit of {limits.MAGNITUDE:g}. "
        "Rescale the column, or remove that row if it marks a missing value."
    )


def _amounts(name: str, column: Array | None, rows: slice) -> Array | None:
    if column is None:
        return None
    amounts = np.asarray(column[rows], dtype=float)
    bad = (amounts < 0) | np.isinf(amounts)
    if bad.any():
        raise ValueError(
            f"{name} must be finite and not negative, but one is {amounts[bad][0]:g}. "
            "Correct or remove that row."
        )
    return amounts


def prepare(found: Mapping[Any, Any], roles: Roles) -> Block:
    """Convert the columns that are used."""
    ready = tables.align({name: columns.as_column(name, values) for name, values in found.items()})
    values = [columns.as_numbers(name, ready[name]) for name in roles.axes]
    counts, weights = (
        None if key not in ready else _as_amounts(key, ready[key]) for key in (COUNTS, WEIGHTS)
    )
    groups, labels = _combinations(ready, roles.groups) if roles.groups else (None, [])
    categories = (getattr(ready[name].dtype, "categories", ()) for name in roles.groups)
    orders = tuple(list(map(columns.plain, levels)) for levels in categories)
    clusters = _cluster_keys(ready[CLUSTERS]) if CLUSTERS in ready else None
    return Block(roles, values, groups, labels, counts, weights, clusters, orders)


def _cluster_keys(column: Foreign) -> Array:
    """A hash of each label, which is the same in every partition. Zero marks a missing one."""
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise TypeError(
            "clusters holds lists or other containers. Give each row one label."
        ) from None
    labels = np.asarray(labels)
    if labels.dtype.kind in "iuf":  # a missing value turns one partition's integers into floats
        whole = labels.dtype.kind != "f" or bool(
            (np.abs(labels) < 2**53).all() and (labels % 1 == 0).all()
        )
        labels = labels.astype(np.int64 if whole else float)
    else:
        labels = labels.astype(object)
    return np.append(pd.util.hash_array(labels, categorize=False) | np.uint64(1), np.uint64(0))[
        codes
    ]


def _as_amounts(key: Argument, column: Foreign) -> Array:
    return columns.as_numbers(key, column.astype(float) if column.dtype == bool else column)


def _combinations(ready: Mapping[Any, Any], names: tuple[Name, ...]) -> tuple[Array, list[Any]]:
    """One code for each combination of labels, and -1 where any label is missing."""
    codes, levels = columns.factorize(names[0], ready[names[0]])
    labels: list[Any] = [(level,) for level in levels]
    for name in names[1:]:
        more, levels = columns.factorize(name, ready[name])
        complete = (codes >= 0) & (more >= 0)
        compact, pairs = pd.factorize((codes * len(levels) + more)[complete])
        codes = np.full(len(codes), -1)
        codes[complete] = compact
        labels = [(*labels[pair // len(levels)], levels[pair % len(levels)]) for pair in pairs]
        if len(labels) > limits.GROUPS:
            raise columns.too_many_groups(list(names), len(labels))
    return codes, labels
