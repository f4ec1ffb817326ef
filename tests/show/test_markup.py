"""The summary as tables, HTML, LaTeX and CSV."""

import csv
import pickle
import re
from xml.etree import ElementTree

import pytest
from statsmodels.iolib.table import SimpleTable

import etglm

LABELS = ["0", "<i>a</i> & b", r"50% $\input{x}_#"]


@pytest.fixture
def fitted(z):
    return etglm.fit("~ poly(x, 2) * g", {"x": z[:198], "g": LABELS * 66})


def test_every_form_holds_the_same_cells(fitted):
    page = fitted.summary()
    facts, coefficients = page.tables
    assert isinstance(coefficients, SimpleTable) and "No. Observations:" in facts.as_text()
    assert [row[0] for row in coefficients.data[1:]] == list(fitted.params.index)
    assert [float(row[1]) for row in coefficients.data[1:]] == pytest.approx(fitted.params, 1e-3)
    for table in (
        ElementTree.fromstring(page.as_html()).findall("table")[1],
        ElementTree.fromstring(coefficients.as_html()),
    ):
        assert [[cell.text or "" for cell in row] for row in table] == coefficients.data
    for text in (coefficients.as_csv(), page.as_csv().split("\n\n")[1]):
        assert list(csv.reader(text.splitlines())) == coefficients.data
    assert pickle.loads(pickle.dumps(coefficients)).data == coefficients.data


def test_the_html_sets_no_colour_that_a_theme_could_hide(fitted):
    page = fitted.summary().as_html()
    assert set(re.findall(r"(?:color|background):([^;\"]+)", page)) == {"inherit", "none"}
    assert "<style" not in page


def test_users_text_stays_text_in_latex(fitted):
    page = fitted.summary()
    for text in (page.as_latex(), page.tables[1].as_latex_tabular()):
        assert r"50\% \$\textbackslash{}input\{x\}\_\#" in text and r"\input" not in text
        assert not re.search(r"(?<!\\)[%#_<>|^]", text)
        rows = text.split(r"\midrule")[1].split(r"\bottomrule")[0].strip().splitlines()
        columns = len(page.tables[1].data[0])
        assert [row.count(" & ") + 1 for row in rows] == [columns] * len(fitted.params)


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({"transform": "asinh"}, r"Scale: +asinh\(.*x.*\); the bandwidth is on this scale"),
        ({"discrete": True}, r"Lattice: +0, 1, 2, \.\.\.\n"),
        ({"discrete": True, "support": (0, 9)}, r"Lattice: +0, 1, 2, \.\.\., 9\n"),
        ({"atoms": [0], "bandwidth": 1}, r"Atoms: +0 \(probability 0.1\)"),
        ({"periodic": True, "support": (0, 10)}, "Period: +x from 0 to 10"),
        ({"subset": "x >= 0"}, "Subset: +x >= 0"),
        ({"clusters": "x"}, r"Clusters: +10 by x; design effect"),
    ],
)
@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_the_summary_names_the_kind_of_column(options, line):
    m = etglm.fit("~ x", {"x": list(range(10)) * 20}, **options)
    text = str(m.summary())
    assert re.search(line, text) and f"{m.aic:.2f}" in text
    assert [row[0] for row in m.summary().tables[1].data[1:]] == list(m.params.index)
    assert m.bins["count"].sum() == pytest.approx(180 if "atoms" in options else 200)
