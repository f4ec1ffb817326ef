"""`auto(given=)`: a few models for each kind of response, judged by cross-validation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.settings import Settings
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.equations import Equations
from etglm._models.conditional.fit import Material, Sides
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.residual_carrier import Pooler
from etglm._models.conditional.response_kind import Recorded, outcome_of
from etglm._models.conditional.stages import Response, Stages, untilted
from etglm._models.conditional.stepwise import Choice, StepwiseSearch, Target
from etglm._read.formula.patsy_bridge import Term

_FOLDS = 5
_LUCK = 0.3  # nats that a search gains by chance on each covariate, whether it keeps it or not
_NOTHING = Choice()


def written(terms: list[Term]) -> str:
    return "~ " + (" + ".join(map(":".join, terms)) or "1")


@dataclass(frozen=True)
class Finalist:
    settings: Settings
    sides: Sides
    cv: float  # the log-likelihood of rows that were held out
    price: float  # what is taken off that, for the search that found it
    caution: float = 1.0  # how much wider new rows' residuals are, for that search

    @property
    def score(self) -> float:
        return self.cv - self.price


class Judge:
    """Cross-validates models of one kind of response. Those that differ in shape share the rest."""

    def __init__(self, material: Material, values: Recorded, settings: Settings) -> None:
        self.material, self.settings, masses = material, settings, material.cases.masses
        self.response = Response(outcome_of(values, settings), material.y, masses, 2e-3, 1.0)
        self._folds = masses.folds(_FOLDS, settings.random_state)
        self._untilted: dict[tuple[object, ...], Stages] = {}

    @cached_property
    def _handicap(self) -> float:
        """Keep to the plain scale without clear evidence, unless it would pass a heap of zeros."""
        outcome, y = self.response.outcome, self.response.y
        if not outcome.discrete and 0 in outcome.atoms and y.min() == 0:
            return 0.0 if outcome.scale else 3 + 0.01 * self.response.masses.size
        return 1.5 * bool(outcome.scale) + 1.0 * len(outcome.atoms)

    def _overshoot(self, laws: Distributions) -> float:
        """A fine for a far tail that decides the mean, which the likelihood would not notice."""
        y, masses = self.response.y, self.response.everyone
        means = laws.take(slice(200)).each(Distributions.moments)[:, 0]
        return 5 * float(np.log(max(np.abs(means).mean() / (3 * masses.mean(np.abs(y))), 1)))

    def _held_out(self, sides: Sides, settings: Settings) -> float:
        designs, total = self.material.learn(sides)[1], 0.0
        designs["atoms"], everyone = designs["location"], self.response.everyone
        penalty = None if settings.penalty == "cv" else settings.penalty
        for fold in np.unique(self._folds):
            out = self._folds == fold
            key = fold, tuple(sides["location"]), tuple(sides["scale"]), settings.adjust
            if key not in self._untilted:
                response = replace(self.response, everyone=everyone.only(~out))
                self._untilted[key] = untilted(response, designs, Pooler(settings))
            stages = self._untilted[key].tilted(designs["shape"], penalty, settings.random_state)
            penalty = stages.penalty
            laws = stages.forecaster.laws({name: design[out] for name, design in designs.items()})
            total += everyone.weights[out] @ laws.each(Distributions.score, self.response.y[out])
            if fold == self._folds[0] and self.response.outcome.scale.exponential:
                total -= self._overshoot(laws)
        return float(total) if np.isfinite(total) else -np.inf

    def judged(self, sides: Sides, price: float = 0.0, adjust: float = 1.0) -> Finalist:
        settings = replace(self.settings, adjust=self.settings.adjust * adjust)
        try:
            cv = self._held_out(sides, settings)
        except NotEstimable:
            cv = -np.inf
        return Finalist(settings, sides, cv, price + self._handicap)


@dataclass
class Proposer:
    """Searches for each block's terms, for one kind of response."""

    judge: Judge
    menu: CandidateTerms
    location: Choice = _NOTHING
    scale: Choice = _NOTHING
    _searched: bool = False

    def _design(self, choice: Choice) -> Array:
        columns = [self.menu.columns(term) for term in choice.terms(self.menu)]
        return np.column_stack([np.ones(len(self.judge.response.y)), *columns])

    def _placed(self) -> LocationScale:
        response = self.judge.response
        spans = (span_of(self._design(c), response.masses) for c in (self.location, self.scale))
        return response.placed(*spans)

    def _judged(self, location: Choice, scale: Choice, shape: Choice) -> Finalist:
        choices: dict[BlockName, Choice] = {"location": location, "scale": scale, "shape": shape}
        sides = {name: choice.terms(self.menu) for name, choice in choices.items()}
        searched = self._searched and location is self.location
        luck = location.penalty + _LUCK * len(self.menu.forms) * searched
        found = self.judge.judged(sides, luck + scale.penalty + shape.penalty)
        share = (luck + scale.penalty / 2) / self.judge.response.masses.size
        return replace(found, caution=float(np.exp(min(1.5 * share, 0.5))))

    def _power(self) -> float:
        """Of the errors by which the location is judged: less than 2 if their tails are heavy."""
        squares, masses = self._placed().squares, self.judge.response.masses
        return 2.0 if masses.mean(squares**2) < 4 * masses.mean(squares) ** 2 else 1.5

    def _locate(self, sigma: Array | float, passes: int) -> None:
        response = self.judge.response
        targets = [Target(response.u[:, None], response.masses, sigma**-2.0, self._power())]
        targets *= bool(np.ptp(response.u))
        if count := len(response.outcome.atoms):
            targets.append(Target(np.eye(count + 1)[response.kinds, 1:], response.everyone))
        self.location = StepwiseSearch(self.menu, targets, 0.0).best(self.location, passes)
        self._searched = True

    def _spread(self) -> None:
        placed, masses = self._placed(), self.judge.response.masses
        moment = Equations(placed).spread
        working = np.log(placed.sigma)[:, None] + moment.values / masses.mean(moment.stretch)
        self.scale = StepwiseSearch(self.menu, [Target(working, masses)], 1.0).best(self.scale, 2)

    def untilted(self) -> Iterator[Finalist]:
        linear = Choice({name: (forms.base, 0.0) for name, forms in self.menu.forms.items()})
        yield self._judged(_NOTHING, _NOTHING, _NOTHING)
        if self._design(linear).shape[1] <= self.menu.room:
            self.location = linear
            yield self._judged(linear, _NOTHING, _NOTHING)
        try:
            self._locate(1.0, 3)
            yield self._judged(self.location, _NOTHING, _NOTHING)
            self._spread()
            if self.scale.terms(self.menu):
                sigma = self._placed().sigma
                self._locate(np.maximum(sigma, np.median(sigma) / 10), 2)
                self._spread()
                yield self._judged(self.location, self.scale, _NOTHING)
        except NotEstimable:
            return

    def tilted(self) -> Iterator[Finalist]:
        response = self.judge.response
        try:
            placed = self._placed()
            stages = Stages(response, placed, Pooler(self.judge.settings)(response, placed))
        except NotEstimable:
            return
        target = Target(_beyond_spread(stages), response.masses, optimism=0.9)
        shape = StepwiseSearch(self.menu, [target], 2.5).best(_NOTHING)
        if shape.terms(self.menu):
            yield self._judged(self.location, self.scale, shape)
        # Heaps, bounds and modes that stay where they are call for a tilt and no shift.
        if 1 < self._design(self.location).shape[1] <= 40:
            fixed = self._judged(_NOTHING, _NOTHING, self.location)  # harder to read, so dearer
            yield replace(fixed, price=fixed.price + 2 + 0.004 * response.masses.size)
            everywhere = Choice(self.location.forms | shape.forms, shape.extras)
            free = replace(
                everywhere, forms={k: (c, 1.0) for k, (c, _) in everywhere.forms.items()}
            )
            yield self._judged(self.location, self.scale, free)


