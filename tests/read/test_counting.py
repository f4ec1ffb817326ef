"""The quick ways of counting rows, against the slow and obvious one."""

import sys
import tracemalloc

import dask
import dask.dataframe as dd
import fast_histogram
import numpy as np
import pandas as pd
import polars as pl
import pytest
from direct import QUADRATIC, assert_same_fit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import etglm
from etglm._base.weighted import quantiles
from etglm._read.data import chunks, coding, columns, counting, tables
from etglm._read.data.blocks import Roles
from etglm._read.data.rows import select

MANY = 2**19 + 3
SHAPES = {
    "normal": lambda z: z,
    "skewed": lambda z: np.exp(2 * z),
    "far": lambda z: 1e12 + 1e3 * z,
    "outliers": lambda z: np.r_[-1e30, z[2:], 1e15],
    "gaps": lambda z: np.where(z > 2, np.nan, z),
    "float32": lambda z: z.astype("f4"),
    "beside edges": lambda z: np.nextafter(np.round(z * 2048) / 2048, -9),
    "tied": lambda z: np.round(z, 1),
}


@pytest.fixture(params=["numpy", "fast"])
def loops(request, monkeypatch):
    """Both ways of counting, on two threads. It lists the calls of the compiled loop."""
    calls, compiled = [], fast_histogram.histogram1d
    monkeypatch.setattr(fast_histogram, "histogram1d", lambda *a: calls.append(1) or compiled(*a))
    monkeypatch.setattr(chunks, "_THREADS_FROM", 2**17)
    if request.param == "numpy":
        monkeypatch.setitem(sys.modules, "fast_histogram", None)
    return request.param, calls


def counted(data, weights=None, counts=None):
    roles = Roles(("x",), ("g",) * ("g" in data), "drop")
    rows = select(tables.as_table(data), roles, weights, counts, ["g"])
    return rows.roles, rows.reduce(lambda block: counting.tally(block, [0], None), None)


@pytest.mark.parametrize("shape", SHAPES)
def test_plain_values_land_in_their_cells(loops, shape):
    x = SHAPES[shape](np.random.default_rng(0).normal(size=MANY))
    tally, known = counted({"x": x})[1], x[~np.isnan(x)].astype(float)
    cells = (np.floor(known / tally.step) + 0.5) * tally.step if tally.step[0] else known
    assert_array_equal([tally.points[:, 0], tally.masses[0]], np.unique(cells, return_counts=True))
    assert (*tally.low, *tally.high, tally.dropped) == (known.min(), known.max(), MANY - len(known))
    assert bool(loops[1]) == (
        loops[0] == "fast" and shape not in ("beside edges", "tied", "float32")
    )


@pytest.mark.parametrize("shape", ["normal", "skewed", "gaps", "tied"])
def test_masses_land_in_their_cells_and_groups(shape, monkeypatch):
    monkeypatch.setattr(chunks, "_THREADS_FROM", 2**17)
    random, n = np.random.default_rng(1), 2**18 + 1
    t = pd.DataFrame({"x": SHAPES[shape](random.normal(size=n)), "k": random.integers(0, 3, n)})
    t = t.assign(w=1e200 * random.random(n), g=random.choice([7, 9, 12], n))
    t.loc[5, ["g", "k", "x"]], t.loc[6, ["g", "k"]] = (8, 1, 1.0), (10, 0)
    roles, tally = counted(t, "w", "k")
    assert roles.labels == ((7,), (8,), (9,), (12,))
    t = t[t.k > 0].assign(w=lambda t: t.w / roles.top_weight)
    cells = (np.floor(t.x / tally.step[0]) + 0.5) * tally.step[0] if tally.step[0] else t.x
    sums = t.assign(a=t.k * t.w, b=t.k * t.w**2).groupby([t.g, cells])[["k", "a", "b"]].sum()
    assert_array_equal(tally.points[:, 0], sums.index.get_level_values(1))
    assert_array_equal(np.ravel(roles.labels)[tally.groups], sums.index.get_level_values(0))
    assert_allclose(tally.masses.T, sums, rtol=1e-11)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("x", np.inf, "infinite"),
        ("x", -1e200, "limit"),
        ("x", np.nan, "missing"),
        ("w", -1, "negative"),
        ("w", np.inf, "finite"),
        ("w", np.nan, "missing"),
    ],
)
def test_one_bad_row_among_many_is_found(loops, column, value, message):
    data = {"x": np.random.default_rng(0).normal(size=MANY), "w": np.ones(MANY)}
    data[column][MANY - 2] = value
    with pytest.raises(ValueError, match=message):
        etglm.fit("~ x", data, weights="w" if column == "w" else None, missing="raise")


