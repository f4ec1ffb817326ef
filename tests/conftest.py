import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import etglm

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def z():
    return np.random.default_rng(0).normal(size=200)


@pytest.fixture
def geyser():
    return etglm.datasets.faithful()


@pytest.fixture
def penguins():
    return etglm.datasets.penguins()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
