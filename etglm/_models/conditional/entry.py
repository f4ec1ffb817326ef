"""The ways into a conditional fit: from formulas, from covariates, and from an old fit."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.types import Array, Foreign, Name, Scope
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.settings import Settings, checked
from etglm._models.conditional import diagnostics, fit, model_frame, search, validation
from etglm._models.conditional.draws import Draws
from etglm._models.conditional.model_frame import HELD, Vocabulary
from etglm._models.conditional.read import Cases, in_memory, read_bounds
from etglm._models.conditional.record import ConditionalRecord, Request
from etglm._models.conditional.response import Response
from etglm._models.conditional.stages import OFFSETS
from etglm._read.formula import text
from etglm._read.masses import Masses

_KINDS = ("transform", "atoms", "discrete")
_CHOSEN = ("formula", "scale", "shape", "bandwidth", "adjust", "carrier", "penalty")
_OPTIONS = (*_KINDS, "support", *_CHOSEN[3:], "missing", "random_state")


@dataclass(frozen=True)
class Fitted:
    """A record, with what a pickle leaves out: the rows, and the caller's own objects."""

    record: ConditionalRecord
    cases: Cases | None = None
    source: Mapping[str, Foreign] | None = None  # the data, and the arguments with a value a row

    @property
    def draws(self) -> Draws:
        return Draws(self.record)


def _checked(options: Mapping[str, Foreign]) -> tuple[Settings, dict[str, Foreign]]:
    if unknown := [name for name in options if name not in (*_OPTIONS, *HELD)]:
        known = ", ".join([*_OPTIONS, *HELD])
        raise TypeError(f"A conditional density takes no {unknown[0]}=. Choose from {known}.")
    settings = checked({name: value for name, value in options.items() if name not in HELD})
    for name in (*_KINDS, "support", "bandwidth"):
        if isinstance(getattr(settings, name), dict | list):
            raise TypeError(f"A conditional density has one response, so {name} takes one value.")
    if settings.bandwidth in ("amise", "local"):
        raise ValueError(
            f"A conditional density does not take bandwidth={settings.bandwidth!r}. Give a number, "
            "or 'sj', 'silverman', 'scott', 'cv' or 'aic'."
        )
    if settings.bandwidth in ("cv", "aic") and not smooths(settings.carrier):
        raise ValueError(
            f"bandwidth={settings.bandwidth!r} has nothing to choose, as carrier "
            f"{settings.carrier.name} does not smooth. Leave bandwidth out."
        )
    return settings, {name: options.get(name) for name in HELD}


def _options(settings: Settings) -> dict[str, Foreign]:
    return {name: getattr(settings, name) for name in _OPTIONS}


def from_formulas(request: Request, data: Foreign, scope: Scope) -> Fitted:
    text.sides(request.formula)
    (settings, held), table = _checked(request.options), in_memory(data)
    vocabulary = Vocabulary([*table.names, *table.levels], scope)
    left, sides = model_frame.parse(request.formula, request.scale, request.shape, vocabulary)
    codes = [code for terms in sides.values() for term in terms for code in term]
    names = [name for code in codes for name in vocabulary.factor(code).columns]
    frame = model_frame.model_frame_of(data, vocabulary, left, names, held, settings.missing)
    offsets = [vocabulary.factor(code) for name in OFFSETS for (code,) in sides.get(name, ())]
    validation.check_offsets(offsets, frame.cases)
    request = replace(request, options=_options(settings))
    settings = search.best_kind(frame, sides, settings)
    record = fit.assemble(frame, request, sides, settings)
    notes = diagnostics.advised(frame, record, sides, settings)
    record = replace(record, notes=(*record.notes, *notes))
    return Fitted(record, frame.cases, {"data": data, **held})


def from_covariates(
    data: Foreign, response: Name, given: Sequence[Name], options: Mapping[str, Foreign]
) -> Fitted:
    if ours := [name for name in _CHOSEN if name in options]:
        raise TypeError(
            f"auto() chooses {ours[0]} itself. To set it, use conditional() or update()."
        )
    asked = dict.fromkeys(_KINDS, "auto") | dict(options)
    (settings, held), table = _checked(asked), in_memory(data)
    for name in (response, *given):
        table.column(name)  # refuses what is absent
    vocabulary, left = Vocabulary([*table.names, *table.levels], {}), text.quote(response)
    frame = model_frame.model_frame_of(data, vocabulary, left, given, held, settings.missing)
    record = search.from_covariates(frame, settings, given, _options)
    kept = {name: value for name, value in _options(settings).items() if name not in _CHOSEN}
    record = replace(
        record, automatic={"response": response, "given": list(given), "options": kept}
    )
    return Fitted(record, frame.cases, {"data": data, **held})


def updated(old: Fitted, changes: Mapping[str, Foreign], scope: Scope) -> Fitted:
    record, changes = old.record, dict(changes)
    for name, stored in {"data": True, **record.held}.items():
        if name not in changes and old.source is None and stored is True:
            raise ValueError(
                f"This result was loaded from a pickle, which does not hold its {name}. Pass "
                f"{name}= to update()."
            )
        changes.setdefault(name, old.source[name] if old.source else stored or None)
    data, automatic, request = changes.pop("data"), record.automatic, record.request
    if automatic and not any(name in changes for name in _CHOSEN):
        options = automatic["options"] | changes
        return from_covariates(data, automatic["response"], automatic["given"], options)
    formula = text.extend(request.formula, changes.pop("formula", "~ ."))
    scale, shape = (changes.pop(name, getattr(request, name)) for name in ("scale", "shape"))
    variables = [v for t in (record.response, *record.terms.values()) for v in t.variables.values()]
    names = ChainMap(*(variable.factor.captured for variable in variables), dict(scope))
    return from_formulas(Request(formula, scale, shape, request.options | changes), data, names)


def shares(fitted: Fitted, table: Foreign) -> tuple[Array, pd.Index]:
    """The probabilities below and above each row of a table, or each fitted row; NaN if unknown.

    A table's rows are censored and truncated as the columns that the fit named say, if it has them.
    """
    record, cases, bounds = fitted.record, fitted.cases, None
    if table is not None:
        table, bounds = read_bounds(table, record.response.columns[0], record.held, record.used)
    elif cases is None:
        raise ValueError(
            "This result was loaded from a pickle, which does not hold its rows. Pass table=."
        )
    else:
        bounds = cases.bounds
    rows = record.read(cases.columns if cases and table is None else table, response=True)
    y, found = np.full(len(rows.index), np.nan), np.full((len(rows.index), 2), np.nan)
    y[rows.complete] = record.values(rows)
    distributions, answered = record.distributions(rows)
    if (known := answered & ~np.isnan(y)).any():
        own, masses = bounds and bounds.take(known), Masses.of_rows(int(known.sum()))
        response = Response(record.forecaster.outcome, y[known], masses, bounds=own)
        found[known] = response.shares(distributions.take(known[answered]))
    return found, cases.index if cases and table is None else rows.index
