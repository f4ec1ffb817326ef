"""What kind of column an axis is."""

from dataclasses import dataclass

from etglm._base.scales import PLAIN, Scale
from etglm._base.types import Interval


@dataclass(frozen=True)
class Kind:
    support: Interval  # as declared, in x's units; a lattice's reaches half a step past its values
    scale: Scale = PLAIN
    step: float = 0.0  # of its lattice, if it is discrete
    period: Interval | None = None
    rounding: float = 0.0  # in u: how far the typical value was spread over its rounding interval
