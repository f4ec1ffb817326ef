"""What `auto` does to its blend where rows are few: in gaps, and on a lattice.

A new row falls into each gap between n others with probability 1 / (n + 1). A narrow kernel gives a
long gap next to nothing, and each lone row a spike.
"""

import numpy as np

from etglm._base.types import Array
from etglm._estimate.carriers.adaptive import neighbours
from etglm._estimate.carriers.contract import Estimate, log
from etglm._estimate.carriers.derivative import Derivative, low_rank, reciprocal, smoothing
from etglm._estimate.grid.cells import Axis
from etglm._estimate.grid.smoother import GridSmoother

# In pilot bandwidths: the wide kernel, and the one within which a lone row has no neighbour.
_WIDE, _NEAR = 4.5, 3.0
BRIDGE = 0.25  # rows
_MOST_ENTRIES = 4_000_000


def with_gaps_filled(
    blend: Estimate, counts: Array, smoother: GridSmoother, rows: float
) -> Estimate:
    """A wide kernel spreads so many rows' worth, and lone rows get kernels as wide as their gaps.

    The result is the part of the blend that is `kept`, plus `added`, which is linear in the counts.
    """
    (axis,), h, size = smoother.grid.axes, float(smoother.bandwidths[0].max()), counts.sum()
    wide, alone = smoother.times(_WIDE), np.zeros(len(axis))
    # On a lattice the blend's own tails are smooth already.
    if size >= 10 and not (axis.periodic or axis.discrete):
        alone = np.clip((2.5 - neighbours(counts, smoother.times(_NEAR))) / 1.2, 0, 1)
        alone = alone * alone * (3 - 2 * alone)
    lone = np.flatnonzero(alone * counts)
    if len(lone) * len(axis) > _MOST_ENTRIES:
        alone, lone = 0 * alone, lone[:0]
    kernels = _kernels(axis, counts, lone, h) * alone[lone]  # cells by lone cells
    share = np.full(len(axis), rows / (size + 10 * rows))
    added = wide(counts * share) + kernels @ counts[lone] + _bridges(axis, counts, h)
    kept = blend.log + log((1 - alone) * (1 - share))
    total = np.logaddexp(kept, log(added))

    def differentiate() -> Derivative:
        inverse, picks = reciprocal(np.exp(total)), np.zeros(kernels.shape)
        picks[lone, np.arange(len(lone))] = 1
        assert blend.derivative is not None
        return (
            blend.derivative.scaled(np.exp(kept - np.where(np.isfinite(total), total, 0)))
            + smoothing(wide, inverse, share)
            + low_rank(kernels * inverse[:, None], picks)
        )

    return Estimate(total, differentiate, blend.hint)


def _bridges(axis: Axis, counts: Array, h: float) -> Array:
    """A part of a row, level over each gap that the wide kernel cannot cross."""
    filled = axis.centres[counts > 0]
    gaps = np.r_[0, np.diff(filled), 0][np.searchsorted(filled, axis.centres)]
    return np.where(gaps > 3 * _WIDE * h, BRIDGE * axis.widths / np.maximum(gaps, h), 0)


def _kernels(axis: Axis, counts: Array, lone: Array, h: float) -> Array:
    """Logistic kernels that reach, on each side, as far as the next row on the inner side."""
    x, ends = axis.centres, np.cumsum(counts)
    middle = ends[lone] - counts[lone] / 2
    below, above = (np.searchsorted(ends, middle + side * 1.75) for side in (-1, 1))
    reaches = np.minimum(
        np.where(middle > 1.75, x[lone] - x[below], np.inf),
        np.where(above < len(x), x[np.minimum(above, len(x) - 1)] - x[lone], np.inf),
    )
    falls = np.exp(-np.abs(x[:, None] - x[lone]) / np.clip(0.4 * reaches, h, np.ptp(x)))
    kernels = falls / (1 + falls) ** 2 * axis.widths[:, None]
    return kernels / kernels.sum(axis=0)


def shrunk(blend: Estimate, counts: Array, strength: float) -> Estimate:
    """Poisson-gamma shrinkage: m (y + a) / (m + a), for the blend m, count y and prior strength a.

    This posterior mean is the raw frequency where rows are many, and the blend where they are few.
    """
    prior = np.exp(blend.log) + strength

    def differentiate() -> Derivative:
        slope = 1 / (counts + strength)
        own = Derivative(lambda v: slope[:, None] * v, lambda u: slope[:, None] * u, slope)
        assert blend.derivative is not None
        return own + blend.derivative.scaled(strength / prior)

    return Estimate(blend.log + np.log((counts + strength) / prior), differentiate, blend.hint)
