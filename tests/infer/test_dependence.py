"""Clusters and sampling weights, against brute force and statsmodels' sandwiches."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm import anova, fit

pytestmark = pytest.mark.filterwarnings("ignore:The carrier that the groups share")
CROSSED = "~ (x + I(x**2)) * g"


def clustered(number, size=8, shift=0.0, seed=0):
    random, who = np.random.default_rng(seed), np.arange(number).repeat(size)
    x = random.normal(size=len(who)) + 0.6 * random.normal(size=number)[who] + shift * (who % 2)
    return pd.DataFrame({"x": x, "g": np.where(who % 2, "b", "a"), "who": who})


@pytest.mark.parametrize("formula", ["~ x + I(x**2)", CROSSED])
def test_the_jackknife_is_close_to_deleting_each_cluster(formula):
    data, options = clustered(30), {"bandwidth": 0.4, "bins": np.linspace(-6, 6, 121)}
    deleted = [fit(formula, data[data.who != k], **options).params for k in range(30)]
    exact = pd.Series(np.sqrt(29 * np.var(deleted, axis=0)), deleted[0].index).filter(like="x")
    m = fit(formula, data, clusters="who", **options)
    assert_allclose(m.bse[exact.index], exact, rtol=0.1)
    assert (m.tidy()["df"][:3] <= 29).all()


def test_the_covariances_agree_for_many_clusters():
    m = fit("~ x * g", clustered(200), clusters="who")
    assert m.bse.iloc[-1] > 1.4 * m.update(clusters=None).bse.iloc[-1]
    for cov_type in ("delta", "bootstrap"):
        assert m.update(cov_type=cov_type).bse.iloc[-1] == pytest.approx(m.bse.iloc[-1], rel=0.1)


def test_one_row_a_cluster_is_no_clusters_and_repeats_add_nothing():
    data = clustered(80, size=1, shift=0.5)
    plain = fit(CROSSED, data)
    pd.testing.assert_frame_equal(anova(fit(CROSSED, data, clusters="who")), anova(plain))
    repeated = fit(CROSSED, data.loc[data.index.repeat(10)], clusters="who")
    assert repeated.bandwidth == pytest.approx(plain.bandwidth, rel=0.01)
    assert_allclose(repeated.bse, plain.bse, rtol=0.1)


def test_the_group_test_is_that_of_a_clustered_regression():
    data = clustered(600, shift=0.1)
    ols = sm.OLS.from_formula("x ~ g", data).fit(cov_type="cluster", cov_kwds={"groups": data.who})
    found = anova(fit("~ x * g", data, clusters="who"))["statistic"].iloc[-1]
    assert found == pytest.approx(ols.tvalues.iloc[1] ** 2, rel=0.02)


def test_the_group_test_is_that_of_a_weighted_regression():
    data = clustered(3000, size=1, shift=0.1)
    weights = np.random.default_rng(1).lognormal(0, 0.5, 3000) * np.where(data.g == "a", 9, 1)
    wls = sm.WLS.from_formula("x ~ g", data, weights=weights).fit(cov_type="HC1")
    found = anova(fit("~ x * g", data, weights=weights))["statistic"].iloc[-1]
    assert found == pytest.approx(wls.tvalues.iloc[1] ** 2, rel=0.02)


def test_pairs_gain_the_power_of_a_paired_test():
    random = np.random.default_rng(2)
    before = random.normal(size=30)
    after = before + random.normal(0.04, 0.2, 30)
    data = {"x": np.r_[before, after], "g": np.repeat(["a", "b"], 30)}
    found = fit("~ x * g", data, clusters=np.tile(range(30), 2)).pairwise()["pvalue"][0]
    assert found == pytest.approx(stats.ttest_rel(before, after).pvalue, rel=0.4)
    assert fit("~ x * g", data).pairwise()["pvalue"][0] > 0.5


def test_ten_clusters_a_group_hold_the_level():
    fits = (fit(CROSSED, clustered(20, seed=s), clusters="who", bandwidth=0.5) for s in range(60))
    assert stats.kstest([m.pairwise()["pvalue"][0] for m in fits], "uniform").pvalue > 0.02


def test_too_few_clusters():
    with pytest.raises(ValueError, match="group 'a' has only 1 cluster: too few"):
        fit(CROSSED, clustered(2, 50), clusters="who")
    with pytest.warns(etglm.DataWarning, match="only 4 clusters"):
        m = fit("~ poly(x, 5)", clustered(4, 50), clusters="who")
    with pytest.raises(ValueError, match="too few clusters, 4, to test 5"):
        anova(m)


def test_criteria_charge_a_heavy_groups_term_by_its_weight():
    """The charge is the variance of the difference in means, over what equal weights give."""
    x, heavy = np.random.default_rng(0).normal(size=10100), np.arange(10100) < 100
    weights = np.where(heavy, 10, 1)
    m = fit("~ x * g", {"x": x, "g": heavy}, weights=weights)
    null, scaled = m.update(formula="~ x + g"), weights * weights.sum() / (weights**2).sum()
    totals = np.array([scaled[heavy].sum(), scaled[~heavy].sum()])
    expected = (1 / 100 + 1 / 10000) / (1 / totals).sum()
    charges = [
        (getattr(m, c) + 2 * m.llf - getattr(null, c) - 2 * null.llf) for c in ("aic", "bic")
    ]
    assert_allclose(charges, expected * np.array([2, np.log(totals.sum())]), rtol=0.1)


def test_aic_does_not_buy_differences_between_clusters():
    m = fit("~ x * g", clustered(40, size=40), clusters="who", bandwidth=0.5)
    null = m.update(formula="~ x + g")
    assert m.aic + 2 * m.llf - null.aic - 2 * null.llf > 2 * 2 * (m.edf - null.edf)
