import linecache

import numpy as np
import pandas as pd
import patsy
import pytest
from direct import QUADRATIC, QUARTIC, assert_same, assert_same_fit, mass, own_warnings_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import etglm

AT = np.linspace(-3, 3, 61)


@pytest.mark.parametrize("formula", ["~ x + x**2", "~ x + x^2"])
def test_bare_power_warns(z, formula):
    with pytest.warns(etglm.FormulaWarning, match=r"I\(x\*\*2\)"):
        assert len(etglm.fit(formula, z).params) == 2


@pytest.mark.parametrize(
    "formula",
    [
        "~ x + I(x^2)",
        "x + I(x**2)",
        "x ~ x + I(x*x)",
        "~ poly(x, 2)",
        "~ poly(x, degree=2, raw=TRUE)",
        "~ 0 + x + np.square(x)",
        "~ scale(x) + I(center(x)^2) - 1",
        "~ `x` +\n I(x.pow(2))",
        "~ bs(x, degree=1) + I((x - pi)^2)",
    ],
)
def test_spellings_of_a_quadratic(z, formula):
    x = np.round(10 * z).astype(int)
    assert_allclose(etglm.fit(formula, x).pdf(AT), etglm.fit(QUADRATIC, x * 1.0).pdf(AT), rtol=1e-8)


def design(m):
    rows = m.bins.index.to_numpy()[m.bins["fitted"] > 1e-10]
    return rows, m.glm.model.exog[:, 1:]


def test_poly_is_orthonormal_on_the_data(z):
    x, columns = design(etglm.fit("~ poly(x, 3)", z))
    at_data = np.polynomial.polynomial.polyval(z, np.polynomial.polynomial.polyfit(x, columns, 3))
    assert_allclose(at_data @ at_data.T, np.eye(3), atol=1e-9)
    assert_allclose(at_data.sum(axis=1), 0, atol=1e-9)


def test_bs_equals_patsys_inside_the_data(z):
    x, columns = design(etglm.fit("~ bs(x, df=6)", z))
    inside = (x > z.min()) & (x < z.max())
    info = patsy.dmatrix("bs(x, df=6) - 1", {"x": z}).design_info
    assert_allclose(
        columns[inside], patsy.build_design_matrices([info], {"x": x[inside]})[0], atol=1e-10
    )


def test_ns_spans_the_natural_splines(z):
    x, columns = design(etglm.fit("~ ns(x, df=4)", z))
    knots = np.quantile(z, [0, 0.25, 0.5, 0.75, 1])
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    natural = np.c_[np.ones(len(x)), x, d[:, :-1] - d[:, -1:]]
    assert_allclose(natural @ np.linalg.lstsq(natural, columns, rcond=None)[0], columns, atol=1e-9)


def test_splines_are_finite_far_outside(z):
    m = etglm.fit("~ bs(x, df=5)", z)
    assert np.isfinite(m.logpdf([-1e3, 50, 1e6])).all()


@pytest.mark.parametrize(
    ("formula", "shift", "support"),
    [
        ("~ x + log(x)", 0, (0, np.inf)),
        ("~ x + sqrt(x - 3)", 3, (3, np.inf)),
        ("~ x + I(1 / x)", 0, (0, np.inf)),
        ("~ log(x) + log(1 - x)", 0, (0, 1)),
        ("~ x + log(x)", 50, (0, np.inf)),
    ],
)
def test_support_is_where_the_terms_are_defined(formula, shift, support):
    m = etglm.fit(formula, shift + np.random.default_rng(0).beta(2, 3, 200))
    assert m.support() == support
    assert f"set to ({support[0]:g}, {support[1]:g})" in str(m.summary())
    assert mass(m) == pytest.approx(1, abs=1e-4)


