"""`auto(given=)`: search, fit the best model that agrees with its rows, and say what was done."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from etglm._base import limits
from etglm._base.errors import DataWarning, NotEstimable, warn
from etglm._base.progress import working
from etglm._base.scales import Scale
from etglm._base.types import Foreign, Name
from etglm._estimate import recognise
from etglm._estimate.settings import Settings
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._models.conditional.cross_validation import (
    Candidate,
    CrossValidator,
    best_first,
    searched,
)
from etglm._models.conditional.diagnostics import conflict, warn_of
from etglm._models.conditional.fit import assemble
from etglm._models.conditional.model_frame import MOST_ROWS, ModelFrame, Sides
from etglm._models.conditional.record import ConditionalRecord, Request
from etglm._models.conditional.response_kind import candidates
from etglm._models.conditional.select import propose
from etglm._models.conditional.validation import allows_atom
from etglm._read.formula.patsy_bridge import Term

# Nats, and nats a row, that may be given up for a model that agrees with its rows.
_SACRIFICE = 5, 0.1

Options = Callable[[Settings], dict[str, Foreign]]


def written(terms: Sequence[Term]) -> str:
    return "~ " + (" + ".join(map(":".join, terms)) or "1")


def _validators(frame: ModelFrame, ways: list[Settings]) -> list[CrossValidator]:
    """A way whose scale cannot hold some censored row is passed over."""
    sample, found, errors = searched(frame, ways[0].random_state), [], []
    for way in ways:
        try:
            found.append(CrossValidator(sample, way))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _ways(frame: ModelFrame, settings: Settings) -> list[Settings]:
    """Among intervals, counts are not recognised, and heaps only where they can be atoms."""
    if (bounds := frame.bounds) is not None:
        if settings.discrete == "auto":
            settings = replace(settings, discrete=False)
        if settings.atoms == "auto":
            heaps = recognise.atoms(frame.values.x, frame.values.frequencies)
            usable = [x for x in heaps if not settings.discrete and allows_atom(bounds, x)]
            settings = replace(settings, atoms=tuple(usable) or None)
    return candidates(frame.values, settings)


def best_kind(frame: ModelFrame, sides: Sides, settings: Settings) -> Settings:
    """The settings with each "auto" filled in, by cross-validating these terms."""
    if len(ways := _ways(frame, settings)) == 1:
        return ways[0]
    tried = [validator.candidate(sides) for validator in _validators(frame, ways)]
    return next(best_first(tried)).settings


def from_covariates(
    frame: ModelFrame, settings: Settings, given: Sequence[Name], options: Options
) -> ConditionalRecord:
    """`options` gives the arguments that a record keeps of some settings."""
    with working("auto"):
        validators = _validators(frame, _ways(frame, settings))
        sample = validators[0].frame
        terms = CandidateTerms(sample.cases, sample.vocabulary, given)
        tried = propose(terms, validators)
        record, chosen = _first_that_agrees(frame, tried, options)
    notes = (*_decisions(record, settings, terms), *record.notes)
    return replace(record, search=_table(tried, chosen), notes=notes)


def _first_that_agrees(
    frame: ModelFrame, tried: list[Candidate], options: Options
) -> tuple[ConditionalRecord, Candidate]:
    """The best model that can be fitted, or one nearly as good if that contradicts its rows."""
    failures, first, rejected = [], None, []
    margin = _SACRIFICE[0] + _SACRIFICE[1] * min(frame.cases.masses.size, MOST_ROWS)
    for one in best_first(tried):
        if first and one.score < first[1].score - margin:
            break
        if (kind := (one.sides, replace(one.settings, adjust=1))) in rejected:
            continue
        location, scale, shape = map(written, one.sides.values())
        request = Request(f"{frame.left} {location}", scale, shape, options(one.settings))
        try:
            record = assemble(frame, request, one.sides, one.settings, one.widening)
        except NotEstimable as error:
            failures.append(error)
            continue
        if not (reason := conflict(frame, record)):
            if first:
                note = f"auto passed over a model with a higher score, since {first[2]}."
                record = replace(record, notes=(note, *record.notes))
            return record, one
        first = first or (record, one, reason)
        rejected.append(kind)
    if first is None:
        raise failures[0]
    record, one, reason = first
    return replace(record, notes=(warn_of(reason), *record.notes)), one


def _decisions(record: ConditionalRecord, asked: Settings, terms: CandidateTerms) -> list[str]:
    outcome, notes = record.forecaster.outcome, []
    if asked.discrete == "auto" and outcome.discrete:
        notes.append(f"auto took {outcome.name} for counts; discrete=False overrules that.")
    if asked.atoms == "auto" and len(outcome.atoms):
        listed = ", ".join(f"{atom:g}" for atom in outcome.atoms)
        notes.append(f"auto gave {listed} a probability of its own; atoms=None overrules that.")
    if asked.transform == "auto" and outcome.scale:
        notes.append(f"auto chose the {outcome.scale.name} scale; transform=None overrules that.")
    if unusable := [name for name in terms.names if name not in terms.forms]:
        listed = ", ".join(map(str, unusable))
        notes.append(f"Not used, being constant or having too many levels: {listed}.")
    for name in unusable:
        # With nearly a level to each row it is an ID, and there is nothing to lose.
        if (
            limits.COEFFICIENTS
            < (count := len(record.covariates[name].levels or ()))
            < record.nobs / 2
        ):
            warn(
                f"Column {name!r} has {count:,} levels, past the limit of {limits.COEFFICIENTS} "
                "coefficients, so auto leaves it out. Merge levels, or pass it as clusters=.",
                DataWarning,
            )
    if idle := [str(name) for name in terms.forms if name not in record.used]:
        notes.append(f"auto found no gain from: {', '.join(idle)}.")
    return [
        *notes,
        "auto chose the terms by cross-validation (see .search); update() can change them. The "
        "p-values ignore that search.",
    ]


def _table(tried: list[Candidate], chosen: Candidate) -> pd.DataFrame:
    def row(one: Candidate) -> dict[str, object]:
        settings, transform = one.settings, one.settings.transform
        return {
            "transform": (transform.name if isinstance(transform, Scale) else transform) or "none",
            "atoms": ", ".join(f"{atom:g}" for atom in settings.atoms or ()),
            **{name: written(terms) for name, terms in one.sides.items()},
            "adjust": settings.adjust,
            "cv": one.cv,
            "score": one.score,
            "chosen": one is chosen,
        }

    validated = sorted((one for one in tried if one.is_validated), key=lambda one: -one.score)
    table = pd.DataFrame(map(row, validated))
    kept = ~table.duplicated(list(table.columns[:6])) | table["chosen"]
    return table[kept].reset_index(drop=True)
