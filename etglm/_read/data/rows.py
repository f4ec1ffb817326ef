"""All the rows, in memory or in Dask partitions, behind one map-and-merge call."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Foreign, Name, T
from etglm._read.data import columns, partitions
from etglm._read.data.blocks import CLUSTERS, COUNTS, WEIGHTS, Block, Roles, prepare
from etglm._read.data.recoding import Recoding
from etglm._read.data.tables import Table


@dataclass(frozen=True)
class Rows:
    roles: Roles
    labels: pd.DataFrame  # a row for each group, a categorical column for each factor
    _block: Block | None
    _partitions: list[dict[Any, Any]]

    def recoded(self, recoding: Recoding) -> "Rows":
        return replace(self, roles=replace(self.roles, recoding=recoding))

    def reduce(self, work: Callable[[Block], T], merge: Callable[[list[T]], T]) -> T:
        """Apply `work` to each block where it lives, and merge what comes back."""
        if self._block is not None:
            return work(self._block.with_roles(self.roles))
        return partitions.reduce(self._partitions, self.roles, work, merge)


def select(
    table: Table,
    roles: Roles,
    weights: Foreign,
    counts: Foreign,
    declared_groups: Collection[Name],
    clusters: Foreign = None,
) -> Rows:
    """Take the columns that a fit needs, and find its groups."""
    found = {name: table.column(name) for name in (*roles.axes, *roles.groups)}
    if not roles.axes:
        for name, column in found.items():
            if not columns.is_from("dask", column) and name not in declared_groups:
                columns.refuse_numbers_as_text(name, columns.factorize(name, column)[1])
        if declared_groups and any(map(table.is_numeric, declared_groups)):
            raise ValueError(
                f"C() makes {sorted(map(str, declared_groups))} groups wherever they appear, which "
                "leaves no numeric column as an axis. A column cannot be both an axis and a group."
            )
        raise ValueError(
            "formula names no numeric column, so there is no axis to estimate a density on. "
            "Name one, as in 'x ~ 1' or '~ x + I(x**2)'; convert text with pd.to_numeric()."
        )
    for key, value in ((WEIGHTS, weights), (COUNTS, counts), (CLUSTERS, clusters)):
        if value is not None:
            found[key] = table.column(value) if isinstance(value, str) else value
    if any(columns.is_from("dask", column) for column in found.values()):
        rows = Rows(roles, pd.DataFrame(index=[0]), None, partitions.split(found))
    else:
        rows = Rows(roles, pd.DataFrame(index=[0]), prepare(found, roles), [])
    if not roles.groups and weights is None:
        return rows
    seen, top_weight = rows.reduce(_survey, _merge_surveys)
    rows = replace(rows, roles=replace(roles, top_weight=top_weight or 1.0))
    if not seen:
        return rows
    labels = _ordered(seen, {name: found[name].dtype for name in roles.groups}, declared_groups)
    in_order = tuple(zip(*(column.tolist() for _, column in labels.items()), strict=True))
    return replace(rows, roles=replace(rows.roles, labels=in_order), labels=labels)


def _survey(block: Block) -> tuple[set[Any], float]:
    """The groups that have usable rows, and the largest weight."""
    seen: set[Any] = set()
    top = 0.0
    for chunk in block.chunks():
        if chunk.groups is not None:
            seen.update(block.labels[code] for code in np.flatnonzero(np.bincount(chunk.groups)))
        if chunk.weights is not None:
            top = max(top, chunk.weights.max(initial=0.0))
    return seen, top


def _merge_surveys(parts: list[tuple[set[Any], float]]) -> tuple[set[Any], float]:
    return set().union(*(seen for seen, _ in parts)), max(top for _, top in parts)


def _ordered(seen: set[Any], dtypes: Mapping[Any, Any], declared: Collection[Name]) -> pd.DataFrame:
    """The groups in the order of their categories, or else sorted."""
    if len(seen) > limits.GROUPS:
        raise columns.too_many_groups(list(dtypes), len(seen))
    table = {}
    for (name, dtype), values in zip(dtypes.items(), zip(*seen, strict=True), strict=True):
        levels = sorted(set(values), key=lambda label: (isinstance(label, str), label))
        if isinstance(dtype, pd.CategoricalDtype):
            given = [columns.plain(level) for level in dtype.categories]
            levels = (
                [level for level in given if level in levels]
                if set(levels) <= set(given)
                else levels
            )
        elif name not in declared:
            columns.refuse_numbers_as_text(name, levels)
        table[name] = pd.Categorical(list(values), pd.Index(levels, dtype=object))
    return pd.DataFrame(table).sort_values(list(table)).reset_index(drop=True)
