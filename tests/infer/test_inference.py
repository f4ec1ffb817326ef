"""Standard errors, tests and bands: against refits, and in quick seeded simulations."""

import numpy as np
import pytest
import statsmodels.api as sm
from direct import QUADRATIC, QUARTIC
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm.theory import marron_wand

CUBIC = "~ x + I(x**2) + I(x**3)"


def samples(k, n, replicates):
    random = np.random.default_rng(k)
    return [marron_wand(k).rvs(n, random) for _ in range(replicates)]


def test_the_reported_glm_is_a_plain_statsmodels_fit(geyser):
    m = etglm.fit("~ eruptions + I(eruptions**2)", geyser, cov_type="naive")
    x, cells = m.bins.index.to_numpy(), m.bins
    design, offset = np.vander(x, 3, increasing=True), np.log(cells["carrier"])
    cold = sm.GLM(cells["count"], design, sm.families.Poisson(), offset=offset).fit(tol=1e-12)
    for ours in (m, m.glm):
        assert_allclose(ours.params, cold.params, rtol=1e-6)
        assert_allclose(ours.bse, cold.bse, rtol=1e-6)
        assert ours.deviance == pytest.approx(cold.deviance)
    assert "Poisson" in str(m.glm.summary())


def test_the_jackknife_is_close_to_deleting_each_row(z):
    options = {"bandwidth": 0.4, "bins": np.linspace(-4, 4, 161)}
    deleted = [etglm.fit(CUBIC, np.delete(z, k), **options).params for k in range(len(z))]
    exact = np.sqrt((len(z) - 1) * np.var(deleted, axis=0))
    assert_allclose(etglm.fit(CUBIC, z, **options).bse, exact, rtol=0.03)


@pytest.mark.parametrize("penalty", [None, 0.02])
def test_the_covariances_agree_in_a_large_sample(penalty):
    m = etglm.fit(CUBIC, marron_wand(6).rvs(5000, 0), bandwidth=0.3, penalty=penalty)
    for cov_type in ("delta", "bootstrap"):
        assert_allclose(m.update(cov_type=cov_type).bse, m.bse, rtol=0.12)
    assert (m.update(cov_type="naive").bse > 3 * m.bse).all()


def test_the_bootstrap_follows_its_seed(z):
    errors = [etglm.fit(QUADRATIC, z, cov_type="bootstrap", random_state=s).bse for s in (1, 1, 2)]
    assert errors[0].equals(errors[1])
    assert not errors[0].equals(errors[2])


def test_the_tables_agree_with_each_other(z):
    m = etglm.fit(CUBIC, z)
    tidy = m.tidy().set_index("term")
    assert_allclose(m.bse**2, np.diag(m.cov_params()))
    assert_allclose(m.pvalues, 2 * stats.t.sf(abs(m.params / m.bse), tidy["df"]))
    assert_allclose(m.conf_int(0.1)[1], m.params + stats.t.ppf(0.95, tidy["df"]) * m.bse)
    assert m.llf == pytest.approx(m.logpdf(z).sum(), abs=0.02)
    assert m.glance().loc[0, "aic"] == -2 * m.llf + 2 * m.edf
    assert m.bic == pytest.approx(-2 * m.llf + 4 * np.log(200))
    assert m.null_deviance == pytest.approx(m.update(formula="~ 1").deviance)


@pytest.mark.parametrize("k", [1, 6])
def test_the_cubic_test_holds_its_level(k):
    pvalues = [etglm.fit(CUBIC, x).pvalues.iloc[3] for x in samples(k, 500, 400)]
    assert 0.025 <= np.mean(np.less(pvalues, 0.05)) <= 0.08


def test_the_cubic_test_finds_skewness():
    pvalues = [etglm.fit(CUBIC, x, bandwidth=0.35).pvalues.iloc[3] for x in samples(2, 300, 200)]
    assert np.mean(np.less(pvalues, 0.05)) >= 0.8


