"""Truncated rows, against R's product-limit estimate and direct maximum likelihood."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import etglm
from etglm._read.intervals import bounds

Q = "~ x + I(x**2)"
CHANNING = pd.read_csv(Path(__file__).parents[1] / "reference" / "channing.csv", comment="#")
CHANNING["alive"] = CHANNING["cens"] == 0
ENTRY = {"censored": "alive", "truncated": ("entry", None), "subset": "exit > entry"}


def windowed(n=400, seed=0):
    """Normal values that are seen only between two limits, of which either may be absent."""
    random = np.random.default_rng(seed)
    x, low = random.normal(size=n), random.uniform(-2.5, 0.5, n)
    high = np.where(random.random(n) < 0.3, np.inf, low + 3)
    low[random.random(n) < 0.2] = -np.inf
    table = pd.DataFrame({"x": x, "low": low, "high": high, "g": np.resize(["a", "b"], n)})
    return table.query("low < x < high")


def normal_fit(table):
    def loss(p):
        law = stats.norm(p[0], np.exp(p[1]))
        return (
            np.log(law.cdf(table["high"]) - law.cdf(table["low"])).sum()
            - law.logpdf(table["x"]).sum()
        )

    return optimize.minimize(loss, [0, 0])


def test_delayed_entry_follows_the_product_limit_estimate_of_r():
    """survfit(Surv(entry, exit, cens) ~ 1), with Greenwood's errors."""
    at = np.arange(850.0, 1151, 50)
    curve = np.array([0.7345, 0.6698, 0.5773, 0.4595, 0.2920, 0.1557, 0.0914])
    errors = np.array([0.1082, 0.1002, 0.0879, 0.0718, 0.0497, 0.0332, 0.0270])
    m = etglm.auto(CHANNING, "exit", **ENTRY)
    assert (np.abs(m.sf(at) - curve) < 1.96 * errors).all()
    # Most of that error comes from two early deaths among a dozen at risk.
    assert m.sf(at) / m.sf(850) == pytest.approx(curve / curve[0], abs=0.03)  # one error
    assert m.estimate(lambda d: d.sf(at))["se"].to_numpy() == pytest.approx(errors, rel=0.3)
    assert (m.nobs, m.cdf(733)) == (457, 0)
    assert 1 - np.interp(at, *m._record.intervals.steps(None)) == pytest.approx(curve, abs=0.015)
    assert etglm.auto(CHANNING, "exit", censored="alive").sf(950) > curve[2] + 2 * errors[2]


def test_delayed_entry_recovers_a_weibull_median():
    random = np.random.default_rng(0)
    t, entry = 70 * random.weibull(3, 3000), random.uniform(20, 70, 3000)
    m = etglm.auto(t[t > entry], truncated=(entry[t > entry], None))
    given_20 = 70 * (np.log(2) + (20 / 70) ** 3) ** (1 / 3)
    assert m.median() == pytest.approx(given_20, abs=1.4)  # two standard errors
    assert "given a value in (20.0" in " ".join(str(m.summary()).split())


def test_right_truncation_recovers_a_delay():
    random = np.random.default_rng(0)
    delay, left = random.gamma(3, 2, 3000), random.uniform(0, 20, 3000)
    m = etglm.auto(delay[delay < left], truncated=(None, left[delay < left]))
    truth, at = stats.gamma(3, scale=2), np.array([2, 5, 10, 20])
    assert m.cdf(at) == pytest.approx(truth.cdf(at) / truth.cdf(20), abs=0.03)


def test_a_uniform_carrier_gives_the_truncated_normals_maximum_likelihood():
    table = windowed()
    m = etglm.fit(Q, table, truncated=("low", "high"), carrier="uniform", cov_type="delta")
    best = normal_fit(table)
    assert (m.mean(), np.log(m.std())) == pytest.approx(best.x, abs=3e-3)
    assert m.llf == pytest.approx(-best.fun, abs=0.1)
    assert m.edf == pytest.approx(3, abs=0.4)
    error = m.estimate(lambda d: d.mean())["se"].iloc[0]
    assert error == pytest.approx(np.sqrt(best.hess_inv[0, 0]), rel=0.1)


