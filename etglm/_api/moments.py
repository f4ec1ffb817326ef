"""A density's moments and other expectations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, is_number, warn, whole
from etglm._base.types import Array, Foreign, Interval, Name
from etglm._estimate.density import integrals
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Joint, Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Grid

# A float on one axis and an array on several. No type checker can tell which, and a union would
# have to suit every use as both.
FloatOrArray = Any
_REMOTE = 1e-12  # a tail's probability


def either(**spellings: Foreign) -> tuple[str, Foreign]:
    """The name and value of the one spelling of an argument that was given."""
    given = [(name, value) for name, value in spellings.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"Pass one of {' and '.join(spellings)}: they are the same argument.")
    return given[0]


class Moments:
    _tabulation: Tabulation

    @property
    def _shape(self) -> Line | Joint:
        raise NotImplementedError

    @property
    def _grid(self) -> Grid:
        """For the axes' names and kinds."""
        return self._tabulation.grid

    @property
    def _has_pareto_tails(self) -> bool:
        return self._tabulation.pareto is not None

    def _line(self, method: str) -> Line:
        if isinstance(self._shape, Joint):
            axes: list[Name] = self._grid.names
            raise ValueError(
                f"{method}() is defined for one axis, but this density has {len(axes)}: "
                f"{axes}. Use marginal({axes[0]!r}).{method}()."
            )
        return self._shape

    def _warn_of_seams(self) -> None:
        """If a period's own ends cut the mass far worse than the point opposite its centre does."""
        for k, axis in enumerate(self._grid.axes):
            if axis.period is None:
                continue
            shape = self._shape
            line = distribution(shape.margin(k)) if isinstance(shape, Surface) else shape
            assert isinstance(line, Line)
            (x, weights), length = line.quadrature, np.ptp(axis.period)
            centre = _circular_moments(line, axis.period)[0]
            around = centre + (x - centre + length / 2) % length - length / 2
            own, best = (weights @ (values - weights @ values) ** 2 for values in (x, around))
            if own > 1.2 * best and (weights @ (x - around)) ** 2 > 0.01 * best:
                warn(
                    f"The mass of {axis.name!r} straddles the ends of its period, so its ordinary "
                    f"mean and spread mislead. Use circmean(), here {centre:.4g}, and circstd().",
                    DataWarning,
                )

    def mean(self) -> FloatOrArray:
        """The mean; an array for several axes. On a period, see `circmean`."""
        self._warn_of_seams()
        if isinstance(self._shape, Joint):
            return self._shape.mean()
        return float(np.dot(*self._shape.quadrature))

    def cov(self) -> pd.DataFrame:
        """The covariance matrix, labelled by axis."""
        axes = self._grid.names
        if isinstance(self._shape, Joint):
            self._warn_of_seams()
            return pd.DataFrame(self._shape.cov(), axes, axes)
        return pd.DataFrame([[self.var()]], axes, axes)

    def var(self) -> FloatOrArray:
        """The variance; an array for several axes."""
        self._warn_of_seams()
        if isinstance(self._shape, Joint):
            return self._shape.var()
        x, weights = self._shape.quadrature
        return float(weights @ (x - weights @ x) ** 2)

    def std(self) -> FloatOrArray:
        """The standard deviation; an array for several axes."""
        return self.var() ** 0.5

    def _on_circle(self, method: str) -> tuple[float, float]:
        line, period = self._line(method), self._grid.axes[0].period
        if period is None:
            raise ValueError(
                f"{method}() is defined for a periodic axis. Fit with periodic=True and the period "
                f"as support=, or use {method.removeprefix('circ')}()."
            )
        return _circular_moments(line, period)

    def circmean(self) -> float:
        """The mean direction of a periodic density, within its period, as in scipy.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("x ~ 1", [340, 345, 350, 355, 0], periodic=True, support=(0, 360))
        >>> round(m.circmean())
        350
        """
        return self._on_circle("circmean")[0]

    def circstd(self) -> float:
        """√(-2 log R) for the mean resultant length R, in x's units, as in scipy."""
        return self._on_circle("circstd")[1]

    def moment(self, k: int | None = None, *, order: int | None = None) -> float:
        """The k-th moment about zero. `order` is scipy's name for `k`."""
        self._line("moment")
        power = whole(*either(k=k, order=order), 0)
        return self.expect(lambda x: x**power)

    def stats(self, moments: str = "mv") -> FloatOrArray:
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
        mean, variance = weights @ x, self.var()
        z = (x - mean) / np.sqrt(variance)
        cubes = weights * z * z * z  # the weight comes first, so that far tails cannot overflow
        values = {"m": mean, "v": variance, "s": cubes.sum(), "k": cubes @ z - 3}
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

        With `conditional=True` it is divided by the probability of that interval. On a periodic
        axis, `lb` and `ub` may be the ends of any arc, and `func` sees x between them.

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
        numbers, period = is_number(low) and is_number(high), self._grid.axes[0].period
        if numbers and period is not None and period[0] <= high < low <= period[1]:
            high += period[1] - period[0]
        if not (numbers and low <= high):
            raise ValueError(f"lb and ub must be numbers with lb <= ub, but are {lb!r} and {ub!r}.")
        func, limits = func or np.asarray, (float(low), float(high))
        if self._has_pareto_tails:
            _warn_if_remote(line, func, limits)
        parts = [_integral(line, func, *piece) for piece in _pieces(period, limits)]
        total, mass = np.sum(parts, axis=0).tolist()
        if conditional and not mass:
            raise ValueError(f"The density has no mass from {low} to {high}. Widen lb and ub.")
        return float(total / mass if conditional else total)

    def entropy(self) -> float:
        """-E log f, in nats. At a count or an atom, f is the probability."""
        if isinstance(self._shape, Joint):
            return self._shape.entropy()
        x, weights = self._shape.quadrature
        return integrals.entropy(weights, self._shape.log_likelihood(x))


