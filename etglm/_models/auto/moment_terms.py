"""The terms by which `auto` tilts its blend, so that it keeps the data's moments."""

from collections.abc import Callable

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.glm.model import Model, Problem, fit_model
from etglm._estimate.pipeline import Pipeline
from etglm._read.formula import text

# How far a fit on a scale may stray from the moments of x: in standard errors, and as a ratio.
_MEAN_WITHIN, _SD_WITHIN = 1.2, 1.5
# A blend whose variance is further off than this has tails of its own, which a square would spoil.
_VARIANCE_WITHIN = 0.1


def best(
    plain: Pipeline, with_terms: Callable[[str], Pipeline], problem: Problem
) -> tuple[Pipeline, Model]:
    """The first terms whose fit keeps the mean and spread of x, or else the nearest."""
    nearest = None
    for right in _terms(plain, problem):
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


def _terms(pipeline: Pipeline, problem: Problem) -> list[str]:
    """Powers of u, unless few values or one far row would decide them; then powers of x too."""
    kinds, names = pipeline.kinds, [text.quote(name) for name in pipeline.formula.axes]
    if any(kind.period for kind in kinds):
        return ["1"]
    if kinds[0].step and not kinds[0].scale:
        return [names[0], "1"]
    codes = [kind.scale.code(name) for kind, name in zip(kinds, names, strict=True)]
    powers = [f"poly({', '.join(codes)}, {'2' if len(names) == 1 else 'degree=2'})"]
    if len(kinds) == 1 and abs(_variance_ratio(problem) - 1) > _VARIANCE_WITHIN:
        powers = codes
    for margin, ties in zip(pipeline.sample.margins, pipeline.ties, strict=True):
        squares = (margin.x - margin.weights @ margin.x / margin.size) ** 2
        if len(ties.x) < 10 or squares.max() > 0.25 * margin.weights @ squares:
            powers = []
    if len(kinds) > 1 or not kinds[0].scale:
        return [*powers, "1"]
    more = (names[0], f"poly({names[0]}, 2)")
    return [*(powers or ["1"]), *(" + ".join([*powers, term]) for term in more), *more, "1"]


def _variance_ratio(problem: Problem) -> float:
    u, own = problem.counts.grid.axes[0].centres, np.exp(problem.estimate.log)
    return float(
        np.cov(u, aweights=own, ddof=0) / np.cov(u, aweights=problem.counts.pooled, ddof=0)
    )


def _miss(model: Model) -> float:
    """How far the moments of x are from the data's, in units of what is allowed."""
    counts, (axis, *others) = model.problem.counts, model.problem.counts.grid.axes
    if others or not axis.scale:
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
