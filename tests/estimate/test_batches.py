"""A batch of distributions is its members, one at a time; and truncation against scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from etglm._base.scales import Scale
from etglm._estimate.density.mixed import Mixed
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.stepped import Rounded
from etglm._estimate.density.truncated import Truncated
from etglm._estimate.density.warped import Warped
from etglm._models.conditional.distributions import Shifted

NODES = np.linspace(-12, 12, 2401)
LINE = (-np.inf, np.inf)


def normals(mu, sigma, tilt=0.0):
    logs = -(NODES**2) / 2 + np.multiply.outer(tilt, np.tanh(NODES))
    return Shifted(Table(NODES, logs.T), np.array(mu, ndmin=1), np.array(sigma, ndmin=1), LINE)


def counts_with_atoms(mu, tilt, shares):
    line = Truncated(Warped(normals(mu, 0.7, tilt), Scale("log"), (0, np.inf)), (0, 40.5))
    return Mixed(Rounded(line, 0.0, 1.0, (0, 40)), np.array([3.0, 0.0]), shares)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_a_batch_is_its_members(seed):
    random = np.random.default_rng(seed)
    mu, tilt, shares = *random.normal(1, 1, (2, 4)), random.uniform(0, 0.4, (2, 4))
    batch = counts_with_atoms(mu, tilt, shares)
    x, q = random.integers(-1, 9, (6, 4)) * 1.0, random.random((6, 4))
    for k in range(4):
        one = counts_with_atoms(mu[k], tilt[k], shares[:, [k]])
        for name, at in {"cdf": x, "sf": x, "logpmf": x, "logpdf": x, "ppf": q, "isf": q}.items():
            assert_allclose(getattr(batch, name)(at)[:, k], getattr(one, name)(at[:, k]), 1e-9)
        assert np.prod(batch.quadrature, 0)[:, k].sum() == pytest.approx(
            np.prod(one.quadrature, 0).sum()
        )


@pytest.mark.parametrize("window", [(-1, 2), (0.5, np.inf), (-np.inf, -3), (7, 9)])
def test_a_truncated_normal_is_scipys(window):
    ours, theirs = Truncated(normals(0.0, 1.0), window), stats.truncnorm(*window)
    q = np.array([0, 1e-6, 0.3, 0.9, 1])
    x = theirs.ppf(q)
    assert_allclose(ours.ppf(q), x, atol=1e-4)
    assert_allclose(ours.cdf(x), q, atol=1e-4)
    assert_allclose(ours.sf(x), 1 - q, atol=1e-4)
    assert_allclose(ours.logpdf(x[1:-1]), theirs.logpdf(x[1:-1]), atol=1e-4)
    assert np.prod(ours.quadrature, 0).sum() == pytest.approx(theirs.mean(), abs=1e-3)
