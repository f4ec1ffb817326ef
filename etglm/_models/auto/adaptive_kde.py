"""`auto` on several axes where tight clumps lie among scattered rows, as on a map.

A plug-in bandwidth suits the clumps, and would draw a spot on every other row.
"""

import numpy as np

from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.bandwidth.plugin import normal_reference
from etglm._estimate.blend import Member
from etglm._estimate.carriers.adaptive import Adaptive, company
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._models.auto import candidates
from etglm._models.auto.candidates import Search

_LEAST_COMPANY = 5.0  # rows in a kernel, for three rows in four


def search(pipeline: Pipeline, pilot: Array) -> Search | None:
    """None if the rows are not that patchy."""
    sample, axes = pipeline.sample, len(pilot)
    reference = sample.sd * normal_reference(sample.size, axes)
    if axes == 1 or sample.size < 100 or (pilot / reference).prod() > 0.4**axes:
        return None
    blend = candidates.blend(axes)
    for widening in 2 ** np.arange(0, 4, 0.5):
        problem = pipeline.problem(Bandwidth(pilot * widening), False, blend)
        counts = problem.counts.pooled
        held = company(counts, problem.smoother)[counts > 0]
        if quantiles(held, counts[counts > 0], 0.25)[0] >= _LEAST_COMPANY:
            break
    if widening == 1:
        return None
    tried = candidates.fitted((("adaptive", Member(Adaptive(k))) for k in (8, 12, 18, 27)), problem)
    # The eye asks for more smoothness than cross-validation does, so each edf costs two.
    scores = np.array([2 * counts @ one.leverage - one.llf for one in tried]) / np.sqrt(sample.size)
    return Search(pilot * widening, problem.counts, tried, scores - scores.min(), blend)
