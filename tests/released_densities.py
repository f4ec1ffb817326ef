"""Fits whose numbers a release has fixed. Each reaches some rule for awkward data.

Run as a script under the release, this writes them to reference/released_densities.json.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import etglm
from etglm.theory import marron_wand

PATH = Path(__file__).parent / "reference" / "released_densities.json"
QUADRATIC, LEVELS = "~ poly(x, 2)", np.array([0.002, 0.05, 0.3, 0.5, 0.8, 0.97])

_random = np.random.default_rng(0)
Z, U, V = _random.normal(size=(3, 300))
SKEWED, CLAW = np.exp(Z), marron_wand(10).rvs(500, 0)
ENDS, G = _random.exponential(3, 300), np.repeat(["a", "b", "c"], [200, 95, 5])
TABLE = pd.DataFrame({"x": Z, "g": G, "y": Z + np.exp(0.3 * Z + 0.6 * U)})
BRACKETS = np.array([40, 90, 80, 50, 25, 15]), np.array([0, 1, 2, 3, 5, 8, np.inf])


def fit(data, formula=QUADRATIC, **options):
    return lambda: etglm.fit(formula, data, **options).ppf(LEVELS)


def joint(formula, **columns):
    table = pd.DataFrame(columns)
    return lambda: etglm.fit(formula, table).pdf(table[:6])


def conditional(formula, table=TABLE, **options):
    """The location and the spread. The pooled density has had its tails corrected since."""
    return lambda: etglm.conditional(formula, table, **options).params.loc[["location", "scale"]]


def regress(x, y):
    at = np.quantile(x, LEVELS)
    return lambda: etglm.regress("y ~ x", {"x": x, "y": y + 0.4 * U}).predict(at)


CASES = {
    "plain": fit(Z),
    "wide": fit(Z, bandwidth=2),
    "amise": fit(CLAW, bandwidth="amise"),
    "amise, normal": fit(Z, "~ poly(x, 6)", bandwidth="amise"),
    "local": fit(CLAW, bandwidth="local"),
    "cv": fit(CLAW, bandwidth="cv", penalty="cv"),
    "aic": fit(SKEWED[:40], bandwidth="aic"),
    "heap": fit(np.where(U > 0.5, 0, Z)),
    "rounded": fit(np.round(2 * Z)),
    "rounded, on a scale": fit(np.ceil(3 * SKEWED), "~ poly(log(x), 2)", transform="log"),
    "jln": fit(Z, carrier="jln"),
    "outlier, from a start": fit(np.r_[Z, 9], "x ~ 1", carrier="hjort_glad"),
    "outlier, local": fit(np.r_[Z, 9], "x ~ 1", carrier="local_quadratic"),
    "periodic": fit(
        np.random.default_rng(0).vonmises(0, 0.5, 300),
        "x ~ 1",
        periodic=True,
        support=(-np.pi, np.pi),
    ),
    "groups apart": fit({"x": Z + 40 * (G == "a"), "g": G == "a"}, "~ ns(x, df=4) * g"),
    "two axes": joint("~ x * y", x=Z, y=Z + 0.4 * U),
    "three axes": joint("x + y + z ~ 1", x=Z, y=U, z=V),
    "brackets": fit(BRACKETS, "x ~ 1"),
    "censored": fit(np.minimum(SKEWED, ENDS), "x ~ 1", censored=ENDS < SKEWED, transform="log"),
    "conditional": conditional("y ~ x + g", scale="~ ."),
    "regress": regress(Z, np.sin(2 * Z)),
    "regress, long tail": regress(SKEWED, 5 + Z),
    "regress, far row": regress(np.r_[Z[1:], 30], np.sin(2 * np.r_[Z[1:], 30])),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    found = {name: np.asarray(case()).tolist() for name, case in CASES.items()}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in found.items())
    PATH.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
