"""The likelihood of a censored and truncated row, under any density."""

from typing import Protocol

import numpy as np

from etglm._base.types import Array
from etglm._read.intervals.bounds import Bounds


class Law(Protocol):
    """One density for all rows, or one for each."""

    def cdf(self, x: Array, /) -> Array: ...
    def sf(self, x: Array, /) -> Array: ...
    def logpdf(self, x: Array, /) -> Array: ...


def probability(law: Law, low: Array, high: Array) -> Array:
    """F(high) - F(low), from the nearer tail, to keep its relative precision."""
    below = law.cdf(low)
    return np.where(below < 0.5, law.cdf(high) - below, law.sf(low) - law.sf(high))


def log_probability(law: Law, low: Array, high: Array) -> Array:
    return np.log(np.maximum(probability(law, low, high), 1e-300))


def log_likelihood(law: Law, rows: Bounds) -> Array:
    """For each row, log{F(b) - F(a)} or log f(a), less log{F(u) - F(l)} (Turnbull 1976).

    The row lies in (a, b], and could be seen only within (l, u].
    """
    found = law.logpdf(rows.low)
    if rows.is_censored:
        found = np.where(rows.exact, found, log_probability(law, rows.low, rows.high))
    return found - log_probability(law, rows.floor, rows.ceiling) if rows.is_truncated else found
