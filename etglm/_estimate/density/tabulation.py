"""A density at the cells' centres, with the rule for continuing it."""

from dataclasses import dataclass

from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate.grid.cells import Grid


@stored("grid log guide tails linear atoms bridge rough pareto sharpened")
@dataclass(frozen=True)
class Tabulation:
    grid: Grid
    log: Array  # -inf at the cells that were left out
    # The log carrier. Beyond the grid the correction is held, so the carrier alone sets the slope.
    guide: Array
    tails: tuple[Array, ...] | None  # the bandwidths, if Gaussian tails continue it
    linear: bool  # interpolate the density itself, not its log: it has corners, or reaches zero
    atoms: tuple[Array, Array] | None = None  # their values and probabilities
    bridge: float = 0.0  # the rows' worth that lies, level, in each stretch left out of one axis
    rough: bool = False  # one of many draws, for which four digits are enough
    pareto: Array | None = None  # generalised Pareto tails in x's units, as `fit_tails` gives them
    sharpened: bool = False  # it was read off a surface, so binning's blur is already taken out
