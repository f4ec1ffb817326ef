"""Rows of new data keep their own group, order and index."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import etglm


@pytest.fixture
def frame(z):
    return pd.DataFrame({"x": np.r_[z, z + 2], "g": ["a"] * 200 + ["b"] * 200})


@pytest.fixture
def mg(frame):
    return etglm.fit("~ (x + I(x**2)) * g", frame)


def test_augment_keeps_the_index_and_the_order(z):
    m, table = etglm.fit("~ x", z), pd.DataFrame({"x": [2, 1, 0], "other": list("abc")}, [5, 5, 1])
    found, x = m.augment(table), table["x"]
    pd.testing.assert_frame_equal(found.iloc[:, :2], table)
    assert_allclose(found[["density", "logpdf", "cdf"]].T, [m.pdf(x), m.logpdf(x), m.cdf(x)])
    assert list(table) == ["x", "other"] and m.augment(table.iloc[:0]).shape == (0, 5)
    pd.testing.assert_frame_equal(m.augment(x), found.drop(columns="other"), check_dtype=False)


@pytest.mark.parametrize(
    "convert",
    [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, lambda d: dd.from_dict(d, 2)],
)
def test_augment_puts_each_row_under_its_group(mg, convert):
    found = mg.augment(convert({"x": [0.0, 0.0, 0.0, np.nan], "g": ["a", "b", None, "a"]}))
    assert_allclose(np.asarray(found["density"]), [0.41, 0.05, np.nan, np.nan], atol=0.005)
    assert_allclose(np.asarray(mg.augment(found)["cdf"])[1], mg.groups["b"].cdf(0))


def test_augment_scores_an_atom_by_its_probability(z):
    m = etglm.fit("~ x", np.r_[z, np.zeros(50)], atoms=[0])
    assert_allclose(m.augment([0.0]).iloc[0], [0, m.pdf(0), np.log(0.2), m.cdf(0)])


def test_augment_on_two_axes_and_on_a_column_it_would_overwrite(geyser, z):
    m = etglm.fit("~ eruptions + waiting", geyser)
    assert_allclose(m.augment(geyser).iloc[:, 2:].T, [m.pdf(geyser), m.logpdf(geyser)])
    with pytest.raises(ValueError, match="overwrite the column 'density'"):
        etglm.fit("~ density", {"density": z}).augment({"density": z})


def test_a_missing_label_gives_nan_and_an_unknown_one_an_error(mg):
    found = mg.predict(pd.DataFrame({"x": [0, 0], "g": ["a", None]}))
    assert found.iloc[0].notna().all() and found.iloc[1].isna().all()
    assert found.index.get_level_values("g").isna().tolist() == [False, True]
    for method in (mg.predict, mg.augment):
        with pytest.raises(ValueError, match="not one of the fitted groups"):
            method({"x": [0], "g": ["c"]})


def test_groups_are_found_in_the_index(mg, frame):
    expected, indexed = mg.predict(frame), frame.set_index("g")
    for data in (indexed, indexed["x"], frame.set_index(["g", "x"])):
        pd.testing.assert_frame_equal(mg.predict(data), expected)
        assert_allclose(mg.augment(data)["density"], expected["density"])


@pytest.mark.parametrize(
    "shuffled", [lambda d: dd.from_pandas(d, 8).shuffle("x"), lambda d: pl.LazyFrame(d).unique()]
)
def test_a_lazy_table_is_computed_once(mg, frame, shuffled):
    pd.testing.assert_frame_equal(
        mg.predict(shuffled(frame)).sort_index(), mg.predict(frame).sort_index()
    )


def test_augment_converts_units(z):
    units = pytest.importorskip("astropy.units")
    m = etglm.fit("~ x", z * units.km)
    assert_allclose(m.augment({"x": [500.0] * units.m})["cdf"], m.cdf(0.5))


def test_large_whole_labels_stay_exact_beside_a_missing_one(z):
    m = etglm.fit("~ x * C(g)", {"x": z, "g": 2**53 + np.arange(200) % 2})
    found = m.predict(pl.DataFrame({"x": [0.0, 0.0], "g": [2**53 + 1, None]}))
    assert int(found.index[0][0]) == 2**53 + 1
