"""Bands for the cdf, sf and hazard; the open end; and bands that round-off cannot flip."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm._api.result import record_of
from etglm._infer.cumulative import band


def test_the_bands_cover():
    truth, covered = stats.gamma(3), []
    x = truth.ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    curves = {"cdf": truth.cdf(x), "sf": truth.sf(x), "hazard": truth.pdf(x) / truth.sf(x)}
    for seed in range(30):
        record = record_of(etglm.fit("~ x", truth.rvs(150, random_state=seed), transform="log"))
        limits = {kind: band(record, kind, x, None, 0.05) for kind in curves}
        covered.append([(a < curves[kind]) & (curves[kind] < b) for kind, (a, b) in limits.items()])
    assert (np.abs(np.mean(covered, axis=(0, 2)) - 0.95) < 0.045).all()


def test_the_band_of_the_cdf_is_binomial_at_an_atom_and_exact_outside_the_support(z):
    m = etglm.fit("~ x", np.r_[np.zeros(50), np.exp(z)], transform="log", atoms=[0])
    lower, upper = band(record_of(m), "cdf", np.array([-1.0, 0]), None, 0.05)
    assert lower[0] == upper[0] == 0
    assert_allclose([lower[1], upper[1]], stats.beta(50.5, 200.5).interval(0.95), rtol=0.01)


def test_the_hazard_of_geometric_counts_is_level():
    m = etglm.fit(
        "~ x", np.random.default_rng(0).geometric(0.3, 2000), discrete=True, support=(1, None)
    )
    lower, upper = band(record_of(m), "hazard", np.arange(2.0, 8), None, 0.05, simultaneous=True)
    assert (lower < 0.3).all() and (upper > 0.3).all() and (upper - lower).max() < 0.25


@pytest.mark.parametrize("func", [lambda d: d.median(), lambda d: d.sf(200), lambda d: d.mean()])
def test_a_number_that_rests_on_the_open_end_warns(func):
    random = np.random.default_rng(0)
    t = np.where(random.random(500) < 0.7, np.inf, 10 * random.weibull(1.5, 500))
    m = etglm.auto(np.minimum(t, 60), censored=t > 60)
    with pytest.warns(etglm.DataWarning, match="rests on the open end above 60"):
        m.estimate(func)
    row = m.estimate(lambda d: d.sf(60)).iloc[0]
    assert row["lower"] < 0.7 < row["upper"]


def test_short_follow_up_says_nothing_of_late_survival():
    random = np.random.default_rng(0)
    t, f = 1.3e5 * random.weibull(1.2, 30000), random.uniform(100, 5000, 30000)
    m = etglm.auto(np.ceil(np.minimum(t, f)), censored=f < t)
    with pytest.warns(etglm.DataWarning, match="rests on the open end"):
        m.estimate(lambda d: d.sf(20000))


@pytest.mark.parametrize("censored", [True, False])
def test_the_signs_of_eigenvectors_move_no_band(monkeypatch, censored):
    x = np.random.default_rng(0).normal(size=3000)
    options = {"censored": x > 1} if censored else {"clusters": np.arange(3000) // 2}
    saved, eigh = (
        pickle.dumps(etglm.fit("~ x", np.minimum(x, 1) if censored else x, **options)),
        np.linalg.eigh,
    )

    def limits():
        m = pickle.loads(saved)
        return np.r_[m.predict([-1, 0.5]), m.predict([-1, 0.5], simultaneous=True)]

    def flipped(matrix):
        values, vectors = eigh(matrix)
        return values, vectors * (-1) ** np.arange(matrix.shape[-1])

    expected = limits()
    monkeypatch.setattr(np.linalg, "eigh", flipped)
    assert_allclose(limits(), expected, rtol=1e-6)
