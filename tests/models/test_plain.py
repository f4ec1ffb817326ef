"""The rules of `fit` for hard data, each on a case that needs it."""

import numpy as np
import pandas as pd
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
