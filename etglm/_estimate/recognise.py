"""Telling, from a column's sorted values, what kind of column it is."""

from etglm._base.scales import PLAIN, Scale
from etglm._base.types import Array, Interval


def scale(x: Array, weights: Array, support: Interval) -> Scale:
    return PLAIN
