"""What users of scipy, R and statsmodels type."""

import inspect
import io
import math
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from direct import QUADRATIC
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import etglm
from etglm._api.auto import _Options
from etglm._base.caching import cached_property

X = np.random.default_rng(0).gamma(3, size=300)
KERNELS = etglm.fit("x ~ 1", X, bandwidth=0.5)  # a mixture of normals, so all is known


class Mixture(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-2 * (np.asarray(x)[..., None] - X) ** 2).mean(axis=-1) / np.sqrt(np.pi / 2)

    def _cdf(self, x):
        return special.ndtr(2 * (np.asarray(x)[..., None] - X)).mean(axis=-1)


MIXTURE = Mixture(a=-5, b=20)


def test_the_aliases_are_the_released_methods():
    m, at = KERNELS, [[0.2, np.nan], [0.5, 0.9]]
    assert_array_equal(m(at), m.pdf(at))
    assert_array_equal(m.quantile(at), m.ppf(at))
    assert m.interval(confidence=0.9) == m.interval(c=0.9) == m.interval(0.9)
    assert m.moment(order=3) == m.moment(k=3) == m.moment(3)
    assert m.moment(order=0) == pytest.approx(1)
    for wrong in (m.interval, lambda: m.moment(1, order=1)):
        with pytest.raises(TypeError, match="same argument"):
            wrong()


def test_stats_and_entropy_are_those_of_the_mixture():
    centred, variance = X - X.mean(), X.var() + 0.25
    fourth = np.mean(centred**4) + 6 * X.var() * 0.25 + 3 * 0.25**2
    truth = X.mean(), variance, np.mean(centred**3) / variance**1.5, fourth / variance**2 - 3
    assert_allclose(KERNELS.stats("mvsk"), truth, rtol=5e-3)
    assert KERNELS.stats("km") == KERNELS.stats("mvsk")[::3]
    assert KERNELS.stats() == (KERNELS.mean(), KERNELS.stats("v"))
    x = np.linspace(-4, 20, 2001)
    f = stats.norm.pdf(x[:, None], X, 0.5).mean(axis=1)
    assert KERNELS.entropy() == pytest.approx(integrate.simpson(special.entr(f), x=x), 1e-3)
    with pytest.raises(ValueError, match="'mvsk'"):
        KERNELS.stats("mean")


def test_the_entropy_of_a_product_is_the_sum(z):
    x, y = (v.ravel() for v in np.meshgrid(z[:30], X[:30]))
    m = etglm.fit("x + y ~ 1", {"x": x, "y": y}, bandwidth=0.5)
    apart = [etglm.fit("x ~ 1", v, bandwidth=0.5).entropy() for v in (x, y)]
    assert m.entropy() == pytest.approx(sum(apart), abs=0.02)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"func": math.cos},
        {"func": lambda x: max(x - 4, 0)},
        {"func": lambda x: 1, "lb": 2},
        {"func": np.square, "lb": 1, "ub": 2.5},
        {"lb": 7, "conditional": True},
        {"lb": 2, "ub": 2.00001, "conditional": True},
    ],
)
def test_expect_is_scipys(arguments):
    assert KERNELS.expect(**arguments) == pytest.approx(
        MIXTURE.expect(**arguments), rel=2e-3, abs=1e-4
    )


