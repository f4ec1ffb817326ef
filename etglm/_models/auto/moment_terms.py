"""The terms by which `auto` tilts its blend, so that it keeps the data's moments."""

from collections.abc import Callable

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.glm.model import Model, Problem, fit_model
from etglm._estimate.grid.cells import Axis
from etglm._estimate.pipeline import Pipeline
from etglm._read.formula import text

# How far a fit on a scale may stray from the moments of x: in standard errors, and as a ratio.
_MEAN_WITHIN, _SD_WITHIN = 1.2, 1.5


def best(
    plain: Pipeline, with_terms: Callable[[str], Pipeline], problem: Problem
) -> tuple[Pipeline, Model]:
    """The first terms whose fit keeps the mean and spread of x, or else the nearest."""
    nearest = None
    for right in _terms(plain, problem.counts.grid.axes[0]):
        pipeline = with_terms(right)
        try:
            model = fit_model(problem, pipeline.design(problem), None)
        except NotEstimable:
            continue
        if (miss := _miss(model)) <= 1:
            return pipeline, model
        if nearest is None or miss < nearest[0]:
            nearest = miss, pipeline, model
    assert nearest is not None  # the constant alone always fits
    return nearest[1:]


def _terms(pipeline: Pipeline, axis: Axis) -> list[str]:
    """In the order to try them: powers of u = T(x), and then powers of x too."""
    (kind,), x = pipeline.kinds, text.quote(pipeline.formula.axes[0])
    if kind.period:
        return ["1"]
    if axis.discrete:
        return [x, "1"]
    u = kind.scale.code(x)
    powers = [f"poly({u}, 2)" if len(pipeline.ties[0].x) >= 10 else u]
    # Next to a logit's end, a cell's x may round to the end itself.
    if not np.isfinite(kind.scale.forward(axis.values[[0, -1]])).all():
        powers = []
    if not kind.scale:
        return [*powers, "1"]
    more = (x, f"poly({x}, 2)")
    with_more = [f"{power} + {term}" for power in powers for term in more]
    return [*(powers or ["1"]), *with_more, *more, "1"]


def _miss(model: Model) -> float:
    """How far the moments of x are from the data's, in units of what is allowed."""
    counts, (axis,) = model.problem.counts, model.problem.counts.grid.axes
    if not axis.scale:
        return 0.0

    def moments(masses: Array) -> tuple[float, float]:
        x = np.clip(axis.values, -1e150, 1e150)
        mean = masses @ x / counts.size
        return mean, np.sqrt(masses @ (x - mean) ** 2 / counts.size)

    (mean, sd), (fitted_mean, fitted_sd) = (
        moments(counts.pooled),
        moments(model.problem.on_grid(model.fitted)[0]),
    )
    errors = abs(fitted_mean - mean) / (sd / np.sqrt(counts.size))
    return float(max(errors / _MEAN_WITHIN, abs(np.log(fitted_sd / sd)) / np.log(_SD_WITHIN)))
