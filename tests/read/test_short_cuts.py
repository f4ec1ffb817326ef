"""Each short cut of the reader spares the work that it is meant to spare."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import etglm
from etglm._read.data import census, coding, columns, counting
from etglm._read.data.arguments import WEIGHTS
from etglm._read.data.blocks import Block, Roles, prepare
from etglm._read.data.tally import BUDGET
from etglm._read.formula import patsy_bridge, translation

X = np.random.default_rng(0).normal(size=600_000)
CODES, LABELS = np.arange(70_000) % 3, np.array(["low", "medium", "high"])


@pytest.mark.parametrize(
    "column",
    [
        LABELS[CODES],
        LABELS.astype(object)[CODES],
        pl.Series(LABELS).gather(CODES),
        pd.Categorical.from_codes(CODES, LABELS),
        CODES,
    ],
    ids=["numpy's text", "objects", "polars", "categories", "integers"],
)
def test_labels_are_not_hashed_row_by_row(column, monkeypatch):
    def few(name, values):
        assert len(values) < 10
        return pd.factorize(values)

    monkeypatch.setattr(columns, "distinct", few)
    assert len(coding.codes_of("g", columns.as_column("g", column))[1]) == 3


def test_groups_and_the_top_weight_are_found_without_a_pass(monkeypatch):
    block = prepare({"x": X, "g": X > 0, WEIGHTS: X**2}, Roles(("x",), ("g",), "drop"))
    taken, take = [], Block.take
    monkeypatch.setattr(Block, "take", lambda self, rows: taken.append(rows) or take(self, rows))
    assert census.take(block).top_weight == (X**2).max() and len(taken) == 1


@pytest.mark.parametrize("groups", [(), ("g",)])
def test_the_first_lattice_is_little_finer_than_is_needed(groups):
    roles = Roles(("x",), groups, "drop", ((0,), (1,), (2,), (3,)) * len(groups))
    x = X if groups else np.exp(X)
    block = prepare({"x": x, "g": np.arange(len(X)) % 4}, roles)
    assert BUDGET < len(counting.tally(block, [0], None)) < 2.5 * BUDGET


@pytest.mark.parametrize("more", [{}, {WEIGHTS: np.ones(20_000)}])
def test_tied_rows_are_not_sorted_with_their_masses(more, monkeypatch):
    monkeypatch.delattr(counting, "listed")
    block = prepare({"x": np.sign(X[:20_000]), **more}, Roles(("x",), (), "drop"))
    assert counting.tally(block, [0], None).points.ravel().tolist() == [-1, 1]


def test_a_numeric_formula_is_compiled_once_and_coded_without_patsy(monkeypatch):
    monkeypatch.delattr(patsy_bridge, "coded")
    assert len(etglm.fit("~ poly(x, 2)", X[:100]).params) == 3
    assert translation.translate("I(x)", ["x"], {}) is translation.translate("I(x)", ["x"], {})