def _beyond_spread(stages: Stages) -> Array:
    """The four combinations of the tilt's functions that location and spread say least about."""
    masses, t = stages.response.masses, stages.pooled.terms(stages.points)
    known = np.c_[np.ones(len(t)), stages.placed.residuals, Equations(stages.placed).spread.values]
    axes = span_of(known, masses).columns
    rest = t - axes @ ((axes.T * masses.weights) @ t / masses.size)
    return np.asarray(rest @ np.linalg.eigh((rest.T * masses.weights) @ rest)[1][:, -4:])


def compete(menu: CandidateTerms, judges: list[Judge]) -> list[Finalist]:
    """Every model that was tried, the best first."""
    proposers = [Proposer(judge, menu) for judge in judges]
    tried = [list(proposer.untilted()) for proposer in proposers]
    leads = [max(one.score for one in finalists) for finalists in tried]
    slack = 5 + 0.05 * menu.cases.masses.size
    for k in np.argsort(leads)[::-1][:2]:
        if leads[k] >= max(leads) - slack:
            tried[k] += proposers[k].tilted()
    k = int(np.argmax([max(one.score for one in finalists) for finalists in tried]))
    best = max(tried[k], key=lambda one: one.score)

    def smoothed(factor: float) -> Finalist:
        other = judges[k].judged(best.sides, adjust=factor)
        return replace(other, price=best.price + 1, caution=best.caution)

    wider = smoothed(1.6)
    tried[k] += [wider, smoothed(2.5 if wider.cv > best.cv else 0.6)]
    return sorted((one for finalists in tried for one in finalists), key=lambda one: -one.score)


def table_of(finalists: list[Finalist], chosen: Finalist) -> pd.DataFrame:
    def row(one: Finalist) -> Mapping[str, object]:
        settings = one.settings
        return {
            "transform": getattr(settings.transform, "kind", settings.transform) or "none",
            "atoms": ", ".join(f"{atom:g}" for atom in settings.atoms or ()),
            **{name: written(list(terms)) for name, terms in one.sides.items()},
            "adjust": settings.adjust,
            "cv": one.cv,
            "score": one.score,
            "chosen": one is chosen,
        }

    table = pd.DataFrame(map(row, finalists))
    return table.drop_duplicates(list(table.columns[:6]), ignore_index=True)
