"""`regress`, and its result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from etglm._api.coefficients import Coefficients
from etglm._api.density import Storable
from etglm._base.errors import DataWarning, choice, level, positive, warn, whole
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, ColumnOption, Data, KernelName, Missing
from etglm._infer.pvalues import coefficient_table
from etglm._models.regression import report
from etglm._models.regression.corrections import METHODS
from etglm._models.regression.fit import Fitter
from etglm._models.regression.inference import curve_interval
from etglm._models.regression.read import read
from etglm._models.regression.record import RegressionRecord
from etglm._models.regression.select import cross_validate
from etglm._read.data.points import as_points
from etglm._read.matching import caller_scope
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class RegressionResult(Coefficients, Storable):
    """What `regress` returns. Unlike a density it keeps its two columns, for `resid` and `plot`."""

    _record: RegressionRecord

    def __repr__(self) -> str:
        return (
            f"<etglm regression: {self._record.formula}; {self.nobs} observations; "
            f"bandwidth {self.bandwidth:.4g}>"
        )

    @property
    def params(self) -> pd.Series:
        """The coefficients: of the correction, or for Glad's method of the parametric start."""
        return pd.Series(self._record.beta, list(self._record.columns), copy=True)

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        record = self._record
        errors = np.sqrt(record.covariance.diagonal())
        return coefficient_table(record.columns, record.beta, errors, record.df, alpha)

    def _covariance(self) -> Array:
        return self._record.covariance

    def _response(self) -> str:
        return self._record.response

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the curve accounts for."""
        return self._record.rsquared

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._record.x)

    @property
    def bandwidth(self) -> float:
        """The kernel's standard deviation; if it widens along a tail, that in the bulk."""
        return self._record.bandwidth

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the trace of the hat matrix."""
        return self._record.edf

    @property
    def search(self) -> pd.DataFrame | None:
        """The cross-validation `score` at each bandwidth `value` tried, or None."""
        return None if self._record.search is None else self._record.search.copy()

    @property
    def fittedvalues(self) -> pd.Series:
        """The curve at each row used."""
        return pd.Series(self.predict(), self._record.index)

    @property
    def resid(self) -> pd.Series:
        """The response less the curve."""
        return self._record.y - self.fittedvalues

    def predict(self, newdata: Data | None = None) -> Array:
        """The curve at these points: a table with the predictor, or its values.

        Beyond the data it is continued as a straight line, with a warning if that goes far.
        """
        return self._evaluate(self._record.curve, self._points(newdata))

    def interval(self, newdata: Data | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The curve with pointwise confidence intervals: `fit`, `se`, `lower` and `upper`.

        They allow for the smooth's bias and for unequal variances, so they are not symmetric
        about `fit`. They are for the mean of the response, not for a new row. The index is that
        of `newdata`, if it has one.

        Examples
        --------
        >>> import etglm
        >>> r = etglm.regress("waiting ~ eruptions", etglm.datasets.faithful())
        >>> r.interval([2.0]).round().iloc[0].tolist()
        [54.0, 1.0, 53.0, 55.0]
        """
        record, x = self._record, self._points(newdata).ravel()
        columns = curve_interval(record, x, self._evaluate(record.curve, x), level(alpha))
        labelled = isinstance(newdata, pd.DataFrame | pd.Series) and len(newdata) == len(x)
        own = newdata.index if labelled else None  # type: ignore[union-attr]
        return pd.DataFrame(columns, record.index if newdata is None else own)

    def smooth(self, newdata: Data | None = None) -> Array:
        """The plain local polynomial smooth, at the same bandwidth, for comparison."""
        return self._evaluate(self._record.smooth, self._points(newdata))

    def _points(self, newdata: Data | None) -> Array:
        record = self._record
        return record.x if newdata is None else as_points([record.predictor], newdata)[..., 0]

    def _evaluate(self, values: Array, x: Array) -> Array:
        record, at = self._record, self._record.at
        beyond = x - np.clip(x, at[0], at[-1])
        if (np.abs(beyond) > max(record.bandwidth, np.ptp(at) / 10)).any():
            warn(
                f"Some points are far outside the data, which span {at[0]:g} to {at[-1]:g}. The "
                "curve is only continued there as a straight line.",
                DataWarning,
            )
        step = np.ptp(at) / 1000
        inner = np.interp([at[0] + step, at[-1] - step], at, values)
        slope = np.where(beyond < 0, inner[0] - values[0], values[-1] - inner[1]) / step
        return np.interp(x, at, values) + beyond * slope

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit at a glance. The standard errors are a sandwich that allows for the smooth."""
        return report.summarise(self._record, self.resid, self._coefficients(level(alpha)), alpha)

    def plot(self, ax: "Axes | None" = None, alpha: float | None = 0.05) -> "Axes":
        """Draw the data, the plain smooth, and the curve with its band, unless `alpha` is None."""
        from etglm._models.regression.plot import plot

        return plot(self._record, ax, alpha if alpha is None else level(alpha))


def regression_record(result: RegressionResult) -> RegressionRecord:
    return result._record


def regress(
    formula: str,
    data: Data,
    *,
    method: Literal["multiplicative", "glad"] = "multiplicative",
    degree: Literal[1, 2] = 1,
    bandwidth: float | Literal["cv"] = "cv",
    adjust: float = 1,
    kernel: KernelName = "gaussian",
    weights: ColumnOption = None,
    missing: Missing = "drop",
) -> RegressionResult:
    """Fit a curve as a local polynomial smooth times a formula's correction.

    If the start comes near zero, a constant is added to the response for the fit and taken off
    again afterwards. The summary then says so, and the coefficients refer to the shifted response.

    Parameters
    ----------
    formula : str
        A response, and terms in one numeric predictor: `"y ~ x + I(x**2)"`.
    data : DataFrame or dict of columns
    method : str
        `"multiplicative"` (Hjort 1995) smooths first, and fits y ≈ smooth · Xβ by least squares.
        `"glad"` (Glad 1995) fits p = Xβ first, and multiplies it by the smooth of y / p.
    degree : 1 or 2
        Of the local polynomial.
    bandwidth : float or "cv"
        The kernel's standard deviation. Where the data are sparse, the kernel widens until it
        holds 2 `degree` + 3 distinct values. For a predictor with a long tail, `"cv"` also tries
        a kernel that widens steadily along the tail, and leans to the smoother curve.
    adjust, kernel, weights, missing
        As for `fit`.

    Examples
    --------
    >>> import etglm
    >>> r = etglm.regress("waiting ~ eruptions", etglm.datasets.faithful())
    >>> r.predict([2.0, 4.5]).round().tolist()
    [54.0, 81.0]
    """
    method, kernel = choice("method", method, METHODS), choice("kernel", kernel, KERNELS)
    order, adjust = whole("degree", degree, 1, 2), positive("adjust", adjust)
    searched = isinstance(bandwidth, str) and choice("bandwidth", bandwidth, ["cv"])
    h = 0.0 if searched else positive("bandwidth", bandwidth)
    rows = read(
        formula, data, weights, choice("missing", missing, ("drop", "raise")), caller_scope()
    )
    fitter, search = Fitter(rows, method, KERNELS[kernel], order), None
    if searched:
        h, search = cross_validate(fitter)
    return RegressionResult(fitter.record(h * adjust, search))
