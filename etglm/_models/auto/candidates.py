"""The estimators that `auto` considers, each fitted on one common grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.blend import Blend, Member
from etglm._estimate.carriers import normals
from etglm._estimate.carriers.edged import Edged, sharp_sides
from etglm._estimate.carriers.local_likelihood import LocalLikelihood
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.carriers.smoothed import KDE, JonesLintonNielsen
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, Problem
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._infer import criteria
from etglm._models.plain.diagnostics import heaviest_row

_LOCAL_LIKELIHOOD_UP_TO = 4000  # cells
CUSHION = 1.0  # rows


@dataclass(frozen=True)
class Candidate:
    family: str
    member: Member
    model: Model
    density: Array
    leverage: Array  # the share of the density at each cell that one row there supplies
    llf: float
    cv: float


@dataclass(frozen=True)
class Search:
    pilot: Array  # the bandwidth that the members multiply
    problem: Problem  # the counts on the common grid
    tried: list[Candidate]
    scores: Array  # lower is better, and the best is 0
    blend: Blend  # with all but its members


def floors(pipeline: Pipeline) -> Array:
    """The narrowest kernels that hide the rounding, and any taste for round numbers."""
    return np.maximum(pipeline.floors, [0.55 * ties.heaped_on for ties in pipeline.ties])


def pilot_bandwidth(pipeline: Pipeline) -> Array:
    """Sheather-Jones, unless clusters far apart have made it wider than the clusters themselves."""
    plugin, sample = pipeline.by_rule("sj"), pipeline.sample
    cap = 2 * sample.spread * sample.size ** (-1 / (len(plugin) + 4))
    pilot = np.minimum(plugin, cap)
    if (heavy := heaviest_row(sample)) > 0.1:  # its own spike would set the spread
        pilot = np.maximum(pilot, min(2 * heavy, 1) * sample.sd * sample.size**-0.2)
    pilot = np.maximum(pilot, floors(pipeline))
    pipeline.resolve(2 * pilot[0])
    return pilot


def blend(axes: int) -> Blend:
    """A plain kernel estimate, on the cells that a blend needs."""
    if axes > 1:
        return Blend((Member(KDE()),), (1.0,), 2.0, 1.5)
    return Blend((Member(KDE()),), (1.0,), 1.6, 2.0, CUSHION, tailed=True)


def _members(pipeline: Pipeline, problem: Problem, pilot: Array) -> Iterator[tuple[str, Member]]:
    one_axis, counts = len(pilot) == 1, problem.counts
    distinct = min(len(ties.x) for ties in pipeline.ties)
    # Ties reward any fit that is narrow enough to resolve them.
    heaped = any(ties.heap for ties in pipeline.ties) or heaviest_row(pipeline.sample) > 0.1
    least = 1 if heaped or distinct < 20 else min((floors(pipeline) / pilot).max(), 1)

    def ladder(first: int, last: int) -> list[float]:
        return [2 ** (k / 2) for k in range(first, last + 1) if 2 ** (k / 2) >= least]

    yield from (("kernel", Member(KDE(), adjust)) for adjust in ladder(-2, 0))
    if distinct >= 5:
        yield from (
            ("quadratic", Member(KDE(), adjust, 2)) for adjust in ladder(0, 0 if one_axis else 3)
        )
    if distinct >= 10 and len(pilot) == 2:
        yield from (("quartic", Member(KDE(), adjust, 4)) for adjust in ladder(1, 4))
    tilt = 0 if one_axis or distinct < 5 else 2  # a product kernel dilutes any correlation
    yield from (("jln", Member(JonesLintonNielsen(), adjust, tilt)) for adjust in ladder(0, 3))
    if any(axis.periodic for axis in counts.grid.axes):
        yield from (("polynomial", Member(Uniform(), degree=d)) for d in (0, 2, 4, 6) if one_axis)
        return
    if not one_axis and distinct >= 20:
        yield "normal", Member(Uniform(), degree=2)
        yield from (("polynomial", Member(Uniform(), degree=d)) for d in (3, 4) if len(pilot) == 2)
    if not one_axis or distinct < 5:
        return
    if counts.grid.size <= _LOCAL_LIKELIHOOD_UP_TO and not heaped:
        yield from (("local", Member(LocalLikelihood(2), adjust)) for adjust in ladder(1, 3))
    for df in (2, 3, 4, 5, 7, 10, 14, 20):
        if df <= min(distinct / 3, counts.size / 8, max(counts.size ** (1 / 3), 10)) and not heaped:
            yield "spline", Member(Uniform(), spline_df=df)
    if np.isfinite(counts.grid.axes[0].support).any():
        yield from (("bounded", Member(Uniform(), degree=degree)) for degree in (0, 1, 2))
    if distinct >= 20:
        yield from (("polynomial", Member(Uniform(), degree=degree)) for degree in (3, 4, 6))
    if distinct >= 10 and any(sides := sharp_sides(counts.grid.axes[0], counts.pooled)):
        yield from (("boxed", Member(Edged(sides), degree=degree)) for degree in (0, 1, 2, 4))
    floor = pilot[0] if heaped else max(floors(pipeline)[0], pilot[0] / 4)
    for mixture in normals.grow(counts.pooled, problem.smoother, floor):
        family = "tied" if mixture.tied else "mixture"
        yield "normal" if len(mixture.shares) == 1 else family, Member(mixture)


def search(pipeline: Pipeline, pilot: Array) -> tuple[Problem, list[Candidate]]:
    """The counts on the common grid, and each candidate that has a fit."""
    plain = blend(len(pilot))
    problem = pipeline.problem(Bandwidth(pilot), False, plain)
    return problem, fitted(_members(pipeline, problem, pilot), problem)


def fitted(members: Iterator[tuple[str, Member]], problem: Problem) -> list[Candidate]:
    candidates, counts = [], problem.counts
    for family, member in members:
        try:
            model = member.fit(counts, problem.smoother)
        except NotEstimable:
            continue
        influence = Influence(model)
        density = model.problem.on_grid(model.fitted)[0] / (counts.size * counts.grid.volumes)
        own = np.clip(counts.row_weights * model.problem.on_grid(influence.leverage), 0, 1)[0]
        llf, cv = criteria.log_likelihood(model), criteria.cross_validation(influence)
        candidates.append(Candidate(family, member, model, density, own, llf, cv))
    return candidates
