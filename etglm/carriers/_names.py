"""The short forms of the carriers."""

from typing import Any

from etglm._errors import choice
from etglm.carriers._base import Carrier
from etglm.carriers._families import family_of
from etglm.carriers._kernel import KDE, Jones, JonesLintonNielsen
from etglm.carriers._local import LocalLikelihood
from etglm.carriers._parametric import HjortGlad, Parametric, Uniform

CARRIERS: dict[str, Carrier] = {
    "kde": KDE(),
    "jones": Jones(),
    "hjort_glad": HjortGlad(),
    "local_level": LocalLikelihood(0),
    "local_slope": LocalLikelihood(1),
    "local_quadratic": LocalLikelihood(2),
    "local_cubic": LocalLikelihood(3),
    "jln": JonesLintonNielsen(),
    "uniform": Uniform(),
}


def resolve(carrier: Any) -> Carrier:
    if isinstance(carrier, str):
        return CARRIERS[choice("carrier", carrier, CARRIERS)]
    if isinstance(carrier, Carrier):
        return carrier
    if family_of(carrier) is not None:
        return Parametric(carrier)
    raise TypeError(
        f"carrier must be one of {', '.join(map(repr, CARRIERS))}, an instance of a class in "
        f"etglm.carriers, or a continuous scipy distribution, but is {carrier!r}."
    )
