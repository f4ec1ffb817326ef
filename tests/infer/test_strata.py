"""Stratified samples, against the textbook variance and brute force."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm import anova, fit
from etglm._infer.sandwich import sandwich

pytestmark = pytest.mark.filterwarnings("ignore:The carrier that the groups share")
QUADRATIC = "~ x + I(x**2)"


def survey(strata=4, clusters=10, size=5, seed=0):
    random, who = np.random.default_rng(seed), np.arange(strata * clusters).repeat(size)
    s = who // clusters
    x = np.linspace(8, 12, strata)[s] + 0.4 * random.normal(size=who[-1] + 1)[who]
    x += 0.7 * random.normal(size=len(who))
    columns = {"s": s, "psu": who % clusters, "w": random.uniform(1, 5, len(x))}
    return pd.DataFrame({"x": x, "g": random.random(len(x)) < 0.5} | columns)


def error_of_mean(data, **design):
    x, w = data[["x"]].to_numpy(), data["w"].to_numpy()
    labels = {name: data[column].to_numpy() for name, column in design.items()}
    return np.sqrt(sandwich((x - w @ x / w.sum()) / w.sum(), weights=w, **labels).matrix.item())


@pytest.mark.parametrize("design", [{"strata": "s"}, {"strata": "s", "clusters": "psu"}])
@pytest.mark.parametrize("clusters", [10, 400])  # too many for a probe each
@pytest.mark.parametrize("atom", [False, True])
def test_the_error_of_a_mean_is_the_textbook_one(design, clusters, atom):
    data = survey(clusters=clusters)
    if atom:  # mostly in one stratum, so that the atom's share and the rest are dependent
        data.loc[(data["s"] == 0) & (data.index % 5 > 0) | (data.index % 23 == 0), "x"] = 0
    m = fit(QUADRATIC, data, weights="w", atoms=[0] if atom else None, **design)
    found = m.estimate(lambda d: d.mean())["se"].item()
    assert found == pytest.approx(error_of_mean(data, **design), rel=0.04)


def test_strata_change_the_errors_and_not_the_density():
    data = survey()
    plain, m = (fit(QUADRATIC, data, weights="w", strata=s) for s in (None, "s"))
    assert_allclose([*m.params, m.aic, m.bandwidth], [*plain.params, plain.aic, plain.bandwidth])
    assert m.predict([12])["se"].item() < 0.9 * plain.predict([12])["se"].item()
    assert_allclose(fit(QUADRATIC, data, weights="w", strata=np.ones(200)).bse, plain.bse)
    assert etglm.auto(data, "x", strata="s").pdf(9) == pytest.approx(etglm.auto(data, "x").pdf(9))


def test_the_jackknife_is_close_to_reweighting_each_clusters_stratum():
    data, options = survey(), {"bandwidth": 0.6, "bins": np.linspace(4, 16, 81)}
    m = fit(QUADRATIC, data, strata="s", clusters="psu", **options)
    moves = [
        fit(
            QUADRATIC, data, counts=np.where(data.s == s, (data.psu != k) / 0.9, 1), **options
        ).params
        for s in range(4)
        for k in range(10)
    ]
    assert_allclose(m.bse, np.sqrt(0.9 * ((moves - m.params.to_numpy()) ** 2).sum(axis=0)), 0.07)
    for cov_type in ("delta", "bootstrap"):
        assert_allclose(m.update(cov_type=cov_type).bse, m.bse, rtol=0.15)
    assert m.update(cov_type="delta").tidy()["df"].tolist() == [36] * 3


def test_groups_that_are_strata_get_welchs_test():
    random, g = np.random.default_rng(1), np.repeat([True, False], [300, 900])
    x = random.normal(size=1200) * np.where(g, 1.5, 1) + 0.1 * g
    found = anova(fit("~ x * g", {"x": x, "g": g}, strata=g))["pvalue"].iloc[-1]
    assert found == pytest.approx(stats.ttest_ind(x[g], x[~g], equal_var=False).pvalue, rel=0.03)


def test_a_stratum_with_one_cluster_is_measured_from_the_overall_mean():
    data = survey().query("s > 0 or psu == 0")
    with pytest.warns(etglm.DataWarning, match="1 of the 4 strata has only one cluster"):
        m = fit(QUADRATIC, data, weights="w", strata="s", clusters="psu")
    pulls = data.w * (data.x - np.average(data.x, weights=data.w)) / data.w.sum()
    totals = pulls.groupby([data.s, data.psu]).sum()
    variance = totals[0].item() ** 2 + sum(10 * totals[s].var() for s in (1, 2, 3))
    assert m.estimate(lambda d: d.mean())["se"].item() == pytest.approx(variance**0.5, rel=0.04)
    with pytest.raises(ValueError, match="4 clusters in 4 strata: too few"):
        fit(QUADRATIC, data, strata="s", clusters="s")


@pytest.mark.parametrize("clusters", [None, "psu"])
def test_order_partitions_and_pickles_change_nothing(clusters):
    data, design = survey(), {"weights": "w", "strata": "s", "clusters": clusters}
    m = fit("~ x * g", data, **design)
    others = [fit("~ x * g", t, **design) for t in (data[::-1], dd.from_pandas(data, 3))]
    for other in (*others, pickle.loads(pickle.dumps(m))):
        assert_allclose(other.pvalues, m.pvalues, rtol=1e-5)
        assert_allclose(other.predict([9, 11]), m.predict([9, 11]), rtol=1e-4)


def test_gof_is_uniform():
    fits = (fit(QUADRATIC, survey(seed=seed), strata="s", clusters="psu") for seed in range(20))
    assert 0.3 < np.mean([m.gof(19).pvalue for m in fits]) < 0.75
