"""Every combination of options gives a valid density, or a refusal that the manual lists."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from direct import CARRIERS, KERNELS, mass, own_warnings_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import etglm

REFUSALS = ["works on 1 axis", "works on one axis only", "has nothing to choose"]
MORE_CARRIERS = [etglm.carriers.HjortGlad("mixture"), stats.gamma, stats.norm(5, 3)]
OPTIONS = st.fixed_dictionaries(
    {
        "carrier": st.sampled_from(CARRIERS + MORE_CARRIERS),
        "kernel": st.sampled_from(list(KERNELS)),
        "bandwidth": st.sampled_from(
            ["sj", 0.9, "silverman", "scott", "cv", "aic", "amise", "local"]
        ),
        "support": st.sampled_from([None, {"x": (0, None)}, {"x": (0, 30)}]),
        "weights": st.sampled_from([None, "w"]),
        "counts": st.sampled_from([None, None, "k"]),
        "cov_type": st.sampled_from(["jackknife", "delta", "naive"] * 5 + ["bootstrap"]),
        "penalty": st.sampled_from([None, None, None, 0.5, "cv"]),
    }
)
FORMULAS = st.sampled_from(
    ["x ~ 1", "~ x + I(x**2)", "~ ns(x, df=3)", "~ poly(x, 2) * g", "~ x * y", "~ x * g + y"]
)


def table(seed):
    random = np.random.default_rng(seed)
    x = random.gamma(5, size=160)
    return {
        "x": x,
        "y": x / 3 + random.normal(size=160),
        "g": random.choice(["a", "b"], 160),
        "w": random.uniform(0.2, 2, 160),
        "k": random.choice([0, 1, 1, 1, 2], 160),
    }


def test_the_manual_lists_the_refusals():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    assert all(refusal in page for refusal in REFUSALS)


@settings(max_examples=120)
@given(FORMULAS, OPTIONS, st.integers(0, 99))
def test_any_combination(formula, options, seed):
    data = table(seed)
    try:
        with own_warnings_allowed():
            m = etglm.fit(formula, data, **options)
    except ValueError as error:
        assert any(refusal in str(error) for refusal in REFUSALS), error
        return
    margin = m.marginal("x")
    assert mass(margin) == pytest.approx(1, abs=2e-3)
    assert margin.cdf(margin.ppf(0.3)) == pytest.approx(0.3)
    if (formula, options["carrier"]) != ("x ~ 1", "uniform"):  # which is flat by definition
        assert abs(margin.median() - np.median(data["x"])) < 1.5
    assert m.bins["fitted"].sum() == pytest.approx(m.bins["count"].sum())
    assert np.isfinite([m.edf, m.aic, *m.bse, *m.pvalues]).all() and m.edf > 0
    assert "nan" not in str(m.summary())
    points = m.rvs(5, 0)
    assert_allclose(pickle.loads(pickle.dumps(m)).logpdf(points), m.logpdf(points))
