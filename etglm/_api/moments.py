"""A density's moments and other expectations."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from etglm._base.errors import is_number, whole
from etglm._base.types import Foreign, Name, Numbers
from etglm._estimate.density import integrals
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation


def either(**spellings: Foreign) -> tuple[str, Foreign]:
    """The name and value of the one spelling of an argument that was given."""
    given = [(name, value) for name, value in spellings.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"Pass one of {' and '.join(spellings)}: they are the same argument.")
    return given[0]


class Moments:
    _tabulation: Tabulation

    @property
    def _shape(self) -> Line | Surface:
        raise NotImplementedError

    def _line(self, method: str) -> Line:
        if isinstance(self._shape, Surface):
            axes: list[Name] = self._tabulation.grid.names
            raise ValueError(
                f"{method}() is defined for one axis, but this density has {len(axes)}: "
                f"{axes}. Use marginal({axes[0]!r}).{method}()."
            )
        return self._shape

    def mean(self) -> Numbers:
        """The mean; an array for several axes."""
        return self._shape.mean() if isinstance(self._shape, Surface) else self.moment(1)

    def cov(self) -> pd.DataFrame:
        """The covariance matrix, labelled by axis."""
        axes = self._tabulation.grid.names
        if isinstance(self._shape, Surface):
            return pd.DataFrame(self._shape.cov(), axes, axes)
        return pd.DataFrame([[self.var()]], axes, axes)

    def var(self) -> Numbers:
        """The variance; an array for several axes."""
        if isinstance(self._shape, Surface):
            return self._shape.cov().diagonal().copy()
        x, weights = self._shape.quadrature
        return float(weights @ (x - self.mean()) ** 2)

    def std(self) -> Numbers:
        """The standard deviation; an array for several axes."""
        return self.var() ** 0.5

    def moment(self, k: int | None = None, *, order: int | None = None) -> float:
        """The k-th moment about zero. `order` is scipy's name for `k`."""
        x, weights = self._line("moment").quadrature
        name, power = either(k=k, order=order)
        return float(weights @ x ** whole(name, power, 0))

    def stats(self, moments: str = "mv") -> float | tuple[float, ...]:
        """Mean (`m`), variance (`v`), skewness (`s`) and excess kurtosis (`k`), in that order.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(waiting, 4)", etglm.datasets.faithful())
        >>> [round(value, 1) for value in m.stats("mvsk")]
        [70.9, 184.2, -0.4, -1.1]
        """
        x, weights = self._line("stats").quadrature
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be some of the letters 'mvsk', but is {moments!r}.")
        z = (x - self.mean()) / self.std()
        cubes = weights * z * z * z  # the weight comes first, so that far tails cannot overflow
        values = {"m": self.mean(), "v": self.var(), "s": cubes.sum(), "k": cubes @ z - 3}
        chosen = tuple(float(value) for letter, value in values.items() if letter in moments)
        return chosen[0] if len(chosen) == 1 else chosen

    def expect(
        self,
        func: Callable[[Foreign], Foreign] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The expectation of `func(x)`, by default of x, over `lb` <= x <= `ub`.

        With `conditional=True` it is divided by the probability of that interval.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.auto(etglm.datasets.faithful(), "eruptions")
        >>> round(m.expect(lb=3, conditional=True), 1)
        4.3
        """
        line = self._line("expect")
        if func is not None and not callable(func):
            raise TypeError(f"func must be a function, such as np.log, but is {func!r}.")
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub
        if not (is_number(low) and is_number(high) and low <= high):
            raise ValueError(f"lb and ub must be numbers with lb <= ub, but are {lb!r} and {ub!r}.")
        mean, mass = integrals.expectation(line, func or np.asarray, float(low), float(high))
        if conditional and not mass:
            raise ValueError(f"The density has no mass from {low} to {high}. Widen lb and ub.")
        return mean if conditional else mean * mass if mass else 0.0

    def entropy(self) -> float:
        """-E log f, in nats. At a count or an atom, f is the probability."""
        if isinstance(self._shape, Line):
            x, weights = self._shape.quadrature
            return integrals.entropy(weights, self._shape.log_likelihood(x))
        grid, log = self._tabulation.grid, self._tabulation.log
        live = np.flatnonzero(np.isfinite(log))
        masses = np.exp(log[live] - log.max()) * grid.volumes[live]
        return integrals.entropy(masses, self._shape.logpdf(grid.points(live)))
