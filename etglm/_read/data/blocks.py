"""One block of rows, checked and cleaned in chunks that fit the processor's cache."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.scales import Scale
from etglm._base.types import Array, Foreign, Label, Name, T
from etglm._read.data import chunks, coding, columns
from etglm._read.data.alignment import align
from etglm._read.data.arguments import CLUSTERS, COUNTS, STRATA, WEIGHTS, Argument, parts_of
from etglm._read.data.chunks import CHUNK
from etglm._read.data.levels import Order
from etglm._read.data.recoding import Recoding
from etglm._read.formula.text import is_computed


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
    strata: Array | None = None

    def masses(self) -> list[Any]:
        """Each row's frequency and, with sampling weights, its weight and squared weight."""
        counts = 1.0 if self.counts is None else self.counts
        if self.weights is None:
            return [counts]
        weights = self.weights if self.counts is None else counts * self.weights
        return [counts, weights, weights * self.weights]


@dataclass(frozen=True)
class Block:
    """The columns of a table in memory, or of one partition."""

    roles: Roles
    values: list[Array]
    groups: Array | None
    labels: list[tuple[Any, ...]]  # what this block's group codes stand for
    counts: Array | None
    weights: Array | None
    clusters: Array | None = None  # a key for each row's stratum and cluster; zero if missing
    strata: Array | None = None  # likewise, for its stratum
    orders: tuple[Order, ...] = ()  # one for each factor
    chunk: int = CHUNK

    def __len__(self) -> int:
        return len(self.values[0])

    @property
    def layers(self) -> int:
        """How many masses a row has."""
        return 1 if self.weights is None else 3

    def with_roles(self, roles: Roles) -> "Block":
        return replace(self, roles=roles)

    def chunks(self, scratch: Array | None = None) -> Iterator[Chunk]:
        """`scratch` has a row for each axis, in which a chunk's scaled values may be kept."""
        for start in range(0, len(self), self.chunk):
            yield self.take(slice(start, start + self.chunk), scratch)

    def in_threads(self, work: Callable[["Block"], T]) -> list[T]:
        """Apply to the whole block or, if it is long, to both halves at once."""
        if not chunks.shares_out(len(self)) or len(self.values) > 1:
            return [work(self)]
        return chunks.in_halves(lambda rows: work(self._part(rows)), len(self))

    def _part(self, rows: slice) -> "Block":
        values, (groups, *others) = [v[rows] for v in self.values], _kept(self._others, rows)
        counts, weights, clusters, strata = others
        # Threads need longer chunks, or they wait for the GIL.
        chunk = CHUNK * (2 if len(self) < 2**23 else 4)
        return Block(
            self.roles, values, groups, self.labels, counts, weights, clusters, strata, (), chunk
        )

    @property
    def _others(self) -> list[Array | None]:
        return [self.groups, self.counts, self.weights, self.clusters, self.strata]

    @cached_property
    def _numbering(self) -> Array | None:
        """Each code's place among the labels of the roles, unless that is the code itself."""
        known = {label: code for code, label in enumerate(self.roles.labels)}
        if not known or self.labels == list(known):
            return None
        return np.array([known.get(label, -1) for label in self.labels], np.intp)

    def take(self, rows: slice, scratch: Array | None = None) -> Chunk:
        raw = values = [np.asarray(column[rows], dtype=float) for column in self.values]
        groups, counts, weights, clusters, strata = _kept(self._others, rows)
        counts, all_counted = _amounts("counts", counts)
        weights, all_weighed = _amounts("weights", weights)
        recoding = self.roles.recoding
        if recoding.allowed:  # first, since the wait for memory then hides behind the arithmetic
            outs = [None] * len(raw) if scratch is None else scratch[:, : len(raw[0])]
            values = list(map(Scale.forward, recoding.scales, raw, outs))
        low, high = _range(values)
        dropped, others, keep = 0, [groups, counts, weights, clusters, strata], None
        if (
            not (all_counted and all_weighed)
            or any(map(math.isnan, low))
            or (groups is not None and groups.min(initial=0) < 0)
            or not all(keys is None or keys.all() for keys in (clusters, strata))
        ):
            keep, dropped = self._usable(raw, *others)
            values, others = [v[keep] for v in values], _kept(others, keep)
            low, high = _range(values)
        ends = zip(recoding.allowed or (), low, high, strict=False)
        if not (recoding.allowed and all(a <= least and most <= b for (a, b), least, most in ends)):
            if recoding.allowed:  # some value is at fault, and the unscaled ones say how
                values = raw if keep is None else [v[keep] for v in raw]
                low, high = _range(values)
            for name, least, most in zip(self.roles.axes, low, high, strict=True):
                if least <= most and max(-least, most) > limits.MAGNITUDE:
                    raise _too_large(name, least if -least > most else most)
            if recoding:
                values, rest = recoding.apply(self.roles.axes, values)
                (low, high), others = _range(values), _kept(others, rest)
        groups, counts, weights, clusters, strata = others
        if groups is not None:
            groups = groups.astype(np.intp, copy=False)
            groups = groups if self._numbering is None else self._numbering.take(groups)
        weights = None if weights is None else weights / self.roles.top_weight
        return Chunk(
            values,
            np.array(low),
            np.array(high),
            groups,
            counts,
            weights,
            dropped,
            clusters,
            strata,
        )

    def _usable(
        self,
        values: list[Array],
        groups: Array | None,
        counts: Array | None,
        weights: Array | None,
        clusters: Array | None,
        strata: Array | None,
    ) -> tuple[Array, int]:
        """The rows to keep, and how many are dropped as missing. Rows of no weight are neither."""
        present = np.ones(len(values[0]), bool)
        gaps = [
            (f"Column {n!r}", np.isnan(v)) for n, v in zip(self.roles.axes, values, strict=True)
        ]
        if groups is not None:
            gaps.append((f"Column {' or '.join(map(repr, self.roles.groups))}", groups < 0))
        for name, keys in (("strata", strata), ("clusters", clusters)):
            if keys is not None:
                gaps.append((name, keys == 0))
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


