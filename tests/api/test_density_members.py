"""`level`, `given`, margins of several axes, and moments on a circle, for tabulated densities."""

import typing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etglm

R = np.random.default_rng
ANGLES = np.degrees(R(0).vonmises(np.radians(355), 8, 1000)) % 360
CIRCLE = {"periodic": True, "support": (0, 360)}


def test_level_of_a_normal_is_its_central_probability(z):
    m, at = etglm.fit("x ~ 1", z, carrier=stats.norm(0, 1)), np.array([0, 0.5, -1, 2.5])
    assert_allclose(m.level(at), 1 - 2 * stats.norm.sf(np.abs(at)), atol=2e-3)
    assert m.level(1e9) == 1 and np.isnan(m.level(np.nan))


def test_level_is_the_mass_of_the_least_hdi_that_holds_a_value(z):
    m = etglm.fit("x ~ 1", np.r_[np.exp(z), np.zeros(50)], atoms=[0], transform="log")
    assert m.level(0) == pytest.approx(0.2)
    assert m.level(m.hdi(0.7).max()) == pytest.approx(0.7, abs=2e-3)
    counts = etglm.fit("~ x", R(0).poisson(3, 300), discrete=True)
    p = counts.pmf(np.arange(40))
    assert_allclose(counts.level(np.arange(8)), [p[p >= one].sum() for one in p[:8]], atol=1e-8)


def test_slices_and_margins_of_a_kernel_fit_are_the_direct_sums():
    x = R(0).multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 150)
    m = etglm.fit("a + b + c ~ 1", pd.DataFrame(x, columns=[*"abc"]), bandwidth=0.6)
    at = np.array([0.3, -0.5, 0.8])
    a, b, c = stats.norm.pdf(at, x, 0.6).T
    assert m.marginal(["c", "a"]).pdf(at[[2, 0]]) == pytest.approx((a * c).mean(), rel=0.02)
    assert m.given(b=-0.5).pdf(at[[0, 2]]) == pytest.approx((a * b * c).sum() / b.sum(), rel=0.02)
    assert m.given(a=0.3, b=-0.5).mean() == pytest.approx((a * b) @ x[:, 2] / (a @ b), abs=0.02)
    assert stats.kstest(m.level(m.rvs(2000, 1)), "uniform").statistic < 0.04
    with pytest.raises(ValueError, match="each once"):
        m.marginal(["a", "a"])


def test_circular_moments_are_scipys_and_the_plain_mean_warns():
    m = etglm.fit("x ~ 1", ANGLES, bandwidth=3, **CIRCLE)
    assert m.circmean() == pytest.approx(stats.circmean(ANGLES, 360), abs=0.05)
    assert m.circstd() == pytest.approx(np.hypot(stats.circstd(ANGLES, 360), 3), rel=2e-3)
    for member in (m.mean, m.std, m.stats):
        with pytest.warns(etglm.DataWarning, match="straddles.*circmean"):
            member()
    turned = etglm.fit("x ~ 1", ANGLES + 180, **CIRCLE)
    assert turned.mean() == pytest.approx(175, abs=1)
    with pytest.raises(ValueError, match="periodic axis"):
        etglm.fit(ANGLES).circmean()


def test_expect_wraps_on_a_period():
    m, x = etglm.fit("x ~ 1", ANGLES, **CIRCLE), np.linspace(-19.99, 19.99, 2000)
    for lb, ub in ((-20, 20), (340, 380), (340, 20), (700, 740)):
        assert m.expect(np.ones_like, lb, ub) == pytest.approx(0.02 * m.pdf(x).sum(), rel=1e-4)
    expected = np.average(x, weights=m.pdf(x))
    assert m.expect(lb=-20, ub=20, conditional=True) == pytest.approx(expected, abs=1e-3)
    assert m.expect(np.ones_like, -1e9, 1e9) == pytest.approx(1)
    hours = etglm.fit("x ~ 1", ANGLES // 15, discrete=True, periodic=True, support=(0, 24))
    assert hours.expect(np.ones_like, -2, 1) == pytest.approx(hours.pmf([22, 23, 0, 1]).sum())
    assert hours.expect(np.ones_like, -1, 23) == pytest.approx(1)


def test_a_moment_that_the_tail_makes_infinite_warns():
    m = etglm.auto(R(0).standard_t(4, 300))
    assert m.moment(2) == pytest.approx(m.var() + m.mean() ** 2)
    assert np.isfinite(m.expect(np.exp, ub=10))
    with pytest.warns(etglm.DataWarning, match="rests on the tail"):
        m.moment(6)


def test_a_number_in_is_typed_as_a_number_out():
    """The overloads that let a type checker accept `round(m.cdf(3.0), 2)` and `m.cdf(x)[0]`."""
    names = "pdf logpdf pmf logpmf cdf logcdf sf logsf hazard level ppf isf quantile"
    for name in names.split():
        one, many = map(typing.get_type_hints, typing.get_overloads(getattr(etglm.Density, name)))
        assert set(one.values()) == {float} and float not in typing.get_args(many["return"])
