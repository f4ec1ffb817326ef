"""The arguments of `fit`, checked before any data are read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.errors import choice, is_number, positive, whole
from etglm._base.kernels import KERNELS
from etglm._base.scales import Scale
from etglm._base.stored import stored
from etglm._base.types import (
    Array,
    BandwidthRule,
    CovType,
    Foreign,
    Interval,
    Missing,
    Name,
    Penalty,
    Transform,
)
from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.carriers.registry import resolve

_AS_IN_R = {"nrd0": "silverman", "nrd": "scott", "ucv": "cv", "sj-ste": "sj"}


@stored(
    "bandwidth adjust kernel carrier bins support missing cov_type penalty random_state "
    "transform discrete atoms periodic"
)
@dataclass(frozen=True)
class Settings:
    """What the user asked for, as opposed to what was learned. Per-axis values may be dicts."""

    bandwidth: Any = "sj"
    adjust: float = 1
    kernel: str = "gaussian"
    carrier: Carrier = resolve("kde")
    bins: Any = None
    support: Any = None
    missing: str = "drop"
    cov_type: str = "jackknife"
    penalty: Penalty = None
    random_state: int = 0
    transform: Any = None  # `auto` leaves a Scale here
    discrete: Any = False
    atoms: Any = None
    periodic: Any = False


def checked(options: Mapping[str, Foreign]) -> Settings:
    given = vars(Settings())
    if unknown := [name for name in options if name not in given]:
        known = ", ".join([*given, "weights", "counts", "clusters", "strata", "censored"])
        raise TypeError(f"There is no argument {unknown[0]!r}. Choose from {known}.")
    given |= options
    penalty = given["penalty"]
    if penalty is not None:
        text = isinstance(penalty, str)
        penalty = choice("penalty", penalty, ["cv"]) if text else positive("penalty", penalty)
    return Settings(
        _bandwidth(given["bandwidth"]),
        positive("adjust", given["adjust"]),
        choice("kernel", given["kernel"], KERNELS),
        resolve(given["carrier"]),
        _each(given["bins"], _bins),
        _each(given["support"], _support),
        choice("missing", given["missing"], get_args(Missing)),
        choice("cov_type", given["cov_type"], get_args(CovType)),
        penalty,
        seed(given["random_state"]),
        _each(given["transform"], _transform),
        _each(given["discrete"], lambda value: _switch("discrete", value, "auto")),
        _each(given["atoms"], _atoms),
        _each(given["periodic"], lambda value: _switch("periodic", value)),
    )


def without_dicts(settings: Settings, axes: Sequence[Name]) -> Settings:
    """For a fit in which only a lone axis can have a lattice or atoms."""
    for name, unset in (("discrete", False), ("atoms", None)):
        if isinstance(value := getattr(settings, name), dict):
            found: Foreign = next(filter(None, per_axis(name, value, axes)), unset)
            settings = replace(settings, **{name: found})
    return settings


def seed(random_state: Foreign) -> int:
    """A plain seed, so that what is computed later, or after loading, is the same."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    return whole("random_state", random_state, 0)


def _each(value: Foreign, check: Callable[[Any], Any]) -> Foreign:
    if isinstance(value, Mapping):
        return {name: check(one) for name, one in value.items()}
    return check(value)


def _transform(value: Foreign) -> Foreign:
    if value is None or isinstance(value, Scale):
        return value
    return choice("transform", value, get_args(Transform))


def _switch(argument: str, value: Foreign, *words: str) -> Foreign:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, str) and value in words):
        raise TypeError(f"{argument} must be True or False, but is {value!r}.")
    return value


def _atoms(value: Foreign) -> tuple[float, ...] | str | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    several = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
    values = list(value) if several else [value]
    if not all(is_number(one) and np.isfinite(one) for one in values):
        raise TypeError(f"atoms must list finite numbers, as in atoms=[0], but is {value!r}.")
    whole("the number of atoms", len(values), 0, limits.ATOMS)
    return tuple(sorted({float(one) + 0.0 for one in values})) or None


def _bandwidth(value: Foreign) -> Foreign:
    if isinstance(value, str):
        rule = choice("bandwidth", value, get_args(BandwidthRule))
        return _AS_IN_R.get(rule, rule)
    if hasattr(value, "index") and hasattr(value, "to_dict") and value.index.dtype.kind != "i":
        value = value.to_dict()
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        return [positive("bandwidth", one) for one in value]
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    return _each(value, lambda one: positive("bandwidth", one))


def _bins(value: Foreign) -> Foreign:
    """None, a count, edges as an array, or a list with one of those for each axis."""
    if value is None:
        return None
    if isinstance(value, pd.IntervalIndex | pd.arrays.IntervalArray):
        if (value.left[1:] != value.right[:-1]).any():
            raise ValueError("bins must be intervals in increasing order, with no gap or overlap.")
        value = value.left.append(value.right[-1:])
    if is_number(value):
        return whole("bins", value, 2, limits.CELLS_PER_AXIS)
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise TypeError(
            f"bins must be None, a number of cells or an array of edges, not {value!r}."
        )
    if len(value) > limits.CELLS_PER_AXIS + 1:
        raise ValueError(
            f"bins has {len(value):,} edges; the limit is {limits.CELLS_PER_AXIS:,} cells."
        )
    if len(value) <= limits.AXES and not all(map(is_number, value)):
        return [_bins(one) for one in value]
    if pd.api.types.infer_dtype(value).startswith(("date", "time", "period")):
        raise TypeError(
            "bins holds dates or times. Give numbers in the unit of the data, as in "
            "bins.total_seconds() for durations, or (bins - start) / pd.Timedelta(days=1)."
        )
    try:
        edges = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError("bins must hold numbers: the edges of the cells.") from None
    if (
        edges.ndim != 1
        or len(edges) < 3
        or not np.isfinite(edges[1:-1]).all()
        or np.isnan(edges).any()
        or (np.diff(edges) <= 0).any()
    ):
        raise ValueError(
            "bins must be three or more edges, sorted in increasing order with no repeats. "
            "For several axes pass a dict, as in bins={'x': 40, 'y': edges}."
        )
    return edges


def _support(value: Foreign) -> Interval | None:
    if value is None:
        return None
    pair = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(end is None or is_number(end) for end in pair):
        raise TypeError(
            f"support must be (low, high), where either may be None, or a dict of those by column, "
            f"but is {value!r}."
        )
    low = -np.inf if pair[0] is None else float(pair[0])
    high = np.inf if pair[1] is None else float(pair[1])
    if not low < high:
        raise ValueError(f"support must have low < high, but is {value!r}.")
    return low, high


def per_axis(argument: str, value: Foreign, axes: Sequence[Name]) -> list[Any]:
    """One value for each axis, from one for all, a list in order, or a dict by name."""
    if isinstance(value, dict):
        if unknown := [name for name in value if name not in axes]:
            raise ValueError(f"{argument} names {unknown}, but the axes are {list(axes)}.")
        return [value.get(name) for name in axes]
    if isinstance(value, list) and len(value) != len(axes):
        raise ValueError(
            f"{argument} has {len(value)} values, but the axes are {list(axes)}. Give one for "
            "each axis, or one for all."
        )
    return value if isinstance(value, list) else [value] * len(axes)


def given_bandwidths(settings: Settings, axes: Sequence[Name]) -> Array:
    values = per_axis("bandwidth", settings.bandwidth, axes)
    if None in values:
        raise ValueError(f"bandwidth must give a number for each of {list(axes)}.")
    return np.array(values)
