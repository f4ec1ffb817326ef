"""Product kernels on two or three axes: for their counts, and where an axis is periodic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Array, Name
from etglm._estimate.carriers.smoothed import KDE, JonesLintonNielsen
from etglm._estimate.glm.influence import Influence
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.preparation import prepare
from etglm._estimate.settings import Settings
from etglm._infer import criteria
from etglm._infer.diagnostics import diagnosed
from etglm._infer.record import Record
from etglm._models.joint import columns, read
from etglm._models.plain import fit as plain_fit
from etglm._read.data.rows import Rows
from etglm._read.formula.parsing import Formula
from etglm._read.matching import Source

_MOST_BANDWIDTHS = {2: 150**2, 3: 35**3}  # the grid's area or volume


def bandwidths(fits: Sequence[Record]) -> Array:
    """The columns' own, widened from the rate n^(-1/5) to n^(-1/(d + 4))."""
    power = 1 / 5 - 1 / (len(fits) + 4)
    return np.array([fit.bandwidth[0] * fit.model.problem.counts.size**power for fit in fits])


def _pipeline(formula: Formula, rows: Rows, source: Source, settings: Settings) -> Pipeline:
    return Pipeline(formula, prepare(rows, settings, source.has_design), settings)


def _affordable(pipeline: Pipeline, bandwidth: Array) -> Bandwidth:
    """Widened until the cells, which lie within four bandwidths of a row, are few enough."""
    gaps = [np.diff(margin.x) for margin in pipeline.sample.margins]
    while True:
        spans = [8 + np.minimum(gap / h, 8).sum() for gap, h in zip(gaps, bandwidth, strict=True)]
        if np.prod(spans) <= _MOST_BANDWIDTHS[len(spans)]:
            return Bandwidth(bandwidth)
        bandwidth = bandwidth * np.where(spans == np.max(spans), 1.25, 1)


def counted(
    formula: Formula, rows: Rows, source: Source, settings: Settings, bandwidth: Array
) -> Record:
    """A plain kernel fit, which holds the rows' counts on cells."""
    pipeline = _pipeline(formula, rows, source, settings)
    chosen = _affordable(pipeline, bandwidth)
    return plain_fit.record(pipeline, source, chosen, pipeline.model(chosen, None, True), None)


def with_a_period(source: Source, asked: Settings, axes: list[Name]) -> Record:
    """Normal scores would cut a circle open, so this is a product kernel, by cross-validation."""
    each = list(columns.settings_by_column(asked, axes))
    if len(axes) > limits.AXES or any(
        own.discrete is True or isinstance(own.atoms, tuple) for own in each
    ):
        raise ValueError(f"periodic {columns.NEEDS_CELLS}. Fit fewer columns, or leave it out.")
    formula, rows = read.rows_of(source, axes, asked.missing)
    each = [replace(own, discrete=False, atoms=None) for own in each]
    fits = [columns.fit_column(rows, k, source, own) for k, own in enumerate(each)]
    pipeline = _pipeline(formula, rows, source, columns.as_continuous(asked, each, fits))
    pilot, rows_tried, tried = _affordable(pipeline, bandwidths(fits)), [], []
    for carrier, factors in ((KDE(), (0.7, 1)), (JonesLintonNielsen(), (1, 1.4, 2, 2.8))):
        settings = replace(pipeline.settings, carrier=carrier)
        for bandwidth in map(pilot.times, factors):
            tried.append((trial := Pipeline(formula, pipeline.prepared, settings), bandwidth))
            influence = Influence(trial.model(bandwidth, None))
            score = criteria.cross_validation(influence)
            rows_tried.append((carrier.name, bandwidth.values[0], influence.edf, "cv", score))
    search = pd.DataFrame(rows_tried, columns=["carrier", "bandwidth", "edf", "criterion", "score"])
    best, bandwidth = tried[chosen := int(search["score"].argmin())]
    search["chosen"] = search.index == chosen
    record = plain_fit.record(best, source, bandwidth, best.model(bandwidth, None, True), search)
    note = "With a periodic axis, auto chose a product kernel by cross-validation (see .search)."
    return diagnosed(
        replace(
            record,
            settings=replace(best.settings, bandwidth=bandwidth.values.tolist()),
            rule="auto",
            notes=(*record.notes, note),
            asked={name: getattr(asked, name) for name in columns.KINDS},
        )
    )
