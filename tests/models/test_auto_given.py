"""`auto(given=)` finds what is there, and survives awkward tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conditional_data import table
from scipy import stats

import etglm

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
