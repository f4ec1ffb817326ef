"""The states of a joint fit, and of its margins and slices."""

from etglm._api.density import tabulation_of
from etglm._api.joint import JointDensity, JointResult, joint_record, mixture_of
from etglm._api.result import record_of
from etglm._base.stored import restore, state_of
from etglm._base.types import State
from etglm._models.joint.distribution import ScoreMixture
from etglm._models.joint.mixture import NormalMixture
from etglm._models.joint.record import JointRecord
from etglm._models.joint.scores import Column
from etglm._storage import fit_states
from etglm._storage.carrier_states import carrier_from, carrier_state


def density_state(density: JointDensity) -> State:
    mixture = mixture_of(density)
    return {
        "columns": [
            state_of(column) | {"tabulation": fit_states.density_state(column.tabulation)}
            for column in mixture.columns
        ],
        "mixtures": {kind: state_of(one) for kind, one in mixture.mixtures.items()},
    }


def density_from(state: State) -> JointDensity:
    columns = tuple(
        restore(Column, one, tabulation=tabulation_of(fit_states.density_from(one["tabulation"])))
        for one in state["columns"]
    )
    mixtures = {kind: restore(NormalMixture, one) for kind, one in state["mixtures"].items()}
    return JointDensity(ScoreMixture(columns, mixtures))


def result_state(result: JointResult) -> State:
    record = joint_record(result)
    return state_of(record) | {
        "settings": fit_states.settings_state(record.settings)
        | {"carrier": carrier_state(record.settings.carrier)},
        "density": density_state(result),
        "cells": record.cells and fit_states.result_state(record.cells),
    }


def result_from(state: State) -> JointResult:
    record = restore(
        JointRecord,
        state,
        settings=fit_states.settings_from(
            state["settings"], carrier_from(state["settings"]["carrier"])
        ),
        density=mixture_of(density_from(state["density"])),
        cells=state["cells"] and record_of(fit_states.result_from(state["cells"])),
    )
    return JointResult(record, None)
