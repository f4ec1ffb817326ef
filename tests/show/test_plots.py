"""What a plot shows is the fit, all of it, and nothing is hidden."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC
from matplotlib import colors, pyplot
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import integrate, stats

import etglm


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def area(ax, place=np.asarray):
    return sum(
        bar.get_height() * (place(bar.get_x() + bar.get_width()) - place(bar.get_x()))
        for bar in ax.patches
    )


def grouped(z, count):
    table = {"x": np.add.outer(np.arange(count) / 5, z[:40]).ravel()}
    return pd.DataFrame(table).assign(g=np.repeat([f"g{k:02}" for k in range(count)], 40))


def test_narrow_peaks_are_reached(z):
    m = etglm.fit(QUADRATIC, np.r_[z, z + 1e4], bandwidth=0.3)
    ax = m.plot(band=False)
    x, y = ax.lines[0].get_data()
    for centre in (0, 1e4):
        peak = m.pdf(centre + np.linspace(-2, 2, 400)).max()
        assert y[abs(x - centre) < 5].max() == pytest.approx(peak, 0.005)
        assert peak < ax.get_ylim()[1] and ax.get_xlim()[0] < centre < ax.get_xlim()[1]


def test_a_second_plot_joins_the_first(z):
    first, second = etglm.fit(QUADRATIC, z), etglm.fit("x ~ 1", 20 + 3 * z)
    ax = second.plot(first.plot(band=False, carrier=False), band=False)
    assert ax.get_xlim()[0] < first.ppf(0.005) and ax.get_xlim()[1] > second.ppf(0.995)
    assert ax.get_ylim()[1] > first.pdf(z).max()
    assert len({line.get_color() for line in ax.lines}) == 2
    assert legend(ax)[:2] == [QUADRATIC, "x ~ 1"]
    ax.clear()
    assert second.plot(ax, band=False).get_xlim()[0] > 5


def test_what_the_user_drew_or_set_stays(z):
    m = etglm.fit("x ~ 1", np.exp(z), transform="log")
    _, (ax, limited) = pyplot.subplots(2)
    ax.plot([-5, 30], [0, 2], label="mine")
    m.plot(ax, band=False)
    assert ax.get_xlim()[0] <= -5 and ax.get_ylim()[1] >= 2 and legend(ax)[0] == "mine"
    assert_allclose(ax.lines[1].get_ydata(), m.pdf(ax.lines[1].get_xdata()))
    limited.set(xlim=(1, 2), ylim=(0, 3))
    assert m.plot(limited, band=False).axis() == (1, 2, 0, 3)


def test_shared_axes_hide_neither_panel(z):
    _, (left, right) = pyplot.subplots(1, 2, sharex=True, sharey=True)
    for ax, x in ((left, z), (right, 20 + 3 * z)):
        etglm.fit("x ~ 1", x).plot(ax, band=False)
    assert left.get_xlim()[0] < -2 and left.get_xlim()[1] > 25 and left.get_ylim()[1] > 0.38


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_a_small_far_group_is_in_view(z):
    m = etglm.fit("~ x * g", {"x": np.r_[z, 30 + z[:8]], "g": ["a"] * 200 + ["b"] * 8})
    assert m.plot(band=False).get_xlim()[1] > 30 + z[:8].max()


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_the_users_log_axis_is_filled_smoothly(z):
    m = etglm.fit("~ log(x) + I(log(x)**2)", np.exp(2 * z))
    ax = m.plot(pyplot.subplots(subplot_kw={"xscale": "log"})[1])
    ax.figure.canvas.draw()
    x, y = ax.lines[0].get_data()
    assert m.cdf(x[0]) < 0.01 and m.sf(x[-1]) < 0.01 and np.diff(np.log(x)).max() < 0.05
    assert_allclose(y, m.pdf(x))


def test_the_keywords_are_matplotlibs(z):
    m = etglm.fit(QUADRATIC, z)
    ax = m.plot(color="red", label="mine", hist=False, band=False, log=True, ls=":", lw=3)
    (line,) = ax.lines
    assert (line.get_color(), line.get_linestyle(), line.get_linewidth()) == ("red", ":", 3)
    assert ax.get_yscale() == "log" and legend(ax) == ["mine"]
    assert not ax.patches and not ax.collections and 0 < ax.get_ylim()[0] < m.pdf(z).min()
    pyplot.close("all")
    for keywords, message in [
        ({"title": "a"}, "no argument 'title'"),
        ({"hist": "no"}, "True or False"),
        ({"color": "nocolour"}, "must be a colour"),
        ({"groups": ["a"]}, "fitted groups"),
        ({"ax": z}, "one Axes"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            m.plot(**keywords)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("simultaneous", [False, True])
def test_the_band_is_predicts(z, simultaneous):
    m = etglm.fit(QUADRATIC, z)
    ax = m.plot(alpha=0.1, simultaneous=simultaneous)
    table = m.predict(ax.lines[0].get_xdata(), 0.1, simultaneous)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == table["upper"].max()
    assert f"90% {'simultaneous ' * simultaneous}band" in legend(ax)


def test_every_density_plots(penguins):
    m = etglm.fit("~ poly(bill_length_mm, bill_depth_mm, degree=2) * species", penguins)
    group = m.groups["Gentoo"]
    assert any(isinstance(one, ContourSet) for one in group.plot().collections)
    margin = group.marginal("bill_depth_mm")
    x, y = margin.plot(hist=False, band=False).lines[0].get_data()
    assert_allclose(y, margin.pdf(x))
    assert integrate.trapezoid(y, x) > 0.99
    with pytest.raises(ValueError, match="groups="):
        margin.plot(hist=True)


@pytest.mark.parametrize("count", [3, 6, 12])
def test_groups_have_colours_of_their_own_and_the_legend_covers_none(z, count):
    ax = etglm.fit("~ x * g", grouped(z, count)).plot(ridge=False, band=False, carrier=False)
    ax.figure.canvas.draw()
    assert len({colors.to_hex(line.get_color()) for line in ax.lines}) == count
    box = ax.get_legend().get_window_extent()
    assert not any(box.count_contains(ax.transData.transform(k.get_xydata())) for k in ax.lines)


def test_many_groups_are_ridges(z):
    m = etglm.fit("~ x * g", grouped(z, 12))
    ax = m.plot()
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(m.groups)
    assert ax.get_legend() is None
    ratios = [
        (line.get_ydata() - base).sum() / density.pdf(line.get_xdata()).sum()
        for line, base, density in zip(ax.lines, ax.get_yticks(), m.groups.values(), strict=True)
    ]
    assert_allclose(ratios, ratios[0])
    assert legend(m.plot(groups=["g07", "g01"], band=False, carrier=False)) == ["g07", "g01"]


def test_a_log_scale_has_a_log_axis_true_areas_and_a_marked_atom(z):
    m = etglm.fit("x ~ 1", np.r_[np.exp(2 * z), np.zeros(50)], transform="log", atoms=[0])
    ax = m.plot()
    x, y = ax.lines[0].get_data()
    assert ax.get_xscale() == "log" and ax.get_ylabel() == "density of log(x)"
    assert_allclose(y, x * m.pdf(x))
    assert area(ax, np.log) == pytest.approx(0.8, abs=0.005)
    assert "20% at 0" in [text.get_text() for text in ax.texts]
    x, y = m.plot(xscale="linear").lines[0].get_data()
    assert_allclose(y, m.pdf(x))


def test_counts_are_stems_over_their_frequencies():
    counts = np.random.default_rng(0).poisson(3, 300)
    m = etglm.fit("~ x", counts, discrete=True)
    ax = m.plot()
    x, y = ax.lines[0].get_data()
    assert list(x) == list(range(len(x))) and ax.lines[0].get_linestyle() == "None"
    assert_allclose(y, m.pmf(x))
    shares = np.bincount(counts, minlength=len(x))[: len(x)] / 300
    assert_allclose([bar.get_height() for bar in ax.patches], shares, atol=1e-12)


def test_a_period_is_drawn_once_round(z):
    ax = etglm.fit("x ~ 1", 40 * z, periodic=True, support=(0, 360)).plot()
    assert ax.get_xlim() == (0, 360) and list(ax.get_xticks()) == [0, 90, 180, 270, 360]
    assert area(ax) == pytest.approx(1)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(ax.lines[0].get_ydata()[-1])


@pytest.mark.parametrize("transform", [None, {"waiting": "log"}])
def test_contours_enclose_the_mass_on_their_labels(geyser, transform):
    m = etglm.fit("~ eruptions + waiting", geyser, transform=transform)
    ax, draws = m.plot(), m.rvs(20_000, random_state=0)
    (drawn,) = (one for one in ax.collections if isinstance(one, ContourSet))
    heights = m.pdf(draws) * (draws[:, 1] if transform else 1)
    assert_allclose(
        [(heights > k).mean() for k in drawn.levels], [0.95, 0.75, 0.5, 0.25], atol=0.015
    )
    assert {text.get_text() for text in drawn.labelTexts} == {"25%", "50%", "75%", "95%"}


def test_many_groups_on_two_axes_get_a_panel_each(z):
    table = grouped(z, 7).assign(y=np.resize(z, 280))
    panels = etglm.fit("~ (x + y) * g", table, bandwidth=0.8).plot().figure.axes
    assert [ax.get_title() for ax in panels] == sorted(set(table["g"]))


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_the_quantile_plot_reaches_the_last_row_of_each_tail():
    x = np.random.default_rng(0).standard_t(2, 3000)
    ax = etglm.fit("x ~ 1", x).plot_diagnostics().axes[2]
    observed = ax.lines[0].get_ydata()
    assert_allclose(observed[[0, 1, -2, -1]], np.sort(x)[[0, 1, -2, -1]], atol=0.02)
    assert ax.get_ylim()[0] < x.min() and ax.get_ylim()[1] > x.max()


def test_no_label_is_handed_to_tex(z):
    table = grouped(z, 7).assign(y=np.resize(z, 280), g=lambda t: t["g"] + "_%")
    one, two = etglm.fit("~ x * g", table), etglm.fit("x + y ~ 1", table)
    with matplotlib.rc_context({"text.usetex": True}):
        figures = [ax.figure for ax in (one.plot(), one.plot(groups="g00_%"), two.plot())]
        figures.append(one.plot_diagnostics())
        risky = [t for f in figures for t in f.findobj(Text) if set("%_") & set(t.get_text())]
    assert len(risky) > 12 and not any(text.get_usetex() for text in risky)


def test_the_residuals_of_a_scaled_fit_are_placed_in_x(z):
    m = etglm.fit("x ~ 1", x := np.exp(z), transform="log")
    table = m.gof(1).table
    assert_allclose(table["observed"], np.histogram(x, [*table["lower"], np.inf])[0], atol=1.5)
    assert_allclose(table.index, np.sqrt(table["lower"] * table["upper"]))
    assert_allclose(m.plot_diagnostics().axes[0].lines[0].get_xdata()[1:-1], table.index[1:-1])


@pytest.mark.parametrize("transform", [None, "log"])
def test_brackets_are_bars_of_the_right_area(transform):
    edges, counts = [0, 10, 20, 40, 80, np.inf], np.array([150, 250, 330, 200, 70])
    table = pd.Series(counts, pd.IntervalIndex.from_breaks(edges))
    m = etglm.fit("x ~ 1", table, transform=transform, support=(0, None))
    ax = m.plot(band=False)
    assert [bar.get_x() for bar in ax.patches] == edges[:4] and ax.get_xlim()[1] >= 80
    assert_allclose([bar.get_height() * bar.get_width() for bar in ax.patches], counts[:4] / 1000)
    assert "above 80 is the model's alone" in ax.texts[0].get_text()
    assert_allclose(m.plot_diagnostics().axes[0].lines[1].get_ydata(), counts.cumsum()[:4] / 1000)


def test_censored_rows_get_no_histogram_and_are_checked_against_kaplan_meier(z):
    times, limits = np.exp(z / 2), np.exp(z[::-1] / 2 + 0.3)
    seen, censored = np.minimum(times, limits), times > limits
    m = etglm.fit("~ x + log(x)", seen, censored=censored, carrier="uniform")
    assert not m.plot(band=False).patches and "deviance" not in str(m.summary())
    x, below = m.plot_diagnostics().axes[0].lines[1].get_data()
    reference = stats.ecdf(stats.CensoredData.right_censored(seen, censored)).cdf.evaluate(x)
    assert np.abs(below - reference).mean() < 0.01
