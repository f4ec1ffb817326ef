"""Other libraries' own rules for nulls, orders and types."""

import math
import statistics
import subprocess
import sys
import threading

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import etglm
from etglm._read import matching
from etglm._read.data import chunks, columns
from etglm._read.data.arguments import SUBSET
from etglm._read.design.basis import Basis
from etglm._storage.plain import at_address, library_address

X = np.random.default_rng(0).normal(size=300)
GAPPY = pd.DataFrame(
    [(g, v, f) for g in ("a", "b", None) for v in (0, 1, np.nan) for f in (True, False, None)],
    columns=["g", "v", "f"],
).assign(x=X[:27])
AS_POLARS = pl.from_pandas(GAPPY)
TABLES = [
    GAPPY,
    GAPPY.astype({"g": object}),
    GAPPY.astype({"g": "category"}),
    GAPPY.convert_dtypes(),
    GAPPY.convert_dtypes(dtype_backend="pyarrow"),
    AS_POLARS,
    pa.table(GAPPY),
]
TESTS = st.recursive(
    st.sampled_from(
        [
            ("g != 'a'", pl.col("g") != "a"),
            ("v > 0", pl.col("v") > 0),
            ("2 * v != 0", pl.col("v") != 0),
            ("f", pl.col("f")),
            ("g.isna()", pl.col("g").is_null()),
        ]
    ),
    lambda one: (
        st.builds(lambda a: (f"!({a[0]})", ~a[1]), one)
        | st.builds(lambda a, b: (f"({a[0]}) & ({b[0]})", a[1] & b[1]), one, one)
        | st.builds(lambda a, b: (f"({a[0]}) | ({b[0]})", a[1] | b[1]), one, one)
    ),
    max_leaves=3,
)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(TESTS, st.sampled_from(range(len(TABLES))))
def test_an_unknown_condition_leaves_its_row_out(test, k):
    table = matching.match("~ x", TABLES[k], {}, f"({test[0]})")[1]
    chosen = pd.array(table.gather(["x"])[SUBSET], "boolean").fillna(False)
    assert list(chosen) == AS_POLARS.select(test[1].fill_null(False)).to_series().to_list()


@pytest.mark.parametrize("subset", ["g != 'a'", "not g.str.startswith('a')", "g > 'a'"])
def test_unknown_labels_are_left_out_of_any_table(subset):
    for table in (GAPPY, AS_POLARS, dd.from_pandas(GAPPY, 2)):
        assert etglm.fit("x ~ 1", table, subset=subset, bandwidth=1).nobs == 9


