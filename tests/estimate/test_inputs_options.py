"""Weights, counts, support, bins and limits."""

import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC, assert_same, assert_same_fit, mass, weights
from scipy import stats

import etglm

W = np.random.default_rng(1).gamma(2, size=200)


@pytest.mark.parametrize("factor", [1e-12, 1e-200, 1e200, 1 / W.sum()])
def test_only_ratios_of_weights_matter(z, factor):
    assert_same_fit(etglm.fit(QUADRATIC, z, weights=W * factor), etglm.fit(QUADRATIC, z, weights=W))


def test_equal_weights_equal_none(z):
    assert_same_fit(etglm.fit(QUADRATIC, z, weights=np.full(200, 7)), etglm.fit(QUADRATIC, z))


def test_weighted_fit_has_weighted_moments_and_kish_size(z):
    m = etglm.fit(QUADRATIC, {"x": z, "w": W}, weights="w")
    assert m.mean() == pytest.approx(np.average(z, weights=W), abs=1e-3)
    assert m.var() == pytest.approx(np.cov(z, aweights=W, ddof=0), rel=5e-3)
    assert m.bins["count"].sum() == pytest.approx(W.sum() ** 2 / (W**2).sum())


def test_rows_of_zero_weight_do_not_exist(z):
    m = etglm.fit(
        QUADRATIC, np.r_[z, 1e9, np.inf, np.nan], weights=np.r_[W, 0, 0, 0], missing="raise"
    )
    assert_same_fit(m, etglm.fit(QUADRATIC, z, weights=W))


@pytest.mark.parametrize("rule", ["sj", "silverman", "amise"])
@pytest.mark.parametrize("weighted", [False, True])
def test_counts_repeat_rows(z, rule, weighted):
    k = np.random.default_rng(2).integers(0, 4, 200)
    table = etglm.fit(QUADRATIC, z, counts=k, bandwidth=rule, weights=W if weighted else None)
    rows = etglm.fit(
        QUADRATIC, z.repeat(k), bandwidth=rule, weights=W.repeat(k) if weighted else None
    )
    assert_same_fit(table, rows)
    assert table.nobs == k.sum()


def test_a_histogram_goes_in_through_counts_and_bins(z):
    counts, edges = np.histogram(z, np.linspace(-4, 4, 81))
    m = etglm.fit(QUADRATIC, (edges[1:] + edges[:-1]) / 2, counts=counts, bins=edges, bandwidth=0.4)
    assert_same_fit(m, etglm.fit(QUADRATIC, z, bins=edges, bandwidth=0.4))


@pytest.mark.parametrize("argument", ["weights", "counts"])
@pytest.mark.parametrize("bad", [-W, np.r_[W[1:], np.inf], 0 * W, W[:50], ["a"] * 200, 3.0])
def test_bad_amounts(z, argument, bad):
    with pytest.raises((ValueError, TypeError), match=argument):
        etglm.fit(QUADRATIC, z, **{argument: bad})


def test_weights_align_on_the_index(z):
    data, w = pd.DataFrame({"x": z}), pd.Series(W)
    assert_same_fit(etglm.fit(QUADRATIC, data, weights=w[::-1]), etglm.fit(QUADRATIC, z, weights=W))
    with pytest.raises(ValueError, match="index of weights"):
        etglm.fit(QUADRATIC, data, weights=w.set_axis(w.index + 5))


def test_support():
    x = np.random.default_rng(0).exponential(size=2000)
    m = etglm.fit(QUADRATIC, x, support=(0, None))
    assert m.support() == (0, np.inf)
    assert m.pdf(-1e-9) == m.cdf(0) == m.ppf(0) == 0
    assert m.pdf(0) == pytest.approx(1, rel=0.15)
    assert mass(m) == pytest.approx(1, abs=1e-4)
    with pytest.raises(ValueError, match="outside the support"):
        etglm.fit(QUADRATIC, x, support=(0.1, None))


