"""How much each candidate counts in the blend.

A candidate's score is linear in the evidence below, and its weight is proportional to
exp(-score). The terms that do not depend on the fit act as a prior on the kind of estimator.
The coefficients minimise the blend's squared error on 2,400 random densities; those of sharp ends
also its log loss on real columns. `benchmarks/tune_auto.py` refines them for new candidates.
"""

import numpy as np

from etglm._base.types import Array
from etglm._estimate.grid.counts import Counts
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._models.auto import candidates
from etglm._models.auto.candidates import Candidate, Search
from etglm._models.auto.trained import COEFFICIENTS

TRAINED_SIZES = (20, 100_000)
_SMOOTHERS = ("kernel", "jln", "local")
_GLOBAL = ("spline", "polynomial", "bounded", "normal", "mixture", "sharp")
_MOST_MEMBERS = 8
_LEAST_SHARE = 0.05  # of the largest weight
_FLOOR_ROWS = 3  # the constant c below, in peaks of one row's kernel


def _floored_score(one: Candidate, counts: Counts, c: float) -> tuple[float, float]:
    """Σ log(1 + f(xᵢ)/c) + n c ∫ log(1 + f/c), and by how much the rows themselves raise it.

    This is the log score of f + c, which is still proper. The plain log-likelihood would reward a
    narrow kernel for each lone row in a heavy tail.
    """
    padded = counts.pooled + counts.size * c * counts.grid.volumes
    own = one.leverage * one.density / (one.density + c)
    return float(padded @ np.log1p(one.density / c)), float(counts.pooled @ own)


def evidence(tried: list[Candidate], counts: Counts) -> dict[str, Array]:
    """Free of the data's units, and of anything that all candidates share."""
    cv = np.array([one.cv for one in tried])
    family = np.array([one.family for one in tried])
    widening = np.log2([one.member.adjust for one in tried])
    plain = next(one for one in tried if one.family == "kernel" and one.member.adjust == 1)
    roughness = plain.density**2 @ counts.grid.volumes
    one_row = np.median((plain.leverage * plain.density)[counts.pooled > 0])
    llf, edf = np.transpose([_floored_score(one, counts, _FLOOR_ROWS * one_row) for one in tried])
    size = np.log(np.clip(counts.size, *TRAINED_SIZES) / 500)
    bounded = np.isfinite(counts.grid.axes[0].support).any()
    extra = edf - edf.min()
    terms = {
        "llf": llf.max() - llf,
        "cv": counts.size * (cv - cv.min()) / (2 * roughness),
        "edf": extra,
        "edf:size": extra * size,
        "log edf": np.log1p(edf),
        "widening:size": widening * size,
    }
    for name in (*_SMOOTHERS, *_GLOBAL):
        terms[name] = 1.0 * (family == name)
    for name in _SMOOTHERS:
        terms[f"{name}:widening"] = terms[name] * widening
        terms[f"{name}:widening2"] = terms[name] * widening**2
    for name in ("spline", "polynomial", "mixture", "sharp"):
        terms[f"{name}:edf"] = terms[name] * extra
    for name in ("local", "spline", "polynomial", "normal", "mixture"):
        terms[f"{name}:bounded"] = terms[name] * bounded
        terms[f"{name}:size"] = terms[name] * size
    terms["sharp:size"] = terms["sharp"] * size
    return terms


def scores(terms: dict[str, Array]) -> Array:
    """Lower is better, and the best is 0."""
    total = np.sum([COEFFICIENTS[name] * values for name, values in terms.items()], axis=0)
    return total - total.min()


def pruned(scores: Array) -> Array:
    """The weights, with the small ones set to zero."""
    weights = np.exp(-scores)
    weights[np.argsort(scores, kind="stable")[_MOST_MEMBERS:]] = 0
    weights[weights < _LEAST_SHARE] = 0
    return weights / weights.sum()


def search(pipeline: Pipeline) -> Search:
    pilot = candidates.pilot_bandwidth(pipeline)
    problem = pipeline.problem(Bandwidth(np.array([pilot])), False, candidates.KERNEL)
    tried = candidates.fitted(candidates.members(pipeline, problem, pilot), problem)
    return Search(pilot, problem, tried, scores(evidence(tried, problem.counts)), candidates.KERNEL)
