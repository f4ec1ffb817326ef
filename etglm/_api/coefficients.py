"""The statsmodels-style view of a coefficient table, shared by densities and regressions."""

import pandas as pd

from etglm._base.errors import level
from etglm._base.types import Array


class Coefficients:
    def _coefficients(self, alpha: float) -> pd.DataFrame:
        raise NotImplementedError

    def _covariance(self) -> Array:
        raise NotImplementedError

    @property
    def bse(self) -> pd.Series:
        """Standard errors of the coefficients."""
        return self._coefficients(0.05)["std_error"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._coefficients(0.05)["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, on the degrees of freedom that `tidy` lists."""
        return self._coefficients(0.05)["p_value"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals: the lower ends in column 0, the upper in column 1."""
        table = self._coefficients(level(alpha))
        return pd.DataFrame({0: table["conf_low"], 1: table["conf_high"]})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        terms = self._coefficients(0.05).index
        return pd.DataFrame(self._covariance(), terms, terms, copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient, with its test and interval."""
        return self._coefficients(level(alpha)).rename_axis("term").reset_index()
