"""The scikit-learn estimator."""

import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator, estimator_checks_generator

import etglm
from etglm.sklearn import DensityEstimator


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_scikit_learns_own_checks_pass_with_a_formula_and_a_scale():
    results = check_estimator(DensityEstimator("x1 ~ 1", transform="asinh"), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) >= 40


@pytest.mark.filterwarnings("ignore::etglm.EtglmWarning")
def test_scikit_learns_checks_on_several_features_pass_without_a_formula():
    """A few of them: `python benchmarks/joint.py checks` runs all."""
    chosen = ("all_zero", "n_features_in_after", "fit2d_1sample", "sample_order", "pandas_series")
    checks = [
        (estimator, check)
        for estimator, check in estimator_checks_generator(DensityEstimator())
        if any(word in check.func.__name__ for word in chosen)
    ]
    assert len(checks) >= 4
    for estimator, check in checks:
        check(estimator)


def test_a_plain_kernel_estimate_is_kernel_densitys(z):
    X, weights = z.reshape(-1, 2), np.exp(z[:100])
    ours, theirs = DensityEstimator("a + b ~ 1", bandwidth=0.5), KernelDensity(bandwidth=0.5)
    for estimator in (ours, theirs):
        estimator.fit(X, sample_weight=weights)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=0.03)
    assert ours.score(X) == pytest.approx(theirs.score(X), rel=2e-3)
    assert ours.sample(7, 0).shape == theirs.sample(7, 0).shape


def test_every_option_of_fit_is_a_parameter_that_clone_keeps(z):
    options = set(inspect.signature(etglm.fit).parameters) - {"data"}
    assert options <= set(DensityEstimator().get_params())
    X = np.r_[np.exp(z), np.zeros(50)][:, None]
    estimator = clone(DensityEstimator("~ log(x)", transform="log", atoms=[0])).fit(X)
    m = etglm.fit("~ log(x)", X, transform="log", atoms=[0])
    stored = pickle.loads(pickle.dumps(estimator))
    assert_allclose(stored.score_samples([[0], [2]]), [np.log(0.2), m.logpdf(2)], rtol=1e-6)
    assert estimator.set_params(transform=None).get_params()["transform"] is None


def test_a_search_agrees_with_kernel_densitys(geyser):
    X, grid = geyser[["eruptions"]], {"bandwidth": [0.05, 0.1, 0.6]}
    ours, theirs = (
        GridSearchCV(estimator, grid, cv=3).fit(X).cv_results_["mean_test_score"]
        for estimator in (DensityEstimator("eruptions ~ 1"), KernelDensity())
    )
    assert_allclose(ours, theirs, rtol=5e-3)


def test_without_a_formula_it_is_auto(z):
    X = z[:, None]
    pipeline = make_pipeline(StandardScaler(), DensityEstimator()).fit(X)
    scaled = (z - z.mean()) / z.std()
    assert_allclose(pipeline.score_samples(X), etglm.auto(scaled).logpdf(scaled), atol=1e-6)
    assert DensityEstimator(bandwidth=0.7).fit(X).bandwidth_ == 0.7
    assert DensityEstimator(transform=False).fit(np.exp(2 * X)).result_.transform is None
    wide = z.reshape(-1, 4)
    with pytest.raises(ValueError, match="columns=.*PCA"):
        DensityEstimator().fit(np.tile(wide, 6))
    assert_allclose(DensityEstimator().fit(wide).score(wide), etglm.auto(wide).llf)
    assert make_pipeline(PCA(1), DensityEstimator("x ~ 1")).fit(wide)[-1].result_.nobs == 50
    assert DensityEstimator(columns=3).fit(wide).result_.axes == ["x4"]


def test_columns_keep_their_places(z):
    X = z.reshape(-1, 2) + [0, 10]
    table = pd.DataFrame(X, columns=["a", "b"])
    for formula, data in (("~ x1 + x0", X), ("~ x2 + x1", X), ("~ b + a", table)):
        estimator = DensityEstimator(formula).fit(data)
        assert_allclose(estimator.sample(2000, 0).mean(axis=0), X.mean(axis=0), atol=0.1)
        assert estimator.result_.mean()[0] == pytest.approx(X[:, 1].mean(), abs=0.01)
        assert estimator.score(data) == pytest.approx(estimator.result_.llf, rel=0.02)


