"""Type aliases shared by every stage. The choices are spelled out so that an editor offers them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")

Array = NDArray[Any]
Matrix = Any  # dense, or scipy's sparse
Interval = tuple[float, float]
Numbers = float | Array  # of the shape that went in
Name = Hashable  # of a column
Label = Hashable  # of a group
State = dict[str, Any]  # the plain values that a pickle holds
Scope = Mapping[str, Any]  # the names that the caller can see
Hint = Any  # a carrier's own note of where a refit may start
Foreign = Any  # the user's or another library's object, before it has been checked


class Columnar(Protocol):
    """A table or a column of polars, pyarrow, Dask and the like."""

    def __getitem__(self, key: Foreign, /) -> Foreign: ...


Data = pd.DataFrame | Mapping[Any, ArrayLike] | Columnar | ArrayLike
ColumnOption = str | Columnar | ArrayLike | None  # a column's name, or its values
Columns = ColumnOption | Sequence[Name]  # or several names, whose labels are joined
Truncation = tuple[ColumnOption | float, ColumnOption | float] | None
Support = tuple[float | None, float | None]
Seed = int | np.random.Generator | np.random.RandomState | None
Bandwidths = float | Sequence[float] | Array | Mapping[Any, float]  # one, or one for each axis
Bins = int | ArrayLike | Mapping[Any, int | ArrayLike] | None

RuleOfR = Literal["nrd0", "nrd", "ucv", "sj-ste"]
BandwidthRule = Literal["sj", "silverman", "scott", "cv", "aic", "amise", "local", RuleOfR]
KernelName = Literal["gaussian", "epanechnikov", "biweight", "triweight", "triangular", "uniform"]
LocalName = Literal["local_level", "local_slope", "local_quadratic", "local_cubic"]
CarrierName = Literal["kde", "jones", "hjort_glad", LocalName, "jln", "uniform"]
CovType = Literal["jackknife", "delta", "bootstrap", "naive"]
Transform = Literal["log", "logit", "asinh", "auto"]
Transforms = Transform | Mapping[Any, Transform | None] | None
Missing = Literal["drop", "raise"]
Penalty = float | Literal["cv"] | None


class Distribution(Protocol):
    """A continuous scipy family, or a frozen distribution."""

    def logpdf(self, x: Foreign, /) -> Foreign: ...


StartLike = Literal["normal", "mixture"] | Distribution
DensityLike = int | Distribution  # an int is a Marron-Wand number
BasisLike = str | Callable[[Array], ArrayLike]
