"""What `conditional` says when the data call for something other than what it was told."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, FormulaWarning, NotEstimable, warn
from etglm._base.weighted import moments
from etglm._estimate.settings import Settings
from etglm._models.conditional import fit as assembly
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.fit import Material, Sides
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.residual_carrier import Pooler
from etglm._models.conditional.response_kind import Recorded, are_counts, outcome_of
from etglm._models.conditional.stages import Response


def advised(
    material: Material, record: ConditionalRecord, sides: Sides, settings: Settings
) -> list[str]:
    """Warn of what the caller may not have meant, and return notes on the response."""
    for name, terms in record.terms.items():
        kept = {terms.owners[k] for k in record.forecaster.predictors[name].kept}
        if lost := [":".join(term) for k, term in enumerate(terms.terms) if k not in kept]:
            warn(
                f"The term {lost[0]} is constant, or collinear with those before it, so the {name} "
                "leaves it out. Remove it from the formula.",
                FormulaWarning,
            )
            break
    notes = _on_kind(material.values, record.forecaster.outcome)
    return notes + _on_logs(material, sides, replace(settings, penalty=record.penalty))


def _on_kind(values: Recorded, outcome: Outcome) -> list[str]:
    """Warn of a heap, and return notes on what the response seems to call for."""
    if outcome.discrete:
        return []
    rest = values.without(outcome.atoms)
    if are_counts(rest):
        return [f"{values.name} looks like counts. For their probabilities, pass discrete=True."]
    if heap := rest.ties.heap:
        warn(
            f"Column {values.name!r} has heavy ties: {heap[1]:.0%} of it equals {heap[0]:g}. A "
            f"density cannot hold a point mass. Pass atoms=[{heap[0]:g}] to give it one.",
            DataWarning,
        )
    return []


def _on_logs(material: Material, sides: Sides, settings: Settings) -> list[str]:
    """Say so if a skewed response would fit clearly better on the log scale.

    Counts get a warning, since a shift moves their heap off zero.
    """
    rest = material.values.without(np.array(settings.atoms or ()))
    mean, sd = moments(rest.x, rest.frequencies)
    skewed = np.average((rest.x - mean) ** 3, weights=rest.frequencies) > sd**3
    allowed = material.values.x[0] >= 0 if settings.discrete else rest.x[0] > 0
    if settings.transform or not (skewed and allowed and sides["location"]):
        return []
    sample, llfs = material.sampled(settings.random_state), []
    designs, masses = sample.learn(sides)[1], sample.cases.masses
    for way in (settings, replace(settings, transform="log")):
        response = Response(outcome_of(material.values, way), sample.y, masses, 2e-3)
        try:
            stages = assembly.estimate(response, designs, way, Pooler(Settings()))
        except NotEstimable:
            return []
        laws = stages.forecaster.laws({"atoms": designs["location"], **designs})
        llfs.append(masses.weights @ laws.each(Distributions.score, sample.y))
    if (gain := llfs[1] - llfs[0]) < max(5, (0.01 if settings.discrete else 0.03) * masses.size):
        return []
    note = (
        f"{rest.name} is skewed, and a shift suits it poorly: transform='log' would raise the "
        f"log-likelihood by {gain / masses.size:.2f} a row."
    )
    if settings.discrete:
        warn(note, DataWarning)
    return [note]
