"""A kernel estimate whose bandwidth grows where the rows thin out.

No search offers it, but stored fits on several axes may hold one.
"""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in, log
from etglm._estimate.carriers.derivative import Derivative, reciprocal, smoothing
from etglm._estimate.grid.smoother import GridSmoother

_LADDER = 2.0 ** np.arange(-1, 2, 0.5)


def neighbours(counts: Array, smoother: GridSmoother) -> Array:
    """How many rows a kernel at each cell holds, each counted by its height."""
    return smoother(counts) / smoother.diagonal()


@built_in("adaptive")
@stored("rows")
@dataclass(frozen=True)
class Adaptive(Carrier):
    """Each row gets about the narrowest kernel, on a ladder of widths, that holds so many rows."""

    rows: float
    _wraps = True

    @property
    def name(self) -> str:
        return f"kernels holding {self.rows:g} rows"

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        ladder = [smoother.times(factor) for factor in _LADDER]
        enough = [np.clip(2 * neighbours(counts, one) / self.rows - 1, 0, 1) for one in ladder[:-1]]
        shares = np.diff(np.maximum.accumulate(enough), axis=0, prepend=0, append=1)
        total = np.sum([one(counts * share) for one, share in zip(ladder, shares, strict=True)], 0)

        def differentiate() -> Derivative:
            inverse = reciprocal(total)
            parts = [smoothing(one, inverse, s) for one, s in zip(ladder, shares, strict=True)]
            return sum(parts[1:], parts[0])

        return Estimate(log(total), differentiate)
