"""The state of what a fit to intervals keeps. Every key is in the format."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from etglm._base.stored import restore, state_of
from etglm._base.types import State
from etglm._estimate.composite.link import Link
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.cells import Grid
from etglm._models.censored.e_step import EStep
from etglm._models.censored.record import Observed
from etglm._models.censored.units import Units
from etglm._read.intervals.distinct import Intervals


def _intervals_state(rows: Intervals | None) -> State | None:
    return None if rows is None else state_of(rows) | {"windows": _intervals_state(rows.windows)}


def _intervals_from(state: State | None) -> Intervals | None:
    if state is None:
        return None
    return restore(Intervals, state, windows=_intervals_from(state.get("windows")))


def _link_state(link: Link) -> State:
    return state_of(link, "grid") | {"wide": _intervals_state(link.wide)}


def _link_from(state: State, grid: Grid) -> Link:
    return restore(Link, state, grid=grid, wide=_intervals_from(state["wide"]))


def _units_state(units: Units) -> State:
    matrix = sparse.csr_matrix(units.weights)
    return state_of(units) | {"weights": (matrix.data, matrix.indices, matrix.indptr, matrix.shape)}


def _units_from(state: State) -> Units:
    *parts, shape = state["weights"]
    return restore(Units, state, weights=sparse.csr_matrix(tuple(parts), shape))


def observed_state(observed: object) -> State:
    assert isinstance(observed, Observed)
    e_step = observed.e_step
    (axis,) = e_step.fit.link.grid.axes
    return state_of(observed, "spreading") | {
        "table": _intervals_state(observed.table),
        "link": _link_state(e_step.link),
        "smooth": e_step.smooth,
        "fit": state_of(e_step.fit) | {"link": _link_state(e_step.fit.link)},
        "cells": (axis.support, axis.edges),
        "units": e_step.design and _units_state(e_step.design),
    }


def restored(state: State, model: Model) -> tuple[Observed, Model]:
    """What was observed, and the model with each row's influence on its counts worked out again."""
    counts, (support, edges) = model.problem.counts, state["cells"]
    index = np.arange(len(edges) - 1)
    axis = replace(
        counts.grid.axes[0], support=support, origin=0.0, step=0.0, index=index, edges=edges
    )
    fit = restore(Composite, state["fit"], link=_link_from(state["fit"]["link"], Grid((axis,))))
    units = _units_from(state["units"]) if state.get("units") else None
    e_step = EStep(fit, _link_from(state["link"], counts.grid), state["smooth"], units)
    table = _intervals_from(state["table"])
    observed = Observed(e_step, state["terms"], state["llf"], table, state["digest"])
    whole = replace(e_step.counts(), values=counts.values)
    return observed, replace(model, problem=replace(model.problem, counts=whole))
