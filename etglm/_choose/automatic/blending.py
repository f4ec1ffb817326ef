"""`auto`, from end to end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Name, State
from etglm._choose import fitting
from etglm._choose.automatic import candidates, weighing
from etglm._choose.automatic.candidates import Candidate
from etglm._choose.tuning import final_model, warn_of_heaps
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.grid.counts import Counts
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.settings import Settings
from etglm._infer.cautions import caution
from etglm._infer.record import Record
from etglm._read import matching
from etglm._read.formula import text
from etglm._read.matching import Source

CHOSEN_HERE = ("formula", "carrier", "bandwidth", "adjust", "penalty")


def refuse_its_own(options: State) -> State:
    for name in CHOSEN_HERE:
        if name in options:
            raise TypeError(f"auto() chooses {name} itself. To set it, use fit() or update().")
    return options


def run(source: Source, settings: Settings, axes: list[Name]) -> Record:
    left = " + ".join(map(text.quote, axes))
    plain = fitting.read(f"{left} ~ 1", source, settings, {})
    pilot, counts, tried = candidates.search(plain)
    scores = weighing.scores(weighing.evidence(tried, counts))
    weights = weighing.pruned(scores)
    warn_of_heaps(plain)

    order = np.argsort(scores, kind="stable")[: np.count_nonzero(weights)]
    members = tuple(tried[k].member for k in order)
    blend = candidates.blend(members, tuple(weights[order].tolist()), len(pilot))
    settings = replace(settings, carrier=blend, bandwidth=pilot.tolist())
    for right in _corrections(plain):
        formula = matching.match(f"{left} ~ {right}", source.data, {})[0]
        pipeline = Pipeline(formula, plain.prepared, settings)
        try:
            model = final_model(pipeline, Bandwidth(pilot))[0]
            break
        except NotEstimable:
            if right == "1":
                raise
    search = _table(tried, counts, pilot, scores, weights)
    record = fitting.record(pipeline, source, Bandwidth(pilot), model, search)
    note = f"auto chose this from {len(tried)} candidates (see .search). The p-values ignore that."
    return caution(replace(record, rule="auto", notes=(*record.notes, note)))


def _corrections(pipeline: Pipeline) -> list[str]:
    """Restore the means and covariances, unless few values or one far row would decide them."""
    for margin, ties in zip(pipeline.sample.margins, pipeline.ties, strict=True):
        squares = (margin.x - margin.weights @ margin.x / margin.size) ** 2
        if len(ties.x) < 10 or squares.max() > 0.25 * margin.weights @ squares:
            return ["1"]
    names = [text.quote(name) for name in pipeline.formula.axes]
    degree = "2" if len(names) == 1 else "degree=2"
    return [f"poly({', '.join(names)}, {degree})", "1"]


def _table(
    tried: list[Candidate], counts: Counts, pilot: Array, scores: Array, weights: Array
) -> pd.DataFrame:
    rows = [
        {
            "carrier": one.member.carrier_name,
            "basis": one.member.basis_name,
            "bandwidth": pilot[0] * one.member.adjust if smooths(one.member.carrier) else np.nan,
            "edf": counts.pooled @ one.leverage,
            "llf": one.llf,
            "cv": one.cv,
        }
        for one in tried
    ]
    table = pd.DataFrame(rows).assign(
        criterion="auto", score=scores, weight=weights, chosen=weights > 0
    )
    return table.sort_values("score", kind="stable", ignore_index=True)
