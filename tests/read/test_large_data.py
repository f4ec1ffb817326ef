"""Many rows, other libraries' tables, and Dask."""

import os
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from direct import QUADRATIC, assert_same, assert_same_fit, kde, own_warnings_allowed, tilt
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import etglm

BY_GROUP = "~ (x + I(x**2)) * g"
CASES = [
    (QUADRATIC, {}),
    ("~ poly(x, 3)", {"weights": "w", "bins": 300}),
    (BY_GROUP, {"counts": "k"}),
    ("~ x * y + I(x**2) + I(y**2)", {"weights": "w"}),
]


def table(n):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": random.gamma(6, size=n),
            "y": random.normal(size=n),
            "g": np.sort(random.choice(["a", "b", "c"], n)),
            "w": random.uniform(0, 2, n),
            "k": random.integers(0, 4, n),
        }
    )
    frame.loc[n // 10 : n // 5, "x"] = np.nan
    return frame


def partitioned(frame, cuts):
    ends = [0, *cuts, len(frame)]
    parts = [dask.delayed(frame.iloc[a:b]) for a, b in zip(ends, ends[1:], strict=False)]
    return dd.from_delayed(parts, meta=frame.iloc[:0])


@pytest.mark.parametrize("shape", [lambda z: z, lambda z: np.exp(z), lambda z: 1e9 + z])
def test_many_rows_equal_the_unbinned_estimator(shape):
    x = shape(np.random.default_rng(0).normal(size=70_000))
    m = etglm.fit("x ~ 1", x)
    at = np.quantile(x, np.linspace(0.001, 0.999, 60))
    assert_same(m.pdf(at), kde(at, x, m.bandwidth), 0.003)


def test_many_rows_learn_the_same_basis_and_tilt():
    x = np.random.default_rng(0).gamma(8, size=40_000)
    m, at = etglm.fit("~ poly(x, 3)", x, bandwidth=1), np.linspace(-4, x.max() + 4, 200)
    assert_same(m.pdf(at), tilt(at, kde(at, x, 1), x, 3), 0.003)


def test_whole_counts_are_exact_for_many_rows():
    x, edges = np.random.default_rng(0).normal(size=200_000), np.linspace(-6, 6, 241) + 0.001
    m = etglm.fit(QUADRATIC, x, bins=edges)
    assert_array_equal(m.bins["count"], np.histogram(x, edges)[0])


@pytest.mark.parametrize("outlier", [1e4, -1e12])
def test_an_outlier_among_many_rows(outlier):
    x, at = np.random.default_rng(0).normal(size=300_000), np.linspace(-3, 3, 61)
    m = etglm.fit("x ~ 1", np.insert(x, 1234, outlier))
    assert_same(m.pdf(at), etglm.fit("x ~ 1", x).pdf(at), 0.002)
    assert min(m.cdf(-100) + m.sf(100), 1) == pytest.approx(1 / 300_001, rel=0.01)


def test_inference_builds_no_cells_by_cells_matrix(z):
    m = etglm.fit(QUADRATIC, z, bins=20_000, bandwidth=0.05)
    tracemalloc.start()
    values = [m.edf, *m.bse, *m.predict([0.0])["se"]]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(values).all()
    assert peak < 20_000**2 / 4


@pytest.mark.parametrize("convert", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_other_tables_with_a_column_that_cannot_be_an_axis(convert):
    frame = table(500)
    columns = {name: frame[name].tolist() for name in "xgw"} | {"nested": [[1, 2]] * 500}
    fits = [etglm.fit(BY_GROUP, data, weights="w") for data in (convert(columns), frame)]
    assert_same_fit(*fits)


@given(st.lists(st.integers(0, 40_000), max_size=4).map(sorted), st.sampled_from(CASES))
def test_any_partitioning_gives_the_same_fit(cuts, case):
    frame, (formula, options) = table(40_000), case
    with dask.config.set(scheduler="synchronous"):
        m = etglm.fit(formula, partitioned(frame, cuts), **options)
    assert_same_fit(m, etglm.fit(formula, frame, **options))


def test_dask_series_and_arrays():
    x, w = table(50_000)[["x", "w"]].to_numpy().T
    expected = etglm.fit(QUADRATIC, x)
    assert_same_fit(etglm.fit(QUADRATIC, da.from_array(x, 7000)), expected)
    assert_same_fit(etglm.fit(QUADRATIC, dd.from_pandas(pd.Series(x), npartitions=3)), expected)
    weighted = etglm.fit(QUADRATIC, da.from_array(x, 7000), weights=da.from_array(w, 9000))
    assert_same_fit(weighted, etglm.fit(QUADRATIC, x, weights=w))


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def test_a_cluster_with_empty_and_all_missing_partitions(cluster):
    frame = table(60_000)
    lazy = partitioned(frame, [0, 6000, 12_000, 12_000, 45_000])
    with Client(cluster), own_warnings_allowed():
        for formula, options in CASES:
            m, expected = (etglm.fit(formula, data, **options) for data in (lazy, frame))
            assert_same_fit(m, expected)
            assert str(m.summary()) == str(expected.summary())
        automatic = etglm.auto(lazy, "x", weights="w")
    assert_allclose(automatic.pdf([3, 6]), etglm.auto(frame, "x", weights="w").pdf([3, 6]))


def test_a_worker_lost_during_a_fit(cluster, tmp_path):
    x, marker = np.random.default_rng(0).normal(size=120_000), tmp_path / "lost"

    def exit_once(block, block_id=None):
        if block_id == (4,) and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    with Client(cluster):
        m = etglm.fit(QUADRATIC, da.from_array(x, 20_000).map_blocks(exit_once, meta=x[:0]))
    assert marker.exists()
    assert_same_fit(m, etglm.fit(QUADRATIC, x))


def test_two_threads_count_what_partitions_count():
    x = np.random.default_rng(0).standard_t(2, size=2**21 + 1)
    x[[5, -5]] = np.nan
    with own_warnings_allowed():
        m, expected = (etglm.fit(QUADRATIC, data) for data in (x, da.from_array(x, 2**19)))
    assert m.nobs == len(x) - 2 and "2 (missing)" in str(m.summary())
    assert_same_fit(m, expected)
    x[-1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        etglm.fit(QUADRATIC, x)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_lattice_treats_zero_like_any_other_place(axes):
    x, formula = np.random.default_rng(0).normal(size=(axes, 70_000)), " + ".join("xyz"[:axes])
    at_zero, moved = (
        etglm.fit(f"{formula} ~ 1", dict(zip("xyz", x + shift, strict=False)))
        for shift in (0, 50.3)
    )
    assert_allclose(at_zero.bandwidth, moved.bandwidth, rtol=0.03)
    assert_allclose(at_zero.bandwidth, (4 / (axes + 2) / 70_000) ** (1 / (axes + 4)), rtol=0.05)


def test_the_lattice_does_not_mislead_the_rules_on_three_axes():
    x = etglm.theory.marron_wand(6).rvs((3, 400_000), 0)
    data, few = (dict(zip("xyz", rows, strict=True)) for rows in (x, x[:, :50_000]))
    exact = etglm.fit("x + y + z ~ 1", few).bandwidth / 8 ** (1 / 7)
    assert_allclose(etglm.fit("x + y + z ~ 1", data).bandwidth, exact, rtol=0.1)


def test_auto_finds_a_sharp_peak_among_many_lone_rows_on_two_axes():
    random = np.random.default_rng(0)
    x = random.normal(size=(2, 100_000)) * np.where(random.random(100_000) < 0.2, 0.05, 1)
    data, at = dict(zip("xy", x, strict=True)), np.zeros((1, 2))
    peak = (0.2 / 0.05**2 + 0.8) / (2 * np.pi)
    assert etglm.auto(data).pdf(at) == pytest.approx(peak, rel=0.1)
