"""Rules of `conditional` and of its errors, each on a case where it makes the difference."""

import numpy as np
import pandas as pd
import pytest
from conditional_data import noise
from numpy.random import default_rng as R

import etglm
from etglm import conditional

pytestmark = pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
COUNTS = {"discrete": True, "transform": "log"}


def rare_counts(seed):
    x = (random := R(seed)).normal(size=300)
    return {"x": x, "y": random.poisson(0.1 * np.exp(x / 2))}


def test_residuals_are_as_wide_as_those_of_new_rows():
    def covered(rows):
        c = conditional("y ~ " + " + ".join(list(rows)[1:]), rows[:40], scale="~ z0 + z1 + z2")
        return np.mean(np.abs(c.cdf(rows[40:]) - 0.5) < 0.4)

    assert np.mean([covered(noise(1040, 6, seed)) for seed in range(8)]) > 0.795


def test_lone_residuals_get_few_modes():
    x = (random := R(0)).normal(size=300)
    c = conditional("y ~ x", {"x": x, "y": x + random.standard_t(2, 300)})
    assert len(c.given(x=0).modes(prominence=1e-4)) <= 4


def test_the_spread_does_not_run_away_beyond_the_rows():
    c = conditional("y ~ z0", noise(200, 1).eval("y = y * exp(z0 / 2)"), scale="~ z0")
    assert c.std({"z0": [30.0]})[0] < 30


def test_a_level_of_many_tied_rows_keeps_some_spread():
    table = {"y": np.r_[R(0).normal(size=500), np.full(60, 0.123)], "g": np.arange(560) < 500}
    assert 1e-5 < conditional("y ~ g", table, scale="~ g").std({"g": [False]})[0] < 1e-3


def test_the_tilts_functions_stay_small_between_two_modes():
    rows = noise(400, 2).eval("y = y + 20 * (z1 > 0)")
    pooled = conditional("y ~ 1", rows, shape="~ z0")._record.forecaster.pooled
    assert np.abs(pooled.basis).max() < 15


def test_the_ridge_on_a_tilt_grows_as_the_square_of_its_order():
    errors = conditional("y ~ z0", noise(200, 1), shape="~ z0", penalty=0.01).bse["shape"]
    assert errors.iloc[2] / errors.iloc[5] == pytest.approx(4, rel=0.15)


def test_a_score_out_of_five_is_seldom_six():
    rows = noise(400, 1).eval("y = 3.5 + y + z0")
    c = conditional("y ~ z0", rows.assign(y=rows.y.round().clip(1, 5)), discrete=True)
    assert c.sf({"z0": [1.5], "y": [5]})[0] < 0.02


def test_few_censored_rows_do_not_commit_to_one_family():
    def held_out(seed):
        x = (random := R(seed)).normal(size=1040)
        y = x + random.normal(size=1040)
        c = conditional("y ~ x", {"x": x[:40], "y": np.minimum(y[:40], 1)}, censored=y[:40] > 1)
        return c.logpdf({"x": x[40:], "y": y[40:]}).mean()

    assert np.mean([held_out(seed) for seed in range(12)]) > -1.496


def test_counts_that_stop_at_a_cap_are_no_negative_binomial():
    x = (random := R(0)).normal(size=400)
    y = np.minimum(random.poisson(np.exp(1.5 + x / 2)), 8)
    c = conditional("y ~ x", {"x": x, "y": y}, **COUNTS)
    assert c.sf({"x": [2.0], "y": [8]})[0] < 0.1


def test_score_tests_of_rare_counts_keep_their_level():
    tests = [conditional("y ~ x", rare_counts(seed), **COUNTS).score_tests() for seed in range(20)]
    assert (pd.concat(tests)["pvalue"] < 0.05).mean() < 0.05


def test_rare_counts_show_no_change_of_shape():
    options = {"scale": "~ x", "shape": "~ x", "penalty": 0.3}
    fits = (conditional("y ~ x", rare_counts(seed), **COUNTS, **options) for seed in range(12))
    assert min(etglm.anova(c)["pvalue"].iloc[-1] for c in fits) > 0.01


def test_score_tests_of_three_brackets_keep_their_level():
    def pvalues(seed):
        rows = noise(300, 1, seed)
        y = pd.cut(rows.y + rows.z0 / 2, [-np.inf, 0, 1, np.inf])
        return conditional("y ~ z0", rows.assign(y=y)).score_tests()["pvalue"]

    assert np.mean([pvalues(seed) < 0.05 for seed in range(15)]) < 0.08


def test_wald_tests_keep_their_level_under_skewed_errors_and_covariates():
    def pvalues(random):
        x, g = random.lognormal(0, 0.7, 100), random.choice(list("abc"), 100, p=[0.6, 0.3, 0.1])
        table = {"x": x, "g": g, "y": random.lognormal(0, 0.7, 100)}
        return conditional("y ~ x + g", table, scale="~ .").pvalues.drop("Intercept", level=1)

    assert np.mean([pvalues(R(seed)) < 0.05 for seed in range(60)]) < 0.0495


def test_draws_of_a_short_table_tilt_only_what_it_can_resolve():
    c = conditional("y ~ z0", noise(25, 1, 1))
    assert c.estimate(lambda c: c.ppf(0.9, {"z0": [0]}))["se"].iloc[0] < 0.45


def test_no_rule_takes_the_kernel_below_the_rounding():
    g = (random := R(0)).integers(2, size=2000)
    y = np.round(g + random.normal(size=2000)) * (random.random(2000) < 0.5)
    assert conditional("y ~ g", {"g": g, "y": y}).bandwidth > 0.2


def test_rows_that_have_a_level_to_themselves_do_not_narrow_the_density():
    table = {"g": np.r_[np.zeros(60, int), np.arange(1, 41)], "y": R(2).normal(size=100)}
    own = table["y"][:60].std(ddof=1)
    assert conditional("y ~ C(g)", table).std({"g": [0]})[0] == pytest.approx(own, rel=0.12)
