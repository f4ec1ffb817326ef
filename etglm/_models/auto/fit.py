"""`auto` on one column of exact values, from end to end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from etglm._base.types import Array, Name, State
from etglm._estimate.glm.diagnosis import warn_if_an_axis_is_binary
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.settings import Settings
from etglm._infer.diagnostics import diagnosed
from etglm._infer.record import Record
from etglm._models.auto import column_kind, discrete_selection, moment_terms, report, select
from etglm._models.auto.candidates import Search
from etglm._models.auto.column_kind import DECIDED_HERE, Column
from etglm._models.auto.diagnostics import conflict
from etglm._models.plain import fit as plain_fit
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
    return DECIDED_HERE | options


def run(source: Source, asked: Settings, axes: list[Name]) -> Record:
    formula, rows = plain_fit.rows_of(f"{text.quote(*axes)} ~ 1", source, asked, {})
    return on_rows(formula, rows, source, asked)


def on_rows(formula: Formula, rows: Rows, source: Source, asked: Settings) -> Record:
    """All but the reading. The data are reached only through `rows`.

    It is the first of `_choices` that agrees with the rows, or else the very first, with a warning.
    """
    choices = _choices(formula, rows, source, asked)
    column, pipeline, record = next(choices)
    if problem := conflict(record, column.x, column.weights):
        for other in choices:
            if not conflict(other[2], other[0].x, other[0].weights):
                column, pipeline, record = other
                note = f"auto took a simpler fit, as its first contradicted the rows: {problem}."
                break
        else:
            note = report.warn_of_conflict(formula.axes[0], problem, asked)
        record = replace(record, notes=(*record.notes, note))
    warn_if_an_axis_is_binary(pipeline.sample)
    warn_of_heaps(pipeline)
    notes = (*record.notes, *report.decisions(pipeline, asked, record.search))
    told = {name: getattr(asked, name) for name in (*DECIDED_HERE, "support")}
    return diagnosed(replace(record, rule="auto", notes=notes, asked=told))


def _choices(
    formula: Formula, rows: Rows, source: Source, asked: Settings
) -> Iterator[tuple[Column, Pipeline, Record]]:
    """The blend; the narrowest kernel estimate alone; and then both again on the plain scale."""
    column = column_kind.decide(rows, asked, source.has_design)
    pipeline = Pipeline(formula, column.prepared, column.settings)
    kind = pipeline.kinds[0]
    found = (discrete_selection if kind.step and not kind.scale else select).search(pipeline)
    for weights in (select.pruned(found.scores), np.eye(len(found.tried))[0]):
        yield column, pipeline, _blended(pipeline, source, found, weights)
    if asked.transform == "auto" and kind.scale and not kind.step:
        yield from _choices(formula, rows, source, replace(asked, transform=None))


def _blended(plain: Pipeline, source: Source, found: Search, weights: Array) -> Record:
    """The fit whose carrier gives the candidates these weights, tilted to keep the moments."""
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    chosen, axes = [found.tried[k] for k in order], plain.formula.axes
    members, bandwidth = tuple(one.member for one in chosen), Bandwidth(np.array([found.pilot]))
    blend = replace(found.blend, members=members, weights=tuple(weights[order].tolist()))
    settings = replace(plain.settings, carrier=blend, bandwidth=[found.pilot])

    def with_terms(right: str) -> Pipeline:
        parsed = parsing.parse(f"{text.quote(*axes)} ~ {right}", axes)
        bound = parsing.bind(parsed, axes, lambda name: True, {})
        pipeline = Pipeline(replace(bound, axes=axes), plain.prepared, settings)
        pipeline.ties = plain.ties
        return pipeline

    # Unless the final cells or counts differ from the search's, the members are fitted already.
    if settings.bins is None and not (plain.prepared.clusters or plain.sample.step.any()):
        problem = blend.posed(found.problem, [one.model for one in chosen])
    else:
        problem = with_terms("1").problem(bandwidth, final=True)
    pipeline, model = moment_terms.best(plain, with_terms, problem)
    return plain_fit.record(pipeline, source, bandwidth, model, report.table(found, weights))
