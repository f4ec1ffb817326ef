"""Summaries and plots of conditional densities."""

import pickle

import pytest
from conditional_data import table

import etglm

DATA = table(200).replace({"g": {"a": "<b>$a$"}})


@pytest.fixture(scope="module")
def c():
    options = {"scale": "~ x", "shape": "~ x", "transform": "log", "atoms": [0]}
    return etglm.conditional("spent ~ x + g", DATA, **options)


def test_the_tables_come_in_blocks(c):
    assert list(c.params.index.unique("block")) == ["location", "scale", "shape", "atoms"]
    assert c.tidy()["estimate"].tolist() == c.params.tolist()
    assert (c.conf_int()[0] < c.params).all() and c.glance()["aic"][0] == c.aic
    assert c.t_test("scale: x = 0").effect[0] == pytest.approx(c.params["scale", "x"])
    text = str(c.summary())
    assert "mean of log(spent)" in text and "whether the spread depends on: g (p" in text


def test_the_curves_are_the_quantiles(c):
    for result in (c, pickle.loads(pickle.dumps(c))):
        ax = result.plot(g="b")
        x, median = ax.lines[0].get_data()
        assert median == pytest.approx(c.ppf(0.5, {"x": x, "g": "b"}))
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")) == (
            "x",
            "spent",
            "at g = b",
        )


def test_a_factor_gives_ridges_and_the_diagnostics_a_panel_for_each_covariate(c):
    assert [t.get_text() for t in c.plot("g").get_yticklabels()] == ["<b>$a$", "b", "c"]
    labels = [ax.get_xlabel() for ax in c.plot_diagnostics().axes]
    assert labels == ["normal quantile", "fitted location", "x", "g"]