def test_groups_are_compared_by_the_truncated_likelihood_ratio():
    table = windowed(600)
    table = table[(table["g"] == "a") | (table["x"] > 0)]
    table = table.assign(low=table["low"].where(table["g"] == "a", table["low"].clip(0)))
    m = etglm.fit("x ~ (x + I(x**2)) * g", table, truncated=("low", "high"), carrier="uniform")
    ratio = 2 * (
        normal_fit(table).fun - sum(normal_fit(part).fun for _, part in table.groupby("g"))
    )
    assert 2 * m.pairwise()["statistic"].iloc[0] == pytest.approx(ratio, abs=0.1)


def test_a_common_limit_is_a_support_and_no_limit_is_nothing(z):
    x = z[z > -0.5]
    m = etglm.fit(Q, x, truncated=(-0.5, None), carrier="uniform")
    mean, log_sd = normal_fit(pd.DataFrame({"x": x, "low": -0.5, "high": np.inf})).x
    law = stats.truncnorm((-0.5 - mean) / np.exp(log_sd), np.inf, mean, np.exp(log_sd))
    assert m.ppf([0, 0.3, 0.9]) == pytest.approx(law.ppf([0, 0.3, 0.9]), abs=2e-3)
    assert etglm.fit(Q, z, truncated=(None, np.full(200, np.inf))).llf == etglm.fit(Q, z).llf


def test_logs_are_measured_from_zero_and_not_from_the_first_entry():
    m = etglm.fit("~ log(exit)", CHANNING, transform="log", **ENTRY)
    assert m._record.grid.axes[0].scale.origin == 0
    assert m.cdf([733, 1000]) == pytest.approx([0, 0.52], abs=0.06)


def test_order_counts_pickles_and_update_change_nothing():
    table = windowed(150).assign(n=2)
    m = etglm.fit("~ x * g", table, truncated=("low", "high"), counts="n")
    twice = pd.concat([table, table[::-1]], ignore_index=True)
    again = pickle.loads(stored := pickle.dumps(m))
    for other in (m.update(data=twice, counts=None), again, again.update(data=table)):
        pd.testing.assert_frame_equal(other.tidy(), m.tidy(), rtol=1e-5, atol=1e-8)
    assert sum(x.tobytes() in stored for x in table["x"].to_numpy()) < 5


@pytest.mark.parametrize(
    "options, message",
    [
        ({"subset": None}, "1 row.* outside their own truncation limits: one is at 912"),
        ({"truncated": (None, 1000)}, "outside their own truncation limits"),
        ({"truncated": ("exit", "entry")}, "low < high"),
        ({"truncated": "entry"}, "pair"),
        ({"truncated": ("exit", None)}, "unidentified"),
        (
            {"truncated": (np.where(CHANNING["exit"] > 990, 990.5, 0), None), "censored": None},
            "unidentified",
        ),
        (
            {"truncated": (CHANNING["exit"] // 100 * 100, CHANNING["exit"] // 100 * 100 + 100)},
            "unidentified",
        ),
    ],
)
def test_bad_limits_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.auto(CHANNING, "exit", **ENTRY | options)


def test_a_risk_set_that_dies_out_early_is_pointed_out():
    with pytest.warns(etglm.DataWarning, match="barely identify.*781"):
        etglm.auto(CHANNING.query("sex == 'M'"), "exit", **ENTRY)


@settings(max_examples=100, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 6)), min_size=2, max_size=8))
def test_limits_are_refused_just_where_the_product_limit_falls_to_zero(rows):
    entry, stay = np.transpose(rows).astype(float)
    entry, times = entry + 0.5, entry + stay
    rows = bounds.Bounds(times, times, entry, np.full(len(times), np.inf))
    if any(((entry < t) & (times > t)).sum() == 0 for t in times[times < times.max()]):
        with pytest.raises(ValueError, match="unidentified"):
            bounds.check_linked("x", rows)
    else:
        bounds.check_linked("x", rows)
