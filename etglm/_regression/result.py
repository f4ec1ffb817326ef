"""The result of a regression."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from etglm._density.density import as_points
from etglm._errors import DataWarning, level, warn
from etglm._inference.inference import coefficient_table
from etglm._report.coefficients import Coefficients
from etglm._report.layout import Summary, coefficient_rows
from etglm._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class RegressionRecord:
    """Its fields are the stored form."""

    formula: str
    response: str
    predictor: Any
    method: str
    kernel: str
    degree: int
    bandwidth: float
    shift: float
    columns: tuple[str, ...]
    beta: Array
    covariance: Array
    df: Array
    edf: float
    dropped: int
    x: Array
    y: Array
    index: pd.Index
    at: Array  # where `curve` and `smooth` are tabulated
    curve: Array
    smooth: Array
    search: pd.DataFrame | None


@dataclass(frozen=True, repr=False, eq=False)
class RegressionResult(Coefficients):
    """What `regress` returns. Unlike a density it keeps its two columns, for `resid` and `plot`."""

    _record: RegressionRecord

    def __repr__(self) -> str:
        return (
            f"<etglm regression: {self._record.formula}; {self.nobs} observations; "
            f"bandwidth {self.bandwidth:.4g}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        from etglm import _storage

        return _storage.load_regression, (_storage.dump_regression(self._record),)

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

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._record.x)

    @property
    def bandwidth(self) -> float:
        """The kernel's standard deviation."""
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

    def predict(self, newdata: Any = None) -> Array:
        """The curve at these points: a table with the predictor, or its values.

        Beyond the data it is continued as a straight line, with a warning if that goes far.
        """
        return self._evaluate(self._record.curve, newdata)

    def smooth(self, newdata: Any = None) -> Array:
        """The plain local polynomial smooth, at the same bandwidth, for comparison."""
        return self._evaluate(self._record.smooth, newdata)

    def _evaluate(self, values: Array, newdata: Any) -> Array:
        record, at = self._record, self._record.at
        x = record.x if newdata is None else as_points([record.predictor], newdata)[..., 0]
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
        record, squares = self._record, float((self.resid**2).sum())
        smooth = f"local {'linear' if record.degree == 1 else 'quadratic'} smooth"
        glad = record.method == "glad"
        method = (
            f"least squares times a {smooth} (Glad)" if glad else f"{smooth} times a correction"
        )
        left = [
            ("No. Observations", str(self.nobs)),
            ("Rows dropped", str(record.dropped)),
            ("Kernel", record.kernel),
            ("Bandwidth", f"{record.bandwidth:.4g} ({'given' if record.search is None else 'cv'})"),
        ]
        right = [
            ("Effective df (edf)", f"{record.edf:.2f}"),
            ("Residual sd", f"{np.sqrt(squares / max(self.nobs - record.edf, 1)):.4g}"),
            ("R-squared", f"{1 - squares / max(self.nobs * record.y.var(), 1e-300):.3f}"),
            ("Covariance", "sandwich"),
        ]
        notes = (
            []
            if glad
            else ["With nothing to correct, the intercept would be 1 and the other terms 0."]
        )
        if record.shift:
            notes.append(
                f"The start comes near zero, so the response was shifted by {record.shift:.4g} for "
                "the fit. The coefficients refer to the shifted response; predictions do not."
            )
        table = coefficient_rows(self._coefficients(level(alpha)), alpha)
        heading = [("Formula", record.formula), ("Method", method)]
        return Summary("Semiparametric regression", heading, left, right, table, notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the data, the plain smooth and the fitted curve."""
        from etglm._plots import style

        record, ax = self._record, style.new_axes(ax)
        entries = [
            (ax.plot(record.x, record.y, ".", color="0.65", markersize=4)[0], "data"),
            (ax.plot(record.at, record.curve, linewidth=2)[0], "fitted curve"),
            (
                ax.plot(record.at, record.smooth, "--", color=style.DARK, linewidth=1.2)[0],
                "plain smooth",
            ),
        ]
        style.label(ax, record.predictor, record.response)
        style.legend(ax, entries)
        return ax