def test_indicator_is_a_term_and_matches_the_share(z):
    with pytest.warns(etglm.FormulaWarning, match="jumps at x = 0.5"):
        m = etglm.fit("~ x + I(x > 0.5)", z)
    assert not m.groups
    assert m.sf(0.5) == pytest.approx((z > 0.5).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x + log(x)", r"log\(x\) is not finite on the data"),
        ("~ x + I(2 * x)", r"I\(2 \* x\).*redundant"),
        ("~ x + bs(x, df=4)", r"bs\(x, df=4\)\[3\].*redundant"),
        ("~ x + I(x > 3)", "no data"),
        *[
            (f"~ I({code})", "center")
            for code in ("x - x.mean()", "x / x.max()", "x > np.median(x)", "np.cumsum(x)")
        ],
        ("~ x + I(x.mean())", "per point"),
        ("~ xx + I(xx**2)", "Did you mean 'x'"),
        ("~ x + s(x, df=3)", "ns"),
        ("x ~ y", "conditional"),
        ("2 ~ 1", "left side"),
        ("g ~ 1", "numeric"),
        ("~ g", "no numeric column"),
        ("~ x + C(x)", "both an axis and a group"),
        ("~ 1", "no numeric column"),
        ("", "no terms"),
        ("~ x +", "cannot be read"),
        ("~ x ~ x", "more than one"),
        ("~ poly(x, 10**6)", "limit"),
        ("~ bs(x, df=10**9)", "limit"),
        ("~ x" + " + x" * 3000, "limit"),
        ("~ " + "*".join(f"I(x + {k})" for k in range(30)), "limit"),
        (None, "string"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(z, formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etglm.fit(formula, {"x": z, "y": z**3, "g": ["a", "b"] * 100})


def test_callers_names(z):
    def sq(x):
        return x**2

    k, I, log, x = 0.5, 3, "text", 7.0  # noqa: E741, F841
    own, shifted = (
        etglm.fit("~ x + sq(x)", z),
        etglm.fit("~ x + I((x - k)**2) + I(0 * k + log(x + 9))", {"x": z}),
    )
    assert_same_fit(own, etglm.fit(QUADRATIC, z))
    before = shifted.params
    k = 100  # noqa: F841
    assert_allclose(shifted.update(cov_type="delta").params, before)
    assert len([etglm.fit("~ sq(x)", z) for _ in range(1)][0].params) == 2


def test_bare_values_stand_for_the_one_free_name(z):
    k, knots = 1.0, [-1, 1]  # noqa: F841
    assert etglm.fit(
        "~ I(np.abs(speed - k)) + ns(speed, knots=knots)", pd.Series(z, name="other")
    ).axes == ["speed"]
    assert etglm.fit("~ 1", pd.Series(z, name="mass")).axes == ["mass"]
    with pytest.raises(ValueError, match="ambiguous"):
        etglm.fit("~ a + b", z)


@pytest.mark.parametrize(
    "name",
    [
        "body mass",
        "Sepal.Length",
        "class",
        "größe",
        "count",
        "µ",
        "log",
        "I",
        "a^b~c",
        "it's",
        3,
        "__import__('os')",
    ],
)
def test_column_names(z, name):
    quoted = f"Q({name!r})"
    m = etglm.fit(f"~ {quoted} + I({quoted}**2)", pd.DataFrame({name: z}))
    assert_same(m.pdf(AT), etglm.fit(QUADRATIC, z).pdf(AT), 1e-9)
    assert m.bins.index.name == name and m.update(formula="~ 1").axes == [name]
    if str(name).isidentifier() and name != "class":
        assert_same_fit(etglm.fit(f"~ {name} + I({name}**2)", {name: z}), m)


@pytest.mark.parametrize("name", ["body mass", "Sepal.Length", "class", "a-b"])
def test_a_bare_odd_name_suggests_q(z, name):
    with pytest.raises(ValueError, match=r"write Q\("):
        etglm.fit(f"~ {name} + I({name}**2)", {name: z})


def test_update_extends_a_formula(z):
    m = etglm.fit(QUADRATIC, z)
    assert_same_fit(m.update(formula="~ . + I(x**3) + I(x**4)"), etglm.fit(QUARTIC, z))
    assert list(m.update(". ~ . - I(x^2)").params.index) == ["Intercept", "x"]
    assert m.update("~ I(x**3.) + .").formula == "~ I(x**3.) + (x + I(x**2))"
    with pytest.raises(TypeError, match="bandwith"):
        m.update(bandwith=1)


ATOMS = st.sampled_from(
    [
        "x",
        "y",
        "g",
        "1",
        "0",
        "2.5",
        "nope",
        "'a'",
        "Q('x')",
        "Q(x)",
        "C(g)",
        "x.real",
        "x[0]",
        "",
        ".",
        "lambda: 1",
        "$",
        "\\",
        "\0",
        "'",
        "#",
    ]
)
CALLS = st.sampled_from(
    [
        "I({})",
        "log({})",
        "poly({}, 2)",
        "poly({})",
        "bs({}, df=4)",
        "ns({}, 2)",
        "scale({})",
        "C({})",
        "C({}, Sum)",
        "C({}, 3)",
        "exp({})",
        "({})",
        "({}",
        "np.c_[{}, x]",
        "-{}",
    ]
)
OPERATORS = st.sampled_from(["+", "-", "*", ":", "/", "**", "^", "~", ">", ",", " "])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds(str.format, CALLS, inner) | st.builds("{} {} {}".format, inner, OPERATORS, inner)
    ),
    max_leaves=5,
)
DATA = {
    "x": np.random.default_rng(3).gamma(3, size=60),
    "y": np.random.default_rng(4).normal(size=60),
    "g": ["a", "b"] * 30,
}


@settings(max_examples=400)
@given(st.sampled_from(["", "~ x + ", "x ~ "]), FORMULAS)
def test_no_formula_escapes_as_a_librarys_exception(start, rest):
    try:
        with own_warnings_allowed():
            m = etglm.fit(start + rest, DATA)
    except (ValueError, TypeError) as error:
        last = error.__traceback__
        while last.tb_next:
            last = last.tb_next
        assert last.tb_frame.f_globals["__name__"].startswith("etglm")
        assert "raise " in linecache.getline(last.tb_frame.f_code.co_filename, last.tb_lineno)
    else:
        assert m.bins["fitted"].sum() == pytest.approx(60)
