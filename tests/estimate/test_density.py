"""The estimator against its definition, and the distribution against itself."""

import copy

import direct
import joblib
import numpy as np
import pandas as pd
import pytest
from direct import KERNELS, QUADRATIC, QUARTIC, assert_same, assert_same_fit, mass
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import etglm
from etglm.theory import marron_wand


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("k", "n", "degree"), [(1, 30, 2), (3, 30, 2), (6, 100, 4), (10, 2000, 2)])
def test_equals_the_unbinned_estimator(kernel, k, n, degree):
    x = marron_wand(k).rvs(n, random_state=k)
    m = etglm.fit(f"~ poly(x, {degree})", x, kernel=kernel)
    at = direct.span(x, 4 * m.bandwidth)
    expected = direct.tilt(at, direct.kde(at, x, m.bandwidth, kernel), x, degree)
    if kernel == "uniform":
        assert_same(m.cdf(at), integrate.cumulative_trapezoid(expected, at, initial=0), 0.003)
    else:
        assert_same(m.pdf(at), expected)


@pytest.mark.parametrize("bandwidth", ["sj", 0.05, 5.0])
@pytest.mark.parametrize("k", [1, 2, 7])
def test_moments_are_the_datas(k, bandwidth):
    x = marron_wand(k).rvs(60, random_state=0)
    with direct.own_warnings_allowed():
        two, four = (etglm.fit(f, x, bandwidth=bandwidth) for f in (QUADRATIC, QUARTIC))
    for m in (two, four):
        assert m.mean() == pytest.approx(x.mean(), abs=0.005 * x.std())
        assert m.var() == pytest.approx(x.var(), rel=0.005)
    at = four.ppf(np.linspace(0, 1, 200_001)[1::2])
    assert stats.skew(at) == pytest.approx(stats.skew(x), abs=0.02)
    assert stats.kurtosis(at) == pytest.approx(stats.kurtosis(x), abs=0.02)
    assert four.moment(3) == pytest.approx((x**3).mean(), abs=0.01)


def test_x_alone_changes_nothing_and_is_not_significant(z):
    m = etglm.fit("~ x", z)
    assert_allclose(m.bins["fitted"], m.bins["carrier"], rtol=1e-4)
    assert m.pvalues["x"] > 0.5


def test_llf_and_criteria(geyser):
    m = etglm.fit(QUADRATIC, geyser.eruptions)
    assert m.llf == pytest.approx(m.logpdf(geyser.eruptions).sum(), abs=0.02)
    assert m.aic == pytest.approx(-2 * m.llf + 2 * m.edf)
    assert m.bic == pytest.approx(-2 * m.llf + 3 * np.log(272))
    assert m.null_deviance == pytest.approx(m.update("~ 1").deviance)


def test_tails(z):
    m, far = etglm.fit("x ~ 1", z, bandwidth=0.3), np.array([3.5, 5, 8, 12])
    expected = special.logsumexp(stats.norm.logpdf(50, z, 0.3)) - np.log(200)
    assert m.logpdf(50) == pytest.approx(expected, rel=0.01)
    assert np.isfinite(m.logpdf([-1e300, 1e30])).all()
    tails = [integrate.quad(m.pdf, a, a + 2, epsabs=0, epsrel=1e-4, limit=500)[0] for a in far]
    assert_allclose(m.sf(far), tails, rtol=2e-3)
    assert_allclose(m.isf(m.sf(far)), far, rtol=1e-9)


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "ppf", "isf"])
def test_shapes_and_nan(z, method):
    function = getattr(etglm.fit(QUADRATIC, z), method)
    assert isinstance(function(0.5), float)
    assert function(np.full((2, 3, 1), 0.5)).shape == (2, 3, 1)
    assert function([]).shape == (0,)
    for gap in ([0.5, np.nan], [0.5, None], pd.array([0.5, None], dtype="Float64")):
        assert np.isnan(function(gap)).tolist() == [False, True]
    many = np.random.default_rng(0).random(100_000)
    assert_allclose(function(many)[::1000], function(many[::1000]), rtol=1e-14)


