"""A fit against its own rows, and what `conditional` says when they call for something else."""

from dataclasses import replace

import numpy as np

from etglm._base.errors import DataWarning, FormulaWarning, NotEstimable, warn
from etglm._base.types import Array
from etglm._base.weighted import moments
from etglm._estimate.settings import Settings
from etglm._infer import agreement
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.fit import estimate
from etglm._models.conditional.model_frame import ModelFrame, Sides
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.residual_carrier import ResidualEstimator
from etglm._models.conditional.response import Response
from etglm._models.conditional.response_kind import Recorded, are_counts

_FEW, _MANY = 100, 20_000  # rows, at the first look and at the second


def advised(
    frame: ModelFrame, record: ConditionalRecord, sides: Sides, settings: Settings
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
    notes = [warn_of(reason)] if (reason := conflict(frame, record)) else []
    if frame.bounds is not None:  # the exact values alone do not show what kind it is
        return notes
    notes += _on_kind(frame.values, record.forecaster.outcome)
    return notes + _on_logs(frame, sides, replace(settings, penalty=record.penalty))


def conflict(frame: ModelFrame, record: ConditionalRecord) -> str | None:
    """How the fit contradicts its own rows, in words; or None.

    A few rows that stand for all of them settle most cases, under half the tolerance.
    """
    cases, forecaster = frame.cases, record.forecaster
    response = Response(forecaster.outcome, frame.y, cases.masses, bounds=frame.bounds)
    rows, weights = _standing_for_all(response.y, cases.masses.weights, _MANY)
    columns = {name: cases.columns[name][rows] for name in record.used}
    fitted, some = forecaster.distributions(record.designs(columns, len(rows))), response.take(rows)

    def found(most: int, size: float) -> str | None:
        return _in_residuals(some, fitted, weights, 5 * most, size) or _in_means(
            response, fitted, weights, most, size
        )

    if fitted.sigma.max() < 1e-7 * np.ptp(some.u):  # the residuals are round-off
        return None
    size, few = cases.masses.size, max(_FEW, len(rows) // 20)
    return found(_MANY, size) if len(rows) <= few or found(few, 4 * size) else None


def _standing_for_all(key: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """The middle row of each stretch of the sorted keys, with its stretch's weight.

    The stretches shorten towards both ends, where single rows matter.
    """
    if len(key) <= most:
        return np.arange(len(key)), weights
    order = np.argsort(key)
    ends = weights[order].cumsum()
    cuts = ends[-1] * (1 - np.cos(np.linspace(0, np.pi, most + 1))) / 2
    return order[ends[:-1].searchsorted((cuts[:-1] + cuts[1:]) / 2)], np.diff(cuts)


def _in_residuals(
    response: Response, fitted: Distributions, weights: Array, most: int, size: float
) -> str | None:
    rows, weights = _standing_for_all((response.u - fitted.mu) / fitted.sigma, weights, most)
    below, above = response.take(rows).shares(fitted.take(rows)).T
    return agreement.residual_conflict(below, 1 - above, weights, size)


def _in_means(
    response: Response, fitted: Distributions, weights: Array, most: int, size: float
) -> str | None:
    if response.bounds is not None:  # the rows then have no mean of their own
        return None
    rows, weights = _standing_for_all(fitted.mu + 2 * fitted.sigma, weights, most)
    means, y = fitted.take(rows).each(Distributions.moments)[:, 0], response.y
    low, high = y.min(), y.max()
    distances = np.abs(means - (low + high) / 2)
    if distances.max() > high - low:
        far = means[distances.argmax()]
        return f"it gives a row the mean {far:.4g}, where the rows run from {low:.4g} to {high:.4g}"
    mean = float(np.average(means, weights=weights))
    return agreement.mean_conflict(mean, y, response.everyone.weights, size)


def warn_of(reason: str) -> str:
    """Warn of a conflict, and return the same words as a note."""
    note = (
        f"The fit contradicts its own rows: {reason}. Try another transform, or other terms in "
        "scale=; plot_diagnostics() shows where it fails."
    )
    warn(note, DataWarning)
    return note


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


def _on_logs(frame: ModelFrame, sides: Sides, settings: Settings) -> list[str]:
    """Say so if a skewed response would fit clearly better on the log scale.

    Counts get a warning, since a shift moves their heap off zero.
    """
    rest = frame.values.without(np.array(settings.atoms or ()))
    mean, sd = moments(rest.x, rest.frequencies)
    skewed = np.average((rest.x - mean) ** 3, weights=rest.frequencies) > sd**3
    allowed = frame.values.x[0] >= 0 if settings.discrete else rest.x[0] > 0
    if settings.transform or not (skewed and allowed and sides["location"]):
        return []
    sample, llfs = frame.sampled(settings.random_state), []
    designs, masses = sample.learn(sides)[1], sample.cases.masses
    for way in (settings, replace(settings, transform="log")):
        try:
            fit = estimate(
                sample.response_for(way, 2e-3), designs, way, ResidualEstimator(Settings())
            )
        except NotEstimable:
            return []
        fitted = fit.forecaster.distributions({"atoms": designs["location"], **designs})
        llfs.append(masses.weights @ fit.response.log_likelihood(fitted))
    if (gain := llfs[1] - llfs[0]) < max(5, (0.01 if settings.discrete else 0.03) * masses.size):
        return []
    note = (
        f"{rest.name} is skewed, and a shift suits it poorly: transform='log' would raise the "
        f"log-likelihood by {gain / masses.size:.2f} a row."
    )
    if settings.discrete:
        warn(note, DataWarning)
    return [note]
