"""One hypothesis gets one p-value, however it is asked and whatever the groups are called."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import etglm
from etglm import anova, fit

pytestmark = pytest.mark.filterwarnings("ignore:The carrier that the groups share")
RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RANDOM.normal(size=120), "w": RANDOM.uniform(1, 3, 120)}).assign(
    g=list("abc") * 40, within=np.arange(120) % 24, across=np.arange(120) // 6, s=np.arange(120) % 4
)
DESIGNS = [{}, {"weights": "w"}, {"clusters": "within"}, {"clusters": "across"}, {"strata": "s"}]


@pytest.mark.parametrize("options", [*DESIGNS, {"cov_type": "delta"}])
@pytest.mark.parametrize("formula", ["~ x + I(x**2) + I(x**3)", "~ (x + I(x**2)) * g"])
def test_every_way_of_asking_agrees(formula, options):
    m = fit(formula, ROWS, **options)
    rows = np.eye(len(m.params))
    assert_allclose(m.t_test(rows).pvalue, m.pvalues, rtol=1e-5, atol=1e-12)
    assert_allclose([m.wald_test(row).pvalue for row in rows], m.pvalues, rtol=1e-5, atol=1e-12)
    last = anova(m).iloc[-1]
    assert m.wald_test(rows[-int(last["df"]) :]).pvalue == pytest.approx(last["pvalue"], rel=1e-5)


@pytest.mark.parametrize("options", DESIGNS)
def test_a_joint_test_is_that_of_nested_models_and_of_pairs(options):
    m = fit("~ (x + I(x**2)) * g", ROWS, **options)
    for kept in ("~ x + I(x**2) + g", "~ x + g"):
        small = m.update(formula=kept)
        joint = m.wald_test([f"{name} = 0" for name in m.params.index.drop(small.params.index)])
        assert joint.pvalue == pytest.approx(anova(small, m)["pvalue"].iloc[1], rel=1e-4)
    pair = m.wald_test("x:g[T.b] = x:g[T.c], I(x**2):g[T.b] = I(x**2):g[T.c]")
    assert pair.pvalue == pytest.approx(m.pairwise()["pvalue"].iloc[2], rel=1e-5)


def test_atoms_and_intervals_agree_too():
    atoms = fit("~ x * g", ROWS.assign(x=ROWS.x.clip(-0.5)), atoms=[-0.5])
    censored = fit("~ x * g", ROWS.assign(x=ROWS.x.clip(upper=1)), censored=ROWS.x > 1)
    for m in (atoms, censored):
        rows = np.eye(len(m.params))
        assert_allclose(m.t_test(rows).pvalue, m.pvalues, rtol=1e-5, atol=1e-12)
        assert m.wald_test(rows[-2:]).pvalue == pytest.approx(anova(m)["pvalue"].iloc[-1], rel=1e-3)


def test_a_regression_agrees_too():
    r = etglm.regress("w ~ x + I(x**2)", ROWS, method="glad", bandwidth=1)
    assert_allclose(r.t_test(np.eye(3)).pvalue, r.pvalues)


@pytest.mark.parametrize("options", [*DESIGNS, {"counts": np.arange(120) % 7 * 12 + 1}])
def test_the_groups_names_change_no_pvalue(options):
    tables = ROWS.assign(x=np.exp(ROWS.x)), ROWS.assign(x=np.exp(ROWS.x), g=list("zmk") * 40)[::-1]
    if "counts" in options:
        tables, options = (
            [t.assign(k=pd.Series(options["counts"])) for t in tables],
            {"counts": "k"},
        )
    fits = [fit("~ poly(x, 2) * g", table, **options) for table in tables]
    found = [[*sorted(m.pairwise()["pvalue"]), anova(m)["pvalue"].iloc[-1]] for m in fits]
    assert_allclose(*found, rtol=1e-5)


def test_names_that_differ_only_in_spaces_are_told_apart():
    m = fit("~ x * g", ROWS.assign(g=["Boston", "New York", "NewYork"] * 40))
    for name in ("g[T.NewYork]", "g[T.New York]", "x:g[T.NewYork]"):
        assert m.t_test(f"{name} = 0").effect == pytest.approx(m.params[name])


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Index])
def test_a_hypothesis_may_be_a_list_of_strings(kind):
    m = fit("~ x + I(x**2)", ROWS)
    assert_allclose(m.t_test(kind(["x = 0", "I(x**2) = 0"])).pvalue, m.pvalues[1:])
    assert m.t_test({"I(x**2)": 0}).pvalue == pytest.approx(m.pvalues.iloc[2])