def test_expect_refuses_what_has_no_answer():
    assert KERNELS.expect(lb=1e6) == 0
    for arguments, message in [
        ({"lb": 1e6, "conditional": True}, "no mass"),
        ({"lb": 2, "ub": 1}, "lb <= ub"),
        ({"func": "mean"}, "must be a function"),
        ({"func": lambda x: [x, x]}, "one number"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            KERNELS.expect(**arguments)


@given(st.floats(0, 200))
def test_log_tails_stay_precise_where_the_tails_underflow(distance):
    for method, x in (("logsf", 3 + distance), ("logcdf", 3 - distance)):
        truth = special.logsumexp(getattr(stats.norm, method)(x, X, 0.5)) - np.log(len(X))
        assert getattr(KERNELS, method)(x) == pytest.approx(truth, rel=0.02)
    assert KERNELS.logcdf(20) == pytest.approx(-KERNELS.sf(20), rel=1e-9, abs=0)


def test_the_hazard_is_the_density_over_what_is_left():
    m, x = KERNELS, np.array([0.5, 2, 6])
    assert_allclose(m.hazard(x), MIXTURE.pdf(x) / MIXTURE.sf(x), rtol=5e-3)
    assert_array_equal(m.hazard([-np.inf, np.inf, np.nan]), [0, np.nan, np.nan])
    assert_array_equal(m.logsf([-np.inf, np.inf]), [0, -np.inf])


def test_a_continuous_density_has_no_point_masses():
    assert_array_equal(KERNELS.pmf([X[0], np.nan]), [0, np.nan])
    assert KERNELS.logpmf(1) == -np.inf and KERNELS.atoms.empty


def test_draws_follow_numpys_global_seed():
    draws = []
    for seed in (0, 0, 1):
        np.random.seed(seed)  # noqa: NPY002
        draws.append((KERNELS.rvs(), KERNELS.rvs()))
    assert draws[0] == draws[1] != draws[2] and draws[0][0] != draws[0][1]


def test_a_labelled_row_is_read_by_label(z):
    table = pd.DataFrame({"y": 5 + z[::-1], "note": "a", "x": z})
    m = etglm.fit("~ poly(x, y, degree=2)", table)
    for row in (pd.Series({"y": 5, "x": 0}), {"y": 5, "x": 0}, pd.Series([0, 5])):
        assert m.pdf(row) == pytest.approx(0.158, abs=1e-3)
    for fitted in (m, m.marginal("x")):
        assert_allclose(table[:5].apply(fitted.pdf, axis=1), fitted.pdf(table[:5]))
    with pytest.raises(ValueError, match="read by label"):
        m.pdf(pd.Series({"Y": 5, "x": 0}))


def test_results_are_saved_and_loaded(z, tmp_path):
    m, path, file = etglm.fit(QUADRATIC, z), tmp_path / "fit.pickle", io.BytesIO()
    for fitted in (m, m.marginal("x")):
        fitted.save(path)
        assert_array_equal(etglm.load(str(path)).pdf(z), fitted.pdf(z))
    curve = etglm.regress("y ~ x", {"x": z, "y": z**2}, bandwidth=0.5)
    curve.save(file, remove_data=True)
    assert etglm.load(io.BytesIO(file.getvalue())).params.equals(curve.params)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="not a whole pickle"):
        etglm.load(path)
    with pytest.raises(TypeError, match="mode 'wb'"):
        m.save(io.StringIO())


def test_expectations_count_atoms_and_lattice_values_in_full():
    counts = etglm.fit("~ x", np.round(X), discrete=True, carrier="uniform")
    geometric = stats.geom(1 / (1 + np.round(X).mean()), loc=-1)
    assert counts.entropy() == pytest.approx(geometric.entropy(), 1e-5)
    assert_allclose(counts.stats("mvsk"), geometric.stats("mvsk"), rtol=1e-3)
    for lb, ub in ((2, 5), (0, 0), (6.5, 9)):
        k = np.arange(math.ceil(lb), ub + 1)
        assert counts.expect(np.cos, lb, ub) == pytest.approx(geometric.pmf(k) @ np.cos(k), 1e-5)
    m = etglm.fit("~ x", np.r_[X, np.zeros(100)], atoms=[0], transform="log")
    assert m.atoms.to_dict() == pytest.approx({0: 0.25})
    assert m.expect(np.cos, ub=0) == pytest.approx(0.25)
    assert m.expect(lb=1e-9, conditional=True) == pytest.approx(X.mean(), 1e-3)
    assert m.logcdf(0) == pytest.approx(np.log(0.25))


@pytest.mark.parametrize("module", [etglm, etglm.carriers, etglm.theory])
def test_inspect_finds_the_source_of_every_public_name(module):
    for name in module.__all__:
        if not inspect.ismodule(value := getattr(module, name)):
            assert re.search(rf"(class|def) {name}\b", inspect.getsource(value))


def test_help_and_type_checkers_see_every_argument_of_auto():
    named = set(inspect.signature(etglm.auto).parameters) - {"columns", "given", "options"}
    chosen = {"formula", "carrier", "bandwidth", "bw", "adjust", "penalty"}
    assert named == set(inspect.signature(etglm.fit).parameters) - chosen
    assert set(_Options.__annotations__) == named - {"data"}


def test_threads_that_share_no_result_never_wait_for_each_other():
    both_inside = threading.Barrier(2, timeout=20)

    class Slow:
        @cached_property
        def value(self):
            return both_inside.wait()

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(lambda one: one.value, [Slow(), Slow()])) == {0, 1}
