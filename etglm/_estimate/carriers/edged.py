"""A start for data that stop short, as ages do at 18, where no bound was declared."""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in
from etglm._estimate.carriers.derivative import low_rank
from etglm._estimate.grid.cells import Axis
from etglm._estimate.grid.smoother import GridSmoother


def _edge(x: Array, counts: Array, width: float) -> tuple[float, float]:
    """Where the rows begin, and how far apart the first few are."""
    ends, few = np.cumsum(counts), min(np.sqrt(counts.sum()), counts.sum() / 3)
    first, later = np.interp(
        [min(0.5, few / 4), few], np.r_[0, ends], np.r_[x[0] - width, x] + width / 2
    )
    return float(first), float((later - first) / few)


def sharp_sides(axis: Axis, counts: Array) -> tuple[bool, bool]:
    """Whether the density at each end of the data is a fair part of that in their middle."""
    x, size = axis.centres, counts.sum()
    lower, upper = x[np.searchsorted(np.cumsum(counts), [size / 4, 3 * size / 4])]
    usual = (upper - lower + axis.step) / (size / 2)
    found = []
    for sign, bound in zip((1, -1), axis.support, strict=True):
        first, spacing = _edge(sign * x[::sign], counts[::sign], axis.step)
        found.append(bool(spacing < 3 * usual and first - sign * bound > 3 * spacing + axis.step))
    return found[0], found[1]


@built_in("edged")
@stored("sides")
@dataclass(frozen=True)
class Edged(Carrier):
    """Level between the outermost rows, and falling beyond them with one row's mass."""

    sides: tuple[bool, bool]
    max_axes = 1
    _smooths = False

    @property
    def name(self) -> str:
        which = (
            "sharp ends"
            if all(self.sides)
            else f"a sharp {'lower' if self.sides[0] else 'upper'} end"
        )
        return f"log-density with {which}"

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """log μ = -(d + d²/20), at d spacings of the outer rows beyond a sharp end."""
        (axis,), start = smoother.grid.axes, np.zeros(len(counts))
        x, width = axis.centres, float(axis.widths.min())
        for sign in np.array([1, -1])[list(self.sides)]:
            first, spacing = _edge(sign * x[::sign], counts[::sign], width)
            beyond = np.maximum(first - sign * x, 0) / max(spacing, width / 2)
            # A tilt by a polynomial must not win against the fall, far out.
            start -= np.minimum(beyond + beyond**2 / 20, 300)
        level = np.exp(start) * axis.widths
        nothing = np.empty((len(x), 0))
        return Estimate(
            np.log(level * counts.sum() / level.sum()), lambda: low_rank(nothing, nothing)
        )
