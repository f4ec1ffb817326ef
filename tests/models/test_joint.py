"""`auto` on several axes, against known densities and against what should not matter."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import etglm
from etglm._models.joint import read, select
from etglm._models.joint.em import Folds
from etglm._models.joint.mixture import NormalMixture

R = np.random.default_rng
CORRELATIONS = 0.4 * np.eye(4) + 0.6
NORMAL = stats.multivariate_normal(np.zeros(4), CORRELATIONS)
KIDS, CUT = stats.poisson(1.2), -0.3


def households(size, seed):
    """A normal copula under a count, a column with an atom, a lognormal and a normal."""
    z = NORMAL.rvs(size, seed).T
    spending = np.where(z[1] < CUT, 0, np.exp(z[1]) - np.exp(CUT))
    kids = KIDS.ppf(special.ndtr(z[0]))
    return pd.DataFrame({"kids": kids, "spending": spending, "income": np.exp(z[2]), "age": z[3]})


TRAIN, NEW = households(1500, 0), households(100_000, 1)


@pytest.fixture(scope="module")
def homes():
    return etglm.auto(TRAIN)


@pytest.fixture(scope="module")
def geyser_fit():
    return etglm.auto(etglm.datasets.faithful())


def test_each_column_keeps_its_kind(homes):
    draws = pd.DataFrame(homes.rvs(200_000, 0), columns=homes.axes)
    assert (draws["kids"] % 1 == 0).all() and (draws[["spending", "income"]] >= 0).all(axis=None)
    assert homes.discrete == {"kids": True, "spending": False, "income": False, "age": False}
    assert homes.transform["income"] == "log"
    assert homes.atoms["spending", 0] == pytest.approx((TRAIN["spending"] == 0).mean(), abs=0.01)
    # Imputing the intervals adds about as much noise as sampling does, which is 0.02.
    assert_allclose(draws[:20_000].corr("spearman"), TRAIN.corr("spearman"), atol=0.04)
    assert_allclose(homes.cov().loc["kids"], draws.cov().loc["kids"], rtol=0.025)
    assert "atom at 0" in str(homes.summary()) and homes.llf == pytest.approx(
        homes.augment(TRAIN)["logpdf"].sum()
    )


@pytest.mark.parametrize("known", [{"kids": 0}, {"kids": 3}, {"spending": 0, "kids": 1}])
def test_slices_at_counts_and_atoms_are_the_truths(homes, known):
    rows, levels = NEW[(NEW[list(known)] == known).all(axis=1)], np.array([0.1, 0.5, 0.9])
    for name in ("age", "income"):
        found = homes.given(**known).marginal(name).cdf(rows[name].quantile(levels).to_numpy())
        assert_allclose(found, levels, atol=0.045)


def test_a_slice_at_a_value_is_the_truth(homes):
    sliced, score = homes.given({"age": 1.0}), stats.norm(0.6, 0.8)
    assert sliced.marginal("spending").pmf(0) == pytest.approx(score.cdf(CUT), abs=0.025)
    expected = score.cdf(special.ndtri(KIDS.cdf([0, 1, 2])))
    assert_allclose(sliced.marginal("kids").cdf([0, 1, 2]), expected, atol=0.03)
    assert sliced.marginal("income").median() == pytest.approx(np.exp(0.6), rel=0.08)


def test_the_mass_is_one_and_margins_are_the_densitys_own(homes):
    pair = homes.marginal(["kids", "spending"])
    logs = np.linspace(-12, 7, 800)
    x, widths = np.r_[0, np.exp(logs)], np.r_[1, np.exp(logs) * (logs[1] - logs[0])]
    by_count = [pair.pdf(np.c_[np.full(len(x), k), x]) @ widths for k in range(16)]
    assert sum(by_count) == pytest.approx(1, abs=2e-3)
    assert_allclose(by_count[:5], homes.marginal("kids").pmf(range(5)), rtol=0.01)


def test_level_is_uniform_on_new_rows(homes):
    homes = homes.marginal(["spending", "income", "age"])
    levels = homes.level(NEW[:2000])
    assert stats.kstest(levels, "uniform").statistic < 0.04
    assert homes.level({"spending": 0, "income": 0.05, "age": 4}) > 0.999
    assert np.isnan(homes.level([np.nan, 1, 0])) and homes.level([-1, 1, 0]) == 1


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_boxes_and_slices_of_a_normal_are_scipys(seed):
    random = R(seed)
    root, mean = random.normal(size=(3, 5)), random.normal(size=3) / 2
    covariance = root @ root.T / 5 + 0.3 * np.eye(3)
    mixture = NormalMixture(np.ones(1), mean[None], covariance[None])
    low = random.normal(size=3) / 2 - 0.5
    high, truth = low + random.uniform(0.3, 1.5, 3), stats.multivariate_normal(mean, covariance)
    box = np.log(truth.cdf(high, lower_limit=low))
    assert mixture.log_likelihood(low[None], high[None])[0] == pytest.approx(box, abs=0.02)
    across = np.linspace(low[0], high[0], 201)
    heights = truth.pdf(np.c_[across, np.tile(low[1:], (201, 1))])
    integral = np.log(integrate.trapezoid(heights, across))
    ends = low[None], np.r_[high[0], low[1:]][None]
    assert mixture.log_likelihood(*ends)[0] == pytest.approx(integral, abs=1e-4)
    rest, log = mixture.given(low[:1], high[:1], np.array([0]))
    assert rest.logpdf(low[None, 1:])[0] + log == pytest.approx(integral, abs=1e-3)


def test_lognormal_columns_get_log_scales_and_tails():
    random = R(0)
    m = etglm.auto(pd.DataFrame(random.lognormal(size=(2000, 2)), columns=["a", "b"]))
    assert m.transform == {"a": "log", "b": "log"}
    assert m.logpdf(random.lognormal(size=(5000, 2))).mean() == pytest.approx(-2.85, abs=0.06)
    far = np.array([[60.0, 1], [200, 1]])
    assert_allclose(m.logpdf(far), stats.lognorm(1).logpdf(far).sum(axis=1), rtol=0.2)
    new, ax, labels = R(1).lognormal(size=(4000, 2)), pyplot.subplots()[1], []
    ax.clabel = lambda lines, fmt, **style: labels.extend(fmt.values())  # which would cut the lines
    m.plot(ax, levels=[0.68, 0.95], hist=False)
    paths = [path for lines in ax.collections for path in lines.get_paths()]
    for share, path in zip((0.95, 0.68), paths, strict=True):
        assert len(path.to_polygons()) == 1
        assert path.contains_points(new).mean() == pytest.approx(share, abs=0.02)
    assert ax.get_xscale() == ax.get_yscale() == "log"
    assert labels == ["68%", "95%"]


def test_a_skewed_column_with_heaps_is_put_on_a_log_scale():
    random = R(0)
    carat = random.choice([0.3, 0.5, 0.7, 1, 1.5, 2], 6000, p=[0.3, 0.2, 0.17, 0.2, 0.09, 0.04])
    carat = (carat + random.exponential(0.05, 6000)).round(2)
    m = etglm.auto({"carat": carat, "other": random.normal(size=6000)}, atoms=None)
    assert m.transform["carat"] == "log"


def test_a_thin_plane_is_kept_straight_and_a_row_off_it_is_expected():
    a, b, noise = R(0).gamma(4, size=(3, 2000))
    rows, truth = np.c_[a, b, a + b + noise / 100], stats.gamma(4)
    m = etglm.auto(rows[:400])
    loss = (truth.logpdf([a, b, noise]).sum(axis=0) + np.log(100) - m.logpdf(rows))[400:].mean()
    assert loss < 0.5 and m.logpdf([4, 4, 10]) > -15


def test_a_heavy_tail_keeps_its_mean_and_expects_new_rows():
    z = stats.multivariate_t(np.zeros(2), [[1, 0.9], [0.9, 1]], df=3).rvs(3000, 0)
    m = etglm.auto(z[:600])
    margin, alone = m.marginal("x1"), etglm.auto(z[:600, 0])
    far = np.array([alone.ppf(1e-5), alone.isf(1e-5)])
    assert margin.cdf(far[0]) + margin.sf(far[1]) > 2e-5 / 8
    assert margin.std() < 2 * z[:600, 0].std() and m.logpdf(z[600:]).min() > -30
    x = np.exp(2.5 * R(0).normal(size=(400, 2)) @ [[1, 0.5], [0, 0.8]])
    assert (np.abs(etglm.auto(x).mean() - x.mean(axis=0)) < 2 * stats.sem(x)).all()


def test_the_density_stays_low_at_a_bound_and_wide_counts_keep_their_spread():
    random = R(0)
    z = stats.multivariate_t(np.zeros(3), 0.5 + 0.5 * np.eye(3), df=3).rvs(500, random)
    rows = np.c_[np.abs(z[:, 0] + 1), random.poisson(5 * np.abs(z[:, 1])), z[:, 0] + z[:, 2] / 20]
    m = etglm.auto(rows, support={"x1": (0, None)}, transform=None)
    margin = m.marginal("x1")
    assert margin.pdf(margin.ppf([1e-15, 1e-10, 1e-5])).max() < 3 * margin.pdf(0.5)
    assert m.std()[1] < 1.5 * rows[:, 1].std() and "simpler" not in str(m.summary())


def test_no_component_piles_up_against_a_bound():
    z = R(0).normal(size=(400, 1)) - 2
    held_out, lower = np.eye(2, dtype=bool).repeat(200, axis=1), np.array([[True], [False]])
    mixture = Folds(z, np.ones(400), held_out, np.array([False]), lower).normal(1).averaged
    far = np.array([[-5.0], [-8], [-20]])
    assert (np.diff(mixture.logpdf(far) - stats.norm.logpdf(far[:, 0])) < 0).all()


def test_noise_gives_large_mixtures_little_weight():
    """A large mixture is the truth times noise of mean 1, which loses half a row in all."""
    shares = []
    for noise in 0.045 * R(0).normal(size=(40, 500)):
        logs = {"none": np.full(500, -9.0), "true": np.zeros(500), "large": noise - 0.045**2 / 2}
        sizes = {"none": 1, "true": 1, "large": 8}
        tried = [select.Candidate("", k, sizes[k], None, logs[k]) for k in logs]
        shares.append(select.stack(tried, np.ones(500))[2])
    assert np.mean(shares) < 0.1  # 0.16 without the prior, and 0.43 without the charge


def test_intervals_do_not_dilute_a_correlation():
    pair = TRAIN[["kids", "spending"]]
    assert etglm.auto(pair).cov().iloc[0, 1] == pytest.approx(pair.cov().iloc[0, 1], rel=0.06)


def test_a_margin_that_contradicts_its_rows_gets_a_simpler_dependence(monkeypatch):
    def shifted(tried, weights):
        mixture = tried[1].mixture
        object.__setattr__(mixture, "means", mixture.means + 0.5)
        return np.eye(len(tried))[1]

    monkeypatch.setattr(select, "stack", shifted)
    m = etglm.auto(x := R(0).normal(size=(400, 2)))
    assert "simpler dependence" in " ".join(str(m.summary()).split())
    assert (np.abs(m.mean() - x.mean(axis=0)) < 2 * stats.sem(x)).all()


SMALL = households(240, 2).assign(
    w=R(0).uniform(0.5, 2, 240), k=R(1).integers(0, 3, 240), id=R(2).integers(60, size=240)
)
AXES, OPTIONS = ["kids", "spending", "age"], {"weights": "w", "clusters": "id"}


@pytest.fixture(scope="module")
def small():
    return etglm.auto(SMALL, AXES, counts="k", **OPTIONS)


@pytest.mark.parametrize("twin", ["order", "labels", "repeats", "units", "dask", "pickle"])
def test_what_should_not_matter(small, twin):
    table, at, counts, jacobian = SMALL, SMALL, "k", 0
    if twin == "order":
        table = table.sample(frac=1, random_state=0)
    elif twin == "labels":
        table = table.assign(id=[f"school {99 - k}" for k in table["id"]])
    elif twin == "repeats":
        table, counts = table.loc[table.index.repeat(table["k"])], None
    elif twin == "units":
        table = at = table.assign(spending=1000 * table["spending"])
        jacobian = np.log(1000) * (table["spending"] > 0)
    elif twin == "dask":
        table = dd.from_pandas(table, 3)
    if twin == "pickle":
        other = pickle.loads(pickle.dumps(small))
        assert str(other.summary()) == str(small.summary())
    else:
        other = etglm.auto(table, AXES, counts=counts, **OPTIONS)
    assert_allclose(other.logpdf(at) + jacobian, small.logpdf(SMALL), atol=1e-4)
    assert other.nobs == small.nobs == SMALL["k"].sum()


def test_slices_pickle_and_update_searches_again(small):
    sliced = small.given(kids=1)
    sliced.marginal("age").save(file := io.BytesIO())
    assert etglm.load(io.BytesIO(file.getvalue())).median() == sliced.marginal("age").median()
    again = pickle.loads(pickle.dumps(small)).update(data=SMALL, discrete={"kids": False})
    assert not again.discrete and len(again.atoms.loc["spending"]) == 1


def test_repeated_rows_share_a_fold():
    x, new = R(0).normal(size=(2, 150, 2))
    assert etglm.auto(x.repeat(4, axis=0)).logpdf(new).mean() > -3.3


def test_counts_alone_keep_every_cell():
    table = pd.DataFrame(
        [(a, b, 400 if (a + b) % 2 else 40) for a in range(4) for b in range(3)], columns=[*"abn"]
    )
    m = etglm.auto(table, counts="n")
    assert_allclose(m.pdf(table), table["n"] / table["n"].sum(), atol=0.03)


def test_a_long_table_is_sampled_without_bias(monkeypatch):
    monkeypatch.setattr(read, "MOST_ROWS", 400)
    x = R(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 8000)
    x[:2000] = 0  # one row that is a quarter of the table
    table = pd.DataFrame(x, columns=["a", "b"])
    m, other = (
        etglm.auto(table),
        etglm.auto(dd.from_pandas(table.sample(frac=1, random_state=0), 2)),
    )
    assert m.pdf([0, 0]) == pytest.approx(0.25, abs=0.04) and "sample of 400" in str(m.summary())
    assert_allclose(m.mean(), x.mean(axis=0), atol=0.015)
    assert_allclose(other.logpdf(x[-50:]), m.logpdf(x[-50:]), atol=1e-4)


def test_margins_are_fitted_to_the_complete_rows():
    a, b = R(0).normal(size=(2, 400))
    m = etglm.auto({"a": a, "b": np.where(a > 0, np.nan, b)})
    assert m.nobs == (a <= 0).sum() and m.mean()[0] == pytest.approx(a[a <= 0].mean(), abs=0.03)


def test_two_axes_keep_their_glm(geyser_fit, geyser):
    m, at = geyser_fit, geyser[:5]
    assert isinstance(m, etglm.Result) and list(m.params.index) == ["Intercept"]
    assert m.bins["fitted"].sum() == pytest.approx(272) and m.gof(19).pvalue > 0.05
    band = m.predict(at)
    assert_allclose(band["density"], m.pdf(at))
    assert_allclose(band["carrier"], band["density"], rtol=0.15)
    assert (band["lower"] < band["density"]).all() and (band["density"] < band["upper"]).all()
    assert len(m.modes(0.2)) == 2 and m.level(m.modes()["location"][0]) < 0.03
    tilted = pickle.loads(pickle.dumps(m.update("~ . + eruptions:waiting")))
    assert etglm.anova(m, tilted)["df"].iloc[1] == 1
    assert_allclose(m.update(bandwidth=[0.3, 5]).bandwidth, [0.3, 5])
    short = geyser.query("eruptions < 3")
    assert tilted.update(data=short).mean()[0] == pytest.approx(short["eruptions"].mean(), abs=0.03)


def test_a_periodic_axis_is_not_cut_open():
    angle = np.degrees(R(0).vonmises(0, 2, 300)) % 360
    table = {"angle": angle, "y": np.sin(np.radians(angle)) + R(1).normal(size=300)}
    m = etglm.auto(table, periodic={"angle": True}, support={"angle": (0, 360)})
    assert m.pdf([0.001, 1]) == pytest.approx(m.pdf([359.999, 1]), rel=1e-3)
    assert m.update().search["chosen"].sum() == 1


@pytest.mark.parametrize("member", ["params", "glm", "bins", "predict", "gof", "estimate"])
def test_members_that_need_cells_are_refused_by_name(homes, small, member):
    for m, cause in ((homes, "4 axes"), (small, "'kids' has counts")):
        with pytest.raises(ValueError, match=f"{member} needs cells.*{cause}"):
            getattr(m, member)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": 3.0}, "'age' is constant"),
        ({"sum": TRAIN["kids"] + 2 * TRAIN["age"]}, r"'sum' is collinear with \['kids', 'age'\]"),
        ({f"v{k}": 0.0 for k in range(17)}, "limit is 20"),
        ({"age": np.nan}, "no usable rows"),
    ],
)
def test_tables_without_a_density_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        etglm.auto(TRAIN.assign(**change))


@pytest.mark.parametrize("known", [{"kids": 0.5}, {"income": -1}, {"age": np.nan}, {"sex": 1}, {}])
def test_a_slice_needs_possible_values(homes, known):
    with pytest.raises(ValueError, match="density is zero|finite|not an axis|some of the axes"):
        homes.given(**known)


def test_a_corner_plot_has_margins_on_the_diagonal_and_pairs_below(small):
    panels = small.plot().figure.axes
    assert [ax.get_xlabel() for ax in panels] == ["", "", "", *AXES]
    assert [ax.get_ylabel() for ax in panels] == ["", "spending", "", "age", "", ""]
    assert all(ax.has_data() for ax in panels)


def test_contours_keep_limits_that_were_set(geyser_fit, geyser):
    for m in (geyser_fit, etglm.fit("eruptions + waiting ~ 1", geyser)):
        ax = pyplot.subplots()[1]
        ax.set(xlim=(3, 5), ylim=(100, 60))
        assert (m.plot(ax).get_xlim(), ax.get_ylim()) == ((3, 5), (100, 60))
        with pytest.raises(ValueError, match="levels must list"):
            m.plot(levels=[68, 95])
