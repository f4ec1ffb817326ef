"""The state of what a fit to intervals keeps. Every key is in the format."""

from dataclasses import fields, replace

import numpy as np

from etglm._base.types import Foreign, State
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.cells import Grid
from etglm._estimate.intervals.link import Link
from etglm._estimate.intervals.observed import Observed
from etglm._estimate.intervals.scoring import Composite
from etglm._estimate.intervals.spreading import Spreading
from etglm._read.intervals.distinct import Intervals


def _fields(source: Foreign, *but: str) -> State:
    return {f.name: getattr(source, f.name) for f in fields(source) if f.name not in but}


def _link_state(link: Link) -> State:
    return _fields(link, "grid") | {"wide": _fields(link.wide)}


def _link_from(state: State, grid: Grid) -> Link:
    return Link(grid, state["exact"], state["exact_squares"], Intervals(**state["wide"]))


def observed_state(observed: Observed) -> State:
    fit, table = observed.spreading.fit, observed.table
    (axis,) = fit.link.grid.axes
    return _fields(observed, "spreading") | {
        "table": None if table is None else _fields(table),
        "link": _link_state(observed.spreading.link),
        "smooth": observed.smooth,
        "fit": _fields(fit) | {"link": _link_state(fit.link)},
        "cells": (axis.support, axis.edges),
    }


def restored(state: State, model: Model) -> tuple[Observed, Model]:
    """What was observed, and the model with each row's influence on its counts worked out again."""
    counts, (support, edges) = model.problem.counts, state["cells"]
    index = np.arange(len(edges) - 1)
    axis = replace(
        counts.grid.axes[0], support=support, origin=0.0, step=0.0, index=index, edges=edges
    )
    fit = Composite(**state["fit"] | {"link": _link_from(state["fit"]["link"], Grid((axis,)))})
    spreading = Spreading(fit, _link_from(state["link"], counts.grid), state["smooth"])
    table = None if state["table"] is None else Intervals(**state["table"])
    observed = Observed(spreading, state["terms"], state["llf"], table, state["digest"])
    whole = replace(spreading.counts(), values=counts.values)
    return observed, replace(model, problem=replace(model.problem, counts=whole))
