"""Tables, labels, masks and units, read as their own libraries mean them."""

import datetime
import pickle
import re
from collections import namedtuple

import astropy.units as u
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from direct import QUADRATIC, assert_same_fit
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import etglm
from etglm._read.data import tables

TILTED_MEAN = pytest.approx(0.813, abs=1e-3)  # of z, with the weights exp(z)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def frame(z):
    return pd.DataFrame({"x": z, "w": np.exp(z), "g": z > 0})


def remedy(error):
    return re.search("`(.*)`", str(error.value))[1]


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: pa.table(t).to_pandas(types_mapper=pd.ArrowDtype),
        lambda t: dd.from_pandas(pa.table(t).to_pandas(types_mapper=pd.ArrowDtype), 2),
        lambda t: pa.table(t),
        lambda t: pl.LazyFrame({"x": t.x, "g": pl.Series(list(t.g), dtype=pl.Enum(["lo", "hi"]))}),
        lambda t: dd.from_pandas(t, 2).assign(g=lambda d: d.g.cat.as_unknown()),
        lambda t: t.set_index("g"),
        "parquet",
    ],
)
def test_the_order_of_categories_is_kept(z, convert, tmp_path):
    table = pd.DataFrame({"x": z, "g": pd.Categorical(["hi", "lo"] * 100, ["lo", "hi"], True)})
    table.to_parquet(tmp_path / "t.parquet")
    data = dd.read_parquet(tmp_path / "t.parquet") if convert == "parquet" else convert(table)
    m = etglm.fit("~ x * g", data)
    assert list(m.groups) == ["lo", "hi"] and "x:g[T.hi]" in m.params


@pytest.mark.parametrize(
    "masked",
    [
        lambda x, mask: QTable({"x": MaskedColumn(x, mask=mask, unit="m")}),
        lambda x, mask: Table({"x": MaskedColumn(x, mask=mask, unit="m")}),
        lambda x, mask: Masked(x, mask),
        lambda x, mask: list(Masked(x, mask)),
        lambda x, mask: list(np.ma.array(x, mask=mask)),
    ],
)
def test_masked_values_are_missing(z, masked):
    x, mask = np.r_[z, 50 + z[:20]], np.arange(220) >= 200
    m = etglm.fit(QUADRATIC, masked(x, mask))
    assert m.nobs == 200
    assert_array_equal(np.isnan(m.cdf(masked(x, mask))), mask)


def test_masked_weights_labels_and_single_points(z):
    mask = np.arange(200) < 20
    assert etglm.fit("~ x", z, weights=Masked(np.ones(200), mask)).nobs == 180
    m = etglm.fit("~ x + g", {"x": z, "g": Masked(np.array(["a", "b"] * 100), mask)})
    assert m.nobs == 180 and np.isnan([m.pdf(np.ma.masked), m.pdf(Masked(0.0, True))]).all()


def test_points_are_converted_to_the_datas_unit(z):
    m = etglm.fit(QUADRATIC, z * u.km)
    for fit in (m, pickle.loads(pickle.dumps(m)), m.update(adjust=1), m.marginal("x")):
        assert fit.cdf(500 * u.m) == fit.cdf(0.5 * u.km) == fit.cdf(0.5)
    assert m.cdf(0.5) == pytest.approx(0.686, abs=1e-3)
    for points in ([500] * u.m, [500 * u.m], QTable({"x": [500] * u.m}), Masked([500] * u.m)):
        assert_allclose(m.predict(points)["density"], m.pdf(0.5))
    assert etglm.auto(z * u.km).cdf(500 * u.m) == pytest.approx(etglm.auto(z).cdf(0.5))
    assert b"etglm" not in pickle.dumps((m.axes, m.bins))
    with pytest.raises(ValueError, match="'km', and 's'"):
        m.pdf(1 * u.s)


def test_arguments_are_converted_to_the_datas_unit(z):
    edges = np.linspace(-4, 4, 81)
    m = etglm.fit("~ x", z * u.km, bandwidth=400 * u.m, bins=1000 * edges * u.m)
    assert_same_fit(m, etglm.fit("~ x", z, bandwidth=0.4, bins=edges))
    assert etglm.fit("~ x", z * u.km, support=(-3000 * u.m, None)).support()[0] == -3
    with pytest.raises(ValueError, match="bins is in units of 's'"):
        etglm.fit("~ x", z * u.km, bins=edges * u.s)


