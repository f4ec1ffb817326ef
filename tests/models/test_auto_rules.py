"""Rules of `auto` on exact values, each on a case where it makes the difference."""

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng as R
from scipy import stats

import etglm
from etglm._infer.agreement import cdf_conflict
from etglm.theory import NormalMixture, marron_wand

pytestmark = pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
COMB = NormalMixture(
    [6] * 3 + [1] * 3, np.r_[-15, -3, 9, 16, 18, 20] / 7, [2 / 7] * 3 + [1 / 21] * 3
)


@pytest.mark.parametrize(
    "truth, rows, seed, most",
    [
        pytest.param(stats.t(2), 200, 2, 0.0043, id="lone rows do not favour narrow kernels"),
        pytest.param(stats.cauchy(), 200, 7, 0.00155, id="a core on a wide base"),
        pytest.param(COMB, 1000, 1, 0.006, id="narrow teeth"),
        pytest.param(stats.t(3), 300, 48, 0.002, id="the scale is judged at two widths"),
    ],
)
def test_the_integrated_squared_error_is_small(truth, rows, seed, most):
    m, at = (
        etglm.auto(truth.rvs(rows, random_state=R(seed))),
        truth.ppf(np.linspace(0.002, 0.998, 200)),
    )
    assert np.mean((m.pdf(at) - truth.pdf(at)) ** 2 / truth.pdf(at)) < most


def test_a_blend_has_eight_members_at_most():
    assert max(etglm.auto(marron_wand(6).rvs(150, s)).search["chosen"].sum() for s in range(3)) == 8


def test_counts_need_not_start_at_one():
    x = np.r_[3, 3 + R(0).negative_binomial(2, 0.15, 300)]
    assert etglm.auto(x).pmf(np.arange(3000)).sum() == pytest.approx(1)


def test_a_heap_of_zeros_does_not_leak_into_long_counts():
    x = np.round(R(0).lognormal(6, 1.2, 600)) * (np.arange(600) % 4 > 0)
    assert etglm.auto(x).pmf(0) == pytest.approx(0.25, abs=0.002)


def test_many_heaps_are_a_taste_for_round_numbers():
    x = R(0).normal(50, 15, 1000)
    x[:300] = np.repeat([30, 40, 50, 60, 70], 60)
    assert not len(etglm.auto(x).atoms)
    x[300:450] = 40  # but a fifth of the rows cannot be smoothed over
    assert list(etglm.auto(x).atoms.index) == [40]


def test_values_that_merely_reach_100_are_not_capped():
    x = R(0).gamma(3, size=200)
    assert etglm.auto(100 * (x / x.max())).support()[1] == np.inf


def test_few_rows_on_many_axes_get_a_shrunk_covariance():
    z = R(2).normal(size=(540, 10))
    z += 0.5 * z[:, :1]
    assert etglm.auto(z[:40]).logpdf(z[40:]).mean() > -15.47


def test_ties_that_rounding_explains_may_fall_in_different_folds():
    z = pd.DataFrame(R(0).normal(size=(3000, 2)), columns=["a", "b"]).eval("b = b + a**2")
    assert etglm.auto(z.round(), discrete=False, atoms=None).logpdf(z).mean() > -3.08


@pytest.mark.parametrize("kind", ["counts", "heap"])
def test_bins_that_hide_counts_or_a_heap_get_a_warning(kind):
    x = R(0).poisson(3, 300) if kind == "counts" else np.maximum(R(0).normal(1.8, 1, 300), 0)
    with pytest.warns(etglm.DataWarning) as caught:
        etglm.auto(x, bins=60)
    assert any("With bins, auto smooths" in str(one.message) for one in caught)


def test_round_off_does_not_change_the_cells_of_censored_rows():
    x, ends = R(3).normal(size=(2, 200))
    fits = [
        etglm.auto(k * np.minimum(x, ends), censored=x > ends, bins=60)
        for k in 10.0 ** np.arange(-3, 4)
    ]
    assert np.ptp([m.cdf(0) for m in fits]) < 1e-6


def test_members_of_little_weight_are_dropped():
    search = etglm.auto(marron_wand(5).rvs(1000, 0)).search
    weights = search["weight"][search["chosen"]]
    assert weights.min() >= 0.05 * weights.max()
    assert etglm.auto(R(0).normal(size=(300, 2))).search["chosen"].sum() <= 4


@pytest.mark.parametrize("rows, seed, shift, least", [(9, 29, 0, -2.7), (5, 36, 0.1, -2.15)])
def test_a_handful_of_rows_expect_new_ones(rows, seed, shift, least):
    x = R(seed).normal(size=500) + shift
    assert etglm.auto(x[:rows], support=(None, None)).logpdf(x[20:]).mean() > least


def test_lone_outliers_do_not_decide_the_scale():
    assert etglm.auto(marron_wand(5).rvs(40, R(266))).transform is None


def test_the_check_of_a_million_rows_forgives_a_bias_of_one_percent():
    x = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    assert cdf_conflict(stats.norm(0.025).cdf, x, np.ones(1000), 1e6) is None
    assert cdf_conflict(stats.norm(0.1).cdf, x, np.ones(1000), 1e6)
