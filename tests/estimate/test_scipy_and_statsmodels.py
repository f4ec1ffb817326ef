"""Carriers from scipy, and what `glm` says of itself."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from direct import QUADRATIC, assert_same, assert_same_fit, own_warnings_allowed
from numpy.testing import assert_allclose
from scipy import stats

import etglm


def test_threads_leave_the_warning_filters_alone(z):
    def work(k):
        m = etglm.fit("~ x", z + k, carrier=stats.t)
        return m.params, m.glm

    work(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert warnings.filters == before


def test_a_circular_family(z):
    at, own = np.linspace(-2.6, 2.9, 12)[::2], stats.vonmises(*stats.vonmises.fit(z, fscale=1))
    m = etglm.fit("x ~ 1", z, carrier=stats.vonmises)
    assert_same(m.pdf(at), own.pdf(at), 0.01)
    m = etglm.fit("x ~ 1", z % (2 * np.pi), carrier=stats.vonmises)
    assert_same(m.pdf(at % (2 * np.pi)), own.pdf(at), 0.02)
    with pytest.raises(ValueError, match="circular"):
        etglm.fit("x ~ 1", 180 + 40 * z, carrier=stats.vonmises)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_scipys_newer_objects(z):
    for new, old in [
        (stats.Normal(), stats.norm()),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Normal, stats.norm),
        (stats.Uniform(a=-4, b=3), stats.uniform(-4, 7)),
    ]:
        assert_same_fit(*(etglm.fit("~ x", z, carrier=c) for c in (new, old)))
    with pytest.raises(TypeError, match=r"rv_continuous.*stats\.gamma"):
        etglm.fit("~ x", z, carrier=stats.exp(stats.Normal()))


@pytest.mark.parametrize("one", [pd.Series, np.array, np.float32, lambda v: [v], Decimal])
def test_odd_parameters_are_stored_as_numbers(z, one):
    m = etglm.fit("~ x", z, carrier=stats.norm(one(0.5), scale=one(2.0)))
    assert_same_fit(pickle.loads(pickle.dumps(m)), etglm.fit("~ x", z, carrier=stats.norm(0.5, 2)))


def test_several_distributions_in_one_are_refused(z):
    with pytest.raises(ValueError, match="one number"):
        etglm.fit("~ x", z, carrier=stats.norm([0, 1]))


@pytest.mark.parametrize("formula", ["~ x", "~ x * g", "~ x * y"])
def test_glm_names_the_cells_that_it_keeps(z, formula):
    data = {"x": z, "y": z[::-1], "g": ["a", "b"] * 100}
    m = etglm.fit(formula, data, bins=None if "y" in formula else np.linspace(-10, 10, 101))
    kept = m.glm.fittedvalues
    assert_allclose(kept, m.bins["fitted"].loc[kept.index], rtol=1e-7)
    assert m.bins.drop(kept.index)[["count", "fitted"]].to_numpy().sum() < 1e-7


def test_glm_is_statsmodels_own_fit(z):
    m = etglm.fit(QUADRATIC, z)
    model = m.glm.model
    again = sm.GLM(model.endog, model.exog, sm.families.Poisson(), offset=model.offset).fit()
    assert m.glm.method == "IRLS"
    assert_allclose([m.params, m.glm.params], [again.params] * 2, atol=1e-8)
    assert_allclose(m.glm.bse, again.bse, rtol=1e-5)


def test_glm_says_that_it_is_penalised(z):
    glm = etglm.fit(QUADRATIC, z, bandwidth=1, penalty=0.05).glm
    assert glm.params.iloc[-1] == pytest.approx(-0.061, abs=1e-3)
    assert "penalised" in glm.method and "penalised" in str(glm.summary())
    assert glm.mle_settings["penalty"] == 0.05 and glm.fit_history["iteration"] > 1


def test_glm_of_an_exact_fit_gives_no_warning():
    with own_warnings_allowed():
        m = etglm.fit("~ x", [0.5, 1.5, 2.5], counts=[40, 20, 10], bins=range(4), carrier="uniform")
    assert m.glm.method == "Newton" and m.glm.params["x"] == pytest.approx(-np.log(2))
