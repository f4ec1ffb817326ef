"""Bands for the true density."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm._api.result import record_of
from etglm._infer.envelopes import critical_value, gamma_limits
from etglm.theory import marron_wand

QUADRATIC = "~ poly(x, 2)"
pytestmark = pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")


def inside(band, truth):
    return ((band["lower"] <= truth) & (truth <= band["upper"])).to_numpy()


def width(band):
    return (band["upper"] - band["lower"]).to_numpy()


def test_bands_cover_the_truth_where_smoothing_flattens_it():
    truth, points, curves = marron_wand(7), [], []
    x = truth.ppf(np.linspace(0.01, 0.99, 50))
    for seed in range(30):
        m = etglm.fit(QUADRATIC, truth.rvs(500, random_state=seed))
        band = m.predict(x)
        points.append(inside(band, truth.pdf(x)).mean())
        curves.append(inside(m.predict(x, simultaneous=True), truth.pdf(x)).all())
        assert 1.2 < np.median(width(band) / (3.92 * band["se"])) < 1.6
    assert 0.93 < np.mean(points) < 0.995 and np.mean(curves) >= 0.88


def test_the_corrected_variance_is_that_from_refitting():
    edges = np.linspace(-3, 3, 13)
    table = {"x": np.tile(edges[1:] - 0.25, 2), "g": np.repeat(["a", "b"], 12)}
    counts = np.random.default_rng(0).poisson(3000 * stats.norm.pdf(table["x"])) + 1.0

    def bands(change):
        m = etglm.fit("~ x * g", table, counts=counts + change, bins=edges, bandwidth=0.3)
        return record_of(m).bands.debiasing

    slopes = [
        bands(step).for_functionals[0].values - bands(-step).for_functionals[0].values
        for step in 0.5 * np.eye(24)
    ]
    expected = np.tensordot(counts, np.square(slopes), 1)
    assert_allclose(bands(0).for_functionals[0].variance, expected, rtol=0.02)


def test_gamma_limits_are_the_poisson_ones():
    counts, z = np.array([0.0, 1, 10]), stats.norm.isf(0.025)
    lower, upper = gamma_limits(counts, counts, np.ones(3), z)
    assert_allclose(lower, [0, 0.0253, 4.7954], atol=1e-4)  # R: poisson.test(k)$conf.int[1]
    assert_allclose(upper, stats.chi2.ppf(0.975, 2 * counts + 1) / 2)


@pytest.mark.parametrize("alpha", [0.2, 0.05, 1e-4])
def test_the_critical_value_of_independent_places_is_sidaks(alpha):
    expected = stats.norm.isf((1 - (1 - alpha) ** (1 / 20)) / 2)
    assert critical_value(np.eye(20), alpha) == pytest.approx(expected, rel=0.03)


def test_where_a_group_has_no_rows_the_band_allows_a_few(z):
    m = etglm.fit(f"{QUADRATIC} * g", {"x": np.r_[z, z[:12] + 9], "g": ["a"] * 200 + ["b"] * 12})
    band = m.predict({"x": [0.0], "g": ["b"]}).iloc[0]
    assert band["lower"] < 1e-6 and 0.2 / 12 < band["upper"] < 5 / 12
    assert m.predict(simultaneous=True)["upper"].max() < 5 * m.predict()["density"].max()


def test_the_band_is_zero_outside_the_support_and_fades_past_the_data(z):
    m = etglm.fit("~ log(x)", np.exp(z), transform="log")
    upper = m.predict([-1, 0, 1e-9, 1e6, np.inf, np.nan])["upper"].to_numpy()
    assert_allclose(upper, [0, 0, 0, 0, 0, np.nan], atol=2e-3)


def test_a_band_on_a_scale_is_that_of_the_logs_times_the_jacobian(z):
    u, options = np.linspace(-2, 1.5, 9), {"bandwidth": 0.35}
    logs = etglm.fit("x ~ 1", z, **options).predict(u)
    band = etglm.fit("x ~ 1", np.exp(z), transform="log", **options).predict(np.exp(u))
    assert_allclose(band.mul(np.exp(u), axis=0), logs, rtol=0.02)


def test_a_parametric_fit_is_believed_until_the_counts_refute_it(z):
    x, truth = np.linspace(-2, 2, 9), marron_wand(7)
    band = etglm.fit(QUADRATIC, z, carrier="uniform").predict(x)
    t = (x - z.mean()) / z.std()
    exact = stats.norm.pdf(t) / z.std() * np.sqrt((t**2 + (t**2 - 1) ** 2 / 2) / 200)
    assert_allclose(width(band), 3.92 * exact, rtol=0.2)
    wrong = etglm.fit(QUADRATIC, truth.rvs(1000, random_state=0), carrier="uniform")
    assert inside(wrong.predict([-1.5, 0]), truth.pdf(np.array([-1.5, 0])) * [0.95, 2]).all()


def test_repeating_rows_within_clusters_leaves_the_band(z):
    x, once = np.linspace(-1.5, 1.5, 7), etglm.fit(QUADRATIC, z)
    tenfold = etglm.fit(QUADRATIC, z.repeat(10), clusters=np.arange(200).repeat(10))
    assert_allclose(tenfold.predict(x)["se"], once.predict(x)["se"], rtol=0.05)
    assert_allclose(width(tenfold.predict(x)), width(once.predict(x)), rtol=0.05)


def test_very_many_clusters_give_the_errors_of_their_rows():
    z = np.random.default_rng(0).normal(size=3000)
    paired = etglm.fit(QUADRATIC, z.repeat(2), clusters=np.arange(6000) // 2, bandwidth=0.25)
    single = etglm.fit(QUADRATIC, z, bandwidth=0.25)
    assert_allclose(paired.predict([-1, 0, 2]), single.predict([-1, 0, 2]), rtol=0.02)


def test_an_atom_adds_the_error_of_its_share(z):
    rest = etglm.fit(QUADRATIC, z, bandwidth=0.4).predict([0.5]).iloc[0]
    m = etglm.fit(QUADRATIC, np.r_[z, np.full(200, 9.0)], atoms=[9], bandwidth=0.4)
    expected = np.sqrt(rest["se"] ** 2 / 4 + rest["density"] ** 2 * 0.25 / 400)
    assert m.predict([0.5])["se"].item() == pytest.approx(expected, rel=0.01)


def test_on_a_lattice_the_band_is_level_over_each_value_and_an_atom_is_binomial():
    k = np.random.default_rng(0).poisson(4, 400) * (np.arange(400) % 4 > 0)
    band = etglm.fit("~ x", k, discrete=True, atoms=[0]).predict([0, 2.6, 3, 3.4, -1]).to_numpy()
    assert_allclose(band[[1, 3]], band[[2, 2]])
    zeros = np.sum(k == 0)
    assert_allclose(band[0, 3:], stats.beta(zeros + 0.5, 400.5 - zeros).interval(0.95), rtol=0.01)
    assert not band[4].any()


def test_a_periodic_band_repeats(z):
    band = etglm.fit("x ~ 1", 3 * z, periodic=True, support=(0, 24)).predict([-1, 23, 47])
    assert_allclose(band.iloc[[0, 2]], band.iloc[[1, 1]])


def test_two_axes_cover_and_survive_a_pickle():
    x = np.random.default_rng(0).normal(size=(500, 2))
    m = etglm.fit("~ poly(x1, x2, degree=2)", x, bins=30)
    band = m.predict(x[:100], simultaneous=True)
    assert inside(band, stats.norm.pdf(x[:100]).prod(axis=1)).all()
    assert_allclose(pickle.loads(pickle.dumps(m)).predict(x[:100], simultaneous=True), band, 1e-4)


@settings(max_examples=12)
@given(
    st.integers(0, 99),
    st.sampled_from(["kde", "jones", "jln", "hjort_glad", "local_slope", "uniform"]),
    st.sampled_from(["jackknife", "delta", "bootstrap", "naive"]),
    st.sampled_from([1e-30, 1.0, 1e12]),
)
def test_bands_are_finite_and_nested(seed, carrier, cov_type, unit):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"x": unit * random.standard_t(4, 80), "g": np.arange(80) % 2 == 0})
    m = etglm.fit("~ x * g", table, carrier=carrier, cov_type=cov_type, weights=random.random(80))
    narrow, usual, whole = m.predict(alpha=0.3), m.predict(), m.predict(simultaneous=True)
    order = [whole.lower, usual.lower, narrow.lower, usual.density]
    order = np.array([*order, narrow.upper, usual.upper, whole.upper]) * unit
    assert np.isfinite(order).all() and order.min() >= 0 and np.diff(order, axis=0).min() > -1e-5


def test_simultaneous_must_be_a_boolean(z):
    with pytest.raises(TypeError, match="simultaneous must be True or False"):
        etglm.fit(QUADRATIC, z).predict(simultaneous=0.95)


def test_the_band_of_counts_on_a_log_scale_stays_near_their_probabilities():
    x = np.round(np.random.default_rng(16).lognormal(3, 2, 60))
    band = etglm.auto(x, discrete=True).predict(simultaneous=True)
    assert band["upper"].max() < 4.2 * band["density"].max()