@pytest.mark.parametrize("support", [(0, 1), (0, None), (None, 1), (-0.1, 1.05), (-50, 50)])
def test_bounded_carrier_is_divided_by_the_kernels_mass_inside(support):
    x, at = np.random.default_rng(0).beta(1, 1.5, 300), np.linspace(0, 1, 101)
    low, high = (
        default if end is None else end for end, default in zip(support, (-9, 9), strict=True)
    )
    expected = weights(at, x, 0.1).mean(axis=1) / (
        stats.norm.cdf(high, at, 0.1) - stats.norm.cdf(low, at, 0.1)
    )
    found = etglm.fit("x ~ 1", x, support=support, bandwidth=0.1).pdf(at)
    assert_same(found / found.mean(), expected / expected.mean())


def test_cells_are_closed_on_the_left_and_the_last_on_both_sides():
    m = etglm.fit("x ~ 1", [0, 1, 1, 2, 3], bins=[0, 1, 2, 3], bandwidth=2)
    assert m.bins["count"].tolist() == [1, 2, 2]
    assert m.support() == (0, 3)


def test_an_int_gives_equal_cells_with_whole_counts(z):
    bins = etglm.fit(QUADRATIC, z, bins=50).bins
    assert len(bins) == 50 and (bins["count"] % 1 == 0).all() and bins["count"].sum() == 200
    assert np.ptp(np.diff(bins.index)) < 1e-12


def test_unequal_cells(z):
    edges = 4 * np.sinh(np.linspace(-1, 1, 121))
    m = etglm.fit(QUADRATIC, z, bins=edges, bandwidth=0.4)
    y, widths = m.bins.index.to_numpy(), np.diff(edges)
    k = weights(y, y, 0.4)
    expected = widths * (k @ np.histogram(z, edges)[0]) / (k @ widths)
    np.testing.assert_allclose(m.bins["carrier"], expected, rtol=1e-9)
    assert_same(m.pdf(y), etglm.fit(QUADRATIC, z, bandwidth=0.4).pdf(y), 0.02)


def test_very_many_cells_keep_their_tails(z):
    m = etglm.fit("x ~ 1", z, bins=np.linspace(-6, 6, 60_001), bandwidth=0.4)
    at = np.linspace(-5, 5, 41)
    inside = stats.norm.cdf(6, at, 0.4) - stats.norm.cdf(-6, at, 0.4)  # edges bound the support
    np.testing.assert_allclose(m.pdf(at), weights(at, z, 0.4).mean(axis=1) / inside, rtol=3e-3)


def test_cells_wider_than_the_bandwidth(z):
    with pytest.warns(etglm.BandwidthWarning, match="wider than the bandwidth") as caught:
        etglm.fit(QUADRATIC, z, bins=8)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"bandwidth": h}, "bandwidth") for h in (0, -1, np.nan, np.inf, True, None, [1, 2])],
        ({"bandwidth": "best"}, "'silverman'"),
        ({"kernel": "cosine"}, "'epanechnikov'"),
        ({"carrier": "best"}, "'hjort_glad'"),
        ({"carrier": stats.poisson}, "continuous"),
        ({"cov_type": "HC0"}, "'jackknife'"),
        ({"missing": "keep"}, "'drop'"),
        *[
            ({"bins": b}, "bins")
            for b in (1, 2.5, "auto", [3, 2, 1], [0, 1], [-9, np.nan, 9], [0, 1, 2])
        ],
        *[({"support": s}, "support") for s in (0, (1, 0), (0, 1, 2), ("a", 1), {"y": (0, 1)})],
        *[({"penalty": p}, "penalty") for p in (0, -1, "aic")],
        ({"adjust": 0}, "adjust"),
        ({"random_state": -1}, "random_state"),
        ({"weights": "w"}, "not a column"),
        ({"counts": np.full(200, 1e-3)}, "counts sum to"),
        ({"bins": 10**10}, "limit"),
        ({"bandwidth": 1e-9}, "limit"),
        ({"bandwidth": 1e9}, "limit"),
        ({"bins": 500_000, "carrier": "local_slope"}, "limit"),
    ],
)
def test_bad_options(z, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.fit(QUADRATIC, z, **options)


def test_names_ignore_case_and_adjust_multiplies(z):
    m = etglm.fit(QUADRATIC, z, bandwidth="SJ", kernel="Gaussian", carrier="KDE", adjust=2)
    assert m.bandwidth == pytest.approx(2 * etglm.fit(QUADRATIC, z).bandwidth)
    assert etglm.fit(QUADRATIC, z, bandwidth=0.2, adjust=2).bandwidth == 0.4
