"""All the rows, in memory or in Dask partitions, behind one map-and-merge call."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Foreign, Name, T
from etglm._read.data import columns, partitions
from etglm._read.data.blocks import CLUSTERS, COUNTS, WEIGHTS, Block, Roles, prepare
from etglm._read.data.recoding import Recoding
from etglm._read.data.tables import Table

_Survey = tuple[set[Any], float, tuple[list[Any], ...]]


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
    if not roles.axes:
        for name in roles.groups:
            column = table.column(name)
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
    given = {WEIGHTS: weights, COUNTS: counts, CLUSTERS: clusters}
    found = table.gather((*roles.axes, *roles.groups), given)
    if any(columns.is_from("dask", column) for column in found.values()):
        rows = Rows(roles, pd.DataFrame(index=[0]), None, partitions.split(found))
    else:
        rows = Rows(roles, pd.DataFrame(index=[0]), prepare(found, roles), [])
    if not roles.groups and weights is None:
        return rows
    seen, top_weight, orders = rows.reduce(_survey, _merge_surveys)
    rows = replace(rows, roles=replace(roles, top_weight=top_weight or 1.0))
    if not seen:
        return rows
    labels = _ordered(seen, dict(zip(roles.groups, orders, strict=True)), declared_groups)
    in_order = tuple(zip(*(column.tolist() for _, column in labels.items()), strict=True))
    return replace(rows, roles=replace(rows.roles, labels=in_order), labels=labels)


def _survey(block: Block) -> _Survey:
    """The groups that have usable rows, the largest weight, and each factor's categories."""
    seen: set[Any] = set()
    top = 0.0
    for chunk in block.chunks():
        if chunk.groups is not None:
            seen.update(block.labels[code] for code in np.flatnonzero(np.bincount(chunk.groups)))
        if chunk.weights is not None:
            top = max(top, chunk.weights.max(initial=0.0))
    return seen, top, block.orders


def _merge_surveys(parts: list[_Survey]) -> _Survey:
    seen, tops, orders = zip(*parts, strict=True)
    joined = [list(dict.fromkeys(chain(*lists))) for lists in zip(*orders, strict=True)]
    return set().union(*seen), max(tops), tuple(joined)


def _ordered(seen: set[Any], orders: Mapping[Any, Any], declared: Collection[Name]) -> pd.DataFrame:
    """The groups in the order of their categories, or else sorted."""
    if len(seen) > limits.GROUPS:
        raise columns.too_many_groups(list(orders), len(seen))
    table = {}
    for (name, given), values in zip(orders.items(), zip(*seen, strict=True), strict=True):
        levels = sorted(set(values), key=lambda label: (isinstance(label, str), label))
        if given:
            levels = (
                [level for level in given if level in levels]
                if set(levels) <= set(given)
                else levels
            )
        elif name not in declared:
            columns.refuse_numbers_as_text(name, levels)
        table[name] = pd.Categorical(list(values), pd.Index(levels, dtype=object))
    return pd.DataFrame(table).sort_values(list(table)).reset_index(drop=True)
