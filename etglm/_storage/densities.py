"""The states of a fitted result and of a bare density. Every key is part of the format."""

from dataclasses import replace
from typing import Any

from etglm._density.density import Density
from etglm._density.tabulation import Tabulation
from etglm._errors import NotEstimable
from etglm._formula.design import Design
from etglm._glm.model import Model, Problem, in_basis
from etglm._grid.cells import Axis, Grid
from etglm._grid.counts import Counts
from etglm._grid.smoother import Smoother
from etglm._inference.covariance import Covariance
from etglm._kernels import KERNELS
from etglm._record import Record
from etglm._result import Result
from etglm._settings import Settings
from etglm._storage.carriers import Foreign, carrier_from, carrier_state
from etglm._storage.plain import small_constants
from etglm.carriers._base import Carrier, Estimate, estimate

State = dict[str, Any]

_AXIS = ("name", "support", "origin", "step", "index", "edges")
_DESIGN = ("matrix", "columns", "owners", "terms")
_SETTINGS = (
    "bandwidth",
    "adjust",
    "kernel",
    "bins",
    "support",
    "missing",
    "cov_type",
    "penalty",
    "random_state",
)
_RECORD = (
    "formula",
    "bandwidth",
    "rule",
    "cov_type",
    "factors",
    "constant_terms",
    "labels",
    "nobs",
    "dropped",
    "weights",
    "counts",
    "lattices",
    "search",
    "notes",
)
_TABULATION = ("log", "guide", "tails", "linear")


def pick(source: Any, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def _grid_state(grid: Grid) -> list[State]:
    return [pick(axis, _AXIS) for axis in grid.axes]


def _grid_from(state: list[State]) -> Grid:
    return Grid(tuple(Axis(**axis) for axis in state))


def density_state(tabulation: Tabulation) -> State:
    return {"grid": _grid_state(tabulation.grid), "values": pick(tabulation, _TABULATION)}


def density_from(state: State) -> Density:
    return Density(Tabulation(_grid_from(state["grid"]), **state["values"]))


def result_state(result: Result) -> State:
    record, model = result._record, result._record.model
    problem, carrier = model.problem, carrier_state(record.settings.carrier)
    counts = problem.counts
    return {
        "record": pick(record, _RECORD) | {"constants": small_constants(record.constants)},
        "settings": pick(record.settings, _SETTINGS),
        "carrier": carrier,
        "grid": _grid_state(counts.grid),
        "counts": counts.values,
        "squares": counts.squares if record.weights else None,
        "bandwidths": problem.smoother._bandwidths,
        "log_carrier": problem.estimate.log,
        "live": problem.live,
        "design": pick(model.design, _DESIGN),
        "transform": model.transform,
        "penalty": model.penalty,
        "theta": model.theta,
        "inference": _inference_state(result) if carrier["kind"] == "foreign" else {},
    }


def _inference_state(result: Result) -> State:
    """What could not be computed later without the code of a user's carrier."""
    inference, state = result._inference, {}
    for name in ("edf", "errors", "goodness", "covariance"):
        try:
            state[name] = getattr(inference, name)
        except NotEstimable:  # it will fail again if it is asked for
            continue
    if "covariance" in state:
        state["covariance"] = pick(state["covariance"], ("matrix", "deviations", "repeats"))
    return state


def result_from(state: State) -> Result:
    grid, carrier = _grid_from(state["grid"]), carrier_from(state["carrier"])
    settings = Settings(carrier=carrier, **state["settings"])
    squares = state["counts"] if state["squares"] is None else state["squares"]
    counts = Counts(grid, state["counts"], squares)
    smoother = Smoother(grid, KERNELS[settings.kernel], state["bandwidths"])
    fitted = _estimate(carrier, counts, smoother, state["log_carrier"])
    problem, design = (
        Problem(counts, smoother, carrier, fitted, state["live"]),
        Design(**state["design"]),
    )
    basis = in_basis(design, state["transform"])
    model = Model(problem, design, state["transform"], basis, state["penalty"], state["theta"])
    result = Result(Record(settings=settings, model=model, **state["record"]), None)
    known = dict(state["inference"])
    if "covariance" in known:
        known["covariance"] = Covariance(**known["covariance"])
    vars(result._inference).update(known)
    return result


def _estimate(carrier: Carrier, counts: Counts, smoother: Smoother, log: Any) -> Estimate:
    """The stored carrier values stand. The carrier is rebuilt only for its derivative."""
    if isinstance(carrier, Foreign):
        return Estimate(log, lambda: estimate(carrier, counts.pooled, smoother).derivative)
    return replace(estimate(carrier, counts.pooled, smoother), log=log)
