"""Quantile residuals, and tests of what a conditional fit has missed."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import special, stats

from etglm._base.errors import NotEstimable
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Name
from etglm._models.conditional.distributions import Laws
from etglm._models.conditional.equations import Equations, Moment, directions
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.masses import Masses
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.read import Cases
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.score_tests import COLUMNS, Test, score_tests, shape_moment
from etglm._models.conditional.stages import Response, Stages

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
    share, mass = np.random.default_rng(seed).random(len(bounds)), np.maximum(1 - below - above, 0)
    mass[mass < 1e-12] = 0
    below, above = below + share * mass, above + (1 - share) * mass
    size = -special.ndtri(np.maximum(np.minimum(below, above), 1e-16))
    return np.where(below < above, -size, size)


def _normality(bounds: Array, masses: Masses) -> Test:
    """Neyman's smooth test, which is conservative since the pooled density was fitted."""
    low, high = 2 * bounds[:, 0] - 1, 1 - 2 * bounds[:, 1]
    scores = np.zeros((len(bounds), _ORDERS))
    for place, weight in zip(*legendre.leggauss(4), strict=True):
        scores += (
            weight / 2 * legendre.legvander(low + (high - low) * (place + 1) / 2, _ORDERS)[:, 1:]
        )
    scores *= np.sqrt(2 * np.arange(1, _ORDERS + 1) + 1)
    total = masses.size * (masses.mean(scores) ** 2).sum() / masses.design_effect(scores)
    pvalue = special.chdtrc(_ORDERS, total)
    return {"df": _ORDERS, "statistic": total / _ORDERS, "df_denom": np.inf, "pvalue": pvalue}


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
            ranks = stats.rankdata(column) / (len(mu) + 1)
            curves.append(np.cos(np.pi * ranks[:, None] * np.arange(2, 5)))
    pairs = itertools.islice(itertools.combinations(single, 2), most)
    products = [(a[:, :, None] * b[:, None]).reshape(len(mu), -1) for a, b in pairs]
    fitted = [_bounded(mu)[:, None] ** 2] * (len(single) > 1)
    return np.hstack(curves)[:, :most], np.hstack([curves[0], *fitted, *products])[:, :most]


def _added(system: Equations, moment: Moment, own: list[Array], extra: list[Array]) -> Test:
    design = np.hstack([*own, *extra])
    given = np.arange(design.shape[1]) < sum(part.shape[1] for part in own)
    contrast = partial(directions, tested=~given, given=given)
    return score_tests(system, moment, design, [contrast])[0]


def check(record: ConditionalRecord, cases: Cases) -> Misfit:
    rows, forecaster = len(cases.index), record.forecaster
    designs: dict[BlockName, Array] = record.designs(cases.columns, rows)
    y, laws = record.response.design(cases.columns, rows)[:, 1], forecaster.laws(designs)
    response = Response(forecaster.outcome, y, cases.masses)
    location, scale = (span_of(designs[name], response.masses) for name in ("location", "scale"))
    stages = Stages(response, response.placed(location, scale), forecaster.pooled)
    system, placed, x = Equations(stages.placed), stages.placed, location.columns
    most = int(np.clip(response.masses.independent / 10, 1, 40))
    curves, products = _probes({c: cases.columns[c] for c in record.used}, laws.mu, most)
    tilt = [designs["shape"]] if "shape" in designs else []
    e, sigma = placed.residuals[:, None], placed.sigma[:, None]
    mean, own = Moment(e, np.ones_like(e), e, False), [part / sigma for part in (x, *tilt)]
    tests = {
        "location: curvature": _added(system, mean, own, [curves / sigma]),
        "location: interactions": _added(system, mean, own, [products / sigma]),
        "spread": _added(system, system.spread, [scale.columns, *tilt], [x, curves[:, ::3]]),
    }
    try:
        wide = response.placed(location, span_of(np.c_[scale.columns, x], response.masses))
        shape = shape_moment(stages, wide)
        tests["shape"] = _added(Equations(wide), shape, [x[:, :1], *tilt], [x])
    except NotEstimable:  # the spread cannot be freed, so the shape cannot be told from it
        pass
    tests["normal residuals"] = _normality(laws.each(Laws.bounds, y), cases.masses)
    table = pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="check"), COLUMNS)
    table = table.astype(float).dropna(subset="pvalue")
    ordered = np.sort(table["pvalue"])
    combined = (ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min()
    return Misfit(float(table["statistic"][table["pvalue"].idxmin()]), float(combined), table)
