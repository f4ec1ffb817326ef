"""Tests of columns that the fit does not have, from its residuals alone."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from etglm._base.types import Array
from etglm._models.conditional import stacked
from etglm._models.conditional.equations import Equations, Moment, coordinates_in
from etglm._models.conditional.inference import TESTED, loads_of
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.stages import Stages

COLUMNS = ["df", "statistic", "df_denom", "pvalue"]
Test = dict[str, float]
Contrast = Callable[[Array], Array]  # from the coordinates of a design to the directions tested


def shape_moment(stages: Stages, placed: LocationScale) -> Moment:
    """The smoothest of the tilt's functions, at the residuals that `placed` leaves."""
    moved = replace(stages, placed=placed)
    values, (shift, stretch) = stages.pooled.terms(moved.points), moved.slopes()
    values = (values - placed.location.masses.mean(values)) * placed.freedom[:, None]
    return Moment(values[:, :TESTED], shift[:, :TESTED], stretch[:, :TESTED])


def score_tests(
    system: Equations, moment: Moment, design: Array, contrasts: Sequence[Contrast]
) -> list[Test]:
    """Whether the moment's mean changes along each contrast of the design's columns."""
    masses, outputs = system.placed.location.masses, moment.values.shape[1]
    span = span_of(design, masses)
    coordinates = coordinates_in(span, design)
    estimate = coordinates_in(span, moment.values)
    equation = system.later(span, moment, np.eye(estimate.size) / masses.size)
    covariance, (blind,) = stacked.covariance([equation])
    sets, tests = [contrast(coordinates) for contrast in contrasts], []
    for along, load in zip(sets, loads_of(equation, sets, blind), strict=True):
        rows = np.kron(along.T, np.eye(outputs))
        if not len(rows):
            tests.append({"df": 0.0})
            continue
        wishart = stacked.denominator(
            along.shape[1], outputs, load, equation.trust, masses.independent
        )
        tests.append(
            stacked.hotelling(rows @ estimate.ravel(), rows @ covariance @ rows.T, wishart)
        )
    return tests
