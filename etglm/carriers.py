"""Carriers: the start estimates that a formula corrects.

`fit("x ~ 1", data, carrier=...)` is the carrier by itself, and any other formula tilts it.
"""

from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.carriers.local_likelihood import LocalLikelihood
from etglm._estimate.carriers.parametric import HjortGlad, Parametric, Uniform
from etglm._estimate.carriers.smoothed import KDE, Jones, JonesLintonNielsen
from etglm._estimate.grid.smoother import Smoother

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
