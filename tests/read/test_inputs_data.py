"""Hard data. Any warning that a test does not expect is an error."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from direct import QUADRATIC, QUARTIC, assert_same, assert_same_fit, mass, own_warnings_allowed
from numpy.testing import assert_allclose
from scipy import stats

import etglm

AT = np.linspace(-3, 3, 301)


@pytest.mark.parametrize("outlier", [12, 1e6, -1e9])
def test_outlier_leaves_the_bulk_alone_and_is_named(z, outlier):
    with pytest.warns(etglm.DataWarning, match=f"x = {outlier:.6g}".replace("+", r"\+")):
        m = etglm.fit(QUADRATIC, np.r_[z, outlier])
    assert m.converged
    assert mass(m) == pytest.approx(1, abs=1e-3)
    assert m.bins["fitted"].sum() == pytest.approx(201)
    assert m.glm.fittedvalues.sum() == pytest.approx(201)
    assert len(m.bins) < 400
    assert_same(m.pdf(AT), etglm.fit(QUADRATIC, z).pdf(AT), 0.12)
    assert np.isfinite(m.bse).all()


@pytest.mark.parametrize("formula", ["~ poly(x, 4)", QUARTIC])
@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e9])
def test_outlier_with_a_quartic_is_right_or_refused(z, formula, outlier):
    try:
        with own_warnings_allowed():
            m = etglm.fit(formula, np.r_[z, outlier])
    except ValueError as error:
        assert f"outlier at x = {outlier:g}" in str(error) and "bounded basis" in str(error)
    else:
        assert_same(m.pdf(AT), etglm.fit(QUADRATIC, z).pdf(AT), 0.12)


def test_a_value_that_float64_cannot_bin_is_named(z):
    with pytest.raises(ValueError, match=r"9\.97e\+36.*missing"):
        etglm.fit(QUADRATIC, np.r_[z, 9.97e36])


def test_cauchy():
    with own_warnings_allowed():
        m = etglm.fit(QUADRATIC, np.random.default_rng(0).standard_cauchy(100_000))
    assert_same(m.pdf(AT), stats.cauchy.pdf(AT), 0.1)


@pytest.mark.parametrize(
    ("shift", "scale", "formula"),
    [
        (0, 1e-9, QUADRATIC),
        (0, 1e9, QUADRATIC),
        (2000, 1, QUADRATIC),
        (850, 80, QUADRATIC),
        (0, 1e-30, QUARTIC),
        (1.7e9, 3600, "~ poly(x, 4)"),
        (1.7e9, 3600, QUADRATIC),
    ],
)
def test_location_and_scale(z, shift, scale, formula):
    m, plain = etglm.fit(formula, shift + scale * z), etglm.fit(formula, z)
    assert_same(m.pdf(shift + scale * AT) * scale, plain.pdf(AT), 1e-4)
    assert m.pvalues.iloc[-1] == pytest.approx(plain.pvalues.iloc[-1], rel=0.05)


@pytest.mark.parametrize(("shift", "scale"), [(1.7e9, 3600), (2e4, 1)])
def test_lost_powers_name_poly(z, shift, scale):
    with pytest.raises(ValueError, match="poly"):
        etglm.fit(QUARTIC, shift + scale * z)


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


FORMS = {
    "list": list,
    "tuple": tuple,
    "column": lambda x: x[:, None],
    "nested list": lambda x: x[:, None].tolist(),
    **{t: lambda x, t=t: x.astype(t) for t in ("float16", "float32", "int8", "uint8", ">f8")},
    **{t: lambda x, t=t: pd.Series(x).astype(t) for t in ("Int64", "Float64", "double[pyarrow]")},
    "decimal": lambda x: [Decimal(v) for v in x],
    "arrow decimal": lambda x: pd.Series(
        [Decimal(v) for v in x], dtype=pd.ArrowDtype(pa.decimal128(9, 2))
    ),
    "index": pd.Index,
    "read-only": read_only,
    "strided": lambda x: x.repeat(2)[::2],
    "dict": lambda x: {"x": x, "unused": None},
    "records": lambda x: np.rec.fromarrays([x], names="x"),
    "polars": lambda x: pl.DataFrame({"x": x, "unused": [[1]] * len(x)}),
    "polars lazy": lambda x: pl.LazyFrame({"x": x}),
    "polars series": pl.Series,
    "pyarrow": lambda x: pa.table({"x": x, "unused": [{"a": 1}] * len(x)}),
    "pyarrow array": lambda x: pa.chunked_array([x[:50], x[50:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_containers(z, form):
    x = np.round(60 + 15 * z)
    assert_same_fit(etglm.fit(QUADRATIC, FORMS[form](x)), etglm.fit(QUADRATIC, x))


@pytest.mark.parametrize(
    "with_gap",
    [
        lambda z: np.r_[z, np.nan],
        lambda z: [*z, None],
        lambda z: [*z, pd.NA],
        lambda z: pd.Series([*z, pd.NA], dtype="Float64"),
        lambda z: np.ma.masked_equal(np.r_[z, 99], 99),
        lambda z: pl.Series([*z, None]),
        lambda z: pa.array([*z, None]),
    ],
)
def test_missing_rows_are_dropped_with_their_weights(z, with_gap):
    w = np.linspace(1, 2, 201)
    m = etglm.fit(QUADRATIC, with_gap(z), weights=w)
    assert_same_fit(m, etglm.fit(QUADRATIC, z, weights=w[:-1]))
    assert m.nobs == 200 and "1 (missing)" in str(m.summary())
    with pytest.raises(ValueError, match="'x' has missing"):
        etglm.fit(QUADRATIC, with_gap(z), missing="raise")


def test_gaps_in_unused_columns_drop_nothing(z):
    assert etglm.fit(QUADRATIC, pd.DataFrame({"x": z, "y": np.nan})).nobs == 200


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1.0, 2, 3, np.inf], "'x' has infinite"),
        ([1.0, 2, 3, 1e200], "limit"),
        ([], "no usable rows"),
        ([np.nan, np.nan], "no usable rows"),
        ([1.5], "two distinct"),
        (np.full(30, 0.1), "constant"),
        ([0.3, 0.1 + 0.2] * 5, "constant"),
        (["1.5", "2,5", " 3 "], "to_numeric"),
        ([str(v / 7) for v in range(500)], "to_numeric"),
        (["1.5", "2.5", "n/a", "4"], "to_numeric"),
        ([1.5, "2.5", 3.0], "to_numeric"),
        (list("abcabc"), "no numeric column"),
        (pd.date_range("2020", periods=9), "total_seconds"),
        (pd.Series(pd.date_range("2020", periods=9, tz="UTC")), "total_seconds"),
        (np.arange(9).astype("timedelta64[s]"), "total_seconds"),
        (np.arange(9.0)[None], "shape"),
        (np.arange(9) * 1j, "complex"),
        (pd.DataFrame(np.eye(3), columns=["x", "x", "y"]), "duplicate"),
        ("data.csv", "pandas"),
        (None, "DataFrame"),
        (iter([1.0, 2.0]), "list"),
    ],
)
def test_refusals(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.fit(QUADRATIC, data)


@pytest.mark.parametrize("formula", ["~ poly(x, 4)", QUARTIC, "~ bs(x, df=6)"])
def test_more_terms_than_values(formula):
    with pytest.raises(ValueError, match="more terms than the data can support"):
        etglm.fit(formula, [1.0, 2.5, 4.2] * 10)


@pytest.mark.parametrize(
    "x", [np.r_[np.zeros(40), 1, 2, 5], np.r_[[0.3] * 20, [0.1 + 0.2] * 20, 1, 2, 5]]
)
@pytest.mark.parametrize("rule", ["sj", "silverman", "scott"])
def test_heavy_ties(x, rule):
    with pytest.warns(etglm.EtglmWarning) as caught:
        m = etglm.fit(QUADRATIC, x, bandwidth=rule)
    assert any("ties" in str(w.message) for w in caught)
    assert 0.1 < m.bandwidth <= 1
    assert mass(m) == pytest.approx(1, abs=1e-4)


def test_a_heap_among_continuous_values_does_not_set_the_bandwidth(z):
    with pytest.warns(etglm.DataWarning, match="33% of it equals 0"):
        m = etglm.fit(QUADRATIC, np.r_[z, np.zeros(100)])
    assert m.bandwidth > 0.5 * etglm.fit(QUADRATIC, z).bandwidth


@pytest.mark.parametrize("n", [200, 5000, 300_000])
@pytest.mark.parametrize("rule", ["sj", "silverman", "scott", "cv", "aic", "amise", "local"])
def test_rounded_data_give_no_comb(n, rule):
    x = np.round(5 * np.random.default_rng(0).normal(size=n))
    with own_warnings_allowed():
        m = etglm.fit(QUADRATIC, x, bandwidth=rule)
    whole = np.arange(-5.0, 6)
    assert m.bandwidth >= 1 - 1e-9
    assert m.pdf(whole + 0.5).sum() == pytest.approx(m.pdf(whole).sum(), rel=0.02)


@pytest.mark.parametrize(
    "change", [lambda x: np.round(x / 3, 2), lambda x: np.r_[x, 0.37], lambda x: np.log(x + 40)]
)
def test_rounding_is_found_off_a_perfect_lattice(change):
    x = np.round(5 * np.random.default_rng(0).normal(size=50_000))
    step = np.ptp(change(np.array([0.0, 1.0]))[:2])
    assert etglm.fit(QUADRATIC, change(x)).bandwidth > 0.9 * step


def test_inputs_are_neither_kept_nor_written_to(z):
    x, w = z.copy(), np.ones(200)
    m = etglm.fit(QUADRATIC, x, weights=w)
    assert (x == z).all() and (w == 1).all()
    x += 100
    assert_same_fit(m, etglm.fit(QUADRATIC, z))
    assert_allclose(m.mean(), z.mean(), atol=1e-3)
