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


def test_chosen_quantiles_have_the_bands_that_estimate_gives():
    c = etglm.conditional("waiting ~ eruptions", etglm.datasets.faithful())
    ax = c.plot("eruptions", quantiles=[0.9, 0.1], band=True)
    x = ax.lines[1].get_xdata()[-1]
    expected = c.estimate(lambda c: c.ppf(0.9, {"eruptions": x})).iloc[0]
    edge = [y for at, y in ax.collections[1].get_paths()[0].vertices if at == x]
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(expected["estimate"])
    assert (min(edge), max(edge)) == pytest.approx((expected["lower"], expected["upper"]))
    assert [text.get_text() for text in ax.texts] == ["10%", "90%"]
    with pytest.raises(ValueError, match="between 0 and 1"):
        c.plot(quantiles=[3, 97])


def test_a_row_has_a_band_about_its_survival_curve():
    density = etglm.conditional("waiting ~ eruptions", etglm.datasets.faithful()).given(eruptions=4)
    x, y = density.plot(kind="sf").collections[0].get_paths()[0].vertices.T
    assert 0.02 < abs(y - density.sf(x)).max() < 0.1
    assert not density.plot(kind="sf", band=False).collections
