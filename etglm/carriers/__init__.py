"""Carriers: the start estimates that a formula corrects.

`fit("x ~ 1", data, carrier=...)` is the carrier by itself, and any other formula tilts it.
"""

from etglm._grid.smoother import Smoother
from etglm.carriers._base import Carrier
from etglm.carriers._kernel import KDE, Jones, JonesLintonNielsen
from etglm.carriers._local import LocalLikelihood
from etglm.carriers._parametric import HjortGlad, Parametric, Uniform

__all__ = [
    "KDE",
    "Carrier",
    "HjortGlad",
    "Jones",
    "JonesLintonNielsen",
    "LocalLikelihood",
    "Parametric",
    "Smoother",
    "Uniform",
]
