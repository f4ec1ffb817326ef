"""`auto` against its own rows, against what should not matter, and each rule that it keeps."""

from dataclasses import replace

import numpy as np
import pytest
from direct import own_warnings_allowed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import etglm
from etglm import auto
from etglm._estimate.scale_selection import best_scale
from etglm._models.auto import select

R = np.random.default_rng
LINE = (-np.inf, np.inf)
STARS = R(0).choice([0, 3, 3.5, 4, 4.5, 5], 300, p=[0.14, 0.08, 0.12, 0.25, 0.23, 0.18])


def said(m):
    return " ".join(str(m.summary()).split())


def scale_of(x, support=LINE):
    x, counts = np.unique(x, return_counts=True)
    return best_scale(x, counts * 1.0, support)


@pytest.mark.parametrize("top", [1, 100])
def test_forecast_probabilities_keep_their_mean(top):
    p = top * np.round(special.expit(10 * R(0).normal(size=600)), 4)
    m = auto(p)
    assert_allclose([m.mean() / top, m.cdf(top / 2)], [p.mean() / top, np.mean(p < top / 2)], 0.05)
    assert "contradict" not in said(m)


@pytest.mark.parametrize(("n", "seed"), [(30, 1), (400, 0), (400, 1)])
def test_shares_that_crowd_their_bounds_and_touch_them(n, seed):
    x = 100 * R([seed, n]).beta(0.1, 0.1, n)
    m = auto(x)
    assert m.transform == "logit" and m.sf(100) == m.cdf(-1e-300) == 0
    assert m.cdf(99.99) == pytest.approx(np.mean(x < 99.99), abs=n**-0.5)


def test_a_few_values_off_any_lattice_keep_their_mean():
    x = np.log(R(0).choice([1, 2, 5, 10, 20, 50], 20_000))
    assert auto(x).mean() == pytest.approx(x.mean(), abs=0.01)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (0.2, 0), (2 / 3, 0.1), (1e-5, -1), (30, 7)])
def test_a_few_values_on_any_lattice_are_discrete(unit, origin):
    x = STARS * unit + origin
    m, values = auto(x), np.unique(x)
    assert m.discrete and m.pmf(values).sum() > 0.98
    assert_allclose(m.pmf(values), [np.mean(x == value) for value in values], atol=0.01)
    assert np.isclose(m.rvs(50, 0)[:, None], values, 1e-9, 0).any(axis=1).mean() > 0.9


def test_a_far_code_does_not_merge_the_other_values():
    x = np.r_[np.repeat([0.11, 0.27, 0.4, 0.93], 30), 1e10]
    with own_warnings_allowed():
        assert not auto(x).discrete


def test_the_step_need_not_be_a_gap():
    assert auto(np.repeat([0.5, 1.5, 3, 4], 10)).pmf([1.5, 2]).all()


def test_a_few_uneven_values_with_many_rows_are_discrete():
    speeds, counts = np.array([25, 33, 50, 66, 75, 100]), np.array([566, 2033, 994, 2028, 122, 516])
    assert_allclose(auto(speeds.repeat(counts)).pmf(speeds), counts / counts.sum(), rtol=0.02)


@pytest.mark.parametrize("unit", [1000, 4, 0.1, 1 / 3])
@pytest.mark.parametrize("n", [25, 80])
def test_units_change_no_probability(unit, n):
    x = R(2).binomial(12, 0.5, n) * 0.5 - 2
    assert_allclose(
        auto(unit * x, discrete=True).pmf(unit * x), auto(x, discrete=True).pmf(x), 1e-6
    )


SHAPES = {
    "skewed": lambda r: r.lognormal(0, 1.5, 150),
    "heavy": lambda r: r.standard_t(1.5, 150),
    "zeros": lambda r: r.gamma(2, 1, 150) * (r.random(150) < 0.7),
    "rounded": lambda r: np.round(r.normal(3, 9, 150)) + 0.5,
}


@settings(max_examples=8)
@given(st.sampled_from(list(SHAPES)), st.integers(0, 50), st.sampled_from([1e-7, 0.37, 2.54e5]))
def test_order_units_and_counts_do_not_matter(shape, seed, unit):
    x = SHAPES[shape](R(seed))
    values, counts = np.unique(x, return_counts=True)
    with own_warnings_allowed():
        m, other = auto(x), auto(unit * values[::-1], counts=counts[::-1])
    assert_allclose(other.cdf(unit * values), m.cdf(values), atol=2e-3)


