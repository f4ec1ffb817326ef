"""`auto` against its own rows."""

from dataclasses import replace

import numpy as np

from etglm._base.types import Array
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._infer.agreement import cdf_conflict, mean_conflict
from etglm._infer.record import Record


def conflict(record: Record, x: Array, weights: Array) -> str | None:
    """How a fit contradicts its rows, in words; or None. `x` and `weights` leave out the atoms.

    It asks the finished distribution, in x's units, as a user would.
    """
    line = distribution(replace(record.tabulate(), rough=True))
    assert isinstance(line, Line)
    atoms, shares = line.atoms
    size = weights.sum() / max(1 - shares.sum(), 1e-300)
    x, weights = np.r_[x, atoms], np.r_[weights, size * shares]
    if (found := cdf_conflict(line.cdf, x, weights, size)) or record.grid.axes[0].periodic:
        return found
    points, masses = line.quadrature
    return mean_conflict(float(masses @ points), x, weights, size)
