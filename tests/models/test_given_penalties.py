"""Each rule of `auto(given=)`'s search, on a table where it makes the difference."""

import numpy as np
import pandas as pd
import pytest
from conditional_data import noise

import etglm


def chosen(rows, **options):
    return etglm.auto(rows, "y", given=list(rows)[1:], **options)


def test_looking_at_many_covariates_is_paid_for():
    c = chosen(noise(60, 15, 1))
    assert (c.formula, c.scale, c.shape) == ("y ~ 1", "~ 1", "~ 1")


def test_the_residuals_are_widened_for_what_the_search_fitted():
    rows = noise(2050, 15).eval("y = y + 2 * z0")
    c, new = chosen(rows[:50]), rows[50:][(rows[50:].iloc[:, 1:].abs() < 3).all(axis=1)]
    assert new.y.between(c.ppf(0.05, new), c.ppf(0.95, new)).mean() > 0.86


def test_noise_stays_out_of_scale_and_shape_and_the_kernel_widens():
    c = chosen(noise(150, 6, 2).eval("y = y + z0"))
    assert set(c.search["scale"]) | set(c.search["shape"]) == {"~ 1"}
    assert c.search["adjust"][0] > 1


def test_modes_that_stay_put_get_a_tilt_and_no_shift():
    rows = noise(300, 2)
    c = chosen(rows.assign(y=rows.y + 10 * (rows.z0 + rows.z1 > 0))[["y", "z0"]])
    assert c.formula == "y ~ 1"
    assert c.cdf({"z0": [-1, 0, 1], "y": 5}) == pytest.approx([0.84, 0.5, 0.16], abs=0.1)


def test_nothing_lies_below_a_heap_of_zeros():
    rows = noise(100, 1)
    c = chosen(rows.assign(y=(rows.y + 6) * (np.arange(100) % 3 > 0)))
    assert c.given(z0=0).support()[0] == 0


def test_a_skewed_covariate_is_bent_on_a_log_like_scale():
    rows = noise(200, 1)
    c = chosen(rows.assign(y=np.cos(2 * rows.z0) + rows.y / 5, z0=np.exp(2 * rows.z0)))
    assert c.formula.startswith("y ~ ns(asinh(z0")


def test_a_few_wild_rows_do_not_hide_a_curve():
    rows = noise(200, 1)
    wild = 40 * (np.arange(200) < 4) * (-1) ** np.arange(200)
    c = chosen(rows.assign(y=0.5 * rows.z0**2 + rows.y + wild), transform=None)
    assert "ns(z0" in c.formula


def test_the_location_stops_soon_after_the_fitted_range():
    c = chosen(noise(200, 1).eval("y = y / 5 + z0"))
    with pytest.warns(etglm.DataWarning, match="extrapolation"):
        assert c.mean({"z0": [50.0]})[0] < 6


def test_zeros_that_follow_their_own_covariate_get_a_hurdle():
    random = np.random.default_rng(2)
    x, z = random.normal(size=(2, 1300))
    y = random.poisson(np.exp(3 + x / 2)) * (random.random(1300) < 1 / (1 + np.exp(-2 * z)))
    rows = pd.DataFrame({"y": y, "x": x, "z": z})
    assert chosen(rows[:300]).logpdf(rows[300:]).mean() > -1.94


def test_a_few_values_in_no_order_get_a_multinomial_logit():
    x, z = (random := np.random.default_rng(0)).normal(size=(2, 1300))
    y = np.argmax(2 * np.c_[x, z, -x, -z] + random.gumbel(size=(1300, 4)), axis=1)
    rows = pd.DataFrame({"y": y, "x": x, "z": z})
    assert chosen(rows[:300]).logpdf(rows[300:]).mean() > -0.77


def test_no_censored_row_takes_all_the_weight_in_the_search():
    x = (random := np.random.default_rng(2)).normal(size=1300)
    rows = pd.DataFrame({"y": np.sin(2 * x) + random.standard_t(3, 1300) / 2, "x": x})
    c = chosen(rows[:300].assign(y=rows.y.clip(upper=0.5)), censored=rows.y[:300] > 0.5)
    assert c.logpdf(rows[300:].query("y < 0.5")).mean() > -0.98
