"""Each adjustment to the bands and the tests, on a case that goes wrong without it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.api import Logit

import etglm
from etglm import anova, fit
from etglm._api.result import record_of
from etglm._infer.debiasing import bulk
from etglm.theory import marron_wand

pytestmark = pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
QUADRATIC, CROSSED = "~ poly(x, 2)", "~ (x + I(x**2)) * g"
LEVELS = np.linspace(0.01, 0.99, 99)


def coverage(m, truth, **group):
    x = truth.ppf(LEVELS)
    band = m.predict(pd.DataFrame({"x": x} | group))
    return np.mean((band["lower"] <= truth.pdf(x)) & (truth.pdf(x) <= band["upper"]))


def test_the_band_of_a_steady_fit_is_corrected_only_as_far_as_it_can_afford(z):
    band = etglm.auto(z).predict(np.linspace(-1, 1, 9))
    assert np.mean((band["upper"] - band["lower"]) / (3.92 * band["se"])) < 1.7


def test_a_group_that_its_terms_misfit_is_corrected_in_full():
    truth, g = marron_wand(6), np.arange(1000) < 500
    fits = (fit(CROSSED, {"x": truth.rvs(1000, seed) + g, "g": g}) for seed in range(4))
    assert np.mean([coverage(m, truth, g=False) for m in fits]) > 0.88


def test_the_bias_of_a_shared_carrier_is_taken_from_all_groups_rows():
    truth, g = marron_wand(7), pd.Categorical(np.arange(600) % 3)
    fits = (
        fit("~ x * g", {"x": truth.rvs(600, s), "g": g}, bandwidth=0.45)
        for s in map(np.random.default_rng, range(3))
    )
    assert np.mean([coverage(m, truth, g=k) for m in fits for k in range(3)]) > 0.935


def test_a_band_does_not_follow_a_bandwidth_that_is_far_too_wide():
    truth = marron_wand(6)
    assert coverage(fit(QUADRATIC, truth.rvs(500, 0), bandwidth=1.5), truth) > 0.7


def test_a_band_does_not_show_the_rounding():
    band = fit(QUADRATIC, np.random.default_rng(0).normal(size=3000).round()).predict([0, 0.5])
    assert (band["upper"] - band["lower"]).max() < 0.08


def test_gof_forgives_a_kernel_that_all_but_returns_the_counts():
    samples = np.random.default_rng(0).poisson(1, (15, 2000))
    assert min(fit("~ x", x, discrete=True, bandwidth=0.25).gof(19).pvalue for x in samples) > 0.05


def test_groups_of_few_clusters_gain_power_from_a_pooled_variance():
    who, found = np.arange(24).repeat(8), []
    for random in map(np.random.default_rng, range(12)):
        x = 0.45 * random.normal(size=24)[who] + 0.9 * random.normal(size=192) + 1.2 * (who < 6)
        m = fit(QUADRATIC + " * g", {"x": x, "g": pd.Categorical(who // 6)}, clusters=who)
        found.append(m._record.inference.difference().pvalue)
    assert stats.gmean(found) < 0.004


def test_one_outlier_does_not_decide_a_later_term():
    x = np.random.default_rng(0).normal(size=2020)
    x[[0, 100, 101]] = 9, -9, -9
    assert fit(CROSSED, {"x": x, "g": np.arange(2020) < 20}).pvalues.iloc[-1] > 0.005


def test_a_later_term_loses_a_degree_of_freedom_for_each_kept_one():
    x, g = np.random.default_rng(0).normal(size=16), np.arange(16) < 8
    columns = np.vander(x, 3, increasing=True)
    at, full = np.r_[Logit(g, columns[:, :2]).fit(disp=0).params, 0], Logit(g, columns)
    score = -full.score(at) @ np.linalg.solve(full.hessian(at), full.score(at))
    found = anova(fit(CROSSED, {"x": x, "g": g}))["statistic"].iloc[-1]
    assert found == pytest.approx(score * 14 / 16, rel=0.03)


def test_the_simultaneous_band_of_a_blend_allows_for_the_choice_of_its_weights(z):
    envelope = record_of(etglm.auto(z)).bands.envelope(None)
    rows = envelope.corrected.responses[bulk(envelope.fitted.values, 0.999)].astype(float)
    draws = rows @ np.random.default_rng(1).normal(size=(rows.shape[1], 4000))
    largest = np.abs(draws / np.linalg.norm(rows, axis=1)[:, None]).max(axis=0)
    assert np.mean(largest > envelope.critical(0.05, True)) == pytest.approx(0.025, abs=0.012)


def test_a_band_takes_in_the_fits_own_limits():
    truth = marron_wand(6)
    assert coverage(fit(QUADRATIC, truth.rvs(200, 10)), truth) > 0.88


def test_a_band_allows_for_what_each_row_hides_of_its_own_deviation():
    assert coverage(fit(QUADRATIC, np.random.default_rng(31).normal(size=15)), stats.norm()) > 0.98


def test_gof_forgives_the_slope_at_a_bound():
    samples = (np.random.default_rng(seed).beta(1, 3, 20_000) for seed in range(8))
    found = [fit("~ x", x, support=(0, 1), bandwidth=0.1).gof(39).pvalue for x in samples]
    assert np.mean(found) > 0.35


def test_gof_forgives_a_fit_that_all_but_returns_a_table():
    edges = np.array([0, 0.5, 1, 2, np.inf])
    counts = np.histogram(np.random.default_rng(0).exponential(size=20_000), edges)[0]
    assert etglm.auto((counts, edges)).gof(39).pvalue > 0.5


def test_a_term_that_is_zero_by_construction_is_not_tested_against_round_off():
    assert fit("~ x", np.random.default_rng(10).lognormal(size=300)).pvalues.iloc[-1] > 0.3


def test_the_jackknife_of_clusters_within_groups_is_that_of_refits():
    random, who = np.random.default_rng(0), np.arange(8).repeat(30)
    table = pd.DataFrame(
        {"x": random.normal(size=8)[who] / 2 + random.normal(size=240), "g": who < 3}
    )
    slopes = [fit("~ x * g", table[who != k], bandwidth=0.6).params.iloc[-1] for k in range(8)]
    m = fit("~ x * g", table, bandwidth=0.6, clusters=who)
    assert m.bse.iloc[-1] == pytest.approx(np.std(slopes) * 7**0.5, rel=0.03)


def test_a_slight_misfit_in_a_long_table_gets_no_remark():
    random, g = np.random.default_rng(0), np.arange(200_000) % 2 == 0
    x = np.where(g, random.normal(size=len(g)), random.standard_t(12, len(g)))
    assert "misfits" not in str(fit(QUADRATIC + " * g", {"x": x, "g": g}).summary())


def test_a_term_that_one_row_decides_has_a_large_error():
    assert (
        fit("~ poly(x, 4)", np.r_[np.random.default_rng(0).normal(size=30), 8]).bse.iloc[-1] > 0.6
    )


def test_no_cell_adds_more_than_one_to_the_edf():
    x = marron_wand(7).rvs(200, np.random.default_rng(3))
    assert fit("~ poly(x, 6)", x, bandwidth=0.5).edf < 8.5


def test_a_factor_that_a_few_counts_share_may_be_chance():
    assert fit("x ~ 1", [0, 0, 2, 2, 4, 0, 0], discrete=True).pmf(1) > 0.05
