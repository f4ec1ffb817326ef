"""The estimator against outside values, and each row's distribution against its own identities."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conditional_data import KINDS, table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import etglm
from etglm._models.conditional import location_scale, tilting
from etglm._models.conditional.predictors import span_of
from etglm._read.masses import Masses

DATA = table()


@functools.cache
def fitted(kind):
    formula, options = KINDS[kind]
    return etglm.conditional(formula, DATA, **options), formula.split()[0]


@pytest.mark.parametrize("right", ["x * g", "C(g, Sum) + I(x > 0) + np.exp(x)", "C(visits) + x:g"])
def test_with_a_constant_scale_the_location_is_least_squares(right):
    ours = etglm.conditional(f"y ~ {right}", DATA, shape="~ x").params["location"]
    theirs = smf.ols(f"y ~ {right}", DATA).fit().params
    pd.testing.assert_series_equal(ours, theirs, check_like=True, check_names=False, rtol=1e-9)


def test_the_scale_is_the_residual_sd_and_the_mean_is_the_fitted_value():
    c, ols = fitted("plain")[0], smf.ols("y ~ x + g", DATA).fit()
    assert np.exp(c.params["scale", "Intercept"]) == pytest.approx(ols.scale**0.5)
    assert c.mean(DATA) == pytest.approx(ols.fittedvalues.to_numpy(), abs=1e-3)


def test_weights_give_weighted_least_squares():
    c = etglm.conditional("y ~ x", DATA, weights="w")
    wls = smf.wls("y ~ x", DATA, weights=DATA.w).fit()
    assert c.params["location"].to_numpy() == pytest.approx(wls.params.to_numpy())


def test_the_target_of_rho_is_its_mean_under_the_normal():
    mean = stats.norm.expect(lambda e: location_scale.rho(e * e)[0])
    assert pytest.approx(mean, abs=1e-5) == location_scale._TARGET


def test_the_scale_recovers_a_log_linear_spread_on_skewed_errors():
    c = etglm.conditional("fan ~ x", table(5000), scale="~ x")
    assert c.params.to_numpy() == pytest.approx([0, 1, 0, 0.7], abs=0.05)


def test_atoms_are_a_logit():
    logit = smf.logit("zero ~ x + g", DATA.assign(zero=(DATA.spent == 0) * 1)).fit(disp=0)
    ours = fitted("atoms")[0].params["atoms"]
    assert ours.to_numpy() == pytest.approx(logit.params[ours.index].to_numpy(), abs=1e-5)


def test_several_atoms_are_a_multinomial_logit():
    data = DATA.assign(y=DATA.y.clip(0, 3))
    c = etglm.conditional("y ~ x", data, atoms=[0, 3])
    kinds = (data.y == 0) + 2 * (data.y == 3)
    theirs = sm.MNLogit(kinds, sm.add_constant(data.x)).fit(disp=0).params
    assert c.params["atoms"].to_numpy() == pytest.approx(theirs.to_numpy().ravel(), abs=1e-4)
    assert c.pmf(data.assign(y=3)).mean() == pytest.approx((data.y == 3).mean())


def test_the_tilt_is_the_stacked_poisson_glm():
    random, rows = np.random.default_rng(0), 40
    cells = tilting.Cells(np.log([0.2, 0.3, 0.4, 0.1]), random.normal(size=(4, 2)))
    seen, design = random.integers(0, 4, rows), np.c_[np.ones(rows), random.normal(size=rows)]
    span = span_of(design, Masses.of_rows(rows))
    ours = tilting.Tilted(cells, span, cells.basis[seen], np.zeros((4, 4)), np.zeros((2, 2)))
    stacked = np.c_[np.kron(design, cells.basis), np.kron(np.eye(rows), np.ones((4, 1)))]
    offset = np.tile(cells.offset, rows)
    glm = sm.GLM(np.eye(4)[seen].ravel(), stacked, sm.families.Poisson(), offset).fit()
    assert (span.transform @ ours.solved().theta).ravel() == pytest.approx(glm.params[:4], abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_every_density_has_mass_one(kind):
    c, name = fitted(kind)
    row = {"x": 0.9, "g": "b"}
    if c.discrete:
        assert c.pdf(row | {name: np.arange(-3, 3000)}).sum() == pytest.approx(1, abs=1e-6)
        return
    y = np.unique(c.given(row).ppf(special.expit(np.linspace(-18, 18, 12001))))
    y = y[y != 0]
    mass = integrate.trapezoid(c.pdf(row | {name: y}), y) + c.pmf(row | {name: 0})[0]
    assert mass == pytest.approx(1, abs=3e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_rows_agree_with_their_own_densities(kind):
    (c, name), rows = fitted(kind), DATA[:3]
    found = c.predict(rows, [0.1, 0.9]).assign(cdf=c.cdf(rows), sf=c.sf(rows), pdf=c.pdf(rows))
    for label, row in rows.iterrows():
        d, y = c.given(row), row[name]
        slow = [d.mean(), d.std(), *d.ppf([0.1, 0.9]), d.cdf(y), d.sf(y), d.pmf(y) or d.pdf(y)]
        assert found.loc[label].to_numpy() == pytest.approx(slow, rel=1e-3)
    assert c.llf == pytest.approx(c.logpdf(DATA).sum())


@settings(max_examples=12)
@given(st.sampled_from(list(KINDS)), st.floats(-1.9, 1.9), st.sampled_from("abc"))
def test_quantiles_never_cross_and_invert_the_cdf(kind, x, g):
    (c, name), q = fitted(kind), np.linspace(0.001, 0.999, 60)
    rows = pd.DataFrame({"x": x, "g": g, "q": q})
    rows[name] = c.ppf(q, rows)
    assert (np.diff(rows[name]) >= 0).all()
    cdf = c.cdf(rows)
    assert (cdf >= q - 1e-9).all() and (cdf - c.pmf(rows) <= q + 1e-9).all()
    assert cdf + c.sf(rows) == pytest.approx(1)


@settings(max_examples=5)
@given(st.floats(-1e4, 1e4), st.sampled_from([1e-4, 0.3, 1e6]))
def test_a_change_of_units_changes_nothing_else(shift, factor):
    formula, options = KINDS["tilted"]
    moved = DATA.assign(fan=(DATA.fan + shift) * factor)[::-1]
    c = etglm.conditional(formula, moved, **options)
    assert c.cdf(moved)[::-1] == pytest.approx(fitted("tilted")[0].cdf(DATA), abs=1e-4)


def test_counts_are_repeated_rows():
    data = DATA[:100].assign(times=np.arange(100) % 3 + 1)
    one = etglm.conditional("fan ~ x", data, scale="~ x", shape="~ g", counts="times")
    two = one.update(data=data.loc[data.index.repeat(data.times)], counts=None)
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), rtol=1e-4, atol=1e-6)
    assert (one.nobs, one.llf) == pytest.approx((two.nobs, two.llf))


def test_counts_come_close_to_the_poisson_truth():
    new = table(3000, 1)
    truth = stats.poisson.logpmf(new.visits, np.exp(0.5 + new.x))
    assert np.mean(truth - fitted("hurdle")[0].logpdf(new)) < 0.05


def test_a_tilt_turns_one_mode_into_two():
    random = np.random.default_rng(0)
    two = np.arange(1000) % 2 == 1
    y = np.where(two, random.choice([-0.9, 0.9], 1000), 0) + random.normal(0, 1 - 0.6 * two)
    c = etglm.conditional("y ~ two", {"y": y, "two": two}, shape="~ .")
    assert c.given(two=True).pdf([[0, 0.9], [0, -0.9]]).mean(0) == pytest.approx(
        [0.08, 0.5], abs=0.08
    )
    assert c.given(two=False).pdf([0, 0.9]) == pytest.approx([0.4, 0.27], abs=0.06)


def test_a_level_of_one_row_or_of_tied_rows_keeps_a_density():
    extra = pd.DataFrame({"x": 0, "g": ["lone", "tied", "tied"], "y": [1.0, 2.0, 2.0]})
    c = etglm.conditional("y ~ g", pd.concat([DATA, extra]), scale="~ g", shape="~ g")
    assert 0.5 < c.given(g="lone").std() < 3
    assert np.isfinite(c.logpdf(extra.assign(y=5))).all()
    assert c.bse["location", "g[T.lone]"] > 0.5


def test_a_group_with_only_atoms_is_held_by_a_prior():
    data = DATA.assign(spent=DATA.spent.where(DATA.g != "c", 0))
    with pytest.warns(etglm.FormulaWarning, match="leaves it out"):
        c = etglm.conditional("spent ~ I(g == 'c')", data, transform="log", atoms=[0])
    assert 0.99 < c.given(g="c").pmf(0) < 1
    assert "separate" in str(c.summary())
