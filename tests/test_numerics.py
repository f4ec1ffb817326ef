"""The Newton driver and the linear algebra, against direct formulas."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from etglm._base import linalg, newton
from etglm._base.errors import NotEstimable


@dataclass
class LogMean:
    """s θ - exp θ, which is largest at log s."""

    counts: np.ndarray
    theta: np.ndarray

    @property
    def objective(self):
        return (self.counts * self.theta - np.exp(self.theta)).sum(axis=-1)

    def newton_step(self):
        step = self.counts * np.exp(-self.theta) - 1
        return step, np.abs(step).max(axis=-1)


def log_means(counts):
    start = LogMean(counts, np.zeros_like(counts))
    return newton.maximise(lambda t: LogMean(counts, t), start, 1e-12, "no maximum")[0].theta


@pytest.mark.parametrize("shape", [(4,), (4, 1), (2, 2)])
def test_newton_solves_one_problem_or_a_batch(shape):
    counts = np.array([1e-40, 0.5, 3, 1e9]).reshape(shape)
    assert_allclose(log_means(counts), np.log(counts), atol=1e-9)


def test_newton_never_fails_in_silence():
    with pytest.raises(NotEstimable, match="no maximum"):
        log_means(np.zeros(1))


@given(st.integers(0, 99), st.sampled_from([3, 40, 20_000]), st.sets(st.integers(2, 5)))
def test_bases_are_orthonormal_and_pass_over_aliased_columns(seed, rows, aliased):
    random = np.random.default_rng(seed)
    x, weights = random.normal(size=(rows, 6)), random.uniform(0.1, 2, rows)
    for k in aliased:
        x[:, k] = x[:, 0] - k * x[:, 1]
    expected = [k for k in range(6) if k not in aliased][:rows]
    scaled = x * 10.0 ** random.integers(-90, 90, 6)
    kept, transform = linalg.gram_schmidt(scaled, weights, 1e-10)
    assert kept.tolist() == expected and not np.tril(transform, -1).any()
    for basis in (scaled[:, kept] @ transform, x @ linalg.whitener(x, weights, relative=1e-10)):
        assert_allclose(basis.T * weights @ basis, np.eye(len(expected)), atol=1e-8)
    root = linalg.inverse_root(x, weights, np.ones(6))
    assert_allclose(np.linalg.inv(root @ root.T), x.T * weights @ x + np.eye(6), atol=1e-6)


def test_nesting_gives_the_coordinates_or_none():
    x = np.random.default_rng(0).normal(size=50)
    cubic, ones = np.vander(x, 4, increasing=True), np.ones(50)
    found = linalg.nested(((x - 1) ** 2)[:, None], cubic, ones, 1e-6)
    assert_allclose(found[:, 0], [1, -2, 1, 0], atol=1e-10)
    assert linalg.nested(1e-9 * np.abs(x)[:, None], cubic, ones, 1e-6) is None
