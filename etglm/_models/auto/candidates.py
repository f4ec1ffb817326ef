"""The estimators that `auto` considers, each fitted on one common grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.blend import Blend, Member
from etglm._estimate.carriers import normals
from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.carriers.edged import Edged, sharp_sides
from etglm._estimate.carriers.local_likelihood import LocalLikelihood
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.carriers.smoothed import KDE, JonesLintonNielsen
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, Problem
from etglm._estimate.pipeline import Pipeline
from etglm._infer import criteria
from etglm._models.plain.diagnostics import heaviest_row

_LOCAL_LIKELIHOOD_UP_TO = 4000  # cells
_HEAVY_ROW = 0.1  # of the sampling weight
# A kernel estimate, on the cells that a blend needs.
KERNEL = Blend((Member(KDE()),), (1.0,), cell=1.6, reach=2.0, gap_rows=1.0, tailed=True)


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
    pilot: float  # the bandwidth that the members multiply
    problem: Problem  # the counts on the common grid
    tried: list[Candidate]
    scores: Array  # lower is better, and the best is 0
    blend: Blend  # with all but its members


def _floor(pipeline: Pipeline) -> float:
    """The narrowest kernel that hides the rounding, and any taste for round numbers."""
    return max(pipeline.ties[0].resolution, 0.55 * pipeline.ties[0].heaped_on)


def pilot_bandwidth(pipeline: Pipeline) -> float:
    """Sheather-Jones, unless clusters far apart have made it wider than the clusters themselves."""
    plugin, sample = pipeline.by_rule("sj")[0], pipeline.sample
    pilot = min(plugin, 2 * sample.spread[0] * sample.size**-0.2)
    if (heavy := heaviest_row(sample)) > _HEAVY_ROW:  # its own spike would set the spread
        pilot = max(pilot, min(2 * heavy, 1) * sample.sd[0] * sample.size**-0.2)
    pilot = float(max(pilot, _floor(pipeline)))
    pipeline.resolve(2 * pilot)
    return pilot


def members(pipeline: Pipeline, problem: Problem, pilot: float) -> Iterator[tuple[str, Member]]:
    """Those for a continuous column, each with its family. The narrowest kernel comes first."""
    counts, (axis,) = problem.counts, problem.counts.grid.axes
    distinct, floor = len(pipeline.ties[0].x), _floor(pipeline)
    # Ties reward any fit that is narrow enough to resolve them.
    heaped = bool(pipeline.ties[0].heap) or heaviest_row(pipeline.sample) > _HEAVY_ROW
    least = 1 if heaped else min(floor / pilot, 1)

    def ladder(family: str, carrier: Carrier, *steps: int) -> list[tuple[str, Member]]:
        return [(family, Member(carrier, 2 ** (k / 2))) for k in steps if 2 ** (k / 2) >= least]

    def tilts(family: str, carrier: Carrier, *degrees: int) -> list[tuple[str, Member]]:
        return [(family, Member(carrier, degree=degree)) for degree in degrees]

    yield from ladder("kernel", KDE(), -2, -1, 0)
    yield from ladder("jln", JonesLintonNielsen(), 1, 2, 3)
    if axis.periodic:
        yield from tilts("polynomial", Uniform(), 0, 2, 4, 6)
    if axis.periodic or distinct < 5:
        return
    if len(axis) <= _LOCAL_LIKELIHOOD_UP_TO and not heaped:
        yield from ladder("local", LocalLikelihood(2), 1, 3)
    for df in (2, 3, 4, 5, 7, 10, 14, 20):
        if df <= min(distinct / 3, max(counts.size ** (1 / 3), 10)) and not heaped:
            yield "spline", Member(Uniform(), spline_df=df)
    if np.isfinite(axis.support).any():
        yield from tilts("bounded", Uniform(), 0, 1, 2)
    yield from tilts("polynomial", Uniform(), 3, 4, 6)
    if any(sides := sharp_sides(axis, counts.pooled)):
        yield from tilts("sharp", Edged(sides), 0, 1, 2, 4)
    for mixture in normals.grow(counts.pooled, problem.smoother, pilot if heaped else floor):
        yield "normal" if len(mixture.shares) == 1 else "mixture", Member(mixture)


def fitted(members: Iterator[tuple[str, Member]], problem: Problem) -> list[Candidate]:
    """Each member that has a fit."""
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