def test_each_axis_has_its_own_unit(z):
    m = etglm.fit("x + y ~ 1", Table({"x": z * u.km, "y": z[::-1] * u.h}))
    for point in ([500 * u.m, 30 * u.min], {"y": 30 * u.min, "x": 500 * u.m}):
        assert m.pdf(point) == pytest.approx(m.pdf([0.5, 0.5]))
    both = etglm.fit("x + y ~ 1", np.c_[z, z[::-1]] * u.km)
    assert both.pdf([500, 500] * u.m) == pytest.approx(m.pdf([0.5, 0.5]))


def test_labelled_weights_are_aligned(z, frame):
    a, by_x = xr.DataArray(z, coords={"t": range(200)}), frame.sort_values("x")
    assert etglm.fit(QUADRATIC, a, weights=np.exp(a)[::-1]).mean() == TILTED_MEAN
    assert etglm.fit("~ x", a.to_dataset(name="x"), weights=np.exp(a)[::-1]).mean() == TILTED_MEAN
    assert etglm.fit("~ x", by_x, weights=frame[["w"]]).mean() == TILTED_MEAN
    assert etglm.fit("~ x", dict(frame, x=z), weights="w").mean() == TILTED_MEAN
    with pytest.raises(ValueError, match="coordinates"):
        etglm.fit("~ x", a, weights=np.exp(a)[1:])


@pytest.mark.parametrize(
    "bare",
    [
        pa.array,
        pl.Series,
        pd.Index,
        pd.array,
        lambda w: pa.table({"w": w}),
        lambda w: pl.DataFrame({"w": w}),
        lambda w: xr.DataArray(w, coords={"other": np.arange(200)}),
    ],
)
def test_weights_without_the_datas_labels_go_by_position(frame, bare):
    by_x = frame.sort_values("x")
    assert etglm.fit("~ x", by_x, weights=bare(by_x["w"].to_numpy())).mean() == TILTED_MEAN


@pytest.mark.parametrize("dtype", [">i4", ">f8", ">U1", "f2"])
@pytest.mark.parametrize("container", [dict, Table])
def test_any_byte_order(z, dtype, container):
    g = np.arange(200) % 2
    m = etglm.fit("~ x * C(g)", container({"x": z.astype(">f8"), "g": g.astype(dtype)}))
    assert_allclose(m.params, etglm.fit("~ x * C(g)", {"x": z, "g": g}).params)
    if dtype != ">U1":
        clusters = np.arange(200) // 4
        fits = (etglm.fit("~ x", z, clusters=c) for c in (clusters.astype(dtype), clusters))
        assert_allclose(*(fit.bse for fit in fits))


def test_a_formula_may_spell_labels_as_bytes(z):
    data = {"x": z, "g": np.array([b"a", b"b"] * 100)}
    assert "[T.a]" in etglm.fit("~ x * C(g, Treatment(b'b'))", data).params.index[1]
    assert [etglm.fit("~ x", data, subset=s).nobs for s in ("g == b'a'", "g == 'a'")] == [100, 100]


def test_flags_with_gaps_as_weights(z):
    for flags in (pd.array, pl.Series, list):
        assert etglm.fit("~ x", z, weights=flags([True, None, False, True] * 50)).nobs == 100


def test_quantities_in_a_list_and_on_the_left(z):
    m = etglm.fit("~ x", [*(z[:9] * u.km), *(1000 * z[9:] * u.m)])
    assert m.cdf(500 * u.m) == pytest.approx(etglm.fit("~ x", z).cdf(0.5))
    halved = etglm.fit("I(x / 2) ~ 1", z * u.km)
    for points in (500 * u.m, {"x": [500] * u.m}):
        with pytest.raises(ValueError, match="units|not a column"):
            halved.cdf(points)


def test_bytes_are_text(z):
    m = etglm.fit("~ x * g", {"x": z, "g": np.array([b"a", b"b"] * 100)})
    assert list(m.groups) == ["a", "b"] and "g[T.b]" in m.params
    assert m.groups[b"a"].mean() == m.groups["a"].mean() == pytest.approx(z[::2].mean(), abs=1e-3)


@pytest.mark.parametrize(
    "column",
    [
        pl.Series,
        pa.array,
        list,
        lambda g: [np.nan if v is None else v for v in g],
        lambda g: np.ma.masked_equal([v or 0 for v in g], 0),
    ],
)
def test_a_gap_leaves_whole_labels_exact(z, column):
    m = etglm.fit("~ x + C(g)", {"x": z, "g": column([None, None] + [2**53, 2**53 + 1] * 99)})
    assert list(m.groups) == [2**53, 2**53 + 1] and m.nobs == 198


