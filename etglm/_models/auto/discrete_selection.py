"""`auto` on a lattice: smooth candidates, and how far the raw frequencies may overrule them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from etglm._base.types import Array
from etglm._estimate.blend import COUNT_SHAPES, Member
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.grid.counts import Counts
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._models.auto import candidates
from etglm._models.auto.candidates import Candidate, Search

_PRIOR_STRENGTHS = 2.0 ** np.arange(-6, 13)  # rows


def _members(pipeline: Pipeline) -> Iterator[tuple[str, Member]]:
    distinct, periodic = len(pipeline.sample.x), pipeline.kinds[0].period
    yield from (("kernel", Member(KDE(), adjust)) for adjust in (0.5, 1.0, 2.0))
    if periodic:
        yield from (("shape", Member(Uniform(), degree=d)) for d in (0, 2, 4, 6) if d < distinct)
    elif distinct >= 4:
        yield from (("shape", Member(Uniform(), shape=shape)) for shape in COUNT_SHAPES)
        splines = (Member(Uniform(), spline_df=df) for df in (3, 5, 8) if df <= distinct / 2)
        yield from (("spline", spline) for spline in splines)


def search(pipeline: Pipeline) -> Search:
    """Each candidate's weight is its leave-one-out likelihood, summed over the prior strengths."""
    sample, step, ties = pipeline.sample, pipeline.kinds[0].step, pipeline.ties[0]
    lower, upper = np.interp([0.25, 0.75], np.cumsum(ties.weights) / ties.weights.sum(), ties.x)
    pilot = float(max(0.8 * (upper - lower) * sample.size**-0.2, 0.5 * step))
    # The lattice runs on for as long again as the data do. Half a step keeps round-off from
    # deciding its last cell.
    reach = float((np.ptp(sample.x) + 11.5 * step) / (6.6 * pilot))
    kernel = replace(candidates.KERNEL, cell=1.0, reach=reach)
    problem = pipeline.problem(Bandwidth(np.array([pilot])), False, kernel)
    tried = candidates.fitted(_members(pipeline), problem)
    weights = softmax([_left_out(one, problem.counts) for one in tried]).sum(axis=1)
    # A wide member wants a weaker prior than a narrow one, so the blend is asked for its own.
    density = weights @ np.array([one.density for one in tried])
    own = weights @ np.array([one.density * one.leverage for one in tried])
    mixed = replace(tried[0], density=density, leverage=own * reciprocal(density))
    strength = float(np.exp(softmax(_left_out(mixed, problem.counts)) @ np.log(_PRIOR_STRENGTHS)))
    scores = -np.log(weights + 1e-300)
    blend = replace(kernel, prior_strength=strength)
    return Search(pilot, problem, tried, scores - scores.min(), blend)


def _left_out(one: Candidate, counts: Counts) -> Array:
    """The leave-one-out log-likelihood of m (s + a) / (m + a), for each prior strength a.

    s is a value's count and m its smooth fit, each without the row that is left out.
    """
    s, size, a = counts.pooled, counts.size, _PRIOR_STRENGTHS[:, None]
    row = np.minimum(counts.row_weights[0], s)
    smooth = one.density * counts.grid.volumes * size
    total = (smooth * (s + a) / (smooth + a)).sum(axis=1)
    rest = smooth * np.maximum(1 - one.leverage, 0) + 1 / len(s)
    return np.log(rest * (s - row + a) / (rest + a)) @ s - size * np.log(total)