def test_a_heap_in_a_long_column_is_found_in_any_order_and_from_counts():
    x = R(0).normal(size=45_000)
    heaped = np.where(np.arange(len(x)) % 7 == 3, 1.25, x)
    for m in (auto(heaped), auto(np.sort(heaped))):
        assert m.atoms.to_dict() == pytest.approx({1.25: 1 / 7}, rel=1e-3)
    counted = auto(np.r_[x, 1.25], counts=np.r_[np.ones(len(x)), 5000])
    assert counted.atoms.to_dict() == pytest.approx({1.25: 0.1})


def test_a_dominant_heap_is_an_atom_even_among_round_numbers():
    hours = np.round(R(0).normal(140, 12, 4000))
    hours = np.where(np.arange(4000) % 3 == 0, 5 * np.round(hours / 5), hours)
    hours[:1500] = 140
    assert list(auto(hours).atoms.index) == [140]


def test_wages_among_salaries_agree_with_their_rows():
    x = np.r_[R(0).normal(25, 6, 70), R(1).normal(9e4, 3e4, 330).clip(2e4 + np.arange(330))]
    m = auto(x)
    assert m.cdf(60) == pytest.approx(70 / 400, abs=0.02) and "contradict" not in said(m)


def test_values_over_ten_powers_get_a_scale():
    assert scale_of(np.exp(22 * np.linspace(0.01, 1, 80) ** 2), (0, np.inf))


def test_a_blend_that_contradicts_the_rows_gives_way(monkeypatch):
    def only_a_normal(pipeline, search=select.search):
        found = search(pipeline)
        return replace(found, scores=np.array([99.0 * (t.family != "normal") for t in found.tried]))

    monkeypatch.setattr(select, "search", only_a_normal)
    m = auto(R(0).normal(size=600) + np.repeat([-6, 6], 300))
    assert m.cdf(3) - m.cdf(-3) < 0.02 and "took a simpler fit" in said(m)
    assert m.search.query("chosen")["carrier"].tolist() == ["kernel estimate"]


def test_it_warns_where_no_choice_agrees_with_the_rows():
    x = R(0).exponential(size=5000)
    with own_warnings_allowed(), pytest.warns(etglm.DataWarning, match="contradicts its own rows"):
        m = auto(x, bins=3)
    assert "finer bins" in said(m)


@pytest.mark.parametrize("mean", [0, 8, 100])
def test_a_million_normal_rows_stay_plain(mean):
    x = mean + special.ndtri((np.arange(16_000) + 0.5) / 16_000)
    assert not best_scale(x, np.full(len(x), 60.0), LINE)


def test_simple_shapes_need_no_scale():
    outliers = [R(k).normal(size=300) * np.where(np.arange(300) < 30, 10, 1) for k in range(6)]
    assert sum(bool(scale_of(x)) for x in outliers) <= 1
    assert not any(scale_of(R(k).exponential(size=1000), (0, np.inf)) for k in range(6))


def test_sizes_with_a_few_below_zero_get_an_asinh_at_zero():
    scale = scale_of(np.r_[R(0).lognormal(0, 4, 500), -R(1).lognormal(0, 4, 60)])
    assert (scale.name, scale.origin) == ("asinh", 0)


def test_a_sharp_end_that_was_not_declared_stays_sharp():
    m = auto(R(0).uniform(18, 30, 1000) + 100)
    assert m.cdf(118) + m.sf(130) < 0.015


def test_powers_of_x_keep_the_spread_that_a_log_would_lose():
    x = np.exp(R(0).uniform(0, 12, 200) + R(1).normal(size=200))
    m = auto(x)
    assert abs(m.mean() - x.mean()) < 1.3 * stats.sem(x) and 1 / 1.6 < m.std() / x.std() < 1.6


def test_a_gap_of_a_few_bandwidths_is_not_empty():
    x = np.r_[R(0).normal(size=60), R(1).normal(size=60) + 15]
    assert auto(x, transform=None).logpdf(np.linspace(2, 13, 100)).min() > -9


def test_a_lone_row_gets_no_spike():
    x = np.r_[R(0).normal(size=300), 12]
    m = auto(x, transform=None)
    assert m.pdf(12) < 2 * m.pdf(10)


def test_heaps_that_are_not_atoms_get_no_spikes():
    x = R(0).normal(size=1000)
    x[:120] = np.repeat([-1, -0.3, 0.4, 1.1], 30)
    with pytest.warns(etglm.DataWarning, match="heavy ties"):
        assert auto(x).pdf(x[:120]).max() < 0.48
