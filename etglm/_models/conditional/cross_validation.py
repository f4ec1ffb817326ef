"""Cross-validation of whole models, on rows and folds that do not depend on the table's order."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.settings import Settings
from etglm._models.conditional.fit import untilted
from etglm._models.conditional.model_frame import MOST_ROWS, ModelFrame, Sides
from etglm._models.conditional.read import Cases
from etglm._models.conditional.residual_carrier import ResidualEstimator
from etglm._models.conditional.stages import StagedFit
from etglm._read.masses import Masses

_FOLDS = 5


def searched(frame: ModelFrame, seed: int) -> ModelFrame:
    """At most about 8,000 rows, each one observation, so that `counts` is as good as repeats.

    Rows that are equal by chance, as counts in a few groups are, may fall in different folds.
    Copies may not, since a model that has seen one would be praised for predicting another: each
    set of them becomes one row, with their summed weight.
    """
    cases, masses = frame.cases, frame.cases.masses
    clusters = masses.clusters
    if clusters is not None and max(masses.frequencies.sum(), len(masses)) > MOST_ROWS:
        return frame.sampled(seed)
    order = np.lexsort((masses.single, cases.ranks))
    starts = np.flatnonzero(np.diff(cases.ranks[order], prepend=-1))
    repeated = clusters is None and masses.frequencies.sum() > len(starts)
    if repeated and _are_copies(frame, order[starts]):
        rows, weights = order[starts], np.add.reduceat(masses.weights[order], starts)
        keep = np.sort(np.random.default_rng(seed).permutation(len(rows))[:MOST_ROWS])
        rows, weights = rows[keep], weights[keep]
    else:  # a systematic sample of the observations
        ends = masses.frequencies[order].cumsum()
        count = int(min(max(round(ends[-1]), len(starts)), MOST_ROWS))
        rows = order[ends.searchsorted((np.arange(count) + 0.5) * ends[-1] / count)]
        weights = masses.single[rows]
    own = None if clusters is None else clusters[rows]
    return frame.take(
        rows, Masses.of_rows(len(rows), weights if np.ptp(weights) else None, None, own)
    )


def _are_copies(frame: ModelFrame, distinct: Array) -> bool:
    """Whether the response alone, or the covariates alone, nearly tell the distinct rows apart."""
    columns, own = frame.cases.columns, frame.response.columns
    given = pd.DataFrame(
        {k: v[distinct] for k, (name, v) in enumerate(columns.items()) if name not in own}
    )
    most = max(len(np.unique(frame.y[distinct])), len(given.drop_duplicates()))
    return most >= max(0.9 * len(distinct), 20)


def folds_of(cases: Cases, seed: int) -> Array:
    """Each row's fold, for rows in the order of `searched`. A cluster stays whole."""
    units = np.arange(len(cases.index))
    if (clusters := cases.masses.clusters) is not None:
        firsts = pd.Series(cases.ranks).groupby(clusters).agg(["min", "sum"])
        units = np.lexsort(firsts.to_numpy().T).argsort()[clusters]
    return np.asarray(np.random.default_rng(seed).permutation(units.max() + 1)[units] % _FOLDS)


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
        self.response = frame.response_for(settings, tolerance=2e-3, widening=1.0)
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
            fit = untilted(response, self.frame.learn(sides)[1], ResidualEstimator(settings), like)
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
