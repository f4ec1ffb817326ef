"""A stepwise search for one block's terms, by leave-one-out least squares.

Curves, steps and interactions are too many to fit one by one. Their score statistics are cheap, and
make the shortlist that is fitted.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.linalg import whitener
from etglm._base.progress import progress
from etglm._base.types import Array, Name
from etglm._models.conditional.candidate_terms import CandidateTerms
from etglm._read.formula.patsy_bridge import Term
from etglm._read.masses import Masses

_STEPS, _PAIRS = 3, 12  # the shortlists: of a covariate's steps, and of pairs
_WIDEST_PAIR = 16  # columns
_BEYOND = 60  # columns, past those that the covariates need at the least
_PASSES = 3


@dataclass(frozen=True)
class Target:
    """Columns to be predicted, (rows, k). Errors are judged by the law exp(-|e|^power)."""

    values: Array
    masses: Masses
    precision: Array | float = 1.0
    power: float = 2.0

    @cached_property
    def roots(self) -> Array:
        return np.asarray(np.sqrt(self.masses.weights * self.precision))[:, None]

    @cached_property
    def deviations(self) -> Array:
        weights = self.roots[:, 0] ** 2
        return np.asarray((self.values - weights @ self.values / weights.sum()) * self.roots)

    @cached_property
    def _unweighting(self) -> Array:
        return np.asarray(np.maximum(self.masses.weights, 1e-300) ** (1 - self.power / 2))

    def loss(self, errors: Array) -> float:
        """Minus the log-likelihood with its scale profiled out: (n / power) log Σ w |e|^power."""
        sizes = np.abs(errors)
        sums = self._unweighting @ (sizes * sizes ** (self.power - 1))
        return float(self.masses.size / self.power * np.log(sums + 1e-300).sum())


@dataclass(frozen=True)
class Projection:
    """A weighted least-squares fit, to which columns can be added."""

    target: Target
    parts: tuple[Array, ...]  # orthonormal columns, joined only if more are to be added
    errors: Array  # times the roots of the weights
    leverage: Array

    @cached_property
    def axes(self) -> Array:
        return np.hstack(self.parts)

    def plus(self, columns: Array) -> "Projection":
        new = columns * self.target.roots
        lengths = np.maximum(np.sqrt(np.einsum("ij,ij->j", new, new)), 1e-300)
        new -= self.axes @ (self.axes.T @ new)
        new = new @ (whitener(new / lengths, absolute=3e-5) / lengths[:, None])
        return Projection(
            self.target,
            (self.axes, new),
            self.errors - new @ (new.T @ self.errors),
            self.leverage + np.einsum("ij,ij->i", new, new),
        )

    @cached_property
    def loss(self) -> float:
        """Of the left-out errors e / (1 - h), in nats. If h is 1, the mean predicts that row."""
        target, masses = self.target, self.target.masses
        own = (self.leverage / np.maximum(masses.frequencies, 1))[:, None]
        left_out = self.errors / np.maximum(1 - own, 0.02)
        return target.loss(np.where(own > 0.98, target.deviations, left_out))

    def scores(self) -> list[tuple[Array, Array]]:
        """For each column, (s, v) such that adding c would gain about (s'c)² / (2 v'c²) nats."""
        roots = self.target.roots[:, 0]
        slopes = np.sign(self.errors) * np.abs(self.errors) ** (self.target.power - 1)
        return [(roots * s, roots**2 * (s @ s / np.count_nonzero(roots))) for s in slopes.T]


def _bend_gains(scores: list[tuple[Array, Array]], bins: Array) -> tuple[float, Array]:
    """The likely gain of a covariate's best curve, by cosines of its bins; and of each step."""
    count = bins.max() + 1
    waves = np.cos(np.pi * np.outer(np.arange(1, min(count, 14)), (np.arange(count) + 0.5) / count))
    columns = np.r_[waves, np.tri(count)[:-1]]
    gains = np.zeros(len(columns))
    for score, variance in scores:
        s, v = np.bincount(bins, score), np.bincount(bins, variance) + 1e-300
        centred = columns - (columns @ v / v.sum())[:, None]
        gains += (centred @ s) ** 2 / (2 * centred**2 @ v + 1e-300) - 1
    return float(gains[: len(waves)].cumsum().max(initial=-1)), gains[len(waves) :]


