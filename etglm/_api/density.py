"""The scipy-style face of a fitted density."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etglm._api.files import Storable
from etglm._api.moments import FloatOrArray, Moments, either
from etglm._base.caching import cached_property
from etglm._base.errors import whole
from etglm._base.types import Array, Data, Foreign, Name, Numbers, Seed
from etglm._estimate.density import landmarks
from etglm._estimate.density.evaluation import distribution, where_valid
from etglm._estimate.density.integrals import log_tail
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Joint, Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._infer.record import Record
from etglm._read.data import levels
from etglm._read.data.points import as_floats, as_points
from etglm._read.formula.text import no_such_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Density(Moments, Storable):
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
        return self._grid.names

    @cached_property
    def _shape(self) -> Line | Joint:
        return distribution(self._tabulation)

    def _on_axis(self, function: Callable[[Array], Array], x: Data) -> Array:
        values = as_points(self.axes, x)[..., 0]
        return where_valid(function, values, ~np.isnan(values))

    def _on_axes(self, function: Callable[[Array], Array], x: Data) -> Array:
        points = as_points(self.axes, x)
        return where_valid(function, points, ~np.isnan(points).any(axis=-1))

    @overload
    def logpdf(self, x: float) -> float: ...
    @overload
    def logpdf(self, x: Data) -> FloatOrArray: ...
    def logpdf(self, x: Data) -> Numbers:
        """The log density. With the Gaussian kernel it is finite all over the support."""
        if isinstance(self._shape, Line):
            return self._on_axis(self._shape.logpdf, x)
        return self._on_axes(self._shape.logpdf, x)

    @overload
    def pdf(self, x: float) -> float: ...
    @overload
    def pdf(self, x: Data) -> FloatOrArray: ...
    def pdf(self, x: Data) -> Numbers:
        """The density. At an atom, that of the other rows; for counts, `pmf` over the step."""
        return np.exp(self.logpdf(x))

    @overload
    def __call__(self, x: float) -> float: ...
    @overload
    def __call__(self, x: Data) -> FloatOrArray: ...
    def __call__(self, x: Data) -> Numbers:
        """The density, as calling scipy's `gaussian_kde` gives."""
        return self.pdf(x)

    @overload
    def logpmf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def logpmf(self, x: Data) -> Array: ...
    def logpmf(self, x: Data) -> Numbers:
        """The log of `pmf`."""
        return self._on_axis(self._line("logpmf").logpmf, x)

    @overload
    def pmf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def pmf(self, x: Data) -> Array: ...
    def pmf(self, x: Data) -> Numbers:
        """The probability of exactly `x`: positive at counts and at atoms, and 0 elsewhere."""
        return np.exp(self._on_axis(self._line("pmf").logpmf, x))

    @property
    def atoms(self) -> pd.Series:
        """The probability of each atom, by value. It is empty if there are none."""
        values, masses = self._shape.atoms if isinstance(self._shape, Line) else Line.atoms
        index = pd.Index(values, name=self.axes[0])
        return pd.Series(masses, index, name="probability", copy=True)

    @overload
    def cdf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, x: Data) -> Array: ...
    def cdf(self, x: Data) -> Numbers:
        """The probability of a value at most `x`."""
        return self._on_axis(self._line("cdf").cdf, x)

    @overload
    def sf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def sf(self, x: Data) -> Array: ...
    def sf(self, x: Data) -> Numbers:
        """The probability of a value above `x`, precise far into the tail."""
        return self._on_axis(self._line("sf").sf, x)

    @overload
    def logcdf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def logcdf(self, x: Data) -> Array: ...
    def logcdf(self, x: Data) -> Numbers:
        """The log of `cdf`, precise in both tails."""
        return self._on_axis(partial(log_tail, self._line("logcdf"), upper=False), x)

    @overload
    def logsf(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def logsf(self, x: Data) -> Array: ...
    def logsf(self, x: Data) -> Numbers:
        """The log of `sf`, precise in both tails."""
        return self._on_axis(partial(log_tail, self._line("logsf"), upper=True), x)

    @overload
    def hazard(self, x: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def hazard(self, x: Data) -> Array: ...
    def hazard(self, x: Data) -> Numbers:
        """`pdf` over `sf`. NaN where no mass is left."""
        left = self._on_axis(partial(log_tail, self._line("hazard"), upper=True), x)
        return np.exp(self.logpdf(x) - np.where(left > -np.inf, left, np.nan))

    @overload
    def ppf(self, q: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def ppf(self, q: ArrayLike) -> Array: ...
    def ppf(self, q: ArrayLike) -> Numbers:
        """The quantile function. NaN outside [0, 1]."""
        return _quantiles(self._line("ppf").ppf, q)

    @overload
    def quantile(self, q: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def quantile(self, q: ArrayLike) -> Array: ...
    def quantile(self, q: ArrayLike) -> Numbers:
        """R's name for `ppf`."""
        return _quantiles(self._line("quantile").ppf, q)

    @overload
    def isf(self, q: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def isf(self, q: ArrayLike) -> Array: ...
    def isf(self, q: ArrayLike) -> Numbers:
        """The inverse of `sf`."""
        return _quantiles(self._line("isf").isf, q)

    def rvs(
        self, size: int | Sequence[int] | None = None, random_state: Seed = None
    ) -> FloatOrArray:
        """Random draws. With several axes, the coordinates are the last dimension.

        As in scipy, `random_state=None` draws from the state that `np.random.seed` sets.
        """
        lengths = () if size is None else np.ravel(np.array(size, object))
        shape = tuple(whole("size", length, 0) for length in lengths)
        draws = self._shape.draw(int(np.prod(shape)), generator(random_state))
        return draws.reshape(shape + draws.shape[1:])[()]

    def median(self) -> float:
        """The median."""
        return float(_quantiles(self._line("median").ppf, 0.5))

    def interval(
        self, c: ArrayLike | None = None, *, confidence: ArrayLike | None = None
    ) -> tuple[FloatOrArray, FloatOrArray]:
        """The central interval that holds probability `c`, which scipy calls `confidence`."""
        self._line("interval")
        name, given = either(c=c, confidence=confidence)
        share = as_floats(name, given)
        if ((share < 0) | (share > 1)).any():
            raise ValueError(f"{name} must be a probability between 0 and 1, but is {given!r}.")
        return self.ppf((1 - share) / 2), self.isf((1 - share) / 2)

    def hdi(self, mass: float = 0.95) -> Array:
        """The smallest region that holds `mass`, as sorted `(low, high)` rows; an atom is `(a, a)`.

        Examples
        --------
        >>> import etglm
        >>> etglm.fit("~ poly(eruptions, 2)", etglm.datasets.faithful()).hdi(0.8).round(1)
        array([[1.7, 2.3],
               [3.8, 4.9]])
        """
        line = self._line("hdi")
        return landmarks.hdi(self._tabulation.grid.axes[0], line, mass)

    @overload
    def level(self, x: float) -> float: ...
    @overload
    def level(self, x: Data) -> FloatOrArray: ...
    def level(self, x: Data) -> Numbers:
        """The mass of the smallest highest-density region that holds `x`.

        It is 0 at the mode, near 1 for an unusual row, and uniform for new rows of the same source.
        On several axes it is a share of 32,768 fixed draws, so it is good to about 0.005, and to
        0.0003 near 0.999.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(eruptions, 2)", etglm.datasets.faithful())
        >>> m.level([4.4, 3.0]).round(1)
        array([0.1, 1. ])
        """
        if isinstance(shape := self._shape, Line):
            return self._on_axis(partial(landmarks.level, self._tabulation.grid.axes[0], shape), x)
        return self._on_axes(shape.level, x)

    def modes(self, prominence: float = 0.0) -> pd.DataFrame:
        """The peaks, tallest first: `location`, `density`, and `mass` out to the nearest dips.

        An atom is a peak of infinite density. On several axes a location is a tuple.

        Parameters
        ----------
        prominence : float
            The least that a peak must rise above its pass to a taller one, as a share of the
            tallest. 0.05 leaves out the ripples.
        """
        return landmarks.modes(self._tabulation, self._shape, prominence)

    def support(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        low, high = self._line("support").support
        return float(low), float(high)

    def marginal(self, name: Name | Sequence[Name]) -> "Density":
        """The density of one axis, or of a list of them, with the others integrated out."""
        several = pd.api.types.is_list_like(name) and not (
            isinstance(name, tuple) and name in self.axes
        )
        places = self._places(list(cast(Sequence[Name], name)) if several else [name])
        if not places or len(set(places)) < len(places):
            raise ValueError(f"marginal() takes some of the axes {self.axes}, each once: {name!r}.")
        return self._marginal(places)

    def given(self, values: Foreign = None, /, **named: float) -> "Density":
        """The density of the other axes, given a value on each of some.

        Pass the values by name, or as a dict or a Series if a name is not a Python identifier.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.auto(etglm.datasets.faithful(), ["eruptions", "waiting"])
        >>> round(m.given(eruptions=4.5).median())
        81
        """
        if not (values is None or isinstance(values, Mapping | pd.Series)):
            raise TypeError(f"given() takes values by name, as in given({{{self.axes[0]!r}: 1}}).")
        known = {**({} if values is None else dict(values)), **named}
        places = self._places(list(known))
        if not 0 < len(places) < len(self.axes):
            raise ValueError(
                f"given() needs a value for some of the axes {self.axes}, but not for all, as it "
                "gives the density of the others."
            )
        point = [as_points([self.axes[k]], known[self.axes[k]]).ravel() for k in places]
        if any(len(one) != 1 or not np.isfinite(one[0]) for one in point):
            raise ValueError(f"given() needs one finite number for each axis, but has {known}.")
        if (density := self._given(places, np.concatenate(point))) is None:
            raise ValueError(
                f"The density is zero at {known}, so nothing can be given that. Choose values that "
                "the rows could have: within the support, and on the lattice for counts."
            )
        return density

    def _places(self, names: list[Name]) -> list[int]:
        for name in names:
            if name not in self.axes:
                message = no_such_column(name, self.axes)
                raise ValueError(message.replace("a column of the data", "an axis"))
        return [self.axes.index(name) for name in names]

    def _marginal(self, axes: list[int]) -> "Density":
        whole = not isinstance(self._shape, Surface) or axes == list(range(len(self.axes)))
        return Density(self._tabulation if whole else cast(Surface, self._shape).margin(*axes))

    def _given(self, axes: list[int], values: Array) -> "Density | None":
        tabulation = cast(Surface, self._shape).given(axes, values)
        return None if tabulation is None else Density(tabulation)

    def plot(self, ax: "Axes | None" = None, **keywords: Foreign) -> "Axes":
        """Draw the density. It takes the keywords of `Result.plot`, but has no data or band."""
        from etglm._show.plots import dispatch

        return dispatch.of_density(self._tabulation, ax, keywords)


def generator(random_state: Seed) -> np.random.Generator:
    """What to draw from. None stands for numpy's global state."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        random_state = np.random.default_rng((random_state or np.random).randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_state must be None, a whole number of at least 0 or a numpy Generator, but is "
            f"{random_state!r}."
        ) from None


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
        if (place := levels.positions([label], self._densities)[0]) is None:
            raise KeyError(f"There is no group {label!r}. The groups are {list(self)}.")
        return list(self._densities.values())[place]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<densities of the groups {list(self)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._densities,)
