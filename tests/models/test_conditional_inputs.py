"""Tables, formulas and options of conditional densities, good and bad."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conditional_data import table

import etglm

DATA = table(200)


@pytest.fixture(scope="module")
def c():
    return etglm.conditional("y ~ ns(x, df=3) + g", DATA, scale="~ x", shape="~ x")


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda t: t.to_dict("list")]
)
def test_other_tables_give_the_same(c, convert):
    assert c.update(data=convert(DATA)).logpdf(convert(DATA)) == pytest.approx(c.logpdf(DATA))


def test_a_row_is_given_in_any_form(c):
    row = DATA.iloc[5]
    forms = [row, row.to_dict(), DATA[5:6], next(DATA[5:6].itertuples())]
    means = [c.given(form).mean() for form in forms] + [c.given(x=row.x, g=row.g).mean()]
    assert means == pytest.approx([c.mean(DATA)[5]] * 5)
    assert c.given(row, x=0).mean() == c.given(x=0, g=row.g).mean()


def test_new_rows_keep_their_index_and_a_missing_covariate_gives_nan(c):
    new = DATA[:4].assign(x=[0, np.nan, 0, 0], g=["a", "a", None, "c"], y=[1, 1, 1, np.nan])
    predicted = c.predict(new)
    assert predicted.index.equals(new.index) and list(predicted) == ["mean", "std", 0.05, 0.5, 0.95]
    assert predicted.isna().all(axis=1).tolist() == [False, True, True, False]
    assert np.isnan(c.rvs(new, 0)).tolist() == [False, True, True, False]
    assert np.isnan(c.cdf(new)).tolist() == [False, True, True, True]
    assert np.isnan(c.pdf(new[1:3])).all() and c.predict(new[:0]).shape == (0, 5)


def test_an_unknown_level_is_an_error(c):
    with pytest.raises(ValueError, match="'g' has the unknown level 'z'.*'a', 'b', 'c'"):
        c.mean({"x": [0], "g": ["z"]})
    with pytest.raises(ValueError, match="unknown level 99"):
        etglm.conditional("y ~ C(visits)", DATA).given(visits=99)


@pytest.mark.parametrize("x", [-50, 1e6])
@pytest.mark.parametrize("transform", [None, "log"])
def test_a_far_covariate_gives_a_number_and_a_warning(x, transform):
    c = etglm.conditional("price ~ x", DATA, scale="~ x", shape="~ x", transform=transform)
    with pytest.warns(etglm.DataWarning, match="far outside"):
        found = c.predict({"x": x}), c.logpdf({"x": x, "price": 1}), c.given(x=x).median()
    assert all(np.isfinite(part).all(axis=None) for part in found)


def test_a_term_that_is_not_defined_gives_nan_and_a_warning():
    c = etglm.conditional("y ~ log(price)", DATA)
    with pytest.warns(etglm.DataWarning, match="not defined on 1 of"):
        assert np.isnan(c.mean({"price": [0, 1]})).tolist() == [True, False]


def test_missing_rows_are_dropped_or_refused():
    data = DATA.assign(g=DATA.g.where(DATA.x > -0.8), x=DATA.x.where(DATA.x < 0.8))
    c = etglm.conditional("y ~ x", data, scale="~ g")
    assert c.residuals().index.equals(data.dropna().index) and c.nobs == len(data.dropna())
    with pytest.raises(ValueError, match="missing='raise'"):
        c.update(missing="raise")


def test_weights_are_aligned_and_categories_keep_their_order():
    data = DATA.assign(g=pd.Categorical(DATA.g, ["c", "unused", "b", "a"]))
    c = etglm.conditional("y ~ g", data, weights=DATA.w.sort_index())
    assert list(c.params["location"].index) == ["Intercept", "g[T.b]", "g[T.a]"]
    pd.testing.assert_series_equal(c.params, c.update(weights="w").params)


def test_subset_chooses_rows_and_levels(c):
    least = 0.8  # noqa: F841
    chosen = c.update(data=DATA.query("w > @least and g != 'a'"))
    for subset in ("(w > least) & (g != 'a')", (DATA.w > 0.8) & (DATA.g != "a")):
        pd.testing.assert_series_equal(c.update(subset=subset).residuals(), chosen.residuals())


def test_quantities_are_converted_to_the_fitted_units():
    u = pytest.importorskip("astropy.units")
    c = etglm.conditional("y ~ x", {"x": DATA.x.to_numpy() * u.km, "y": DATA.y.to_numpy() * u.s})
    expected, loaded = c.cdf({"x": 0.5, "y": 2})[0], pickle.loads(pickle.dumps(c))
    assert loaded.cdf({"x": [500] * u.m, "y": [2000] * u.ms})[0] == pytest.approx(expected)
    assert c.given(x=500 * u.m).cdf(2000 * u.ms) == pytest.approx(expected)
    assert c.given({"x": 500 * u.m}).cdf(2) == pytest.approx(expected)


def test_a_collinear_term_is_left_out_with_a_warning():
    with pytest.warns(etglm.FormulaWarning, match="twice is constant, or collinear"):
        c = etglm.conditional("y ~ x + twice", DATA.assign(twice=2 * DATA.x))
    assert list(c.params["location"].index) == ["Intercept", "x"]


def test_a_left_side_may_be_an_expression():
    c, same = (
        etglm.conditional(f, DATA, transform=t)
        for f, t in (("log(price) ~ x", None), ("price ~ x", "log"))
    )
    assert c.params.to_numpy() == pytest.approx(same.params.to_numpy())
    assert c.logpdf(DATA) - np.log(DATA.price.to_numpy()) == pytest.approx(
        same.logpdf(DATA), abs=0.02
    )


def test_a_response_that_wants_logs_is_told():
    assert "transform='log' would" in " ".join(
        str(etglm.conditional("price ~ x", DATA).summary()).split()
    )
    with pytest.warns(etglm.DataWarning, match="transform='log' would"):
        etglm.conditional("visits ~ x", DATA, discrete=True)


def test_heaps_counts_and_a_removed_constant_are_pointed_out():
    with pytest.warns(etglm.DataWarning, match=r"atoms=\[0\]"):
        etglm.conditional("spent ~ x", DATA)
    with pytest.warns(etglm.FormulaWarning, match="always has a constant"):
        etglm.conditional("y ~ x - 1", DATA)
    assert "discrete=True" in str(etglm.conditional("visits ~ x", DATA).summary())


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("~ x", {}, "needs one response"),
        ("y + fan ~ x", {}, "needs one response"),
        ("g ~ x", {}, "must be one numeric column"),
        ("y ~ y", {}, "is the response"),
        ("y ~ xx", {}, "Did you mean 'x'"),
        ("y ~ I(x - x.mean())", {}, "depends on the other values"),
        ("y ~ log(x)", {}, "not finite"),
        ("I(2 * x + w) ~ x + w", {}, "exactly"),
        ("y ~ x", {"scale": "w ~ x"}, "no left side"),
        ("y ~ x", {"shape": 3}, "must be a formula"),
        ("y ~ x", {"atoms": [7]}, "no row"),
        ("y ~ x", {"discrete": True}, "evenly spaced"),
        ("y ~ x", {"support": (-9, 9)}, "support only gives"),
        ("y ~ x", {"bandwidth": "local"}, "does not take"),
        ("y ~ x", {"clusters": np.zeros(200)}, "at least two clusters"),
        ("spent ~ x", {"transform": "log"}, r"atoms=\[0\]"),
        ("y ~ x + g", {"data": DATA[:4]}, "too few"),
        ("y ~ x", {"data": DATA[:0]}, "no usable rows"),
        ("y ~ x", {"data": DATA.assign(y=1.0)}, "constant"),
        ("y ~ x", {"data": DATA.assign(x=np.inf)}, "infinite"),
        ("y ~ x", {"data": DATA.y}, "named columns"),
        ("y ~ x", {"data": dd.from_pandas(DATA[["x", "y"]], 2)}, "Dask"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.conditional(formula, **{"data": DATA} | options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda c: c.given(x=0), r"lacks \['g'\]"),
        (lambda c: c.given(x=0, g="a", z=1), "not a covariate"),
        (lambda c: c.given(x=np.nan, g="a"), "missing"),
        (lambda c: c.given(DATA), "one row"),
        (lambda c: c.pdf(DATA[["x", "g"]]), "'y' is not a column"),
        (lambda c: c.ppf([0.1, 0.9], DATA), "use predict"),
        (lambda c: c.predict(DATA, [50]), "between 0 and 1"),
        (lambda c: c.update(bins=10), "takes no bins"),
        (lambda c: c.plot("z"), "not a covariate"),
    ],
)
def test_bad_questions_are_named(c, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(c)


def test_fit_points_here():
    with pytest.raises(ValueError, match=r"conditional\("):
        etglm.fit("y ~ x", DATA)
