"""All the rows, in memory or in Dask partitions, behind one map-and-merge call."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from etglm._base.types import Foreign, Name, T
from etglm._read.data import census, columns, partitions
from etglm._read.data.arguments import CLUSTERS, COUNTS, STRATA, WEIGHTS
from etglm._read.data.blocks import Block, Roles, prepare
from etglm._read.data.recoding import Recoding
from etglm._read.data.tables import Table
from etglm._read.data.tally import Tally

_ONE_GROUP = pd.DataFrame(index=[0])


@dataclass(frozen=True)
class Rows:
    roles: Roles
    labels: pd.DataFrame  # a row for each group, a categorical column for each factor
    _block: Block | None
    _partitions: list[dict[Any, Any]]
    counted: Tally | None = None  # the first axis as it stands, if finding the groups gave that too

    def recoded(self, recoding: Recoding) -> "Rows":
        return replace(
            self,
            roles=replace(self.roles, recoding=recoding),
            counted=None if recoding else self.counted,
        )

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
    strata: Foreign = None,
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
    given = {WEIGHTS: weights, COUNTS: counts, CLUSTERS: clusters, STRATA: strata}
    found = table.gather((*roles.axes, *roles.groups), given)
    lazy = any(columns.is_from("dask", column) for column in found.values())
    if lazy:
        rows = Rows(roles, _ONE_GROUP, None, partitions.split(found))
    else:
        rows = Rows(roles, _ONE_GROUP, prepare(found, roles), [])
    if not roles.groups and weights is None:
        return rows
    seen = rows.reduce(census.take_and_count if lazy else census.take, census.joined)
    labels, frame = (
        census.in_order(seen, roles.groups, declared_groups) if seen.labels else ((), _ONE_GROUP)
    )
    roles = replace(roles, labels=labels, top_weight=seen.top_weight or 1.0)
    return replace(
        rows, roles=roles, labels=frame, counted=seen.counted_as(labels, seen.top_weight)
    )
