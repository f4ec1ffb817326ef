"""Each carrier against its definition on the raw data."""

import numpy as np
import pytest
from direct import (
    CARRIERS,
    KERNELS,
    QUADRATIC,
    assert_same,
    kde,
    local_likelihood,
    mass,
    normalised,
    own_warnings_allowed,
    span,
    tilt,
    weights,
)
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm.carriers import Carrier, HjortGlad, LocalLikelihood, Parametric

X = etglm.theory.marron_wand(8).rvs(150, random_state=3)
POSITIVE = np.random.default_rng(4).gamma(4, size=200)
H = 0.4
NORMAL = stats.norm(X.mean(), X.std()).pdf


def jones(at, x, h, kernel):
    c = x.std() / np.hypot(x.std(), h)
    return kde(at, x.mean() + c * (x - x.mean()), c * h, kernel)


def hjort_glad(at, x, h, kernel, start=NORMAL):
    return start(at) * (weights(at, x, h, kernel) / start(x)).mean(axis=1)


def jln(at, x, h, kernel):
    return hjort_glad(at, x, h, kernel, lambda u: kde(u, x, h, kernel))


@pytest.mark.parametrize("kernel", [k for k in KERNELS if k != "uniform"])
@pytest.mark.parametrize("twin", [jones, hjort_glad, jln])
def test_kernel_carriers_equal_their_definitions(twin, kernel):
    at = span(X, 4 * H)
    expected = normalised(at, twin(at, X, H, kernel))
    options = {"carrier": twin.__name__, "kernel": kernel, "bandwidth": H}
    assert_same(etglm.fit("x ~ 1", X, **options).pdf(at), expected)
    assert_same(etglm.fit("~ poly(x, 3)", X, **options).pdf(at), tilt(at, expected, X, 3))


@pytest.mark.parametrize("kernel", ["gaussian", "biweight"])
@pytest.mark.parametrize("degree", range(4))
def test_local_likelihood_equals_a_direct_maximisation(degree, kernel):
    at = np.linspace(*np.quantile(X, [0.03, 0.99]), 25)
    expected = local_likelihood(at, X, 0.5, degree, NORMAL, kernel)
    m = etglm.fit("x ~ 1", X, carrier=LocalLikelihood(degree), kernel=kernel, bandwidth=0.5)
    assert_same(m.pdf(at) / np.exp(m.params["Intercept"]), expected)


def test_local_level_and_slope_equal_the_closed_forms():
    at = span(X, 4 * H)
    k, a = kde(at, X, H), 1 + H**2 / X.var()
    slope = (weights(at, X, H) * (X - at[:, None]) / H**2).mean(axis=1) / k
    level = k * np.exp(-(H**2) * (at - X.mean()) ** 2 / (2 * X.var() ** 2 * a))
    for name, expected in (("level", level), ("slope", k * np.exp(-(H**2) * a * slope**2 / 2))):
        m = etglm.fit("x ~ 1", X, carrier=f"local_{name}", bandwidth=H)
        assert_same(m.pdf(at), normalised(at, expected), 0.003)


def test_a_scipy_family_is_fitted_by_maximum_likelihood():
    start = stats.gamma(*stats.gamma.fit(POSITIVE, floc=0))
    at = np.linspace(0.01, POSITIVE.max() + 2, 2000)
    assert_same(etglm.fit("x ~ 1", POSITIVE, carrier=stats.gamma).pdf(at), start.pdf(at))
    m = etglm.fit("x ~ 1", POSITIVE, carrier=HjortGlad(stats.gamma), bandwidth=0.7)
    assert_same(m.pdf(at), normalised(at, hjort_glad(at, POSITIVE, 0.7, "gaussian", start.pdf)))


def test_a_frozen_start_is_truncated_and_not_refitted():
    m, at = etglm.fit("x ~ 1", X, carrier=stats.t(3), support=(-4, 4)), np.linspace(-4, 4, 801)
    assert_same(m.pdf(at), normalised(at, stats.t(3).pdf(at)), 0.002)
    assert m.pdf(4.1) == 0


def test_the_mixture_start_finds_two_normals():
    truth, at = etglm.theory.marron_wand(8), np.linspace(-3, 3, 200)
    m = etglm.fit("x ~ 1", truth.rvs(50_000, 0), carrier=Parametric("mixture"))
    assert_same(m.pdf(at), truth.pdf(at), 0.02)


