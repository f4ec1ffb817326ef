"""Quantities of astropy, pint and unyt. A fit is in its data's unit, and converts to that."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from etglm._base.types import Foreign, Name
from etglm._read.data.columns import is_from
from etglm._read.formula.text import AxisName


def unit_of(values: Foreign) -> str | None:
    if isinstance(values, list | tuple) and values:
        return unit_of(values[0]) if hasattr(values[0], "to_value") else None
    if is_from("xarray", values):
        values = getattr(values, "data", None)
    if is_from("astropy", values):
        unit = getattr(values, "unit", None)
    else:
        known = is_from("pint", values) or is_from("unyt", values)
        unit = getattr(values, "units", None) if known else None
    return None if unit is None else str(unit)


def in_unit_of(axis: Name, values: Foreign) -> Foreign:
    """Quantities as numbers in the axis's unit. Plain numbers are taken to be in it already."""
    if not isinstance(axis, AxisName) or axis.unit is None:
        return values
    if isinstance(values, list | tuple):
        return type(values)(in_unit_of(axis, value) for value in values)
    if (unit := unit_of(values)) is None:
        return values
    try:
        quantity = values.data if is_from("xarray", values) else values
        converted = quantity.to(axis.unit)
    except (TypeError, ValueError, AttributeError):
        raise ValueError(
            f"The axis {axis!r} is in units of {axis.unit!r}, and {unit!r} cannot be converted to "
            f"that. Pass quantities of the same kind, or plain numbers in {axis.unit!r}."
        ) from None
    numbers = converted.magnitude if is_from("pint", converted) else converted.value
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.array(numbers, mask=values.mask)
    return numbers[()] if isinstance(numbers, np.ndarray) else numbers


def as_numbers(argument: str, value: Foreign, known: Callable[[], set[str | None]]) -> Foreign:
    """An argument's quantities, each in the one unit of the data that it can be converted to."""
    if isinstance(value, Mapping):
        return {name: as_numbers(argument, one, known) for name, one in value.items()}
    if type(value) in (list, tuple):
        return type(value)(as_numbers(argument, one, known) for one in value)
    if unit_of(value) is None or not (candidates := known() - {None}):
        return value
    found = []
    for unit in candidates:
        with suppress(ValueError):
            found.append(in_unit_of(AxisName(argument, unit), value))
    if len(found) != 1:
        raise ValueError(
            f"{argument} is in units of {unit_of(value)!r}, but the data are in "
            f"{' and '.join(sorted(map(repr, candidates)))}. Give plain numbers in the axis's unit."
        )
    return found[0]
