"""`local_fdr` as a user meets it: what goes in, what is refused, and what comes out."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import stats

import etglm

R = np.random.default_rng


@pytest.fixture(scope="module")
def data():
    r = R(0)
    z = r.normal(size=600) + 4 * (r.random(600) < 0.1)
    columns = {"z": z, "x": r.normal(size=600), "g": r.choice(["a", "<b>"], 600)}
    return pd.DataFrame(columns, [f"case {k}" for k in r.permutation(600)])


@pytest.fixture(scope="module")
def fit(data):
    return etglm.local_fdr("z ~ ns(x, df=2) + g", data, clusters=np.arange(600) // 10)


def test_every_way_to_pass_the_values(data):
    expected, z = etglm.local_fdr("z ~ 1", data).table, data.z
    assert expected.index.equals(data.index)
    assert list(expected) == ["z", "fdr", "qvalue", "effect", "effect_sd"]
    for arguments in [
        (z,),
        (data[["z"]],),
        (z.tolist(),),
        (pl.Series(z.to_numpy()),),
        ("z", data),
        ("t ~ 1", z.to_numpy()),
        ("z value", {"z value": z}),
        ("z ~ 1", pl.from_pandas(data).lazy()),
        ("b / se ~ 1", {"b": 2 * z, "se": np.full(600, 2)}),
    ]:
        assert np.array_equal(etglm.local_fdr(*arguments).table, expected)


def test_missing_rows_stay_in_the_table_and_a_subset_does_not(data):
    d, least = data.copy(), -2.5
    d.iloc[0, 0] = d.iloc[1, 1] = d.iloc[2, 2] = None
    fit = etglm.local_fdr("z ~ x + g", d)
    assert fit.nobs == 597
    assert fit.table.z.equals(d.z)
    assert fit.table.fdr[:3].isna().all()
    assert fit.table[3:].equals(etglm.local_fdr("z ~ x + g", d[3:]).table)
    assert fit.predict(d).equals(fit.predict())
    chosen = etglm.local_fdr("z", d, subset="x > least").table
    assert chosen.equals(etglm.local_fdr(d.z[d.x > least]).table)
    with pytest.raises(ValueError, match="missing"):
        etglm.local_fdr(d.z, missing="raise")


def test_an_infinite_value_is_a_discovery(data):
    p = np.r_[stats.norm.sf(data.z), np.zeros(60), np.nan, -1]
    with pytest.warns(etglm.DataWarning, match="60 of the z-values are infinite"):
        fit = etglm.local_fdr("stats.norm.isf(p) ~ 1", {"p": p})
    plain = etglm.local_fdr(data.z)
    assert fit.table.iloc[600].tolist()[:4] == [np.inf, 0, 0, np.inf]
    assert fit.table.fdr[-2:].isna().all()
    assert fit.table.fdr[:600].to_numpy() == pytest.approx(plain.table.fdr.to_numpy(), abs=0.01)
    assert fit.null["share"] == pytest.approx(plain.null["share"] * 600 / 660, abs=0.002)
    assert "60 more beyond the view" in fit.plot().texts[0].get_text()


NOISE = R(1).normal(size=2000)


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (stats.norm.sf(NOISE), "look like p-values.*norm.isf"),
        (NOISE[:99], "too few cases, 99"),
        ([], "too few cases, 0"),
        (np.zeros(200), "no central peak.*equal 0"),
        (np.abs(NOISE[:200]), "no central peak.*one sign"),
        (R(0).uniform(-3, 3, 200), "no central peak.*stop short"),
        (NOISE + np.tile([-2, 2], 1000), "no central peak.*a peak would hold"),
        (NOISE[np.abs(NOISE) > 1.5], "no central peak"),
        (R(0).chisquare(5, 4000) - 5, "no central peak.*holds only"),
    ],
)
def test_values_that_are_not_z_values(z, message):
    with pytest.raises(ValueError, match=message):
        etglm.local_fdr(z)


def test_doubtful_values_get_a_warning():
    with pytest.warns(etglm.DataWarning, match="heavy ties: .% are at about"):
        etglm.local_fdr(np.r_[NOISE, np.zeros(100)])
    with pytest.warns(etglm.DataWarning, match="misses the z-values.*null='empirical'"):
        etglm.local_fdr(0.78 * NOISE, null="theoretical")
    with pytest.warns(etglm.DataWarning, match="Only 3.% of the cases seem null"):
        etglm.local_fdr(NOISE + 4 * (np.arange(2000) % 3 > 0), null="theoretical")
    with pytest.raises(ValueError, match="far beyond the null"):
        etglm.local_fdr(1000 * NOISE, null="theoretical")


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("~ x", {}, ValueError, "z-values alone on its left"),
        ("z + x ~ 1", {}, ValueError, "z-values alone on its left"),
        ("z ~ abs(z)", {}, ValueError, "cannot be among the covariates"),
        ("scale(z) ~ 1", {}, ValueError, "needs all the rows"),
        ("zz ~ 1", {}, ValueError, "zz"),
        ("g ~ 1", {}, TypeError, "must be numeric"),
        ("z ~ offset(x)", {}, ValueError, "offset"),
        ("z", {"null": "normal"}, ValueError, "'empirical', 'theoretical'"),
        ("z", {"clusters": np.zeros(600)}, ValueError, "two clusters"),
        (NOISE, {}, TypeError, "formula and then the data"),
    ],
)
def test_bad_arguments(data, formula, options, error, message):
    with pytest.raises(error, match=message):
        etglm.local_fdr(formula, data, **options)


def test_bad_requests(data, fit):
    with pytest.raises(ValueError, match="Name that of the z-values"):
        etglm.local_fdr(data)
    with pytest.raises(ValueError, match=r"For 10%, pass 0\.1"):
        fit.discoveries(10)
    with pytest.raises(ValueError, match="must be a table with the columns"):
        fit.predict([1.0, 2.0])


def test_terms_keep_apart_from_the_null(data):
    with pytest.warns(etglm.FormulaWarning, match="Left out.*twice"):
        fit = etglm.local_fdr("z ~ mean + twice", data.assign(mean=data.x, twice=2 * data.x))
    assert list(fit.params.index) == ["mean", "sd", "share", "I(mean)"]


def test_a_theoretical_null_is_fixed(data):
    fit = etglm.local_fdr(data.z, null="theoretical")
    assert fit.conf_int().to_numpy()[:2].tolist() == [[0, 0], [1, 1]]
    assert fit.pvalues[:2].isna().all()
    assert etglm.local_fdr(NOISE).conf_int().loc["share", 1] == 1


def test_one_new_row(data, fit):
    expected = fit.table.fdr.iloc[5]
    for row in (data.iloc[5], data.iloc[5].to_dict()):
        assert fit.predict(row).fdr.tolist() == pytest.approx([expected])
    assert fit.predict(data[:0]).shape == (0, 7)


def test_summary_says_what_was_assumed(fit):
    text = " ".join(str(fit.summary()).split())
    assert "assumed that a real effect is at least 1.5 null standard deviations" in text
    assert f"With qvalue <= 0.1: {len(fit.discoveries())} " in text
    assert "60 clusters" in text
    assert "<b>" not in fit.summary().as_html()


def test_plot_adds_up(data):
    fit = etglm.local_fdr(data.z.round(1))
    ax = fit.plot()
    (counts, edges, _), (real, *_) = (patch.get_data() for patch in ax.patches)
    assert (counts.sum(), real.sum()) == pytest.approx((600, (1 - fit.table.fdr).sum()))
    assert edges * 10 % 1 == pytest.approx(0.5)  # never on a rounded value
    x, null = ax.lines[1].get_data()
    assert null.sum() * (x[1] - x[0]) / np.diff(edges)[0] == pytest.approx(
        600 * fit.null["share"], 1e-3
    )
    cut = ax.figure.axes[1].lines[-1].get_xdata()[0]
    assert cut == fit.discoveries().query("z > 0").z.min()


def test_plot_keeps_the_limits_that_were_set(fit):
    ax = pyplot.subplots()[1]
    ax.set_xlim(3, -2)
    assert fit.plot(ax).get_xlim() == (3, -2)


def test_a_pickle_is_whole(data, fit):
    file = io.BytesIO()
    fit.save(file)
    loaded = etglm.load(io.BytesIO(file.getvalue()))
    assert loaded.table.equals(fit.table)
    assert loaded.predict(data).equals(fit.predict(data))
    assert str(loaded.summary()) == str(fit.summary())
    assert len(loaded.plot().figure.axes[1].lines) == 3
    plain = etglm.local_fdr(data.z)
    assert pickle.loads(pickle.dumps(plain)).tidy().equals(plain.tidy())
