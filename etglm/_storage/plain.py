"""Arrays and tables as built-in values, so that a pickle does not depend on numpy's or pandas'."""

import datetime
import importlib
import numbers
import re
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name, State
from etglm._read.data.columns import plain
from etglm._read.formula.text import AxisName

_ARRAY, _TABLE, _INDEX = "__array__", "__table__", "__index__"
_OBJECTS, _SERIES, _TEXT, _NAME = "__objects__", "__series__", "__text__", "__axis__"
_TZFILE = r"tzfile\('(?:.*zoneinfo/)?(.*)'\)"
_LIBRARIES = {"numpy", "pandas", "patsy", "scipy", *sys.stdlib_module_names} - {"__main__"}

# Single values that their own text gives back exactly. A subclass comes before its base.
_FROM_TEXT: dict[type, Callable[[str], Any]] = {
    pd.Timestamp: pd.Timestamp,
    pd.Timedelta: pd.Timedelta,
    datetime.datetime: datetime.datetime.fromisoformat,
    datetime.date: datetime.date.fromisoformat,
    datetime.time: datetime.time.fromisoformat,
    datetime.timedelta: lambda text: pd.Timedelta(text).to_pytimedelta(),
    Decimal: Decimal,
    uuid.UUID: uuid.UUID,
}


def encode(value: Foreign) -> Foreign:
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return {_OBJECTS: (value.shape, encode(value.ravel().tolist()))}
        return {_ARRAY: (value.dtype.str, value.shape, zlib.compress(value.tobytes("F"), 1))}
    if isinstance(value, pd.DataFrame):
        return {_TABLE: encode(value.to_dict("list"))}
    if isinstance(value, pd.Series):
        return {_SERIES: encode((pd.Index(value), value.index, value.name))}
    if isinstance(value, pd.Index):
        levels = [value.get_level_values(k) for k in range(value.nlevels)]
        return {_INDEX: encode([(level.name, *_level_state(level)) for level in levels])}
    if isinstance(value, dict):
        return {plain(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(encode, value))
    return _single(value)


def _single(value: Foreign) -> Foreign:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, AxisName):
        return {_NAME: (str(value), value.unit, value.computed)}
    if isinstance(value, bytes):
        return bytes(value)
    for kind in _FROM_TEXT:
        if isinstance(value, kind):
            return {_TEXT: (kind.__name__, str(value))}
    if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return plain(value)


def decode(value: Foreign) -> Foreign:
    if isinstance(value, list | tuple):
        return type(value)(map(decode, value))
    if not isinstance(value, dict):
        return value
    items = {key: decode(item) for key, item in value.items()}
    tag = next(iter(items), None)
    return _DECODERS[tag](items[tag]) if tag in _DECODERS else items


def _array_from(state: Foreign) -> Foreign:
    dtype, shape, packed = state
    return np.frombuffer(zlib.decompress(packed), dtype).reshape(shape, order="F").copy("K")


def _index_from(state: Foreign) -> pd.Index:
    levels = [_level_from(*level) for level in state]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


_DECODERS: dict[Any, Callable[[Any], Any]] = {
    _ARRAY: _array_from,
    _TABLE: pd.DataFrame,
    _INDEX: _index_from,
    _OBJECTS: lambda state: np.fromiter(state[1], object, len(state[1])).reshape(state[0]),
    _SERIES: lambda state: pd.Series(state[0], state[1], name=state[2]),
    _TEXT: lambda state: {k.__name__: read for k, read in _FROM_TEXT.items()}[state[0]](state[1]),
    _NAME: lambda state: AxisName(*state),
}


def _level_state(level: pd.Index) -> tuple[Any, Any, State]:
    """An index's values, its time zone if it has one, and what else its kind needs."""
    if isinstance(level, pd.PeriodIndex):
        return level.asi8, None, {"period": str(level.dtype)}
    if isinstance(level, pd.CategoricalIndex):
        return level.codes, None, {"categories": level.categories, "ordered": level.ordered}
    if isinstance(level, pd.IntervalIndex):
        return level.left, None, {"right": level.right, "closed": level.closed}
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(level, "tz", None)
        values = level if zone is None else level.tz_convert(None)
        return values.to_numpy(), _zone_state(zone), {"freq": level.freqstr}
    if isinstance(level.dtype, np.dtype) and level.dtype != object:
        return level.to_numpy(), None, {}
    nullable = re.fullmatch(r"U?Int\d+|Float\d+|boolean", str(level.dtype))
    return level.tolist(), None, {"dtype": str(level.dtype)} if nullable else {}


def _zone_state(zone: Foreign) -> str | float | None:
    """A zone's name, or its fixed offset in seconds. Any other is stored as UTC."""
    if zone is None:
        return None
    if named := re.fullmatch(_TZFILE, repr(zone)):
        return f"dateutil/{named[1]}"
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None)
    return "UTC" if offset is None else float(offset.total_seconds())


def _in_zone(level: pd.Index, zone: Foreign) -> pd.Index:
    """The instants matter most: in a zone that this machine lacks, they stay in UTC."""
    instants = level.tz_localize("UTC")
    if not isinstance(zone, str):
        return instants.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    name = re.sub(_TZFILE, r"dateutil/\1", zone)  # as format 1 has it
    try:
        local = instants.tz_convert(name)
    except (KeyError, ValueError, OSError):
        return instants
    return instants if local.tz is None else local


def _level_from(name: Name, values: Foreign, zone: Foreign, more: State | None = None) -> pd.Index:
    more = more or {}
    if "period" in more:
        values = pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(more["period"]))
    elif "categories" in more:
        values = pd.Categorical.from_codes(values, **more)
    elif "right" in more:
        values = pd.arrays.IntervalArray.from_arrays(values, **more)
    level = pd.Index(values, more.get("dtype"), name=name, tupleize_cols=False)
    level = level if zone is None else _in_zone(level, zone)
    if more.get("freq"):
        with suppress(ValueError):  # a calendar with holidays is not in its text
            level = type(level)(level, freq=more["freq"], name=name)
    return level


def library_address(value: Foreign) -> str | None:
    """`module:name` for a module or member of the standard library, or of one that etglm needs."""
    if isinstance(value, ModuleType):
        return f"{value.__name__}:" if value.__name__.partition(".")[0] in _LIBRARIES else None
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    home = getattr(value, "__module__", None) or ""
    public = re.sub(r"\._.*", "", home)  # a private module may move
    for module in ("numpy", "scipy.special", public, home):
        is_known = isinstance(name, str) and module.partition(".")[0] in _LIBRARIES
        if is_known and module in sys.modules and vars(sys.modules[module]).get(str(name)) is value:
            return f"{module}:{name}"
    return None


def at_address(address: str) -> Foreign:
    """The inverse of `library_address`. Format 2 has `pandas`, and numpy's names bare."""
    module, colon, name = address.partition(":")
    if not colon:
        module, name = ("pandas", "") if address == "pandas" else ("numpy", address)
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


def small_constants(constants: State) -> State:
    """The caller's numbers and short vectors, such as knots. Functions and modules are left out."""

    def small(value: Foreign) -> bool:
        if isinstance(value, list | tuple):
            return len(value) <= 100 and all(map(np.isscalar, value))
        if isinstance(value, np.ndarray):
            return value.size <= 100 and value.dtype.kind in "fiub"
        return isinstance(value, str | int | float | np.integer | np.floating)

    return {name: value for name, value in constants.items() if small(value)}
