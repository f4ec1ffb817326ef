"""Quantile residuals, and tests of what a conditional fit has missed."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import special

from etglm._base.errors import NotEstimable
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Name
from etglm._infer.pvalues import TestResult, from_law
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.equations import Moment, System, shape_moment, system_of
from etglm._models.conditional.inference import directions
from etglm._models.conditional.predictors import design_effect, span_of
from etglm._models.conditional.score_tests import COLUMNS, score_tests
from etglm._models.conditional.stages import StagedFit
from etglm._read.masses import Masses

_ORDERS = 6


@stored("statistic pvalue table")
@dataclass(frozen=True, repr=False)
class Misfit:
    """The outcome of a conditional fit's `gof`.

    Attributes
    ----------
    statistic : float
        The F statistic of the check that has the smallest p-value.
    pvalue : float
        Simes' combination of the checks' p-values.
    table : DataFrame
        A row for each check, with its own test.
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.3g}".format)
        return f"Goodness of fit: p = {self.pvalue:.3g}, from these checks\n{table}"


def quantile_residuals(bounds: Array, seed: int) -> Array:
    """Dunn and Smyth's: a value with a probability of its own is placed at random within it."""
    below, above = bounds.T
    share, mass = np.empty(len(bounds)), np.maximum(1 - below - above, 0)
    order = np.lexsort(bounds.T.astype("f"))  # so that a row's draw does not depend on its place
    share[order] = np.random.default_rng(seed).random(len(bounds))
    mass[mass < 1e-12] = 0
    below, above = below + share * mass, above + (1 - share) * mass
    size = -special.ndtri(np.maximum(np.minimum(below, above), 1e-16))
    return np.where(below < above, -size, size)


def _normality(bounds: Array, masses: Masses) -> TestResult:
    """Neyman's smooth test, which is conservative since the pooled density was fitted."""
    low, high = 2 * bounds[:, 0] - 1, 1 - 2 * bounds[:, 1]
    scores = np.zeros((len(bounds), _ORDERS))
    for place, weight in zip(*legendre.leggauss(4), strict=True):
        scores += (
            weight / 2 * legendre.legvander(low + (high - low) * (place + 1) / 2, _ORDERS)[:, 1:]
        )
    scores *= np.sqrt(2 * np.arange(1, _ORDERS + 1) + 1)
    total = masses.size * (masses.mean(scores) ** 2).sum() / design_effect(scores, masses)
    return from_law(total / _ORDERS, _ORDERS)


def _bounded(x: Array) -> Array:
    """Standardised, and drawn in so that no far row decides a product or a power."""
    return np.asarray(np.tanh((x - np.median(x)) / (3 * x.std() or 1)))


def _probes(columns: Mapping[Name, Foreign], mu: Array, most: int) -> tuple[Array, Array]:
    """Curves in each numeric covariate, and products of pairs of covariates."""
    curves, single = [np.empty((len(mu), 0))], []
    for column in columns.values():
        if isinstance(column, pd.Categorical):
            common = np.argsort(-np.bincount(column.codes))[1:4]
            single.append((column.codes[:, None] == common).astype(float))
        else:
            single.append(_bounded(np.asarray(column, float))[:, None])
            ranks = pd.Series(column, dtype=float).rank().to_numpy() / (len(mu) + 1)
            curves.append(np.cos(np.pi * ranks[:, None] * np.arange(2, 5)))
    pairs = itertools.islice(itertools.combinations(single, 2), most)
    products = [(a[:, :, None] * b[:, None]).reshape(len(mu), -1) for a, b in pairs]
    fitted = [_bounded(mu)[:, None] ** 2] * (len(single) > 1)
    return np.hstack(curves)[:, :most], np.hstack([curves[0], *fitted, *products])[:, :most]


def check(stages: StagedFit, columns: Mapping[Name, Foreign], fitted: Distributions) -> Misfit:
    """`columns` are the covariates that the fit uses, and `fitted` is each row's distribution."""
    response, system = stages.response, system_of(stages)

    def added(system: System, moment: Moment, own: list[Array], extra: list[Array]) -> TestResult:
        span = span_of(np.hstack([*own, *extra]), response.masses)
        given = np.arange(span.coordinates.shape[1]) < sum(part.shape[1] for part in own)
        return score_tests(system, moment, span, [directions(span.coordinates, ~given, given)])[0]

    x, scale = (stages.blocks[name][0].columns for name in ("location", "scale"))
    most = int(np.clip(response.masses.independent / 10, 1, 40))
    curves, products = _probes(columns, fitted.mu, most)
    tilt, sigma = [] if stages.tilt is None else [stages.tilt.span.columns], system.sigma[:, None]
    own = [part / sigma for part in (x, *tilt)]
    tests = {
        "location: curvature": added(system, system.mean, own, [curves / sigma]),
        "location: interactions": added(system, system.mean, own, [products / sigma]),
        "spread": added(system, system.spread, [scale, *tilt], [x, curves[:, ::3]]),
    }
    try:
        wide = stages.with_scale(span_of(np.c_[scale, x], response.masses))
        system = system_of(wide)
        tests["shape"] = added(system, shape_moment(wide, system), [x[:, :1], *tilt], [x])
    except NotEstimable:  # the spread cannot be freed, so the shape cannot be told from it
        pass
    tests["normal residuals"] = _normality(response.shares(fitted), response.everyone)
    names = pd.Index(list(tests), name="check")
    table = pd.DataFrame(list(tests.values()), names, COLUMNS)
    table = table.astype(float).dropna(subset="pvalue")
    ordered = np.sort(table["pvalue"])
    combined = (ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min()
    return Misfit(float(table["statistic"][table["pvalue"].idxmin()]), float(combined), table)
