"""The formulas against Hjort's table, against the code, and against simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC, assert_same
from numpy.testing import assert_allclose
from scipy import integrate, stats

import etglm
from etglm import theory

BIMODAL = theory.marron_wand(6)
AT = np.linspace(-2.5, 2.5, 101)
TABLE = pd.read_csv(Path(__file__).parents[1] / "reference" / "bias_table.csv", index_col=0)


def error(h, formula, carrier="kde", density=BIMODAL, reach=6, step=0.005):
    """Of a fit to the density itself, at the table's points near AT."""
    edges = np.arange(-reach, reach + step, step) - step / 2
    x = edges[:-1] + step / 2
    counts = 1e6 * step * density.pdf(x)
    m = etglm.fit(formula, x, counts=counts, bins=edges, bandwidth=h, carrier=carrier)
    cells = np.searchsorted(x, AT - step / 2)
    return (m.bins["fitted"].to_numpy() - counts)[cells] / (1e6 * step)


def test_the_bias_table_equals_the_reference():
    table = theory.bias_table()
    assert list(table.index) == list(range(1, 11))
    assert_allclose(table, TABLE[table.columns], atol=2e-4)


@pytest.mark.parametrize("norm", ["l1", "max"])
def test_the_other_norms_by_direct_quadrature(norm):
    x = np.linspace(-7, 7, 20001)
    size = np.sum if norm == "l1" else np.max
    ratio = size(abs(theory.bias_factor(6, x, QUADRATIC))) / size(abs(BIMODAL.derivative(x, 2)))
    assert theory.bias_table(norm).loc[6, "ET-2"] == pytest.approx(ratio, rel=2e-3)


@pytest.mark.parametrize("formula", ["x ~ 1", QUADRATIC, "~ poly(x, 4)", "~ x + cos(x)"])
@pytest.mark.parametrize("carrier", ["kde", "jones", "hjort_glad", "local_level", "local_slope"])
def test_errors_of_order_two_tend_to_the_bias_factor(carrier, formula):
    factor = theory.bias_factor(BIMODAL, AT, formula, carrier=carrier)
    misses = [
        np.abs(error(h, formula, carrier) / (h * h / 2) - factor).max() / np.abs(factor).max()
        for h in (0.1, 0.05)
    ]
    assert misses[1] < min(0.02, misses[0] / 2)


@pytest.mark.parametrize("carrier", ["jln", "local_quadratic", "local_cubic"])
def test_errors_of_order_four_fall_sixteenfold(carrier):
    wide, narrow = (error(h, "x ~ 1", carrier, step=0.01) for h in (0.1, 0.05))
    assert np.linalg.norm(wide) / np.linalg.norm(narrow) == pytest.approx(16, rel=0.1)
    factor = theory.bias_factor(BIMODAL, AT, carrier=carrier)
    assert np.abs(narrow / (0.05**4 / 2) - factor).max() < 0.05 * np.abs(factor).max()


@pytest.mark.parametrize("carrier", ["kde", "hjort_glad", "jln"])
def test_simulated_variance_matches_the_formula(carrier):
    random, at = np.random.default_rng(0), np.linspace(-1.6, 1.6, 17)
    values = [
        etglm.fit(QUADRATIC, BIMODAL.rvs(3000, random), bandwidth=0.05, carrier=carrier).pdf(at)
        for _ in range(150)
    ]
    formula = theory.variance(BIMODAL, at, 3000, 0.05, QUADRATIC, carrier=carrier)
    assert np.mean(np.var(values, axis=0, ddof=1) / formula) == pytest.approx(1, abs=0.1)


def test_g_for_a_gamma_density_and_a_basis_given_as_a_function():
    truth, x = stats.gamma(8), np.linspace(2, 16, 30)
    mean = np.array([8, truth.expect(np.log)])
    covariance = [[8, 1], [1, truth.expect(lambda u: np.log(u) ** 2) - mean[1] ** 2]]
    expected = (np.c_[x, np.log(x)] - mean) @ np.linalg.solve(covariance, [0, -1 / 42])
    assert_allclose(theory.g(truth, x, "~ x + log(x)"), expected, atol=1e-4)
    assert_allclose(theory.g(truth, x, lambda u: np.c_[u, np.log(u)]), expected, atol=1e-4)


def test_amise_is_least_at_the_optimal_bandwidth():
    best = theory.optimal_bandwidth(BIMODAL, 500, QUADRATIC)
    values = [theory.amise(BIMODAL, 500, best * k, QUADRATIC) for k in (0.98, 1, 1.02)]
    assert values[1] == min(values)
    assert values[1] == pytest.approx(1.25 / (2 * np.sqrt(np.pi) * 500 * best))
    assert theory.optimal_bandwidth(1, 500, QUADRATIC) == np.inf


def test_the_first_order_coefficients_are_those_of_a_narrow_fit():
    x = np.linspace(-6, 6, 2401)
    edges = np.r_[x - 0.0025, 6.0025]
    formula = "~ I(x**2) + I(x**4)"
    m = etglm.fit(formula, x, counts=1e6 * BIMODAL.pdf(x), bins=edges, bandwidth=0.03)
    assert_allclose(theory.approximate_params(BIMODAL, 0.03, formula), m.params, rtol=0.02)


def test_kernel_efficiencies_are_the_textbook_ones():
    expected = {"epanechnikov": 1, "biweight": 0.9939, "triangular": 0.9859, "uniform": 0.9295}
    found = theory.kernel_efficiencies()["efficiency"][list(expected)]
    assert_allclose(found, list(expected.values()), atol=1e-4)


@pytest.mark.parametrize("k", range(1, 11))
def test_the_mixtures_are_consistent(k):
    f, x = theory.marron_wand(k), np.linspace(-7, 7, 56001)
    assert_allclose(integrate.cumulative_trapezoid(f.pdf(x), x), f.cdf(x[1:]), atol=1e-5)
    assert_same(np.gradient(f.derivative(x, 2), x), f.derivative(x, 3), 1e-3)
    assert stats.kstest(f.rvs(2000, k), f.cdf).pvalue > 0.01


def test_simulate_finds_the_exact_mise_of_a_kernel_estimate():
    n, h = 100, 0.4
    exact = 1 / (n * h) + (1 - 1 / n) / np.hypot(1, h) - 2**1.5 / np.sqrt(2 + h * h) + 1
    row = theory.simulate(1, n, {"kernel": {"bandwidth": h}}, replicates=200).loc["kernel"]
    assert abs(row["mise"] - exact / (2 * np.sqrt(np.pi))) < 3 * row["se"]
