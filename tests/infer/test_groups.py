"""Tests between groups, against Pillai's trace, statsmodels' MNLogit and full enumeration."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import etglm
from etglm import anova, fit
from etglm._infer import pvalues

pytestmark = pytest.mark.filterwarnings("ignore:The carrier that the groups share")
CROSSED = "~ poly(x, 2) * g"


def table(sizes, shifts, seed=0):
    g = np.arange(len(sizes)).repeat(sizes)
    x = np.random.default_rng(seed).normal(size=len(g)) + np.array(shifts)[g]
    return pd.DataFrame({"x": x, "g": np.array(list("abcdef"))[g]})


def pillai(x, g):
    """n times Pillai's trace of x and x² on the groups."""
    t = np.c_[x, x**2] - np.c_[x, x**2].mean(axis=0)
    between = sum((g == k).sum() * np.outer(*[t[g == k].mean(axis=0)] * 2) for k in np.unique(g))
    return len(x) * np.trace(np.linalg.solve(t.T @ t, between))


def test_the_test_of_no_difference_is_pillais_trace():
    data = table([2000, 3000, 2500], [0, 0.05, 0])
    row, expected = anova(fit(CROSSED, data)).iloc[-1], pillai(data.x.values, data.g.values)
    assert row["df"] == 4
    assert row["statistic"] * 4 == pytest.approx(expected, rel=0.01)
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(expected, 4), rel=0.03)


def test_a_later_term_has_the_score_test_of_the_multinomial_logit():
    data = table([300, 400, 300], [0, 1, 0.5])
    columns = np.vander(data.x, 3, increasing=True)
    null = sm.MNLogit(data.g, columns[:, :2]).fit(disp=0).params.to_numpy()
    full, at = sm.MNLogit(data.g, columns), np.r_[null, np.zeros((1, 2))].ravel("F")
    expected = -full.score(at) @ np.linalg.solve(full.hessian(at), full.score(at))
    row = anova(fit("~ (x + I(x**2)) * g", data)).iloc[-1]
    assert row["statistic"] * row["df"] == pytest.approx(expected, rel=0.02)


def test_small_samples_get_the_permutation_pvalue():
    data = table([4, 9], [1.2, 0], seed=3)
    x = np.exp(data.x.to_numpy())
    every = [pillai(x, np.isin(range(13), c)) for c in itertools.combinations(range(13), 4)]
    exact = np.mean(np.array(every) >= every[0] - 1e-9)
    assert anova(fit(CROSSED, data.assign(x=x)))["pvalue"].iloc[-1] == pytest.approx(
        exact, rel=0.25
    )


def test_one_outlier_in_a_small_group_is_no_more_surprising_than_its_chance_to_be_there():
    data = table([20, 5000], [0, 0])
    data.loc[[0, 100, 101], "x"] = [14, 14, 14]
    pvalue = anova(fit(CROSSED, data))["pvalue"].iloc[-1]
    assert pvalue == pytest.approx(3 * 20 / 5020, rel=0.6)


@pytest.mark.parametrize("formula", [CROSSED, "~ ns(x, df=4) * g"])
@pytest.mark.parametrize("distance", [4, 12, 200])
def test_groups_far_apart_are_fitted_and_found(formula, distance):
    data = table([15, 15, 15], [0, distance, 2 * distance])
    m = fit(formula, data, bandwidth=0.5)
    assert anova(m)["pvalue"].iloc[-1] < 1e-5
    assert m.pvalues[m.pvalues.index.str.contains(":")].min() < 0.01
    assert ((m.conf_int().prod(axis=1) > 0) == (m.pvalues < 0.05)).all()
    for label, x in data.groupby("g")["x"]:
        assert m.groups[label].cdf(x.max() + 1.5) - m.groups[label].cdf(x.min() - 1.5) > 0.98
    assert ("weak ridge" in str(m.summary())) == (m.penalty is not None) == (formula != CROSSED)


def test_a_group_with_too_few_values_is_still_refused():
    with pytest.raises(ValueError, match="group 'a' has only 2 distinct"):
        fit(CROSSED, table([2, 50], [0, 0]))


