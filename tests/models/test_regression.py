import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etglm

RANDOM = np.random.default_rng(0)
X = np.sort(RANDOM.uniform(0, 3, 150))
CURVE = 3 + np.exp(X) / 3 + np.sin(2 * X)
Y = CURVE + 0.3 * RANDOM.normal(size=150)
FORMULA, COLUMNS = "y ~ x + I(x**2)", np.vander(X, 3, increasing=True)


def smooth(y, h, degree):
    def at(point):
        return np.polyfit(X - point, y, degree, w=np.sqrt(stats.norm.pdf(X, point, h)))[-1]

    return np.array([at(point) for point in X])


@pytest.mark.parametrize("degree", [1, 2])
def test_both_methods_equal_their_definitions(degree):
    options = {"data": {"x": X, "y": Y}, "bandwidth": 0.3, "degree": degree}
    columns = smooth(Y, 0.3, degree)[:, None] * COLUMNS
    beta = np.linalg.lstsq(columns, Y, rcond=None)[0]
    r = etglm.regress(FORMULA, **options)
    assert_allclose(r.params, beta, atol=1e-4)
    assert_allclose(r.fittedvalues, columns @ beta, rtol=1e-4)
    assert_allclose(r.fittedvalues + r.resid, Y)
    start = COLUMNS @ np.linalg.lstsq(COLUMNS, Y, rcond=None)[0]
    glad = etglm.regress(FORMULA, method="glad", **options)
    assert_allclose(glad.predict(X), start * smooth(Y / start, 0.3, degree), rtol=1e-4)


@pytest.mark.parametrize("method", ["multiplicative", "glad"])
@pytest.mark.parametrize("level", [0, -5, -20])
def test_less_bias_than_the_smooth_even_across_zero(method, level):
    curve = np.exp(X) + level + 3
    r = etglm.regress(FORMULA, {"x": X, "y": curve}, bandwidth=0.4, method=method)
    assert np.mean((r.predict(X) - curve) ** 2) < np.mean((smooth(curve, 0.4, 1) - curve) ** 2) / 2
    assert ("shifted" in str(r.summary())) == (level < 0)


def test_standard_errors_match_the_spread_of_refits():
    random = np.random.default_rng(1)
    fits = [
        etglm.regress(FORMULA, {"x": X, "y": CURVE + 0.3 * random.normal(size=150)}, bandwidth=0.2)
        for _ in range(150)
    ]
    typical = np.sqrt(np.mean([r.bse**2 for r in fits], axis=0))
    assert_allclose(typical, np.std([r.params for r in fits], axis=0), rtol=0.2)


def test_cross_validation_equals_leaving_each_row_out():
    data = pd.DataFrame({"x": X, "y": Y})[::2]
    r = etglm.regress(FORMULA, data)
    left_out = [
        etglm.regress(FORMULA, data.drop(k), bandwidth=r.bandwidth).predict(data["x"][[k]])[0]
        for k in data.index
    ]
    assert r.search["score"].min() == pytest.approx(np.mean((data["y"] - left_out) ** 2), rel=0.02)


def test_missing_rows_are_dropped_and_the_index_is_kept():
    data = pd.DataFrame({"x": X, "y": Y}, index=range(1000, 1150))
    data.loc[1003, "y"] = np.nan
    r, clean = etglm.regress(FORMULA, data), etglm.regress(FORMULA, data.dropna())
    pd.testing.assert_series_equal(r.resid, clean.resid)
    assert 1003 not in r.resid.index


def test_far_extrapolation_warns():
    with pytest.warns(etglm.DataWarning, match="far outside"):
        assert np.isfinite(etglm.regress(FORMULA, {"x": X, "y": Y}).predict([10.0])).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ x", {}, "response"),
        ("y ~ x + w", {}, "one numeric predictor"),
        ("y ~ x + I(2 * x)", {}, "adds nothing"),
        ("y ~ x", {"degree": 3}, "degree"),
        ("y ~ x", {"method": "best"}, "'glad'"),
        ("y ~ x", {"bandwidth": 0}, "bandwidth"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ValueError, match=message):
        etglm.regress(formula, {"x": X, "y": Y, "w": CURVE}, **options)


@pytest.mark.parametrize("method", ["multiplicative", "glad"])
def test_the_errors_are_hc3_on_the_response_to_each_row(method):
    x, y = X[::8], Y[::8]

    def fitted(y):
        r = etglm.regress("y ~ x", {"x": x, "y": y}, bandwidth=0.5, method=method)
        return r, np.r_[r.params, r.predict(x)]

    r, values = fitted(y)
    slopes = np.array([fitted(y + step)[1] - values for step in 1e-6 * np.eye(len(x))]) / 1e-6
    left_out = r.resid.to_numpy() / (1 - slopes[:, 2:].diagonal())
    assert_allclose(np.r_[r.bse, r.interval()["se"]], (left_out**2 @ slopes**2) ** 0.5, rtol=0.01)
    assert r.rsquared == pytest.approx(1 - np.mean(r.resid**2) / y.var())


@pytest.mark.parametrize("method", ["multiplicative", "glad"])
def test_the_band_covers_the_true_curve(method):
    random, covered = np.random.default_rng(2), []
    for _ in range(25):
        data = {"x": X, "y": CURVE + 0.3 * random.normal(size=150)}
        band = etglm.regress("y ~ x", data, bandwidth=0.25, method=method).interval()
        covered.append((band["lower"] <= CURVE) & (band["upper"] >= CURVE))
    assert 0.9 <= np.mean(covered) <= 0.99


def test_the_interval_keeps_its_rows_and_survives_a_pickle():
    r = etglm.regress(FORMULA, {"x": X, "y": Y}, bandwidth=0.3, weights=1 + X)
    new = pd.DataFrame({"x": [2, np.nan, 1]}, index=list("cba"))
    band = pickle.loads(pickle.dumps(r)).interval(new, alpha=0.2)
    assert list(band.index) == list("cba") and band.loc["b"].isna().all()
    assert_allclose(band["fit"], r.predict(new))
    assert (band["upper"] < r.interval(new)["upper"]).sum() == 2
    assert len(r.plot().collections) == 1 and not r.plot(alpha=None).collections


def test_a_skewed_predictor_gets_a_smooth_curve():
    random = np.random.default_rng(3)
    x = random.lognormal(0, 2, 300)
    data = {"x": x, "y": 20 - np.log(x) + random.normal(size=300)}
    r = etglm.regress("y ~ x", data)
    assert "long tail" in str(r.summary())
    fixed = [etglm.regress("y ~ x", data, bandwidth=h) for h in (0.05, 0.15, 0.5)]
    errors = [np.std(one.predict() + np.log(x)) for one in (r, *fixed)]
    assert errors[0] < min(errors[1:]) and r.edf < min(one.edf for one in fixed) / 2
