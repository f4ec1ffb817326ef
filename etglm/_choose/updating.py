"""Refitting with some arguments changed."""

from collections import ChainMap

from etglm._base.types import Foreign, Scope, State
from etglm._choose import fitting, routing
from etglm._choose.automatic import blending
from etglm._infer.record import Record
from etglm._read import matching
from etglm._read.formula import parsing, text
from etglm._read.matching import Source


def update(
    record: Record, old: Source | None, formula: str | None, changes: State, scope: Scope
) -> tuple[Record, Source]:
    held = {name: _held(record, old, name, changes) for name in ("data", *fitting.BY_ROW)}
    options = vars(record.settings) | changes | held
    data, axes = options.pop("data"), record.grid.names
    overridden = formula is not None or any(name in changes for name in blending.CHOSEN_HERE)
    if record.rule == "auto" and not overridden:
        kept = {name: value for name, value in options.items() if name not in blending.CHOSEN_HERE}
        source, settings = fitting.arguments(data, kept)
        return routing.auto(source, settings, axes), source
    new = record.formula if formula is None else text.extend(record.formula, formula)
    if parsing.uses_only(new, record.factors):
        new = matching.with_left_side(new, axes)
    source, settings = fitting.arguments(data, options)
    return routing.fit(new, source, settings, ChainMap(record.constants, dict(scope))), source


def _held(record: Record, old: Source | None, name: str, changes: State) -> Foreign:
    if name in changes:
        return changes[name]
    if old is not None:
        return getattr(old, name)
    if (stored := getattr(record, name, True)) is True:
        raise ValueError(
            f"This result was loaded from a pickle, which does not hold its {name}. Pass {name}= "
            "to update()."
        )
    return stored or None
