"""Censored, bracketed and truncated responses given covariates, and their intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import etglm

R = np.random.default_rng
LOG = {"transform": "log", "censored": "c"}


def trial(size=300, seed=0):
    """Lognormal times `full`, censored as `t` and `c`, bracketed as `b`, and entered at `e`."""
    random = R(seed)
    x, end = random.normal(size=size), random.exponential(3, size)
    full = np.exp(0.5 * x + 0.6 * random.normal(size=size))
    table = pd.DataFrame({"x": x, "full": full, "t": np.minimum(full, end), "c": end < full})
    return table.assign(
        g=random.choice(["a", "b"], size),
        k=random.integers(1, 4, size),
        b=pd.cut(full, [0, 0.5, 1, 2, 4, np.inf]),
        e=random.uniform(0, 0.8, size),
    )


DATA = trial()
ENTERED = DATA[DATA.t > DATA.e]


@pytest.fixture(scope="module")
def c():
    return etglm.conditional("t ~ x + g", DATA, **LOG)


@pytest.mark.parametrize(
    "family, expected",  # survreg's intercept, slopes, scale and log-likelihood
    [
        (stats.norm, [0.288430364, 0.767312789, -0.162541337, 0.553024646, -19.7733697]),
        (stats.gumbel_l, [0.455466719, 0.733085536, -0.120411973, 0.458931124, -19.7067839]),
        (stats.logistic, [0.350610311, 0.786753257, -0.182869312, 0.31923678, -20.3233765]),
    ],
)
def test_a_family_gives_survregs_fit(family, expected):
    fit = etglm.conditional("t ~ x + k", DATA[:40], carrier=family, **LOG)
    intercept, *slopes, scale, llf = expected
    own = [intercept + scale * family.mean(), *slopes, np.log(scale * family.std())]
    assert fit.params.tolist() == pytest.approx(own, rel=1e-5)
    assert (fit.llf, fit.edf) == pytest.approx((llf, 4), abs=2e-3)


def test_rows_open_below_give_the_tobit_fit():
    t = DATA.t[:40]
    y = pd.IntervalIndex.from_arrays(t.where(t > 0.5, -np.inf), t.clip(lower=0.5))
    fit = etglm.conditional("y ~ x + k", DATA[:40].assign(y=y), carrier=stats.norm)
    expected = [1.74011461, 1.40385291, -0.492438218, np.log(1.04009394)]  # survreg's
    assert fit.params.tolist() == pytest.approx(expected, rel=1e-5)


def test_truncation_and_a_changing_spread_are_those_of_the_direct_likelihood():
    t, x, e, censored = (ENTERED[name].to_numpy() for name in "txec")

    def each(theta):
        law = stats.lognorm(np.exp(theta[2] + theta[3] * x), scale=np.exp(theta[0] + theta[1] * x))
        return np.where(censored, law.logsf(t), law.logpdf(t)) - law.logsf(e)

    def scores(theta):
        return np.array([(each(theta + h) - each(theta - h)) / 2e-4 for h in 1e-4 * np.eye(4)])

    root = optimize.root(lambda theta: scores(theta).sum(axis=1), [0, 0.5, -0.5, 0]).x
    bread = np.linalg.inv(optimize.approx_fprime(root, lambda b: scores(b).sum(axis=1), 1e-5))
    errors = np.linalg.norm(bread @ scores(root), axis=1)
    options = {"scale": "~ x", "truncated": ("e", None), "carrier": stats.norm}
    fit = etglm.conditional("t ~ x", ENTERED, **options, **LOG)
    assert fit.params.to_numpy() == pytest.approx(root, abs=1e-5)
    assert fit.llf == pytest.approx(each(root).sum(), abs=0.02)
    assert fit.bse.to_numpy() == pytest.approx(errors, rel=0.05)
    assert fit.given(x=0).cdf(e.min()) == pytest.approx(0, abs=1e-6)


@settings(max_examples=5, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 1000), st.sampled_from(["t", "b", "k"]))
def test_the_derivatives_are_those_of_the_likelihood(seed, name):
    options = {"t": {"censored": "c"}, "b": {}, "k": {"discrete": True}}[name]
    table = ENTERED.assign(k=1 + R(seed).geometric(0.3, len(ENTERED)))
    fit = etglm.conditional(
        f"{name} ~ x", table, scale="~ x", transform="log", truncated=("e", None), **options
    )
    model, theta = (point := fit._record.later.stages.point).model, point.theta
    away, along = R(seed).normal(size=(2, len(theta))) / np.r_[1, 1, 1, 1, np.arange(1, 25) ** 2]
    point = model(theta + 0.03 * away)  # both are as smooth as the prior
    below, above = (model(point.theta + h * along) for h in (-1e-3, 1e-3))
    slope = np.linalg.solve(point.inverse, point.newton_step()[0]) @ along
    assert (above.objective - below.objective) / 2e-3 == pytest.approx(slope, rel=2e-3, abs=0.2)
    bend = (2 * point.llf - above.llf - below.llf) / 1e-6
    assert bend == pytest.approx(along @ point.information @ along, rel=0.02)


def test_a_weibull_slope_is_found():
    r = R(0)
    x = r.normal(size=600)
    t, f = r.weibull(1.5, 600) * np.exp(0.5 * x), r.exponential(2, 600)
    fit = etglm.conditional(
        "t ~ x", {"x": x, "t": np.minimum(t, f)}, transform="log", censored=f < t
    )
    low, high = fit.conf_int().loc["location", "x"]
    assert low < 0.5 < high < low + 0.15
    assert "smallest extreme value" in str(fit.summary())


def test_two_modes_are_found_through_the_censoring():
    r = R(0)
    x, end = r.normal(size=500), r.exponential(4, 500)
    t = np.exp(0.5 * x + r.choice([-1, 1], 500) + 0.25 * r.normal(size=500))
    fit = etglm.conditional("t ~ x", {"x": x, "t": np.minimum(t, end), "c": end < t}, **LOG)
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows"):
        assert fit.llf > fit.update(carrier=stats.norm).llf + 150
    assert fit.params["location", "x"] == pytest.approx(0.5, abs=0.04)
    assert fit.given(x=0).cdf([0.7, 1.4]) == pytest.approx([0.5, 0.5], abs=0.06)


def test_a_few_events_and_many_slopes_make_no_modes():
    for seed in range(4):
        table = pd.DataFrame(R(seed).normal(size=(80, 9))).add_prefix("x")
        table = table.assign(y=table.x8.clip(upper=-0.3), c=table.x8 > -0.3)
        fit = etglm.conditional("y ~ " + " + ".join(table.columns[:8]), table, censored="c")
        assert fit.bandwidth > 0.3


def test_nothing_censored_is_the_exact_fit():
    exact = etglm.conditional("full ~ x", DATA, transform="log")
    same = exact.update(censored=np.zeros(300, bool), truncated=(None, None))
    pd.testing.assert_frame_equal(same.tidy(), exact.tidy(), check_exact=True)


def test_brackets_have_their_own_shares_and_the_exact_slope():
    fit = etglm.conditional("b ~ x", DATA, transform="log")
    shares = [fit.cdf(DATA.assign(b=edge)).mean() for edge in (0.5, 1, 2, 4)]
    assert shares == pytest.approx(
        [(DATA.full <= edge).mean() for edge in (0.5, 1, 2, 4)], abs=0.5 / np.sqrt(300)
    )
    assert fit.params["location", "x"] == pytest.approx(
        np.polyfit(DATA.x, np.log(DATA.full), 1)[0], abs=0.03
    )
    assert fit.residuals(DATA).equals(fit.residuals())


def test_the_likelihood_is_that_of_the_public_functions(c):
    assert np.where(DATA.c, np.log(c.sf(DATA)), c.logpdf(DATA)).sum() == pytest.approx(c.llf)
    assert c.residuals().std() == pytest.approx(1, abs=0.1) and c.gof().pvalue > 0.05


def test_order_units_and_counts_change_nothing():
    fit = etglm.conditional("t ~ x", DATA, counts="k", **LOG)
    rows = DATA.loc[DATA.index.repeat(DATA.k)][::-1]
    other = etglm.conditional("t ~ x", rows.assign(t=1000 * rows.t), carrier=stats.norm, **LOG)
    assert other.ppf(0.3, DATA) == pytest.approx(
        1000 * fit.update(carrier=stats.norm).ppf(0.3, DATA), rel=1e-4
    )
    turned = fit.update(data=DATA[::-1])
    assert turned.ppf(0.9, DATA) == pytest.approx(fit.ppf(0.9, DATA), rel=1e-6)
    assert turned.residuals()[::-1].to_numpy() == pytest.approx(
        fit.residuals().to_numpy(), abs=1e-4
    )


def test_copies_in_a_cluster_add_nothing(c):
    copies = DATA.loc[DATA.index.repeat(3)].reset_index()
    assert c.update(data=copies, clusters="index").bse.tolist() == pytest.approx(
        c.bse.tolist(), rel=0.1
    )


def test_a_spread_and_a_shape_are_told_apart():
    table, sign = trial(600), np.where(trial(600).g == "a", 1, -1)
    for errors, fired, quiet in (
        (R(1).normal(size=600) * np.exp(0.4 * sign), "scale", "shape"),
        (sign * (R(1).gamma(2, size=600) - 2), "shape", None),
    ):
        table = table.assign(y=np.minimum(errors, 1.5), c=errors > 1.5)
        fit = etglm.conditional("y ~ g", table, censored="c")
        tests = fit.score_tests()["pvalue"][:, "g"]
        assert tests[fired] < 1e-3 and tests.get(quiet, 1) > 0.05
    assert fit.update(scale="~ g", shape="~ g").llf > fit.update(scale="~ g").llf + 20


def test_the_interval_of_a_coefficient_is_its_own(c):
    found = c.estimate(lambda c: c.params)
    assert found["se"].tolist() == pytest.approx(c.bse.tolist())
    assert found["lower"].tolist() == pytest.approx(c.conf_int()[0].tolist(), abs=0.02)


def test_a_quantile_of_exact_values_has_the_textbook_error():
    fit = etglm.conditional("y ~ 1", {"y": R(0).logistic(size=3000)})
    shares = np.array([0.1, 0.5])
    found = fit.estimate(lambda c: [*c.given().ppf(shares), c.mean({})[0]])["se"]
    assert found[:2].to_numpy() == pytest.approx((3000 * shares * (1 - shares)) ** -0.5, rel=0.15)
    assert found[2] == pytest.approx(fit.bse.iloc[0], rel=0.01)


def test_a_number_that_rests_on_the_open_end_is_pointed_out():
    table = DATA.assign(t=DATA.full.clip(upper=0.8), c=DATA.full > 0.8)
    fit = pickle.loads(pickle.dumps(etglm.conditional("t ~ 1", table, **LOG)))
    ((_, _, low, high),) = fit.estimate(lambda c: c.ppf(0.2, {})).to_numpy()
    assert low < DATA.full.quantile(0.2) < high < 1.4 * low
    assert "above every residual" in " ".join(str(fit.summary()).split())
    with pytest.warns(etglm.DataWarning, match="Row 'mean' .* rests on the open end"):
        fit.estimate(lambda c: {"early": c.ppf(0.2, {})[0], "mean": c.mean({})[0]})


def test_a_stratified_median_has_woodruffs_error():
    stratum, weights = np.repeat([0, 1, 2], 600), np.repeat([3.0, 1.0, 3.0], 600)
    table = pd.DataFrame({"y": R(0).normal(stratum - 1.0), "s": stratum, "w": weights})
    fit = etglm.conditional("y ~ 1", table, weights="w", strata="s")
    shares, middles = np.array([3, 1, 3]) / 7, np.array([-1, 0, 1])
    below = stats.norm.cdf(middles)
    error = np.sqrt(shares**2 @ (below * (1 - below)) / 600) / (shares @ stats.norm.pdf(middles))
    assert fit.bse.iloc[0] == pytest.approx(
        np.sqrt(shares**2 @ table.groupby("s").y.var() / 600), rel=0.01
    )
    assert fit.estimate(lambda c: c.ppf(0.5, {}))["se"][0] == pytest.approx(error, rel=0.15)


def test_strata_take_their_own_differences_out_of_the_error():
    table = DATA.assign(stratum=np.arange(300) // 20, psu=np.arange(300) % 2)
    table["y"] = table.x + table.stratum
    joined = etglm.conditional("y ~ 1", table, clusters=["stratum", "psu"])
    within = joined.update(clusters="psu", strata="stratum")
    totals = table.groupby(["stratum", "psu"]).y.sum().unstack()
    assert within.bse.iloc[0] == pytest.approx(
        np.linalg.norm(totals[0] - totals[1]) / 300, rel=0.01
    )
    assert (joined.tidy().df[0], within.tidy().df[0]) == pytest.approx((29, 15))
    with pytest.warns(etglm.DataWarning, match="only one cluster"):
        within.update(clusters=table.psu * (table.stratum > 0))


def test_hardly_any_events_get_a_warning():
    with pytest.warns(etglm.DataWarning, match="All but 3 of the rows"):
        etglm.conditional("t ~ 1", DATA.assign(c=DATA.index > 2), **LOG)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("t ~ x", {"truncated": (1, None)}, "outside their own truncation limits"),
        ("t ~ x", {"truncated": (DATA.t - 1e-3, DATA.t + 1e-3)}, "unidentified"),
        ("t ~ x", {"censored": DATA.t > 0}, "all censored on the same side"),
        ("t ~ x + g", {"censored": DATA.c | (DATA.g == "a")}, "g = a are all censored"),
        ("t ~ I(1.0 * (k > 2))", {"censored": DATA.k > 2}, "k = 3.0 are all censored"),
        ("t ~ x", {"censored": "k"}, "True or False"),
        ("log(t) ~ x", {"censored": "c"}, "is an expression"),
        ("t ~ x", {"censored": "c", "carrier": stats.gamma}, "does not take carrier"),
        ("k ~ x", {"truncated": (0, None), "atoms": [1]}, "atoms do not go with"),
        ("k ~ x", {"truncated": (1, None), "discrete": True}, "lower truncation limit"),
        ("b ~ x", {"data": DATA.assign(b=pd.cut(DATA.x, [-np.inf, 0, np.inf]))}, "no spread"),
        ("b ~ x", {"data": DATA.assign(b=pd.cut(DATA.k, range(4))), "discrete": True}, "brackets"),
        (
            "b ~ k",
            {"data": DATA.assign(b=pd.cut(DATA.x, [-9, -5, 0, 1, 9])), "transform": "log"},
            "inside",
        ),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        etglm.conditional(formula, **{"data": DATA} | options)


def test_a_tilt_by_group_gives_each_about_its_own_binomial_error():
    table = trial(600).assign(t=lambda d: d.full.clip(upper=1), c=lambda d: d.full > 1)
    fit = etglm.conditional("t ~ g", table, shape="~ g", penalty=1, **LOG)
    ((share, se, _, _),) = fit.estimate(lambda c: c.sf({"t": 0.6, "g": "a"})).to_numpy()
    assert se == pytest.approx(np.sqrt(share * (1 - share) / sum(table.g == "a")), rel=0.25)
