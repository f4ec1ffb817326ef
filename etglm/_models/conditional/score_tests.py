"""Tests of columns that the fit does not have, from its residuals alone."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._infer.pvalues import NO_TEST, TestResult, wald_test
from etglm._models.conditional import stacked
from etglm._models.conditional.equations import Moment, System, shape_moment, system_of
from etglm._models.conditional.inference import marginal_contrasts
from etglm._models.conditional.model_frame import ModelFrame, Sides
from etglm._models.conditional.predictors import Span, span_of
from etglm._models.conditional.stages import StagedFit
from etglm._read.formula.patsy_bridge import Term

COLUMNS = list(TestResult._fields)


def score_tests(
    system: System, moment: Moment, span: Span, contrasts: Sequence[Array]
) -> list[TestResult]:
    """Whether the moment's mean changes along each set of directions in the span's columns.

    The moment is regressed on the columns, and the sandwich allows for what the fit estimated.
    """
    masses, estimate = span.masses, span.regress(moment.values)
    equation = system.later(span, moment, np.eye(estimate.size) / masses.size)
    meat, (unseen,) = stacked.meat([equation])
    (width, outputs), tests = estimate.shape, []
    every = np.hstack(contrasts)
    blocks = np.tensordot(every.T, meat.reshape(width, outputs, width, outputs), 1)
    pieces = np.split(blocks / masses.size**2, np.cumsum([one.shape[1] for one in contrasts]))
    for along, piece, load in zip(
        contrasts, pieces, equation.loads(contrasts, unseen), strict=False
    ):
        if np.isnan(load):
            tests.append(NO_TEST._replace(df=along.shape[1] * outputs))
            continue
        covariance = np.einsum("iajb,jk->iakb", piece, along).reshape(along.shape[1] * outputs, -1)
        weight, units = equation.sandwich_weight, masses.independent
        df = stacked.wishart_df(along.shape[1], outputs, load, weight, units)
        tests.append(wald_test((along.T @ estimate).ravel(), covariance, df))
    return tests


def score_table(frame: ModelFrame, stages: StagedFit, sides: Sides) -> pd.DataFrame:
    """Whether spread and shape depend on the location's terms that they lack.

    The shape is tested with the spread set free in all of them, so that it cannot be mistaken for
    a change of spread.
    """
    own, rows = list(sides["location"]), []
    spans: dict[tuple[Term, ...], Span] = {tuple(own): stages.blocks["location"][0]}
    freed: Span | None = None
    blocks: Mapping[str, Sequence[Term]] = {"scale": sides["scale"], "shape": sides["shape"]}
    for name, had in blocks.items():
        present = set(map(frozenset, had))
        if not (new := [term for term in own if frozenset(term) not in present]):
            continue
        wide = own if present <= set(map(frozenset, own)) else sorted([*had, *new], key=len)
        terms = frame.terms(wide)
        if tuple(wide) not in spans:
            spans[tuple(wide)] = span_of(frame.design(terms), stages.response.masses)
        span, places = spans[tuple(wide)], {frozenset(term): k for k, term in enumerate(wide)}
        try:
            stages = stages if freed is None else stages.with_scale(freed)
        except NotEstimable:
            break
        system, freed = system_of(stages), span
        moment = system.spread if name == "scale" else shape_moment(stages, system)
        every = marginal_contrasts(terms, span)
        tests = score_tests(system, moment, span, [every[places[frozenset(t)]] for t in new])
        rows += [(name, ":".join(term), *test) for term, test in zip(new, tests, strict=True)]
        del system, moment
    return pd.DataFrame(rows, columns=["block", "term", *COLUMNS])
