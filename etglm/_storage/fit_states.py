"""The states of a result and of a bare density."""

from dataclasses import astuple, replace

import numpy as np
from scipy import sparse

from etglm._api.contrast import Contrast
from etglm._api.density import Density
from etglm._api.result import Result
from etglm._base.errors import NotEstimable
from etglm._base.kernels import KERNELS
from etglm._base.scales import Scale
from etglm._base.stored import restore, state_of
from etglm._base.types import Foreign, State
from etglm._estimate.atoms import Atoms
from etglm._estimate.carriers.contract import Carrier, Estimate, estimate
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.glm.model import Model, Problem, in_basis
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings
from etglm._infer.inference import Inference
from etglm._infer.record import Record
from etglm._infer.sandwich import Covariance
from etglm._read.design.basis import Design
from etglm._storage.carrier_states import StandIn, carrier_from, carrier_state
from etglm._storage.interval_states import observed_state, restored
from etglm._storage.plain import small_constants


def _grid_state(grid: Grid) -> list[State]:
    return [state_of(axis) | {"scale": state_of(axis.scale)} for axis in grid.axes]


def _grid_from(state: list[State]) -> Grid:
    return Grid(tuple(restore(Axis, a, scale=restore(Scale, a.get("scale", {}))) for a in state))


def _transform_state(value: Foreign) -> Foreign:
    """A scale that `auto` chose is stored as a tuple of its fields."""
    if isinstance(value, dict):
        return {name: _transform_state(one) for name, one in value.items()}
    return astuple(value) if isinstance(value, Scale) else value


def _transform_from(value: Foreign) -> Foreign:
    if isinstance(value, dict):
        return {name: _transform_from(one) for name, one in value.items()}
    return Scale(*value) if isinstance(value, tuple) else value


def settings_state(settings: Settings) -> State:
    """All but the carrier."""
    return state_of(settings, "carrier") | {"transform": _transform_state(settings.transform)}


def settings_from(state: State, carrier: Carrier) -> Settings:
    return restore(
        Settings, state, carrier=carrier, transform=_transform_from(state.get("transform"))
    )


def density_state(tabulation: Tabulation) -> State:
    return {"grid": _grid_state(tabulation.grid), "values": state_of(tabulation, "grid")}


def density_from(state: State) -> Density:
    return Density(restore(Tabulation, state["values"], grid=_grid_from(state["grid"])))


def _model_state(model: Model, weighted: bool, clustered: bool) -> State:
    problem, counts = model.problem, model.problem.counts
    units = counts.units if clustered else None
    design = None if units is None else (counts.repeats, counts.strata)
    return {
        "grid": _grid_state(counts.grid),
        "counts": counts.values,
        "squares": counts.squares if weighted else None,
        "units": None if units is None else (units.data, units.indices, units.indptr),
        "sampling": design,
        "bandwidths": problem.smoother.bandwidths,
        "log_carrier": problem.estimate.log,
        "live": problem.live,
        "design": state_of(model.design),
        "transform": model.transform,
        "penalty": model.penalty,
        "theta": model.theta,
    }


def _model_from(state: State, carrier: Carrier, kernel: str) -> Model:
    grid, values = _grid_from(state["grid"]), state["counts"]
    counts = Counts(grid, values, values if state["squares"] is None else state["squares"])
    if (parts := state.get("units")) is not None:
        units = sparse.csr_matrix(parts, (len(parts[2]) - 1, values.size))
        repeats, strata = state.get("sampling") or (np.ones(units.shape[0]), None)
        counts = replace(counts, units=units, repeats=repeats, strata=strata)
    smoother = GridSmoother(grid, KERNELS[kernel], state["bandwidths"])
    fitted = _estimate(carrier, counts, smoother, state["log_carrier"])
    problem, design = (
        Problem(counts, smoother, carrier, fitted, state["live"]),
        restore(Design, state["design"]),
    )
    basis = in_basis(design, state["transform"])
    return Model(problem, design, state["transform"], basis, state["penalty"], state["theta"])


def result_state(record: Record) -> State:
    settings, atoms, flags = (
        record.settings,
        record.atoms,
        (bool(record.weights), bool(record.clusters or record.strata) and record.intervals is None),
    )
    carrier, constants = carrier_state(settings.carrier), small_constants(record.constants)
    return _model_state(record.model, *flags) | {
        "record": state_of(record, "settings", "model", "atoms", "intervals")
        | {"constants": constants},
        "settings": settings_state(settings),
        "carrier": carrier,
        "intervals": record.intervals and observed_state(record.intervals),
        "atoms": None if atoms is None else (atoms.values, _model_state(atoms.model, *flags)),
        "inference": _inference_state(record.inference) if carrier["kind"] == "foreign" else {},
    }


def _inference_state(inference: Inference) -> State:
    """What could not be computed later without the code of a user's carrier."""
    state = {}
    for name in ("edf", "errors", "goodness", "covariance"):
        try:
            state[name] = getattr(inference, name)
        except NotEstimable:  # it will fail again if it is asked for
            continue
    if "covariance" in state:
        state["covariance"] = state_of(state["covariance"])
    return state


def result_from(state: State) -> Result:
    """Format 1 lacks the keys of scales, atoms and clusters, whose defaults then stand."""
    carrier = carrier_from(state["carrier"])
    settings = settings_from(state["settings"], carrier)
    model, atoms = _model_from(state, carrier, settings.kernel), None
    if state.get("atoms") is not None:
        atoms = Atoms(state["atoms"][0], _model_from(state["atoms"][1], Uniform(), "gaussian"))
    seen, model = restored(state["intervals"], model) if state.get("intervals") else (None, model)
    record = restore(
        Record, state["record"], settings=settings, model=model, atoms=atoms, intervals=seen
    )
    known = dict(state["inference"])
    if "covariance" in known:
        known["covariance"] = restore(Covariance, known["covariance"])
    vars(record.inference).update(known)
    return Result(record, None)


def _estimate(carrier: Carrier, counts: Counts, smoother: GridSmoother, log: Foreign) -> Estimate:
    """The stored carrier values stand. The carrier is rebuilt only for its derivative."""
    if isinstance(carrier, StandIn):
        return Estimate(log, lambda: estimate(carrier, counts.pooled, smoother).derivative)
    return replace(estimate(carrier, counts.pooled, smoother), log=log)


_FIELDS, _TABLES = ("a", "b", "kind", "alpha"), ("table", "atoms")


def contrast_state(contrast: Contrast) -> State:
    tables = {name: getattr(contrast, name) for name in _TABLES}
    fields = {name: getattr(contrast, name) for name in _FIELDS}
    return fields | {name: (table, table.index) for name, table in tables.items()}


def contrast_from(state: State) -> Contrast:
    tables = {name: state[name][0].astype(float).set_axis(state[name][1]) for name in _TABLES}
    return Contrast(**{name: state[name] for name in _FIELDS}, **tables)
