"""Arrays and tables as built-in values, so that a pickle does not depend on numpy's or pandas'."""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name, State
from etglm._read.data.columns import plain

_ARRAY, _TABLE, _INDEX = "__array__", "__table__", "__index__"


def encode(value: Foreign) -> Foreign:
    if isinstance(value, np.ndarray):
        return {_ARRAY: (value.dtype.str, value.shape, zlib.compress(value.tobytes("F"), 1))}
    if isinstance(value, pd.DataFrame):
        return {_TABLE: encode(value.to_dict("list"))}
    if isinstance(value, pd.Index):
        levels = [value.get_level_values(k) for k in range(value.nlevels)]
        return {_INDEX: encode([(level.name, *_level_state(level)) for level in levels])}
    if isinstance(value, dict):
        return {plain(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(encode, value))
    return value if value is None or isinstance(value, bytes) else plain(value)


def decode(value: Foreign) -> Foreign:
    if isinstance(value, dict) and _ARRAY in value:
        dtype, shape, packed = value[_ARRAY]
        return np.frombuffer(zlib.decompress(packed), dtype).reshape(shape, order="F").copy("K")
    if isinstance(value, dict) and _TABLE in value:
        return pd.DataFrame(decode(value[_TABLE]))
    if isinstance(value, dict) and _INDEX in value:
        levels = [_level_from(*level) for level in decode(value[_INDEX])]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(decode, value))
    return value


def _level_state(level: pd.Index) -> tuple[Any, str | None]:
    """An index's values, and its time zone if it has one."""
    if zone := getattr(level, "tz", None):
        return level.tz_convert(None).to_numpy(), str(zone)
    values = level.to_numpy()
    return values.tolist() if values.dtype == object else values, None


def _level_from(name: Name, values: Foreign, zone: str | None) -> pd.Index:
    level = pd.Index(values, name=name)
    return level.tz_localize("UTC").tz_convert(zone) if zone else level


def small_constants(constants: State) -> State:
    """The caller's numbers and short vectors, such as knots. Functions and modules are left out."""

    def small(value: Foreign) -> bool:
        if isinstance(value, list | tuple):
            return len(value) <= 100 and all(map(np.isscalar, value))
        if isinstance(value, np.ndarray):
            return value.size <= 100 and value.dtype.kind in "fiub"
        return isinstance(value, str | int | float | np.integer | np.floating)

    return {name: value for name, value in constants.items() if small(value)}