def test_ends(z):
    m = etglm.fit(QUADRATIC, z)
    assert m.cdf([-np.inf, np.inf]).tolist() == m.sf([np.inf, -np.inf]).tolist() == [0, 1]
    assert m.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert m.ppf([0, 1]).tolist() == m.isf([1, 0]).tolist() == [-np.inf, np.inf]
    assert np.isnan(m.ppf([-0.1, 1.1])).all()
    assert m.interval(0.9) == pytest.approx(tuple(m.ppf([0.05, 0.95])))
    assert m.cdf(m.median()) == pytest.approx(0.5)
    low, high = m.update(kernel="biweight").support()
    assert low == pytest.approx(z.min() - 7**0.5 * m.bandwidth, abs=0.05) and high < 4


def test_draws(z):
    m = etglm.fit(QUADRATIC, z)
    assert stats.kstest(m.rvs(20_000, random_state=1), m.cdf).pvalue > 0.01
    assert m.rvs((2, 3), random_state=np.random.RandomState(0)).shape == (2, 3)
    assert m.rvs(random_state=5) == m.rvs(random_state=5)


def test_works_where_scipy_expects_a_distribution(z):
    m = etglm.fit(QUADRATIC, z)
    assert stats.kstest(z, m.cdf).pvalue > 0.5
    assert stats.probplot(z, dist=m)[1][2] > 0.99
    sent = joblib.Parallel(2)(joblib.delayed(f)(0.3) for f in (m.pdf, m.cdf))
    assert_allclose(sent, [m.pdf(0.3), m.cdf(0.3)])


def test_a_result_is_frozen(z):
    m = etglm.fit(QUADRATIC, z)
    with pytest.raises(AttributeError, match="update"):
        m.bandwidth = 1
    params, bins = m.params, m.bins
    params.iloc[:] = 0
    bins.iloc[:] = 0
    assert_same_fit(copy.deepcopy(m).update(), m)


samples = st.builds(
    lambda k, n, seed: marron_wand(k).rvs(n, random_state=seed),
    st.integers(1, 10),
    st.integers(20, 400),
    st.integers(0, 999),
)


def quietly(*arguments, **options):
    with direct.own_warnings_allowed():
        return etglm.fit(QUADRATIC, *arguments, **options)


@given(samples, st.sampled_from(list(KERNELS)), st.booleans())
def test_mass_and_inverse(x, kernel, bounded):
    m = quietly(x, kernel=kernel, support=(x.min(), None) if bounded else None)
    at, q = direct.span(x, 9 * m.bandwidth, 400_001), np.r_[1e-12, np.linspace(0, 1, 999)]
    assert integrate.trapezoid(m.pdf(at), at) == pytest.approx(1, abs=1e-4)
    assert (np.diff(m.cdf(at)) >= 0).all() and (m.pdf(at) >= 0).all()
    assert_allclose(m.cdf(m.ppf(q)), q, atol=1e-8)
    assert_allclose(m.cdf(at) + m.sf(at), 1, atol=1e-10)


@given(samples, st.floats(-100, 100), st.floats(-6, 6), st.sampled_from([-1, 1]))
def test_shift_and_scale(x, shift, exponent, sign):
    scale, at = 10**exponent, direct.span(x, 1, 101)
    moved = quietly(sign * scale * (x + shift))
    assert_same(
        moved.pdf(sign * scale * (at + shift)) * scale,
        quietly(x).pdf(at),
        1e-6 if sign > 0 else 0.005,
    )


@given(samples, st.integers(0, 99), st.floats(-20, 20))
def test_row_order_and_weight_scale(x, seed, exponent):
    random = np.random.default_rng(seed)
    order, w = random.permutation(len(x)), random.gamma(2, size=len(x))
    m = quietly(x, weights=w)
    assert_same_fit(quietly(x[order], weights=w[order] * 10**exponent), m)
    assert mass(m) == pytest.approx(1, abs=1e-3)
