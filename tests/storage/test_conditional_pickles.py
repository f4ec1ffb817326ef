"""Conditional results predict after loading, without rows or private names."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from conditional_data import KINDS, table

import etglm

DATA, NEW = table(200), table(20, 1)


def reloaded(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("kind", ["tilted", "asinh", "atoms", "hurdle"])
def test_a_loaded_result_is_the_same(kind):
    formula, options = KINDS[kind]
    c = etglm.conditional(formula, DATA, **options)
    loaded = reloaded(reloaded(c))
    pd.testing.assert_frame_equal(loaded.predict(NEW), c.predict(NEW))
    pd.testing.assert_frame_equal(etglm.anova(loaded), etglm.anova(c))
    assert str(loaded.summary()) == str(c.summary()) and str(loaded.gof()) == str(c.gof())
    assert reloaded(c.given(NEW[:1])).cdf(1) == c.given(NEW[:1]).cdf(1)
    assert loaded.update(data=DATA).llf == c.llf


def test_learned_bases_and_the_callers_constants_survive():
    knots, cut, exp = [-0.3, 0.4], 0.2, np.exp  # noqa: F841
    formula = "y ~ bs(x, knots=knots) + poly(w, 2) + C(g, Sum) + I(x > cut) + np.tanh(scale(fan))"
    c = etglm.conditional(formula, DATA, scale="~ exp(x)")
    assert reloaded(c).logpdf(NEW) == pytest.approx(c.logpdf(NEW))


def test_a_pickle_holds_no_rows_and_no_private_names():
    small, large = (etglm.conditional("y ~ x + g", table(size)) for size in (200, 5000))
    assert len(pickle.dumps(large)) < 1.1 * len(pickle.dumps(small))
    stored = pickle.dumps((small, small.gof(), small.score_tests()), 0)
    assert set(re.findall(rb"etglm[\w.]*", stored)) == {b"etglm._storage"}


def test_what_needs_rows_asks_for_them():
    c = etglm.conditional("y ~ x", DATA, weights=DATA.w)
    loaded = reloaded(c)
    for call, name in ((loaded.residuals, "table"), (loaded.update, "data")):
        with pytest.raises(ValueError, match=f"Pass {name}="):
            call()
    with pytest.raises(ValueError, match="Pass weights="):
        loaded.update(data=DATA)
    assert loaded.residuals(DATA).equals(c.residuals())
    larger = c.update("~ . + g")
    pd.testing.assert_frame_equal(etglm.anova(loaded, reloaded(larger)), etglm.anova(c, larger))


def test_a_function_of_the_callers_is_refused_when_saving():
    def bend(x):
        return x**3

    with pytest.raises(pickle.PicklingError, match="uses bend"):
        pickle.dumps(etglm.conditional("y ~ bend(x)", DATA))
