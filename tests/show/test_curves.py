"""The cdf, survival and hazard plots, and matplotlib's rules in every plot of one axis."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import etglm

RANDOM = np.random.default_rng(0)
X, G = RANDOM.normal(size=200), ["a", "_b"] * 100
FIT = etglm.fit("~ x * g", {"x": X, "g": G})
ONE = etglm.fit(X)
PLOTS = {
    "pdf": ONE.plot,
    "bare": FIT.groups["a"].plot,
    "ridges": lambda ax, **more: FIT.plot(ax, ridge=True, **more),
    "sf": lambda ax, **more: ONE.plot(ax, kind="sf", **more),
    "hazard": lambda ax, **more: ONE.plot(ax, kind="hazard", **more),
}
EVERY = PLOTS | {"ratio": lambda ax: FIT.contrast("a", "_b", "ratio").plot(ax)}


def axes(**options):
    return Figure().add_subplot(**options)


def drawn(ax, name):
    return next(line for line in ax.lines if line.get_label() == name).get_data()


@pytest.mark.parametrize("kind", ["cdf", "sf", "hazard"])
@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X, {}),
        (RANDOM.poisson(3, 200), {"discrete": True}),
        (np.r_[np.zeros(50), np.exp(X)], {"atoms": [0], "transform": "log"}),
    ],
)
def test_each_kind_draws_its_method_inside_its_band(kind, x, options):
    m = etglm.fit(x, **options)
    ax = m.plot(axes(), kind=kind, label="fit")
    at, y = drawn(ax, "fit")
    assert np.allclose(y, getattr(m, kind)(at))
    band = ax.collections[0].get_paths()[0].vertices
    near = band[band[:, 0] == at[len(at) // 2], 1]
    assert near.min() < y[len(at) // 2] < near.max()
    if kind != "hazard":
        at, y = drawn(ax, "data")
        own = stats.ecdf(x).cdf.evaluate(at[1:])
        assert np.abs((y if kind == "cdf" else 1 - y)[1:] - own).max() < 0.03


def test_a_cure_fraction_leaves_what_was_seen_readable():
    t = np.where(RANDOM.random(500) < 0.7, np.inf, 10 * RANDOM.weibull(1.5, 500))
    m = etglm.auto(np.minimum(t, 60), censored=t > 60)
    for kind in ("pdf", "hazard", "sf"):
        ax = m.plot(axes(), kind=kind, band=False)
        assert 60 < ax.get_xlim()[1] < 80
    at, y = drawn(ax, "Kaplan-Meier")
    assert np.abs(y - (t[:, None] > at).mean(axis=0)).max() < 0.02


def test_kinds_that_cannot_be_drawn_are_refused():
    with pytest.raises(ValueError, match="is for one axis"):
        etglm.fit("a + b ~ 1", {"a": X, "b": X[::-1]}).plot(kind="sf")
    with pytest.raises(ValueError, match="cannot be drawn as ridges"):
        FIT.plot(kind="cdf", ridge=True)
    with pytest.raises(ValueError, match="kind='density' is not known"):
        FIT.plot(kind="density")


@pytest.mark.parametrize("period", [360, 24, 2 * np.pi])
def test_a_period_is_one_turn_of_polar_axes(period):
    x = RANDOM.vonmises(np.radians(200), 8, 300) * period / (2 * np.pi)
    m = etglm.fit("x ~ 1", x, periodic=True, support=(0, period))
    ax = m.plot(axes(projection="polar"), label="fit", band=False)
    angle, height = drawn(ax, "fit")
    assert np.degrees(angle[height.argmax()]) == pytest.approx(200, abs=10)
    assert np.allclose([np.ptp(angle), np.ptp(ax.get_xlim())], 2 * np.pi)
    with pytest.raises(ValueError, match="Polar axes need radians"):
        etglm.fit(100 * X).plot(axes(projection="polar"))


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_labels_follow_matplotlib(plot):
    ax = plot(axes(), label="fit", legend=False)
    assert ax.get_legend() is None and "fit" in ax.get_legend_handles_labels()[1]
    box = plot(axes(), label="_nolegend_").get_legend()
    assert box is None or not any("nolegend" in text.get_text() for text in box.get_texts())


def test_a_group_may_start_with_an_underscore():
    ax = FIT.plot(axes(), band=False)
    assert "_b" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", EVERY.values(), ids=EVERY)
def test_directions_and_chosen_limits_are_kept(plot):
    ax = axes(xlabel="mine")
    ax.invert_xaxis()
    ax.invert_yaxis()
    plot(ax)
    assert ax.xaxis_inverted() and ax.yaxis_inverted() and ax.get_xlabel() == "mine"
    ax.set(xlim=(50, 60), ylim=(0.5, 0.6))
    plot(ax)
    assert (ax.get_xlim(), ax.get_ylim()) == ((50, 60), (0.5, 0.6))


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_what_is_drawn_later_comes_into_view(plot):
    ax = plot(axes())
    before = ax.get_xlim(), ax.get_ylim()
    ax.plot([0], [0.1])
    assert np.allclose((ax.get_xlim(), ax.get_ylim()), before)
    ax.plot([20], [0.1])
    assert ax.get_xlim()[0] == pytest.approx(before[0][0]) and ax.get_xlim()[1] > 20
