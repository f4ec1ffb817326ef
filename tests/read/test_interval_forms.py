"""The forms in which intervals come, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etglm

Q = "~ x + I(x**2)"
EDGES = np.array([-np.inf, -1, -0.5, 0, 0.5, 1, np.inf])
COUNTS = np.array([1587, 1499, 1915, 1915, 1499, 1587])
TABLE = pd.Series(COUNTS, pd.IntervalIndex.from_breaks(EDGES))


def test_every_form_gives_one_fit(z):
    cut = pd.cut(pd.Series(z), EDGES)
    counts, ends = cut.value_counts(), pd.IntervalIndex(cut)
    fits = [
        etglm.fit(Q, data, carrier="uniform", **options)
        for data, options in [
            (cut, {}),
            (ends, {}),
            (list(cut), {}),
            ({"x": cut.astype(object), "unused": z}, {}),
            (counts, {}),
            (counts.rename_axis("x").reset_index(), {"counts": "count"}),
            (np.histogram(z, EDGES), {}),
            (stats.CensoredData.interval_censored(ends.left, ends.right), {}),
            (z, {"bins": EDGES}),
            (z, {"bins": TABLE.index}),
        ]
    ]
    assert {m.nobs for m in fits} == {200}
    assert np.ptp([m.llf for m in fits]) < 1e-9


def test_ready_made_tables(z):
    m = etglm.fit(Q, pd.cut(pd.Series(z), np.arange(-3, 3.1, 0.5)).value_counts())
    assert (m.mean(), m.nobs) == pytest.approx((0.02, 200), abs=0.01)
    assert etglm.fit(Q, np.histogram(z, 15)).mean() == pytest.approx(0.02, abs=0.01)
    assert etglm.auto(np.histogram(z, 15)).mean() == pytest.approx(0.02, abs=0.01)
    m = etglm.fit(Q, [0.5, 1.5, 3, 6], counts=[400, 300, 200, 100], bins=[0, 1, 2, 4, np.inf])
    assert m.sf([0, 4]) == pytest.approx([1, 0.1], abs=0.005)
    assert etglm.fit(Q, z, bins=pd.interval_range(-4.0, 4.0, 40)).mean() == pytest.approx(
        0.012, abs=1e-3
    )


def test_wide_cells_keep_their_numbers_and_show_the_interval_form():
    edges = np.clip(EDGES, -6, 6)
    with pytest.warns(etglm.BandwidthWarning, match="too wide.*IntervalIndex.from_breaks"):
        m = etglm.fit(Q, (edges[1:] + edges[:-1]) / 2, counts=COUNTS, bins=edges, carrier="uniform")
    assert m.sf(1) == pytest.approx(0.268, abs=1e-3)
    table = pd.Series(COUNTS, pd.IntervalIndex.from_breaks(edges))
    assert etglm.fit(Q, table, carrier="uniform").sf(1) == pytest.approx(0.1587, abs=2e-4)


def test_midpoints_are_suspected():
    midpoints = [7.5, 20, 30, 42.5, 62.5, 87.5, 125, 175, 600]
    with pytest.warns(etglm.EtglmWarning) as caught:
        etglm.auto(midpoints, counts=[522, 1100, 1239, 1665, 1983, 1217, 1225, 516, 531])
    assert any("IntervalIndex" in str(one.message) for one in caught)


def test_a_column_of_intervals_still_labels_groups(z):
    table = pd.DataFrame({"x": z, "band": pd.cut(z[::-1], [-9, 0, 9]), "b": pd.cut(z, EDGES)})
    assert len(etglm.fit("~ x * band", table).groups) == 2
    m = etglm.fit("~ (b + I(b**2)) * band", table, carrier="uniform")
    assert (m.axes, len(m.groups)) == (["b"], 2)


def test_auto_finds_the_column_of_intervals():
    table = TABLE.rename_axis("size").rename("n").reset_index().assign(note="a")
    m = etglm.auto(table, counts="n")
    assert m.axes == ["size"]
    assert m.cdf([-2, 1]) == pytest.approx(stats.norm.cdf([-2, 1]), abs=0.012)


def test_a_frame_of_brackets_and_counts(z):
    table = pd.cut(pd.Series(z, name="size"), np.arange(-3, 3.1, 0.5)).value_counts().to_frame()
    assert etglm.auto(table, counts="count").nobs == 200
    with pytest.warns(etglm.DataWarning, match="counts='count'"):
        etglm.fit("count ~ 1", table.reset_index())


def test_flags_are_aligned_and_may_be_missing(z):
    x = pd.Series(z)
    flags = (x > x[::-1].to_numpy()).astype("boolean").mask(x.index < 5)
    m = etglm.fit(Q, x, censored=flags[::-1], carrier="uniform")
    same = etglm.fit(Q, z[5:], censored=flags[5:].to_numpy(int), carrier="uniform")
    assert (m.nobs, m.llf) == (195, same.llf)
    with pytest.raises(ValueError, match="missing"):
        etglm.fit(Q, x, censored=flags, missing="raise")


@pytest.mark.parametrize(
    "formula, data, options, message",
    [
        (Q, ([5, 6, 7], [0, 2, 1, 3]), {}, "reversed"),
        (Q, [pd.Interval(0, 1)] * 9, {}, "one interval"),
        (Q, ([0, 9, 0], [0, 1, 2, 3]), {}, "one interval"),
        (Q, [1.0, 2, 3], {"censored": [True] * 3}, "all censored"),
        (Q, ([4, 9], [-np.inf, 0, np.inf]), {}, "below or above 0"),
        (Q, ([40, 90], [0, 1, 2]), {}, "more terms than the intervals"),
        ("~ poly(x, 6)", TABLE, {"carrier": "uniform"}, "more terms than the intervals"),
        (Q, [1.0, 2, 3], {"censored": [1, 2, 1]}, "True or False"),
        (Q, [1.0, 2, 3], {"censored": [True]}, "length"),
        (Q, np.histogram([1, 2, 2, 5], density=True), {}, "density=False"),
        (Q, TABLE, {"counts": COUNTS}, "already a table"),
        (Q, TABLE, {"support": (0, None)}, "outside"),
        (Q, TABLE, {"transform": "log"}, "outside"),
        (Q, TABLE, {"atoms": [0]}, "atoms="),
        (Q, TABLE, {"discrete": True}, "discrete"),
        (Q, TABLE, {"periodic": True, "support": (0, 1)}, "periodic"),
        (Q, TABLE, {"bandwidth": "cv"}, "bandwidth='cv'"),
        (Q, TABLE, {"cov_type": "bootstrap"}, "bootstrap"),
        (Q, stats.CensoredData([1, 2], right=[3]), {"weights": [1, 2, 3]}, "order"),
        ("x + y ~ 1", {"x": TABLE.index, "y": COUNTS}, {}, "one axis"),
        (Q, pd.interval_range(pd.Timestamp("2020"), periods=4), {}, "intervals of numbers"),
        (
            "~ x * g",
            {"x": np.arange(12.0), "g": ["a", "b"] * 6},
            {"censored": [False, True] * 6},
            "group 'b' are all censored",
        ),
    ],
)
def test_clear_errors(formula, data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.fit(formula, data, **options)


def test_dask_is_refused_by_name(z):
    dd = pytest.importorskip("dask.dataframe")
    table = dd.from_pandas(pd.DataFrame({"x": z, "open": z > 1}), 2)
    with pytest.raises(ValueError, match="Dask"):
        etglm.fit(Q, table, censored="open")


def test_gaps_and_shares_are_not_taken_in_silence():
    ages = pd.IntervalIndex.from_arrays([20, 25, 30, 35], [24, 29, 34, 39], "both")
    with pytest.warns(etglm.DataWarning, match="gaps of 1"):
        etglm.auto(pd.Series([30, 50, 40, 20], ages))
    with pytest.warns(etglm.DataWarning, match="not whole numbers"):
        etglm.fit("x ~ 1", TABLE / TABLE.sum(), bandwidth=0.1)


@pytest.mark.parametrize("subset", ["age >= 50", np.arange(50, 200)])
def test_a_subset_takes_its_own_intervals_and_flags(z, subset):
    table = pd.DataFrame({"x": pd.cut(z, EDGES), "z": z, "age": np.arange(200), "w": np.exp(z)})
    m = etglm.fit(Q, table, subset=subset, carrier="uniform")
    assert (m.nobs, m.llf) == (150, etglm.fit(Q, table[50:], carrier="uniform").llf)
    m = etglm.fit("~ z", table, subset=subset, censored=table["age"] < 50, weights="w")
    assert m.llf == etglm.fit("~ z", table[50:], weights="w").llf


@pytest.mark.parametrize("edges", [[0, 5e-5, 1e-4, 4e-4, np.inf], [5, 5.5, 6, 9, np.inf]])
def test_include_lowest_moves_no_edge(edges):
    x = edges[0] + np.random.default_rng(0).exponential(edges[2] - edges[0], 300)
    plain, lowest = (pd.Series(pd.cut(x, edges, include_lowest=flag)) for flag in (False, True))
    for column in (lowest, lowest.value_counts(), lowest.astype(object)):
        assert etglm.auto(column).cdf(edges) == pytest.approx(etglm.auto(plain).cdf(edges))


def test_an_edge_that_pandas_may_have_moved_is_pointed_out_and_a_true_one_stays():
    with pytest.warns(etglm.DataWarning, match="moved that edge"):
        etglm.auto(pd.qcut(np.random.default_rng(0).gamma(9, 1e-5, 300), 5))
    edges = pd.IntervalIndex.from_breaks([0.009, 0.012, 0.015, 0.018])
    assert etglm.auto(pd.Series([30, 50, 40], edges)).cdf([0.009, 0.01]).round(2)[1] > 0


def test_arrow_and_polars_keep_intervals_as_structs(z):
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    cut = pd.cut(z, EDGES)
    ends, expected = pd.IntervalIndex(cut), etglm.fit(Q, cut, carrier="uniform").llf
    frame = pl.DataFrame({"left": ends.left.to_numpy(), "right": ends.right.to_numpy()})
    frame = frame.select(x=pl.struct("left", "right"))
    tables = [pa.table(pd.DataFrame({"x": column})) for column in (cut, ends)]
    for data in (*tables, tables[0]["x"], frame, frame.lazy(), frame["x"]):
        assert etglm.fit(Q, data, carrier="uniform").llf == pytest.approx(expected)
    assert etglm.auto(tables[0]).nobs == 200


def test_a_subclass_of_censored_data(z):
    subclass = type("Lifetimes", (stats.CensoredData,), {})
    assert etglm.fit(Q, subclass(z[:150], right=z[150:]), carrier="uniform").nobs == 200
