"""A distribution with atoms: values that have a probability of their own."""

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.density.line import Line
from etglm._estimate.density.piecewise import pick


class Mixed(Line):
    """Σ p_j δ(a_j) + (1 - Σ p_j) times the rest. The p_j are (atoms,) or (atoms, batch)."""

    def __init__(
        self, rest: Line, values: Array, probabilities: Array, share: Array | None = None
    ) -> None:
        """`share` is 1 - Σ p_j, for a caller who has it more precisely."""
        order = np.argsort(values)
        self.atoms = self._values, self._masses = values[order], probabilities[order]
        self._rest, none = rest, np.zeros_like(probabilities[:1])
        self._share = np.maximum(1 - probabilities.sum(axis=0) if share is None else share, 1e-300)
        self._before = np.concatenate([none, self._masses.cumsum(axis=0)])
        self._after = np.concatenate([self._masses[::-1].cumsum(axis=0)[::-1], none])
        self._places = np.broadcast_to(self._values, self._masses.T.shape).T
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
            return np.log(pick(self._masses, near) * there)

    def logpmf(self, x: Array) -> Array:
        return np.logaddexp(self._at_atom(x), self._rest.logpmf(x) + np.log(self._share))

    def cdf(self, x: Array) -> Array:
        passed = np.searchsorted(self._values, x, side="right")
        return np.minimum(pick(self._before, passed) + self._share * self._rest.cdf(x), 1)

    def sf(self, x: Array) -> Array:
        passed = np.searchsorted(self._values, x, side="right")
        return np.minimum(pick(self._after, passed) + self._share * self._rest.sf(x), 1)

    def _between(self, x: Array, passed: Array) -> Array:
        """A level inside an atom's jump gives the rest a quantile beyond it: hold it there."""
        fences = np.r_[self.support[0], self._values, self.support[1]]
        return np.clip(x, fences[passed], fences[passed + 1])

    def ppf(self, q: Array) -> Array:
        tops = self.cdf(self._places)
        passed = np.sum([q > bottom for bottom in tops - self._masses], axis=0)
        on_atom = (passed > 0) & (q <= pick(tops, passed - 1))
        x = self._rest.ppf(np.clip((q - pick(self._before, passed)) / self._share, 0, 1))
        x = np.where(on_atom, self._values[passed - 1], self._between(x, passed))
        return np.where(q == 0, self.support[0], np.where(q == 1, self.support[1], x))

    def isf(self, q: Array) -> Array:
        tails = self.sf(self._places)
        passed = np.sum([q < top for top in tails + self._masses], axis=0)
        on_atom = (passed > 0) & (q >= pick(tails, passed - 1))
        x = self._rest.isf(np.clip((q - pick(self._after, passed)) / self._share, 0, 1))
        x = np.where(on_atom, self._values[passed - 1], self._between(x, passed))
        return np.where(q == 1, self.support[0], np.where(q == 0, self.support[1], x))

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        x, weights = self._rest.quadrature
        return np.r_[self._places, x], np.r_[self._masses, self._share * weights]
