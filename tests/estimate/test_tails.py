"""The Pareto floor, against scipy's generalised Pareto, sums and integrals, and new rows."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm._estimate.density.tails import Tail, fit_tails

R = np.random.default_rng
COLUMNS = {
    "plain": R(0).normal(size=200),
    "log": R(0).lognormal(0, 1.5, 200),
    "bounded": R(0).beta(6, 2, 200),
    "counts": R(0).binomial(8, 0.5, 200) * 0.5 - 7,
    "long counts": R(0).negative_binomial(1, 0.002, 500) * 1.0,
    "atom": R(0).lognormal(size=200) * (R(1).random(200) < 0.7),
}


@pytest.mark.parametrize("side", [-1, 1])
def test_a_tail_is_the_generalised_pareto(side):
    tail, y = Tail(3.0, 2.0 * side, 0.2, 0.01), np.array([0, 0.5, 40, 1e9])
    peer = stats.genpareto(0.2, scale=2)
    assert_allclose(tail.logpdf(3 + side * y), np.log(0.01) + peer.logpdf(y))
    assert_allclose(tail.beyond(3 + side * y), 0.01 * peer.sf(y))
    assert_allclose(tail.at(-peer.logsf(y)), 3 + side * y)


def test_the_scale_is_that_of_a_pareto_sample_at_its_last_row():
    x = stats.genpareto(0.2).ppf((np.arange(10_000) + 0.5) / 10_000)
    tails = fit_tails(x, np.ones(len(x)))
    assert tails[1, :2] == pytest.approx([x[-1], 1 + 0.2 * x[-1]], rel=0.03)
    assert tails[0, 0] <= x[1] and x[-2] <= tails[1, 0]


@settings(max_examples=20)
@given(st.integers(0, 99), st.floats(-1e3, 1e3), st.integers(-9, 9))
def test_tails_follow_units_and_counts(seed, shift, exponent):
    x, counts = np.sort(R(seed).standard_t(3, 40)), R(seed).integers(1, 4, 40)
    own, unit = fit_tails(x, counts * 1.0), 10.0**exponent
    moved = fit_tails((x.repeat(counts) + shift) * unit, np.ones(counts.sum()))
    assert_allclose(moved / [unit, unit, 1, 1] - [shift, 0, 0, 0], own, atol=1e-8)


@pytest.mark.parametrize("name", COLUMNS)
def test_the_tailed_density_is_one_distribution(name):
    x = COLUMNS[name]
    m, q = pickle.loads(pickle.dumps(etglm.auto(x))), 10.0 ** np.arange(-11, 0)
    high, low = m.isf(q), m.ppf(q)
    assert (m.sf(high) <= q * (1 + 1e-6)).all() and (m.cdf(low) >= q * (1 - 1e-3)).all()
    assert (m.sf(high) + m.pmf(high) >= q * (1 - 1e-3)).all()
    assert_allclose(m.cdf(np.r_[low, high]) + m.sf(np.r_[low, high]), 1, atol=1e-12)
    if m.discrete:
        step = np.diff(np.unique(x)).min()
        at = x.min() + step * np.arange(-20_000, 200_000)
        masses = m.pmf(at)
        assert_allclose(np.cumsum(masses), m.cdf(at), atol=1e-7)
    else:
        cuts = m.ppf(np.linspace(0, 1, 4001)[1:-1])
        levels = np.geomspace(1e-14, 1e-2, 3000)
        cuts = np.unique(np.r_[cuts, m.ppf(m.atoms.sum() + levels), m.isf(levels)])
        at = (cuts[1:] + cuts[:-1]) / 2
        masses = m.pdf(at) * np.diff(cuts)
        assert masses[at > high[5]].sum() == pytest.approx(1e-6, rel=0.02)
    assert masses.sum() + m.atoms.sum() == pytest.approx(1, abs=1e-4)
    assert_allclose([m.moment(1), m.moment(2)], [masses @ at, masses @ at**2], 2e-3, 1e-4)


@pytest.mark.parametrize("truth", [stats.t(3), stats.lognorm(1), stats.pareto(2)])
def test_a_row_three_times_as_far_out_is_no_shock(truth):
    x = truth.rvs(500, random_state=R(0))
    far = 3 * np.abs(x).max()
    assert etglm.auto(x).logpdf(far) == pytest.approx(truth.logpdf(far), abs=3.5)


def test_fit_keeps_its_gaussian_tails():
    assert etglm.fit("x ~ 1", COLUMNS["plain"]).logpdf(20) < -500


def test_tails_add_no_mode_and_stop_at_a_bound():
    x = COLUMNS["plain"]
    m = etglm.auto(x, support=(-6, 40))
    assert (np.diff(m.logpdf(np.linspace(x.max() + 0.5, 40, 5000))) < 0).all()
    assert m.logpdf(40) > -30 and m.pdf(40.01) == m.sf(40) == m.cdf(-6) == 0
    assert m.ppf([0, 1]).tolist() == [-6, 40]


def test_tied_outer_rows_still_get_a_tail():
    x = np.minimum(R(0).normal(size=1000), 1.5)
    with pytest.warns(etglm.DataWarning, match="heavy ties"):
        m = etglm.auto(x, atoms=None)
    assert m.logpdf(6) > -20


def test_rare_counts_expect_a_far_larger_one():
    assert etglm.auto(R(0).poisson(0.1, 1000)).logpmf(20) > -25


def test_an_outlier_above_leaves_the_lower_tail_alone():
    assert etglm.auto(np.r_[COLUMNS["plain"], 1e6], transform=None).ppf(1e-4) > -8


def test_the_gap_to_a_far_atom_keeps_its_mass():
    m = etglm.auto(np.r_[1e6 + COLUMNS["plain"], np.zeros(50)])
    assert m.logpdf([3e5, 9e5]).min() + np.log(1e6) > -12
