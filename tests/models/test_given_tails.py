"""Conditional densities at their edges: tails, bounds and lattices, and against their own rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etglm

R = np.random.default_rng


def lognormal(size=400, sigma=1.0, seed=0):
    random = R(seed)
    return pd.DataFrame({"y": random.lognormal(0, sigma, size), "z": random.normal(size=size)})


@pytest.mark.parametrize("top", [0, 100, -7])
def test_a_log_from_the_top_is_the_mirror_image(top):
    rows = lognormal()
    plain = etglm.conditional("y ~ z", rows, transform="log").given(z=0)
    c = etglm.conditional(
        "y ~ z", rows.assign(y=top - rows.y), transform="log", support=(None, top)
    )
    mirrored = c.given(z=0)
    assert top - mirrored.mean() == pytest.approx(np.exp(0.5), rel=0.1)
    assert (top - mirrored.mean(), mirrored.std()) == pytest.approx(
        (plain.mean(), plain.std()), 0.01
    )
    assert mirrored.support() == (-np.inf, top)


@pytest.mark.parametrize("transform", ["log", "logit"])
def test_no_mode_hides_at_a_bound(transform):
    rows = lognormal(2000, 0.4)
    rows["y"] /= 1 + rows.y * (transform == "logit")
    density = etglm.conditional("y ~ z", rows, transform=transform).given(z=0)
    (mode,), (region,) = density.modes(prominence=0.05)["location"], density.hdi(0.9)
    expected = {"log": (0.85, 0.42, 1.73), "logit": (0.5, 0.34, 0.66)}[transform]
    assert (mode, *region) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("transform", [None, "log", "asinh"])
def test_the_tail_is_a_power_of_y_and_the_variance_is_finite(transform):
    rows = lognormal(sigma=0.5)
    c = etglm.conditional("y ~ z", rows, transform=transform)
    far = c.logpdf({"z": 0, "y": rows.y.max() * np.array([3, 10, 20])})
    assert far[0] > -20 and -7.5 < (far[2] - far[1]) / np.log(2) < -5
    assert c.std({"z": 0})[0] == pytest.approx(rows.y.std(), rel=0.15)


def test_a_gap_among_the_residuals_is_bridged():
    rows = pd.DataFrame({"y": np.r_[R(0).normal(size=(2, 200)).ravel() + np.repeat([0, 300], 200)]})
    assert etglm.conditional("y ~ 1", rows, adjust=0.3).logpdf({"y": 150})[0] > -15


def test_a_tilt_leaves_something_of_a_mode_that_it_removes():
    x = R(0).uniform(-1, 1, 600)
    c = etglm.conditional("y ~ 1", {"x": x, "y": R(1).normal(8 * (x > 0))}, shape="~ x", penalty=30)
    assert -12 < c.logpdf({"x": -1, "y": 8})[0] < -5


def test_logpdf_sums_to_llf_on_any_lattice():
    rows = {"y": 10 * R(0).binomial(5, 0.7, 400), "z": R(1).normal(size=400)}
    c = etglm.conditional("y ~ z", rows, discrete=True)
    assert c.logpdf(rows).sum() == pytest.approx(c.llf)
    assert c.llf == pytest.approx(stats.binom.logpmf(rows["y"] / 10, 5, 0.7).sum(), abs=6)


@pytest.mark.parametrize("transform, shift", [(None, 0), ("log", 0), ("logit", 0), ("log", -20)])
def test_counts_stay_within_their_support(transform, shift):
    rows = {"y": shift + R(0).binomial(5, 0.7, 200), "z": R(1).normal(size=200)}
    support, values = (shift, shift + 5), shift + np.arange(-1, 8)
    c = etglm.conditional("y ~ z", rows, discrete=True, support=support, transform=transform)
    for pmf in (c.given(z=0).pmf(values), c.pmf({"z": 0, "y": values})):
        assert pmf[1:7].sum() == pytest.approx(1) and not pmf[[0, 7, 8]].any()
        assert pmf == pytest.approx((rows["y"][:, None] == values).mean(axis=0), abs=0.05)
    with pytest.raises(ValueError, match="wider support"):
        c.update(support=(shift, shift + 4))


def test_a_fit_that_contradicts_its_rows_warns():
    rows = lognormal(3000)
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows: .* quantiles"):
        c = etglm.conditional("y ~ z", rows, carrier=stats.norm)
    assert "contradicts" in str(c.summary())
    # The wide group has the smaller values, and a common spread gives its width to the others.
    rows = rows.assign(g=rows.z > 0, y=np.where(rows.z > 0, 100 * rows.y**0.1, rows.y**1.5))
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows: .*mean"):
        c = etglm.conditional("y ~ g", rows, transform="log")
    c.update(scale="~ g")


def test_pdf_of_an_interval_is_its_probability():
    c = etglm.conditional("y ~ z", lognormal(), transform="log")
    rows = {"z": [0, 1], "y": pd.IntervalIndex.from_tuples([(1, 2), (3, np.inf)])}
    expected = [np.diff(c.given(z=0).cdf([1, 2]))[0], c.given(z=1).sf(3)]
    assert c.pdf(rows) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match="holds intervals"):
        c.cdf(rows)
