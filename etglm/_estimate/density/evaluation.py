"""From a tabulation to a distribution, and evaluating that where values may be missing."""

from collections.abc import Callable

import numpy as np

from etglm._base.types import Array, Interval
from etglm._estimate.density.curve import Curve
from etglm._estimate.density.line import Line
from etglm._estimate.density.mixed import Mixed
from etglm._estimate.density.piecewise import in_chunks
from etglm._estimate.density.stepped import Rounded, Tabled
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.density.tails import Tailed
from etglm._estimate.density.warped import Warped
from etglm._estimate.grid.cells import Axis


def distribution(tabulation: Tabulation) -> Line | Surface:
    axis, *others = tabulation.grid.axes
    if others:
        return Surface(tabulation)
    line: Line = Tabled(tabulation) if axis.discrete else Curve(tabulation)
    if axis.scale or (axis.periodic and not axis.discrete):
        period = axis.support if axis.periodic else None
        line = Warped(line, axis.scale, _support(line, axis), period)
        line = _rounded(line, axis) if axis.lattice else line
    if tabulation.pareto is not None:
        line = Tailed(line, tabulation.pareto)
    return line if tabulation.atoms is None else Mixed(line, *tabulation.atoms)


def _support(line: Line, axis: Axis) -> Interval:
    """In x's units. A declared bound is given as declared, free of the scale's round-off."""
    ends = zip(line.support, axis.support, axis.bounds, strict=True)
    low, high = (
        x if u == end and not axis.lattice else float(axis.scale.inverse(u)) for u, end, x in ends
    )
    return low, high


def _rounded(line: Line, axis: Axis) -> Rounded:
    low = axis.bounds[0]
    return Rounded(
        line, low % axis.lattice if np.isfinite(low) else 0.0, axis.lattice, line.support
    )


def where_valid(
    function: Callable[[Array], Array], values: Array, valid: Array | np.bool_
) -> Array:
    """Apply to the valid entries, keep the shape, and give NaN for the rest."""
    if valid.all():
        flat = values.reshape(valid.size, *values.shape[valid.ndim :])
        return in_chunks(function, flat).reshape(valid.shape)[()]
    result = np.full(valid.shape, np.nan)
    result[valid] = in_chunks(function, values[valid])
    return result[()]


def log_density(shape: Line | Surface, points: Array) -> Array:
    """At points that have the axes last."""
    values = points[..., 0] if isinstance(shape, Line) else points
    return where_valid(shape.logpdf, values, ~np.isnan(points).any(axis=-1))
