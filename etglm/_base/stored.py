"""The keys under which a pickle holds a dataclass. They outlive the names of its fields."""

from collections.abc import Callable
from dataclasses import fields

from etglm._base.types import Foreign, State, T

KEYS: dict[type, dict[str, str | None]] = {}


def stored(keys: str, **renamed: str | None) -> Callable[[type[T]], type[T]]:
    """Declare a dataclass's keys. A released key is never changed or used for something else.

    `keys` lists those that are also the field's name. `key="field"` gives any other, and `key=None`
    one that only older pickles have. A new field needs a default, for those pickles.
    """

    def declare(cls: Foreign) -> Foreign:
        KEYS[cls] = {key: key for key in keys.split()} | renamed
        if odd := {f.name for f in fields(cls)} ^ set(filter(None, KEYS[cls].values())):
            raise TypeError(f"The fields of {cls.__name__} and its keys differ in {sorted(odd)}.")
        return cls

    return declare


def state_of(value: Foreign, *but: str) -> State:
    """The fields by key, with some keys left out."""
    keys = KEYS[type(value)].items()
    return {key: getattr(value, name) for key, name in keys if name and key not in but}


def restore(cls: type[T], state: State, **more: Foreign) -> T:
    """The inverse of `state_of`. `more` adds keys, or replaces their values."""
    named = {KEYS[cls][key]: value for key, value in (state | more).items()}
    return cls(**{name: value for name, value in named.items() if name})
