"""Refitting with some arguments changed."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from etglm import _inputs, _settings
from etglm._fit import run
from etglm._formula import formula as formulas
from etglm._formula import text
from etglm._inputs import Source
from etglm._result import Result


def update(
    result: Result, formula: str | None, changes: dict[str, Any], scope: Mapping[str, Any]
) -> Result:
    record = result._record
    arguments = vars(record.settings)
    known = [*arguments, "formula", "data", "weights", "counts"]
    if unknown := [name for name in changes if name not in known]:
        raise TypeError(f"update() has no argument {unknown[0]!r}. Choose from {', '.join(known)}.")
    settings = _settings.checked(
        **(arguments | {k: v for k, v in changes.items() if k in arguments})
    )
    source = Source(*(_source(result, name, changes) for name in ("data", "weights", "counts")))
    new = record.formula if formula is None else text.extend(record.formula, formula)
    if formulas.uses_only(new, record.factors):
        new = _inputs.with_left_side(new, result.axes)
    return run(new, source, settings, ChainMap(record.constants, dict(scope)))


def _source(result: Result, name: str, changes: dict[str, Any]) -> Any:
    if name in changes:
        return changes[name]
    if result._source is not None:
        return getattr(result._source, name)
    stored = getattr(result._record, name, True)
    if stored is True:
        raise ValueError(
            f"This result was loaded from a pickle, which does not hold its {name}. Pass {name}= "
            "to update()."
        )
    return stored or None
