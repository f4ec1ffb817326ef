"""What R and patsy mean by a formula's functions, its left side, and `subset`."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from direct import QUADRATIC, assert_same_fit
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import etglm
from etglm._read.formula import patsy_bridge
from etglm._read.formula.factors import Factor
from etglm._storage import plain

AT = np.linspace(-3, 3, 13)


@pytest.fixture
def frame(z):
    return pd.DataFrame({"x": z, "p": np.exp(z), "g": ["a", "b"] * 100, "k": np.arange(200) % 3})


def learned(code, **data):
    factor = Factor(code, list(data), {})
    factor.learn(data, np.ones(len(data["x"])))
    return factor


@pytest.mark.parametrize("formula", ["~ x + x*x", "~ x + x:x", "~ x*g*x"])
def test_a_term_crossed_with_itself_warns(frame, formula):
    for _ in range(2):
        with pytest.warns(etglm.FormulaWarning, match=r"I\(x\*\*2\)"):
            etglm.fit(formula, frame)


@pytest.mark.parametrize(
    "term",
    [
        "pd.qcut(x, 4)",
        "pd.cut(x, 4)",
        "C(pd.qcut(x, 3, labels=['a', 'b', 'c']))",
        "C(x > x.mean())",
        "np.where(x > np.median(x), 'high', 'low')",
    ],
)
def test_labels_that_depend_on_other_rows_are_refused(z, term):
    with pytest.raises(ValueError, match="depends on the other values"):
        etglm.fit(f"~ {term}", z)


def test_cuts_computed_beforehand_work(z):
    cuts = [-np.inf, *np.quantile(z, [0.25, 0.5, 0.75]), np.inf]
    with pytest.warns(etglm.FormulaWarning, match="jumps at"):
        m = etglm.fit("x ~ pd.cut(x, cuts)", z)
    assert_allclose(m.cdf(cuts[1:-1]), [0.25, 0.5, 0.75], atol=0.02)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("scale(x)", lambda x: (x - x.mean()) / x.std(ddof=1)),
        ("scale(x, center=1)", lambda x: (x - 1) / np.sqrt(((x - 1) ** 2).sum() / 199)),
        ("scale(x, 1, 2)", lambda x: (x - 1) / 2),
        ("scale(x, scale=1)", lambda x: x - x.mean()),
        ("scale(x, FALSE)", lambda x: x / np.sqrt(x @ x / 199)),
        ("standardize(x, scale=False)", lambda x: x - x.mean()),
        ("pmax(x, 0, -x)", np.abs),
        ("pmin(x, 0, -x)", lambda x: -np.abs(x)),
        ("ifelse(x > 0, x, 0)", lambda x: x.clip(0)),
        ("lfactorial(floor(abs(3 * x)))", lambda x: np.log(special.factorial(abs(3 * x) // 1))),
    ],
)
def test_rs_meaning(z, code, expected):
    assert_allclose(learned(code, x=z)({"x": z}), expected(z), atol=1e-12)


@pytest.mark.parametrize("term", ["sqrt(abs(x), x)", "atan(x, x)", "scale(x, scale=0)", "cr(x)"])
def test_arguments_that_mean_nothing_are_refused(z, term):
    with pytest.raises(ValueError, match="cannot be evaluated"):
        etglm.fit(f"~ {term}", z)


@pytest.mark.parametrize(
    ("code", "lost"),
    [
        ("standardize(x)", 0),
        ("standardize(x, center=False, ddof=1)", 0),
        ("standardize(x, rescale=False)", 0),
        ("cr(x, df=4)", 1),
        ("cr(x, 3)", 1),
        ("cr(x, knots=[-1, 1], lower_bound=-4)", 1),
        ("cr(x, df=4, constraints='center')", 0),
        ("cc(x, df=5)", 1),
        ("cc(x, df=3, constraints='center')", 0),
        ("te(cr(x, df=3), cc(y, df=4))", 1),
        ("te(cr(x, df=3), cr(y, df=3), constraints='center')", 0),
    ],
)
def test_patsys_meaning(z, code, lost):
    data, new = {"x": z.round(1), "y": z[::-1]}, {"x": AT, "y": AT**2}
    (expected,) = patsy.build_design_matrices([patsy.dmatrix(f"0 + {code}", data).design_info], new)
    assert_allclose(learned(code, **data)(new).reshape(13, -1), expected[:, lost:], atol=1e-10)
    assert (
        len(etglm.fit(f"~ {code}", {"x": z, "y": z[::-1]}).params) == 1 + expected.shape[1] - lost
    )


def test_many_rows_place_the_knots_by_the_rows():
    x = np.random.default_rng(0).gamma(3, size=100_000)
    knots = np.quantile(x, [1 / 3, 2 / 3])  # noqa: F841
    given = etglm.fit("~ cr(x, knots=knots)", x)
    assert_allclose(etglm.fit("~ cr(x, df=4)", x).params, given.params, atol=2e-3)


@pytest.mark.parametrize(
    "code",
    [
        "poly(scale(x), center(y), degree=2)",
        "poly(x, 2, raw=True)",
        "bs(standardize(x), df=5)",
        "ns(x, 3)",
        "te(cr(x, 3, constraints='center'), cc(y, 3))",
    ],
)
def test_what_is_learned_can_be_stored(z, code):
    factor, again = learned(code, x=z, y=z**3), Factor(code, ["x", "y"], {})
    stored = pickle.dumps(plain.encode(factor.learned))
    again.learned = plain.decode(pickle.loads(stored))
    assert b"etglm" not in stored and b"numpy" not in stored
    assert_allclose(again({"x": AT, "y": AT}), factor({"x": AT, "y": AT}), atol=1e-14)


def test_factor_is_c(frame):
    m = etglm.fit("~ x * factor(k, levels=c(2, 1, 0))", frame)
    assert_allclose(m.params, etglm.fit("~ x * C(k, levels=[2, 1, 0])", frame).params)
    assert list(etglm.fit("~ x + factor(k)", frame).params.index[1:3]) == [
        "factor(k)[T.1]",
        "factor(k)[T.2]",
    ]


def test_the_callers_own_functions_come_first(z):
    factor = te = np.square  # noqa: F841
    cr = patsy.cr  # noqa: F841
    assert_same_fit(etglm.fit("~ x + factor(x)", z), etglm.fit("~ x + te(x)", z))
    assert len(etglm.fit("~ cr(x, df=4)", z).params) == 4


@given(
    st.lists(
        st.permutations("abc").flatmap(lambda p: st.sampled_from([p[:1], p[:2], p])),
        min_size=1,
        max_size=4,
        unique_by=frozenset,
    )
)
def test_numeric_columns_are_patsys(terms):
    random, terms = np.random.default_rng(0), [tuple(term) for term in terms]
    values = {"a": random.random(5), "b": random.random((5, 2)), "c": random.random((5, 3))}
    (ours, *labels), (theirs, *expected) = (
        f(terms, values, 5) for f in (patsy_bridge.build, patsy_bridge.coded)
    )
    order = np.argsort(expected[1], kind="stable")
    assert_array_equal(labels, np.array(expected)[:, order])
    assert_allclose(ours, theirs[:, order])


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t,
        lambda t: t["p"],
        pl.LazyFrame,
        lambda t: dd.from_pandas(t, 3),
        lambda t: da.from_array(t["p"].to_numpy(), 70),
    ],
)
def test_an_expression_on_the_left(z, frame, convert):
    m = etglm.fit("log(p) ~ log(p) + I(log(p)^2)", convert(frame))
    assert m.axes == ["log(p)"]
    assert_allclose(m.pdf(AT), etglm.fit(QUADRATIC, z).pdf(AT), rtol=1e-7)


def test_a_left_side_works_with_the_rest(z, frame):
    m = etglm.fit("log(p) ~ poly(log(p), 3) * g", frame, weights="p")
    plain_fit = etglm.fit("~ poly(x, 3) * g", frame, weights="p")
    for fit in (m, pickle.loads(pickle.dumps(m)).update(data=frame)):
        assert_allclose(fit.predict(frame[["p", "g"]]), plain_fit.predict(frame), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(m)).pdf(frame[["p"]]), plain_fit.pdf(z), rtol=1e-6)
    assert etglm.step(m).axes == m.update("~ 1").axes == ["log(p)"]


def test_the_left_side_is_arithmetic(z, frame):
    shift = 10  # noqa: F841
    for left, values in {"x + 1": z + 1, "x - p": z - frame.p, "-x / shift": -z / 10}.items():
        assert etglm.fit(f"{left} ~ I({left})", frame, bandwidth=1).mean() == pytest.approx(
            values.mean(), abs=1e-3
        )
    assert etglm.fit("log(p) + k ~ 1", frame.assign(k=z[::-1])).axes == ["log(p)", "k"]
    assert etglm.fit("log(p) ~ 1", [*frame.p, None]).nobs == 200


def test_refusals_of_a_left_side(frame):
    with pytest.raises(ValueError, match=r"log\(x\) is not finite.*subset"):
        etglm.fit("log(x) ~ 1", frame)
    with pytest.raises(ValueError, match=r"terms in log\(p\)"):
        etglm.fit("log(p) ~ p", frame)
    with pytest.raises(ValueError, match=r"etglm\.conditional\('p ~ x', data\)"):
        etglm.fit("p ~ x", frame)
    for left in ("scale(x)", "I(x - x.mean())"):
        with pytest.raises(ValueError, match="all the rows|other values"):
            etglm.fit(f"{left} ~ 1", dd.from_pandas(frame, 2))
        with pytest.raises(ValueError, match="not a column"):
            etglm.fit(f"{left} ~ 1", frame).pdf(frame)


def test_a_columns_name_is_never_evaluated(z):
    with pytest.raises(ValueError, match="not a column"):
        etglm.fit("Q('abs(x)') ~ 1", {"abs(x)": z}).pdf({"x": z})


SUBSETS = {
    "R": lambda t: "x > cut & !(g == 'b')",
    "query": lambda t: "cut < x < 9 and g != 'b'",
    "name": lambda t: "keep",
    "Series": lambda t: t["keep"][::-1],
    "list": lambda t: [flag or None for flag in t["keep"]],
    "labels": lambda t: t.index[t["keep"]],
    "numbers": lambda t: np.flatnonzero(t["keep"]),
}


@pytest.mark.parametrize("kind", SUBSETS)
def test_subset(frame, kind):
    cut = -1
    table = frame.assign(keep=(frame.x > cut) & (frame.g == "a")).sort_values("p")
    table.loc[~table["keep"], "p"] = -1
    m = etglm.fit(QUADRATIC, table, weights=table["p"].to_numpy(), subset=SUBSETS[kind](table))
    expected = etglm.fit(QUADRATIC, table[table["keep"]], weights="p")
    assert_same_fit(m.update(adjust=1), expected)
    assert m.nobs == expected.nobs and "missing" not in str(m.summary())


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.LazyFrame, lambda t: dd.from_pandas(t, 3)])
def test_a_subset_comes_before_the_checks(frame, convert):
    label = "a"  # noqa: F841
    m = etglm.fit("log(x) ~ log(x) + g", convert(frame), subset="x > 0")
    assert_allclose(
        m.pdf(AT), etglm.fit("~ x + g", frame[frame.x > 0].assign(x=lambda t: np.log(t.x))).pdf(AT)
    )
    assert etglm.auto(convert(frame), "x", subset="g == label").nobs == 100


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("x", "True or False"),
        ("nope > 0", "not a column"),
        ([0, 1] * 100, "astype"),
        ([-1, 5], "from 0"),
        ([True], "length"),
    ],
)
def test_refusals_of_a_subset(frame, subset, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.fit("~ x", frame, subset=subset)
