"""What a conditional density says of each row of a table."""

import copyreg
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etglm._api.density import Density, generator
from etglm._base.types import Array, Data, Foreign, Seed
from etglm._models.conditional import draws
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.read import NewRows, as_rows, in_memory, read_bounds
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.row_density import tabulate
from etglm._read.data.points import as_floats
from etglm._read.intervals.forms import holds_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _filled(
    distributions: Distributions, answered: Array, method: Callable[..., Array], *values: Array
) -> Array:
    """Apply to the rows that have a distribution and a value. The others get NaN."""
    usable = answered & ~np.any([np.isnan(v) for v in values], axis=0)
    result = np.full(len(answered), np.nan)
    if usable.any():
        result[usable] = distributions.take(usable[answered]).each(
            method, *(v[usable] for v in values)
        )
    return result


class RowDensity(Density):
    """A density that knows its row, so that its plot can have a band. It pickles as a `Density`."""

    _record: ConditionalRecord
    _rows: NewRows

    def __init__(
        self, record: ConditionalRecord, rows: NewRows, distributions: Distributions
    ) -> None:
        super().__init__(tabulate(distributions))
        self.__dict__.update(_record=record, _rows=rows)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Foreign:
        return copyreg.dispatch_table[Density](self)

    def _limits(self, kind: str, x: Array, alpha: float) -> tuple[Array, Array]:
        designs = self._record.designs(self._rows.columns, 1)

        def heights(record: ConditionalRecord) -> Array:
            line = record.forecaster.distributions(designs).line
            if kind in ("cdf", "sf"):
                return line.cdf(x) if kind == "cdf" else line.sf(x)
            left = np.maximum(line.sf(x), 1e-300) if kind == "hazard" else 1
            return np.exp(line.logpdf(x)) / left

        table = draws.intervals(draws.Draws(self._record), heights, alpha, warns=False)
        return table["lower"].to_numpy().clip(0), table["upper"].to_numpy()

    def plot(self, ax: "Axes | None" = None, **keywords: Foreign) -> "Axes":
        """Draw the density. Any `kind` but `"pdf"` has a pointwise band by default."""
        from etglm._show.plots import dispatch

        wanted = keywords.get("band")
        if wanted is None and keywords.get("kind", "pdf") != "pdf":
            wanted = self._record.later.sampling is not None
        return dispatch.of_density(self._tabulation, ax, keywords, self._limits if wanted else None)


