"""Summaries and plots."""

import html
import subprocess
import sys

import numpy as np
import pytest
from direct import QUADRATIC
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose

import etglm

HOSTILE = ["<b>x</b>", "$a_{$"]


def texts(figure):
    figure.canvas.draw()
    return {text.get_text() for text in figure.findobj(Text)}


def test_the_summary_shows_the_fit(z):
    m = etglm.fit(QUADRATIC, np.r_[z, np.nan], support=(-9, None), kernel="biweight")
    facts = [QUADRATIC, "200", "1 (missing)", "kernel estimate", "biweight", "(-9, inf)"]
    facts += [f"{m.bandwidth:.4g} (sj)", "jackknife", f"{m.bse.iloc[-1]:.4g}"]
    facts += [f"{value:.2f}" for value in (m.deviance, m.null_deviance, m.edf, m.aic)]
    for shown in (str(m.summary()), html.unescape(m.summary()._repr_html_())):
        assert [fact for fact in facts if fact not in shown] == []
    assert len(repr(m).splitlines()) <= 4


def test_the_plot_draws_the_data_the_carrier_and_the_density(geyser):
    m, ax = etglm.fit("~ poly(eruptions, 4)", geyser), pyplot.subplots()[1]
    assert m.plot(ax) is ax
    assert {"eruptions", "density", "data", "carrier", "95% band"} <= texts(ax.figure)
    fitted, carrier = ax.lines
    assert_allclose(fitted.get_ydata(), m.pdf(fitted.get_xdata()))
    assert_allclose(carrier.get_ydata(), m.predict(carrier.get_xdata())["carrier"])
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1, 0.01)


def test_an_outlier_does_not_squeeze_the_plot(z):
    assert etglm.fit("x ~ 1", np.r_[z, 1e6]).plot().get_xlim()[1] < 10


@pytest.mark.parametrize("name", HOSTILE)
def test_users_text_stays_text(z, name):
    data = {name: z, "y": z[::-1] + np.sin(z), "g": HOSTILE * 100}
    one, two = (etglm.fit(f"~ Q({name!r}) * g{more}", data) for more in ("", " + y"))
    curve = etglm.regress(f"y ~ Q({name!r})", data, bandwidth=0.5)
    for m in (one, two, curve):
        page = m.summary().as_html()
        assert html.escape(name) in page and "<b>" not in page
        assert name in texts(m.plot().figure)
    assert set(HOSTILE) <= texts(one.plot().figure)
    assert name in texts(one.plot_diagnostics())


@pytest.mark.parametrize(("axes", "panels"), [(2, 1), (3, 6)])
def test_several_axes_are_drawn_in_pairs(penguins, axes, panels):
    names = ["bill_length_mm", "bill_depth_mm", "body_mass_g"][:axes]
    m = etglm.fit(f"~ {' + '.join(names)}", penguins)
    figure = m.plot().figure
    assert len(figure.axes) == panels and set(names) <= texts(figure)
    assert len(m.plot_diagnostics().axes) >= 4


def test_the_search_is_drawn_with_its_choice(geyser):
    m = etglm.fit("~ poly(eruptions, 2)", geyser, bandwidth="cv")
    assert m.plot_search().lines[1].get_xdata() == pytest.approx([m.bandwidth])
    m = etglm.auto(geyser, "eruptions")
    assert len(m.plot_search().lines[1].get_xdata()) == m.search["chosen"].sum()
    with pytest.raises(ValueError, match="Nothing was searched"):
        etglm.fit("~ eruptions", geyser).plot_search()


def test_the_bias_plot_draws_the_bias_factors():
    line = etglm.theory.plot_bias(6, {"Jones": {"carrier": "jones"}}).lines[-1]
    assert_allclose(
        line.get_ydata(), etglm.theory.bias_factor(6, line.get_xdata(), carrier="jones")
    )


def test_without_the_extras_fitting_works_and_plotting_names_the_extra():
    script = (
        "import sys; sys.modules.update(matplotlib=None, dask=None, polars=None, sklearn=None)\n"
        "import etglm\n"
        "m = etglm.fit('~ waiting', etglm.datasets.faithful()); print(m.summary()); m.plot()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Residual deviance" in done.stdout and "etglm[plot]" in done.stderr
