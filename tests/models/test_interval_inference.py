"""Errors and tests from intervals, against refits and scipy's likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etglm

CROSSED = "x ~ (x + I(x**2)) * g"


def groups(shifts, limits, n=150, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(np.repeat(shifts, n))
    limit = random.normal(np.repeat(limits, n), 0.5)
    labels = np.repeat(list("abc"[: len(shifts)]), n)
    return pd.DataFrame({"x": np.minimum(x, limit), "open": x > limit, "g": labels})


def normal_llf(table):
    fitted = stats.norm(
        *stats.norm.fit(stats.CensoredData.right_censored(table["x"], table["open"]))
    )
    return np.where(table["open"], fitted.logsf(table["x"]), fitted.logpdf(table["x"])).sum()


def test_with_a_uniform_carrier_the_tests_are_scipys_likelihood_ratios():
    table = groups([0, 0.3, 0.1], [2, 0.5, 1])
    m = etglm.fit(CROSSED, table, censored="open", carrier="uniform")
    apart = table.groupby("g").apply(normal_llf)
    ratio = 2 * (apart.sum() - normal_llf(table))
    row = etglm.anova(m.update(formula="x ~ x + I(x**2) + g"), m).iloc[1]
    assert row[["df", "deviance"]].tolist() == pytest.approx([4, ratio], abs=0.03)
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(ratio, 4), rel=0.02)
    terms = etglm.anova(m).iloc[2:]
    assert terms["df"] @ terms["statistic"] == pytest.approx(ratio, abs=0.03)
    ratio = 2 * (apart["a"] + apart["b"] - normal_llf(table[table["g"] != "c"]))
    assert m.pairwise()["pvalue"].iloc[0] == pytest.approx(stats.chi2.sf(ratio, 2), rel=0.02)


@pytest.mark.filterwarnings("ignore:The carrier that the groups share")
def test_censoring_alone_is_no_difference_and_a_shift_is():
    table = groups([0, 0, 4], [3, 0, 6])
    m = etglm.fit(CROSSED, table, censored="open")
    same, far, farther = m.pairwise()["pvalue"]
    assert same > 0.05 and max(far, farther) < 1e-20
    assert etglm.fit(CROSSED, table).pairwise()["pvalue"].iloc[0] < 1e-6
    assert etglm.anova(m.update(formula="x ~ x + I(x**2) + g"), m)["pvalue"].iloc[1] < 1e-20
    assert m.groups["b"].median() == pytest.approx(0, abs=0.3)


def test_other_intervals_and_gof_are_refused():
    table = groups([0, 0], [1, 1])
    m = etglm.fit("~ x * g", table, censored="open")
    for other in (m.update(censored=~table["open"]), m.update(censored=None)):
        with pytest.raises(ValueError, match="cannot compare"):
            etglm.anova(m, other)
    with pytest.raises(ValueError, match="need exact values"):
        m.gof()


def test_the_delta_method_matches_moving_each_count():
    edges, counts = [-np.inf, -1, 0, 0.5, 1.5, np.inf], np.array([150.0, 360, 180, 250, 60])

    def fit(counts):
        return etglm.fit("~ x + I(x**2)", (counts, edges), carrier="uniform", cov_type="delta")

    m = fit(counts)
    slopes = np.array([(fit(counts + step).params - m.params).iloc[1:] for step in np.eye(5)])
    assert m.bse.iloc[1:].to_numpy() == pytest.approx(np.sqrt(counts @ slopes**2), rel=0.02)


def test_groups_in_different_brackets_keep_the_power_of_a_smooth_model():
    """The counts are the expected ones, so the ratio is the test's noncentrality."""
    edges = {"a": [-np.inf, -1, 0, 1, np.inf], "b": [-np.inf, -0.5, 0.5, 1.5, np.inf]}
    tables = {
        name: pd.Series(
            np.round(2000 * np.diff(stats.norm.cdf(own, shift))), pd.IntervalIndex.from_breaks(own)
        )
        for (name, own), shift in zip(edges.items(), (0, 0.15), strict=True)
    }
    table = pd.concat(tables, names=["g", "x"])
    smooth, normal = (
        etglm.fit("x ~ x * g + I(x**2)", table, carrier=carrier).pairwise()["statistic"].iloc[0]
        for carrier in ("kde", "uniform")
    )
    assert 0.5 * normal < smooth < normal
