"""What `auto` makes of awkward columns, and what `fit` says of them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm import auto, fit

HEALTH = etglm.datasets.health()
Q = "~ x + I(x**2)"


def said(m):
    return " ".join(str(m.summary()).split())


@pytest.fixture(scope="module")
def spending():
    return auto(HEALTH[:3000], "spending")


def test_spending_has_an_atom_a_bound_and_a_log_scale(spending):
    m, x = spending, HEALTH.spending[:3000]
    assert (m.transform, m.discrete, list(m.atoms.index)) == ("log", False, [0])
    assert m.pmf(0) == pytest.approx((x == 0).mean()) and m.cdf(-1e-9) == 0
    assert_allclose(m.cdf(x.quantile([0.5, 0.9, 0.99])), [0.5, 0.9, 0.99], atol=0.01)
    assert abs(m.mean() - x.mean()) < 2 * x.sem() and 0.5 < m.std() / x.std() < 2
    assert m.logpdf(np.geomspace(1e-9, x.max(), 500)).min() + np.log(x.std()) > -20
    assert "atoms=None" in said(m) and "transform=None" in said(m)


def test_update_keeps_the_kind_until_a_bandwidth_in_x_is_given(spending):
    loaded = pickle.loads(pickle.dumps(spending))
    assert_allclose(loaded.update(data=HEALTH[:3000], adjust=1).pdf(50), spending.pdf(50))
    assert spending.update(data=HEALTH[3000:3300]).pmf(0) != spending.pmf(0)
    plain = spending.update(bandwidth=200)
    assert (plain.transform, plain.bandwidth) == (None, 200)
    assert spending.update(bandwidth=0.5, transform="log").transform == "log"


def test_counts_get_whole_numbers_and_keep_their_lumps():
    x = HEALTH.visits[:4000].to_numpy().copy()
    x[(x == 9) | (x == 11)] = 10
    m = auto(x)
    assert m.discrete and m.atoms.empty and (m.rvs(100, random_state=0) % 1 == 0).all()
    assert m.pmf(np.arange(1000)).sum() == pytest.approx(1)
    assert_allclose(m.pmf([0, 1, 10]), [(x == k).mean() for k in (0, 1, 10)], rtol=0.15)
    assert (m.pmf(np.arange(x.max() + 5)) > 0).all() and m.cdf(-1e-12) == 0
    assert not auto(x, discrete=False, atoms=None).discrete


def test_smooth_counts_beat_their_raw_frequencies():
    truth, at, errors = stats.nbinom(3, 0.2), np.arange(100), []
    for seed in range(5):
        x = np.r_[truth.rvs(200, random_state=seed), 1]
        errors.append(
            [auto(x).pmf(at) - truth.pmf(at), np.bincount(x, minlength=100) / 201 - truth.pmf(at)]
        )
    ours, raw = np.square(errors).sum(axis=(0, 2))
    assert ours < raw / 3


def test_counts_with_a_long_tail_are_smoothed_on_a_scale():
    x = np.floor(np.random.default_rng(0).lognormal(2, 2, 1000))
    m = auto(x)
    assert m.discrete and m.transform and m.ppf(0.9) % 1 == 0
    assert_allclose(
        m.cdf([0, 1, 10, 1000]), [(x <= k).mean() for k in (0, 1, 10, 1000)], atol=0.025
    )


def test_measurements_in_whole_units_and_far_from_zero_stay_plain(geyser, z):
    for m in (auto(geyser, "waiting"), auto(100 + z), auto(z)):
        assert (m.transform, m.discrete, m.atoms.empty) == (None, False, True)


def test_a_cap_becomes_an_atom_and_a_bound(z):
    m = auto(np.minimum(z, 1))
    assert m.pmf(1) == pytest.approx((z >= 1).mean()) and m.sf(1) == 0


@pytest.mark.parametrize("truth", [stats.lognorm(3), stats.pareto(1.5), stats.cauchy()])
def test_heavy_tails_have_their_quantiles_and_no_spikes(truth):
    x, q = truth.rvs(1000, random_state=1), np.array([0.05, 0.5, 0.95, 0.99])
    m = auto(x)
    assert (np.abs(truth.cdf(m.ppf(q)) - q) < 3 * np.sqrt(q * (1 - q) / 1000)).all()
    top = np.sort(x)[-30:]
    assert (m.pdf((top[1:] + top[:-1]) / 2) > 0.3 * m.pdf(top[1:])).all()


@settings(max_examples=6)
@given(st.integers(0, 100), st.floats(0.3, 3), st.sampled_from([30, 300]), st.booleans())
def test_a_column_without_negative_values_has_no_mass_below_zero(seed, sigma, n, zeros):
    random = np.random.default_rng(seed)
    x = np.round(random.lognormal(0, sigma, n), 2) * (random.random(n) > 0.3 * zeros)
    m = auto(x)
    assert m.cdf(-1e-12) < 0.01 and abs(m.mean() - x.mean()) < 2 * stats.sem(x)
    assert m.logpdf(np.linspace(x.min(), x.max(), 999)).min() + np.log(x.std()) > -20


@pytest.mark.parametrize("apart", [30, 1e3, 1e6])
def test_the_gap_between_far_clusters_has_about_a_rows_mass(z, apart):
    m = auto(np.r_[z, z + apart])
    assert m.pdf(0) == pytest.approx(0.2, rel=0.2)
    assert 1e-3 < 401 * (m.cdf(0.8 * apart) - m.cdf(0.2 * apart)) < 2
    assert m.logpdf(apart / 2) + np.log(apart / 2) > -20


def test_large_data_are_recognised_too():
    random = np.random.default_rng(0)
    x = random.lognormal(0, 3, 200_000) * (random.random(200_000) < 0.7)
    m = auto(x)
    assert m.transform == "log" and m.pmf(0) == pytest.approx((x == 0).mean())


def test_a_periodic_axis_joins_up():
    m = auto(etglm.datasets.wind(), "direction", periodic=True, support=(0, 360))
    assert m.pdf(0) == pytest.approx(m.pdf(359.999), rel=1e-3) and m.cdf(360) == 1
    assert m.pdf(np.arange(5, 360, 10)).sum() == pytest.approx(
        m.pdf(np.arange(0, 360, 10)).sum(), 0.01
    )


def test_ages_heaped_on_fives():
    ages = np.random.default_rng(1).normal(40, 12, 5000)
    ages = np.where(np.arange(5000) % 5 < 2, 5 * np.round(ages / 5), np.round(ages))
    m = auto(ages)
    assert_allclose(m.pdf([40, 42.5]), 0.033, rtol=0.07)
    assert "multiples of 5" in said(m)
    with pytest.warns(etglm.BandwidthWarning, match="bandwidth=3"):
        fit(Q, ages)


def test_one_row_with_half_the_weight(z):
    weights = np.r_[200, np.ones(199)]
    with pytest.warns(etglm.DataWarning, match="One row holds half"):
        fit(Q, z, weights=weights)
    assert auto(z, weights=weights).pdf(z[0]) < 1


def test_fit_warns_of_clusters_far_apart(z):
    with pytest.warns(etglm.BandwidthWarning, match="bandwidth.*auto"):
        fit(Q, np.r_[z, z + 1000])


@pytest.mark.filterwarnings("ignore:.*heavy ties")
def test_fit_notes_what_the_data_call_for(z):
    assert "support=(0, None)" in said(fit(Q, np.random.default_rng(0).exponential(size=100)))
    assert "discrete=True" in said(fit("visits ~ 1", HEALTH[:500]))
    assert "atoms=[0]" in said(fit("spending ~ 1", HEALTH[:500]))
    assert "Consider" not in said(fit(Q, z + 10))


def test_habits_of_fit(z):
    assert etglm.fit(z).formula == Q
    assert fit(Q, z, bw="nrd0").bandwidth == fit(Q, z, bandwidth="silverman").bandwidth
    assert fit(Q, z, bandwidth="SJ").update(bw=0.3).bandwidth == 0.3
    with pytest.raises(TypeError, match="total_seconds"):
        fit(Q, 1800 + 300 * z, bins=np.arange(60).astype("timedelta64[m]"))


def test_clumps_among_scattered_rows_make_no_confetti():
    random = np.random.default_rng(0)
    clumps = random.uniform(-1, 1, (6, 2)).repeat(60, 0) + 0.02 * random.normal(size=(360, 2))
    m = auto(np.r_[clumps, random.normal(size=(400, 2))])
    at = random.normal(size=(500, 2))
    errors = m.logpdf(at) - stats.multivariate_normal(np.zeros(2)).logpdf(at) - np.log(400 / 760)
    assert (
        np.median(np.abs(errors)) < 0.4 and m.pdf(clumps.reshape(6, 60, 2).mean(axis=1)).min() > 1
    )


def test_a_skewed_axis_beside_another_gets_its_own_scale(z):
    m = auto({"a": np.exp(1.5 * z), "b": z + np.random.default_rng(1).normal(size=200)})
    assert m.transform == {"a": "log", "b": None}
    assert pickle.loads(pickle.dumps(m)).pdf([1, 0]) == pytest.approx(
        1.5**-1 / (2 * np.pi), rel=0.2
    )


@pytest.mark.parametrize(
    "x", [[0, 1] * 20, [0, 100] * 150, [0] * 999 + [107], [0] * 98 + [1.5, 2.7]]
)
def test_very_few_values_keep_their_shares(x):
    share = np.mean(np.equal(x, 0))
    assert abs(auto(x).pmf(0) - share) < np.sqrt(share * (1 - share) / len(x))


def test_zeros_become_an_atom_under_a_log_that_was_asked_for():
    assert auto(HEALTH[:300], "visits", transform="log").pmf(0) == pytest.approx(
        (HEALTH.visits[:300] == 0).mean()
    )


def test_the_sparse_tail_of_counts_has_no_holes():
    steps = np.diff(auto(HEALTH, "visits").logpmf(np.arange(30, 78)))
    assert np.abs(steps).max() < 0.3


def test_heavy_tails_on_both_sides_get_no_cusp():
    at, samples = np.linspace(-8, 8, 400), np.random.default_rng(0).standard_cauchy((12, 200))
    ours, kernel = (
        sum(((method(x).pdf(at) - stats.cauchy.pdf(at)) ** 2).sum() for x in samples)
        for method in (auto, lambda x: fit("x ~ 1", x))
    )
    assert ours < kernel
