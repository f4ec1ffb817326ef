"""The statsmodels-style view of a coefficient table, shared by densities and regressions."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import special

from etglm._base.errors import level
from etglm._base.types import Array, Foreign
from etglm._infer.pvalues import TestResult, by_law
from etglm._infer.sandwich import Covariance


class Names(NamedTuple):
    """What statsmodels' tables read from a result's `model`."""

    endog_names: str
    exog_names: list[str]


def _spelled(text: Foreign, names: list[str]) -> Foreign:
    """The text with each name spaced as in `names`: a formula's "I(x**2)" is "I(x ** 2)".

    A name that is written exactly stands for itself, even if another differs only in spaces.
    """
    if not isinstance(text, str):
        return text
    squeezed = Counter(name.replace(" ", "") for name in names)
    meant = {short: name for name in names if squeezed[short := name.replace(" ", "")] == 1}
    meant |= {name: name for name in names}
    pattern = "|".join(map(re.escape, sorted(meant, key=len, reverse=True)))
    return re.sub(pattern, lambda match: meant.get(match[0], ""), text)


class Coefficients:
    def _coefficients(self, alpha: float) -> pd.DataFrame:
        raise NotImplementedError

    def _covariance(self) -> Array:
        raise NotImplementedError

    def _estimates(self) -> tuple[Array, Array, Covariance]:
        """Coefficients in any basis, the matrix that turns them into `params`, and their noise."""
        table = self._coefficients(0.05)
        noise = Covariance(self._covariance(), coefficient_df=table["df"].to_numpy())
        return table["estimate"].to_numpy(), np.eye(len(table)), noise

    def _test(self, rows: Array, values: Array) -> TestResult:
        """Of the hypothesis `rows @ params == values`. `t_test` and `wald_test` report it."""
        theta, transform, noise = self._estimates()
        return noise.test(rows @ transform, theta, values)

    def _response(self) -> str:
        return "density"

    def _terms(self) -> list[str]:
        index = self._coefficients(0.05).index
        return [": ".join(map(str, name)) if isinstance(name, tuple) else name for name in index]

    @property
    def model(self) -> Names:
        """The names of the response and the terms, for statsmodels' `summary_col`."""
        return Names(self._response(), self._terms())

    def _constraint(self, r_matrix: Foreign) -> tuple[Array, Array]:
        names = self._terms()
        if isinstance(r_matrix, str):
            r_matrix = _spelled(r_matrix, names)
        elif isinstance(r_matrix, Mapping):
            r_matrix = {_spelled(key, names): value for key, value in r_matrix.items()}
        elif np.iterable(r_matrix) and all(isinstance(one, str) for one in r_matrix):
            r_matrix = [_spelled(one, names) for one in r_matrix]
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise ValueError(
                f"The hypothesis cannot be read: {getattr(error, 'message', error)}. Give a matrix "
                f"with {len(names)} columns, or text such as '{names[-1]} = 0' about {names}."
            ) from None
        rows, values = constraint.coefs, constraint.constants[:, 0]
        if not (np.isfinite(np.c_[rows, values]).all() and rows.any(axis=1).all()):
            raise ValueError("Each row of the hypothesis must be finite, and not all zero.")
        return rows, values

    def t_test(self, r_matrix: Foreign) -> Foreign:
        """Test linear combinations of the coefficients one at a time, as statsmodels does.

        A hypothesis has the same p-value here as in `pvalues` and `anova`. So that groups do not
        differ is a score test, whose z stands for t. All else is a Wald test on `cov_params`.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            Text such as `"x = 0"`, a matrix R, or a pair (R, q), to test that R β = q.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ waiting + I(waiting**2)", etglm.datasets.faithful())
        >>> bool(np.isclose(m.t_test("waiting = 0").pvalue, m.pvalues["waiting"]))
        True
        """
        from statsmodels.stats.contrast import ContrastResults

        (rows, values), (theta, transform, noise) = self._constraint(r_matrix), self._estimates()
        contrasts = rows @ transform
        effect, sd = contrasts @ theta, np.sqrt([noise.of(row[None])[0, 0] for row in contrasts])
        tests = [by_law(self._test(rows[[k]], values[[k]])) for k in range(len(rows))]
        t = np.copysign(np.sqrt([test.statistic for test in tests]), effect - values)
        df = np.minimum([test.df_denom for test in tests], 1e9)
        return ContrastResults(t=t, sd=sd, effect=effect, df_denom=df)

    def wald_test(self, r_matrix: Foreign, use_f: bool = True, scalar: bool = True) -> Foreign:
        """Test several linear combinations at once. `r_matrix` is as for `t_test`.

        The statistic is F. With `use_f=False` it is the χ² that has the same p-value, and with
        `scalar=False` it is a 1 by 1 array.
        """
        from statsmodels.stats.contrast import ContrastResults

        rows, values = self._constraint(r_matrix)
        if np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True)) < len(rows):
            raise ValueError("The rows of the hypothesis are dependent. Drop the redundant ones.")
        df, statistic, df_denom, p = by_law(self._test(rows, values))
        if not use_f:
            statistic = special.chdtri(df, p) if p > 0 else statistic * df
        shaped = statistic if scalar else np.array([[statistic]])
        if use_f:
            return ContrastResults(F=shaped, df_num=df, df_denom=min(df_denom, 1e9))
        return ContrastResults(statistic=shaped, df_denom=df, distribution="chi2", dist_args=(df,))

    @property
    def bse(self) -> pd.Series:
        """Standard errors of the coefficients."""
        return self._coefficients(0.05)["std_error"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error. Between groups, `tidy` has the score test."""
        table = self._coefficients(0.05)
        return table["estimate"] / table["std_error"]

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
