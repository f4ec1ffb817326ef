"""The densities of `fit` and `conditional` stay as they were released, at 59871b0."""

import json

import pytest
from numpy.testing import assert_allclose
from released_densities import CASES, PATH

RELEASED = json.loads(PATH.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_fit_gives_what_the_release_gave(name):
    assert_allclose(CASES[name](), RELEASED[name], rtol=1e-6, atol=1e-8)
