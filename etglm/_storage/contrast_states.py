"""The stored form of a contrast between two groups."""

from etglm._api.contrast import Contrast
from etglm._base.types import State

_FIELDS, _TABLES = ("a", "b", "kind", "alpha"), ("table", "atoms")


def contrast_state(contrast: Contrast) -> State:
    tables = {name: getattr(contrast, name) for name in _TABLES}
    fields = {name: getattr(contrast, name) for name in _FIELDS}
    return fields | {name: (table, table.index) for name, table in tables.items()}


def contrast_from(state: State) -> Contrast:
    tables = {name: state[name][0].astype(float).set_axis(state[name][1]) for name in _TABLES}
    return Contrast(**{name: state[name] for name in _FIELDS}, **tables)
