"""Recognising intervals, and turning ready-made tables into a column of them."""

import re
import sys
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array, Foreign, Name
from etglm._read.data import columns
from etglm._read.data.columns import is_from
from etglm._read.matching import Source

_LONGEST_CUT = 1000  # edges
# How Arrow and polars print the type in which they keep pandas' intervals.
_STRUCT = re.compile(
    r"pandas\.interval|struct\W+left\b[^,]*, \W?right\b[^,]*(,\s*indices.*)?$", re.I
)


def holds_intervals(values: Foreign) -> bool:
    """Judged by the type or, for Python objects, by the first few values."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories is not None and holds_intervals(dtype.categories)
    if isinstance(dtype, pd.IntervalDtype):
        return True
    if is_from("pyarrow", values) or is_from("polars", values) or isinstance(dtype, pd.ArrowDtype):
        return bool(_STRUCT.search(str(getattr(values, "type", "") if dtype is None else dtype)))
    objects = isinstance(dtype, np.dtype) and dtype.kind == "O" and not is_from("dask", values)
    if not (objects or isinstance(values, list | tuple)):
        return False
    head = values.iloc[:50] if isinstance(values, pd.Series) else values
    return getattr(head, "ndim", 1) == 1 and any(
        isinstance(value, pd.Interval) for value in head[:50]
    )


def interval_columns(data: Foreign) -> list[Name]:
    """The columns of a table that hold intervals."""
    if isinstance(data, Mapping):
        return [name for name, values in data.items() if holds_intervals(values)]
    if is_from("pyarrow", data) and hasattr(data, "column_names"):
        return [field.name for field in data.schema if _STRUCT.search(str(field.type))]
    if is_from("polars", data) and hasattr(data, "collect_schema"):
        return [name for name, kind in data.collect_schema().items() if _STRUCT.search(str(kind))]
    if not isinstance(data, pd.DataFrame):
        data = getattr(data, "_meta", None) if is_from("dask", data) else None
        if not isinstance(data, pd.DataFrame):
            return []
    likely = [k for k, dtype in enumerate(data.dtypes) if dtype.kind == "O"]
    found = [data.columns[k] for k in likely if holds_intervals(data.iloc[:, k])]
    levels = zip(data.index.names, getattr(data.index, "levels", [data.index]), strict=True)
    known = (None, *data.columns)
    return found + [n for n, level in levels if n not in known and holds_intervals(level)]


def ends(name: Name, column: Foreign) -> tuple[Array, Array]:
    """Each row's ends, and NaN where it is missing. A number is an exact value."""
    if not holds_intervals(column):
        exact = np.asarray(columns.as_numbers(name, column), float)
        return exact, exact
    values = pd.Series(
        column if isinstance(column, list | tuple) else columns.as_column(name, column)
    ).array
    if isinstance(values, pd.Categorical):
        low, high = (np.r_[end, np.nan] for end in ends(name, values.categories))
        return low[values.codes], high[values.codes]
    if isinstance(values, pd.arrays.IntervalArray):
        low, high = np.asarray(values.left), np.asarray(values.right)
    else:
        low, high = (
            np.array([np.nan if pd.isna(v) is True else getattr(v, side, v) for v in values])
            for side in ("left", "right")
        )
    if low.dtype.kind not in "fiu" or high.dtype.kind not in "fiu":
        raise TypeError(
            f"Column {name!r} must hold intervals of numbers, not dates, times or text. Convert "
            "the ends to numbers, and join them with pd.IntervalIndex.from_arrays(low, high)."
        )
    low, high = low.astype(float), high.astype(float)
    if getattr(values, "closed", "right") == "right" and (low < high).any():
        first = np.nanmin(low)
        low[low == first] = _lowest_edge(name, first, np.unique(high[high >= first]))
    return low, high


