"""Carriers as plain values."""

import pickle
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from etglm._auto.blend import Blend, Member
from etglm._auto.mixtures import Normals
from etglm._grid.smoother import Smoother
from etglm._types import Array
from etglm.carriers._base import Carrier, Estimate, estimate
from etglm.carriers._families import family_of
from etglm.carriers._kernel import KDE, Jones, JonesLintonNielsen
from etglm.carriers._local import LocalLikelihood
from etglm.carriers._parametric import HjortGlad, Parametric, Uniform

_KINDS: dict[str, type[Carrier]] = {
    "kde": KDE,
    "jones": Jones,
    "jln": JonesLintonNielsen,
    "hjort_glad": HjortGlad,
    "local": LocalLikelihood,
    "parametric": Parametric,
    "uniform": Uniform,
    "normals": Normals,
    "blend": Blend,
}


class _NotPlain(Exception):
    """The carrier depends on the user's code."""


@dataclass(frozen=True)
class Foreign(Carrier):
    """Stands in for a user's carrier, whose code is needed only if a refit asks for it."""

    state: dict[str, Any]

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

    def _estimate(self, counts: Array, smoother: Smoother, hint: Any) -> Estimate:
        return estimate(self.original, counts, smoother, hint)


def carrier_state(carrier: Carrier) -> dict[str, Any]:
    if isinstance(carrier, Foreign):
        return carrier.state
    try:
        return _built_in_state(carrier)
    except _NotPlain:
        state = {"kind": "foreign", "name": carrier.name, "order": carrier.order}
        state |= {"max_axes": carrier.max_axes, "smooths": carrier._smooths}
    try:
        return state | {"pickle": pickle.dumps(carrier)}
    except (pickle.PicklingError, AttributeError, TypeError):  # a local class, or a lambda
        return state | {"pickle": None}


def _built_in_state(carrier: Any) -> dict[str, Any]:
    kinds = [kind for kind, known in _KINDS.items() if type(carrier) is known]
    if not kinds:
        raise _NotPlain
    state = {"kind": kinds[0]} | {
        field.name: getattr(carrier, field.name) for field in fields(carrier)
    }
    if not isinstance(state.get("start", ""), str):
        state["start"] = _start_state(state["start"])
    if "members" in state:
        state["members"] = [
            vars(member) | {"carrier": _built_in_state(member.carrier)}
            for member in carrier.members
        ]
    return state


def _start_state(start: Any) -> dict[str, Any]:
    from scipy import stats

    family = family_of(start)
    name = str(family.name)
    if type(getattr(stats, name, None)) is not type(family):
        raise _NotPlain
    return {"family": name, "frozen": None if start is family else (start.args, start.kwds)}


def carrier_from(state: dict[str, Any]) -> Carrier:
    if state["kind"] == "foreign":
        return Foreign(state)
    arguments = {name: value for name, value in state.items() if name != "kind"}
    if isinstance(start := arguments.get("start"), dict):
        from scipy import stats

        family, frozen = getattr(stats, start["family"]), start["frozen"]
        arguments["start"] = family if frozen is None else family(*frozen[0], **frozen[1])
    if "members" in arguments:
        arguments["members"] = tuple(
            Member(**member | {"carrier": carrier_from(member["carrier"])})
            for member in arguments["members"]
        )
    return _KINDS[state["kind"]](**arguments)
