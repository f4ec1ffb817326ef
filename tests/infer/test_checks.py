"""Warnings after a fit, goodness of fit, criteria, and statsmodels' tests."""

import numpy as np
import pytest
from direct import QUADRATIC
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import etglm
from etglm import fit

RANDOM = np.random.default_rng(0)
LABELS = np.repeat(["a", "b"], 400)
NARROW_AND_WIDE = {"x": RANDOM.normal(size=800) * np.where(LABELS == "a", 1, 4), "g": LABELS}


def test_a_group_that_the_shared_carrier_misfits_is_named():
    with pytest.warns(etglm.DataWarning, match=r"misfits the group 'b'.*conditional\('x ~ g'"):
        m = fit("~ poly(x, 2) * g", NARROW_AND_WIDE)
    assert "misfits" in str(m.summary())
    assert "one density" in " ".join(str(m.update(formula="~ x + g").summary()).split())


def test_a_group_inside_one_cell_is_named():
    x = np.r_[RANDOM.normal(0, 1e-4, 30), RANDOM.normal(size=400)]
    with pytest.warns(etglm.DataWarning, match="misfits the group"):
        fit("~ x * g", {"x": x, "g": np.arange(430) < 30})


@pytest.mark.parametrize("options", [{}, {"bandwidth": 1.5}])
@pytest.mark.parametrize("rounding", [lambda x: x, lambda x: np.round(3 * x) / 3])
def test_groups_that_differ_by_a_tilt_are_left_in_peace(options, rounding):
    x = rounding(np.random.default_rng(1).normal(size=800) + 0.5 * (LABELS == "a"))
    assert "misfit" not in str(fit("~ poly(x, 2) * g", {"x": x, "g": LABELS}, **options).summary())


def test_groups_without_terms_warn():
    with pytest.warns(etglm.FormulaWarning, match="same density.*conditional"):
        fit("x ~ g", NARROW_AND_WIDE)


def test_gof_says_where():
    x = np.r_[RANDOM.lognormal(size=600), RANDOM.uniform(2.9, 3.1, 100)]
    test = fit("x ~ 1", x, transform="log", bandwidth=0.4).gof()
    worst = test.where.iloc[0]
    assert test.pvalue < 0.01 and worst["lower"] < 3.1 and worst["upper"] > 2.9
    assert "too little at x from" in repr(test)


@pytest.mark.parametrize(
    "make",
    [
        lambda r: fit(QUADRATIC, r.exponential(size=300), support=(0, None)),
        lambda r: fit(QUADRATIC, r.poisson(4, 300), discrete=True),
        lambda r: fit(QUADRATIC, r.normal(size=300), weights=r.lognormal(0, 0.5, 300)),
        lambda r: fit(QUADRATIC, r.normal(size=60).repeat(5), clusters=np.arange(300) // 5),
    ],
)
def test_gof_is_uniform_for_other_kinds_of_column(make):
    found = [make(np.random.default_rng(seed)).gof(19, seed).pvalue for seed in range(25)]
    assert 0.35 < np.mean(found) < 0.7


def test_aic_does_not_reward_a_spike_on_every_row(z):
    m = fit(QUADRATIC, z[:60])
    assert all(m.update(bandwidth=h).aic > m.aic for h in (0.03, 0.003, 0.0003))
    skewed = np.exp(z[:100])
    assert fit("x ~ 1", skewed, bandwidth="aic").bandwidth > fit("x ~ 1", skewed).bandwidth / 2


def test_statsmodels_tests_use_our_errors(z):
    m = fit("~ x + I(x**2) + I(x**3)", z)
    each = m.t_test(np.eye(4))
    assert_allclose([each.sd, each.pvalue], [m.bse, m.pvalues], rtol=1e-6)
    assert_allclose(each.conf_int(), m.conf_int(), rtol=1e-6)
    assert "c3" in str(each)
    shifted = m.t_test("I(x**2) = -0.05")
    assert shifted.tvalue == pytest.approx((m.params.iloc[2] + 0.05) / m.bse.iloc[2])
    joint = m.wald_test("I(x ** 2) = 0, I(x ** 3) = 0")
    assert joint.pvalue == pytest.approx(etglm.anova(m.update("~ x"), m)["pvalue"].iloc[1])
    chi2 = m.wald_test(np.eye(4)[2:], use_f=False)
    assert stats.chi2.sf(chi2.statistic, 2) == pytest.approx(joint.pvalue)
    assert "F test" in str(joint)


def test_tests_reach_the_atoms(z):
    m = fit(QUADRATIC, np.r_[z + 5, np.zeros(50)], atoms=[0])
    assert_allclose(m.t_test(np.eye(4)).pvalue, m.pvalues, rtol=1e-5)


@pytest.mark.parametrize("hypothesis", ["y = 0", np.eye(2), [[0, 0, 0]], [[0, 1, 0], [0, 2, 0]]])
def test_a_bad_hypothesis(z, hypothesis):
    with pytest.raises(ValueError, match="hypothesis"):
        fit(QUADRATIC, z).wald_test(hypothesis)


def test_summary_col(z):
    m, r = fit(QUADRATIC, z), etglm.regress("y ~ x", {"x": z, "y": 9 + z + z[::-1]}, bandwidth=1)
    text = str(summary_col([m, m.update("~ x"), r], stars=True))
    assert f"({m.bse.iloc[2]:.4f})" in text and f"{r.rsquared:.4f}" in text
