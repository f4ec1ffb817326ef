import numpy as np
import pandas as pd
import pytest
from direct import assert_same, assert_same_fit, mass, own_warnings_allowed
from numpy.testing import assert_allclose
from scipy import stats

import etglm
from etglm.theory import marron_wand

BY_GROUP = "~ (x + I(x**2)) * g"
BIVARIATE = "~ eruptions * waiting + I(eruptions**2) + I(waiting**2)"


@pytest.fixture
def birds(penguins):
    return penguins.rename(columns={"body_mass_g": "x", "species": "g"})


def test_each_group_has_its_own_mean_and_variance(birds):
    m = etglm.fit(BY_GROUP, birds)
    for label, x in birds.dropna(subset="x").groupby("g")["x"]:
        assert m.groups[label].mean() == pytest.approx(x.mean(), abs=0.005 * x.std())
        assert m.groups[label].var() == pytest.approx(x.var(ddof=0), rel=0.005)
        assert mass(m.groups[label]) == pytest.approx(1, abs=1e-4)
    shares, at = birds.dropna(subset="x")["g"].value_counts(normalize=True), birds["x"][:3]
    assert_allclose(m.pdf(at), sum(s * m.groups[k].pdf(at) for k, s in shares.items()), rtol=1e-3)


@pytest.mark.parametrize("factor", ["C(code)", "C(g, Sum)", "C(g, Treatment('Gentoo'))", "level"])
def test_the_coding_does_not_change_the_fit(birds, factor):
    levels = ["Gentoo", "unused", "Adelie", "Chinstrap"]
    birds = birds.assign(code=birds["g"].factorize()[0], level=pd.Categorical(birds["g"], levels))
    m, plain = etglm.fit(BY_GROUP.replace("g", factor), birds), etglm.fit(BY_GROUP, birds)
    assert len(m.groups) == 3
    assert_allclose(etglm.anova(m), etglm.anova(plain), rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The carrier that the groups share")
def test_two_factors_with_an_absent_combination_and_missing_labels(birds):
    m = etglm.fit("~ x * g * island + I(x**2)", birds)
    means = birds.groupby(["g", "island"])["x"].mean()
    assert_allclose([m.groups[label].mean() for label in means.index], means, rtol=1e-3)
    assert etglm.fit("~ x * sex", birds).nobs == birds["sex"].count()
    assert set(etglm.fit("~ x * big", birds.assign(big=birds["year"] > 2007)).groups) == {0, 1}


def test_groups_that_cannot_be_fitted_are_named(birds):
    birds.loc[0, "g"] = "Emperor"
    with pytest.raises(ValueError, match="'Emperor' has only 1"):
        etglm.fit(BY_GROUP, birds)
    with pytest.raises(ValueError, match="344 groups; the limit is 100"):
        etglm.fit(BY_GROUP, birds.assign(g=[f"bird {k}" for k in birds.index]))


def test_the_test_of_groups_holds_its_level_and_beats_kolmogorov_smirnov():
    random, g, rejected = np.random.default_rng(0), np.repeat(["a", "b"], 300), []
    for shift in [0] * 200 + [0.25] * 200:
        x = marron_wand(6).rvs(600, random) + shift * (g == "b")
        m = etglm.fit("~ x + I(x**2) + g", {"x": x, "g": g})
        ours = etglm.anova(m, m.update(formula=BY_GROUP))["pvalue"].iloc[1]
        rejected.append(np.less([ours, stats.ks_2samp(x[:300], x[300:]).pvalue], 0.05))
    assert 0.02 <= np.mean(rejected[:200], axis=0)[0] <= 0.08
    assert np.subtract(*np.mean(rejected[200:], axis=0)) > 0


def test_predict_gives_each_row_its_groups_density(birds):
    m, rows = etglm.fit(BY_GROUP, birds), birds.iloc[[0, 200, 300]]
    expected = [m.groups[g].pdf(x) for g, x in zip(rows["g"], rows["x"], strict=True)]
    assert_allclose(m.predict(rows)["density"], expected)
    with pytest.raises(ValueError, match="Emperor"):
        m.predict(rows.assign(g="Emperor"))


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("carrier", ["kde", "jones", "hjort_glad", "jln"])
def test_a_full_quadratic_has_the_datas_covariance(penguins, axes, carrier):
    data = penguins[["bill_length_mm", "flipper_length_mm", "bill_depth_mm"][:axes]].dropna()
    m = etglm.fit(f"~ poly({', '.join(data)}, degree=2)", data, carrier=carrier)
    sd = data.std().to_numpy()
    assert np.abs((m.cov() - data.cov(ddof=0)) / np.outer(sd, sd)).max(axis=None) < 0.01
    assert np.abs((m.mean() - data.mean()) / sd).max() < 0.005


@pytest.mark.parametrize("carrier", ["kde", "hjort_glad", "jln"])
def test_two_axes_equal_the_unbinned_estimator(geyser, carrier):
    x, h = geyser.to_numpy(), np.array([0.25, 4.0])
    at = np.stack(np.meshgrid(np.linspace(0.5, 6.5, 61), np.linspace(25, 115, 61)), -1)

    def kernels(points):
        return stats.norm.pdf(points[..., None, :], x, h).prod(axis=-1)

    start = {
        "kde": lambda points: np.ones(points.shape[:-1]),
        "hjort_glad": stats.multivariate_normal(x.mean(axis=0), np.cov(x.T, ddof=0)).pdf,
        "jln": lambda points: kernels(points).mean(axis=-1),
    }[carrier]
    expected = start(at) * (kernels(at) / start(x)).mean(axis=-1)
    m = etglm.fit("eruptions + waiting ~ 1", geyser, bandwidth=h, carrier=carrier)
    assert_same(m.pdf(at), expected / (expected.sum() * 0.1 * 1.5))


def test_margins_and_draws_follow_the_joint_density(geyser):
    m, waits = etglm.fit(BIVARIATE, geyser), np.linspace(20, 120, 1001)
    margin, draws = m.marginal("eruptions"), m.rvs(4000, random_state=0)
    along = m.pdf(pd.DataFrame({"waiting": waits, "eruptions": 4.2}))
    assert margin.pdf(4.2) == pytest.approx(along.sum() * 0.1, rel=0.003)
    assert stats.kstest(draws[:, 0], margin.cdf).pvalue > 0.01
    assert_allclose(np.cov(draws.T), m.cov(), rtol=0.05)
    assert np.isfinite(m.logpdf([50, 0]))


def test_each_axis_has_its_own_support():
    random = np.random.default_rng(0)
    data = {"a": random.exponential(size=2000), "b": random.normal(size=2000)}
    m = etglm.fit("~ a + b + I(b**2)", data, support={"a": (0, None)})
    assert m.pdf([-0.01, 0]) == 0
    assert m.pdf([0.2, 0]) == pytest.approx(np.exp(-0.2) * stats.norm.pdf(0), rel=0.15)


def test_a_far_outlier_does_not_coarsen_the_grid(geyser):
    spoiled = pd.concat([geyser, pd.DataFrame({"eruptions": [1e5], "waiting": [1e6]})])
    clean, m = (etglm.fit("eruptions + waiting ~ 1", d) for d in (geyser, spoiled))
    assert_same(m.pdf(geyser), clean.pdf(geyser), 0.05)


def test_what_several_axes_refuse(geyser):
    with pytest.raises(ValueError, match="collinear"):
        etglm.fit("~ waiting + twice", geyser.assign(twice=2 * geyser["waiting"] + 1))
    with pytest.raises(ValueError, match="limit is 3 axes"):
        etglm.fit("~ a + b + c + d", dict(zip("abcd", np.eye(4), strict=True)))
    with pytest.raises(ValueError, match="marginal"):
        etglm.fit(BIVARIATE, geyser).ppf(0.5)
    with pytest.raises(ValueError, match="several axes"):
        etglm.fit(BIVARIATE, geyser, carrier="local_slope")


@pytest.mark.filterwarnings("ignore:The carrier that the groups share")
def test_the_toolkit_with_groups_and_axes_together(birds):
    birds = birds.rename(columns={"bill_length_mm": "y"}).dropna()
    m = etglm.fit("~ (x + y) * sex + x:y + I(x**2) + I(y**2)", birds)
    means = birds.groupby("sex")[["x", "y"]].mean()
    assert_allclose([m.groups[label].mean() for label in means.index], means, rtol=1e-3)
    assert etglm.anova(m).loc["x:sex", "pvalue"] < 1e-6
    assert "x:sex" in etglm.step(m, "bic").formula
    assert m.gof(19).table["observed"].sum() == pytest.approx(len(birds))
    assert m.deviance < m.update(penalty=0.02).deviance < m.null_deviance
    bands = m.predict(birds)
    assert ((bands["lower"] < bands["density"]) & (bands["density"] < bands["upper"])).all()
    with own_warnings_allowed():
        assert_same_fit(m.update(weights=np.full(len(birds), 7.0)), m)


def test_the_default_bandwidth_leaves_correlation_to_the_formula():
    truth = stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])
    at, errors = np.mgrid[-3:3:40j, -3:3:40j].reshape(2, -1).T, []
    for seed in range(6):
        x = truth.rvs(500, seed)
        m = etglm.fit("~ x * y + I(x**2) + I(y**2)", {"x": x[:, 0], "y": x[:, 1]})
        errors.append([m.pdf(at), stats.gaussian_kde(x.T)(at.T)] - truth.pdf(at))
    ours, scipys = np.square(errors).sum(axis=(0, 2))
    assert ours < 0.8 * scipys


def test_a_column_of_0_and_1_is_an_axis_but_warns(z):
    with pytest.warns(etglm.FormulaWarning, match=r"C\(treated\)"):
        m = etglm.fit("~ x * treated", {"x": z, "treated": [0, 1] * 100})
    assert m.axes == ["x", "treated"]
