"""A block's linear predictor: its columns made orthonormal, and its coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._models.conditional.masses import Masses, runs

# A column this close to the span of the earlier ones is a combination of them.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Span:
    """A design's independent columns, with unit mean square over the rows. The first is 1."""

    columns: Array
    kept: Array  # which of the design's columns were independent of those before
    transform: Array  # design[:, kept] @ transform == columns
    masses: Masses

    @property
    def width(self) -> int:
        return len(self.kept)

    @cached_property
    def leverage(self) -> Array:
        """Of one observation in each row, in a regression of constant variance."""
        squares = np.einsum("ij,ij->i", self.columns, self.columns)
        return np.asarray(squares * self.masses.single / self.masses.size)

    @cached_property
    def restraint(self) -> Array:
        """The precision of a prior that holds a rare level and is lost in a common one.

        For a level of k rows it is worth 1/k of an observation. The constant is free.
        """
        precision = gram(self.columns, self.leverage**2 * self.masses.counts)
        precision[0] = precision[:, 0] = 0
        return precision


def gram(left: Array, weights: Array, right: Array | None = None) -> Array:
    """left' diag(weights) right."""
    other = left if right is None else right
    total = np.zeros((left.shape[1], other.shape[1]))
    for rows in runs(len(left), 16384):
        total += (left[rows].T * weights[rows]) @ other[rows]
    return total


def span_of(design: Array, masses: Masses) -> Span:
    roots, root = np.sqrt(masses.weights / masses.size), np.zeros((0, design.shape[1]))
    for rows in runs(len(design), 8192):
        root = np.asarray(np.linalg.qr(np.r_[root, design[rows] * roots[rows, None]], mode="r"))
    kept, found = [], np.zeros((len(root), 0))
    for k, column in enumerate(root.T):
        rest = column - found @ (column @ found)
        rest -= found @ (rest @ found)
        if (norm := np.linalg.norm(rest)) > _ALIASED * np.linalg.norm(column):
            kept.append(k)
            found = np.c_[found, rest / norm]
    transform = solve_triangular(found.T @ root[:, kept], np.eye(len(kept)))
    padded = np.zeros((design.shape[1], len(kept)))
    padded[kept] = transform
    return Span(design @ padded, np.array(kept), transform, masses)


@stored("kept coefficients low high")
@dataclass(frozen=True)
class Predictor:
    """Coefficients in the formula's own columns, with a column for each output.

    Outputs are held between `low` and `high`, which lie beyond all that the fitted rows reach.
    """

    kept: Array
    coefficients: Array
    low: Array
    high: Array

    def __call__(self, design: Array) -> Array:
        return np.asarray(np.clip(design[:, self.kept] @ self.coefficients, self.low, self.high))


def predictor_of(span: Span, theta: Array, reach: float) -> Predictor:
    """`reach` is how far it may extrapolate, as a multiple of the range that it has on the rows."""
    theta = theta.reshape(span.width, -1)
    values = (span.columns @ theta)[span.masses.single > 0]
    low, high = values.min(axis=0), values.max(axis=0)
    margin = reach * (high - low + 1e-9)
    return Predictor(span.kept, span.transform @ theta, low - margin, high + margin)
