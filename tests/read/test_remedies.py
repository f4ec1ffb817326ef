"""What a message advises can be pasted in, and puts the matter right."""

import re

import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC, own_warnings_allowed

import etglm

Z = np.random.default_rng(0).normal(size=400)
AGES = np.random.default_rng(1).normal(40, 12, 5000)
HEAPED = np.where(np.arange(5000) % 5 < 2, 5 * np.round(AGES / 5), np.round(AGES))
ZEROS = np.r_[np.exp(Z), np.zeros(100)]
ARGUMENT = re.compile(r"\b(\w+)=(\[.*?\]|\(.*?\)|'.*?'|True|[\d.]*\d)")


def complaint(*arguments, **options):
    with pytest.raises((ValueError, TypeError, etglm.EtglmWarning)) as caught:
        etglm.fit(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("x", "options", "advised"),
    [
        (ZEROS, {"transform": "log"}, "atoms"),
        (ZEROS, {}, "atoms"),
        (Z, {"transform": "log"}, "transform"),
        (HEAPED, {}, "bandwidth"),
        (180 + 40 * Z, {"periodic": True}, "support"),
        (np.r_[Z, np.nan], {"missing": "raise"}, "missing"),
        (Z, {"subset": Z}, "subset"),
    ],
)
def test_an_advised_argument(x, options, advised):
    value = dict(ARGUMENT.findall(complaint("x ~ 1", x, **options)))[advised]
    assert etglm.fit("x ~ 1", x, **options | {advised: eval(value)}).converged


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ g", "log(y) ~ g"])
def test_an_advised_call_of_conditional(formula):
    data = pd.DataFrame({"x": Z[::-1], "y": np.exp(Z / 3), "g": ["a", "b"] * 200})
    call = re.search(r"etglm\.conditional\(.*?data.*?\)", complaint(formula, data))[0]
    assert eval(call, {"etglm": etglm, "data": data}).nobs == 400


@pytest.mark.parametrize(
    ("formula", "wrong", "pattern"),
    [
        ("~ x + x*x", "x*x", r"I\(.*?\)"),
        ("~ body mass", "body mass", r"Q\(.*?\)"),
        ("x ~ x + k", "k", r"C\(.*?\)"),
        ("~ x * code", "code", r"C\(.*?\)"),
    ],
)
def test_an_advised_term(formula, wrong, pattern):
    data = {"x": Z, "body mass": Z, "k": [0, 1] * 200, "code": ["1", "2"] * 200}
    term = re.search(pattern, complaint(formula, data))[0]
    assert etglm.fit(formula.replace(wrong, term), data).nobs == 400


def test_times_of_day_end_in_a_periodic_fit():
    t = pd.Series(pd.Timestamp("2024-03-01") + pd.to_timedelta(2 * Z, unit="h")).dt.time
    _, code, rest = complaint(QUADRATIC, t).split("`")
    options = {name: eval(value) for name, value in ARGUMENT.findall(rest)}
    with own_warnings_allowed():
        m = etglm.fit("x ~ 1", eval(code, {"t": t, "pd": pd}), **options)
    assert m.cdf(12) == pytest.approx((Z > 0).mean(), abs=0.03)
    assert m.pdf(0) == pytest.approx(0.2, abs=0.03)
