"""Fits to brackets and censored rows, against scipy, Kaplan-Meier and identities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import etglm

Q = "~ x + I(x**2)"
INCOMES = pd.Series(
    [910, 800, 830, 1170, 1650, 1230, 1550, 830, 1030],
    pd.IntervalIndex.from_breaks([0, 15, 25, 35, 50, 75, 100, 150, 200, np.inf]),
)


def followed(n=300, seed=0):
    random = np.random.default_rng(seed)
    times, limits = random.weibull(1.5, n), random.exponential(2, n)
    groups = np.resize(["a", "b"], n)
    return pd.DataFrame({"x": np.minimum(times, limits), "open": limits < times, "g": groups})


def censored_normal(kind):
    z, limit = np.random.default_rng(3).normal(size=(2, 150))
    if kind == "right":
        return np.minimum(z, limit), np.where(z > limit, np.inf, z)
    if kind == "left":
        return np.where(z < -0.5, -np.inf, z), np.maximum(z, -0.5)
    if kind == "overlapping":
        return z - np.abs(limit), z + np.abs(limit[::-1])
    edges = np.array([-np.inf, -1, 0, 0.4, 1, np.inf])
    return edges[np.searchsorted(edges, z) - 1], edges[np.searchsorted(edges, z)]


@pytest.mark.parametrize("kind", ["right", "left", "overlapping", "brackets"])
def test_a_uniform_carrier_gives_scipys_normal_and_lognormal_fits(kind):
    low, high = censored_normal(kind)
    data = stats.CensoredData.interval_censored(low, high)
    m, fitted = etglm.fit(Q, data, carrier="uniform"), stats.norm(*stats.norm.fit(data))
    assert (m.mean(), m.std()) == pytest.approx((fitted.mean(), fitted.std()), abs=1e-3)
    terms = np.where(low == high, fitted.pdf(low), fitted.cdf(high) - fitted.cdf(low))
    assert m.llf == pytest.approx(np.log(terms).sum(), abs=0.01)
    assert m.edf == pytest.approx(3, abs=0.35)

    logged, levels = (
        stats.CensoredData.interval_censored(np.exp(low), np.exp(high)),
        [0.05, 0.5, 0.95],
    )
    for transform in (None, "log"):
        m = etglm.fit("~ log(x) + I(log(x)**2)", logged, carrier="uniform", transform=transform)
        assert np.log(m.ppf(levels)) == pytest.approx(fitted.ppf(levels), abs=3e-3)


def test_a_family_as_carrier_gives_its_censored_maximum_likelihood():
    table = followed()
    m = etglm.fit("x ~ 1", table, censored="open", carrier=stats.weibull_min, support=(0, None))
    data = stats.CensoredData.right_censored(table["x"], table["open"])
    fitted = stats.weibull_min(*stats.weibull_min.fit(data, floc=0))
    assert m.ppf([0.1, 0.5, 0.9]) == pytest.approx(fitted.ppf([0.1, 0.5, 0.9]), rel=2e-3)


def test_the_error_of_a_censored_exponential_rate_is_the_sandwich():
    table = followed()
    m = etglm.fit(
        "~ x", table, censored="open", carrier="uniform", support=(0, None), cov_type="delta"
    )
    events, exposure = ~table["open"], table["x"].sum()
    rate = events.sum() / exposure
    assert m.params["x"] == pytest.approx(-rate, rel=1e-3)
    assert m.bse["x"] == pytest.approx(
        np.linalg.norm(events - rate * table["x"]) / exposure, rel=5e-3
    )


def test_intervals_of_no_width_are_plain_values(z):
    plain, at = etglm.fit(Q, z), np.linspace(-3, 3, 7)
    for m in (
        etglm.fit(Q, pd.IntervalIndex.from_arrays(z, z, "both")),
        etglm.fit(Q, stats.CensoredData(z)),
        etglm.fit(Q, z, censored=np.zeros(200, bool)),
    ):
        np.testing.assert_array_equal(m.pdf(at), plain.pdf(at))


def test_one_censored_row_changes_little(z):
    m = etglm.fit(Q, z, censored=np.arange(200) == z.argmin(), bandwidth=0.4)
    plain, at = etglm.fit(Q, np.delete(z, z.argmin()), bandwidth=0.4), np.linspace(-2, 2, 9)
    assert m.pdf(at) == pytest.approx(plain.pdf(at), rel=0.02)
    assert m.bse.iloc[2] == pytest.approx(plain.bse.iloc[2], rel=0.1)


def test_auto_reproduces_a_table_and_says_what_is_a_guess():
    m, shares = etglm.auto(INCOMES), INCOMES / INCOMES.sum()
    assert m.cdf(INCOMES.index.right) == pytest.approx(shares.cumsum().to_numpy(), abs=1e-3)
    assert (m.nobs, m.cdf(0)) == (10000, 0)
    assert 85 < m.mean() < 105
    assert m.llf == pytest.approx(INCOMES @ np.log(shares), abs=1)
    assert m.edf == pytest.approx(9, abs=0.5)
    assert "10.3% of the mass lies above 200, in an open end" in " ".join(str(m.summary()).split())
    row = m.estimate(lambda d: d.sf(100)).iloc[0]
    assert row["se"] == pytest.approx(np.sqrt(0.341 * 0.659 / 10000), rel=0.05)


def test_a_census_leaves_doubt_only_within_the_brackets():
    m = etglm.fit(Q, INCOMES * 10_000, support=(0, None))
    errors = m.estimate(lambda d: d.cdf([50, 62]))["se"].to_numpy()
    assert errors[0] < 1e-4 < 5e-4 < errors[1]
    assert m.edf == pytest.approx(9, abs=0.5)


def test_auto_follows_kaplan_meier_with_greenwoods_errors():
    table, at = followed(1000), np.array([0.3, 0.8, 1.5])
    m = etglm.auto(table, "x", censored="open")
    curve = stats.ecdf(stats.CensoredData.right_censored(table["x"], table["open"])).sf
    assert m.sf(at) == pytest.approx(curve.evaluate(at), abs=0.02)
    ordered, at_risk = table.sort_values("x"), np.arange(1000, 0, -1)
    terms = ~ordered["open"].to_numpy() / (at_risk * np.maximum(at_risk - 1, 1))
    greenwood = curve.evaluate(at) * np.sqrt(terms.cumsum()[ordered["x"].searchsorted(at) - 1])
    assert m.estimate(lambda d: d.sf(at))["se"].to_numpy() == pytest.approx(greenwood, rel=0.25)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_table_over_many_powers_of_ten_is_put_on_logs(unit):
    edges = unit * np.r_[0, 10.0 ** np.arange(-3, 4), np.inf]
    counts = np.round(1e4 * np.diff(stats.lognorm.cdf(edges, 4, scale=unit)))
    m = etglm.auto((counts, edges))
    assert m.transform == "log"
    assert m.cdf(3 * unit) == pytest.approx(stats.lognorm.cdf(3, 4), abs=0.01)
    assert np.isfinite(m.mean())


def test_values_below_a_detection_limit():
    x = np.random.default_rng(0).lognormal(size=500)
    m = etglm.auto(stats.CensoredData.left_censored(np.maximum(x, 0.5), x < 0.5))
    assert m.cdf([0, 0.5, 2]) == pytest.approx([0, np.mean(x < 0.5), np.mean(x < 2)], abs=0.02)


def test_counts_are_repeated_rows_and_weights_are_relative():
    table = followed(120).assign(n=np.resize([1, 2, 3], 120))
    repeated = etglm.fit(Q, table.loc[table.index.repeat(table["n"])], censored="open")
    counted = etglm.fit(Q, table, censored="open", counts="n")
    pd.testing.assert_frame_equal(counted.tidy(), repeated.tidy(), rtol=1e-6)
    one, two = (etglm.fit(Q, table, censored="open", weights=k * table["n"]) for k in (1, 50))
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), rtol=1e-5)
    assert one.median() == pytest.approx(counted.median(), rel=0.03)


def test_groups_keep_their_own_shares():
    other = pd.Series(INCOMES.to_numpy() * np.linspace(1.6, 0.4, 9) // 1, INCOMES.index)
    tables = pd.concat({"a": INCOMES, "b": other}, names=["g", "x"])
    m = etglm.fit("~ poly(log(x), 2) * g", tables, transform="log")
    for label, table in (("a", INCOMES), ("b", other)):
        expected = (table / table.sum()).cumsum().to_numpy()
        assert m.groups[label].cdf(table.index.right) == pytest.approx(expected, abs=0.012)


def test_pickles_are_whole_and_hold_no_rows():
    table = followed()
    for m in (
        etglm.auto(table, "x", censored="open"),
        etglm.fit("~ x * g", table, censored="open"),
    ):
        stored = pickle.dumps(m)
        again = pickle.loads(stored)
        assert str(again.summary()) == str(m.summary())
        pd.testing.assert_frame_equal(again.predict([0.5, 1]), m.predict([0.5, 1]), rtol=1e-6)
        assert sum(x.tobytes() in stored for x in table["x"].to_numpy()) < 5
        assert again.update(data=table).llf == pytest.approx(m.llf)


def test_update_goes_back_to_the_intervals():
    m = etglm.auto(INCOMES)
    assert m.update(data=INCOMES * 2).nobs == 20000
    assert m.update(support=(0, 1000)).sf(1000) == 0
    assert m.update(bandwidth=4).bandwidth == 4
    assert m.update(formula="~ . + x").sf(100) == pytest.approx(0.341, abs=0.01)


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(st.tuples(st.floats(0.2, 5), st.integers(30, 3000)), min_size=3, max_size=8),
    st.sampled_from([-50.0, 0.0, 1000.0]),
    st.sampled_from([1e-6, 1.0, 1e8]),
    st.booleans(),
)
def test_any_short_table_is_reproduced(brackets, start, unit, is_open):
    widths, counts = np.transpose(brackets)
    edges = unit * np.r_[start, start + widths.cumsum()]
    edges[-1] = np.inf if is_open else edges[-1]
    m, shares = etglm.auto((counts, edges)), counts / counts.sum()
    errors = np.sqrt(shares * (1 - shares) / counts.sum())
    assert (np.abs(np.diff(m.cdf(edges)) - shares) < 3 * errors).all()
    assert np.isfinite([m.mean(), m.std(), m.aic]).all()


def test_a_shift_of_the_origin_changes_nothing():
    table = followed(200)
    near, far = (
        etglm.fit(
            "~ poly(x, 2)", table.assign(x=table["x"] + s), censored="open", support=(s, None)
        )
        for s in (0, 100)
    )
    assert far.ppf([0.5, 0.95]) - 100 == pytest.approx(near.ppf([0.5, 0.95]), rel=1e-6)
    m = etglm.auto(([305, 30, 30], [1000, 1001, 1006, np.inf]))
    assert m.cdf([1001, 1006]) == pytest.approx([0.836, 0.918], abs=0.005)


def test_a_jagged_table_gets_a_rougher_prior():
    counts = np.array([1483, 91, 252, 302, 30, 1243, 1110, 1000])
    edges = [0, 0.29, 3.8, 7.4, 12.2, 13.6, 15.5, 19.4, np.inf]
    fitted = counts.sum() * np.diff(etglm.auto((counts, edges)).cdf(edges))
    assert (np.abs(fitted - counts) < np.sqrt(counts)).all()


def test_auto_warns_if_it_cannot_follow_the_rows(monkeypatch):
    for name in ("averaging._SMOOTH", "select.ROUGHEST"):
        monkeypatch.setattr(f"etglm._models.censored.{name}", ((2.5, 2.0, 1e-3),))
    x = np.random.default_rng(0).normal(np.repeat([0, 12], 500))
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows"):
        etglm.auto(x, censored=np.arange(1000) % 10 == 9)


@pytest.mark.parametrize("law", [stats.lognorm(1.5), stats.norm(9)])
def test_one_censored_row_does_not_change_autos_scale(law):
    x = law.rvs(500, random_state=0)
    assert etglm.auto(x, censored=np.arange(500) == 7).transform == etglm.auto(x).transform


def test_autos_tails_expect_new_rows_on_a_side_that_is_not_open():
    x = np.random.default_rng(0).normal(size=500)
    m = etglm.auto(np.minimum(x, 1), censored=x > 1)
    assert m.logpdf(10 * x.min()) > -30
    assert etglm.auto(followed(), "x", censored="open").pdf(-0.01) == 0


def test_fit_keeps_its_released_densities_and_errors():
    """Each constant of the priors, the base densities and the rounding moves one of these."""
    table, times = followed(), np.random.default_rng(1).weibull(1.5, (2, 300)) * [[1], [1.15]]
    edges = [0, 0.3, 0.6, 1, 1.5, np.inf], [0, 0.5, 0.8, 1.2, np.inf]
    cut = [interval for x, own in zip(times, edges, strict=True) for interval in pd.cut(x, own)]
    fits = [
        etglm.fit("~ x * g", table.assign(x=np.ceil(10 * table["x"])), censored="open"),
        etglm.fit("x ~ (x + I(x**2)) * g", {"x": cut, "g": np.repeat(["a", "b"], 300)}),
        etglm.fit("~ x", table.assign(x=table["x"] - 1), censored="open"),
    ]
    released = [
        [3.0058267, 28.684269, 0.020271388],
        [0.19948113, 4.1933294, 0.022828983],
        [-0.75514547, 1.7990295, 1.563028e-05],
    ]
    found = [[*m.ppf([0.1, 0.99]), m.bse.iloc[-1]] for m in fits]
    np.testing.assert_allclose(found, released, rtol=1e-5)
