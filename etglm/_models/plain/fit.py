"""One fit from end to end: read, tune, estimate, record."""

from collections.abc import Mapping
from dataclasses import fields, replace

import pandas as pd

from etglm._base.types import Data, Foreign, Scope
from etglm._estimate.atoms import fit_atoms
from etglm._estimate.carriers.contract import is_users
from etglm._estimate.glm.diagnosis import warn_if_an_axis_is_binary, warn_if_one_row_decides
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._estimate.preparation import prepare
from etglm._estimate.settings import Settings, checked, without_dicts
from etglm._infer.diagnostics import diagnosed
from etglm._infer.record import Record
from etglm._models.plain.diagnostics import advise
from etglm._models.plain.select import choose_bandwidth, final_model
from etglm._read import matching
from etglm._read.data.blocks import Roles
from etglm._read.data.rows import Rows, select
from etglm._read.formula.parsing import Formula
from etglm._read.intervals import reading
from etglm._read.matching import Source

BY_ROW = tuple(field.name for field in fields(Source))[1:]  # the arguments that are columns


def arguments(data: Data, options: Mapping[str, Foreign]) -> tuple[Source, Settings]:
    rest = dict(options)
    if (bandwidth := rest.pop("bw", None)) is not None:
        rest["bandwidth"] = bandwidth
    rest = matching.without_units(rest, data)
    return Source(data, **{name: rest.pop(name, None) for name in BY_ROW}), checked(rest)


def run(formula: str, source: Source, settings: Settings, scope: Scope) -> Record:
    pipeline = read(formula, source, settings, scope)
    bandwidth, bandwidths_tried = choose_bandwidth(pipeline)
    model, penalties_tried = final_model(pipeline, bandwidth)
    warn_if_one_row_decides(model, bandwidth.values)
    curves = [curve for curve in (bandwidths_tried, penalties_tried) if curve is not None]
    search = pd.concat(curves, ignore_index=True) if curves else None
    found = record(pipeline, source, bandwidth, model, search)
    return diagnosed(replace(found, notes=(*found.notes, *advise(pipeline, model))))


def rows_of(formula: str, source: Source, settings: Settings, scope: Scope) -> tuple[Formula, Rows]:
    source = reading.exact(formula, source, settings.bins, scope)
    bound, table = matching.match(formula, source.data, scope, source.subset)
    roles = Roles(bound.axes, bound.groups, settings.missing)
    return bound, select(
        table,
        roles,
        source.weights,
        source.counts,
        bound.declared_groups,
        source.clusters,
        source.strata,
    )


def read(formula: str, source: Source, settings: Settings, scope: Scope) -> Pipeline:
    bound, rows = rows_of(formula, source, settings, scope)
    settings = without_dicts(settings, bound.axes)
    pipeline = Pipeline(bound, prepare(rows, settings, source.has_design), settings)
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
        if used != declared and not settings.discrete
    ]
    cov_type = settings.cov_type
    if is_users(settings.carrier) and cov_type in ("jackknife", "delta"):
        cov_type = "bootstrap"
        notes.append("This carrier has no derivative, so the standard errors are the bootstrap's.")
    atoms, at_atoms = fit_atoms(formula, pipeline.prepared)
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
        nobs=float(f"{sample.frequencies.sum() * sample.deflation + at_atoms:.13g}"),
        dropped=sample.dropped,
        lattices=tuple(
            (float(t.x[len(t.x) // 2]) if t.lattice else 0.0, t.lattice) for t in pipeline.ties
        ),
        constants=formula.captured,
        search=search,
        notes=tuple(notes),
        atoms=atoms,
        design_effect=sample.deflation,
        **{name: source.described(name) for name in BY_ROW},
    )
