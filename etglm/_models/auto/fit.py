"""`auto`, from end to end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.types import Array, Name, State
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.glm.diagnosis import warn_if_an_axis_is_binary
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.settings import Settings
from etglm._infer.diagnostics import caution
from etglm._infer.record import Record
from etglm._models.auto import column_kind as deciding
from etglm._models.auto import discrete_selection as tallying
from etglm._models.auto import moment_terms as correcting
from etglm._models.auto import report as explaining
from etglm._models.auto import select as weighing
from etglm._models.auto.candidates import Search
from etglm._models.plain import fit as fitting
from etglm._models.plain.select import warn_of_heaps
from etglm._read.data.rows import Rows
from etglm._read.formula import parsing, text
from etglm._read.formula.parsing import Formula
from etglm._read.matching import Source

CHOSEN_HERE = ("formula", "carrier", "bandwidth", "adjust", "penalty")


def its_options(options: State) -> State:
    """With `auto`'s own defaults."""
    for name in CHOSEN_HERE:
        if name in options:
            raise TypeError(f"auto() chooses {name} itself. To set it, use fit() or update().")
    return deciding.DECIDED_HERE | options


def run(source: Source, asked: Settings, axes: list[Name]) -> Record:
    left = " + ".join(map(text.quote, axes))
    formula, rows = fitting.rows_of(f"{left} ~ 1", source, asked, {})
    return on_rows(formula, rows, source, asked)


def on_rows(formula: Formula, rows: Rows, source: Source, asked: Settings) -> Record:
    """All but the reading. The data are reached only through `rows`."""
    left = " + ".join(map(text.quote, formula.axes))
    settings, prepared = deciding.decide(
        rows, asked, source.clusters is not None or source.strata is not None
    )
    plain = Pipeline(formula, prepared, settings)
    warn_if_an_axis_is_binary(plain.sample)
    kind = plain.kinds[0]
    found = (tallying if kind.step and not kind.scale else weighing).search(plain)
    warn_of_heaps(plain)

    weights = weighing.pruned(found.scores)
    order = np.argsort(found.scores, kind="stable")[: np.count_nonzero(weights)]
    members = tuple(found.tried[k].member for k in order)
    blend = replace(found.blend, members=members, weights=tuple(weights[order].tolist()))
    settings = replace(settings, carrier=blend, bandwidth=found.pilot.tolist())

    def with_terms(right: str) -> Pipeline:
        parsed = parsing.parse(f"{left} ~ {right}", formula.axes)
        bound = parsing.bind(parsed, formula.axes, lambda name: True, {})
        return Pipeline(replace(bound, axes=formula.axes), prepared, settings)

    pipeline, model = correcting.best(with_terms, Bandwidth(found.pilot))
    record = fitting.record(pipeline, source, Bandwidth(found.pilot), model, _table(found, weights))
    notes = (
        *record.notes,
        *explaining.decisions(plain, asked),
        f"auto chose this from {len(found.tried)} candidates (see .search). "
        "The p-values ignore that.",
    )
    told = {name: getattr(asked, name) for name in (*deciding.DECIDED_HERE, "support")}
    return caution(replace(record, rule="auto", notes=notes, asked=told))


def _table(found: Search, weights: Array) -> pd.DataFrame:
    order = np.argsort(found.scores, kind="stable")
    tried, weights = [found.tried[k] for k in order], weights[order]
    widths = [one.member.adjust if smooths(one.member.carrier) else np.nan for one in tried]
    return pd.DataFrame(
        {
            "carrier": [one.member.carrier_name for one in tried],
            "basis": [one.member.basis_name for one in tried],
            "bandwidth": found.pilot[0] * np.array(widths),
            "edf": [found.counts.pooled @ one.leverage for one in tried],
            "llf": [one.llf for one in tried],
            "cv": [one.cv for one in tried],
            "criterion": "auto",
            "score": found.scores[order],
            "weight": weights,
            "chosen": weights > 0,
        }
    )