def test_the_rows_of_the_summary_agree_with_anova():
    m = fit("~ x * g", table([12, 20], [0, 0.8]))
    assert m.pvalues["x:g[T.b]"] == anova(m)["pvalue"].iloc[-1]
    assert_allclose(m.pvalues.iloc[-1], 2 * stats.norm.sf(abs(m.tidy()["statistic"].iloc[-1])))
    assert_allclose(m.tvalues, m.params / m.bse)


def test_shared_and_crossed_terms_are_tested_together():
    data = table([200, 200], [0, 0.3])
    m = fit(CROSSED, data)
    both, parts = anova(fit("~ poly(x, 1) + g", data), m).iloc[-1], anova(m)
    assert both["df"] == 3
    assert both["pvalue"] < parts["pvalue"].iloc[-1]


def test_pairwise_is_the_test_on_each_pair_alone():
    data = table([800, 900, 700], [0, 0.05, 0.2])
    m = fit(CROSSED, data)
    pairs = m.pairwise()
    assert list(pairs.columns) == ["a", "b", "statistic", "pvalue", "adjusted"]
    for a, b, statistic, *_ in pairs.itertuples(index=False):
        two = data[data.g.isin([a, b])]
        assert 2 * statistic == pytest.approx(pillai(two.x.values, two.g.values), rel=0.02)
    assert_allclose(pairs["adjusted"], multipletests(pairs["pvalue"], method="holm")[1])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(m)).pairwise(), pairs)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_the_adjustments_are_statsmodels(p):
    for ours, theirs in {"bonferroni": "bonferroni", "bh": "fdr_bh"}.items():
        assert_allclose(pvalues.adjusted(np.array(p), ours), multipletests(p, method=theirs)[1])


def test_pairwise_refuses_what_it_cannot_compare(z):
    with pytest.raises(ValueError, match="has none"):
        fit("~ x", z).pairwise()
    with pytest.raises(ValueError, match="same density"):
        fit("~ x + g", table([30, 30], [0, 0])).pairwise()
    with pytest.raises(ValueError, match="holm"):
        fit(CROSSED, table([30, 30], [0, 0])).pairwise("tukey")


@settings(max_examples=5)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(0.1, 10))
def test_units_and_equal_weights_change_nothing(shift, scale, weight):
    data = table([25, 40], [0, 0.6])
    moved = fit(CROSSED, data.assign(x=scale * (data.x + shift)), weights=np.full(65, weight))
    found, expected = (m.pairwise().iloc[0] for m in (moved, fit(CROSSED, data)))
    assert found["statistic"] == pytest.approx(expected["statistic"], rel=0.01)
    assert found["pvalue"] == pytest.approx(expected["pvalue"], abs=0.02)


def test_counts_get_pearsons_test_when_the_formula_is_saturated():
    counts = np.array([[300, 420, 280], [350, 400, 230]])
    data = {"x": np.tile([0, 1, 2], 2), "g": np.repeat(["a", "b"], 3)}
    m = fit(CROSSED, data, counts=counts.ravel(), discrete=True, support=(0, 2))
    assert anova(m)["pvalue"].iloc[-1] == pytest.approx(stats.chi2_contingency(counts).pvalue)


def test_atoms_have_a_row_and_count_in_the_comparison():
    data = table([600, 600], [5, 5])
    data.loc[np.r_[0:150, 600:850], "x"] = 0
    m = fit(CROSSED, data, atoms=[0])
    rows = anova(m)
    pearson = stats.chi2_contingency([[150, 450], [250, 350]], correction=False)
    assert rows.loc["atom:g", "statistic"] == pytest.approx(pearson.statistic)
    assert rows["edf"].iloc[-1] == pytest.approx(m.edf)
    both = anova(fit("~ poly(x, 2) + g", data, atoms=[0]), m).iloc[-1]
    assert both["df"] == 3 and both["pvalue"] < 1e-6
    assert both["pvalue"] == pytest.approx(m.pairwise()["pvalue"][0], rel=1e-6, abs=0)
    assert "atom[0]:g[T.b]" in etglm.step(m).params
    data.loc[150:249, "x"] = 0
    assert "atom[0]:g[T.b]" not in etglm.step(fit(CROSSED, data, atoms=[0]), "bic").params


def test_a_model_without_terms_has_a_row(z):
    m = fit("x ~ 1", z)
    assert anova(m).loc["(carrier)", ["resid_deviance", "edf"]].tolist() == [m.deviance, m.edf]
