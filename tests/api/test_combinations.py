"""Every combination of options passes the battery, or is refused as the manual lists."""

import inspect

import battery
import combinations
import numpy as np
import pytest
from scipy import stats

import etglm

SEEDS = range(64)
ONCE_WRONG = [1118, 1454, 1471, 1644]  # by round-off, counts, labels, and a slice's cells


@pytest.mark.parametrize("seed", [*SEEDS, *ONCE_WRONG])
def test_a_drawn_combination(seed):
    combinations.check(seed, share_of_costly=0.2)


@pytest.mark.parametrize("call", combinations.CALLS)
def test_every_option_is_drawn(call):
    """In the seeds above for some call, and for this one in the long run of the benchmarks."""
    function = getattr(etglm, call.partition("(")[0])
    options = {
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    cases = [combinations.draw(seed) for seed in range(240)]
    assert options <= {name for case in cases[: len(SEEDS)] for name in case.options}
    own = {name for case in cases if case.call == call for name in case.options}
    absent = {"auto": {"given"}, "auto(given=)": {"periodic", "bins", "kernel", "cov_type"}}
    assert options - own == absent.get(call, set())


def test_the_battery_notices_a_density_that_contradicts_its_rows(z):
    rows, fitted = battery.Rows.of(z), stats.norm(z.mean(), z.std())
    assert battery.against_rows(fitted.cdf, fitted.mean(), rows) is None
    assert "cdf" in battery.against_rows(stats.norm(0, 3).cdf, z.mean(), rows)
    assert "mean" in battery.against_rows(fitted.cdf, 0.3, rows)


@pytest.mark.parametrize(
    "member, wrong, complaint",
    [
        ("pdf", lambda self, x: 1.02 * np.exp(self.logpdf(x)), "mass"),
        ("mean", lambda self: 0.2, "mean"),
        ("rvs", lambda self, size, seed: self.ppf(np.linspace(0.1, 0.99, size)), "rvs"),
        ("hdi", lambda self, mass: np.array([self.interval(0.7)]), "hdi"),
    ],
)
def test_the_battery_notices_a_density_that_contradicts_itself(
    z, monkeypatch, member, wrong, complaint
):
    battery.against_itself(m := etglm.fit("~ x", z))
    monkeypatch.setattr(etglm.Result, member, wrong)
    with pytest.raises(AssertionError, match=complaint):
        battery.against_itself(m)