def _pair_gains(scores: list[tuple[Array, Array]], blocks: list[Array]) -> Array:
    """The likely gain of the product of each two blocks of orthonormal columns."""
    z, gains = np.hstack(blocks), np.zeros(1)
    for score, variance in scores:
        squares = z**2 * np.sqrt(variance)[:, None]
        gains = gains + ((z.T * score) @ z) ** 2 / (2 * squares.T @ squares + 1e-300) - 1
    starts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
    return np.add.reduceat(np.add.reduceat(gains, starts), starts, axis=1)


def _among(count: int) -> float:
    """The nats that chance would find among so many terms: a mild risk inflation criterion.

    See Foster and George (1994), who charge log(count).
    """
    return float(1 + 0.8 * np.log(count))


@dataclass(frozen=True)
class Choice:
    """A form for some covariates, and further steps and interactions. Each has paid a penalty."""

    forms: dict[Name, tuple[str, float]] = field(default_factory=dict)
    extras: dict[Term, float] = field(default_factory=dict)

    @property
    def penalty(self) -> float:
        return sum(paid for _, paid in self.forms.values()) + sum(self.extras.values())

    def terms(self, candidates: CandidateTerms) -> list[Term]:
        """With the main effects that interactions need, unless a spline contains them."""
        codes = [self.forms[name][0] for name in candidates.forms if name in self.forms]
        codes = list(dict.fromkeys([*codes, *(code for term in self.extras for code in term)]))
        inside = {candidates.bases.get(code) for code in codes}
        return [(c,) for c in codes if c not in inside] + [t for t in self.extras if len(t) > 1]