def _lowest_edge(name: Name, first: float, others: Array) -> float:
    """Undo pandas' way of showing that the lowest edge is included: it subtracts 10⁻ᵖ, for p ≥ 3.

    That shows as an edge of -0.001, or as one such as 4.999 with more decimals than any other.
    """
    if not (np.isfinite(first) and 2 <= len(others) <= _LONGEST_CUT):
        return first
    places, width, following = _decimals(first), others[0] - first, others[1] - others[0]
    edge = round(first + 10.0**-places, places) + 0.0
    if places >= 3 and edge < others[0]:
        longest = max(map(_decimals, [edge, *others[np.isfinite(others)]]))
        if places > longest or (edge == 0 and not np.isclose(width, following)):
            return float(edge)
    if 1e-3 < width < 2e-3 and following < width / 2:
        warn(
            f"The first bracket of {name!r} starts at {first:g}. If it was made by pd.qcut, "
            "value_counts(bins=) or include_lowest=True, pandas has moved that edge down by 0.001, "
            "which is most of its width: pass precision=12 to pandas, or give support=.",
            DataWarning,
        )
    return first


def _decimals(value: float) -> int:
    return len(
        np.format_float_positional(value, 12, fractional=False).partition(".")[2].rstrip("0")
    )


def ready_made(source: Source) -> Source:
    """With a table of counts, or scipy's CensoredData, as a column of intervals and its counts."""
    data = source.data
    if isinstance(data, getattr(sys.modules.get("scipy.stats"), "CensoredData", ())):
        if source.weights is not None or source.counts is not None:
            raise ValueError(
                "CensoredData does not keep the order of its rows, so weights and counts cannot be "
                "matched to them. Pass the values with censored=, or a column of intervals."
            )
        return replace(source, data=_from_scipy(vars(data)))
    if is_from("polars", data) or is_from("pyarrow", data):
        if not interval_columns(data):
            return source
        data = data.collect() if hasattr(data, "collect") else data
        return replace(
            source, data={n: data[n] for n in getattr(data, "column_names", data.columns)}
        )
    table = _from_histogram(data) if isinstance(data, tuple | list) else data
    if not (isinstance(table, pd.Series) and table.dtype.kind in "fiu"):
        return source
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    if not any(map(holds_intervals, levels)):
        return source
    counts = table.to_numpy(float, na_value=np.nan)
    if table is data and (np.nan_to_num(counts) % 1 != 0).any():
        warn(
            "data is a Series on an index of intervals, but its values are not whole numbers, so "
            "they are taken as the observations. If they are the intervals' shares or weighted "
            "counts, pass data.index as the data, with counts= that sum to the number of rows.",
            DataWarning,
        )
        return source
    if source.counts is not None:
        raise ValueError("data is already a table of counts. Leave counts= out.")
    if len(levels) > 1:
        return replace(source, data=table.index.to_frame(), counts=counts)
    return replace(source, data=pd.Series(levels[0], table.index), counts=counts)


def _from_scipy(parts: Mapping[str, Array]) -> pd.Series:
    """scipy has no public way to get the values back."""
    exact, below, above, between = (
        parts[f"_{kind}"] for kind in ("uncensored", "left", "right", "interval")
    )
    low = np.r_[exact, np.full(len(below), -np.inf), above, between[:, 0]]
    high = np.r_[exact, below, np.full(len(above), np.inf), between[:, 1]]
    return pd.Series(pd.IntervalIndex.from_arrays(low, high))


def _from_histogram(pair: Foreign) -> pd.Series | None:
    """np.histogram's counts and edges: two sequences, of which the second is longer by one."""
    if len(pair) != 2 or not all(
        isinstance(part, np.ndarray | list | tuple | pd.Series) and np.ndim(part) == 1
        for part in pair
    ):
        return None
    if len(pair[1]) != len(pair[0]) + 1:
        return None
    counts, edges = (np.asarray(part, float) for part in pair)
    if not (edges[1:] > edges[:-1]).all():
        k = np.argmin(edges[1:] > edges[:-1])
        raise ValueError(
            f"The histogram's edges must increase, but the interval from {edges[k]:g} to "
            f"{edges[k + 1]:g} has its ends reversed or equal. Sort the edges, with their counts."
        )
    if (counts % 1 != 0).any():
        area = counts @ np.diff(edges) if np.isfinite(edges).all() else np.nan
        if np.isclose(area, 1) or np.isclose(counts.sum(), 1):
            raise ValueError(
                "This histogram holds densities or shares, which do not say how many rows there "
                "were. Pass the counts: np.histogram(x, density=False)."
            )
    return pd.Series(counts, pd.IntervalIndex.from_breaks(edges, "left"))
