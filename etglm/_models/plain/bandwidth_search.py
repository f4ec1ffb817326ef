"""Searches over the bandwidth and the penalty, judged on the tilted estimate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import BandwidthWarning, NotEstimable, warn
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._infer.criteria import CRITERIA

# τ0 is searched upwards, each fit starting from the last.
PENALTIES = np.geomspace(1e-3, 10, 13)


def _row(parameter: str, value: float, criterion: str, model: Model) -> dict[str, Any]:
    influence = Influence(model)
    score = CRITERIA[criterion](influence)
    return {
        "parameter": parameter,
        "value": value,
        "criterion": criterion,
        "score": score,
        "edf": influence.edf,
    }


def _curve(rows: list[dict[str, Any]]) -> pd.DataFrame:
    curve = pd.DataFrame(rows).sort_values("value", ignore_index=True)
    return curve.assign(chosen=curve.index == curve["score"].idxmin())


def best_penalty(model: Model) -> tuple[Model, pd.DataFrame]:
    models, rows = [], []
    for penalty in PENALTIES:
        try:
            model = model.penalised(float(penalty))
        except NotEstimable:
            break
        models.append(model)
        rows.append(_row("penalty", penalty, "cv", model))
    curve = _curve(rows)
    return models[curve["score"].idxmin()], curve


def fitter(pipeline: Pipeline) -> Callable[[Bandwidth], Model]:
    """Trial fits with the user's penalty, chosen afresh for each if it is to be searched."""
    penalty = pipeline.settings.penalty
    if penalty != "cv":
        return lambda bandwidth: pipeline.model(bandwidth, penalty)
    return lambda bandwidth: best_penalty(pipeline.model(bandwidth, PENALTIES[0]))[0]


def best_bandwidth(pipeline: Pipeline, criterion: str) -> tuple[Array, pd.DataFrame]:
    """Search multiples of the plug-in bandwidth, one multiple for all the axes."""
    pilot, fit = pipeline.by_rule("sj"), fitter(pipeline)
    pipeline.resolve(pilot[0] / 2)
    rows = {0.0: _row("bandwidth", pilot[0], criterion, fit(Bandwidth(pilot)))}

    def bandwidth(octaves: float) -> Array:
        return np.maximum(pilot * 2**octaves, pipeline.floors)

    def attempt(candidates: Array) -> None:
        for octaves in progress(candidates, "bandwidth"):
            if min(abs(octaves - tried) for tried in rows) > 0.01:
                try:
                    model = fit(Bandwidth(bandwidth(octaves)))
                except ValueError:  # too many cells, or terms that this bandwidth cannot carry
                    continue
                rows[octaves] = _row("bandwidth", bandwidth(octaves)[0], criterion, model)

    def best() -> float:
        return min(rows, key=lambda octaves: rows[octaves]["score"])

    lowest, highest, step = (-3.0, 3.0, 1 / 3) if len(pilot) == 1 else (-1.5, 2.0, 1 / 2)
    with np.errstate(divide="ignore"):
        lowest = max(lowest, np.log2(pipeline.floors / pilot).min())
    attempt(np.maximum(np.arange(highest, lowest - step, -step), lowest))
    for finer in (step / 2, step / 4):
        attempt(np.clip(best() + np.array([-finer, finer]), lowest, highest))
    if best() in (min(rows), max(rows)):
        rounded = best() == min(rows) and (bandwidth(best()) <= pipeline.floors * 1.01).any()
        warn(
            f"bandwidth={criterion!r} found its best value, {bandwidth(best())[0]:.4g}, at the "
            f"{'lower' if best() == min(rows) else 'upper'} end of the range searched"
            + (", which is the step that the data are rounded to" if rounded else "")
            + ". See plot_search(). At the upper end, the formula alone may describe the data.",
            BandwidthWarning,
        )
    return bandwidth(best()), _curve(list(rows.values()))