@pytest.mark.parametrize(
    "call",
    [
        lambda data: etglm.auto(data, ("x", "mean")),
        lambda data: etglm.auto(data),
        lambda data: etglm.fit("~ x", data),
        lambda data: etglm.fit("x ~ 1", data),
    ],
)
def test_columns_in_a_multiindex(z, call):
    data = pd.DataFrame({("x", "mean"): z, ("x", "sd"): z**2})
    with pytest.raises(ValueError, match="MultiIndex") as error:
        call(data)
    exec(str(error.value).partition("first: ")[2], {"data": data})
    assert_same_fit(etglm.fit("~ x_mean", data), etglm.fit("~ x", z))


@pytest.mark.parametrize(
    "indexed",
    [
        lambda t: t.set_index("x"),
        lambda t: t.set_index(["g", "x"]),
        lambda t: t.set_index("g")["x"],
        lambda t: dd.from_pandas(t.set_index("x"), 3),
        lambda t: pa.Table.from_pandas(t.set_index("g")),
        lambda t: t.to_xarray().set_coords("g"),
    ],
)
def test_index_levels_are_read_when_named(frame, indexed):
    x = 7  # noqa: F841 (a constant must not hide the level)
    assert_same_fit(
        etglm.fit("~ x + g", indexed(frame), bandwidth=1), etglm.fit("~ x + g", frame, bandwidth=1)
    )


def test_auto_takes_an_index_level_only_by_name(frame):
    with pytest.raises(ValueError, match=r"index has \['x'\].*reset_index"):
        etglm.auto(frame[["x", "g"]].set_index("x"))


def test_new_rows_take_their_groups_from_the_index(z):
    table = pd.DataFrame({"x": np.r_[z, z + 0.3], "g": ["a"] * 200 + ["b"] * 200})
    m = etglm.fit("~ x * g", table)
    assert_array_equal(m.predict(table.set_index("g")), m.predict(table))
    assert_array_equal(m.pdf(table.set_index("x")), m.pdf(table))


@pytest.mark.parametrize("convert", [lambda t: t, pl.from_arrow, lambda t: pl.from_arrow(t).lazy()])
def test_a_stored_index_is_not_data(z, convert):
    data = convert(pa.Table.from_pandas(pd.DataFrame({"x": z}).query("x > -1")))
    assert etglm.auto(data).axes == etglm.fit("~ 1", data).axes == ["x"]


def test_one_row_is_read_by_label(z):
    m = etglm.fit("~ poly(x, y, degree=2)", {"x": z, "y": 5 + z[::-1]})
    row = pd.Series({"y": 5, "x": 0})
    for point in (row, row.to_xarray(), namedtuple("Row", "y x")(5, 0), dict(row)):
        assert m.pdf(point) == pytest.approx(0.158, abs=1e-3)


TIMES = pd.Series(pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta([0, 1, 30, None], unit="D"))


@pytest.mark.parametrize(
    "t",
    [
        TIMES,
        TIMES.dt.tz_localize("Asia/Tokyo"),
        TIMES.dt.date,
        TIMES.dt.to_period("D"),
        TIMES.dt.to_period("D").astype(object),
        TIMES.astype(object),
        TIMES.astype("timestamp[s][pyarrow]"),
        TIMES.astype("timestamp[s][pyarrow]").dt.date,
        TIMES - TIMES[0],
        (TIMES - TIMES[0]).astype(object),
        (TIMES - TIMES[0]).astype("duration[s][pyarrow]"),
    ],
)
def test_the_remedy_for_dates_runs(t):
    with pytest.raises(TypeError, match="dates or times") as error:
        etglm.fit("~ x", t)
    seconds = eval(remedy(error), {"t": t, "pd": pd})
    assert_array_equal(seconds.to_numpy(float, na_value=np.nan) / 86400, [0, 1, 30, np.nan])


@pytest.mark.parametrize("dtype", [object, "time64[us][pyarrow]"])
def test_the_remedy_for_times_of_day_runs(dtype):
    t = pd.Series([datetime.time(1, 30), None, datetime.time(23, 0, 0, 360)], dtype=dtype)
    with pytest.raises(TypeError, match="periodic") as error:
        etglm.fit("~ x", t)
    assert_allclose(eval(remedy(error), {"t": t, "pd": pd}), [1.5, np.nan, 23.0000001], rtol=1e-12)


