"""A few models for each kind of response, and the cross-validation that ranks them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._estimate.settings import Settings
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._models.conditional.equations import TESTED, Equations
from etglm._models.conditional.fit import untilted
from etglm._models.conditional.folds import folds_of
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.model_frame import ModelFrame, Sides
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


@dataclass
class Candidate:
    """A model. It is cross-validated only if its `score` is asked for."""

    validator: "CrossValidator"
    settings: Settings
    sides: Sides
    penalty: float  # what is taken off its score, for the search that found it
    widening: float = 1.0  # how much wider new rows' residuals are, for that search

    @cached_property
    def cv(self) -> float:
        """The log-likelihood of rows that were held out."""
        return _or_worst(self.validator.held_out, self.sides, self.settings)

    @property
    def score(self) -> float:
        return self.cv - self.penalty

    @cached_property
    def bound(self) -> float:
        """A score that it is unlikely to beat: llf - edf / 2, where llf - edf would be expected."""
        return _or_worst(self.validator.in_sample, self.sides, self.settings) - self.penalty

    @property
    def is_validated(self) -> bool:
        return "cv" in vars(self)


def _or_worst(
    measure: Callable[[Sides, Settings], float], sides: Sides, settings: Settings
) -> float:
    with suppress(NotEstimable):
        if np.isfinite(value := measure(sides, settings)):
            return value
    return -np.inf


def best_first(candidates: list[Candidate]) -> Iterator[Candidate]:
    """By branch and bound: one is cross-validated only when its bound passes every other score."""
    left = list(candidates)
    while left:
        k = int(np.argmax([one.score if one.is_validated else one.bound for one in left]))
        if left[k].is_validated:
            yield left.pop(k)
        else:
            _ = left[k].cv


class CrossValidator:
    """Of models for one kind of response. Those that differ only in shape share the rest."""

    def __init__(self, frame: ModelFrame, settings: Settings) -> None:
        self.frame, self.settings = frame, settings
        self.response = frame.response_for(settings, tolerance=2e-3, caution=1.0)
        self._folds = folds_of(frame.cases, settings.random_state)
        self._fits: dict[tuple[object, ...], StagedFit] = {}
        self._last: StagedFit | None = None
        self._ridges: dict[object, float | None] = {}  # chosen once for each shape's terms

    @cached_property
    def _penalty(self) -> float:
        """The plain scale runs on below zero, which suits no heap there, and no survival time."""
        response, least = self.response, self.response.y.min()
        outcome, censored = response.outcome, response.bounds is not None
        ends_at_zero = (least == 0 and 0 in outcome.atoms) or (least > 0 and censored)
        spills = ends_at_zero and not (outcome.discrete or outcome.scale)
        return spills * (3 + 0.01 * response.masses.size)

    def untilted(self, sides: Sides, settings: Settings, fold: int | None = None) -> StagedFit:
        """Fitted to all the rows, or to those outside a fold.

        A fit by likelihood keeps the base and smoothness of the first, and starts from the last.
        """
        key = fold, tuple(sides["location"]), tuple(sides["scale"]), settings.adjust
        if key not in self._fits:
            response, like = self.response, self._last
            if fold is not None:
                response = replace(response, everyone=response.everyone.only(self._folds != fold))
                like = self.untilted(sides, settings) if response.by_likelihood else None
            fit = untilted(response, self.frame.learn(sides)[1], Pooler(settings), like)
            self._fits[key], self._last = fit, fit if fold is None else self._last
        return self._fits[key]

    def _fitted(self, sides: Sides, settings: Settings, fold: int | None) -> tuple[float, float]:
        """The log-likelihood of the fold's rows, or of all the rows; and the fit's edf."""
        designs, shape = self.frame.learn(sides)[1], tuple(sides["shape"])
        asked = None if settings.penalty == "cv" else settings.penalty
        fit, penalty = self.untilted(sides, settings, fold), self._ridges.get(shape, asked)
        fit = fit.tilted(designs["shape"], penalty, settings.random_state)
        self._ridges[shape], designs["atoms"] = fit.penalty, designs["location"]
        rows = slice(None) if fold is None else np.flatnonzero(self._folds == fold)
        fitted = fit.forecaster.distributions(
            {name: design[rows] for name, design in designs.items()}
        )
        weights = self.response.everyone.weights[rows]
        return float(weights @ fit.response.log_likelihood(fitted, rows)), fit.edf

    def in_sample(self, sides: Sides, settings: Settings) -> float:
        llf, edf = self._fitted(sides, settings, None)
        return llf - edf / 2

    def held_out(self, sides: Sides, settings: Settings) -> float:
        folds = progress(np.unique(self._folds), "folds")
        return sum(self._fitted(sides, settings, fold)[0] for fold in folds)

    def candidate(self, sides: Sides, penalty: float = 0.0, widening: float = 1.0) -> Candidate:
        return Candidate(self, self.settings, sides, penalty + self._penalty, widening)


@dataclass
class BlockSearch:
    """Searches for each block's terms in turn, for one kind of response."""

    validator: CrossValidator
    terms: CandidateTerms
    chosen: dict[BlockName, Choice] = field(default_factory=lambda: dict.fromkeys(_ENTRY, _NOTHING))
    tried: list[Candidate] = field(default_factory=list)

    def _sides(self, choices: Mapping[BlockName, Choice]) -> Sides:
        return {name: choices.get(name, _NOTHING).terms(self.terms) for name in _ENTRY}

    def _width(self, choice: Choice) -> int:
        return sum(map(self.terms.width, choice.terms(self.terms)))

    @property
    def bound(self) -> float:
        return max(one.bound for one in self.tried)

    def _offer(self, choices: Mapping[BlockName, Choice], searched: bool = True) -> None:
        paid = {name: choices.get(name, _NOTHING).penalty for name in _ENTRY}
        looked, size = (
            _OPTIMISM * len(self.terms.forms) * searched,
            self.validator.response.masses.size,
        )
        # What the search fitted by chance is missing from the residuals, and must be put back.
        share = ("location" in choices) * (looked + paid["location"] + paid["scale"] / 2) / size
        widening = float(np.exp(min(1.5 * share, 0.5)))
        penalty = sum(paid.values()) + looked
        self.tried.append(self.validator.candidate(self._sides(choices), penalty, widening))

    def _target(self, block: BlockName) -> Target:
        """The working response of a scoring step for this block, from the terms chosen so far."""
        validator, sides = self.validator, self._sides(self.chosen)
        response, masses = validator.response, validator.response.masses
        if response.by_likelihood or block == "shape":
            fit = validator.untilted(sides, validator.settings)
            if isinstance(fit, Stages):
                return Target(fit.pooled.terms(fit.points)[:, :TESTED], masses)
            assert isinstance(fit, IntervalStages)
            values, precision = fit.working(block)
            return Target(values[:, :TESTED], masses, precision)
        designs = validator.frame.learn(sides)[1]
        placed = response.placed(
            *(span_of(designs[name], masses) for name in ("location", "scale"))
        )
        if block == "scale":
            moment = Equations(placed).spread
            step = moment.values / moment.stretch[0]
            return Target(np.log(placed.sigma)[:, None] + step, masses)
        heavy = masses.mean(placed.squares**2) > 4 * masses.mean(placed.squares) ** 2
        sigma = placed.sigma / np.median(placed.sigma)
        return Target(response.u[:, None], masses, sigma**-2.0, 1.5 if heavy else 2.0)

    def _search(self, block: BlockName) -> bool:
        """Whether the block has any terms afterwards."""
        response = self.validator.response
        targets = [self._target(block)] if np.ptp(response.u) else []
        if block == "location" and (count := len(response.outcome.atoms)):
            targets.append(Target(np.eye(count + 1)[response.kinds, 1:], response.everyone))
        if targets:
            search = StepwiseSearch(self.terms, targets, _ENTRY[block])
            self.chosen[block] = search.best(self.chosen[block])
        return bool(self.chosen[block].terms(self.terms))

    def locate(self) -> None:
        linear = Choice({name: (forms.base, 0.0) for name, forms in self.terms.forms.items()})
        if self._width(linear) <= self.terms.room:
            self._offer({"location": linear}, searched=False)
        self._offer({}, searched=False)
        with suppress(NotEstimable):
            self._search("location")
            self._offer(self.chosen)

    def spread(self) -> None:
        with suppress(NotEstimable):
            if self._search("scale"):
                self._offer(self.chosen)

    def tilt(self) -> None:
        with suppress(NotEstimable):
            if self._search("shape"):
                self._offer(self.chosen)
        # Heaps, bounds and modes that stay where they are call for a tilt and no shift.
        if 0 < self._width(self.chosen["location"]) <= _WIDEST_TILT:
            self._offer({"shape": self.chosen["location"]})
            self.tried[-1].penalty += _ENTRY["shape"]


def propose(terms: CandidateTerms, validators: list[CrossValidator]) -> list[Candidate]:
    """The models worth trying.

    Only the two best kinds of response get terms in scale and shape, and only the best model gets
    wider kernels.
    """
    searches = [BlockSearch(validator, terms) for validator in validators]
    for search in progress(searches, "location"):
        search.locate()
    leaders = sorted(searches, key=lambda search: -search.bound)[:2]
    for search in progress(leaders, "scale and shape"):
        search.spread()
        search.tilt()
    tried = [one for search in searches for one in search.tried]
    best = next(best_first(tried))
    for adjust in () if best.validator.response.by_likelihood else _SMOOTHER:
        tried.append(replace(best, settings=replace(best.settings, adjust=adjust)))
        if not tried[-1].cv > best.cv:
            break
    return tried
