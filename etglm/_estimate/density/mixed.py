"""A distribution with atoms: values that have a probability of their own."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.density.line import Line


class Mixed(Line):
    def __init__(self, rest: Line, values: Array, probabilities: Array) -> None:
        order = np.argsort(values)
        self.atoms = self._values, self._masses = values[order], probabilities[order]
        self._rest, self._share = rest, max(1 - probabilities.sum(), 1e-300)
        self._before = np.r_[0, np.cumsum(self._masses)]
        self._after = np.r_[np.cumsum(self._masses[::-1])[::-1], 0]
        low, high = rest.support
        self.support = min(low, float(values.min())), max(high, float(values.max()))

    def logpdf(self, x: Array) -> Array:
        """Beside counts an atom is one more value of the lattice, and so is in the density."""
        low, high = self._rest.support  # at an atom on a scale's end, the limit from inside
        inside = np.clip(x, np.nextafter(low, high), np.nextafter(high, low))
        log = self._rest.logpdf(
            np.where(((x == low) | (x == high)) & np.isfinite(x), inside, x)
        ) + np.log(self._share)
        if step := self._rest.step:
            log = np.logaddexp(log, self._at_atom(x, step / 2) - np.log(step))
        return log

    @property
    def step(self) -> float:
        return self._rest.step

    def _at_atom(self, x: Array, within: float = 0.0) -> Array:
        near = np.searchsorted((self._values[:-1] + self._values[1:]) / 2, x, side="right")
        apart = x - self._values[near]
        with np.errstate(divide="ignore"):
            there = (apart == 0) | ((apart >= -within) & (apart < within))
            return np.log(self._masses[near] * there)

    def logpmf(self, x: Array) -> Array:
        return np.logaddexp(self._at_atom(x), self._rest.logpmf(x) + np.log(self._share))

    def cdf(self, x: Array) -> Array:
        passed = np.searchsorted(self._values, x, side="right")
        return np.minimum(self._before[passed] + self._share * self._rest.cdf(x), 1)

    def sf(self, x: Array) -> Array:
        passed = np.searchsorted(self._values, x, side="right")
        return np.minimum(self._after[passed] + self._share * self._rest.sf(x), 1)

    def _between(self, x: Array, passed: Array) -> Array:
        """A level inside an atom's jump gives the rest a quantile beyond it: hold it there."""
        fences = np.r_[self.support[0], self._values, self.support[1]]
        return np.clip(x, fences[passed], fences[passed + 1])

    def ppf(self, q: Array) -> Array:
        tops = self.cdf(self._values)
        passed = np.searchsorted(tops - self._masses, q, side="left")
        on_atom = q <= np.r_[-1, tops][passed]
        x = self._rest.ppf(np.clip((q - self._before[passed]) / self._share, 0, 1))
        x = np.where(on_atom, self._values[passed - 1], self._between(x, passed))
        return np.where(q == 0, self.support[0], np.where(q == 1, self.support[1], x))

    def isf(self, q: Array) -> Array:
        tails = self.sf(self._values)
        passed = np.searchsorted(-tails - self._masses, -q, side="left")
        on_atom = q >= np.r_[2, tails][passed]
        x = self._rest.isf(np.clip((q - self._after[passed]) / self._share, 0, 1))
        x = np.where(on_atom, self._values[passed - 1], self._between(x, passed))
        return np.where(q == 1, self.support[0], np.where(q == 0, self.support[1], x))

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        x, weights = self._rest.quadrature
        return np.r_[self._values, x], np.r_[self._masses, self._share * weights]
