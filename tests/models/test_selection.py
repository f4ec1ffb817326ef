"""Choosing the bandwidth, the penalty and the terms."""

import io
import sys

import numpy as np
import pytest
from direct import QUADRATIC, QUARTIC, assert_same, own_warnings_allowed
from numpy.testing import assert_allclose
from scipy import integrate

import etglm
from etglm.theory import marron_wand, optimal_bandwidth, simulate

X = marron_wand(6).rvs(120, 1)


def test_cross_validation_equals_leaving_each_row_out():
    m = etglm.fit(QUADRATIC, X, bandwidth="cv")
    fixed, at = {"bandwidth": m.bandwidth}, np.linspace(-6, 6, 2001)
    left_out = [etglm.fit(QUADRATIC, np.delete(X, k), **fixed).pdf(X[k]) for k in range(len(X))]
    exact = integrate.trapezoid(m.pdf(at) ** 2, at) - 2 * np.mean(left_out)
    chosen = m.search[m.search["chosen"]].iloc[0]
    assert chosen["score"] == m.search["score"].min() == pytest.approx(exact, rel=0.003)
    assert chosen["value"] == m.bandwidth


def test_aic_chooses_the_fit_of_least_aic():
    m = etglm.fit(QUADRATIC, X, bandwidth="aic")
    assert all(m.aic < m.update(bandwidth=k * m.bandwidth).aic for k in (0.7, 0.85, 1.2, 1.5))


def test_the_search_judges_the_tilted_estimate_and_warns_at_its_end():
    x = marron_wand(1).ppf((np.arange(300) + 0.5) / 300)
    with pytest.warns(etglm.BandwidthWarning, match="upper end"):
        tilted = etglm.fit(QUADRATIC, x, bandwidth="cv")
    assert tilted.bandwidth > 3 * etglm.fit("x ~ 1", x, bandwidth="cv").bandwidth


@pytest.mark.parametrize(("formula", "carrier"), [("x ~ 1", "kde"), (QUARTIC, "kde")])
def test_amise_finds_the_theorys_bandwidth(formula, carrier):
    m = etglm.fit(formula, marron_wand(7).rvs(20_000, 0), bandwidth="amise", carrier=carrier)
    assert m.bandwidth == pytest.approx(optimal_bandwidth(7, 20_000, formula), rel=0.15)


def test_a_local_bandwidth_narrows_at_a_sharp_peak():
    widths = etglm.fit(QUADRATIC, marron_wand(4).rvs(1000, 0), bandwidth="local").bins["bandwidth"]
    assert np.interp(1.5, widths.index, widths) > 2 * np.interp(0, widths.index, widths)
    methods = {"sj": QUADRATIC, "local": {"formula": QUADRATIC, "bandwidth": "local"}}
    assert simulate(3, 1000, methods, replicates=10).loc["local", "ratio"] < 0.7


def test_the_penalty_solves_the_ridge_equations():
    m = etglm.fit("~ poly(x, 5)", X, penalty=0.02, bins=400)
    cells, x = m.bins, m.bins.index.to_numpy()
    powers = np.vander(x, 6, increasing=True)
    root = np.linalg.cholesky(powers.T * cells["count"].to_numpy() @ powers / len(X))
    basis = powers @ np.linalg.inv(root).T
    theta = np.linalg.lstsq(basis, np.log(cells["fitted"] / cells["carrier"]), rcond=None)[0]
    score = (cells["count"] - cells["fitted"]) @ basis
    assert_allclose(score, theta * (np.arange(6) / 0.02) ** 2, atol=1e-6)


def test_the_penalty_runs_from_the_carrier_to_the_free_fit():
    free, carrier = etglm.fit(QUARTIC, X), etglm.fit("x ~ 1", X)
    tight, middle, loose = (free.update(penalty=p) for p in (1e-6, 0.1, 1e5))
    assert_same(tight.pdf(X), carrier.pdf(X), 1e-6)
    assert_allclose(loose.bse, free.bse, rtol=1e-5)
    assert tight.edf == pytest.approx(carrier.edf)
    assert carrier.deviance > middle.deviance > free.deviance
    assert (middle.bse < free.bse)[2:].all()


def test_a_cross_validated_penalty_tames_twelve_terms():
    methods = {"free": "~ poly(x, 12)", "ridge": {"formula": "~ poly(x, 12)", "penalty": "cv"}}
    with own_warnings_allowed():
        assert simulate(6, 100, methods, replicates=25).loc["ridge", "ratio"] < 0.9


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_step_finds_the_best_of_the_nested_models(geyser, criterion):
    full = etglm.fit("~ poly(waiting, 6)", geyser, bandwidth=8)
    fits = [full.update(formula=f"~ poly(waiting, {k})") for k in range(1, 7)]
    best, chosen = min(fits, key=lambda m: getattr(m, criterion)), etglm.step(full, criterion)
    assert_allclose(chosen.params, best.params, rtol=1e-6)
    assert_allclose(chosen.update().params, best.params, rtol=1e-6)
    assert "ignore" in str(chosen.summary())


@pytest.mark.parametrize("criterion", ["aic", "bic", "cv"])
def test_step_respects_the_hierarchy(criterion):
    chosen = etglm.step(etglm.fit(QUARTIC, marron_wand(7).rvs(500, 0), bandwidth=0.7), criterion)
    assert list(chosen.params.index)[1:] == ["x", "I(x ** 2)", "I(x ** 3)", "I(x ** 4)"]
    assert len(chosen.search) == 5


def test_no_progress_bar_goes_to_a_file(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    etglm.fit(QUADRATIC, X, bandwidth="cv", cov_type="bootstrap").summary()
    assert sys.stderr.getvalue() == ""


@pytest.mark.parametrize(
    ("degree", "options"),
    [(12, {"penalty": "cv"}), (12, {"penalty": 0.1}), (5, {"penalty": 2, "carrier": "jln"})],
)
def test_empty_cells_far_from_the_data_do_not_decide_the_edf(geyser, degree, options):
    m = etglm.fit(f"~ poly(eruptions, {degree})", geyser, bandwidth=0.5, **options)
    assert 4 < m.edf < 25
