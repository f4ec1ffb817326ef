"""The arguments that give something for each row, and their keys among the columns."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

from etglm._base.errors import is_number
from etglm._base.types import Foreign, Name

_MOST_JOINED = 10  # a longer list holds a label for each row


@dataclass(frozen=True)
class Argument:
    """The key of an argument such as `weights` among the columns. No column name can equal it."""

    name: str
    part: int = 0  # which of its columns

    def __repr__(self) -> str:
        return self.name


WEIGHTS, COUNTS, SUBSET = Argument("weights"), Argument("counts"), Argument("subset")
CLUSTERS, STRATA = Argument("clusters"), Argument("strata")
CENSORED, TRUNCATED = Argument("censored"), Argument("truncated")
LOWER_LIMIT, UPPER_LIMIT = Argument("truncated[0]"), Argument("truncated[1]")


def one_column_each(arguments: Mapping[Any, Any], names: Container[Name]) -> dict[Any, Any]:
    """Lists of columns and the pair of limits taken apart, and None left out."""
    found: dict[Any, Any] = {}
    for key, value in arguments.items():
        if value is not None and key == TRUNCATED:
            found |= zip((LOWER_LIMIT, UPPER_LIMIT), _limits(value), strict=True)
        elif key in (CLUSTERS, STRATA):
            found |= {replace(key, part=k): one for k, one in enumerate(_parts(value, names))}
        else:
            found[key] = value
    return {key: value for key, value in found.items() if value is not None}


def parts_of(argument: Argument, found: Mapping[Any, Any]) -> list[Foreign]:
    return [
        v for key, v in found.items() if isinstance(key, Argument) and key.name == argument.name
    ]


def _limits(truncated: Foreign) -> Foreign:
    if not isinstance(truncated, tuple | list) or len(truncated) != 2:
        raise TypeError(
            "truncated must be a pair (low, high). Each is a column's name, a number, an array or "
            "None, as in truncated=('entry', None)."
        )
    return truncated


def _parts(labels: Foreign, names: Container[Name]) -> list[Foreign]:
    """Several columns, by name or by value, or else the one that `labels` is."""
    if hasattr(type(labels), "columns") and not hasattr(type(labels), "collect"):  # a table
        return [labels[name] for name in getattr(labels, "column_names", labels.columns)] or [
            labels
        ]
    if isinstance(labels, list | tuple) and len(labels) <= _MOST_JOINED:
        named = _are_names(labels) and any(name in names for name in labels)
        if named or any(map(_is_column, labels)):
            return list(labels)
    return [labels]


def _are_names(parts: Foreign) -> bool:
    """Labels for each row repeat, and names do not."""
    return all(isinstance(part, str) for part in parts) and 0 < len(set(parts)) == len(parts)


def _is_column(part: Foreign) -> bool:
    return (
        isinstance(part, list)
        or hasattr(part, "to_pylist")
        or getattr(part, "ndim", 0) > 0
        or hasattr(part, "to_frame")
    )


def described(name: str, argument: Foreign) -> Foreign:
    """What a result keeps of an argument: its names or limits, or else whether it was given."""
    if isinstance(argument, str):
        return argument
    if name == TRUNCATED.name and argument is not None:
        if all(isinstance(end, str | None) or is_number(end) for end in _limits(argument)):
            return tuple(float(end) if is_number(end) else end for end in argument)
    elif isinstance(argument, list | tuple) and len(argument) <= _MOST_JOINED:
        return tuple(argument) if _are_names(argument) else True
    return argument is not None
