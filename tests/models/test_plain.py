"""The rules of `fit` for hard data, each on a case that needs it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from direct import own_warnings_allowed
from numpy.testing import assert_allclose

import etglm


def test_groups_that_lie_far_apart_get_the_weakest_ridge_and_keep_their_means():
    random = np.random.default_rng(0)
    parts = random.normal(size=100), random.lognormal(6, 1.75, 100), random.normal(5000, 1, 30)
    table = pd.DataFrame({"x": np.concatenate(parts), "g": np.repeat(list("abc"), [100, 100, 30])})
    with own_warnings_allowed():
        m = etglm.fit("~ ns(x, df=4) * g", table)
    assert m.penalty == 10 * len(m.params)
    means = [density.mean() for density in m.groups.values()]
    assert_allclose(means, [part.mean() for part in parts], rtol=0.02, atol=m.bandwidth)


@pytest.mark.parametrize("term", ["I(1.0 * (x > 0.5))", "np.floor(x)", "np.sign(x - 0.5)"])
def test_a_step_is_not_offered_as_a_test_for_a_jump(term):
    random = np.random.default_rng(0)
    x = 0.5 * random.normal(size=2000) + random.choice([-1, 1], 2000)
    with pytest.warns(etglm.FormulaWarning, match="does not test for a jump"):
        etglm.fit(f"~ x + I(x**2) + {term}", x)
    assert etglm.fit(f"~ x + I(x**2) + {term}", x, carrier="uniform").converged


def test_a_test_of_fit_pickles_without_pyarrow(geyser):
    found = etglm.fit("~ waiting", geyser).gof(9)
    assert b"pyarrow" not in (stored := pickle.dumps(found))
    for twin in (pickle.loads(stored), copy.copy(found), copy.deepcopy(found)):
        pd.testing.assert_frame_equal(twin.table, found.table, check_column_type=False)
