"""Refitting with some arguments changed."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from etglm import _inputs
from etglm._auto.auto import CHOSEN_HERE, auto
from etglm._fit import fit_in_scope
from etglm._formula import formula as formulas
from etglm._formula import text
from etglm._result import Result


def update(
    result: Result, formula: str | None, changes: dict[str, Any], scope: Mapping[str, Any]
) -> Result:
    record = result._record
    held = {name: _source(result, name, changes) for name in ("data", "weights", "counts")}
    options = vars(record.settings) | changes | held
    overridden = formula is not None or any(name in changes for name in CHOSEN_HERE)
    if record.rule == "auto" and not overridden:
        kept = {name: value for name, value in options.items() if name not in CHOSEN_HERE}
        return auto(columns=result.axes, **kept)
    new = record.formula if formula is None else text.extend(record.formula, formula)
    if formulas.uses_only(new, record.factors):
        new = _inputs.with_left_side(new, result.axes)
    names = ChainMap(record.constants, dict(scope))
    return fit_in_scope(names, new, **options)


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
