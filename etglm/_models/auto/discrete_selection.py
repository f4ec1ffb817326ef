"""`auto` on a lattice: smooth candidates, and how far the raw frequencies may overrule them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from etglm._base.types import Array
from etglm._estimate.bandwidth.rounding import SHORT_LATTICE
from etglm._estimate.blend import COUNT_SHAPES, Blend, Member
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.grid.counts import Counts
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._models.auto import candidates
from etglm._models.auto.candidates import Candidate, Search

_FIRMNESS = 2.0 ** np.arange(-6, 13)
TEMPER, PER_EDF = 0.5, 0.3  # a member's log weight, per unit of log-likelihood and of edf
CUSHION = 0.5  # rows


def _members(pipeline: Pipeline) -> Iterator[tuple[str, Member]]:
    distinct, periodic = len(pipeline.sample.x), pipeline.kinds[0].period
    yield from (("kernel", Member(KDE(), adjust)) for adjust in (0.5, 1.0, 2.0))
    if periodic:
        yield from (("shape", Member(Uniform(), degree=d)) for d in (0, 2, 4, 6) if d < distinct)
        return
    if distinct < 4:
        return
    if np.ptp(pipeline.sample.x) <= 2 * SHORT_LATTICE * pipeline.kinds[0].step:
        yield from (("growing", Member(KDE(), adjust, growth=0.7)) for adjust in (0.5, 1.0, 2.0))
    yield from (("shape", Member(Uniform(), shape=shape)) for shape in COUNT_SHAPES)
    yield from (
        ("spline", Member(Uniform(), spline_df=df)) for df in (3, 5, 8) if df <= distinct / 2
    )


def search(pipeline: Pipeline) -> Search:
    sample, step = pipeline.sample, pipeline.kinds[0].step
    ties = pipeline.ties[0]
    spread = np.diff(np.interp([0.25, 0.75], np.cumsum(ties.weights) / ties.weights.sum(), ties.x))
    pilot = np.maximum(0.8 * spread * sample.size**-0.2, 0.5 * step)
    # The lattice runs on for as long again as the data do.
    reach = float((np.ptp(sample.x) + 12 * step) / (6.6 * pilot[0]))
    plain = Blend((Member(KDE()),), (1.0,), 1.0, reach)
    problem = pipeline.problem(Bandwidth(pilot), False, plain)
    tried = candidates.fitted(_members(pipeline), problem)
    table = np.array([_left_out(one, problem.counts) for one in tried])
    edf = np.array([problem.counts.pooled @ one.leverage for one in tried])
    weights = softmax(TEMPER * table - PER_EDF * edf[:, None])
    shares = weights.sum(axis=1)
    # A wide member wants less firmness than a narrow one, so the blend is asked for its own.
    density = shares @ np.array([one.density for one in tried])
    own = shares @ np.array([one.density * one.leverage for one in tried])
    mixed = replace(tried[0], density=density, leverage=own * reciprocal(density))
    firmness = float(np.exp(softmax(_left_out(mixed, problem.counts)) @ np.log(_FIRMNESS)))
    scores = -np.log(shares + 1e-300)
    blend = replace(plain, cushion=CUSHION, firmness=firmness, tailed=True)
    return Search(pilot, problem, tried, scores - scores.min(), blend)


def _left_out(one: Candidate, counts: Counts) -> Array:
    """The leave-one-out log-likelihood at each firmness."""
    s, size, a = counts.pooled, counts.size, _FIRMNESS[:, None]
    row = np.minimum(counts.row_weights[0], s)
    smooth = one.density * counts.grid.volumes * size
    total = (smooth * (s + a) / (smooth + a)).sum(axis=1)
    rest = smooth * np.maximum(1 - one.leverage, 0) + CUSHION / len(s)
    return np.log(rest * (s - row + a) / (rest + a)) @ s - size * np.log(total)
