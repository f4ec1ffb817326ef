"""Errors and tests of conditional densities, against statsmodels and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from conditional_data import table

import etglm

DATA = table()
# R's chickwts, from Biometrika 35 (1948), 214.
CHICKS = {
    "horsebean": [179, 160, 136, 227, 217, 168, 108, 124, 143, 140],
    "linseed": [309, 229, 181, 141, 260, 203, 148, 169, 213, 257, 244, 271],
    "soybean": [243, 230, 248, 327, 329, 250, 193, 271, 316, 267, 199, 171, 158, 248],
    "sunflower": [423, 340, 392, 339, 341, 226, 320, 295, 334, 322, 297, 318],
    "meatmeal": [325, 257, 303, 315, 380, 153, 263, 242, 206, 344, 258],
    "casein": [368, 390, 379, 260, 404, 318, 352, 359, 216, 222, 283, 332],
}


def test_the_errors_of_the_location_are_hc2():
    ours = etglm.conditional("fan ~ x + g", DATA).bse["location"]
    theirs = smf.ols("fan ~ x + g", DATA).fit(cov_type="HC2").bse
    assert ours.to_numpy() == pytest.approx(theirs[ours.index].to_numpy())


def test_clustered_errors_are_cr2():
    data = DATA.assign(unit=np.arange(400) % 10)
    x, meat = np.c_[np.ones(400), data.x], 0
    bread = np.linalg.inv(x.T @ x)
    residuals = data.y.to_numpy() - x @ bread @ x.T @ data.y.to_numpy()
    for rows in data.groupby("unit").indices.values():
        values, axes = np.linalg.eigh(np.eye(40) - x[rows] @ bread @ x[rows].T)
        score = x[rows].T @ (axes / values**0.5) @ axes.T @ residuals[rows]
        meat += np.outer(score, score)
    c = etglm.conditional("y ~ x", data, clusters="unit")
    assert c.bse["location"].to_numpy() == pytest.approx(np.diag(bread @ meat @ bread) ** 0.5)
    assert c.tidy()["df"].between(5, 9.5).all()


def test_copies_of_a_row_in_one_cluster_add_nothing():
    once = etglm.conditional("spent ~ x", DATA, scale="~ x", transform="log", atoms=[0])
    copies = DATA.loc[DATA.index.repeat(4)]
    again = once.update(data=copies, clusters=copies.index)
    assert again.bse.to_numpy() == pytest.approx(once.bse.to_numpy(), rel=0.12)
    assert again.bandwidth == pytest.approx(once.bandwidth, rel=0.1)


def test_a_coefficient_that_one_cluster_decides_has_no_error():
    data = DATA.assign(unit=np.where(DATA.g == "c", -1, np.arange(400) % 20))
    c = etglm.conditional("y ~ x + g", data, clusters="unit")
    assert c.bse["location"].isna().tolist() == [False, False, False, True]
    assert np.isnan(etglm.anova(c).loc[("location", "g"), "pvalue"])


def test_feed_matters_to_chicks():
    data = pd.Series(CHICKS, name="weight").rename_axis("feed").explode().astype(float)
    tests = etglm.anova(etglm.conditional("weight ~ feed", data.reset_index()))
    assert tests.loc[("location", "feed"), "df"] == 5
    assert tests.loc[("location", "feed"), "pvalue"] < 1e-5


def test_a_shift_fires_the_location_only_and_a_spread_does_not_fire_the_shape():
    null = []
    for seed in range(25):
        data = table(200, seed)
        shift = etglm.conditional("y ~ x + g", data, scale="~ x", shape="~ x", penalty=0.3)
        tests, fan = etglm.anova(shift)["pvalue"], etglm.conditional("fan ~ x", data).score_tests()
        assert tests["location", "x"] < 1e-10 and fan.loc[("scale", "x"), "pvalue"] < 0.01
        null += [*tests.drop("location"), *shift.score_tests()["pvalue"], fan["pvalue"].iloc[1]]
    assert np.mean(np.array(null) < 0.05) < 0.1
    assert 0.42 < np.mean(null) < 0.6


def test_a_change_of_skew_fires_the_shape():
    data = table(1000)
    error = data.y - 1 - 2 * data.x - (data.g == "b")
    c = etglm.conditional("y ~ g", data.assign(y=error.where(data.g == "a", -error)))
    assert c.score_tests().loc[("shape", "g"), "pvalue"] < 1e-6
    assert "Consider adding g to shape=" in " ".join(str(c.summary()).split())
    assert etglm.anova(c, c.update(shape="~ g"))["pvalue"].iloc[1] < 1e-6


def test_a_main_effect_is_tested_without_its_interaction():
    tests = [
        etglm.anova(etglm.conditional("y ~ x * g", data))["pvalue"]
        for data in (DATA, DATA.assign(x=DATA.x + 100))
    ]
    pd.testing.assert_series_equal(*tests, rtol=1e-5)


def test_nested_fits_agree_with_the_term_test_and_nest_by_span():
    small = etglm.conditional("y ~ x", DATA)
    large = small.update("~ . + g")
    expected = etglm.anova(large).loc[("location", "g")]
    for pair in ((small, large), (large, small)):
        assert etglm.anova(*pair).iloc[1][expected.index].tolist() == pytest.approx(
            expected.tolist(), rel=0.01
        )
    assert etglm.anova(small, small.update("~ poly(x, 3)", scale="~ g"))["df"].iloc[1] == 4


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"formula": "~ w + g"}, "not nested"),
        ({"formula": "~ 1", "shape": "~ x + g"}, "not nested"),
        ({"data": DATA[1:]}, "differ in data"),
        ({"transform": "asinh"}, "differ in transform"),
    ],
)
def test_other_fits_are_not_compared(changes, message):
    c = etglm.conditional("y ~ x", DATA)
    with pytest.raises(ValueError, match=message):
        etglm.anova(c, c.update(**changes))


@pytest.mark.parametrize(
    "formula, options, check",
    [
        ("I(y + 3 * x**2) ~ x + g", {}, "location: curvature"),
        ("I(y + 2 * x * (g == 'a')) ~ x + g", {}, "location: interactions"),
        ("fan ~ x", {}, "spread"),
    ],
)
def test_gof_names_what_is_missing(formula, options, check):
    found = etglm.conditional(formula, DATA, **options).gof()
    assert found.pvalue < 1e-3 and found.table["pvalue"].idxmin() == check


def test_a_wrong_family_is_warned_of_and_fails_the_test_of_its_residuals():
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows"):
        found = etglm.conditional("price ~ 1", DATA, carrier="uniform").gof()
    assert found.pvalue < 1e-3 and found.table["pvalue"].idxmin() == "normal residuals"


def test_a_right_model_passes_and_has_normal_residuals():
    c = etglm.conditional("spent ~ x", DATA, transform="log", atoms=[0])
    residuals = c.residuals()
    assert c.gof().pvalue > 0.05
    assert residuals.index.equals(DATA.index) and residuals.equals(c.residuals(DATA))
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.08)


def test_the_pooled_variance_steadies_the_test_of_a_rare_levels_spread():
    rejected = 0
    for random in map(np.random.default_rng, range(40)):
        data = {
            "x": random.lognormal(0, 0.7, 200),
            "g": random.choice(list("abc"), 200, p=[0.6, 0.3, 0.1]),
            "y": random.lognormal(0, 0.8, 200),
        }
        c = etglm.conditional("y ~ x + g", data)
        rejected += c.score_tests()["pvalue"]["scale", "g"] < 0.05
    assert rejected <= 4  # the sandwich alone rejects 7
