"""Row by row: the interval that holds a value, and the limits within which it could be seen.

A row is *censored* if its value is known only to lie in (low, high]. It is *truncated* if it would
not be in the data at all, had its value been outside (floor, ceiling].
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.types import Array, Foreign, Interval, Name
from etglm._read.data import columns
from etglm._read.data.arguments import CENSORED, LOWER_LIMIT, UPPER_LIMIT
from etglm._read.intervals import forms

# Limits that part the rows are refused if each part has this share of them.
_LARGE_PART = 0.1


@dataclass(frozen=True)
class Bounds:
    """Arrays of one length. `low == high` for an exact value, and any end may be infinite."""

    low: Array
    high: Array
    floor: Array
    ceiling: Array

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def exact(self) -> Array:
        return self.low == self.high

    @property
    def is_censored(self) -> bool:
        return not self.exact.all()

    @property
    def is_truncated(self) -> bool:
        return bool(np.isfinite(self.floor).any() or np.isfinite(self.ceiling).any())

    def mapped(self, change: Callable[[Array], Array]) -> "Bounds":
        return Bounds(*map(change, (self.low, self.high, self.floor, self.ceiling)))

    def take(self, rows: Array | slice) -> "Bounds":
        return self.mapped(lambda ends: ends[rows])

    def checked(self, name: Name) -> "Bounds":
        """With each interval cut to its limits. What cannot have been observed is refused."""
        _check_ends(name, self)
        if not self.is_truncated:
            return self
        if (empty := self.floor >= self.ceiling).any():
            k = np.argmax(empty)
            raise ValueError(
                f"truncated must have low < high, but a row has the limits ({self.floor[k]:g}, "
                f"{self.ceiling[k]:g}). Put the lower limit first, and use None for no limit."
            )
        low, high = np.maximum(self.low, self.floor), np.minimum(self.high, self.ceiling)
        outside = (low > high) | ((low == high) & ~self.exact)
        # A time that was still running when last seen cannot have been last seen before its entry.
        outside |= (self.high == np.inf) & (self.low < self.floor) & (self.low > -np.inf)
        if outside.any():
            k = np.argmax(outside)
            raise ValueError(
                f"Column {name!r} has {outside.sum():,} row(s) outside their own truncation "
                f"limits: one is at {shown(self.low[k], self.high[k])}, with the limits "
                f"({self.floor[k]:g}, {self.ceiling[k]:g}). Such a row could not have been seen. "
                "Correct it, or leave it out with subset=."
            )
        return Bounds(low, high, self.floor, self.ceiling)


def shown(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"({low:g}, {high:g})"


def _check_ends(name: Name, bounds: Bounds) -> None:
    low, high = bounds.low, bounds.high
    if (low > high).any():
        k = np.argmax(low > high)
        raise ValueError(
            f"Column {name!r} has an interval whose ends are reversed: {low[k]:g} to {high[k]:g}. "
            "Put the lower end first."
        )
    if (np.abs(np.r_[low[low > -np.inf], high[high < np.inf]]) > limits.MAGNITUDE).any():
        raise ValueError(
            f"Column {name!r} has an infinite value, or one past the limit of "
            f"{limits.MAGNITUDE:g}. An interval may have one open end; remove other such rows."
        )


def extract(name: Name, found: dict[Any, Any], ends: tuple[Array, Array] | None = None) -> Bounds:
    """Take the bounds out of aligned columns. `ends` overrules those of the column `name`.

    That column is left with one number for each row: its value, the middle of its interval, or the
    finite end of an open one. It is NaN where the interval, the flag or a limit is missing.
    """
    column = found[name]
    low, high = ends or forms.ends(name, column)
    if CENSORED in found:
        above = _flags(found.pop(CENSORED))
        high = np.where(np.isnan(above), np.nan, np.where(above == 1, np.inf, high))
    floor, ceiling = (
        np.asarray(columns.as_numbers(key, found.pop(key)), float)
        if key in found
        else np.full(len(low), unlimited)
        for key, unlimited in ((LOWER_LIMIT, -np.inf), (UPPER_LIMIT, np.inf))
    )
    below, above = np.where(low == -np.inf, high, low), np.where(high == np.inf, low, high)
    unknown = np.isnan([low, high, floor, ceiling]).any(axis=0) | (below > above) & (low < high)
    with np.errstate(invalid="ignore"):
        values = np.where(unknown, np.nan, np.where(below == above, below, below / 2 + above / 2))
    found[name] = pd.Series(values, column.index) if isinstance(column, pd.Series) else values
    return Bounds(low, high, floor, ceiling)


def _flags(censored: Foreign) -> Array:
    """1 where a row is censored, 0 where it is not, and NaN where that is missing."""
    codes, values = pd.factorize(censored)
    if wrong := [value for value in values if value not in (0, 1)]:
        raise ValueError(
            f"censored must be True or False (or 1 or 0) for each row, but one is {wrong[0]}. Pass "
            "a condition that is true where the value is above the one recorded, as in "
            "censored=table['status'] == 0."
        )
    return np.array([*values, np.nan], float)[codes]


def shortcoming(low: Array, high: Array, support: Interval = (-np.inf, np.inf)) -> str:
    """Why no spread can be learned from rows in these intervals, or nothing if it can."""
    if low.min() == low.max() and high.min() == high.max():
        return f"all lie in one interval, ({low[0]:g}, {high[0]:g})"
    if (high >= support[1]).all() or (low <= support[0]).all():
        return "are all censored on the same side"
    if low.max() < high.min():
        return f"could all lie between {low.max():g} and {high.min():g}"
    return ""


def check_linked(name: Name, bounds: Bounds, counts: Array | None = None) -> None:
    """Refuse limits that leave the density unidentified, and warn of those that nearly do.

    The masses on the two sides of a point are compared only by rows that could have been seen on
    either side. The likelihood has a maximum if such rows fell on both sides of every point
    (Vardi 1985; Woodroofe 1985). For delayed entry, no risk set may die out before the last.
    """
    if not bounds.is_truncated:
        return
    order = np.argsort(bounds.floor, kind="stable")
    starts, reached = bounds.floor[order][1:], np.maximum.accumulate(bounds.ceiling[order])[:-1]
    if (gaps := starts >= reached).any():
        raise _unidentified(
            name, f"no row could have been seen on both sides of {starts[gaps][0]:g}"
        )
    counts = np.ones(len(bounds)) if counts is None else counts
    mirrored = Bounds(-bounds.high, -bounds.low, -bounds.ceiling, -bounds.floor)
    for sign, side, rows in ((1, "below", bounds), (-1, "above", mirrored)):
        points, shares = _unlinked(rows, counts)
        if not len(points := points[shares < 1 - _LARGE_PART]):
            continue
        point = sign * points[-1] + 0.0
        cause = f"no row that could have been seen at or {side} {point:g} lies beyond it"
        if shares[len(points) - 1] >= _LARGE_PART:
            raise _unidentified(name, cause)
        warn(
            f"The truncation limits of {name!r} barely identify its density: {cause}, so the mass "
            f"{side} that is a guess. For the density beyond it, keep only the rows that lie "
            f"there, and move their limits to {point:g}.",
            DataWarning,
        )


def _unlinked(bounds: Bounds, counts: Array) -> tuple[Array, Array]:
    """The upper ends, short of the last row, that no row at risk there outlived, in order.

    With each comes the share of the rows that lie at or below it.
    """
    order = np.argsort(bounds.floor, kind="stable")
    floors, furthest = bounds.floor[order], np.r_[-np.inf, np.maximum.accumulate(bounds.low[order])]
    order = np.argsort(bounds.high, kind="stable")
    high, exact = bounds.high[order], bounds.exact[order]
    # An exact value is a point, but an interval's rows lie a little below its upper end.
    points = np.where(exact, high, np.nextafter(high, -np.inf))
    dies_out = (furthest[np.searchsorted(floors, points, "right")] <= points) & (
        points < furthest[-1]
    )
    shares = np.cumsum(counts[order])[np.searchsorted(high, high, "right") - 1] / counts.sum()
    return high[dies_out], shares[dies_out]


def _unidentified(name: Name, cause: str) -> NotEstimable:
    return NotEstimable(
        f"The truncation limits leave the density of {name!r} unidentified: {cause}, so nothing "
        "says how the mass is shared between the two sides. Fit each side alone, with subset=, and "
        "check that the limits are those of the study and not the values themselves."
    )
