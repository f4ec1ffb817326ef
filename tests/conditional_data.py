"""Tables for the tests of conditional densities."""

import numpy as np
import pandas as pd


def table(size=400, seed=0):
    """`y` shifts with x and g, and has skewed errors. The other responses are of other kinds."""
    random = np.random.default_rng(seed)
    x, g = random.uniform(-1, 1, size), random.choice(list("abc"), size)
    error = (random.gamma(4, size=size) - 4) / 2
    frame = pd.DataFrame({"x": x, "g": g, "w": random.uniform(0.5, 2, size)})
    frame["y"] = 1 + 2 * x + (g == "b") + error
    frame["fan"] = x + error * np.exp(0.7 * x)
    frame["price"] = np.exp(x + 0.5 * error)
    frame["spent"] = frame["price"] * (random.random(size) < 0.7 + 0.2 * x)
    frame["visits"] = random.poisson(np.exp(0.5 + x))
    frame["stars"] = (frame["y"] + 2).round().clip(1, 5)
    frame["share"] = 1 / (1 + np.exp(-x - 0.5 * error))
    return frame.set_axis(np.arange(size)[::-1] * 2)


def noise(rows, covariates, seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, covariates + 1))
    return pd.DataFrame(values, columns=["y", *(f"z{k}" for k in range(covariates))])


# A formula and its options for each kind of response.
KINDS = {
    "plain": ("y ~ x + g", {}),
    "tilted": ("fan ~ ns(x, df=3) + g", {"scale": "~ x", "shape": "~ x + g", "penalty": 0.5}),
    "log": ("price ~ x", {"transform": "log", "shape": "~ ."}),
    "logit": ("share ~ x", {"transform": "logit"}),
    "asinh": ("fan ~ x", {"transform": "asinh", "scale": "~ ."}),
    "atoms": ("spent ~ x + g", {"transform": "log", "atoms": [0]}),
    "score": ("stars ~ x", {"discrete": True, "scale": "~ x"}),
    "hurdle": ("visits ~ x", {"discrete": True, "transform": "log", "atoms": [0], "shape": "~ x"}),
}
