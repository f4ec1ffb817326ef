"""Scales, lattices, atoms, periods and clusters, against identities and maximum likelihood."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import etglm
from etglm import fit

RANDOM = np.random.default_rng(5)
POSITIVE, COUNTS = RANDOM.lognormal(1, 1.2, 400), RANDOM.geometric(0.2, 400) - 1
ANGLES = RANDOM.vonmises(3, 2, 400) % (2 * np.pi)
TABLE = pd.DataFrame(
    {
        "positive": POSITIVE,
        "share": RANDOM.beta(1, 3, 400),
        "count": COUNTS,
        "zeros": POSITIVE * (RANDOM.random(400) < np.resize([0.8, 0.5], 400)),
        "angle": ANGLES,
        "hour": np.floor(ANGLES * 12 / np.pi),
        "g": np.resize(["a", "b"], 400),
        "w": RANDOM.integers(1, 4, 400),
    }
)
KINDS = {
    "log": ("positive", "log(positive)", {"transform": "log"}),
    "asinh": ("positive", "positive", {"transform": "asinh"}),
    "chosen": ("positive", "log(positive)", {"transform": "auto"}),
    "logit": ("share", "share", {"transform": "logit"}),
    "counts": ("count", "count", {"discrete": True}),
    "counts on a scale": ("count", "count", {"discrete": True, "transform": "log", "atoms": [0]}),
    "hurdle": ("count", "count", {"discrete": True, "atoms": [0]}),
    "atoms": ("zeros", "log(zeros)", {"transform": "log", "atoms": [0]}),
    "periodic": ("angle", "cos(angle)", {"periodic": True, "support": (0, 2 * np.pi)}),
    "hours": (
        "hour",
        "cos(hour * pi / 12)",
        {"periodic": True, "support": (0, 24), "discrete": True},
    ),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    column, term, options = KINDS[request.param]
    return column, f"~ {term} * g", options, fit(f"~ {term} * g", TABLE, **options)


def test_each_kind_is_a_distribution(case):
    column, *_, m = case
    q = np.linspace(0.01, 0.99, 50)
    x = m.ppf(q)
    assert (m.cdf(x) >= q - 1e-9).all() and (m.cdf(x) - m.pmf(x) <= q + 1e-9).all()
    assert_allclose(m.isf(1 - q), x, rtol=1e-6)
    assert_allclose(m.cdf(x) + m.sf(x), 1)
    draws = m.rvs(20_000, random_state=0)
    assert abs(draws.mean() - m.mean()) < 4 * m.std() / 141
    assert abs(m.mean() - TABLE[column].mean()) < 2 * TABLE[column].sem()
    assert (
        np.isnan(m.pdf(np.nan))
        and m.pdf(np.inf) == 0
        and m.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    )
    if m.discrete:
        values = np.arange(0, min(m.support()[1], 5000) + 1)
        assert_allclose(np.cumsum(m.pmf(values)), m.cdf(values), atol=1e-8)
        assert_allclose(m.pdf(values + 0.3), m.pmf(values), rtol=1e-9, atol=1e-300)
        assert (draws % 1 == 0).all() and m.pmf(0.5) == 0
    else:
        mass = integrate.quad(m.pdf, x[-20], x[-2], epsrel=1e-4)[0]
        assert_allclose(mass, q[-2] - q[-20], rtol=1e-4)


def test_the_log_likelihood_is_that_of_the_rows(case):
    column, *_, m = case
    total = 0
    for label, rows in TABLE.groupby("g")[column]:
        one = m.groups[label]
        total += np.where(one.pmf(rows) > 0, one.logpmf(rows), one.logpdf(rows)).sum()
    assert m.llf == pytest.approx(total, abs=3 if m.discrete and m.transform else 0.1)


@pytest.mark.filterwarnings("ignore:The carrier that the groups share")
def test_each_kind_works_with_counts_dask_update_and_pickles(case):
    column, formula, options, m = case
    at = m.ppf([0.3, 0.6, 0.9])
    repeated = fit(formula, TABLE.loc[TABLE.index.repeat(TABLE.w)], **options)
    assert_allclose(fit(formula, TABLE, counts="w", **options).pdf(at), repeated.pdf(at), 1e-6)
    weighted = fit(formula, TABLE, weights="w", **options)
    assert_allclose(weighted.cdf(at), repeated.cdf(at), atol=0.03)
    loaded = pickle.loads(pickle.dumps(m))
    for twin in (
        fit(formula, dd.from_pandas(TABLE, 3), **options),
        loaded,
        loaded.update(data=TABLE),
    ):
        assert_allclose(twin.cdf(at), m.cdf(at), rtol=1e-6)
        assert_allclose(twin.bse, m.bse, rtol=1e-5)
        assert twin.nobs == 400
    assert_allclose(pickle.loads(pickle.dumps(m.groups["a"])).cdf(at), m.groups["a"].cdf(at))


@given(st.integers(0, 1000), st.floats(0.2, 3))
def test_a_log_scale_fit_is_the_fit_to_the_logs_times_the_jacobian(seed, sigma):
    u = np.random.default_rng(seed).normal(0, sigma, 100)
    m, logs = fit("~ poly(log(x), 2)", np.exp(u), transform="log"), fit("~ poly(x, 2)", u)
    at = np.linspace(-2, 2, 7) * sigma
    assert_allclose(m.pdf(np.exp(at)), logs.pdf(at) / np.exp(at), rtol=1e-6)
    assert_allclose(
        [m.bandwidth, m.llf + u.sum(), *m.bse], [logs.bandwidth, logs.llf, *logs.bse], 1e-5
    )


def test_scales_measure_from_the_support():
    plain = fit("x ~ 1", POSITIVE, transform="log")
    assert_allclose(
        fit("x ~ 1", POSITIVE + 7, transform="log", support=(7, None)).pdf(9), plain.pdf(2)
    )
    assert_allclose(
        fit("x ~ 1", -POSITIVE, transform="log", support=(None, 0)).sf(-2), plain.cdf(2), 1e-3
    )
    percent = fit("x ~ 1", 100 * TABLE.share, transform="logit", support=(0, 100))
    assert_allclose(
        percent.cdf(20), fit("x ~ 1", special.logit(TABLE.share)).cdf(special.logit(0.2))
    )
    assert percent.support() == (0, 100) and percent.transform == "logit"


def test_bins_are_in_the_units_of_x():
    edges = np.r_[0, np.geomspace(0.2, 200, 60)]
    m = fit("~ log(x)", POSITIVE, transform="log", bins=edges, bandwidth=0.8)
    assert_allclose(m.bins["count"], np.histogram(POSITIVE, edges)[0])


def test_rounded_values_make_no_comb_on_a_log_scale():
    x = np.round(np.random.default_rng(0).lognormal(1.2, 0.6, 5000)).clip(1)
    at = np.linspace(1, 5, 41)
    ratio = fit("x ~ 1", x, transform="log").pdf(at) / stats.lognorm(0.6, 0, np.exp(1.2)).pdf(at)
    assert ratio.min() > 0.75 and ratio.max() < 1.5


def test_two_axes_on_a_scale_and_a_period():
    logs = TABLE.assign(positive=np.log(POSITIVE))
    options = {"periodic": {"angle": True}, "support": {"angle": (0, 2 * np.pi)}}
    m = fit("positive + angle ~ 1", TABLE, transform={"positive": "log"}, **options)
    assert_allclose(
        m.pdf([3, 2]), fit("positive + angle ~ 1", logs, **options).pdf([np.log(3), 2]) / 3
    )
    assert_allclose(m.pdf([[3, 1e-9], [3, -1]]), m.pdf([[3, -1e-9], [3, 2 * np.pi - 1]]), 1e-6)
    assert_allclose(m.mean()[0], m.marginal("positive").mean(), rtol=0.01)
    assert m.rvs(100, random_state=0)[:, 0].min() > 0
    assert m.transform == {"positive": "log", "angle": None}


@pytest.mark.parametrize("p", [0.01, 0.2, 0.8])
def test_the_geometric_fit_is_maximum_likelihood(p):
    x = np.random.default_rng(0).geometric(p, 300) - 1
    m, best = fit("~ x", x, discrete=True, carrier="uniform"), stats.geom(1 / (1 + x.mean()), -1)
    assert_allclose(m.pmf(np.arange(6)), best.pmf(np.arange(6)), rtol=1e-6)
    assert_allclose(m.llf, best.logpmf(x).sum(), rtol=1e-8)


def test_the_von_mises_fit_is_maximum_likelihood():
    m = fit("~ cos(x) + sin(x)", ANGLES, carrier="uniform", periodic=True, support=(0, 2 * np.pi))
    kappa, mean, _ = stats.vonmises.fit(ANGLES, fscale=1)
    assert_allclose(m.params.iloc[1:], kappa * np.array([np.cos(mean), np.sin(mean)]), rtol=1e-4)


@pytest.mark.parametrize("bandwidth", [0.2, 3.0])
@pytest.mark.parametrize("bins", [None, 400])
def test_a_periodic_kernel_estimate_is_the_wrapped_sum(bandwidth, bins):
    m = fit(
        "x ~ 1",
        ANGLES - 4 * np.pi,
        periodic=True,
        support=(0, 2 * np.pi),
        bandwidth=bandwidth,
        bins=bins,
    )
    at, copies = np.array([0, 0.3, 3, 6.2]), ANGLES + 2 * np.pi * np.arange(-6, 7)[:, None]
    direct = [stats.norm(x, bandwidth).pdf(copies).sum() / 400 for x in at]
    assert_allclose(m.pdf(at), direct, rtol=0.01)


@pytest.mark.parametrize("values, step", [(COUNTS * 5, 5), (COUNTS / 10, 0.1), (COUNTS - 3, 1)])
def test_a_lattice_has_any_step(values, step):
    m = fit("~ x", values, discrete=True, bandwidth=0.01 * step)
    seen, frequencies = np.unique(values, return_counts=True)
    assert_allclose(m.pmf(seen), frequencies / 400)
    assert_allclose(m.pdf(seen[1]), frequencies[1] / 400 / step)
    assert m.ppf(m.cdf(seen[3])) == seen[3]


def test_an_atom_has_its_share_of_the_rows_and_the_errors_of_a_logit():
    m = fit("~ log(zeros) * g", TABLE, transform="log", atoms=[0])
    shares = (TABLE.zeros == 0).groupby(TABLE.g).mean()
    assert_allclose([m.groups[g].pmf(0) for g in "ab"], shares)
    assert_allclose(m.params[["atom[0]", "atom[0]:g[T.b]"]].cumsum(), special.logit(shares))
    assert_allclose(m.bse["atom[0]"], (200 * shares["a"] * (1 - shares["a"])) ** -0.5, rtol=0.03)
    rest = fit("~ log(zeros) * g", TABLE[TABLE.zeros > 0], transform="log")
    assert_allclose(m.pdf(2), rest.pdf(2) * (1 - shares.mean()))


def test_atoms_inside_the_range_and_at_a_cap(z):
    x = np.r_[np.minimum(z, 1), [0.0] * 50]
    m = fit("~ x", x, atoms=[0, 1], support=(None, 1))
    assert_allclose(m.atoms, [0.2, (x == 1).mean()])
    assert m.ppf([0.5, 0.95]).tolist() == m.isf([0.5, 0.05]).tolist() == [0, 1]
    assert m.cdf(0) - m.cdf(-1e-12) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "data, options, message",
    [
        (TABLE.zeros, {"transform": "log"}, r"atoms=\[0\]"),
        (POSITIVE - 1, {"transform": "log"}, "strictly between 0 and inf"),
        (POSITIVE, {"transform": "logit"}, "strictly between 0 and 1"),
        (POSITIVE, {"transform": "sqrt"}, "not known"),
        (POSITIVE, {"discrete": True}, "off the lattice"),
        (np.r_[COUNTS, 2.5], {"discrete": True}, "off the lattice, such as 2.5"),
        (COUNTS, {"discrete": True, "bins": 9}, "Leave out bins"),
        (ANGLES, {"periodic": True}, "support="),
        (
            ANGLES,
            {"periodic": True, "support": (0, 7), "carrier": "jones"},
            "works with the carriers",
        ),
        (ANGLES, {"periodic": True, "support": (0, 7), "transform": "log"}, "no transform"),
        ([0, 0, 1, 1], {"atoms": [0]}, "besides its atoms"),
        (POSITIVE, {"bins": [0, 1000, 2000]}, "in one cell"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit("x ~ 1", data, **options)


def test_repeating_rows_within_their_clusters_changes_nothing(z):
    m = fit("~ x + I(x**2)", z)
    assert_allclose(fit("~ x + I(x**2)", z, clusters=np.arange(200)).bse, m.bse)
    ten = fit("~ x + I(x**2)", z.repeat(10), clusters=np.arange(200).repeat(10))
    assert_allclose([ten.bandwidth, ten.pdf(1), ten.nobs], [m.bandwidth, m.pdf(1), 2000])
    assert_allclose(pickle.loads(pickle.dumps(ten)).bse, ten.bse)


def test_clusters_may_span_partitions_and_a_missing_label_drops_its_row():
    table = etglm.datasets.health().iloc[:2000].assign(person=lambda t: t.person.mask(t.index < 3))
    options = {"transform": "log", "atoms": [0], "clusters": "person"}
    m = fit("~ log(spending)", table, **options)
    assert m.nobs == 1997
    assert_allclose(fit("~ log(spending)", dd.from_pandas(table, 7), **options).bse, m.bse, 1e-6)
