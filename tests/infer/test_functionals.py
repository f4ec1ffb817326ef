"""`estimate` and `contrast`, against the classical intervals for the same things."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import etglm

QUADRATIC = "~ poly(x, 2)"
BY_GROUP = "~ poly(x, 2) * g"


def two(z, shift, **columns):
    other = np.random.default_rng(1).normal(size=200)
    return pd.DataFrame({"x": np.r_[z + shift, other], "g": np.repeat(["a", "b"], 200), **columns})


def test_the_usual_functionals_have_the_usual_intervals(z):
    m = etglm.fit("x ~ 1", z, bandwidth=0.7)  # far too wide: the fit's own variance is 1.4
    table = m.estimate(lambda d: {"mean": d.mean(), "var": d.var(), "tail": d.sf(1), "one": 1})
    assert list(table) == ["estimate", "se", "lower", "upper"]
    assert_allclose(table["estimate"], [m.mean(), m.var(), m.sf(1), 1])
    assert table.loc["mean", "se"] == pytest.approx(stats.sem(z), rel=0.03)
    assert_allclose(table.iloc[0, 2:], stats.ttest_1samp(z, 0).confidence_interval(), atol=0.025)
    assert table.loc["var", "lower"] < z.var() - 0.1
    wilson = stats.binomtest(int(np.sum(z > 1)), 200).proportion_ci(method="wilson")
    assert table.loc["tail", "lower"] == pytest.approx(wilson.low, abs=0.02)
    assert table.loc["one"].tolist() == [1, 0, 1, 1]


def test_few_clusters_get_the_t_interval_of_their_means(z):
    x = z + np.repeat(np.random.default_rng(1).normal(size=8), 25)
    means = x.reshape(8, 25).mean(axis=1)
    row = etglm.fit(QUADRATIC, x, clusters=np.arange(200) // 25).estimate(lambda d: d.mean())
    assert row["se"].item() == pytest.approx(stats.sem(means), rel=0.1)
    expected = np.ptp(stats.ttest_1samp(means, 0).confidence_interval())
    assert (row["upper"] - row["lower"]).item() == pytest.approx(expected, rel=0.2)


def test_groups_weights_and_atoms(z):
    random = np.random.default_rng(2)
    table = two(z, 0.5, w=random.gamma(3, size=400))
    table["x"] = np.exp(table["x"] / 2) * (random.random(400) > 0.3)
    m = etglm.fit("~ log(x) * g", table, transform="log", atoms=[0], weights="w")
    found = m.estimate(lambda d: [d.pmf(0), d.groups["a"].mean()])
    for k, (x, w) in enumerate([(table.x == 0, table.w), (table.x[:200], table.w[:200])]):
        se = np.linalg.norm(w * (x - np.average(x, weights=w))) / w.sum()
        assert found["se"][k] == pytest.approx(se, rel=0.08)


def test_quantiles_of_counts_stay_on_the_lattice_after_loading():
    m = etglm.fit("~ x", np.random.default_rng(0).poisson(20, 100), discrete=True)
    table = m.estimate(lambda d: d.ppf([0.5, 0.9]))
    assert (table.drop(columns="se") % 1 == 0).all(axis=None) and (table.upper > table.lower).all()
    assert_allclose(pickle.loads(pickle.dumps(m)).estimate(lambda d: d.ppf([0.5, 0.9])), table)


def test_several_axes(geyser):
    m = etglm.fit("~ eruptions + waiting", geyser, bins=40)
    assert_allclose(m.estimate(lambda d: d.mean())["se"], geyser.sem(), rtol=0.05)


def test_extrapolation_is_named():
    m = etglm.fit("~ x", np.random.default_rng(0).poisson(20, 100), discrete=True)
    with pytest.warns(etglm.DataWarning, match="'far' .* beyond the last value"):
        m.estimate(lambda d: {"near": d.sf(25), "far": d.sf(39)})


def test_bad_functions_are_refused(z):
    m, lengths = etglm.fit(QUADRATIC, z), iter([1, 2])
    with pytest.raises(TypeError, match="func must be a function"):
        m.estimate("mean")
    for func in (lambda d: d.mean, lambda d: None, lambda d: "1", lambda d: [1, [2, 3]]):
        with pytest.raises(TypeError, match="func must return a number"):
            m.estimate(func)
    with pytest.raises(ValueError, match="a fixed number"):
        m.estimate(lambda d: np.zeros(next(lengths)))


def test_contrasts_find_a_shift_and_cover_it(z):
    m = etglm.fit(BY_GROUP, two(z, 1))
    for kind, combine in (("difference", np.subtract), ("ratio", np.divide)):
        found = m.contrast("a", "b", kind)
        table, x = found.table, found.table.index.to_numpy()
        assert_allclose(table["estimate"], combine(m.groups["a"].pdf(x), m.groups["b"].pdf(x)))
        truth = combine(stats.norm.pdf(x - 1), stats.norm.pdf(x))
        assert ((table["lower"] < truth) & (truth < table["upper"])).all()
        assert found.regions["higher"].tolist() == ["b", "a"]
    reverse = m.contrast("b", "a", "ratio").table
    assert_allclose(reverse["lower"], 1 / table["upper"], rtol=1e-4)
    shift = m.contrast("a", "b", "quantile").table
    assert shift["lower"].between(0.2, 1).all() and shift["upper"].between(1, 2).all()


def test_equal_groups_seldom_differ():
    g, random = np.arange(120) % 2 == 0, np.random.default_rng(0)
    fits = (etglm.fit(BY_GROUP, {"x": random.gamma(4, size=120), "g": g}) for _ in range(20))
    assert sum(len(m.contrast(True, False).regions) > 0 for m in fits) <= 2


def test_a_contrast_counts_the_atoms_in_and_pickles(z):
    table = two(z, 0)
    table.loc[np.r_[:80, 200:220], "x"] = 5.0
    found = etglm.fit(BY_GROUP, table, atoms=[5]).contrast("a", "b")
    assert found.atoms.loc[5, "estimate"] == pytest.approx(0.3)
    assert found.atoms.loc[5, "se"] == pytest.approx(np.sqrt((0.24 + 0.09) / 199), rel=0.01)
    assert found.regions.iloc[-1].tolist() == [5, 5, "a"]
    stored = pickle.dumps(found, 0)
    assert set(re.findall(rb"etglm[\w.]*", stored)) <= {b"etglm", b"etglm._storage"}
    assert repr(pickle.loads(stored)) == repr(found)
    assert_allclose(found.plot().lines[0].get_ydata(), found.table["estimate"])


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_a_contrast_on_two_axes_and_what_is_refused(z):
    m = etglm.fit("~ (x + y) * g", two(z, 2, y=np.r_[z[::-1], z]), bins=20)
    found = m.contrast("a", "b")
    assert found.table.query("lower > 0").index.get_level_values("x").min() > 0.5
    assert found.plot().get_ylabel() == "y"
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).table, found.table)
    for arguments, message in [
        (("a", "b", "quantile"), "one axis"),
        (("a", "c"), "no group 'c'"),
        (("a", "a"), "both 'a'"),
        (("a", "b", "odds"), "kind='odds'"),
    ]:
        with pytest.raises(ValueError, match=message):
            m.contrast(*arguments)
    with pytest.raises(ValueError, match="has none"):
        etglm.fit(QUADRATIC, z).contrast("a", "b")


@pytest.mark.parametrize("odd", [np.zeros(300), np.array([1e7, 2e7])])
def test_gaps_that_auto_bridges_do_not_shift_the_intervals(odd):
    x = np.r_[np.random.default_rng(0).lognormal(3, 1, 3000), odd]
    found = etglm.auto(x).estimate(lambda d: d.cdf(20)).iloc[0]
    exact = stats.binomtest(int((x <= 20).sum()), len(x)).proportion_ci()
    assert_allclose([found["lower"], found["upper"]], exact, atol=stats.sem(x <= 20))
