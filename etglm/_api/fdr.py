"""`local_fdr`, and its result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from etglm._api.coefficients import Coefficients
from etglm._api.files import Storable
from etglm._base.caching import cached_property
from etglm._base.errors import choice, level, positive
from etglm._base.progress import working
from etglm._base.types import Array, ColumnOption, Columns, Data, Missing
from etglm._models.fdr import inference, report
from etglm._models.fdr.fit import fitted
from etglm._models.fdr.read import read_new_cases
from etglm._models.fdr.record import NULL, FdrRecord
from etglm._read.matching import caller_scope
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class FdrResult(Coefficients, Storable):
    """What `local_fdr` returns. Unlike a density it keeps its cases, for `table`."""

    _record: FdrRecord

    def __repr__(self) -> str:
        mean, sd, share = self.null
        return (
            f"<etglm local fdr: {self._record.formula}; {self.nobs} cases, {share:.1%} of them "
            f"null, with mean {mean:.3g} and sd {sd:.3g}>"
        )

    @property
    def params(self) -> pd.Series:
        """The null's three numbers, then the terms, which add to the log odds of being null."""
        return self._record.params.copy()

    @property
    def null(self) -> pd.Series:
        """The null's `mean` and `sd`, and the `share` of the cases that are null."""
        return self.params[list(NULL)]

    @property
    def nobs(self) -> int:
        """The number of cases used."""
        return len(self._record.cases.rows)

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        return inference.coefficients(self._record, alpha)

    def _covariance(self) -> Array:
        return self._record.covariance.matrix

    def _response(self) -> str:
        return self._record.response.factor.code

    @cached_property
    def _table(self) -> pd.DataFrame:
        return inference.table(self._record, self._record.cases)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each case, on the data's index. An incomplete one has NaN beside its `z`.

        `fdr` is the chance that the case is null, and `qvalue` the mean `fdr` of the cases with
        one no larger. `effect` and `effect_sd` are the posterior mean and sd of its true distance
        from the null's mean, in z's units.
        """
        return self._table.copy()

    def discoveries(self, rate: float = 0.1) -> pd.DataFrame:
        """The rows of `table` whose `qvalue` is at most `rate`, the share expected to be null."""
        return self._table[self._table["qvalue"] <= _checked(rate)].copy()

    def predict(self, newdata: Data | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The columns of `table` for other cases, and `lower` and `upper` limits for `fdr`.

        `newdata` is a table or, if there are no covariates, z-values. By default it is the fitted
        cases, to which `qvalue` always refers.
        """
        record, cases = self._record, self._record.cases
        if newdata is not None:
            cases = read_new_cases(record.response.factor, record.design, newdata)
        return inference.table(record, cases, self._table["fdr"].dropna().to_numpy(), level(alpha))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The null, the terms, the number of discoveries, and what was assumed."""
        return report.summarise(self._record, self._table, level(alpha))

    def plot(self, ax: "Axes | None" = None, rate: float = 0.1) -> "Axes":
        """Draw the histogram, its null and non-null parts, and `fdr` with the limits for `rate`."""
        from etglm._models.fdr.plot import plot

        return plot(self._record, self._table, ax, _checked(rate))


def _checked(rate: float) -> float:
    if positive("rate", rate) > 1:
        raise ValueError(f"rate must be between 0 and 1, but is {rate}. For 10%, pass 0.1.")
    return rate


def fdr_record(result: FdrResult) -> FdrRecord:
    return result._record


def local_fdr(
    formula: str | Data,
    data: Data | None = None,
    *,
    null: Literal["empirical", "theoretical"] = "empirical",
    clusters: Columns = None,
    subset: ColumnOption = None,
    missing: Missing = "drop",
) -> FdrResult:
    """Say which of many z-values are real effects, and how large those are.

    A null case's z is normal. Any other is the same plus an effect, whose density is a penalised
    log-spline. The local false discovery rate is the posterior probability of the null.

    Parameters
    ----------
    formula : str, or the z-values themselves
        The z-values, and terms for the log odds that a case is null, as in `"z ~ ns(x, df=3)"`.
        A covariate must say nothing of a null case's z. The formula is run as Python code.
    data : DataFrame or dict of columns
        pandas, polars and pyarrow all work. Dask does not.
    null : str
        `"empirical"` estimates the null's mean and sd. `"theoretical"` fixes them at 0 and 1.
    clusters : str, array or list of those
        Cases with the same value are dependent. The errors allow for it.
    subset, missing
        As for `fit`.

    Returns
    -------
    FdrResult

    References
    ----------
    Efron (2010), "Large-Scale Inference"; Efron (2016), "Empirical Bayes deconvolution estimates".

    Examples
    --------
    >>> import numpy as np
    >>> z = np.random.default_rng(0).normal(size=2000) + np.repeat([4, 0], [100, 1900])
    >>> r = local_fdr(z)
    >>> r.null.round(1).abs().tolist(), r.predict([1, 5])["fdr"].round(1).tolist()
    ([0.0, 1.0, 0.9], [1.0, 0.0])
    """
    scope = caller_scope()
    empirical = choice("null", null, ("empirical", "theoretical")) == "empirical"
    missing = choice("missing", missing, ("drop", "raise"))
    with working("local_fdr"):
        return FdrResult(fitted(formula, data, empirical, clusters, subset, missing, scope))
