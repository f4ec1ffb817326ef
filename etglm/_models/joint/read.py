"""The rows of a joint fit: each column of the complete rows, and a sample of whole rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Array, Name, T
from etglm._read import matching
from etglm._read.data.blocks import Block, Roles
from etglm._read.data.rows import Rows, select
from etglm._read.formula import text
from etglm._read.formula.parsing import Formula
from etglm._read.intervals import forms
from etglm._read.masses import Masses
from etglm._read.matching import Source

MOST_ROWS = 10_000  # the dependence is fitted to no more distinct rows
NO_INTERVALS = (
    "Intervals, open bins, censored= and truncated= do not work with several axes. Fit that column "
    "alone, or given the others, with auto(table, column, given=[...])."
)


def formula_of(axes: list[Name]) -> str:
    return f"{' + '.join(map(text.quote, axes))} ~ 1"


def rows_of(source: Source, axes: list[Name], missing: str) -> tuple[Formula, Rows]:
    names = {*forms.interval_columns(source.data)}.intersection(axes)
    if names or source.censored is not None or source.truncated is not None:
        raise ValueError(NO_INTERVALS)
    formula, table = matching.match(
        formula_of(axes), source.data, {}, source.subset, limits.JOINT_AXES
    )
    roles = Roles(formula.axes, formula.groups, missing)
    by_row = source.weights, source.counts, formula.declared_groups, source.clusters, source.strata
    return formula, select(table, roles, *by_row)


@dataclass(frozen=True, kw_only=True)
class ColumnRows(Rows):
    """One column, of the rows that are complete in all."""

    table: Rows
    column: int

    @staticmethod
    def of(rows: Rows, column: int) -> "ColumnRows":
        roles = replace(rows.roles, axes=rows.roles.axes[column : column + 1])
        return ColumnRows(roles, rows.labels, None, [], table=rows, column=column)

    def reduce(self, work: Callable[[Block], T], merge: Callable[[list[T]], T]) -> T:
        return self.table.reduce(partial(_on_column, self.column, self.roles, work), merge)


def _on_column(column: int, roles: Roles, work: Callable[[Block], T], block: Block) -> T:
    x = block.values[column]
    for other in block.values:
        if other.dtype.kind == "f" and np.isnan(other.min(initial=0)):
            x = np.where(np.isnan(other), np.nan, x)
    return work(replace(block, roles=roles, values=[x]))


def mixed(keys: Array, more: Array) -> Array:
    """A 64-bit hash of two arrays of integers."""
    return pd.util.hash_array(keys * np.uint64(31) + more.astype(np.uint64), categorize=False)


@dataclass(frozen=True)
class _Distinct:
    """Rows that differ in some value or in their cluster."""

    keys: Array
    points: Array
    masses: Array  # frequencies; with sampling weights, also the weights and their squares
    clusters: Array
    uniforms: Array  # a hash of the values, in (0, 1)

    def take(self, rows: Array) -> "_Distinct":
        return _Distinct(*(field[rows] for field in vars(self).values()))

    @property
    def priorities(self) -> Array:
        return self.masses[:, min(self.masses.shape[1] - 1, 1)] / self.uniforms


def _kept(rows: _Distinct) -> _Distinct:
    """Equal rows as one; and only those that may yet be among the highest in priority."""
    codes, keys = pd.factorize(rows.keys)
    if len(keys) < len(codes):
        masses = np.transpose([np.bincount(codes, mass) for mass in rows.masses.T])
        places = np.empty(len(keys), int)
        places[codes] = np.arange(len(codes))
        rows = replace(rows.take(places), masses=masses)
    most = 4 * MOST_ROWS
    return rows.take(np.argpartition(-rows.priorities, most)[:most]) if len(keys) > most else rows


def _of_block(low: Array, high: Array, block: Block) -> _Distinct:
    chunk = block.take(slice(None))
    keys = places = np.zeros(size := len(chunk.values[0]), np.uint64)
    for x, first, last in zip(chunk.values, low, high, strict=True):
        keys = mixed(keys, (x + 0.0).view(np.uint64))
        # A value's place in the range does not depend on the units.
        places = mixed(places, (x - first) * (2**32 / (last - first or 1)) + 0.31)
    clusters = np.zeros(size, np.uint64) if chunk.clusters is None else chunk.clusters
    masses = np.transpose([np.broadcast_to(mass, size) for mass in chunk.masses()])
    points, uniforms = np.transpose(chunk.values), (places + 1.0) / 2.0**64
    return _kept(_Distinct(keys ^ clusters, points, masses, clusters, uniforms))


def _merged(parts: list[_Distinct]) -> _Distinct:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return _kept(_Distinct(*map(np.concatenate, fields)))


def _ends(block: Block) -> Array:
    ends = [np.r_[chunk.low, -chunk.high] for chunk in block.chunks()]
    return np.min([np.full(2 * len(block.values), np.inf), *ends], axis=0)


@dataclass(frozen=True, kw_only=True)
class WholeRows(Masses):
    """Distinct rows, in an order that depends on neither their places, units nor labels."""

    points: Array
    whole: bool  # False if they are a sample from a longer table

    @property
    def digest(self) -> float:
        """What tells these rows from others."""
        keys = np.zeros(len(self), np.uint64)
        for x in self.points.T:
            keys = mixed(keys, (x + 0.0).view(np.uint64))
        return float(self.weights @ (keys / 2.0**64))


def sample_rows(rows: Rows) -> WholeRows:
    """All the distinct rows or, from a long table, a priority sample of them.

    A row of weight w has the priority w / u, for a uniform u. Those above a threshold τ are kept,
    with the weight max(w, τ), so sums are unbiased (Duffield, Lund and Thorup, 2007).
    """
    low, high = rows.reduce(_ends, partial(np.min, axis=0)).reshape(2, -1)
    found = rows.reduce(partial(_of_block, low, -high), _merged)
    if not (whole := len(found.keys) <= MOST_ROWS):
        order = np.argsort(-(priorities := found.priorities))
        found = found.take(order[:MOST_ROWS])
        factors = np.maximum(priorities[order[MOST_ROWS]] / (found.priorities * found.uniforms), 1)
        found = replace(found, masses=found.masses * factors[:, None])
    clusters = _numbered(found)
    order = np.lexsort([clusters, *found.points.T[::-1]])
    frequencies, *weighted = found.masses[order].T
    weights = squares = frequencies
    if weighted and len(frequencies):
        unit = weighted[0].sum() / weighted[1].sum()
        weights, squares = weighted[0] * unit, weighted[1] * unit**2
    return WholeRows(
        frequencies=frequencies,
        weights=weights,
        squares=squares,
        clusters=clusters[order] if found.clusters.any() else None,
        points=found.points[order],
        whole=whole,
    )


def _numbered(rows: _Distinct) -> Array:
    """Each row's cluster, numbered by what the clusters hold and not by their labels."""
    labels, clusters = np.unique(rows.clusters, return_inverse=True)
    ranks = np.unique(rows.points, axis=0, return_inverse=True)[1].ravel()
    contents = np.zeros(len(labels), np.uint64)
    np.add.at(contents, clusters, mixed(np.zeros(len(ranks), np.uint64), ranks))
    return np.lexsort([np.bincount(clusters, rows.priorities * rows.uniforms), contents]).argsort()[
        clusters
    ]
