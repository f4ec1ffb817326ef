"""Clusters, strata, `step` and `gof` with intervals, against direct formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etglm

RATE = {"censored": "open", "carrier": "uniform", "support": (0, None), "cov_type": "delta"}
EDGES = [0, 0.2, 0.5, 0.8, 1.2, 2, np.inf]


def classes(n=400, count=40, seed=0):
    random = np.random.default_rng(seed)
    k = np.arange(n) % count
    times = random.exponential(size=n) * np.exp(0.6 * np.sort(random.normal(size=count)))[k]
    limits = random.exponential(3, n)
    columns = {"x": np.minimum(times, limits), "open": limits < times, "k": k, "s": 4 * k // count}
    return pd.DataFrame(columns).assign(g=np.where(k % 2, "a", "b"), w=random.uniform(1, 5, n))


def binder(table, clusters=None, strata=None, weights=None):
    """The linearised standard error of events / exposure."""
    w, events = 1 if weights is None else table[weights], ~table["open"]
    exposure = (w * table["x"]).sum()
    scores = w * (events - (w * events).sum() / exposure * table["x"]) / exposure
    keys = [
        table[strata] if strata else 0 * table["k"],
        table[clusters] if clusters else table.index,
    ]
    by_stratum = scores.groupby(keys).sum().groupby(level=0)
    return np.sqrt((by_stratum.var() * by_stratum.size()).sum())


@pytest.mark.parametrize(
    "design",
    [
        {"clusters": "k"},
        {"strata": "k", "weights": "w"},
        {"clusters": "k", "strata": "s", "weights": "w"},
    ],
)
def test_the_error_of_an_exponential_rate_is_binders(design):
    table = classes()
    m = etglm.fit("~ x", table, **RATE, **design)
    assert m.bse["x"] == pytest.approx(binder(table, **design), rel=0.03)
    assert m.nobs == 400
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(m)).tidy(), m.tidy(), rtol=1e-6)


def test_many_clusters_are_pooled_at_random_whatever_their_order():
    table = classes(18_000, 6000)
    m = etglm.fit("~ x", table, **RATE, clusters="k", strata="s", bins=200)
    assert len(m._record.model.problem.counts.repeats) <= 4000
    assert m.bse["x"] == pytest.approx(binder(table, "k", "s"), rel=0.05)
    assert m.update(data=table[::-1]).bse["x"] == pytest.approx(m.bse["x"], rel=1e-6)


def test_copies_within_clusters_add_nothing():
    table = classes(150, 150).assign(x=lambda t: pd.cut(t["x"], EDGES))
    once = etglm.fit("x ~ x * g", table, support=(0, None))
    thrice = once.update(data=table.loc[table.index.repeat(3)], clusters="k")
    assert thrice.median() == pytest.approx(once.median(), rel=1e-6)
    assert thrice.bse.iloc[2:].to_numpy() == pytest.approx(once.bse.iloc[2:].to_numpy(), rel=0.05)
    assert thrice.pairwise()["statistic"].iloc[0] == pytest.approx(
        once.pairwise()["statistic"].iloc[0], rel=0.02
    )


def test_too_few_clusters_are_refused_or_pointed_out():
    table = classes()
    with pytest.raises(ValueError, match="group 'a' has only 1 cluster"):
        etglm.fit("~ x * g", table, censored="open", clusters="g")
    with pytest.warns(etglm.DataWarning, match="only one cluster"):
        etglm.auto(table, "x", censored="open", clusters="k", strata=table["k"] == 0)


@pytest.mark.parametrize("carrier", ["uniform", "kde"])
def test_step_scores_each_model_as_a_fresh_fit_does(carrier):
    random = np.random.default_rng(0)
    x, limit = random.normal(np.repeat([0, 0.7], 200)), random.normal(1, 0.5, 400)
    table = {"x": np.minimum(x, limit), "open": x > limit, "g": np.repeat(["a", "b"], 200)}
    m = etglm.fit("~ (x + I(x**2)) * g", table, censored="open", carrier=carrier)
    chosen = etglm.step(m, "bic")
    assert "x:g" in chosen.formula and "**2):g" not in chosen.formula.replace(" ", "")
    fresh = m.update(formula=chosen.formula)
    assert (chosen.llf, chosen.aic) == pytest.approx((fresh.llf, fresh.aic), abs=0.1)
    assert chosen.groups["b"].median() == pytest.approx(fresh.groups["b"].median(), abs=2e-3)
    with pytest.raises(ValueError, match="needs exact values"):
        etglm.step(m, "cv")


def test_gof_of_a_family_is_the_chi_squared_test_of_its_table():
    counts = np.histogram(np.random.default_rng(0).weibull(1.1, 600), EDGES)[0]
    m = etglm.fit("~ x", (counts, EDGES), carrier="uniform", support=(0, None))
    found = m.gof(simulations=4000)
    expected = 600 * np.diff(stats.expon.cdf(EDGES, scale=-1 / m.params["x"]))
    assert found.table["expected"].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert found.statistic == pytest.approx(m.deviance)
    assert found.pvalue == pytest.approx(stats.chisquare(counts, expected, 1).pvalue, abs=0.02)
    assert m.residuals().to_numpy() @ m.residuals().to_numpy() == pytest.approx(m.deviance)


def test_gof_sees_an_empty_bracket_and_passes_a_table_that_is_reproduced():
    counts = np.array([100, 120, 0, 90, 100, 70])
    found = etglm.fit("~ x", (counts, EDGES), carrier="uniform", support=(0, None)).gof()
    assert found.pvalue < 0.01
    assert found.where.iloc[0][["lower", "upper", "observed"]].tolist() == [0.5, 0.8, 0]
    assert etglm.auto((counts + 80, EDGES)).gof().pvalue > 0.5
