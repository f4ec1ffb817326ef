"""The shared sandwich, Wald test and rule for clusters, against R, statsmodels and identities."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean as hotelling

import etglm
from etglm._estimate.clusters import design_effect
from etglm._infer.estimates import estimate_table, normal_draws
from etglm._infer.pvalues import wald_test
from etglm._infer.sandwich import Covariance, sandwich, satterthwaite

pytestmark = pytest.mark.filterwarnings("ignore:The carrier that the groups share")
# Strata, clusters, and the error from svymean in R's survey, with nest = TRUE.
SURVEY = [
    ("stratum", None, 0.06268184),
    ("stratum", "district", 0.09837683),
    (None, "district", 0.09707421),
]


def _schools():
    """30 districts of unequal sizes, with rows in three strata that were sampled unequally."""
    random = np.random.default_rng(0)
    district, stratum = (30 * random.random(400) ** 1.5).astype(int), np.arange(400) % 3
    centres = 0.5 * random.normal(size=30)[district] + 0.8 * stratum
    x = centres + random.normal(size=400)
    weights = np.array([40, 15, 20])[stratum] * random.uniform(0.7, 1.3, 400)
    labels = {"stratum": stratum, "district": district}
    return pd.DataFrame({"x": x, "centre": centres, "w": weights} | labels)


@pytest.mark.parametrize(("strata", "clusters", "mean"), SURVEY)
def test_the_errors_are_those_of_rs_survey(strata, clusters, mean):
    rows, labels = _schools(), {"strata": strata, "clusters": clusters}
    x, w = rows[["x"]].to_numpy(), rows["w"].to_numpy()
    design = {name: rows[column].to_numpy() for name, column in labels.items() if column}
    found = sandwich((x - w @ x / w.sum()) / w.sum(), weights=w, **design)
    assert np.sqrt(found.matrix.item()) == pytest.approx(mean, rel=1e-6)
    m = etglm.fit("~ poly(x, 2)", rows, weights="w", **labels)
    # A median's error is that of the share below it, over the density. R estimates the density from
    # two order statistics, which is too noisy for a reference, so the true one stands in.
    share = sandwich(((x < m.median()) - 0.5) / w.sum(), weights=w, **design).matrix.item()
    median = np.sqrt(share) / np.average(stats.norm.pdf(m.median(), rows["centre"]), weights=w)
    assert_allclose(m.estimate(lambda d: [d.mean(), d.median()])["se"], [mean, median], rtol=0.15)


def test_the_sandwich_of_least_squares_is_statsmodels():
    random, who = np.random.default_rng(0), np.arange(120) // 6
    x = sm.add_constant(random.normal(size=(120, 2)))
    ols = sm.OLS(random.normal(size=120), x).fit(cov_type="cluster", cov_kwds={"groups": who})
    found = sandwich(x * ols.resid[:, None], np.linalg.inv(x.T @ x), clusters=who)
    assert_allclose(found.matrix * 119 / 117, ols.cov_params())
    assert found.most_df == 19


@settings(max_examples=10)
@given(st.integers(0, 99))
def test_counts_repeat_rows_and_their_order_is_nothing(seed):
    random = np.random.default_rng(seed)
    scores, counts = random.normal(size=(30, 2)), random.integers(1, 4, 30)
    strata, rows = random.integers(0, 8, 30), random.permutation(np.arange(30).repeat(counts))
    short = sandwich(scores, counts=counts, strata=strata)
    long = sandwich(scores[rows], strata=strata[rows])
    assert_allclose(short.matrix, long.matrix)
    assert_allclose(short.each_df(), long.each_df())


def test_satterthwaites_degrees_of_freedom_are_welchs(z):
    a, b = z[:12], 3 * z[12:42]
    found = satterthwaite(np.array([a.var(ddof=1) / 12, b.var(ddof=1) / 30]), np.array([11, 29]))
    assert found == pytest.approx(stats.ttest_ind(a, b, equal_var=False).df)


def test_the_wald_test_is_hotellings(z):
    rows = z[:45].reshape(15, 3) + 0.3
    found = wald_test(rows.mean(axis=0), np.cov(rows.T) / 15, 14)
    assert found.pvalue == pytest.approx(hotelling(rows).pvalue)
    assert np.isnan(wald_test(np.ones(2), np.ones((2, 2))).pvalue)


def test_a_coefficient_without_an_error_spoils_no_other():
    noise = Covariance(np.array([[4, np.nan], [np.nan] * 2]), coefficient_df=np.array([7, np.nan]))
    found = noise.test(np.array([[1.0, 0]]), np.array([5.0, 1]))
    assert found.pvalue == pytest.approx(2 * stats.t.sf(2.5, 7))


def test_the_design_effect_of_repeated_rows_is_their_number(z):
    assert design_effect(z.repeat(4)[:, None], np.arange(800) // 4) == pytest.approx(4)


def test_the_table_of_a_linear_function_is_the_t_interval():
    draws = 3 + normal_draws(np.array([[1, 0.5], [0.5, 2]]), 0)
    row = estimate_table(np.sum, np.full(2, 3), draws, 0.1, df=10).iloc[0]
    assert row["se"] == pytest.approx(2)
    assert_allclose(row[["lower", "upper"]], stats.t(10, 6, 2).interval(0.9), atol=0.4)


@pytest.mark.parametrize("call", [etglm.fit, etglm.conditional])
def test_one_rule_says_how_few_clusters_are_too_few(z, call):
    formula, table = "y ~ y" if call is etglm.fit else "y ~ x", {"y": z, "x": np.sin(range(200))}
    with pytest.raises(ValueError, match="at least two clusters"):
        call(formula, table, clusters=np.zeros(200))
    for number in (2, 5):
        with pytest.warns(etglm.DataWarning, match=f"only {number} clusters"):
            m = call(formula, table, clusters=np.arange(200) % number)
        assert m.tidy()["df"].max() <= number - 1 + 1e-9
    assert call(formula, table, clusters=np.arange(200) % 6).nobs == 200
