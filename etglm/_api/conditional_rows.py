"""What a conditional density says of each row of a table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etglm._api.density import Density, generator
from etglm._base.types import Array, Data, Foreign, Seed
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.read import as_rows, in_memory
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.row_density import tabulate
from etglm._read.data.points import as_floats


def _filled(
    laws: Distributions, answered: Array, method: Callable[..., Array], *values: Array
) -> Array:
    """Apply to the rows that have a distribution and a value. The others get NaN."""
    usable = answered & ~np.any([np.isnan(v) for v in values], axis=0)
    result = np.full(
        (len(answered), 2)
        if method in (Distributions.moments, Distributions.bounds)
        else len(answered),
        np.nan,
    )
    if usable.any():
        result[usable] = laws.take(usable[answered]).each(method, *(v[usable] for v in values))
    return result


def at_response(
    record: ConditionalRecord, method: Callable[..., Array], table: Data
) -> tuple[Array, pd.Index]:
    rows = record.read(table, response=True)
    y = np.full(len(rows.index), np.nan)
    y[rows.complete] = record.values(rows)
    return _filled(*record.laws(rows), method, y), rows.index


class RowByRow:
    """A table holds the covariates by name. A row that lacks one gets NaN."""

    _record: ConditionalRecord

    def _laws(self, table: Data) -> tuple[Distributions, Array]:
        return self._record.laws(self._record.read(table, response=False))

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
        laws, answered = self._laws(found | {k: v for k, v in values.items() if k in record.used})
        if len(answered) != 1:
            raise ValueError(
                f"given() takes one row, but has {len(answered)}. For many, use predict() or ppf()."
            )
        if not answered[0]:
            raise ValueError(
                f"given() needs a value for each of {record.used}, but one is missing."
            )
        return Density(tabulate(laws))

    def logpdf(self, table: Data) -> Array:
        """The log density of each row's response; at an atom or a count, the log probability."""
        return at_response(self._record, Distributions.logpdf, table)[0]

    def pdf(self, table: Data) -> Array:
        """The density of each row's response; at an atom or a count, its probability."""
        return np.exp(self.logpdf(table))

    def pmf(self, table: Data) -> Array:
        """The probability of each row's response, which is zero but at an atom or a count."""
        return at_response(self._record, Distributions.pmf, table)[0]

    def cdf(self, table: Data) -> Array:
        """The probability of a value at most each row's response."""
        return at_response(self._record, Distributions.cdf, table)[0]

    def sf(self, table: Data) -> Array:
        """The probability of a value above each row's response, precise far into the tail."""
        return at_response(self._record, Distributions.sf, table)[0]

    def ppf(self, q: ArrayLike, table: Data) -> Array:
        """Each row's quantile. `q` is one probability, or one for each row; NaN outside [0, 1]."""
        (laws, answered), shares = self._laws(table), as_floats("q", q)
        if shares.shape not in ((), (1,), answered.shape):
            raise ValueError(
                f"q must be one probability, or one for each of the {len(answered)} rows, but has "
                f"shape {shares.shape}. For several quantiles of every row, use predict()."
            )
        shares = np.where((shares >= 0) & (shares <= 1), shares, np.nan)
        return _filled(laws, answered, Distributions.ppf, np.broadcast_to(shares, answered.shape))

    def mean(self, table: Data) -> Array:
        """Each row's mean, in the response's own units."""
        return _filled(*self._laws(table), Distributions.moments)[:, 0]

    def std(self, table: Data) -> Array:
        """Each row's standard deviation, in the response's own units."""
        return _filled(*self._laws(table), Distributions.moments)[:, 1]

    def rvs(self, table: Data, random_state: Seed = None) -> Array:
        """One random draw for each row."""
        laws, answered = self._laws(table)
        shares = np.maximum(generator(random_state).random(len(answered)), 1e-300)
        return _filled(laws, answered, Distributions.ppf, shares)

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
        laws, answered = self._record.laws(rows)
        result = np.full((len(answered), 2 + len(shares)), np.nan)
        if answered.any():
            result[answered] = laws.each(lambda part: np.c_[part.moments(), part.quantiles(shares)])
        return pd.DataFrame(result, rows.index, ["mean", "std", *shares.tolist()])