def test_a_thread_may_fit_after_the_main_one_has_ended():
    script = """if 1:
        import threading, numpy as np, etglm
        x = np.random.default_rng(0).normal(size=600_000)
        def late():
            threading.main_thread().join()
            print(etglm.fit("~ ns(x, df=2)", x).nobs)
        threading.Thread(target=late).start()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["600000"], done.stderr


def test_halves_are_done_in_turn_where_no_thread_can_start(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(chunks, "shares_out", lambda rows: True)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert chunks.in_halves(lambda rows: rows.stop, 10) == [5, 10]


@pytest.mark.parametrize(
    "levels",
    [
        pd.IntervalIndex.from_breaks([0, 5, 10, 100]),
        pd.Index(list(pd.IntervalIndex.from_breaks([0, 5, 10, 100])), object),
        pd.to_timedelta([2, 10, 30], "D"),
    ],
)
def test_groups_are_ordered_by_value_and_keyed_by_text(levels):
    m = etglm.fit("~ x * C(b)", pd.DataFrame({"x": X, "b": levels[::-1].repeat(100)}))
    assert list(m.groups) == list(map(str, levels))


def test_intervals_with_equal_ends_are_one_group():
    data = pd.DataFrame({"x": X, "b": pd.IntervalIndex.from_breaks([0, 5, 10]).repeat(150)})
    m = etglm.fit("~ x * b", data)
    found = m.augment({"x": [0, 0], "b": [pd.Interval(5.0, 10.0), None]})["density"]
    assert found[0] == m.groups["(5, 10]"].pdf(0) and np.isnan(found[1])


@pytest.mark.parametrize("coding", ["k", "C(k)"])
def test_an_ordered_factor_is_compared_by_its_order(coding):
    order = ["low", "unused", "mid", "high"]
    k = pd.Categorical(["low", "mid", "high"] * 100, order, ordered=True)
    expected = etglm.fit("~ k + I(x * (k != 'low'))", {"x": X, "k": k.astype(str)}).params
    for column in (k, pl.Series(list(k), dtype=pl.Enum(order)), pa.array(k)):
        m = etglm.fit(f"~ {coding} + I(x * (k > 'unused'))", {"x": X, "k": column})
        assert list(m.groups) == ["low", "mid", "high"]
        assert m.params.iloc[-1] == pytest.approx(expected.iloc[-1])


def test_text_is_compared_as_text():
    data = {"x": X, "k": ["a", "c"] * 150}
    a, b = (etglm.fit(f"~ I(x * (k {test}))", data).params for test in ("> 'b'", "== 'c'"))
    assert np.allclose(a, b)


def arrow_labels():
    labels = [None, "a", "b"] * 100
    plain = pa.array(labels)
    halves = [pa.array(part).dictionary_encode() for part in (labels[:2], labels[2:])]
    yield plain.dictionary_encode(null_encoding="encode")
    yield pa.chunked_array(halves)
    yield pa.DictionaryArray.from_arrays([0, 1, 2, 0, 3, 2] * 50, [None, "a", "b", "a"])
    yield pa.compute.run_end_encode(plain)
    if int(pa.__version__.partition(".")[0]) >= 18:
        yield pa.array(labels, pa.string_view())
        yield pa.array(labels, pa.binary_view())
        yield pa.DictionaryArray.from_arrays([None, 0, 1] * 100, pa.array("ab", pa.string_view()))


@pytest.mark.parametrize("labels", list(arrow_labels()), ids=lambda labels: str(labels.type))
def test_arrow_encodings_are_read(labels):
    for column in (labels, pd.Series(pd.arrays.ArrowExtensionArray(labels))):
        m = etglm.fit("~ x * g", {"x": X, "g": column})
        assert (list(m.groups), m.nobs) == (["a", "b"], 200)


def test_pairs_of_ends_are_intervals():
    cut = pd.cut([1, 7, 99], [0, 5, 10])
    pairs = [{"left": 0, "right": 5}, {"left": 5, "right": 10}, None]
    for column in (pa.array(cut), pa.array(pairs), pl.Series(pairs)):
        found = columns.as_column("b", column)
        assert list(found[:2]) == list(cut[:2]) and pd.isna(found[2])


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no Int128")
def test_polars_128_bit_integers():
    whole = np.round(100 * X).astype(int)
    wide = pl.DataFrame({"x": [*whole, None], "id": [*(whole % 30), 0]}).cast(pl.Int128)
    wide = wide.with_columns(pl.col("id") + pl.lit(2**100, pl.Int128))
    m = etglm.fit("~ x", wide, clusters="id")
    assert np.allclose(m.bse, etglm.fit("~ x", whole, clusters=whole % 30).bse)
    assert np.allclose(m.pdf(wide["x"][:3]), m.pdf(whole[:3]))


@pytest.mark.parametrize(
    "value", [math, math.erf, statistics.fmean, np, np.log, np.linalg, special.expit, stats.norm]
)
def test_a_library_is_stored_by_reference(value):
    assert at_address(library_address(value)) is value


def test_the_users_own_code_has_no_address():
    assert [library_address(one) for one in (arrow_labels, lambda x: x, X, pl)] == [None] * 4


@pytest.mark.parametrize(
    ("term", "at"),
    [
        ("I(x > 0.5)", 0.5),
        ("I(x**3 + 0.2 * (x > 0.5))", 0.5),
        ("x:sign(x - 1)", 1),
        ("np.heaviside(x + 1, 0)", -1),
        ("C(np.digitize(x, [0.25]))", 0.25),
        ("bs(x, knots=[0], degree=0)", 0),
        ("I((x > 0.5) * (x - 0.5))", None),
        ("I(x - 1):I(1.0 * (x > 1))", None),
        ("np.cbrt(x)", None),
        ("I(x > 9)", None),
        ("I(x > 0):g", None),
    ],
)
def test_a_jump_in_a_term_is_found(term, at):
    formula, _ = matching.match(f"~ x + {term}", {"x": X, "g": ["a"] * 300}, {})
    labels = pd.DataFrame({"g": pd.Categorical(["a"])})
    found = Basis(formula, labels, X[:, None], np.zeros(300, int), np.ones(300)).jump()
    assert (found and found[2]) == at
