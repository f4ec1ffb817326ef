"""One fit from end to end: read, tune, estimate, record."""

from collections.abc import Mapping

import pandas as pd

from etglm._base.types import Data, Foreign, Scope
from etglm._choose.tuning import choose_bandwidth, final_model
from etglm._estimate.carriers.contract import is_users
from etglm._estimate.glm.diagnosis import warn_if_an_axis_is_binary, warn_if_one_row_decides
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.settings import Settings, checked
from etglm._infer.record import Record
from etglm._read import matching
from etglm._read.data.blocks import Roles
from etglm._read.data.rows import select
from etglm._read.data.sample import Sampler
from etglm._read.matching import Source


def arguments(data: Data, options: Mapping[str, Foreign]) -> tuple[Source, Settings]:
    rest = dict(options)
    return Source(data, rest.pop("weights", None), rest.pop("counts", None)), checked(rest)


def run(formula: str, source: Source, settings: Settings, scope: Scope) -> Record:
    pipeline = read(formula, source, settings, scope)
    bandwidth, bandwidths_tried = choose_bandwidth(pipeline)
    model, penalties_tried = final_model(pipeline, bandwidth)
    warn_if_one_row_decides(model, bandwidth.values)
    curves = [curve for curve in (bandwidths_tried, penalties_tried) if curve is not None]
    search = pd.concat(curves, ignore_index=True) if curves else None
    return record(pipeline, source, bandwidth, model, search)


def read(formula: str, source: Source, settings: Settings, scope: Scope) -> Pipeline:
    bound, table = matching.match(formula, source.data, scope)
    roles = Roles(bound.axes, bound.groups, settings.missing)
    rows = select(table, roles, source.weights, source.counts, bound.declared_groups)
    pipeline = Pipeline(bound, Sampler(rows), settings)
    warn_if_an_axis_is_binary(pipeline.sample)
    return pipeline


def record(
    pipeline: Pipeline,
    source: Source,
    bandwidth: Bandwidth,
    model: Model,
    search: pd.DataFrame | None,
) -> Record:
    formula, settings, sample = pipeline.formula, pipeline.settings, pipeline.sample
    notes = [
        f"The support of {name} was set to ({used[0]:g}, {used[1]:g}), where the terms are defined."
        for name, used, declared in zip(
            formula.axes, pipeline.supports, pipeline.declared, strict=True
        )
        if used != declared
    ]
    cov_type = settings.cov_type
    if is_users(settings.carrier) and cov_type in ("jackknife", "delta"):
        cov_type = "bootstrap"
        notes.append("This carrier has no derivative, so the standard errors are the bootstrap's.")
    return Record(
        formula=formula.text,
        settings=settings,
        model=model,
        bandwidth=bandwidth.values,
        rule=settings.bandwidth if isinstance(settings.bandwidth, str) else "given",
        cov_type=cov_type,
        factors=formula.groups,
        constant_terms=formula.constants,
        labels=pipeline.sampler.rows.roles.labels,
        nobs=float(sample.frequencies.sum()),
        dropped=sample.dropped,
        weights=source.weights if isinstance(source.weights, str) else source.weights is not None,
        counts=source.counts if isinstance(source.counts, str) else source.counts is not None,
        lattices=tuple(
            (float(t.x[len(t.x) // 2]) if t.lattice else 0.0, t.lattice) for t in pipeline.ties
        ),
        constants=formula.captured,
        search=search,
        notes=tuple(notes),
    )
