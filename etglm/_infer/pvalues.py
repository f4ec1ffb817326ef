"""The outcome of a test: from a reference law, from simulation, or from several tests together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from etglm._base.types import Array

_BATCH, _MOST_DRAWS = 250, 4000
_ENOUGH = 150  # draws at least as large as the statistic: the p-value is then within 8%
_ANCHOR = 10


class Verdict(NamedTuple):
    """`statistic` is on the scale of F: a χ² over its degrees of freedom."""

    df: int
    statistic: float
    df_denom: float
    pvalue: float


NO_TEST = Verdict(0, np.nan, np.nan, np.nan)


def f_tail(statistic: float, df: int, df_denom: float) -> float:
    if df_denom > 1e9:
        return float(special.chdtrc(df, statistic * df))
    return float(special.fdtrc(df, df_denom, statistic))


def _f_quantile(tail: float, df: int, df_denom: float) -> float:
    if df_denom > 1e9:
        return float(special.chdtri(df, tail) / df)
    return float(special.fdtri(df, df_denom, 1 - tail))


def from_law(statistic: float, df: int, df_denom: float = np.inf) -> Verdict:
    return Verdict(df, statistic, df_denom, f_tail(statistic, df, df_denom))


def from_draws(observed: Verdict, draw: Callable[[int], Array], cost: float) -> Verdict:
    """Replace the reference law by draws of the statistic, each of which takes `cost` operations.

    Drawing stops once the p-value is settled (Besag and Clifford 1991). Past the tenth largest
    draw, the tail is continued by the reference law, stretched to pass through that draw.
    """
    df, statistic, df_denom, _ = observed
    most, batch = np.clip(4e9 / cost, _BATCH, _MOST_DRAWS), int(np.clip(3e7 / cost, 1, _BATCH))
    draws = np.empty(0)
    while True:
        draws = np.concatenate([draws, *(draw(batch) for _ in range(-(-_BATCH // batch)))])
        larger = int(np.count_nonzero(draws >= statistic * (1 - 1e-9)))
        pvalue = float(larger + 1) / (len(draws) + 1)
        if larger < _ANCHOR:
            anchor = max(np.partition(draws, -_ANCHOR)[-_ANCHOR], 1e-300)
            stretch = _f_quantile(_ANCHOR / len(draws), df, df_denom) / anchor
            pvalue = max(f_tail(statistic * stretch, df, df_denom), larger / len(draws))
        if larger >= _ENOUGH or len(draws) >= most or (pvalue < 1e-6 and len(draws) > 2 * _BATCH):
            return observed._replace(pvalue=float(pvalue))


def together(verdicts: Sequence[Verdict], independent: bool) -> Verdict:
    """Several tests as one: by adding the χ² that have their p-values, or else by Simes's rule."""
    verdicts = [verdict for verdict in verdicts if verdict.df]
    if len(verdicts) < 2:
        return verdicts[0] if verdicts else NO_TEST
    df = sum(verdict.df for verdict in verdicts)
    total = sum(
        special.chdtri(v.df, v.pvalue) if v.pvalue > 1e-300 else v.statistic * v.df
        for v in verdicts
    )
    if not independent:
        pvalue = adjusted(np.array([v.pvalue for v in verdicts]), "bh").min()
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
