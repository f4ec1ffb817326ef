"""Matching a formula with data whose axis is a column of intervals, or is censored."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.types import Array, Foreign, Label, Name, Scope
from etglm._read import matching
from etglm._read.data import arguments, columns
from etglm._read.data.alignment import align
from etglm._read.data.arguments import CLUSTERS, COUNTS, STRATA, SUBSET, WEIGHTS, Argument
from etglm._read.data.blocks import Block, Roles
from etglm._read.data.rows import select
from etglm._read.data.tables import Table
from etglm._read.formula.parsing import Formula
from etglm._read.intervals import bounds, forms, spotting
from etglm._read.intervals.bounds import Bounds
from etglm._read.intervals.distinct import Cases, Intervals
from etglm._read.masses import Masses
from etglm._read.matching import Source

_POSITION = Argument("position")


@dataclass(frozen=True)
class Reading:
    formula: Formula
    cases: Cases
    levels: pd.DataFrame  # a row for each group, a categorical column for each factor
    labels: tuple[tuple[Label, ...], ...]
    dropped: int
    design_effect: float = 1.0  # clustered rows count for less: their masses were divided by this

    @cached_property
    def rows(self) -> Intervals:
        return self.cases.distinct()

    @property
    def name(self) -> Name:
        return self.formula.axes[0]


def is_open(bins: Foreign) -> bool:
    """Whether these `bins` have an infinite edge, which makes their cells intervals."""
    every = bins.values() if isinstance(bins, dict) else bins if isinstance(bins, list) else [bins]
    return any(isinstance(edges, np.ndarray) and np.isinf(edges).any() for edges in every)


def read(text: str, source: Source, bins: Foreign, missing: str, scope: Scope) -> Reading | Source:
    """The intervals. If every value is exact after all, a source of plain values."""
    given, source = source, forms.ready_made(source)
    data = source.data
    asked = source.censored is not None or source.truncated is not None or is_open(bins)
    names, bare = forms.interval_columns(data), forms.holds_intervals(data)
    if not (names or bare or asked):
        return given
    name = spotting.interval_axis(text, data, names, scope) if names else None
    if name is None and not (bare or asked):
        return given
    # To the common reader, a column of intervals passes for numbers.
    stand_in = (
        np.zeros(len(data)) if bare else data if name is None else spotting.numeric(data, name)
    )
    if bare and isinstance(data, pd.Series | pd.Index):
        stand_in = pd.Series(stand_in, getattr(data, "index", None), name=data.name)
    formula, table = matching.match(text, stand_in, scope, source.subset)
    if not formula.axes:
        return given
    holds, name = bare or name is not None, formula.axes[0]
    spotting.refuse_what_is_not_covered(formula, table, holds)
    if holds and is_open(bins):
        raise ValueError(f"Column {name!r} already holds intervals. Leave bins= out.")
    found = table.gather([name, *formula.groups], source.by_row)
    spotting.refuse_dask(*found.values())
    whole = {key: columns.as_column(key, values) for key, values in found.items()}
    found = align(whole | {_POSITION: np.arange(len(whole[name]))})
    positions, ends = found.pop(_POSITION), None
    if holds:
        low, high = forms.ends(name, data if bare else spotting.own(data, name))
        ends = low[positions], high[positions]
    elif is_open(bins):
        ends = _cells(name, found[name], bins)
    every = bounds.extract(name, found, ends)
    values = np.asarray(found[name])
    known = every.take(~np.isnan(values))
    if not (known.is_censored or known.is_truncated):
        column = np.full(len(whole[name]), np.nan)
        column[positions] = values
        plain = {key: whole[key] for key in formula.groups}
        return _with_columns(source, table, {name: _like(whole[name], column), **plain})
    # Row numbers take the intervals' place, so that the common reader says which rows count.
    found[name] = _like(found[name], np.where(np.isnan(values), np.nan, np.arange(len(values))))
    numbered, roles = (
        Table([name, *formula.groups], found.__getitem__),
        Roles(formula.axes, formula.groups, missing),
    )
    design = (arguments.parts_of(key, found) or None for key in (CLUSTERS, STRATA))
    chosen = select(
        numbered, roles, found.get(WEIGHTS), found.get(COUNTS), formula.declared_groups, *design
    )
    cases, dropped = chosen.reduce(lambda block: _cases(block, name, every), lambda parts: parts[0])
    return Reading(formula, cases, chosen.labels, chosen.roles.labels, dropped)


def _like(column: Foreign, values: Array) -> Foreign:
    return pd.Series(values, column.index) if isinstance(column, pd.Series) else values


def exact(text: str, source: Source, bins: Foreign, scope: Scope) -> Source:
    """For the functions that need exact values."""
    if isinstance(found := read(text, source, bins, "drop", scope), Reading):
        raise ValueError(
            f"Column {found.name!r} holds intervals, or is censored or truncated, which only "
            "fit(), auto() and conditional() take."
        )
    return found


def _cells(name: Name, column: Foreign, bins: Foreign) -> tuple[Array, Array]:
    """The ends of the cell of `bins` that holds each value."""
    values = np.asarray(columns.as_numbers(name, column), float)
    edges = bins[name] if isinstance(bins, dict) else bins[0] if isinstance(bins, list) else bins
    if (outside := (values < edges[0]) | (values > edges[-1])).any():
        raise ValueError(
            f"Column {name!r} has the value {values[outside][0]:g}, outside the bins, which span "
            f"({edges[0]:g}, {edges[-1]:g}). Widen bins=, or remove those rows."
        )
    cell = np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)
    return np.where(np.isnan(values), np.nan, edges[cell]), edges[cell + 1]


def _with_columns(source: Source, table: Table, used: dict[Name, Foreign]) -> Source:
    """A source of these columns, and of those that its arguments name."""
    given = arguments.one_column_each(source.by_row | {SUBSET: source.subset}, table)
    named = [value for value in given.values() if isinstance(value, str)]
    for name in (*named, *getattr(table.subset, "columns", ())):
        if name in table and name not in used:
            used[name] = table.column(name)
    return replace(source, data=used, censored=None, truncated=None)


def _cases(block: Block, name: Name, every: Bounds) -> tuple[Cases, int]:
    chunk = block.take(slice(None))
    kept = every.take(chunk.values[0].astype(np.intp)).checked(name)
    masses = Masses.of_rows(len(kept), chunk.weights, chunk.counts, chunk.clusters, chunk.strata)
    bounds.check_linked(name, kept, masses.frequencies)
    groups = np.zeros(len(kept), int) if chunk.groups is None else chunk.groups
    return Cases(**vars(masses), bounds=kept, groups=groups), chunk.dropped
