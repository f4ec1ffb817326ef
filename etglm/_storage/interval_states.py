"""The state of what a fit to intervals keeps. Every key is in the format."""

from dataclasses import replace

import numpy as np

from etglm._base.stored import restore, state_of
from etglm._base.types import State
from etglm._estimate.composite.link import Link
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.cells import Grid
from etglm._models.censored.e_step import Spreading
from etglm._models.censored.record import Observed
from etglm._read.intervals.distinct import Intervals


def _link_state(link: Link) -> State:
    return state_of(link, "grid") | {"wide": state_of(link.wide)}


def _link_from(state: State, grid: Grid) -> Link:
    return Link(grid, state["exact"], state["exact_squares"], restore(Intervals, state["wide"]))


def observed_state(observed: Observed) -> State:
    fit, table = observed.spreading.fit, observed.table
    (axis,) = fit.link.grid.axes
    return state_of(observed, "spreading") | {
        "table": None if table is None else state_of(table),
        "link": _link_state(observed.spreading.link),
        "smooth": observed.spreading.smooth,
        "fit": state_of(fit) | {"link": _link_state(fit.link)},
        "cells": (axis.support, axis.edges),
    }


def restored(state: State, model: Model) -> tuple[Observed, Model]:
    """What was observed, and the model with each row's influence on its counts worked out again."""
    counts, (support, edges) = model.problem.counts, state["cells"]
    index = np.arange(len(edges) - 1)
    axis = replace(
        counts.grid.axes[0], support=support, origin=0.0, step=0.0, index=index, edges=edges
    )
    fit = restore(
        Composite, state["fit"] | {"link": _link_from(state["fit"]["link"], Grid((axis,)))}
    )
    spreading = Spreading(fit, _link_from(state["link"], counts.grid), state["smooth"])
    table = None if state["table"] is None else restore(Intervals, state["table"])
    observed = Observed(spreading, state["terms"], state["llf"], table, state["digest"])
    whole = replace(spreading.counts(), values=counts.values)
    return observed, replace(model, problem=replace(model.problem, counts=whole))