@pytest.mark.parametrize(
    "text", [["1.5", " 2,5", "n/a"], [1.5, "2.5", None], [b"1.5", b"2.5", None]]
)
def test_the_remedy_for_numbers_as_text_runs(text):
    with pytest.raises(TypeError, match="as text") as error:
        etglm.fit("~ x", text)
    assert_array_equal(eval(remedy(error), {"t": pd.Series(text), "pd": pd}), [1.5, 2.5, np.nan])


QUERIES = [
    lambda t: pl.LazyFrame(t).unique(),
    lambda t: pl.LazyFrame(t).group_by("x").agg(pl.all().first()),
    lambda t: dd.from_pandas(t, 4).shuffle("x"),
]


@pytest.mark.parametrize("query", QUERIES)
def test_a_lazy_tables_rows_stay_whole(frame, query):
    assert etglm.fit("~ x", query(frame), weights="w").mean() == TILTED_MEAN
    m = etglm.fit("~ x + g", frame)
    rows = m.predict(query(frame)).reset_index()
    assert len(rows) == 200 and rows.query("g != (x > 0)").empty


def test_a_query_is_run_once_and_for_the_columns_used(frame):
    runs = []

    def note(batch):
        runs.append(batch.name)
        return batch

    query = pl.LazyFrame(frame).with_columns(pl.col("x", "w").map_batches(note, pl.Float64))
    etglm.fit("~ x + g", query)
    assert runs == ["x"]


def test_weights_from_a_shuffle(frame):
    s = dd.from_pandas(frame, 4).shuffle("x")
    for weights in (s.w, s[["w"]], np.exp(s.x)):
        assert etglm.fit("~ x", s, weights=weights).mean() == TILTED_MEAN
    for data in (s, s.x.values):
        with pytest.raises(ValueError, match="by name"):
            etglm.fit("~ x", data, weights=s.w.values)
    with pytest.raises(TypeError, match="its name"):
        etglm.fit("~ x", pl.LazyFrame(frame), weights=pl.LazyFrame(frame).select("w"))


def test_dask_weights_are_aligned_as_in_pandas(frame):
    d = dd.from_pandas(frame, 4)
    uneven = dd.from_pandas(frame, 2).repartition(divisions=[0, 7, 50, 60, 199])
    for weights in (d.w.values, uneven.w):
        assert etglm.fit("~ x", d, weights=weights).mean() == TILTED_MEAN
    with pytest.raises(ValueError, match="cannot be aligned"):
        etglm.fit("~ x", d, weights=d.w[d.x > -1])


def test_a_categorized_dask_frame(z):
    d = dd.from_pandas(pd.DataFrame({"x": z, "g": ["b", "a"] * 100, "unused": z}), 2).categorize()
    assert_same_fit(etglm.fit("~ x * g", d), etglm.fit("~ x * g", d.compute()))


@pytest.mark.parametrize("change", ["rows", "values", "groups"])
def test_data_that_change_between_passes(z, change):
    x, passes = np.add.outer(z, z / 3).ravel(), iter(range(1, 1000))  # Dask pickles it

    def part(_):
        k = next(passes)
        table = pd.DataFrame({"x": x + 0.01 * k * (change == "values"), "g": False})
        return table[:: k if change == "rows" else 1].assign(
            g=lambda t: (t.x > 0) & (k > 1) & (change == "groups")
        )

    data = dd.from_map(part, [0], meta={"x": float, "g": bool})
    with pytest.raises(ValueError, match="changed while being read"):
        etglm.fit("~ x + g", data, bins=np.linspace(-5, 5, 201))
    assert etglm.fit("~ x + g", data.persist(), bins=np.linspace(-5, 5, 201)).nobs > 1000


@pytest.mark.parametrize("chunks", [(50, 1), (50, 2)])
def test_two_dask_columns_are_not_pooled(z, chunks):
    a = da.from_array(z.reshape(100, 2), chunks)
    with pytest.raises(ValueError, match="one column"):
        etglm.fit("~ x", a[a[:, 0] > -1])
    assert etglm.fit("~ x + y", a[a[:, 0] > -1]).nobs == 82


@given(st.permutations(range(6)), st.permutations(range(6)))
def test_labelled_columns_meet_in_any_order(one, other):
    x = pd.Series(np.arange(6.0))
    found = tables.as_table({"a": np.array(one), "x": x[one], "y": -x[other], "k": 2}).computed(
        "axyk"
    )
    assert_array_equal([found["x"], -found["y"], found["a"]], [one] * 3)
    assert_array_equal(found["k"], [2] * 6)
