"""A few models for each kind of response, and the cross-validation that ranks them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.settings import Settings
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._models.conditional.equations import Equations
from etglm._models.conditional.fit import untilted
from etglm._models.conditional.folds import folds_of
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.model_frame import Material, Sides
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.residual_carrier import Pooler
from etglm._models.conditional.stages import StagedFit, Stages
from etglm._models.conditional.stepwise import Choice, StepwiseSearch, Target

# The terms are chosen on all the rows, so cross-validation flatters them: by the penalties that
# they paid, and by this many nats for each covariate that was looked at, kept or not.
_OPTIMISM = 0.3
_ENTRY: dict[BlockName, float] = {"location": 0.0, "scale": 1.0, "shape": 2.5}  # nats
_WIDEST_TILT = 20  # columns, for a tilt in place of a shift
_SMOOTHER = (1.6, 2.5)  # multiples of the bandwidth
_NOTHING = Choice()


@dataclass(frozen=True)
class Candidate:
    settings: Settings
    sides: Sides
    cv: float  # the log-likelihood of rows that were held out
    penalty: float  # what is taken off that, for the search that found it
    widening: float = 1.0  # how much wider new rows' residuals are, for that search

    @property
    def score(self) -> float:
        return self.cv - self.penalty


class CrossValidator:
    """Of models for one kind of response. Those that differ only in shape share the rest."""

    def __init__(self, material: Material, settings: Settings) -> None:
        self.material, self.settings = material, settings
        self.response = material.response_for(settings, tolerance=2e-3, caution=1.0)
        self._folds = folds_of(material.cases, settings.random_state)
        self._fits: dict[tuple[object, ...], StagedFit] = {}

    @cached_property
    def _penalty(self) -> float:
        """The plain scale runs on below a heap of zeros, where no row can be."""
        outcome, y = self.response.outcome, self.response.y
        spills = not (outcome.discrete or outcome.scale) and 0 in outcome.atoms and y.min() == 0
        return spills * (3 + 0.01 * self.response.masses.size)

    def untilted(self, sides: Sides, settings: Settings, fold: int | None = None) -> StagedFit:
        """Fitted to all the rows, or to those outside a fold."""
        key = fold, tuple(sides["location"]), tuple(sides["scale"]), settings.adjust
        if key not in self._fits:
            response, like, designs = self.response, None, self.material.learn(sides)[1]
            if fold is not None:
                response = replace(response, everyone=response.everyone.only(self._folds != fold))
                like = self.untilted(sides, settings) if response.by_likelihood else None
            self._fits[key] = untilted(response, designs, Pooler(settings), like)
        return self._fits[key]

    def _held_out(self, sides: Sides, settings: Settings) -> float:
        designs, total = self.material.learn(sides)[1], 0.0
        designs["atoms"], weights = designs["location"], self.response.everyone.weights
        penalty = None if settings.penalty == "cv" else settings.penalty
        for fold in progress(np.unique(self._folds), "folds"):
            out, fit = np.flatnonzero(self._folds == fold), self.untilted(sides, settings, fold)
            fit = fit.tilted(designs["shape"], penalty, settings.random_state)
            penalty = fit.penalty
            fitted = fit.forecaster.laws({name: design[out] for name, design in designs.items()})
            total += weights[out] @ fit.response.log_likelihood(fitted, out)
        return float(total) if np.isfinite(total) else -np.inf

    def validated(self, sides: Sides, penalty: float = 0.0, adjust: float = 1.0) -> Candidate:
        settings, cv = replace(self.settings, adjust=self.settings.adjust * adjust), -np.inf
        with suppress(NotEstimable):
            cv = self._held_out(sides, settings)
        return Candidate(settings, sides, cv, penalty + self._penalty)


@dataclass
class BlockSearch:
    """Searches for each block's terms in turn, for one kind of response."""

    validator: CrossValidator
    terms: CandidateTerms
    chosen: dict[BlockName, Choice] = field(default_factory=lambda: dict.fromkeys(_ENTRY, _NOTHING))

    def _sides(self, choices: Mapping[BlockName, Choice]) -> Sides:
        return {name: choices.get(name, _NOTHING).terms(self.terms) for name in _ENTRY}

    def _width(self, choice: Choice) -> int:
        return sum(map(self.terms.width, choice.terms(self.terms)))

    def _validated(self, choices: Mapping[BlockName, Choice], searched: bool = True) -> Candidate:
        paid = {name: choices.get(name, _NOTHING).penalty for name in _ENTRY}
        looked = _OPTIMISM * len(self.terms.forms) * searched
        found = self.validator.validated(self._sides(choices), sum(paid.values()) + looked)
        # What the search fitted by chance is missing from the residuals, and must be put back.
        share = (
            looked + paid["location"] + paid["scale"] / 2
        ) / self.validator.response.masses.size
        return replace(found, widening=float(np.exp(min(1.5 * share, 0.5))))

    def _target(self, block: BlockName) -> Target:
        """The working response of a scoring step for this block, from the terms chosen so far."""
        validator, sides = self.validator, self._sides(self.chosen)
        response, masses = validator.response, validator.response.masses
        if response.by_likelihood or block == "shape":
            fit = validator.untilted(sides, validator.settings)
            if isinstance(fit, Stages):
                return Target(_beyond_spread(fit), masses, optimism=0.9)
            assert isinstance(fit, IntervalStages)
            values, precision = fit.working(block)
            return Target(values[:, :4], masses, precision, optimism=0.9 if block == "shape" else 1)
        designs = validator.material.learn(sides)[1]
        placed = response.placed(
            *(span_of(designs[name], masses) for name in ("location", "scale"))
        )
        if block == "scale":
            moment = Equations(placed).spread
            step = moment.values / moment.stretch[0]
            return Target(np.log(placed.sigma)[:, None] + step, masses)
        heavy = masses.mean(placed.squares**2) > 4 * masses.mean(placed.squares) ** 2
        sigma = np.maximum(placed.sigma / np.median(placed.sigma), 0.1)
        return Target(response.u[:, None], masses, sigma**-2.0, 1.5 if heavy else 2.0)

    def _search(self, block: BlockName, passes: int) -> bool:
        """Whether the block has any terms afterwards."""
        response = self.validator.response
        targets = [self._target(block)] if np.ptp(response.u) else []
        if block == "location" and (count := len(response.outcome.atoms)):
            targets.append(Target(np.eye(count + 1)[response.kinds, 1:], response.everyone))
        if targets:
            search = StepwiseSearch(self.terms, targets, _ENTRY[block])
            self.chosen[block] = search.best(self.chosen[block], passes)
        return bool(self.chosen[block].terms(self.terms))

    def untilted(self) -> Iterator[Candidate]:
        linear = Choice({name: (forms.base, 0.0) for name, forms in self.terms.forms.items()})
        yield self._validated({}, searched=False)
        if self._width(linear) <= self.terms.room:
            yield (found := self._validated({"location": linear}, searched=False))
            self.chosen["location"] = linear if found.cv > -np.inf else _NOTHING
        with suppress(NotEstimable):
            self._search("location", 3)
            yield self._validated(self.chosen)
            if self._search("scale", 2):
                self._search("location", 2)
                self._search("scale", 2)
                yield self._validated(self.chosen)

    def tilted(self) -> Iterator[Candidate]:
        with suppress(NotEstimable):
            if self._search("shape", 3):
                yield self._validated(self.chosen)
        # Heaps, bounds and modes that stay where they are call for a tilt and no shift.
        if 0 < self._width(self.chosen["location"]) <= _WIDEST_TILT:
            yield replace(self._validated({"shape": self.chosen["location"]}), widening=1.0)