def _circular_moments(line: Line, period: Interval) -> tuple[float, float]:
    """The direction of E exp(iθ), and √(-2 log R) for its length R; both in x's units."""
    (x, weights), radius = line.quadrature, (period[1] - period[0]) / (2 * np.pi)
    resultant = weights @ np.exp(1j * (x - period[0]) / radius)
    spread = np.sqrt(-2 * np.log(np.clip(abs(resultant), 1e-300, 1)))
    return float(period[0] + radius * (np.angle(resultant) % (2 * np.pi))), float(radius * spread)


def _pieces(period: Interval | None, limits: Interval) -> list[tuple[Interval, float]]:
    """Stretches of the support, each with what to add to x there. An arc may cross the seam."""
    low, high = limits
    if period is None or not high - low <= (length := period[1] - period[0]):
        return [(limits, 0.0)]
    high = high if high - low < length else high - 1e-9 * length  # or a value would count twice
    first = length * np.floor((low - period[0]) / length)
    return [((low - shift, high - shift), shift) for shift in (first, first + length)]


def _integral(
    line: Line, func: Callable[[Foreign], Foreign], limits: Interval, shift: float = 0.0
) -> tuple[float, float]:
    """The integral of func(x + shift) between the limits, and their probability."""
    if limits[1] < line.support[0] or limits[0] > line.support[1]:
        return 0.0, 0.0
    mean, mass = integrals.expectation(line, lambda x: func(x + shift), *limits)
    return mean * mass if mass else 0.0, mass


def _warn_if_remote(line: Line, func: Callable[[Foreign], Foreign], limits: Interval) -> None:
    """Under a Pareto tail a high moment is infinite, though any quadrature gives a number."""

    def size(x: Array) -> Array:
        return np.abs(np.asarray(func(x), float))

    remote = np.array([_REMOTE])
    ends = np.where(np.isinf(limits), np.r_[line.ppf(remote), line.isf(remote)], limits)
    if not ends[0] < ends[1] or np.isfinite(limits).all():
        return
    with np.errstate(all="ignore"):
        whole_range, near = (_integral(line, size, pair)[0] for pair in (limits, tuple(ends)))
    if whole_range > 1.01 * near or whole_range == np.inf:
        warn(
            "This expectation rests on the tail beyond the data, whose shape is assumed, and it "
            "may be infinite. Give expect() limits, with lb= and ub=.",
            DataWarning,
        )