def test_a_quadratic_on_the_uniform_carrier_is_the_normal_fit():
    edges = X.mean() + X.std() * np.linspace(-8, 8, 4001)
    m, at = etglm.fit(QUADRATIC, X, carrier="uniform", bins=edges), span(X, 1)
    assert_same(m.pdf(at), NORMAL(at), 0.001)


class Fixed(Carrier):
    def __init__(self, values):
        self.values = values

    def expected(self, counts, smoother):
        return self.values


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_second_tilt_changes_nothing(carrier):
    options = {"bins": np.linspace(-4, 4, 81), "bandwidth": H}
    first = etglm.fit("~ poly(x, 3)", X, carrier=carrier, **options)
    second = etglm.fit("~ poly(x, 3)", X, carrier=Fixed(first.bins["fitted"]), **options)
    assert_allclose(second.params, 0, atol=1e-8)


@pytest.mark.parametrize("penalty", [None, 0.05])
@pytest.mark.parametrize(
    "carrier", [*CARRIERS, HjortGlad("mixture"), LocalLikelihood(1, stats.logistic), stats.logistic]
)
def test_delta_errors_and_edf_equal_those_from_refitting(carrier, penalty):
    edges = np.linspace(-2.4, 2.4, 17)
    centres = (edges[1:] + edges[:-1]) / 2
    counts = np.histogram(X, edges)[0] + 2.0
    options = {"carrier": carrier, "bins": edges, "bandwidth": 0.6, "cov_type": "delta"}
    options["penalty"] = penalty

    def refit(change):
        return etglm.fit("~ I(x**2) + I(x**3)", centres, counts=counts + change, **options)

    m, pairs = refit(0), [(refit(step), refit(-step)) for step in 0.02 * np.eye(16)]
    slopes = np.array([up.params - down.params for up, down in pairs]) / 0.04
    responses = np.array([up.bins["fitted"] - down.bins["fitted"] for up, down in pairs]) / 0.04
    assert_allclose(m.bse[1:], np.sqrt(counts @ slopes**2)[1:], rtol=0.02)
    assert m.edf == pytest.approx(responses.trace(), rel=0.01)
    logs = responses / m.bins["fitted"].to_numpy() - 1 / counts.sum()
    bands = m.predict()
    assert_allclose(bands["se"] / bands["density"], np.sqrt(counts @ logs**2), rtol=0.02)


@pytest.mark.parametrize("carrier", CARRIERS[:-1])
def test_an_outlier_leaves_the_bulk_alone(carrier, z):
    at = np.linspace(-3, 3, 100)
    with own_warnings_allowed():
        m = etglm.fit(QUADRATIC, np.r_[z, 1e6], carrier=carrier)
    assert mass(m) == pytest.approx(1, abs=0.006)  # the quantiles straddle the gap
    assert_same(m.pdf(at), etglm.fit(QUADRATIC, z, carrier=carrier).pdf(at), 0.12)


def test_carriers_of_order_four_get_a_wider_bandwidth(z):
    widths = {name: etglm.fit("x ~ 1", z, carrier=name).bandwidth for name in CARRIERS}
    assert min(widths["jln"], widths["local_quadratic"]) > 1.2 * widths["kde"]
    assert widths["jones"] == widths["kde"]


class Plain(Carrier):
    def expected(self, counts, smoother):
        return smoother(counts)


def test_a_users_carrier_equals_the_built_in_one():
    mine = etglm.fit(QUADRATIC, X, carrier=Plain())
    built_in = etglm.fit(QUADRATIC, X, cov_type="bootstrap")
    assert_allclose(mine.bse, built_in.bse, rtol=1e-6)
    assert mine.edf == pytest.approx(built_in.edf, rel=0.01)
    assert "bootstrap" in str(mine.summary())


@pytest.mark.parametrize("values", [np.ones(3), np.full(20, -1.0), np.full(20, np.nan)])
def test_a_users_carrier_is_checked(values):
    with pytest.raises(ValueError, match="carrier Fixed must return"):
        etglm.fit(QUADRATIC, X, carrier=Fixed(values), bins=20, bandwidth=1)
