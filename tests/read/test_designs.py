"""Clusters, strata, limits and offsets, as they are read."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etglm
from etglm._read.complete import complete_rows
from etglm._read.data.arguments import LOWER_LIMIT, UPPER_LIMIT
from etglm._read.data.coding import joined_keys
from etglm._read.data.tables import as_table
from etglm._read.formula import parsing
from etglm._read.masses import Masses
from etglm._read.matching import Source

K = np.arange(600)
SURVEY = pd.DataFrame(
    {"y": np.random.default_rng(0).normal(size=600), "stratum": K // 40, "psu": K % 2}
)


def read(data, **arguments):
    source = Source(data, **{"weights": None, "counts": None} | arguments)
    return complete_rows(as_table(data).gather(["y"], source.by_row), "drop")


@pytest.mark.parametrize(
    ("data", "clusters"),
    [
        (SURVEY, ["stratum", "psu"]),
        (SURVEY, SURVEY[["stratum", "psu"]]),
        (SURVEY, pl.from_pandas(SURVEY[["stratum", "psu"]])),
        (SURVEY, ("psu", K // 40)),
        (pl.from_pandas(SURVEY).lazy(), ["stratum", "psu"]),
        (dd.from_pandas(SURVEY, npartitions=7), ["stratum", "psu"]),
    ],
)
def test_columns_of_clusters_are_joined(data, clusters):
    joined = etglm.fit("~ y", SURVEY, clusters=K // 40 * 2 + K % 2)
    assert np.allclose(etglm.fit("~ y", data, clusters=clusters).bse, joined.bse)


def test_a_misspelt_column_in_a_list_is_named():
    with pytest.raises(ValueError, match="'pus' is not a column"):
        etglm.fit("~ y", SURVEY, clusters=["stratum", "pus"])


def test_clusters_are_read_within_their_stratum():
    data = SURVEY.assign(stratum=SURVEY.stratum.where(K > 2))
    found = read(data, clusters="psu", strata="stratum")
    assert (found.masses.independent, found.dropped, found.index[0]) == (30, 3, 3)
    assert pd.Series(found.masses.strata).groupby(found.masses.clusters).nunique().max() == 1


def test_limits_may_be_names_numbers_or_absent():
    found = read(SURVEY, truncated=("psu", np.inf)).columns
    assert (found[LOWER_LIMIT] == K % 2).all()
    assert (found[UPPER_LIMIT] == np.inf).all()
    assert LOWER_LIMIT not in read(SURVEY, truncated=(None, 9)).columns
    with pytest.raises(TypeError, match="must be a pair"):
        read(SURVEY, truncated="psu")


def test_partitions_agree_on_labels_of_any_type():
    k = np.arange(600) % 30
    data = SURVEY.assign(y=SURVEY.y + np.sin(k), id=np.where(K < 599, k, 0.5))
    whole, parts = (
        etglm.fit("~ poly(y, 2)", t, clusters="id") for t in (data, dd.from_pandas(data, 2))
    )
    assert np.allclose(whole.bse, parts.bse)


@pytest.mark.parametrize(
    "column",
    [
        np.array([1, 7], np.uint8),
        np.array([1, 0.5], np.float32),
        np.array([1.0, 1e300]),
        np.array([1, "1"], object),
        np.array([Decimal(1), 2**70], object),
        np.array([True, False]),
        pd.Series([1, None], dtype="Int64"),
        pd.Series([1.0, 2.5], dtype="category"),
    ],
)
def test_a_key_depends_on_its_label_alone(column):
    one, other = joined_keys("id", [column])
    assert one == joined_keys("id", [np.array([1])])[0] != other


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.tuples(st.floats(0.01, 100), st.integers(1, 4)), min_size=1, max_size=8))
def test_counts_are_repeated_rows(rows):
    weights, counts = map(np.array, zip(*rows, strict=True))
    counted = Masses.of_rows(len(rows), weights, counts)
    repeated = Masses.of_rows(counts.sum(), weights.repeat(counts)).summed(counts.cumsum() - counts)
    assert counted.size == pytest.approx((counts @ weights) ** 2 / (counts @ weights**2))
    for name in ("frequencies", "weights", "squares"):
        assert np.allclose(getattr(counted, name), getattr(repeated, name))


def test_offsets_are_parted_from_the_terms():
    terms = parsing.read("x + offset(log(e)) + offset")
    assert parsing.split_offsets(terms, {}) == ([("x",), ("offset",)], ["log(e)"])
    assert parsing.split_offsets(terms, {"offset": np.negative}) == (terms, [])


@pytest.mark.parametrize("call", [etglm.fit, etglm.regress])
def test_an_offset_is_refused_by_name_elsewhere(call):
    with pytest.raises(ValueError, match=r"offset\(\) is taken only by conditional"):
        call("y ~ y + offset(y)", SURVEY)
