"""One conditional fit from end to end: estimate, test, record."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.progress import working
from etglm._base.types import Array
from etglm._estimate.clusters import check_clusters
from etglm._estimate.settings import Settings
from etglm._models.conditional import goodness, interval_stages, tilting, validation
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.draws import open_ends, sampling_distribution
from etglm._models.conditional.equations import sandwich
from etglm._models.conditional.goodness import Misfit
from etglm._models.conditional.inference import evidence_of
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.model_frame import ModelFrame, Sides
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.record import ConditionalRecord, Request
from etglm._models.conditional.residual_carrier import ResidualEstimator
from etglm._models.conditional.response import Response
from etglm._models.conditional.sampling import SamplingDistribution
from etglm._models.conditional.score_tests import score_table
from etglm._models.conditional.stacked import units_by_stratum
from etglm._models.conditional.stages import OFFSETS, Smoothing, StagedFit, Stages
from etglm._read.data.arguments import described
from etglm._read.design.terms import Terms
from etglm._read.masses import Masses

Designs = Mapping[BlockName, Array]

_EXACT = (
    "The terms reproduce the response exactly, so it has no density given them. Remove the "
    "covariate that was computed from the response."
)


def untilted(
    response: Response,
    designs: Designs,
    estimator: ResidualEstimator,
    like: StagedFit | None = None,
) -> StagedFit:
    """Everything but the shape. A fit to intervals keeps the base and smoothness of `like`."""
    own, spread = (designs[k][:, 1:].sum(axis=1) if k in designs else 0.0 for k in OFFSETS)
    if any(name in designs for name in OFFSETS):
        response = replace(response, offsets=(own, spread))
    location, scale = (span_of(designs[k], response.masses) for k in ("location", "scale"))
    stages: StagedFit
    if isinstance(like, IntervalStages):
        stages = interval_stages.refitted(like, response, location, scale)
    elif response.by_likelihood:
        stages = interval_stages.fitted(response, location, scale, estimator.settings)
    else:
        placed = response.placed(location, scale)
        pooled, record = estimator(response, placed), estimator.record
        assert record is not None
        name, edf = estimator.settings.carrier.name, record.inference.edf - 3
        stages = Stages(response, placed, pooled, Smoothing(name, float(record.bandwidth[0]), edf))
    first, second = (designs[k].shape[1] - 1 if k in designs else 0 for k in OFFSETS)
    if count := len(response.outcome.atoms):
        span = span_of(designs.get("atoms", designs["location"]), response.everyone)
        atoms, separated = tilting.logit(span, response.kinds, count)
        stages = replace(stages, atoms=atoms, separated=separated)
    return replace(stages, offset_terms=(first, second))


def estimate(
    response: Response, designs: Designs, settings: Settings, estimator: ResidualEstimator
) -> StagedFit:
    penalty = None if settings.penalty == "cv" else settings.penalty
    stages = untilted(response, designs, estimator)
    return stages.tilted(designs["shape"], penalty, settings.random_state)


@dataclass(frozen=True)
class OnDemand:
    """The fit with its rows, from which the slower results are worked out when first read."""

    frame: ModelFrame
    stages: StagedFit
    sides: Sides
    terms: Mapping[BlockName, Terms]

    @cached_property
    def score_tests(self) -> pd.DataFrame:
        with working("score tests"):
            return score_table(self.frame, self.stages, self.sides)

    @cached_property
    def misfit(self) -> Misfit:
        frame, terms = self.frame, self.terms
        used = dict.fromkeys(c for name in self.stages.blocks for c in terms[name].columns)
        with working("gof"):
            fitted = self.stages.forecaster.distributions(
                {k: frame.design(v) for k, v in terms.items()}
            )
            return goodness.check(self.stages, {c: frame.cases.columns[c] for c in used}, fitted)

    @cached_property
    def sampling(self) -> SamplingDistribution:
        return sampling_distribution(self.stages)


def assemble(
    frame: ModelFrame,
    request: Request,
    sides: Sides,
    settings: Settings,
    widening: float | None = None,
) -> ConditionalRecord:
    """`widening` is given if a search chose the terms."""
    cases, response = frame.cases, frame.response_for(settings, widening=widening)
    masses, notes, wanted = cases.masses, _on_design(cases.masses), dict(sides)
    if len(response.outcome.atoms):  # an exposure moves the odds of an atom by no known amount
        wanted["atoms"] = list(dict.fromkeys([*sides["location"], *sides.get("offset", ())]))
    terms, designs = replace(frame).learn(wanted)
    for name in ("location", "scale"):
        if cause := validation.one_sided_level(terms[name], cases, response):
            notes.append(f"{cause}, so their {name} is a guess. Merge that level with another.")
            if widening is None:
                raise NotEstimable(notes[-1].replace("is a guess", "has no estimate"))
            warn(notes[-1], DataWarning)
            break
    stages = estimate(response, designs, settings, ResidualEstimator(settings))
    if (exact := isinstance(stages, Stages) and stages.placed.exact) and widening is None:
        raise NotEstimable(_EXACT)
    forecaster = stages.forecaster
    llf = masses.weights @ stages.response.log_likelihood(
        forecaster.distributions(designs), rounded=False
    )
    del designs
    terms = {name: terms[name] for name in forecaster.predictors}
    evidence = evidence_of(stages, terms, sandwich(stages))
    notes += [_EXACT] * exact + _notes(stages, terms)
    if any(np.isnan(block.df).any() for block in evidence.blocks.values()):
        notes.append("A coefficient that one cluster decides has no standard error.")
    middle = masses.mean(frame.y)
    return ConditionalRecord(
        request=request,
        forecaster=forecaster,
        response=frame.response,
        columns=tuple(frame.vocabulary.available),
        terms=terms,
        covariates=cases.covariates,
        evidence=evidence,
        later=OnDemand(replace(frame), stages, sides, terms),
        nobs=float(masses.frequencies.sum()),
        size=masses.size,
        dropped=cases.dropped,
        held={name: described(name, value) for name, value in frame.held.items()},
        fingerprint=np.array([middle, masses.mean(np.abs(frame.y - middle))]),
        carrier=stages.smoothing.carrier,
        bandwidth=stages.smoothing.bandwidth,
        penalty=stages.penalty,
        llf=float(llf),
        edf=float(stages.edf),
        search=None,
        automatic=None,
        notes=tuple(notes),
        censored=float(masses.frequencies @ ~cases.bounds.exact) if cases.bounds else 0.0,
    )


def _on_design(masses: Masses) -> list[str]:
    if masses.clusters is None and masses.strata is None:
        return []
    repeats, strata = units_by_stratum(masses)
    note = check_clusters(repeats.sum(), None if strata is None else np.bincount(strata, repeats))
    return [note] * bool(note)


def _notes(stages: StagedFit, terms: Mapping[BlockName, Terms]) -> list[str]:
    notes = []
    for name, (span, _) in stages.blocks.items():
        if lost := [
            terms[name].names[k] for k in np.setdiff1d(range(len(terms[name].names)), span.kept)
        ]:
            listed = ", ".join(lost[:5]) + f" and {len(lost) - 5} more" * (len(lost) > 5)
            notes.append(f"Left out of the {name}, as the other columns determine them: {listed}.")
    if stages.separated:
        notes.append(
            "Some terms separate the atoms from the other rows, so a weak prior holds the atoms' "
            "coefficients, and their p-values are rough."
        )
    for side, (_, share) in zip(("below", "above"), open_ends(stages), strict=True):
        if share >= 0.02:
            notes.append(
                f"{share:.0%} of the pooled density lies {side} every residual that was seen. The "
                "intercepts, means and far quantiles rest on its shape there, which is assumed; "
                + ("slopes and " if stages.blocks["scale"][0].width == 1 else "")
                + "the other quantiles do not."
            )
    return notes