class RowByRow:
    """A table holds the covariates by name. A row that lacks one gets NaN."""

    _record: ConditionalRecord

    def _distributions(self, table: Data) -> tuple[Distributions, Array]:
        return self._record.distributions(self._record.read(table, response=False))

    def _at_response(self, method: Callable[..., Array], table: Data) -> Array:
        record, bounds = self._record, None
        name, found = record.response.columns[0], in_memory(as_rows(table))
        if name in found and holds_intervals(found.computed([name])[name]):
            table, bounds = read_bounds(table, name, {}, record.used)
        rows = record.read(table, response=True)
        y, (distributions, answered) = np.full(len(rows.index), np.nan), record.distributions(rows)
        y[rows.complete] = record.values(rows)
        result = _filled(distributions, answered, method, y)
        if bounds is None or bounds.exact.all():
            return result
        if method is not Distributions.logpdf:
            raise ValueError(
                f"{method.__name__}() needs one number in each row, but {name!r} holds intervals. "
                "Pass one of their ends; pdf() gives an interval's probability."
            )
        within = _filled(
            distributions, answered, Distributions.log_interval, bounds.low, bounds.high
        )
        return np.where(bounds.exact, result, within)

    def given(self, row: Foreign = None, /, **values: Foreign) -> Density:
        """The density at one value of each covariate, given by name or as a row of a table.

        Examples
        --------
        >>> import etglm
        >>> c = etglm.conditional("waiting ~ eruptions", etglm.datasets.faithful())
        >>> print(f"{c.given(eruptions=4).mean():.1f}")
        76.4
        """
        record = self._record
        table = in_memory(as_rows({} if row is None else row))
        if unknown := [name for name in values if name not in record.columns]:
            raise ValueError(f"{unknown[0]!r} is not a covariate. They are {record.used}.")
        if absent := [name for name in record.used if name not in values and name not in table]:
            raise ValueError(
                f"given() needs a value for each of {record.used}, but lacks {absent}."
            )
        found = table.computed(
            [record.covariates[name].name for name in record.used if name not in values]
        )
        rows = record.read(found | {k: values[k] for k in record.used if k in values}, False)
        distributions, answered = record.distributions(rows)
        if len(answered) != 1:
            raise ValueError(
                f"given() takes one row, but has {len(answered)}. For many, use predict() or ppf()."
            )
        if not answered[0]:
            raise ValueError(
                f"given() needs a value for each of {record.used}, but one is missing."
            )
        return RowDensity(record, rows, distributions)

    def logpdf(self, table: Data) -> Array:
        """The log of `pdf`. On the fitted rows, if they are exact, it sums to `llf`."""
        return self._at_response(Distributions.logpdf, table)

    def pdf(self, table: Data) -> Array:
        """The density of each row's response, or the probability of an atom, count or interval."""
        return np.exp(self.logpdf(table))

    def pmf(self, table: Data) -> Array:
        """The probability of each row's response, which is zero but at an atom or a count."""
        return self._at_response(Distributions.pmf, table)

    def cdf(self, table: Data) -> Array:
        """The probability of a value at most each row's response."""
        return self._at_response(Distributions.cdf, table)

    def sf(self, table: Data) -> Array:
        """The probability of a value above each row's response, precise far into the tail."""
        return self._at_response(Distributions.sf, table)

    def ppf(self, q: ArrayLike, table: Data) -> Array:
        """Each row's quantile. `q` is one probability, or one for each row; NaN outside [0, 1]."""
        (distributions, answered), shares = self._distributions(table), as_floats("q", q)
        if shares.shape not in ((), (1,), answered.shape):
            raise ValueError(
                f"q must be one probability, or one for each of the {len(answered)} rows, but has "
                f"shape {shares.shape}. For several quantiles of every row, use predict()."
            )
        shares = np.where((shares >= 0) & (shares <= 1), shares, np.nan)
        return _filled(
            distributions, answered, Distributions.ppf, np.broadcast_to(shares, answered.shape)
        )

    def mean(self, table: Data) -> Array:
        """Each row's mean, in the response's own units."""
        return _filled(*self._distributions(table), lambda part: part.moments()[:, 0])

    def std(self, table: Data) -> Array:
        """Each row's standard deviation, in the response's own units."""
        return _filled(*self._distributions(table), lambda part: part.moments()[:, 1])

    def rvs(self, table: Data, random_state: Seed = None) -> Array:
        """One random draw for each row."""
        distributions, answered = self._distributions(table)
        shares = np.maximum(generator(random_state).random(len(answered)), 1e-300)
        return _filled(distributions, answered, Distributions.ppf, shares)

    def predict(
        self, table: Data, quantiles: float | Sequence[float] = (0.05, 0.5, 0.95)
    ) -> pd.DataFrame:
        """On the table's own index: `mean`, `std`, and a column for each quantile, named by it.

        Examples
        --------
        >>> import etglm
        >>> c = etglm.conditional("waiting ~ eruptions", etglm.datasets.faithful())
        >>> c.predict({"eruptions": [2, 4]}, quantiles=[0.5]).round()
           mean  std   0.5
        0  55.0  6.0  55.0
        1  76.0  6.0  76.0
        """
        shares = as_floats("quantiles", quantiles).ravel()
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"quantiles must be between 0 and 1, but are {quantiles!r}.")
        rows = self._record.read(table, response=False)
        distributions, answered = self._record.distributions(rows)
        result = np.full((len(answered), 2 + len(shares)), np.nan)
        if answered.any():
            result[answered] = distributions.each(
                lambda part: np.c_[part.moments(), part.quantiles(shares)]
            )
        return pd.DataFrame(result, rows.index, ["mean", "std", *shares.tolist()])