def test_anova_holds_its_level():
    tables = [
        etglm.anova(etglm.fit(QUADRATIC, x), etglm.fit("~ poly(x, 4)", x))
        for x in samples(1, 500, 200)
    ]
    assert 0.01 <= np.mean([table["pvalue"].iloc[1] < 0.05 for table in tables]) <= 0.1


def test_intervals_and_bands_cover():
    x = np.linspace(-7, 7, 1401)
    truth = etglm.fit(QUADRATIC, x, counts=1e6 * marron_wand(6).pdf(x), bandwidth=0.3).params
    at = marron_wand(6).ppf(np.linspace(0.05, 0.95, 19))
    fits = [etglm.fit(QUADRATIC, x, bandwidth=0.3) for x in samples(6, 500, 200)]
    covered = [(m.conf_int()[0] < truth) & (truth < m.conf_int()[1]) for m in fits]
    assert 0.9 <= np.mean(covered) <= 0.98
    bands = np.array([m.predict(at)[["density", "lower", "upper"]] for m in fits])
    expected = bands[..., 0].mean(axis=0)
    assert 0.92 <= np.mean((bands[..., 1] < expected) & (expected < bands[..., 2])) <= 0.98


@pytest.mark.parametrize("rounding", [lambda x: x, lambda x: np.round(4 * x)])
def test_gof_is_uniform_for_a_good_fit(rounding):
    pvalues = [etglm.fit(QUADRATIC, rounding(x)).gof(39).pvalue for x in samples(1, 300, 50)]
    assert 0.25 <= np.median(pvalues) <= 0.75
    assert np.mean(np.less_equal(pvalues, 0.05)) <= 0.08


def test_gof_rejects_an_oversmoothed_claw():
    fits = [etglm.fit(QUADRATIC, x, bandwidth=0.5) for x in samples(10, 1000, 5)]
    assert max(m.gof().pvalue for m in fits) < 0.05


def test_residuals_are_those_of_the_gof_table(z):
    m = etglm.fit(QUADRATIC, z)
    test = m.gof()
    observed, expected = test.table["observed"], test.table["expected"]
    assert len(observed) == round(2 * 200**0.4)
    assert_allclose([observed.sum(), expected.sum()], 200)
    assert (m.residuals() ** 2).sum() == pytest.approx(test.statistic)
    assert_allclose(m.residuals("pearson"), (observed - expected) / np.sqrt(expected))


def test_anova_of_one_model_is_that_of_its_nested_parts(z):
    m = etglm.fit(CUBIC, z)
    by_term, by_model = etglm.anova(m), etglm.anova(m.update(formula=QUADRATIC), m)
    assert list(by_term.index) == ["x", "I(x ** 2)", "I(x ** 3)"]
    assert_allclose(by_term.iloc[-1], by_model.iloc[-1], rtol=1e-6)
    assert by_term["pvalue"].iloc[-1] == pytest.approx(m.pvalues.iloc[-1])
    assert by_term["deviance"].sum() == pytest.approx(m.null_deviance - m.deviance)
    assert by_term["pvalue"].iloc[0] > 0.5  # x alone changes nothing


def test_nesting_is_judged_by_the_span(z):
    small = etglm.fit(QUADRATIC, z)
    tables = [etglm.anova(small, etglm.fit(f, z)) for f in (QUARTIC, "~ poly(x, 4)")]
    assert_allclose(*tables, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": "~ x + sin(x) + cos(x)"}, "not nested"),
        ({"data": np.arange(50.0)}, "data"),
        ({"bandwidth": 0.6}, "bandwidth"),
        ({"carrier": "hjort_glad"}, "carrier"),
        ({"kernel": "biweight"}, "carrier"),
    ],
)
def test_anova_refuses_what_it_cannot_compare(z, changes, message):
    m = etglm.fit(QUADRATIC, z)
    with pytest.raises(ValueError, match=message):
        etglm.anova(m, m.update(**{"formula": CUBIC, **changes}))
