"""`local_fdr`: its mathematics against direct formulas, and its statistics against simulations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import etglm
from etglm._api.fdr import fdr_record
from etglm._models.fdr import prior
from etglm._models.fdr.mixture import Binned, Likelihood
from etglm._models.fdr.select import Penalised

R = np.random.default_rng


def cases(seed, n=4000, share=0.1, mean=3.0, sd=1.0, slope=0.0, flipped=0.0):
    r = R(seed)
    x = r.normal(size=n)
    real = r.random(n) < special.expit(special.logit(share) + slope * x)
    effect = real * r.normal(mean, sd, n) * np.where(r.random(n) < flipped, -1, 1)
    return pd.DataFrame({"z": effect + r.normal(size=n), "x": x, "effect": effect})


def truth(z, share, mean, sd):
    """The fdr and the posterior mean, for normal effects."""
    null, other = (1 - share) * stats.norm.pdf(z), share * stats.norm.pdf(z, mean, np.hypot(1, sd))
    fdr = null / (null + other)
    return fdr, (1 - fdr) * (mean + (z - mean) * sd**2 / (1 + sd**2))


@pytest.fixture(scope="module")
def data():
    return cases(0, slope=1.5, share=0.05)


@pytest.fixture(scope="module")
def plain(data):
    return etglm.local_fdr(data.z)


@pytest.fixture(scope="module")
def informed(data):
    return etglm.local_fdr("z ~ x", data)


@pytest.fixture
def point():
    r = R(1)
    rows = Binned(
        np.linspace(-4, 7, 12), np.arange(40) % 12, r.uniform(1, 9, 40), r.normal(size=(40, 2))
    )
    return rows, np.r_[
        0.1, -0.2, prior.EXPECTED + 4 + r.normal(size=len(prior.EXPECTED)), 0.5, -0.3
    ]


def test_likelihood_is_that_of_the_mixture(point):
    rows, theta = point
    z, sd, knots = rows.centres[rows.bins], np.exp(theta[1]), prior.KNOTS
    odds = np.exp(theta[2:-2] - (rows.design @ theta[-2:])[:, None])
    bumps = stats.norm.pdf(z[:, None], theta[0] + sd * knots.means, sd * np.sqrt(knots.variances))
    share = 1 / (1 + odds.sum(axis=1))
    density = share * (stats.norm.pdf(z, theta[0], sd) + (odds * bumps).sum(axis=1))
    direct = rows.counts @ np.log(density * np.sqrt(2 * np.pi))
    assert Likelihood(rows, theta, 0).value == pytest.approx(direct)


def test_derivatives_are_those_of_the_objective(point):
    rows, theta = point
    at = Likelihood(rows, theta, 15)
    slopes = optimize.approx_fprime(theta, lambda t: Likelihood(rows, t, 15).value, 1e-7)
    curvature = optimize.approx_fprime(theta, lambda t: Likelihood(rows, t, 15).gradient(), 1e-7)
    assert at.gradient() == pytest.approx(slopes, abs=1e-3)
    assert rows.counts @ at.scores(slice(None)) == pytest.approx(at.gradient())
    assert at.information() == pytest.approx(-curvature, abs=1e-3)
    ridge = np.eye(len(theta) - 2) / 100
    slopes = optimize.approx_fprime(theta, lambda t: Penalised(rows, True, ridge, t).penalty[0])
    assert Penalised(rows, True, ridge, theta).penalty[1] == pytest.approx(slopes, abs=1e-5)


def test_table_is_bayes_rule_on_the_fitted_effects(plain):
    mixture, z = fdr_record(plain).mixture, np.array([-4, -1, 0.5, 2.5, 4, 9])
    u, knots = np.linspace(-20, 20, 4001), mixture.knots
    g = stats.norm.pdf(u[:, None], knots.means, np.sqrt(knots.variances - 1)) @ np.exp(mixture.eta)
    effects = mixture.sd * np.r_[0, u]
    joint = stats.norm.pdf(z[:, None], mixture.mean + effects, mixture.sd) * np.r_[1, g * 0.01]
    joint /= joint.sum(axis=1, keepdims=True)
    found, mean = plain.predict(z), joint @ effects
    assert found.fdr.to_numpy() == pytest.approx(joint[:, 0], rel=1e-3)
    assert found.effect.to_numpy() == pytest.approx(mean, abs=1e-3)
    assert found.effect_sd.to_numpy() == pytest.approx(np.sqrt(joint @ effects**2 - mean**2), 1e-3)


def test_qvalue_is_the_mean_of_the_smaller_rates(data):
    fit = etglm.local_fdr("z ~ I(x > 0)", data.round(1))
    table = fit.table
    direct = [table.fdr[table.fdr <= rate].mean() for rate in table.fdr[:100]]
    assert table.qvalue[:100].to_numpy() == pytest.approx(direct)
    assert fit.discoveries(0.2).equals(table[table.qvalue <= 0.2])
    assert fit.predict(data.round(1)[:7])[table.columns].equals(table[:7])


@pytest.mark.parametrize("null", ["empirical", "theoretical"])
def test_many_cases_give_the_truth(null):
    fit = etglm.local_fdr(expected_sample(200_000, 0.05, 4.0, 0.8), null=null)
    z = np.linspace(0, 7, 15)
    fdr, effect = truth(z, 0.05, 4.0, 0.8)
    assert fit.null.tolist() == pytest.approx([0, 1, 0.95], abs=0.003)
    assert fit.predict(z).fdr.to_numpy() == pytest.approx(fdr, abs=0.02)
    assert fit.predict(z).effect.to_numpy() == pytest.approx(effect, abs=0.06)


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([-1e-7, -2.0, 30.0, 1e9]), st.floats(-1e4, -5))
def test_order_origin_and_units_do_not_matter(seed, unit, origin):
    d = cases(seed, 300, slope=1, mean=4)
    moved = d.assign(z=unit * (d.z + origin), x=7 - 100 * d.x).sample(frac=1, random_state=seed)
    formula = "z ~ x" if seed % 4 == 0 else "z ~ 1"
    a, b = etglm.local_fdr(formula, d), etglm.local_fdr(formula, moved)
    table = b.table.sort_index()
    assert np.allclose(table[["fdr", "qvalue"]], a.table[["fdr", "qvalue"]], atol=1e-5)
    assert np.allclose(table.effect / unit, a.table.effect, atol=1e-4)
    assert np.allclose(b.bse[:3] / [abs(unit), abs(unit), 1], a.bse[:3], rtol=1e-3)
    assert b.null["mean"] / unit - origin == pytest.approx(a.null["mean"], abs=1e-5)


def test_effects_rise_with_z_and_shrink_less_far_out(plain):
    z = np.r_[np.linspace(-60, 60, 2001), 1e300]
    table = plain.predict(z)
    assert (np.diff(table.effect) > 0).all()
    assert table.effect.iloc[[0, -2]].tolist() == pytest.approx([-60, 60], abs=0.2)
    assert ((table.lower <= table.fdr) & (table.fdr <= table.upper) & (table.upper <= 1)).all()


@pytest.mark.parametrize("far", [10, 20, -40, 1e12])
def test_one_far_value_moves_no_other(far):
    z = etglm.datasets.planes().z
    before, after = etglm.local_fdr(z).table, etglm.local_fdr(np.r_[z, far]).table
    assert np.abs(after.fdr[:-1] - before.fdr).max() < 0.05
    assert after.effect.iloc[-1] == pytest.approx(far, rel=0.04)


def test_small_effects_do_not_narrow_the_null():
    """Without `CAUTION`, a peak a little sharper than normal has 15% of its cases non-null."""
    z = stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 6)
    assert etglm.local_fdr(z).null["share"] > 0.88


def test_a_short_sample_leans_to_the_null():
    """Without the imagined null cases, the sd is 1.0 and the share 0.87."""
    null = etglm.local_fdr(stats.t.ppf((np.arange(300) + 0.5) / 300, 3)).null
    assert null["sd"] > 1.04
    assert null["share"] > 0.89


def test_noise_seldom_has_a_discovery():
    assert sum(len(etglm.local_fdr(R(k).normal(size=200)).discoveries()) > 0 for k in range(20)) < 3


@pytest.mark.parametrize(
    ("share", "mean", "sd"), [(0.35, 4, 1), (0.4, 6, 1), (0.1, 8, 0), (0.2, 25, 0)]
)
def test_a_large_or_narrow_group_leaves_the_null_alone(share, mean, sd):
    null = etglm.local_fdr(expected_sample(3000, share, mean, sd)).null
    assert null.tolist() == pytest.approx([0, 1, 1 - share], abs=0.04)


def expected_sample(n, share, mean, sd):
    counts = round(n * (1 - share)), round(n * share)
    null, other = (stats.norm.ppf((np.arange(k) + 0.5) / k) for k in counts)
    return np.r_[null, mean + np.hypot(1, sd) * other]


@pytest.mark.parametrize(
    ("mean", "sd", "fdr_error", "effect_error"), [(0, 3, 0.06, 0.1), (4, 0.4, 0.04, 0.2)]
)
def test_smoothness_suits_diffuse_effects_and_peaked_ones(mean, sd, fdr_error, effect_error):
    z = expected_sample(4000, 0.1, mean, sd)
    table, (fdr, effect) = etglm.local_fdr(z).table, truth(z, 0.1, mean, sd)
    assert np.abs(table.fdr - fdr)[fdr < 0.5].max() < fdr_error
    assert np.sqrt(np.mean((table.effect - effect)[np.argsort(-abs(z))[:40]] ** 2)) < effect_error


def test_one_side_informs_the_other():
    z = expected_sample(4000, 0.05, 4, 0.7)
    assert etglm.local_fdr(z).predict([-4]).fdr[0] < 0.75  # 0.9 if the sides are independent


def test_a_covariate_finds_more(data, plain, informed):
    true = [(data.effect[fit.discoveries().index] != 0) for fit in (plain, informed)]
    assert true[1].sum() > 1.15 * true[0].sum()
    assert true[1].mean() > 0.85
    low, high = informed.conf_int().loc["x"]
    assert low < -1.5 < high < -1
    assert informed.t_test("x = 0").pvalue == pytest.approx(informed.pvalues["x"])


def test_a_useless_covariate_changes_little():
    d = cases(3, share=0.02, mean=4).assign(g=R(0).integers(20, size=4000))
    plain, grouped = etglm.local_fdr(d.z), etglm.local_fdr("z ~ C(g)", d)
    assert np.abs(grouped.table.fdr - plain.table.fdr).max() < 0.05
    assert grouped.params[3:].std() > 0.25  # but the terms are reported unshrunk


def test_levels_without_effects_are_not_significant():
    """Thirty effects among twenty levels leave several empty, by chance alone."""
    r = R(0)
    d = {"z": r.permutation(expected_sample(3000, 0.01, 5, 1)), "g": np.arange(3000) % 20}
    for clusters in (None, np.arange(3000) // 5):
        fit = etglm.local_fdr("z ~ C(g)", d, clusters=clusters)
        assert fit.wald_test(np.eye(22)[3:]).pvalue > 0.2


def test_errors_are_those_of_known_labels_where_effects_are_far():
    fit = etglm.local_fdr(2 * expected_sample(5000, 0.2, 10, 1))
    known = [2 / np.sqrt(4000), 2 / np.sqrt(8000), np.sqrt(0.2 * 0.8 / 5000)]
    assert fit.bse.tolist() == pytest.approx(known, rel=0.04)


def test_clusters_of_copies_count_once():
    d = cases(4, 1500, mean=7, slope=1).assign(id=np.arange(1500))
    once, copies = etglm.local_fdr("z ~ x", d), pd.concat([d] * 12)
    clustered = etglm.local_fdr("z ~ x", copies, clusters="id")
    assert clustered.bse.tolist() == pytest.approx(once.bse.tolist(), rel=0.1)
    assert clustered.table.equals(etglm.local_fdr("z ~ x", copies).table)
    assert etglm.local_fdr(copies.z, clusters=copies.id).bse["sd"] > 0.9 * once.bse["sd"]


def test_band_holds_the_truth_without_being_vague():
    bands = pd.concat([etglm.local_fdr(cases(k, 2000, mean=4).z).predict([2.5]) for k in range(20)])
    assert ((bands.lower < (fdr := truth(2.5, 0.1, 4, 1)[0])) & (fdr < bands.upper)).sum() >= 18
    logits = special.logit(bands[["fdr", "lower", "upper"]])
    assert (logits.upper - logits.lower).mean() / 3.92 < 2 * logits.fdr.std()
