"""The scipy-style face of a fitted density."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from etglm._data import columns, tables
from etglm._density.curve import Curve
from etglm._density.surface import Surface
from etglm._density.table import Table, in_chunks
from etglm._density.tabulation import Tabulation
from etglm._errors import whole
from etglm._formula.text import no_such_column
from etglm._types import Array


def as_floats(name: str, values: Any) -> Array:
    """Numbers of any shape, with NaN for whatever is missing."""
    array = columns.as_array(name, values) if np.ndim(values) else np.asarray(values)
    if array.dtype.kind not in "fiub":
        array = columns.as_numbers(name, array.ravel()).reshape(array.shape)
    return np.asarray(array, float)


def as_points(names: list[Any], x: Any) -> Array:
    """Points with the axes last, from a table with those columns or from an array."""
    if (table := tables.as_table(x)) is not None:
        found = tables.align({name: table.column(name) for name in names})
        return np.column_stack([as_floats(name, values) for name, values in found.items()])
    points = as_floats("x", x)
    if len(names) == 1:
        return points[..., None]
    if points.shape[-1:] != (len(names),):
        raise ValueError(
            f"Points need {len(names)} coordinates, {names}, but have shape {points.shape}. Pass "
            f"an (m, {len(names)}) array or a DataFrame."
        )
    return points


def _where_valid(function: Callable[[Array], Array], values: Array, valid: Any) -> Any:
    """Apply to the valid entries, keep the shape, and give NaN for the rest."""
    if valid.all():
        flat = values.reshape(valid.size, *values.shape[valid.ndim :])
        return in_chunks(function, flat).reshape(valid.shape)[()]
    result = np.full(valid.shape, np.nan)
    result[valid] = in_chunks(function, values[valid])
    return result[()]


class Density:
    """A fitted density, used like a frozen scipy distribution.

    Any shape goes in and the same shape comes out, with NaN for NaN. With several axes, points are
    an (m, d) array or a table with the axes' columns. A `Result` is one of these, and so are its
    `groups` and its `marginal`s; they are not built directly.
    """

    def __init__(self, tabulation: Tabulation) -> None:
        self.__dict__["_tabulation"] = tabulation

    _tabulation: Tabulation

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"A fit cannot be changed. To refit with another {name}, use update()."
        )

    def __repr__(self) -> str:
        return f"<etglm density of {', '.join(map(str, self.axes))}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from etglm import _storage

        return _storage.load_density, (_storage.dump_density(self._tabulation),)

    @property
    def axes(self) -> list[Any]:
        """The names of the axes, in the order that points and `mean()` use."""
        return self._tabulation.grid.names

    @cached_property
    def _shape(self) -> Curve | Surface:
        return (Curve if len(self.axes) == 1 else Surface)(self._tabulation)

    def _curve(self, method: str) -> Curve:
        if isinstance(self._shape, Surface):
            raise ValueError(
                f"{method}() is defined for one axis, but this density has {len(self.axes)}: "
                f"{self.axes}. Use marginal({self.axes[0]!r}).{method}()."
            )
        return self._shape

    def _on_axis(self, function: Callable[[Array], Array], x: Any) -> Any:
        values = as_points(self.axes, x)[..., 0]
        return _where_valid(function, values, ~np.isnan(values))

    def logpdf(self, x: Any) -> Any:
        """The log density. With the Gaussian kernel it is finite all over the support."""
        if isinstance(self._shape, Curve):
            return self._on_axis(self._shape.logpdf, x)
        points = as_points(self.axes, x)
        return _where_valid(self._shape.logpdf, points, ~np.isnan(points).any(axis=-1))

    def pdf(self, x: Any) -> Any:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        """The probability of a value at most `x`."""
        return self._on_axis(self._curve("cdf").table.cdf, x)

    def sf(self, x: Any) -> Any:
        """The probability of a value above `x`, precise far into the tail."""
        table = self._curve("sf").mirrored
        return self._on_axis(lambda values: table.cdf(-values), x)

    def ppf(self, q: Any) -> Any:
        """The quantile function. NaN outside [0, 1]."""
        curve = self._curve("ppf")
        return _quantiles(curve.table, q, *curve.support)

    def isf(self, q: Any) -> Any:
        """The inverse of `sf`."""
        curve = self._curve("isf")
        return -_quantiles(curve.mirrored, q, -curve.support[1], -curve.support[0])

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random draws. With several axes, the coordinates are the last dimension."""
        lengths = () if size is None else size if np.ndim(size) else (size,)
        shape = tuple(whole("size", length, 0) for length in lengths)
        legacy = isinstance(random_state, np.random.RandomState)
        random = np.random.default_rng(
            random_state.randint(2**31, size=4) if legacy else random_state
        )
        count = int(np.prod(shape))
        if isinstance(self._shape, Curve):
            return in_chunks(self._shape.table.ppf, random.random(count)).reshape(shape)[()]
        return self._shape.draw(count, random).reshape(*shape, len(self.axes))

    def mean(self) -> Any:
        """The mean; an array for several axes."""
        return self.moment(1) if isinstance(self._shape, Curve) else self._shape.mean()

    def cov(self) -> pd.DataFrame:
        """The covariance matrix, labelled by axis."""
        if isinstance(self._shape, Surface):
            return pd.DataFrame(self._shape.cov(), self.axes, self.axes)
        return pd.DataFrame([[self.var()]], self.axes, self.axes)

    def var(self) -> Any:
        """The variance; an array for several axes."""
        if isinstance(self._shape, Surface):
            return self._shape.cov().diagonal().copy()
        x, weights = self._shape.quadrature
        return float(weights @ (x - self.mean()) ** 2)

    def std(self) -> Any:
        """The standard deviation; an array for several axes."""
        return self.var() ** 0.5

    def median(self) -> float:
        """The median."""
        return float(_quantiles(self._curve("median").table, 0.5, np.nan, np.nan))

    def moment(self, k: int) -> float:
        """The k-th moment about zero."""
        x, weights = self._curve("moment").quadrature
        return float(weights @ x ** whole("k", k, 0))

    def interval(self, c: Any) -> tuple[Any, Any]:
        """The central interval that holds probability `c`."""
        self._curve("interval")
        share = as_floats("c", c)
        if ((share < 0) | (share > 1)).any():
            raise ValueError(f"c must be a probability between 0 and 1, but is {c!r}.")
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)

    def support(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        low, high = self._curve("support").support
        return float(low), float(high)

    def marginal(self, name: Any) -> "Density":
        """The density of one axis, with the others integrated out."""
        if name not in self.axes:
            raise ValueError(
                no_such_column(name, self.axes).replace("a column of the data", "an axis")
            )
        if isinstance(self._shape, Curve):
            return Density(self._tabulation)
        return Density(self._shape.margin(self.axes.index(name)))


def _quantiles(table: Table, q: Any, low: float, high: float) -> Any:
    def function(q: Array) -> Array:
        result = table.ppf(q)
        result[q == 0], result[q == 1] = low, high
        return result

    shares = as_floats("q", q)
    return _where_valid(function, shares, (shares >= 0) & (shares <= 1))