def _kept(parts: list[Array | None], keep: Array | slice | None) -> list[Array | None]:
    return parts if keep is None else [part if part is None else part[keep] for part in parts]


def _range(values: list[Array]) -> tuple[list[float], list[float]]:
    return (
        [float(np.minimum.reduce(column, initial=np.inf)) for column in values],
        [float(np.maximum.reduce(column, initial=-np.inf)) for column in values],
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


def _amounts(name: str, column: Array | None) -> tuple[Array | None, bool]:
    """As floats, and whether all are positive and so none is missing."""
    if column is None:
        return None, True
    amounts = np.asarray(column, dtype=float)
    (least,), (most,) = _range([amounts])
    if least >= 0 and most < np.inf:
        return amounts, least > 0
    bad = (amounts < 0) | np.isinf(amounts)
    if bad.any():
        raise ValueError(
            f"{name} must be finite and not negative, but one is {amounts[bad][0]:g}. "
            "Correct or remove that row."
        )
    return amounts, False


def prepare(found: Mapping[Any, Any], roles: Roles) -> Block:
    """Convert the columns that are used."""
    ready = align({name: columns.as_column(name, values) for name, values in found.items()})
    values = [columns.as_numbers(name, ready[name]) for name in roles.axes]
    counts, weights = (
        None if key not in ready else _as_amounts(key, ready[key]) for key in (COUNTS, WEIGHTS)
    )
    groups, labels = coding.combinations(ready, roles.groups) if roles.groups else (None, [])
    orders = tuple(Order.of(ready[name]) for name in roles.groups)
    strata = clusters = None
    if STRATA in ready:
        strata = coding.joined_keys(STRATA, parts_of(STRATA, ready))
    if CLUSTERS in ready:
        clusters = coding.joined_keys(CLUSTERS, parts_of(CLUSTERS, ready), within=strata)
    return Block(roles, values, groups, labels, counts, weights, clusters, strata, orders)


def _as_amounts(key: Argument, column: Foreign) -> Array:
    if column.dtype == bool:
        return np.asarray(column).view(np.uint8)
    if column.dtype.kind in "bO" and pd.api.types.infer_dtype(column) == "boolean":
        return pd.array(column, "boolean").to_numpy(float, na_value=np.nan)
    return columns.as_numbers(key, column)
