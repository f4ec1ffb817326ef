"""The states of a result and of a bare density. Every key, so every field, is in the format."""

from dataclasses import fields, replace

from etglm._api.density import Density
from etglm._api.result import Result
from etglm._base.errors import NotEstimable
from etglm._base.kernels import KERNELS
from etglm._base.types import Foreign, State
from etglm._estimate.carriers.contract import Carrier, Estimate, estimate
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.glm.model import Model, Problem, in_basis
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings
from etglm._infer.covariance import Covariance
from etglm._infer.findings import Inference
from etglm._infer.record import Record
from etglm._read.formula.design import Design
from etglm._storage.carrier_states import StandIn, carrier_from, carrier_state
from etglm._storage.plain import small_constants


def pick(source: Foreign, *but: str) -> State:
    """The fields of a dataclass, with some left out."""
    return {f.name: getattr(source, f.name) for f in fields(source) if f.name not in but}


def _grid_state(grid: Grid) -> list[State]:
    return [pick(axis) for axis in grid.axes]


def _grid_from(state: list[State]) -> Grid:
    return Grid(tuple(Axis(**axis) for axis in state))


def density_state(tabulation: Tabulation) -> State:
    return {"grid": _grid_state(tabulation.grid), "values": pick(tabulation, "grid")}


def density_from(state: State) -> Density:
    return Density(Tabulation(_grid_from(state["grid"]), **state["values"]))


def result_state(record: Record) -> State:
    model = record.model
    problem, carrier = model.problem, carrier_state(record.settings.carrier)
    counts = problem.counts
    return {
        "record": pick(record, "settings", "model")
        | {"constants": small_constants(record.constants)},
        "settings": pick(record.settings, "carrier"),
        "carrier": carrier,
        "grid": _grid_state(counts.grid),
        "counts": counts.values,
        "squares": counts.squares if record.weights else None,
        "bandwidths": problem.smoother.bandwidths,
        "log_carrier": problem.estimate.log,
        "live": problem.live,
        "design": pick(model.design),
        "transform": model.transform,
        "penalty": model.penalty,
        "theta": model.theta,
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
        state["covariance"] = pick(state["covariance"])
    return state


def result_from(state: State) -> Result:
    grid, carrier = _grid_from(state["grid"]), carrier_from(state["carrier"])
    settings = Settings(carrier=carrier, **state["settings"])
    squares = state["counts"] if state["squares"] is None else state["squares"]
    counts = Counts(grid, state["counts"], squares)
    smoother = GridSmoother(grid, KERNELS[settings.kernel], state["bandwidths"])
    fitted = _estimate(carrier, counts, smoother, state["log_carrier"])
    problem, design = (
        Problem(counts, smoother, carrier, fitted, state["live"]),
        Design(**state["design"]),
    )
    basis = in_basis(design, state["transform"])
    model = Model(problem, design, state["transform"], basis, state["penalty"], state["theta"])
    record = Record(settings=settings, model=model, **state["record"])
    known = dict(state["inference"])
    if "covariance" in known:
        known["covariance"] = Covariance(**known["covariance"])
    vars(record.inference).update(known)
    return Result(record, None)


def _estimate(carrier: Carrier, counts: Counts, smoother: GridSmoother, log: Foreign) -> Estimate:
    """The stored carrier values stand. The carrier is rebuilt only for its derivative."""
    if isinstance(carrier, StandIn):
        return Estimate(log, lambda: estimate(carrier, counts.pooled, smoother).derivative)
    return replace(estimate(carrier, counts.pooled, smoother), log=log)
