"""Counts and offsets given covariates, and one p-value for one hypothesis."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conditional_data import table
from scipy import stats

import etglm

R = np.random.default_rng
COUNTS = {"discrete": True, "transform": "log"}
DATA = table(200)


def test_rare_counts_have_their_own_mean():
    r = R(1)
    x = r.normal(size=3000)
    d = pd.DataFrame({"x": x, "y": r.poisson(0.05 * np.exp(0.5 * x))})
    c = etglm.conditional("y ~ x", d, **COUNTS)
    assert c.mean(d[::3]).mean() == pytest.approx(d.y.mean(), rel=0.04)
    assert c.pmf(d.assign(y=0)).mean() == pytest.approx((d.y == 0).mean(), abs=0.002)
    poisson = sm.Poisson(d.y, sm.add_constant(x)).fit(disp=0)
    assert c.bse["location"].to_numpy() == pytest.approx(poisson.bse, rel=0.15)


def test_an_offset_makes_the_mean_proportional():
    r = R(0)
    e = r.choice([10, 20, 30], 1000)
    c = etglm.conditional("y ~ offset(log(e))", {"e": e, "y": r.poisson(0.4 * e)}, **COUNTS)
    new = {"e": np.array([5, 10, 20, 40])}
    assert c.mean(new) == pytest.approx(0.4 * new["e"], rel=0.02)
    assert pickle.loads(pickle.dumps(c)).mean(new) == pytest.approx(c.mean(new))
    assert list(c.update(scale="~ .").params.index) == [
        ("location", "Intercept"),
        ("scale", "Intercept"),
    ]


def test_a_normal_carrier_is_negative_binomial_regression():
    r = R(0)
    x, e = r.normal(size=400), r.uniform(1, 5, 400)
    y = r.poisson(e * np.exp(x / 2) * r.gamma(2, 0.5, 400))
    c = etglm.conditional(
        "y ~ x + offset(log(e))", {"x": x, "e": e, "y": y}, carrier=stats.norm, **COUNTS
    )
    peer = sm.NegativeBinomial(y, sm.add_constant(x), exposure=e).fit(disp=0, method="newton")
    assert c.params.tolist() == pytest.approx(
        [*peer.params[:2], np.log(peer.params[2]) / 2], abs=1e-3
    )
    assert c.llf == pytest.approx(peer.llf, abs=0.02)
    size, density = np.exp(-2 * c.params.iloc[2]), c.given(x=0, e=3)
    law = stats.nbinom(size, size / (size + 3 * np.exp(c.params.iloc[0])))
    assert density.pmf(np.arange(12)) == pytest.approx(law.pmf(np.arange(12)), rel=1e-3)
    assert (
        c.ppf([0.1, 0.6, 0.99], {"x": [0] * 3, "e": 3}).tolist()
        == law.ppf([0.1, 0.6, 0.99]).tolist()
    )


def test_each_group_has_its_own_mean_and_zeros():
    means = np.repeat([0, 0.02, 1, 50], 150)
    d = pd.DataFrame({"g": means, "y": R(0).poisson(means * R(1).gamma(2, 0.5, 600))})
    c = etglm.conditional("y ~ C(g)", d, **COUNTS)
    for g, y in d.groupby("g").y:
        assert abs(c.given(g=g).mean() - y.mean()) < y.sem() + 1e-3
        assert abs(c.given(g=g).pmf(0) - (y == 0).mean()) < 2 * (y == 0).sem() + 5e-3


def test_counts_that_cannot_be_zero_give_the_slope_before_truncation():
    x = R(0).normal(size=1500)
    d = pd.DataFrame({"x": x, "y": R(1).poisson(np.exp(x / 2))}).query("y > 0")
    c = etglm.conditional("y ~ x", d, truncated=(0, None), **COUNTS)
    assert c.params["location", "x"] == pytest.approx(0.5, abs=0.08)
    assert c.given(x=0).pmf([0, 1]) == pytest.approx([0, 1 / np.expm1(1)], abs=0.04)


def test_offsets_of_exact_values_are_those_of_weighted_least_squares():
    c = etglm.conditional("y ~ g + offset(2 * x)", DATA, scale="~ offset(log(w))")
    x = pd.get_dummies(DATA.g, dtype=float).assign(a=1.0)
    peer = sm.WLS(DATA.y - 2 * DATA.x, x, DATA.w**-2).fit(cov_type="HC2")
    assert c.params["location"].tolist() == pytest.approx(peer.params.tolist())
    assert c.bse["location"].tolist() == pytest.approx(peer.bse.tolist())
    mean, std = c.predict({"x": [0, 1, 1], "g": "a", "w": [1, 1, 2]}).to_numpy().T[:2]
    assert (mean[1] - mean[0], std[2] / std[1]) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("visits ~ offset(log(spent))", COUNTS, "exposure must be above zero"),
        ("visits ~ offset(g)", COUNTS, "one number for each row"),
        ("y ~ x", {"shape": "~ offset(x)"}, "shape takes no offset"),
        ("y ~ x", {"carrier": "uniform", "bandwidth": "cv"}, "nothing to choose"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.conditional(formula, DATA, **options)


def test_fits_with_other_offsets_are_not_compared():
    with pytest.raises(ValueError, match="differ in their offsets"):
        etglm.anova(*(etglm.conditional(f, DATA) for f in ("y ~ offset(x)", "y ~ g")))


@pytest.mark.parametrize(
    "options", [{}, {"scale": "~ g"}, {"clusters": np.arange(60) % 20}, {"censored": "c"}]
)
def test_one_hypothesis_has_one_pvalue(options):
    r = R(3)
    d = pd.DataFrame({"g": r.choice(list("abcde"), 60), "x": r.lognormal(0, 1.2, 60)})
    d = d.assign(y=r.normal(size=60) + 0.9 * (d.g == "b"), c=np.arange(60) % 7 == 0)
    c = etglm.conditional("y ~ x + g", d, **options)
    rows, terms = np.eye(len(c.params)), etglm.anova(c)["pvalue"]["location"]
    assert c.t_test(rows).pvalue == pytest.approx(c.pvalues.to_numpy())
    assert terms["x"] == pytest.approx(c.pvalues["location", "x"])
    assert c.wald_test(np.cumsum(rows[2:6], axis=0)).pvalue == pytest.approx(terms["g"])
    assert etglm.anova(c.update("~ x"), c)["pvalue"].iloc[1] == pytest.approx(terms["g"])


def test_a_term_that_others_determine_adds_nothing_but_the_rest_are_tested():
    with pytest.warns(etglm.FormulaWarning, match="collinear"):
        c = etglm.conditional("y ~ x + twice + g", DATA.assign(twice=2 * DATA.x))
    tests, plain = etglm.anova(c).loc["location"], etglm.anova(c.update("~ x + g")).loc["location"]
    assert tests["df"].tolist() == [0, 0, 2]
    assert tests["pvalue"]["g"] == pytest.approx(plain["pvalue"]["g"])


def test_the_standard_library_can_be_pickled():
    c = etglm.conditional("y ~ I(x * math.pi)", DATA)
    slope = pickle.loads(pickle.dumps(c)).mean({"x": [0, 1 / math.pi]}) @ [-1, 1]
    assert slope == pytest.approx(c.params.iloc[1])


def test_intervals_and_ordered_categories_are_levels():
    d = DATA.assign(b=pd.cut(DATA.y, [-2, 0, 2, 10]).where(DATA.x < 0.9))
    c = etglm.conditional("fan ~ b", d)
    assert c.mean(pd.DataFrame(d.to_dict("records"))) == pytest.approx(c.mean(d), nan_ok=True)
    d["k"] = pd.Categorical(d.g, ["c", "unused", "a", "b"], ordered=True)
    c = pickle.loads(pickle.dumps(etglm.conditional("y ~ I(k > 'unused')", d)))
    assert c.mean({"k": ["a"]}) == pytest.approx(d.y[d.g != "c"].mean())
