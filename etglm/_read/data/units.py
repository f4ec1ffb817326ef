"""Quantities of astropy, pint and unyt. A fit is in its data's unit, and converts to that."""

import numpy as np

from etglm._base.types import Foreign, Name
from etglm._read.data.columns import is_from
from etglm._read.formula.names import AxisName


def unit_of(values: Foreign) -> str | None:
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
