"""The name of an axis, with what is needed to read points for it later."""

from typing import Any

from etglm._base.types import Name


class AxisName(str):
    """Equal to its text. It may know the data's unit, or be the left side's expression."""

    unit: str | None
    computed: bool

    def __new__(cls, text: str, unit: str | None = None, computed: bool = False) -> "AxisName":
        name = super().__new__(cls, text)
        name.unit, name.computed = unit, computed
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def is_computed(name: Name) -> bool:
    return isinstance(name, AxisName) and name.computed