@dataclass
class StepwiseSearch:
    """`entry` is the gain, in nats, that a covariate must bring. Other terms must bring more."""

    candidates: CandidateTerms
    targets: Sequence[Target]
    entry: float

    @cached_property
    def _widest(self) -> float:
        candidates = self.candidates
        plain = sum(candidates.width((forms.base,)) for forms in candidates.forms.values())
        return min(plain + _BEYOND, candidates.room + 1)

    @cached_property
    def _bend_penalty(self) -> float:
        return self.entry + _among(len(self.candidates.forms))

    def _fit(self, choice: Choice) -> list[Projection]:
        columns = [self.candidates.columns(term) for term in choice.terms(self.candidates)]
        fits = []
        for target in self.targets:
            axis = target.roots / np.linalg.norm(target.roots)
            fit = Projection(target, (axis,), target.deviations, axis[:, 0] ** 2)
            fits.append(fit.plus(np.hstack(columns)) if columns else fit)
        return fits

    def _loss(self, fits: list[Projection], terms: Sequence[Term] = ()) -> float:
        if not terms:
            return sum(fit.loss for fit in fits)
        used = fits[0].axes.shape[1]
        if sum(map(self.candidates.width, terms)) > max(self._widest - used, used < 3):
            return np.inf
        columns = np.hstack([self.candidates.columns(term) for term in terms])
        return sum(fit.plus(columns).loss for fit in fits)

    def _bends(self, fits: list[Projection]) -> dict[Name, list[str]]:
        """The covariates in which the errors may bend, each with its likeliest steps."""
        scores, found = [pair for fit in fits for pair in fit.scores()], {}
        for name, forms in self.candidates.forms.items():
            if forms.bins is not None:
                curve, steps = _bend_gains(scores, forms.bins)
                if len(steps) < 3 or steps.max(initial=curve) > self._bend_penalty:
                    found[name] = [forms.steps[k] for k in np.argsort(-steps)[:_STEPS]]
        return found

    def _penalties(self, name: Name, steps: list[str] | None) -> dict[str, float]:
        """For each form to be tried. Splines are tried along with steps."""
        forms, bent = self.candidates.forms[name], self._bend_penalty
        found = dict.fromkeys(forms.simple, self.entry)
        if steps is not None:
            found |= dict.fromkeys(self.candidates.splines(name), bent)
            found |= dict.fromkeys(
                steps, self.entry + _among(len(self.candidates.forms) * (len(forms.steps) + 1))
            )
        return found

    def _reform(self, choice: Choice) -> Choice:
        """Give each covariate in turn its best form, or none."""
        fits = self._fit(choice)
        bends = self._bends(fits)
        for name in progress(self.candidates.forms, "covariates"):
            others = replace(choice, forms={k: v for k, v in choice.forms.items() if k != name})
            steps = bends.get(name)
            if name in choice.forms:
                fits, code = self._fit(others), choice.forms[name][0]
                if code not in self.candidates.forms[name].simple:
                    steps = [*(steps or ()), *[code] * (code not in self.candidates.bases)]
            penalties = self._penalties(name, steps)
            losses = {code: self._loss(fits, [(code,)]) + p for code, p in penalties.items()}
            best, choice = min(losses, key=losses.__getitem__), others
            if losses[best] < self._loss(fits) - 1e-6:
                choice = replace(others, forms=others.forms | {name: (best, penalties[best])})
                fits = [fit.plus(self.candidates.columns((best,))) for fit in fits]
        return choice

    def _pairs(self, choice: Choice, fits: list[Projection]) -> dict[Term, float]:
        """The likeliest interactions of the covariates' present forms, with their penalties."""
        candidates, owners = self.candidates, {}
        for name, forms in candidates.forms.items():
            code = choice.forms.get(name, (forms.base,))[0]
            taken = [step for step in forms.steps if (step,) in choice.extras]
            for one in (candidates.bases.get(code, code), code, *taken):
                if candidates.width((one,)) <= _WIDEST_PAIR and candidates.standardised(one).size:
                    owners[one] = name
        codes, widths = list(owners), [candidates.width((code,)) for code in owners]
        pairs = [
            (a, b)
            for a, b in itertools.combinations(range(len(codes)), 2)
            if owners[codes[a]] != owners[codes[b]] and widths[a] * widths[b] <= _WIDEST_PAIR
        ]
        penalty = _among(len(pairs) + 1)
        if len(pairs) > _PAIRS:
            scores = [pair for fit in fits for pair in fit.scores()]
            gains = _pair_gains(scores, list(map(candidates.standardised, codes)))
            pairs = sorted(pairs, key=lambda pair: -gains[pair])[:_PAIRS]
        return {(codes[a], codes[b]): penalty for a, b in pairs}

    def _offers(self, choice: Choice, fits: list[Projection]) -> dict[Term, float]:
        count = sum(len(forms.steps) for forms in self.candidates.forms.values())
        steps = [(code,) for codes in self._bends(fits).values() for code in codes]
        offers = dict.fromkeys(steps, _among(count + 1)) | self._pairs(choice, fits)
        taken = set(map(frozenset, choice.extras))
        return {t: self.entry + p for t, p in offers.items() if frozenset(t) not in taken}

    def _extend(self, choice: Choice) -> Choice:
        """Try the offers in the order of their first gains, then drop what no longer pays."""
        fits, present = self._fit(choice), choice.terms(self.candidates)
        offers = self._offers(choice, fits)

        def gain(term: Term) -> float:
            new = list(dict.fromkeys([*((c,) for c in term if (c,) not in present), term]))
            return self._loss(fits) - self._loss(fits, new) - offers[term]

        gains = {term: gain(term) for term in offers}
        while gains := {t: v for t, v in gains.items() if v > 0}:
            term = max(gains, key=gains.__getitem__)
            gains[term] = gain(term)
            if gains[term] > 0 and gains[term] >= max(gains.values()):
                choice = replace(choice, extras=choice.extras | {term: offers[term]})
                fits, present, gains[term] = self._fit(choice), choice.terms(self.candidates), 0
        for term, paid in list(choice.extras.items()):
            fewer = replace(choice, extras={k: v for k, v in choice.extras.items() if k != term})
            if self._loss(smaller := self._fit(fewer)) < self._loss(fits) + paid:
                choice, fits = fewer, smaller
        return choice

    def best(self) -> Choice:
        choice = Choice()
        for _ in range(_PASSES if self.candidates.forms else 0):
            before, choice = choice, self._extend(self._reform(choice))
            if set(before.terms(self.candidates)) == set(choice.terms(self.candidates)):
                break
        return choice
