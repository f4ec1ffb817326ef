"""Tables that have no joint density, and fits that contradict their own rows."""

from collections.abc import Sequence

import numpy as np

from etglm._base import linalg
from etglm._base.types import Array, Name
from etglm._base.weighted import quantiles
from etglm._infer import agreement
from etglm._models.joint.margin import Margin
from etglm._models.joint.read import WholeRows


def check_rank(rows: WholeRows, names: Sequence[Name]) -> None:
    """Refuse a column that is constant, or a linear function of those before it."""
    points = rows.points
    if not len(points):
        raise ValueError(
            f"The columns {list(names)} have no usable rows: the data are empty, outside the "
            "subset, have weights or counts that are all zero, or lack some value in every row."
        )
    for name, low, high in zip(names, points.min(axis=0), points.max(axis=0), strict=True):
        if high - low <= 1e-15 * max(-low, high):
            raise ValueError(
                f"Column {name!r} is constant: its only value is {low:g}. A density needs at least "
                "two distinct values. Leave that column out."
            )
    if len(points) <= len(names):
        raise ValueError(
            f"The {len(names)} axes are collinear, as they have only {len(points)} distinct rows. "
            "A joint density needs more rows than columns: use fewer columns."
        )
    centred = points - np.median(points, axis=0)
    spreads = [quantiles(x[x > 0], np.ones(np.count_nonzero(x)), 0.5) for x in np.abs(centred.T)]
    # Points on a plane are dependent in homogeneous coordinates, however each row is scaled. So one
    # far row need not make the others look so.
    scaled = np.c_[np.ones(len(points)), centred / np.ravel(spreads)]
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    kept = linalg.gram_schmidt(scaled, np.ones(len(points)), 1e-6)[0]
    if len(lost := np.setdiff1d(np.arange(scaled.shape[1]), kept)):
        slopes = np.linalg.lstsq(scaled[:, : lost[0]], scaled[:, lost[0]], rcond=None)[0][1:]
        others = [
            names[int(k)] for k in np.flatnonzero(np.abs(slopes) > 1e-4 * np.abs(slopes).max())
        ]
        raise ValueError(
            f"Column {names[lost[0] - 1]!r} is collinear with {others}: the rows lie on a line or "
            "a plane, where there is no joint density. Drop one of these columns."
        )


def _sd(x: Array, weights: Array) -> float:
    return float(np.sqrt(weights @ (x - weights @ x) ** 2))


def conflict(margin: Margin, x: Array, weights: Array, size: float) -> str | None:
    """How a margin contradicts its rows, in words; or None."""
    sd, own = _sd(*margin.quadrature), _sd(x, weights / weights.sum())
    if sd > 2 * own and sd > 2 * _sd(*margin.column.line.quadrature):
        return f"its standard deviation is {sd:.4g}, where the rows' is {own:.4g}"
    found = agreement.cdf_conflict(margin.cdf, x, weights, size)
    return found or agreement.mean_conflict(float(np.dot(*margin.quadrature)), x, weights, size)