def _beyond_spread(stages: Stages) -> Array:
    """The four combinations of the tilt's functions that location and spread say least about."""
    masses, t = stages.response.masses, stages.pooled.terms(stages.points)
    known = np.c_[np.ones(len(t)), stages.placed.residuals, Equations(stages.placed).spread.values]
    axes = span_of(known, masses).columns
    rest = t - axes @ ((axes.T * masses.weights) @ t / masses.size)
    return np.asarray(rest @ np.linalg.eigh((rest.T * masses.weights) @ rest)[1][:, -4:])


def ranked(terms: CandidateTerms, validators: list[CrossValidator]) -> list[Candidate]:
    """Every model that was tried, the best first.

    Only the two best kinds of response are tilted, and only the best model is smoothed more.
    """
    searches = [BlockSearch(validator, terms) for validator in validators]
    tried = [list(search.untilted()) for search in progress(searches, "transforms")]

    def leads() -> Array:
        return np.array([max(one.score for one in candidates) for candidates in tried])

    first, slack = leads(), 5 + 0.05 * terms.cases.masses.size
    for k in np.argsort(-first, kind="stable")[:2]:
        if first[k] >= first.max() - slack:
            tried[k] += searches[k].tilted()
    k = int(leads().argmax())
    best = max(tried[k], key=lambda one: one.score)
    for adjust in _SMOOTHER:
        smoother = validators[k].validated(best.sides, adjust=adjust)
        tried[k].append(replace(best, settings=smoother.settings, cv=smoother.cv))
        if not smoother.cv > best.cv:
            break
    return sorted((one for candidates in tried for one in candidates), key=lambda one: -one.score)
