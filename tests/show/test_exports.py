import copy
import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import etglm
from etglm._show.frames import Wide

X = np.random.default_rng(0).normal(size=100)


@pytest.mark.parametrize("label", ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "a;=b", "a\r=b"])
def test_no_cell_is_a_spreadsheets_formula(label):
    summary = etglm.fit("~ x * g", {"x": X, "g": [label, "z"] * 50}).summary()
    for text in (summary.as_csv(), summary.tables[0].as_csv()):
        for delimiter in ",;\t":
            cells = [
                c.strip() for row in csv.reader(io.StringIO(text), delimiter=delimiter) for c in row
            ]
            starts = [c for c in cells if c.startswith(tuple("=+-@"))]
            assert np.isfinite(np.array(starts, float)).all()
    assert "'-" not in summary.tables[1].as_csv()


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda t: pickle.loads(pickle.dumps(t))]
)
def test_a_copied_table_is_the_same_table(again):
    for table in etglm.fit("~ x * g", {"x": X, "g": ["<b>", "_"] * 50}).summary().tables:
        table.title = "Mine"
        for form in ("as_text", "as_html", "as_csv", "as_latex_tabular"):
            assert getattr(again(table), form)() == getattr(table, form)()


def test_a_table_is_pickled_without_pyarrow():
    frame = pd.DataFrame({"g": ["a", "b"], "x": [1.0, 2], "note": ["p", None], "n": [1, 2]})
    for table in (frame, frame.set_index("g"), frame.set_index(["g", "x"]), frame.iloc[:, [1, 3]]):
        stored = pickle.dumps(Wide(table))
        assert b"pyarrow" not in stored and b"etglm" not in stored
        pd.testing.assert_frame_equal(pickle.loads(stored), table)


def test_the_summary_names_strata_and_truncation():
    data = {"x": X, "s": np.arange(100) % 5, "psu": np.arange(100) % 4, "entry": X - 3}
    m = etglm.fit("~ x", data, clusters="psu", strata="s")
    assert "20 by psu" in str(m.summary())
    text = str(m.update(truncated=("entry", 9)).summary())
    for line in ("by psu", "5 by s", "seen only above entry and up to 9"):
        assert line in text
