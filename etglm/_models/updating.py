"""Refitting with some arguments changed."""

from collections import ChainMap

from etglm._base.types import Foreign, Scope, State
from etglm._infer.record import Record
from etglm._models import routing
from etglm._models.auto import column_kind
from etglm._models.auto import fit as auto_fit
from etglm._models.joint.record import JointRecord
from etglm._models.plain import fit as plain_fit
from etglm._read import matching
from etglm._read.formula import parsing, text
from etglm._read.matching import Source


def update(
    record: Record | JointRecord,
    old: Source | None,
    formula: str | None,
    changes: State,
    scope: Scope,
) -> tuple[Record | JointRecord, Source]:
    columns = {name: held(record, old, name, changes) for name in ("data", *plain_fit.BY_ROW)}
    options = vars(record.settings) | changes | columns
    data, axes = options.pop("data"), record.grid.names
    if record.rule == "auto":
        asked = column_kind.DECIDED_HERE | record.asked
        asked |= {name: changes[name] for name in (*asked, "support") if name in changes}
        own = {name: options.pop(name, None) for name in (*auto_fit.CHOSEN_HERE, "bw")}
        own = {name: value for name, value in own.items() if name in changes}
        # A number is in x's units, so it takes the fit back to the plain scale.
        width = own.get("bandwidth", own.get("bw", "a rule"))
        if plain := not isinstance(width, str) and any(axis.scale for axis in record.grid.axes):
            asked["transform"] = changes.get("transform")
        if plain or not (own or formula) or changes.keys() & column_kind.DECIDED_HERE.keys():
            again = {name: value for name, value in asked.items() if name not in own}
            source, settings = plain_fit.arguments(data, options | again)
            record = routing.auto(source, settings, axes)
            if not (own or formula):
                return record, source
        rest = {
            name: value for name, value in changes.items() if name not in column_kind.DECIDED_HERE
        }
        options = vars(record.settings) | rest | columns
        del options["data"]
    new = record.formula if formula is None else text.extend(record.formula, formula)
    if parsing.uses_only(new, record.factors):
        new = matching.with_left_side(new, axes)
    source, settings = plain_fit.arguments(data, options)
    return routing.fit(new, source, settings, ChainMap(record.constants, dict(scope))), source


def held(record: Record | JointRecord, old: Source | None, name: str, changes: State) -> Foreign:
    """An argument that is a column: the new one, the old one, or the name that was stored."""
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
