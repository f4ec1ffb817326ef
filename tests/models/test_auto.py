"""`auto`. Its accuracy is measured in benchmarks/accuracy.py; these are quick seeded versions."""

import numpy as np
import pytest
from direct import assert_same, mass, own_warnings_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm.theory import marron_wand, simulate

AT = np.linspace(-3, 3, 121)


@pytest.mark.parametrize("density", [1, 4, 7, stats.gumbel_r(5, 30)])
def test_more_accurate_than_the_kernel_estimate(density):
    table = simulate(density, 500, {"kernel": "x ~ 1", "auto": etglm.auto}, replicates=12)
    assert table.loc["auto", "ratio"] < 0.83


def test_a_declared_support_beats_reflection():
    at, errors = np.linspace(0, 6, 300), []
    for x in np.random.default_rng(0).exponential(size=(8, 300)):
        m, plain = etglm.auto(x, support=(0, None)), etglm.fit("x ~ 1", x)
        assert m.cdf(0) == m.pdf(-0.01) == 0
        errors.append(np.array([m.pdf(at), plain.pdf(at) + plain.pdf(-at)]) - np.exp(-at))
    auto, reflected = np.square(errors).sum(axis=(0, 2))
    assert auto < reflected


def test_it_explains_itself(geyser):
    m = etglm.auto(geyser, "waiting")
    search, text = m.search, " ".join(str(m.summary()).split())
    assert len(search) > 20 and search["score"].is_monotonic_increasing
    assert search["weight"].sum() == pytest.approx(1)
    assert (search["chosen"] == (search["weight"] > 0)).all()
    assert f"blend of {search['weight'][0]:.0%}" in text and "p-values ignore" in text
    assert m.mean() == pytest.approx(geyser["waiting"].mean(), abs=0.01)
    assert m.var() == pytest.approx(geyser["waiting"].var(ddof=0), rel=0.005)


def test_it_is_an_ordinary_result(z):
    m = etglm.auto(z)
    assert_allclose(m.update(adjust=1).pdf(AT), m.pdf(AT))
    assert etglm.anova(m, m.update(formula="x ~ poly(x, 3)"))["df"].iloc[1] == 1
    assert 0.05 < m.gof(simulations=19).pvalue <= 1
    band = m.predict(AT[30:-30])
    assert ((band["lower"] < band["density"]) & (band["density"] < band["upper"])).all()
    assert_allclose(m.update(cov_type="bootstrap").bse, m.bse, rtol=0.5)


@settings(max_examples=8)
@given(st.integers(1, 10), st.floats(-1e4, 1e4), st.integers(-9, 9))
def test_location_scale_and_order_do_not_matter(k, shift, exponent):
    x, scale = marron_wand(k).rvs(150, k), 10.0**exponent
    moved = etglm.auto((x[::-1] + shift) * scale)
    assert_same(moved.pdf((AT + shift) * scale) * scale, etglm.auto(x).pdf(AT))


@pytest.mark.parametrize("seed", range(8))
def test_counts_repeat_rows_and_edf_is_sensible(seed):
    random = np.random.default_rng(seed)
    x, counts = random.normal(size=200), random.integers(0, 5, 200)
    m = etglm.auto(x, counts=counts)
    assert_same(m.pdf(AT), etglm.auto(x.repeat(counts)).pdf(AT), 1e-6)
    assert 1 < m.edf < 1.2 * etglm.fit("x ~ 1", x, counts=counts, adjust=0.5).edf


def test_weights_undo_biased_sampling():
    x = np.random.default_rng(0).normal(0.5, 1, 3000)
    m = etglm.auto({"x": x, "w": np.exp(-x / 2)}, weights="w")
    assert_same(m.pdf(AT), stats.norm.pdf(AT), 0.05)
    assert_same(etglm.auto(x, weights=1e-12 * np.exp(-x / 2)).pdf(AT), m.pdf(AT), 1e-6)


@pytest.mark.parametrize("outlier", [12, 1e6, 1e12])
def test_an_outlier_leaves_the_bulk_alone(z, outlier):
    m = etglm.auto(np.r_[z, outlier, np.nan])
    assert m.nobs == 201 and m.bins["fitted"].sum() == pytest.approx(201)
    assert_same(m.pdf(AT), etglm.auto(z).pdf(AT), 0.12)


def test_lone_values_in_heavy_tails_do_not_narrow_the_bulk():
    x, truth = np.random.default_rng(0).standard_cauchy(100_000), stats.cauchy.pdf(AT)
    auto, plain = (((m.pdf(AT) - truth) ** 2).sum() for m in (etglm.auto(x), etglm.fit("x ~ 1", x)))
    assert auto < plain


@pytest.mark.parametrize("n", [200, 5000])
def test_rounded_data_give_no_comb(n):
    m, whole = etglm.auto(np.round(5 * np.random.default_rng(0).normal(size=n))), np.arange(-5.0, 6)
    assert m.pdf(whole + 0.5).sum() == pytest.approx(m.pdf(whole).sum(), rel=0.02)


@pytest.mark.parametrize(
    "x", [[1.0, 2.0], [1.0, 2.5, 4.2] * 10, np.r_[np.zeros(40), 1, 2, 5], [0.1, -1, 0.4, 2, 0.7]]
)
def test_few_distinct_values(x):
    with own_warnings_allowed():
        m = etglm.auto(x, discrete=False, atoms=None)
    assert mass(m) == pytest.approx(1, abs=1e-3)
    assert np.isfinite(m.bse).all() and np.isfinite(m.logpdf(x)).all()


@pytest.mark.parametrize("axes", [2, 3])
def test_several_axes(axes):
    truth = stats.multivariate_normal(np.zeros(axes), 0.5 + 0.5 * np.eye(axes))
    x, at = truth.rvs(400, 0), truth.rvs(500, 1)
    m = etglm.auto(dict(zip("abc", x.T, strict=False)))
    assert_allclose(m.cov(), np.cov(x.T, ddof=0), atol=0.02)
    errors = [np.std(f - truth.pdf(at)) for f in (m.pdf(at), stats.gaussian_kde(x.T)(at.T))]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": []}, "empty"),
        ({"columns": "species"}, "numeric"),
        ({"columns": "bodymass_g"}, "body_mass_g"),
        ({"columns": "body_mass_g", "bandwidth": 1}, "chooses bandwidth"),
        ({"columns": "body_mass_g", "suport": (0, 1)}, "support"),
    ],
)
def test_refusals(penguins, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.auto(penguins, **options)


@pytest.mark.parametrize(("k", "seed"), [(3, 5), (4, 6), (4, 18), (10, 4)])
def test_a_members_slope_at_empty_cells_stays_out_of_the_edf(k, seed):
    x = marron_wand(k).rvs(500, seed)
    assert 2 < etglm.auto(x).edf < 2 * etglm.fit("x ~ 1", x).edf


def test_update_searches_again_for_other_data(z):
    other = np.exp(z)
    updated = etglm.auto(z).update(data=other, support=(0, None))
    assert_allclose(updated.pdf(AT), etglm.auto(other, support=(0, None)).pdf(AT))


def test_a_table_without_numbers_is_refused(penguins):
    with pytest.raises(ValueError, match="columns="):
        etglm.auto(penguins[["species", "island"]])


def test_a_formula_is_refused_with_the_right_call(geyser):
    with pytest.raises(TypeError, match="data first"):
        etglm.auto("~ waiting", geyser)
