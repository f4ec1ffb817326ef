"""The levels of a factor: their order, and which of them a label means.

A level is kept as a str, int, float or bool, so that it can be stored. Anything else, such as an
interval or a date, is kept as its text, but is ordered by its value.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Label
from etglm._read.data import columns
from etglm._read.data.columns import Column, plain

_INTERVAL = re.compile(r"([(\[])([^,]+), ([^,]+)([)\]])")


@dataclass(frozen=True)
class Order:
    """What a column says of its levels' order, beyond what their plain labels do."""

    values: tuple[Any, ...] = ()
    declared: bool = False  # they are its categories
    ordered: bool = False  # and may be compared by that order

    @staticmethod
    def of(column: Column) -> "Order":
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return Order(tuple(dtype.categories), True, bool(dtype.ordered))
        first = next(iter(column[:1] if isinstance(column, np.ndarray) else column.iloc[:1]), "")
        if dtype.kind in "biufSUT" or isinstance(first, str | bytes):
            return Order()
        return Order(tuple(columns.distinct("", column)[1]))

    @staticmethod
    def joined(parts: Sequence["Order"]) -> "Order":
        values = tuple(dict.fromkeys(chain.from_iterable(part.values for part in parts)))
        return Order(values, any(p.declared for p in parts), all(p.ordered for p in parts))

    @property
    def categories(self) -> list[Label]:
        values: Iterable[Any] = self.values
        if not self.declared:
            try:
                values = sorted(values)
            except TypeError:
                values = ()
        return list(dict.fromkeys(map(plain, values)))

    def arrange(self, seen: Iterable[Label]) -> list[Label]:
        """In the order of their categories, or else sorted."""
        present = set(seen)
        known = [level for level in self.categories if level in present]
        if len(known) == len(present):
            return known
        return sorted(present, key=lambda label: (isinstance(label, str), label))


def ordered_levels(column: Column, seen: Iterable[Label]) -> tuple[Label, ...]:
    return tuple(Order.of(column).arrange(seen))


def _identity(label: Foreign) -> Foreign:
    """The same for equal labels. An interval's ends turn into floats beside a missing value."""
    if isinstance(label, tuple):
        return tuple(map(_identity, label))
    if isinstance(label := plain(label), str) and (found := _INTERVAL.fullmatch(label)):
        with suppress(ValueError):
            return found[1], float(found[2]), float(found[3]), found[4]
    return label


def positions(labels: Iterable[Foreign], levels: Collection[Label]) -> list[int | None]:
    """Each label's place among the levels, or None. For several factors, both are tuples."""
    exact = {level: k for k, level in enumerate(levels)}
    equal = {_identity(level): k for level, k in exact.items()}
    keys = (tuple(map(plain, one)) if isinstance(one, tuple) else plain(one) for one in labels)
    return [exact[key] if key in exact else equal.get(_identity(key)) for key in keys]


def level_numbers(what: str, column: Column, levels: Sequence[Label]) -> Array:
    """Each row's place among the levels, or NaN where it is missing."""
    codes, labels = columns.factorize(what, column, limit=False)
    numbers = positions(labels, levels)
    if None in numbers:
        listed = ", ".join(map(repr, levels[:20])) + ", ..." * (len(levels) > 20)
        raise ValueError(
            f"{what} has the unknown level {labels[numbers.index(None)]!r}, which no fitted row "
            f"had. Its levels are {listed}. Remove those rows, or make the value missing to get "
            "NaN for them."
        )
    return np.array([*numbers, np.nan], float)[codes]