WORDS = np.array(["b", "a", "", "control", "a rather long label", "é"], object)
LABELS = {
    "small": lambda g: g - 3,
    "wrapping": lambda g: (g + 125).astype("u1"),
    "huge": lambda g: g.astype("u8") + np.uint64(2**63),
    "far apart": lambda g: g * 1000,
    "many": lambda g: np.arange(len(g)) // 1500 * 7,
    "bool": lambda g: g > 2,
    "float": lambda g: np.where(g == 1, np.nan, g / 2),
    "unicode": lambda g: WORDS.astype(str)[g],
    "bytes": lambda g: np.array([b"a", b"bb", b"ccc"] * 2)[g],
    "objects": lambda g: np.r_[WORDS[:-1], None][g],
    "copies": lambda g: WORDS.astype(str)[g].astype(object),
    "arrow": lambda g: pd.Series(np.r_[WORDS[:-1], None][g], dtype="string[pyarrow]"),
    "categorical": lambda g: pd.Categorical.from_codes(g - 1, WORDS),
    "polars": lambda g: pl.Series(np.r_[WORDS[:-1], None][g].tolist()),
}


@pytest.mark.parametrize("kind", LABELS)
def test_codes_stand_for_the_labels(kind, monkeypatch):
    monkeypatch.setattr(chunks, "_THREADS_FROM", 2**17)
    g = np.random.default_rng(0).integers(0, 4, 2**17 + 5)
    g[[70_001, -1]] = 4, 5
    column = columns.as_column("g", LABELS[kind](g))
    found, expected = (
        np.array([*labels, None], object)[codes]
        for codes, labels in (coding.codes_of("g", column), columns.factorize("g", column))
    )
    assert_array_equal(found, expected)
    assert type(found[0]) is type(expected[0])


def test_dask_reads_weights_and_groups_in_one_pass():
    random, reads = np.random.default_rng(0), []
    t = pd.DataFrame({"x": random.normal(size=90_000), "w": np.geomspace(1, 9, 90_000)})
    t["g"] = np.sort(random.choice(["c", "a", "b"], len(t)))[::-1]

    def read(k):
        reads.append(k)
        return t[k : k + 45_000]

    with dask.config.set({"scheduler": "synchronous"}):
        m = etglm.fit("~ x * g", dd.from_map(read, [0, 45_000], meta=t[:0]), weights="w")
    assert sorted(reads) == [0, 45_000]
    assert_same_fit(m, etglm.fit("~ x * g", t, weights="w"))


def test_little_memory_is_used():
    random, n = np.random.default_rng(0), 6_000_000
    data = {"x": random.normal(size=n), "w": random.random(n), "g": random.integers(0, 4, n)}
    cases = [(QUADRATIC, data, None, 1), ("~ x * C(g)", data, "w", 3)]
    for formula, table, weights, used in [*cases, (QUADRATIC, pd.DataFrame(data), None, 1)]:
        tracemalloc.start()
        etglm.fit(formula, table, weights=weights)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < used * 8 * n / 4


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(1, 4)), min_size=2, max_size=8))
def test_weighted_quantiles_are_those_of_repeated_values(rows):
    (x, counts), shares = np.array(rows).T, np.linspace(0, 1, 13)
    assert_allclose(quantiles(x, counts, shares), np.quantile(x.repeat(counts), shares), atol=1e-12)
