"""Distributions on a lattice."""

from abc import abstractmethod

import numpy as np
from scipy.special import logsumexp

from etglm._base.caching import cached_property
from etglm._base.types import Array, Interval
from etglm._estimate.density.line import Line
from etglm._estimate.density.tabulation import Tabulation
from etglm._read.data.recoding import wrapped

_SLACK = 1e-7  # of a step: round-off does not take a value off the lattice


class Stepped(Line):
    """The value numbered k is origin + k step."""

    def __init__(self, origin: float, step: float, period: Interval | None = None) -> None:
        self._origin, self._step, self._period = origin, step, period

    @property
    def step(self) -> float:
        return self._step

    @abstractmethod
    def _log(self, k: Array) -> Array: ...

    def _value(self, k: Array) -> Array:
        digits = 9 - int(np.floor(np.log10(self._step)))
        x = self._origin + self._step * k
        return x if float(self._step).is_integer() else np.round(x, digits)

    def _place(self, x: Array) -> Array:
        return np.clip((x - self._origin) / self._step, -1e100, 1e100)

    def _floor(self, x: Array) -> Array:
        slack = 0 if float(self._step).is_integer() and float(self._origin).is_integer() else _SLACK
        return np.floor(self._place(x) + slack * (x >= self.support[0]))

    def _nearest(self, x: Array) -> tuple[Array, Array]:
        """The number of the nearest value, and how many steps away it is."""
        inside = wrapped(x, self._period)
        place = self._place(np.where(np.isinf(x), x, inside))
        return np.floor(place + 0.5), np.abs(place - np.round(place))

    def logpdf(self, x: Array) -> Array:
        return np.where(np.isinf(x), -np.inf, self._log(self._nearest(x)[0]) - np.log(self._step))

    def logpmf(self, x: Array) -> Array:
        k, distance = self._nearest(x)
        return np.where((distance < _SLACK) & np.isfinite(x), self._log(k), -np.inf)


class Tabled(Stepped):
    """The cells are the lattice. Gaussian tails continue it, and hold under 1e-9 of the mass."""

    def __init__(self, tabulation: Tabulation) -> None:
        (axis,), self._tails = tabulation.grid.axes, tabulation.tails
        super().__init__(axis.origin, axis.lattice, axis.support if axis.periodic else None)
        self._logs = tabulation.log - logsumexp(tabulation.log)
        self._live, masses = np.flatnonzero(np.isfinite(self._logs)), np.exp(self._logs)
        self._below = np.r_[0, np.cumsum(masses)] / masses.sum()
        self._above = np.r_[np.cumsum(masses[::-1])[::-1], 0] / masses.sum()
        self._below[self._live[-1] + 1 :] = self._above[: self._live[0] + 1] = 1
        low, high = axis.bounds if self._tails else self._value(self._live[[0, -1]])
        self.support = float(low), float(high)

    def _log(self, k: Array) -> Array:
        live = self._live
        near = live[np.searchsorted((live[:-1] + live[1:]) / 2, k)]
        if not self._tails:
            return np.where(k == near, self._logs[near], -np.inf)
        u = np.abs(k - near) * min(self._step / self._tails[0].max(), 1e10)
        first, last = self._place(np.array(self.support))
        inside = (k > first - 0.5) & (k < last + 0.5)
        return np.where(inside, self._logs[near] - u * (6 + u / 2), -np.inf)

    def _passed(self, x: Array) -> Array:
        return np.clip(self._floor(x) + 1, 0, len(self._logs)).astype(int)

    def cdf(self, x: Array) -> Array:
        return self._below[self._passed(x)]

    def sf(self, x: Array) -> Array:
        return self._above[self._passed(x)]

    def _quantile(self, k: Array, lowest: Array, highest: Array) -> Array:
        x = self._value(np.clip(k, self._live[0], self._live[-1]))
        return np.where(lowest, self.support[0], np.where(highest, self.support[1], x))

    def ppf(self, q: Array) -> Array:
        return self._quantile(np.searchsorted(self._below[1:], q * (1 - 1e-15)), q == 0, q == 1)

    def isf(self, q: Array) -> Array:
        return self._quantile(np.searchsorted(-self._above[1:], -q * (1 + 1e-15)), q == 1, q == 0)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        return self._value(self._live), np.exp(self._logs[self._live])


class Rounded(Stepped):
    """A continuous distribution, rounded to the lattice: P(x) = F(x + step / 2) - F(x - step / 2).

    The first and the last value within `ends` take all that lies beyond them.
    """

    def __init__(self, inner: Line, origin: float, step: float, ends: Interval) -> None:
        super().__init__(origin, step)
        self._inner = inner
        self._numbers = np.round(self._place(np.array(ends)) + np.array([1e-3, -1e-3]))
        first, last = np.where(np.isinf(ends), ends, self._value(self._numbers))
        self.support = float(first) + 0.0, float(last)

    def _edge(self, k: Array) -> Array:
        """The top of the interval that rounds to the value numbered k."""
        (first, last), edge = self._numbers, self._origin + self._step * (k + 0.5)
        return np.where(k < first, -np.inf, np.where(k >= last, np.inf, edge))

    def _log(self, k: Array) -> Array:
        inner, low, high = self._inner, self._edge(k - 1), self._edge(k)
        below, above = inner.cdf(high), inner.sf(low)
        mass = np.where(above < 0.5, above - inner.sf(high), below - inner.cdf(low))
        log = np.log(np.maximum(mass, 1e-320))
        # Where the difference has lost its digits, the density is as good as level over a step.
        if (lost := mass <= 1e-7 * np.minimum(above, below)).any():
            log = np.where(lost, inner.logpdf(self._value(k)) + np.log(self._step), log)
        return np.where((k < self._numbers[0]) | (k > self._numbers[1]), -np.inf, log)

    def cdf(self, x: Array) -> Array:
        return self._inner.cdf(self._edge(self._floor(x)))

    def sf(self, x: Array) -> Array:
        return self._inner.sf(self._edge(self._floor(x)))

    def rounded(self, x: Array) -> Array:
        values = self._value(np.ceil(self._place(x) - 0.5 - 1e-6))
        return np.clip(np.where(np.isinf(x), x, values), *self.support) + 0.0

    def ppf(self, q: Array) -> Array:
        return self.rounded(self._inner.ppf(q))

    def isf(self, q: Array) -> Array:
        return self.rounded(self._inner.isf(q))

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        x, weights = self._inner.quadrature
        return self.rounded(x), weights
