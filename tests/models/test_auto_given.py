"""`auto(given=)` finds what is there, and survives awkward tables."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from conditional_data import table
from scipy import stats

import etglm
from etglm._base import limits
from etglm._models.conditional import search

DATA = table(300)


def test_it_finds_an_interaction_and_a_changing_spread():
    random = np.random.default_rng(0)
    z = pd.DataFrame(random.uniform(-1, 1, (4000, 3)), columns=["x1", "x2", "noise"])
    truth = stats.norm(0.5 * z.x1 + z.x1 * z.x2, 0.5 + 0.25 * z.x2)
    z["y"] = truth.rvs(random_state=random)
    c = etglm.auto(z[:1000], "y", given=["x1", "x2", "noise"])
    assert "x1:x2" in c.formula and "x2" in c.scale and c.transform is None
    assert np.mean((truth.logpdf(z.y) - c.logpdf(z))[1000:]) < 0.03
    assert c.search["chosen"].sum() == 1


def test_it_finds_the_zeros_and_the_log_and_can_be_overruled():
    c = etglm.auto(DATA, "spent", given="x")
    assert c.transform == "log" and c.given(x=0).pmf(0) == pytest.approx(0.3, abs=0.06)
    assert "atoms=None overrules" in str(c.summary())
    assert c.update(formula=c.formula).llf == pytest.approx(c.llf, abs=1)
    other = pickle.loads(pickle.dumps(c)).update(data=DATA, atoms=None, transform=None)
    assert other.search is not None and other.given(x=0).pmf(0) == 0 and other.transform is None


def test_it_gives_counts_and_scores_probabilities():
    c, new = etglm.auto(DATA, "visits", given=["x"]), table(2000, 1)
    truth = stats.poisson.logpmf(new.visits, np.exp(0.5 + new.x))
    assert c.discrete and np.mean(truth - c.logpdf(new)) < 0.05
    stars = etglm.auto(DATA.assign(y=DATA.y.round().clip(1, 4)), "y", given="x")
    assert stars.given(x=0.9).pmf([1, 2, 3, 4]).sum() > 0.995


def test_awkward_covariates_do_no_harm():
    rare = np.where(np.arange(300) < 3, np.arange(300), 9).astype(str)
    data = DATA.assign(**{"same x": 2 * DATA.x}, one=1, rare=rare, id=[f"p{k}" for k in range(300)])
    data["skewed"], data["flag"] = DATA.price.to_numpy()[::-1] ** 6, DATA.w > 1
    c = etglm.auto(data, "y", given=["x", "same x", "g", "one", "rare", "id", "skewed", "flag"])
    assert "levels: one, id" in " ".join(str(c.summary()).split())
    assert c.aic < etglm.conditional("y ~ x + g", DATA).aic + 5


def test_it_uses_a_factor_with_few_rows_a_level():
    subject = np.arange(60) // 3
    data = {"y": DATA.y[:60] + 10 * np.sin(subject), "subject": subject.astype(str)}
    assert etglm.auto(data, "y", given="subject").formula == "y ~ C(subject)"


def test_it_takes_a_handful_of_rows():
    c = etglm.auto(DATA[:5], "y", given=["x", "g", "w"])
    assert np.isfinite(c.logpdf(DATA[:5])).all()


def test_an_exact_relation_is_found_and_noted():
    c = etglm.auto(DATA[:50].assign(y=2 * DATA.x), "y", given="x")
    assert c.given(x=0.5).interval(0.9) == pytest.approx((1, 1), abs=1e-5)
    assert "exactly" in str(c.summary())


def test_conditional_can_choose_its_transform():
    assert etglm.conditional("price ~ x", DATA, transform="auto").transform == "log"


@pytest.mark.parametrize(
    "columns, options, message",
    [
        (None, {}, "name one response"),
        (["y", "fan"], {}, "name one response"),
        ("y", {"scale": "~ x"}, "chooses scale itself"),
        ("y", {"periodic": True}, "takes no periodic"),
        ("y", {"given": ["y"]}, "is the response"),
        ("y", {"given": DATA.x}, "names of columns"),
        ("y", {"given": ["z"]}, "not a column"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.auto(DATA, columns, **{"given": ["x"]} | options)


def same(first, second, rows):
    assert (first.formula, first.scale, first.shape) == (second.formula, second.scale, second.shape)
    assert first.cdf(rows) == pytest.approx(second.cdf(rows), abs=1e-6)


@pytest.mark.parametrize("clusters", [None, "unit"])
def test_the_order_of_the_rows_changes_nothing(clusters):
    rows = DATA[:120].assign(unit=np.arange(120) % 30)
    a, b = (etglm.auto(t, "fan", given=["x", "g"], clusters=clusters) for t in (rows, rows[::-1]))
    same(a, b, rows)
    assert a.search["cv"].to_numpy() == pytest.approx(b.search["cv"].to_numpy())


def test_copies_of_a_row_are_not_taken_for_a_pattern():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"y": random.normal(size=100), "z": random.normal(size=100), "k": 3})
    counted = etglm.auto(rows, "y", given="z", counts="k")
    same(counted, etglm.auto(rows.loc[rows.index.repeat(3)], "y", given="z"), rows)
    assert len(counted.params) == 2


def test_a_table_of_frequencies_is_searched_as_its_observations():
    rows = DATA.assign(y=(DATA.y + 2).round().clip(1, 4))[["y", "g"]]
    tallied = rows.value_counts().reset_index(name="k")
    c = etglm.auto(tallied, "y", given="g", counts="k", atoms=None, transform=None)
    assert c.formula == "y ~ g" and c.search["cv"][0] > c.llf - 20


def test_a_factor_may_have_as_many_levels_as_a_formula_has_coefficients(monkeypatch):
    random, level = np.random.default_rng(0), np.arange(400) % 40
    rows = {"g": [f"L{k}" for k in level], "y": random.normal(3 * random.normal(size=40)[level])}
    monkeypatch.setattr(limits, "COEFFICIENTS", 40)
    c = etglm.auto(rows, "y", given="g")
    assert c.formula == "y ~ g" and c.std({"g": "L0"})[0] == pytest.approx(1, abs=0.2)
    monkeypatch.setattr(limits, "COEFFICIENTS", 39)
    with pytest.warns(etglm.DataWarning, match="40 levels, past the limit of 39"):
        etglm.auto(rows, "y", given="g")


def test_an_interaction_is_found_among_many_covariates():
    z = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 31))).add_prefix("z")
    c = etglm.auto(z.assign(z0=z.z0 + z.z29 * z.z30), "z0", given=list(z)[1:])
    assert "z29:z30" in c.formula


def test_a_model_that_contradicts_its_rows_is_passed_over(monkeypatch):
    rows, reasons = DATA[:60], iter(["it is wrong", None])
    monkeypatch.setattr(search, "conflict", lambda *_: next(reasons))
    c = etglm.auto(rows, "y", given="x")
    assert "passed over" in str(c.summary()) and not c.search["chosen"][0]
    monkeypatch.setattr(search, "conflict", lambda *_: "it is wrong")
    with pytest.warns(etglm.DataWarning, match="contradicts its own rows: it is wrong"):
        assert etglm.auto(rows, "y", given="x").search["chosen"][0]


def test_censored_and_truncated_times_give_back_their_truth():
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(2, 700))
    t, entry, end = (
        random.weibull(1.5, 700) * np.exp(0.5 * x),
        *random.exponential([[0.3], [2]], (2, 700)),
    )
    rows = pd.DataFrame({"x": x, "noise": noise, "entry": entry * (noise > 0), "t": t})
    rows = rows.assign(c=t > rows.entry + end, t=np.minimum(t, rows.entry + end)).query("t > entry")
    c = etglm.auto(rows, "t", given=["x", "noise"], censored="c", truncated=("entry", None))
    medians = c.ppf(0.5, {"x": [-1, 1], "noise": 0})
    assert medians == pytest.approx(np.log(2) ** (2 / 3) * np.exp([-0.5, 0.5]), rel=0.15)


def test_brackets_are_searched_and_strata_change_only_the_errors():
    rows = DATA.assign(y=pd.cut(DATA.y, [-np.inf, -1, 0, 1, 2, 3, np.inf]))
    c = etglm.auto(rows, "y", given=["x", "g"], strata="g")
    assert c.ppf(0.5, {"x": [-0.5, 0.5], "g": "b"}) == pytest.approx([0.84, 2.84], abs=0.3)
    same(c, c.update(strata=None), DATA)


@pytest.mark.parametrize("others", [[3.5, 40.0], [1.0, 2.5, 7.0]])
def test_a_fold_may_hold_every_row_that_is_not_at_an_atom(others):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"y": np.r_[np.zeros(200), others * 2], "k": np.r_[1:201, [0] * 2 * len(others)]}
    )
    table["z"] = random.normal(size=len(table))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", etglm.EtglmWarning)
        c = etglm.auto(table, "y", given=["z"], atoms=[0], clusters="k")
    assert c.pmf(table.assign(y=0)).mean() == pytest.approx((table["y"] == 0).mean(), abs=0.01)


def test_counts_in_clusters_are_searched_as_their_observations():
    random = np.random.default_rng(0)
    x, k = random.lognormal(size=150), random.choice([1, 1, 4], 150)
    rows = pd.DataFrame({"x": x, "y": np.sin(2 * np.log(x)) + random.normal(0, 0.3, 150), "k": k})
    options = {"given": ["x"], "clusters": "id"}
    rows["id"] = np.arange(150) // 3
    counted = etglm.auto(rows, "y", counts="k", **options)
    repeated = etglm.auto(rows.loc[rows.index.repeat(k)], "y", **options)
    pd.testing.assert_frame_equal(counted.search, repeated.search)


def test_a_heap_among_censored_rows_is_an_atom():
    x, e = np.random.default_rng(0).normal(size=(2, 200))
    y = np.exp(x / 2 + e / 2) * (np.arange(200) % 4 > 0)
    c = etglm.auto({"x": x, "y": np.minimum(y, 2)}, "y", given=["x"], censored=y > 2)
    assert c.pmf({"x": x, "y": 0}).mean() == pytest.approx(0.25, abs=0.005)
