"""The few models that `auto` tries for each kind of response."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._models.conditional.cross_validation import Candidate, CrossValidator, best_first
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.equations import TESTED, Equations
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.model_frame import Sides
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.stages import Stages
from etglm._models.conditional.stepwise import Choice, StepwiseSearch, Target

# The terms are chosen on all the rows, so cross-validation flatters them: by the penalties that
# they paid, and by this many nats for each covariate that was looked at, kept or not.
_OPTIMISM = 0.3
_ENTRY: dict[BlockName, float] = {"location": 0.0, "scale": 1.0, "shape": 2.5}  # nats
_WIDEST_TILT = 20  # columns, for a tilt in place of a shift
_SMOOTHER = (1.6, 2.5)  # multiples of the bandwidth
_NOTHING = Choice()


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
            self.chosen[block] = search.best()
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
