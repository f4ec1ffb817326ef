"""The outcome of a test: from a reference law, from simulation, or from several tests together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from etglm._base.types import Array

_BATCH, _MOST_DRAWS = 250, 4000
_ENOUGH = 150  # draws at least as large as the statistic: the p-value is then within 8%
_ANCHOR = 10
_TIE = 1e-5  # draws may be summed in single precision


class TestResult(NamedTuple):
    """`statistic` is on the scale of F: a χ² over its degrees of freedom."""

    df: int
    statistic: float
    df_denom: float
    pvalue: float


NO_TEST = TestResult(0, np.nan, np.nan, np.nan)


def f_tail(statistic: float, df: int, df_denom: float) -> float:
    if df_denom > 1e9:
        return float(special.chdtrc(df, statistic * df))
    return float(special.fdtrc(df, df_denom, statistic))


def _f_quantile(tail: float, df: int, df_denom: float) -> float:
    if df_denom > 1e9:
        return float(special.chdtri(df, tail) / df)
    return float(special.fdtri(df, df_denom, 1 - tail))


def from_law(statistic: float, df: int, df_denom: float = np.inf) -> TestResult:
    return TestResult(df, statistic, df_denom, f_tail(statistic, df, df_denom))


def by_law(test: TestResult) -> TestResult:
    """The same test, with a statistic whose law gives its p-value, even if that was simulated."""
    df, statistic, df_denom, pvalue = test
    if not pvalue > 0 or pvalue == f_tail(statistic, df, df_denom):
        return test
    return TestResult(df, _f_quantile(pvalue, df, np.inf), np.inf, pvalue)


def t_quantile(z: float | Array, df: float | Array) -> Array:
    """The quantile of t with the tail probability that z has under the normal law."""
    return np.asarray(-special.stdtrit(np.minimum(df, 1e9), special.ndtr(-z)))


def wald_test(estimate: Array, covariance: Array, df: float = np.inf) -> TestResult:
    """Hotelling's test that an estimate (q) has mean zero, given its covariance (q, q).

    If the covariance is a Wishart matrix on `df` degrees of freedom, W (df - q + 1) / (q df) is F
    on q and df - q + 1, where W = b' V⁻¹ b. For q = 1 this is the t test. A matched `df` can fall
    below q, so F keeps two degrees of freedom, or `df` if that is less. A singular covariance gives
    NaN.
    """
    if not (q := len(estimate)):
        return NO_TEST
    below = np.inf if df >= 1e9 else max(df - q + 1, min(df, 2))
    if not np.isfinite(covariance).all():
        return TestResult(q, np.nan, below, np.nan)
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    if values[0] <= 1e-12 * values[-1]:
        return TestResult(q, np.nan, below, np.nan)
    wald = float((((estimate / scales) @ vectors) ** 2 / values).sum())
    return from_law(wald / q / (1 + (q - 1) / below), q, below)


def coefficient_table(
    names: tuple[str, ...], estimates: Array, errors: Array, df: Array, alpha: float
) -> pd.DataFrame:
    """Broom's columns, with t tests and intervals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = estimates / errors
    margin = special.stdtrit(df, 1 - alpha / 2) * errors
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "statistic": statistics,
        "df": np.where(df < 1e9, df, np.inf),
        "p_value": 2 * special.stdtr(df, -np.abs(statistics)),
        "conf_low": estimates - margin,
        "conf_high": estimates + margin,
    }
    return pd.DataFrame(columns, index=list(names))


def from_draws(observed: TestResult, draw: Callable[[int], Array], cost: float) -> TestResult:
    """Replace the reference law by draws of the statistic, each of which takes `cost` operations.

    Drawing stops once the p-value is settled (Besag and Clifford 1991). Past the tenth largest
    draw, the tail is continued by the reference law, stretched to pass through that draw.
    """
    df, statistic, df_denom, _ = observed
    most, batch = min(max(4e9 / cost, _BATCH), _MOST_DRAWS), int(min(max(3e7 / cost, 1), _BATCH))
    draws = np.empty(0)
    while True:
        draws = np.concatenate([draws, *(draw(batch) for _ in range(-(-_BATCH // batch)))])
        larger = int(np.count_nonzero(draws >= statistic * (1 - _TIE)))
        pvalue = float(larger + 1) / (len(draws) + 1)
        if larger < _ANCHOR:
            anchor = max(np.partition(draws, -_ANCHOR)[-_ANCHOR], 1e-300)
            stretch = _f_quantile(_ANCHOR / len(draws), df, df_denom) / anchor
            pvalue = max(f_tail(statistic * stretch, df, df_denom), larger / len(draws))
        if larger >= _ENOUGH or len(draws) >= most or (pvalue < 1e-6 and len(draws) > 2 * _BATCH):
            return observed._replace(pvalue=float(pvalue))


def together(tests: Sequence[TestResult], independent: bool) -> TestResult:
    """Several tests as one: by adding the χ² that have their p-values, or else by Simes's rule."""
    tests = [test for test in tests if test.df]
    if len(tests) < 2:
        return tests[0] if tests else NO_TEST
    df = sum(test.df for test in tests)
    total = sum(
        special.chdtri(v.df, v.pvalue) if v.pvalue > 1e-300 else v.statistic * v.df for v in tests
    )
    if not independent:
        pvalue = adjusted(np.array([v.pvalue for v in tests]), "bh").min()
        total = special.chdtri(df, pvalue) if pvalue > 1e-300 else total
    return from_law(float(total / df), df)


def adjusted(pvalues: Array, method: str) -> Array:
    """As R's `p.adjust`. Missing p-values do not count as tests."""
    result, order = np.full(len(pvalues), np.nan), np.argsort(pvalues)[: np.isfinite(pvalues).sum()]
    result[order] = np.minimum(ADJUSTMENTS[method](pvalues[order]), 1)
    return result


def _false_discoveries(p: Array) -> Array:
    return np.minimum.accumulate((p * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]


# Each takes the p-values in increasing order.
ADJUSTMENTS: dict[str, Callable[[Array], Array]] = {
    "holm": lambda p: np.maximum.accumulate(p * np.arange(len(p), 0, -1)),
    "bonferroni": lambda p: p * len(p),
    "bh": _false_discoveries,
    "fdr": _false_discoveries,
    "none": lambda p: p,
}
