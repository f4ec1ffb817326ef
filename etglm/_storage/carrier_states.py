"""Carriers as plain values."""

import pickle
from dataclasses import dataclass

from etglm._base.caching import cached_property
from etglm._base.stored import restore, state_of
from etglm._base.types import Array, Foreign, Hint, State
from etglm._estimate.blend import Member
from etglm._estimate.carriers import normals  # noqa: F401 (it declares its kind)
from etglm._estimate.carriers.contract import KINDS, Carrier, Estimate, estimate, smooths
from etglm._estimate.carriers.families import family_of
from etglm._estimate.grid.smoother import GridSmoother


class _NotPlain(Exception):
    """The carrier depends on the user's code."""


@dataclass(frozen=True)
class StandIn(Carrier):
    """Stands in for a user's carrier, whose code is needed only if a refit asks for it."""

    state: State

    def __post_init__(self) -> None:
        for name in ("order", "max_axes", "_smooths"):
            object.__setattr__(self, name, self.state[name.lstrip("_")])

    @property
    def name(self) -> str:
        return str(self.state["name"])

    @cached_property
    def original(self) -> Carrier:
        try:
            return pickle.loads(self.state["pickle"])
        except Exception as error:  # the user's module may fail in any way
            raise ValueError(
                f"This needs a refit, but the code of carrier {self.name} is not available after "
                "loading. Call update(data=..., carrier=...) first."
            ) from error

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        return estimate(self.original, counts, smoother, hint)


def carrier_state(carrier: Carrier) -> State:
    if isinstance(carrier, StandIn):
        return carrier.state
    try:
        return _built_in_state(carrier)
    except _NotPlain:
        state = {"kind": "foreign", "name": carrier.name, "order": carrier.order}
        state |= {"max_axes": carrier.max_axes, "smooths": smooths(carrier)}
    try:
        return state | {"pickle": pickle.dumps(carrier)}
    except (pickle.PicklingError, AttributeError, TypeError):  # a local class, or a lambda
        return state | {"pickle": None}


def _built_in_state(carrier: Foreign) -> State:
    kinds = [kind for kind, known in KINDS.items() if type(carrier) is known]
    if not kinds:
        raise _NotPlain
    state = {"kind": kinds[0]} | state_of(carrier)
    if not isinstance(state.get("start", ""), str):
        state["start"] = _start_state(state["start"])
    if "members" in state:
        state["members"] = [
            state_of(member) | {"carrier": _built_in_state(member.carrier)}
            for member in carrier.members
        ]
    return state


def _start_state(start: Foreign) -> State:
    from scipy import stats

    family = family_of(start)
    name = str(family.name)
    if type(getattr(stats, name, None)) is not type(family):
        raise _NotPlain
    return {"family": name, "frozen": None if start is family else (start.args, start.kwds)}


def carrier_from(state: State) -> Carrier:
    if state["kind"] == "foreign":
        return StandIn(state)
    arguments = {name: value for name, value in state.items() if name != "kind"}
    if isinstance(start := arguments.get("start"), dict):
        from scipy import stats

        family, frozen = getattr(stats, start["family"]), start["frozen"]
        arguments["start"] = family if frozen is None else family(*frozen[0], **frozen[1])
    if "members" in arguments:
        arguments["members"] = tuple(
            restore(Member, member | {"carrier": carrier_from(member["carrier"])})
            for member in arguments["members"]
        )
    return restore(KINDS[state["kind"]], arguments)