def test_groups_counts_and_the_callers_functions_reach_the_folds(z):
    def bent(x):
        return np.tanh(x)

    table = pd.DataFrame({"density": np.r_[z, z + 0.5], "g": np.repeat(["a", "b"], 200), "n": 2})
    table = table.sample(frac=1, random_state=0)
    estimator = DensityEstimator("~ bent(density) * g", bandwidth=0.5)
    m, scores = estimator.fit(table).result_, estimator.score_samples(table)
    mine = (table["g"] == "b").to_numpy()
    assert_allclose(scores[mine], m.groups["b"].logpdf(table[mine]))
    single = cross_val_score(estimator, table, cv=2)
    assert_allclose(cross_val_score(estimator.set_params(counts="n"), table, cv=2), 2 * single)


def test_missing_values_are_refused_unless_they_are_dropped(z):
    table = pd.DataFrame({"x": np.r_[z, np.nan]})
    with pytest.raises(ValueError, match="missing"):
        DensityEstimator("~ x").fit(table[:-1]).score_samples(table)
    estimator = DensityEstimator("~ x", missing="drop").fit(table)
    assert estimator.score(table) == estimator.score(table[:-1])


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "etglm.sklearn")
    monkeypatch.delattr(etglm, "sklearn")
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match=r"etglm\[sklearn\]"):
        etglm.sklearn.DensityEstimator()


def test_an_axis_that_is_an_expression_is_drawn(geyser):
    draws = DensityEstimator("log(waiting) + eruptions ~ 1").fit(geyser).sample(500, 0)
    assert_allclose(draws.mean(axis=0), [3.5, np.log(geyser["waiting"]).mean()], atol=0.15)


def test_constants_reach_other_threads_and_processes(geyser):
    X, cut, y = geyser[["eruptions"]], 3.0, 2.0
    estimator = DensityEstimator("~ I(abs(eruptions - cut))", subset="eruptions > y")
    assert DensityEstimator(subset="eruptions > y").fit(X).result_.nobs == (y < X).sum().item()
    # A worker gets a pickled clone, perhaps with another formula, and none of the caller's frames.
    expected, sent = clone(estimator).fit(X).score(X), pickle.dumps(clone(estimator))
    other = pickle.loads(pickle.dumps(clone(DensityEstimator()))).set_params(
        **estimator.get_params()
    )
    with ThreadPoolExecutor(1) as pool:
        for one in (pickle.loads(sent), other, pool.submit(clone, estimator).result()):
            assert pool.submit(one.fit, X).result().score(X) == expected
    assert cut and "_carried" not in vars(one) | vars(estimator)


def test_a_scale_does_not_make_it_a_transformer(geyser):
    X, estimator = geyser[["eruptions"]], DensityEstimator("~ eruptions", transform="asinh")
    pipeline = make_pipeline(StandardScaler(), estimator).set_output(transform="pandas").fit(X)
    assert pipeline.score(X) == pytest.approx(estimator.result_.llf, rel=0.01)
    assert estimator.transform == "asinh" and not hasattr(pipeline, "transform")


def test_a_subclass_may_have_other_parameters(geyser):
    class Narrow(DensityEstimator):
        def __init__(self, bandwidth=0.1, note="any"):
            super().__init__("~ eruptions", bandwidth=bandwidth)
            self.note = note

    assert clone(Narrow()).fit(geyser).bandwidth_ == 0.1


def test_a_second_fit_forgets_the_first_and_any_table_is_scored(geyser):
    X, estimator = geyser[["eruptions"]], DensityEstimator("~ eruptions")
    expected = estimator.fit(X).score(X)
    assert estimator.score(pl.from_pandas(X).lazy()) == expected
    assert estimator.fit(geyser).fit({"eruptions": X["eruptions"]}).score(X) == expected
    assert estimator.fit(pl.from_pandas(X).lazy()).score(X, sample_weight=2) == 2 * expected


@pytest.mark.parametrize("weights", [-np.ones(272), [2.0], np.zeros(272), np.full(272, np.inf)])
def test_bad_weights_are_refused_in_scoring(geyser, weights):
    with pytest.raises(ValueError, match="weight"):
        DensityEstimator("~ eruptions").fit(geyser).score(geyser, sample_weight=weights)
