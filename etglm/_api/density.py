"""The scipy-style face of a fitted density."""

import copyreg
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etglm._base.errors import whole
from etglm._base.types import Array, Data, Foreign, Name, Numbers, Seed
from etglm._estimate.density.curve import Curve
from etglm._estimate.density.evaluation import distribution, log_density, where_valid
from etglm._estimate.density.piecewise import in_chunks
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._infer.record import Record
from etglm._read.data import columns
from etglm._read.data.points import as_floats, as_points
from etglm._read.formula.text import no_such_column


class Storable:
    """Pickled by the reducer that the storage wing registers for its class."""

    def __reduce__(self) -> str | tuple[Foreign, ...]:
        reducers = copyreg.dispatch_table
        return next(reducers[cls] for cls in type(self).__mro__ if cls in reducers)(self)


class Density(Storable):
    """A fitted density, used like a frozen scipy distribution.

    Any shape goes in and the same shape comes out, with NaN for NaN. With several axes, points are
    an (m, d) array or a table with the axes' columns. A `Result` is one of these, and so are its
    `groups` and its `marginal`s; they are not built directly.
    """

    def __init__(self, tabulation: Tabulation) -> None:
        self.__dict__["_tabulation"] = tabulation

    _tabulation: Tabulation

    def __setattr__(self, name: str, value: Foreign) -> None:
        raise AttributeError(
            f"A fit cannot be changed. To refit with another {name}, use update()."
        )

    def __repr__(self) -> str:
        return f"<etglm density of {', '.join(map(str, self.axes))}>"

    @property
    def axes(self) -> list[Any]:
        """The names of the axes, in the order that points and `mean()` use."""
        return self._tabulation.grid.names

    @cached_property
    def _shape(self) -> Curve | Surface:
        return distribution(self._tabulation)

    def _curve(self, method: str) -> Curve:
        if isinstance(self._shape, Surface):
            raise ValueError(
                f"{method}() is defined for one axis, but this density has {len(self.axes)}: "
                f"{self.axes}. Use marginal({self.axes[0]!r}).{method}()."
            )
        return self._shape

    def _on_axis(self, function: Callable[[Array], Array], x: Data) -> Array:
        values = as_points(self.axes, x)[..., 0]
        return where_valid(function, values, ~np.isnan(values))

    def logpdf(self, x: Data) -> Numbers:
        """The log density. With the Gaussian kernel it is finite all over the support."""
        return log_density(self._shape, as_points(self.axes, x))

    def pdf(self, x: Data) -> Numbers:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Data) -> Numbers:
        """The probability of a value at most `x`."""
        return self._on_axis(self._curve("cdf").cdf, x)

    def sf(self, x: Data) -> Numbers:
        """The probability of a value above `x`, precise far into the tail."""
        return self._on_axis(self._curve("sf").sf, x)

    def ppf(self, q: ArrayLike) -> Numbers:
        """The quantile function. NaN outside [0, 1]."""
        return _quantiles(self._curve("ppf").ppf, q)

    def isf(self, q: ArrayLike) -> Numbers:
        """The inverse of `sf`."""
        return _quantiles(self._curve("isf").isf, q)

    def rvs(self, size: int | Sequence[int] | None = None, random_state: Seed = None) -> Numbers:
        """Random draws. With several axes, the coordinates are the last dimension."""
        lengths = () if size is None else np.ravel(np.array(size, object))
        shape = tuple(whole("size", length, 0) for length in lengths)
        if isinstance(random_state, np.random.RandomState):
            random_state = np.random.default_rng(random_state.randint(2**31, size=4))
        random = np.random.default_rng(random_state)
        count = int(np.prod(shape))
        if isinstance(self._shape, Curve):
            return in_chunks(self._shape.table.ppf, random.random(count)).reshape(shape)[()]
        return self._shape.draw(count, random).reshape(*shape, len(self.axes))

    def mean(self) -> Numbers:
        """The mean; an array for several axes."""
        return self.moment(1) if isinstance(self._shape, Curve) else self._shape.mean()

    def cov(self) -> pd.DataFrame:
        """The covariance matrix, labelled by axis."""
        if isinstance(self._shape, Surface):
            return pd.DataFrame(self._shape.cov(), self.axes, self.axes)
        return pd.DataFrame([[self.var()]], self.axes, self.axes)

    def var(self) -> Numbers:
        """The variance; an array for several axes."""
        if isinstance(self._shape, Surface):
            return self._shape.cov().diagonal().copy()
        x, weights = self._shape.quadrature
        return float(weights @ (x - self.mean()) ** 2)

    def std(self) -> Numbers:
        """The standard deviation; an array for several axes."""
        return self.var() ** 0.5

    def median(self) -> float:
        """The median."""
        return float(_quantiles(self._curve("median").ppf, 0.5))

    def moment(self, k: int) -> float:
        """The k-th moment about zero."""
        x, weights = self._curve("moment").quadrature
        return float(weights @ x ** whole("k", k, 0))

    def interval(self, c: ArrayLike) -> tuple[Numbers, Numbers]:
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

    def marginal(self, name: Name) -> "Density":
        """The density of one axis, with the others integrated out."""
        if name not in self.axes:
            raise ValueError(
                no_such_column(name, self.axes).replace("a column of the data", "an axis")
            )
        if isinstance(self._shape, Curve):
            return Density(self._tabulation)
        return Density(self._shape.margin(self.axes.index(name)))


def _quantiles(function: Callable[[Array], Array], q: ArrayLike) -> Array:
    shares = as_floats("q", q)
    return where_valid(function, shares, (shares >= 0) & (shares <= 1))


def tabulation_of(density: Density) -> Tabulation:
    return density._tabulation


class Groups(Mapping[Any, Density]):
    """The groups' densities by label."""

    def __init__(self, record: Record) -> None:
        keys = enumerate(record.group_keys)
        self._densities = {key: Density(record.tabulate(group)) for group, key in keys}

    def __getitem__(self, label: Foreign) -> Density:
        key = tuple(map(columns.plain, label)) if isinstance(label, tuple) else columns.plain(label)
        if key not in self._densities:
            raise KeyError(f"There is no group {label!r}. The groups are {list(self)}.")
        return self._densities[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<densities of the groups {list(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._densities,)
