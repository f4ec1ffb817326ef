"""A scale's answers about itself, against what its functions do."""

import numpy as np
import pytest

import etglm
from etglm._base.scales import PLAIN, Scale, needs_ends, spanning

SUPPORTS = [(-np.inf, np.inf), (0, np.inf), (-3, np.inf), (-np.inf, 0), (-np.inf, 100), (2, 5)]


@pytest.mark.parametrize("scale", [*map(spanning, SUPPORTS), Scale("asinh", 3.0, 2.0)])
@pytest.mark.parametrize("unit", [1.0, 2.5])
def test_growth_is_the_slope_of_log_x_far_out(scale, unit):
    scale = Scale(scale.kind, scale.origin, scale.width, unit if scale else 1.0)
    far = np.abs(scale.inverse(np.array([[-200, -201], [200, 201]]))) + 1
    assert scale.growth == pytest.approx(np.log(far[:, 1] / far[:, 0]), abs=0.006)
    assert scale.unbounded == tuple(np.isinf(scale.inverse(np.array([-np.inf, np.inf]))))
    assert needs_ends(scale) == needs_ends(scale.name) == scale.bounded


def test_a_spanning_scale_has_the_ends_asked_for():
    scales = list(map(spanning, SUPPORTS))
    assert [scale.ends for scale in scales] == SUPPORTS and scales[0] == PLAIN
    assert [scale.logarithmic for scale in scales] == [False, True, True, True, True, False]
    assert [scale.is_log_of_x for scale in scales] == [False, True, False, False, False, False]


@pytest.mark.parametrize("high", [-3, 0, 2])
def test_a_log_measures_down_from_an_upper_end(high):
    x, at = np.random.default_rng(0).lognormal(size=200), np.array([0.3, 1, 4])
    m = etglm.fit("x ~ 1", high - x, transform="log", support=(None, high))
    assert m.sf(high - at) == pytest.approx(etglm.fit("x ~ 1", x, transform="log").cdf(at), 1e-3)
