"""What must be known before rows can be counted: the groups that have any, and the top weight."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Label, Name
from etglm._read.data import columns, counting
from etglm._read.data.blocks import Block, Chunk
from etglm._read.data.chunks import PEEK
from etglm._read.data.levels import Order
from etglm._read.data.tally import Tally, distinct, merge

Labels = tuple[tuple[Label, ...], ...]


@dataclass(frozen=True)
class Census:
    labels: Labels
    top_weight: float  # zero if there are no weights
    orders: tuple[Order, ...]  # one for each factor
    counted: Tally | None = None  # the first axis, by these labels and with this top weight

    def counted_as(self, labels: Labels, top_weight: float) -> Tally | None:
        """The tally with its groups numbered by other labels, under a greater top weight."""
        if (counted := self.counted) is None:
            return None
        if self.labels:
            number = {label: code for code, label in enumerate(labels)}
            groups = np.array([number[label] for label in self.labels])[counted.groups]
            counted = distinct(replace(counted, groups=groups))
        ratio = self.top_weight / top_weight if top_weight else 1.0
        return replace(
            counted, masses=counted.masses * ratio ** np.arange(len(counted.masses))[:, None]
        )


def take(block: Block) -> Census:
    """Some rows from all over a long block mostly settle it, and spare a pass."""
    sizes, top = np.zeros(len(block.labels), int), 0.0

    def note(chunk: Chunk) -> None:
        nonlocal sizes, top
        if chunk.groups is not None:
            sizes += np.bincount(chunk.groups, minlength=len(sizes))
        if chunk.weights is not None:
            top = max(top, float(chunk.weights.max(initial=0.0)))

    unsettled = True
    if len(block) > block.chunk:
        note(block.take(slice(None, None, len(block) // PEEK | 1)))
        if block.weights is not None:  # its row may be unusable, but only its magnitude matters
            greatest = float(np.fmax.reduce(block.weights))
            top = greatest if 0 < greatest <= 1e20 * top else 0.0
        unsettled = block.weights is not None and not top
    for start in range(0, len(block), block.chunk):
        rows = slice(start, start + block.chunk)
        if unsettled or _has_any(block, rows, np.flatnonzero(sizes == 0).tolist()):
            note(block.take(rows))
    labels = dict.fromkeys(block.labels[code] for code in np.flatnonzero(sizes))
    return Census(tuple(labels), top, block.orders)


def _has_any(block: Block, rows: slice, codes: list[int]) -> bool:
    if block.groups is None or not codes:
        return False
    return bool(np.isin(block.groups[rows], np.array(codes, block.groups.dtype)).any())


def take_and_count(block: Block) -> Census:
    """For a partition, which costs more to read again than to count now."""
    found = take(block)
    roles = replace(block.roles, labels=found.labels, top_weight=found.top_weight or 1.0)
    return replace(found, counted=counting.tally(block.with_roles(roles), [0], None))


def joined(parts: Sequence[Census]) -> Census:
    labels = tuple(dict.fromkeys(chain(*(part.labels for part in parts))))
    top = max(part.top_weight for part in parts)
    by_factor = zip(*(part.orders for part in parts), strict=True)
    orders = tuple(map(Order.joined, by_factor))
    tallies = [t for part in parts if (t := part.counted_as(labels, top)) is not None]
    return Census(labels, top, orders, merge(tallies) if tallies else None)


def in_order(
    found: Census, names: Sequence[Name], declared: Collection[Name]
) -> tuple[Labels, pd.DataFrame]:
    """The groups in the order of their categories, or else sorted; also as a table.

    There an ordered factor keeps its unused categories, since a formula may compare it with them.
    """
    if len(found.labels) > limits.GROUPS:
        raise columns.too_many_groups(list(names), len(found.labels))
    levels = list(map(Order.arrange, found.orders, zip(*found.labels, strict=True)))
    labels = tuple(sorted(found.labels, key=lambda label: tuple(map(list.index, levels, label))))
    table = {}
    for k, (name, order, own) in enumerate(zip(names, found.orders, levels, strict=True)):
        if not order.declared and name not in declared:
            columns.refuse_numbers_as_text(name, own)
        categories = order.categories if order.ordered else own
        codes = [categories.index(label[k]) for label in labels]
        table[name] = pd.Categorical.from_codes(
            codes, pd.Index(categories, dtype=object), order.ordered
        )
    return labels, pd.DataFrame(table)
