"""Refitting with some arguments changed."""

from collections import ChainMap

from etglm._base.types import Foreign, Scope, State
from etglm._infer.record import Record
from etglm._models import routing
from etglm._models.auto import column_kind as deciding
from etglm._models.auto import fit as blending
from etglm._models.plain import fit as fitting
from etglm._read import matching
from etglm._read.formula import parsing, text
from etglm._read.matching import Source


def update(
    record: Record, old: Source | None, formula: str | None, changes: State, scope: Scope
) -> tuple[Record, Source]:
    held = {name: _held(record, old, name, changes) for name in ("data", *fitting.BY_ROW)}
    options = vars(record.settings) | changes | held
    data, axes = options.pop("data"), record.grid.names
    if record.rule == "auto":
        asked = deciding.DECIDED_HERE | record.asked
        asked |= {name: changes[name] for name in (*asked, "support") if name in changes}
        own = {name: options.pop(name, None) for name in (*blending.CHOSEN_HERE, "bw")}
        own = {name: value for name, value in own.items() if name in changes}
        # A number is in x's units, so it takes the fit back to the plain scale.
        width = own.get("bandwidth", own.get("bw", "a rule"))
        if plain := not isinstance(width, str) and any(axis.scale for axis in record.grid.axes):
            asked["transform"] = changes.get("transform")
        if plain or not (own or formula) or changes.keys() & deciding.DECIDED_HERE.keys():
            again = {name: value for name, value in asked.items() if name not in own}
            source, settings = fitting.arguments(data, options | again)
            record = routing.auto(source, settings, axes)
            if not (own or formula):
                return record, source
        rest = {name: value for name, value in changes.items() if name not in deciding.DECIDED_HERE}
        options = vars(record.settings) | rest | held
        del options["data"]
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
