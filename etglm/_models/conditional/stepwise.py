"""A stepwise search for one block's terms, by leave-one-out least squares."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array, Name
from etglm._models.conditional.candidate_terms import Forms, Menu
from etglm._models.conditional.masses import Masses
from etglm._read.formula.patsy_bridge import Term

_PASSES = 3
_PARTNERS = 14  # interactions are sought among this many covariates
_BEYOND = 60  # columns, past those that the covariates need at the least
_EXTRAS = 12  # steps and interactions in one block


@dataclass(frozen=True)
class Target:
    """Columns to be predicted. Their errors are judged as if exp(-|e| ** power) were their law."""

    values: Array
    masses: Masses
    precision: Array | float = 1.0
    power: float = 2.0
    optimism: float = 1.0  # the share of a column's cost that shrinkage leaves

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
        totals = self._unweighting @ np.abs(errors) ** self.power
        return float(self.masses.size / self.power * np.log(totals + 1e-300).sum())


@dataclass(frozen=True)
class Projection:
    """A weighted least-squares fit, to which columns can be added."""

    target: Target
    parts: tuple[Array, ...]  # orthonormal columns, joined only if more are to be added
    errors: Array
    leverage: Array

    @cached_property
    def axes(self) -> Array:
        return np.hstack(self.parts)

    def plus(self, columns: Array) -> "Projection":
        new = columns * self.target.roots
        new = new / np.maximum(np.sqrt(np.einsum("ij,ij->j", new, new)), 1e-300)
        new -= self.axes @ (self.axes.T @ new)
        sizes, turn = np.linalg.eigh(new.T @ new)
        new = new @ (turn[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9]))
        return Projection(
            self.target,
            (self.axes, new),
            self.errors - new @ (new.T @ self.errors),
            self.leverage + np.einsum("ij,ij->i", new, new),
        )

    @cached_property
    def loss(self) -> float:
        """In nats. A row that decides a column is predicted by the mean when it is left out."""
        target, masses = self.target, self.target.masses
        own = (self.leverage / np.maximum(masses.counts, 1))[:, None]
        left_out = self.errors / np.maximum(1 - target.optimism * own, 0.02)
        loss = target.loss(np.where(own > 0.98, target.deviations, left_out))
        if masses.clusters is None:
            return loss
        # Leaving out whole clusters costs more, by what their rows' scores have in common.
        for errors in self.errors.T:
            scores = self.axes * errors[:, None]
            shared = ((masses.membership @ scores) ** 2).sum() - (
                scores**2 / masses.counts[:, None]
            ).sum()
            loss += target.optimism * shared * masses.size / max(errors @ errors, 1e-300)
        return loss


@dataclass(frozen=True)
class Choice:
    """A form for some covariates, and further steps and interactions. Each has paid a price."""

    forms: dict[Name, tuple[str, float]] = field(default_factory=dict)
    extras: dict[Term, float] = field(default_factory=dict)

    @property
    def price(self) -> float:
        return sum(price for _, price in self.forms.values()) + sum(self.extras.values())

    def terms(self, menu: Menu) -> list[Term]:
        """With the main effects that interactions need, unless a spline contains them."""
        codes = [self.forms[name][0] for name in menu.forms if name in self.forms]
        codes = list(dict.fromkeys([*codes, *(code for term in self.extras for code in term)]))
        inside = {f.base for f in menu.forms.values() if set(f.splines) & set(codes)}
        return [(c,) for c in codes if c not in inside] + [t for t in self.extras if len(t) > 1]


@dataclass
class Search:
    """`entry` is the gain, in nats, that a covariate must bring. Other terms must bring more."""

    menu: Menu
    targets: Sequence[Target]
    entry: float

    @cached_property
    def _widest(self) -> float:
        plain = sum(self.menu.width((forms.base,)) for forms in self.menu.forms.values())
        size = min(target.masses.size for target in self.targets)
        return min(plain + _BEYOND, max(size / 3, min(plain + 4, 0.55 * size)), self.menu.room + 1)

    def _fit(self, choice: Choice) -> list[Projection]:
        columns = [self.menu.columns(term) for term in choice.terms(self.menu)]
        fits = []
        for target in self.targets:
            axis = target.roots / np.linalg.norm(target.roots)
            fit = Projection(target, (axis,), target.deviations, axis[:, 0] ** 2)
            fits.append(fit.plus(np.hstack(columns)) if columns else fit)
        return fits

    def _loss(self, fits: list[Projection], terms: Sequence[Term] = ()) -> float:
        if not terms:
            return sum(fit.loss for fit in fits)
        room = self._widest - fits[0].axes.shape[1]
        if sum(map(self.menu.width, terms)) > max(room, 1 if fits[0].axes.shape[1] < 3 else 0):
            return np.inf
        columns = np.hstack([self.menu.columns(term) for term in terms])
        return sum(fit.plus(columns).loss for fit in fits)

    def _prices(self, forms: Forms) -> dict[str, float]:
        """A bend costs more where there are more covariates in which chance could find one."""
        bent = self.entry + 1.2 + 0.8 * np.log(len(self.menu.forms))
        prices = dict.fromkeys(forms.simple, self.entry + 0.5) | {forms.base: self.entry}
        prices |= {code: bent + 0.4 * k for k, code in enumerate(forms.splines)}
        return prices | dict.fromkeys(forms.steps, bent + 0.5 * np.log(len(forms.steps) + 1))

    def _reform(self, choice: Choice) -> Choice:
        """Give each covariate in turn its best form, or none."""
        fits = self._fit(choice)
        for name, forms in self.menu.forms.items():
            others = replace(choice, forms={k: v for k, v in choice.forms.items() if k != name})
            fits = self._fit(others) if name in choice.forms or not fits else fits
            prices = self._prices(forms)
            losses = {code: self._loss(fits, [(code,)]) + price for code, price in prices.items()}
            best, choice = min(losses, key=losses.__getitem__), others
            if losses[best] < self._loss(fits) - 1e-6:
                choice = replace(others, forms=others.forms | {name: (best, prices[best])})
                fits = [fit.plus(self.menu.columns((best,))) for fit in fits]
        return choice

    def _offers(self, choice: Choice) -> dict[Term, float]:
        """Steps and pairs, at prices that grow with how many there are."""
        every = self.menu.forms
        steps = [(code,) for forms in every.values() for code in forms.steps]
        partners = []
        for name in sorted(every, key=lambda name: name not in choice.forms)[:_PARTNERS]:
            forms = every[name]
            code = choice.forms.get(name, (forms.base,))[0]
            taken = [step for step in forms.steps if (step,) in choice.extras]
            simple = forms.base if code in forms.splines else code
            partners.append(list(dict.fromkeys([simple, code, *taken])))
        pairs = [
            term
            for first, second in itertools.combinations(partners, 2)
            for term in itertools.product(first, second)
            if self.menu.width(term) <= 16
        ]
        offers: dict[Term, float] = dict.fromkeys(steps, 1.5 + 0.8 * np.log(len(steps) + 1))
        offers |= dict.fromkeys(pairs, 0.7 + 0.8 * np.log(len(pairs) + 1))
        taken_terms = set(map(frozenset, choice.extras))
        return {t: self.entry + p for t, p in offers.items() if frozenset(t) not in taken_terms}

    def _extend(self, choice: Choice) -> Choice:
        """Try the offers in the order of their first gains, then drop what no longer pays."""
        fits, offers, present = self._fit(choice), self._offers(choice), choice.terms(self.menu)

        def gain(term: Term) -> float:
            new = list(dict.fromkeys([*((c,) for c in term if (c,) not in present), term]))
            return self._loss(fits) - self._loss(fits, new) - offers[term]

        gains = {term: gain(term) for term in offers if len(choice.extras) < _EXTRAS}
        while gains := {t: v for t, v in gains.items() if v > 0 and len(choice.extras) < _EXTRAS}:
            term = max(gains, key=gains.__getitem__)
            gains[term] = gain(term)
            if gains[term] > 0 and gains[term] >= max(gains.values()):
                choice = replace(choice, extras=choice.extras | {term: offers[term]})
                fits, present, gains[term] = self._fit(choice), choice.terms(self.menu), 0
        for term, price in list(choice.extras.items()):
            fewer = replace(choice, extras={k: v for k, v in choice.extras.items() if k != term})
            if self._loss(smaller := self._fit(fewer)) < self._loss(fits) + price:
                choice, fits = fewer, smaller
        return choice

    def best(self, start: Choice, passes: int = _PASSES) -> Choice:
        choice = start
        for _ in range(passes):
            before, choice = choice, self._extend(self._reform(choice))
            if set(before.terms(self.menu)) == set(choice.terms(self.menu)):
                break
        return choice
