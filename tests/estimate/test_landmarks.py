"""Modes and highest-density regions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import etglm

pytestmark = pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")


def test_a_normal_and_a_lognormal_have_their_closed_forms(z):
    options = {"carrier": "uniform", "bins": np.linspace(-9, 9, 901)}
    m = etglm.fit("~ poly(x, 2)", z, **options)
    normal = stats.norm(m.mean(), m.std())
    assert_allclose(m.modes(), [[m.mean(), normal.pdf(m.mean()), 1]], atol=2e-3)
    assert_allclose(m.hdi(0.9), [normal.interval(0.9)], atol=1e-3)
    logs = etglm.fit("~ poly(log(x), 2)", np.exp(z), transform="log", carrier="uniform")
    assert_allclose(logs.modes()["location"], np.exp(z.mean() - z.var()), rtol=0.01)


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(0.05, 0.99), st.sampled_from([None, "asinh"]))
def test_they_agree_with_a_search_over_a_fine_grid(seed, mass, transform):
    m = etglm.fit("x ~ 1", np.random.default_rng(seed).standard_t(3, 60), transform=transform)
    x = np.linspace(*m.interval(1 - 1e-7), 100_001)
    heights, region, modes = m.pdf(x), m.hdi(mass), m.modes(0.02)
    assert np.diff(m.cdf(region)).sum() == pytest.approx(mass, abs=1e-5)
    within = ((x[:, None] >= region[:, 0]) & (x[:, None] <= region[:, 1])).any(axis=1)
    assert heights[within].min() > 0.995 * heights[~within].max()
    peaks = signal.find_peaks(heights, prominence=0.02 * heights.max())[0]
    assert_allclose(modes["location"], x[peaks[np.argsort(-heights[peaks])]], atol=0.02)
    assert modes["mass"].sum() == pytest.approx(1)


def test_the_geysers_two_kinds_of_eruption(geyser):
    short = np.mean(geyser["eruptions"] < 3)
    m = etglm.fit("eruptions ~ 1", geyser, bandwidth=0.25)
    assert_allclose(m.modes()["mass"], [1 - short, short], atol=0.01)
    both = etglm.fit("~ eruptions + waiting", geyser)
    modes = both.modes(0.2)
    assert_allclose(modes["mass"], [1 - short, short], atol=0.02)
    assert_allclose(modes["location"].tolist(), [[4.4, 80], [2, 53]], rtol=0.05)
    with pytest.raises(ValueError, match="marginal"):
        both.hdi()


def test_counts():
    k = np.random.default_rng(0).poisson(4.5, 5000)
    m = etglm.fit("~ x + lfactorial(x)", k, discrete=True, carrier="uniform")
    assert_allclose(m.modes(), [[4, m.pmf(4), 1]], atol=1e-8)
    assert m.hdi(0.8).tolist() == [[2, 7]]  # Poisson(4.5) has 0.77 on 2 to 6, and 0.85 on 2 to 7


def test_an_atom_comes_first(z):
    m = etglm.fit("~ poly(x, 2)", np.r_[z, np.full(50, -8.0)], atoms=[-8], carrier="uniform")
    assert_allclose(m.modes().iloc[0], [-8, np.inf, 0.2])
    assert m.hdi(0.1).tolist() == [[-8, -8]]
    assert_allclose(m.hdi(0.6), [[-8, -8], stats.norm(z.mean(), z.std()).interval(0.5)], atol=0.01)


def test_a_peak_across_the_ends_of_a_period_is_one(z):
    m = etglm.fit("x ~ 1", 2 * z, periodic=True, support=(0, 24), bandwidth=1.5)
    assert len(m.modes()) == 1 and m.modes()["mass"].item() == pytest.approx(1)
    region = m.hdi(0.5)
    assert region[0, 0] == 0 and region[1, 1] == 24
    assert np.diff(m.cdf(region)).sum() == pytest.approx(0.5)


def test_a_bound_can_be_the_mode_and_a_level_density_has_one(z):
    m = etglm.fit("~ x", z**2, support=(0, None), carrier="uniform")
    assert m.modes()["location"].tolist() == [0] and m.hdi()[0, 0] == 0
    level = etglm.fit("x ~ 1", stats.norm.cdf(z), support=(0, 1), carrier="uniform")
    assert len(level.modes()) == 1
    assert_allclose(level.hdi(0.5), [[0.25, 0.75]], atol=1e-3)


def test_bad_arguments(z):
    m = etglm.fit("~ x", z)
    with pytest.raises(ValueError, match="mass must be between 0 and 1"):
        m.hdi(95)
    with pytest.raises(ValueError, match="prominence must be a share"):
        m.modes(5)
