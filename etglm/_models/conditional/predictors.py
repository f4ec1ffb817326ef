"""A block's linear predictor: its columns made orthonormal, and its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.linalg import gram, gram_schmidt
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._estimate import clusters
from etglm._read.masses import Masses, Run

# A column this close to the span of the earlier ones is a combination of them.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Span:
    """A design's independent columns, with unit mean square over the rows. The first is 1."""

    columns: Array
    kept: Array  # which of the design's columns were independent of those before
    transform: Array  # design[:, kept] @ transform == columns
    coordinates: Array  # columns @ coordinates == design
    masses: Masses

    @property
    def width(self) -> int:
        return len(self.kept)

    def take(self, rows: Run) -> "Span":
        return replace(self, columns=self.columns[rows], masses=self.masses.take(rows))

    def regress(self, values: Array) -> Array:
        """The least-squares coefficients of each column of `values`, (width, outputs)."""
        return gram(self.columns, self.masses.weights, values) / self.masses.size

    @cached_property
    def leverage(self) -> Array:
        """Of one observation in each row, in a regression of constant variance."""
        squares = np.einsum("ij,ij->i", self.columns, self.columns)
        return np.asarray(squares * self.masses.single / self.masses.size)

    @cached_property
    def prior_precision(self) -> Array:
        """The precision of a prior that holds a rare level and is lost in a common one.

        For a level of k rows it is worth 1/k of an observation. The constant is free.
        """
        precision = gram(self.columns, self.leverage**2 * self.masses.frequencies)
        precision[0] = precision[:, 0] = 0
        return precision


def span_of(design: Array, masses: Masses) -> Span:
    """Orthonormalise a design, (rows, p), under the rows' weights, without aliased columns."""
    if not masses.size > 0:  # as in a fold whose other rows are all at an atom
        raise NotEstimable("No rows are left to fit. Use fewer atoms.")
    weights, width = masses.weights / masses.size, design.shape[1]
    kept, transform = gram_schmidt(design, weights, _ALIASED)
    padded, coordinates = np.zeros((width, len(kept))), np.empty((len(kept), width))
    padded[kept], coordinates[:, kept] = (
        transform,
        scipy.linalg.solve_triangular(transform, np.eye(len(kept))),
    )
    columns = (padded.T @ design.T).T  # column by column in memory, as products want them
    if len(aliased := np.setdiff1d(np.arange(width), kept)):
        coordinates[:, aliased] = gram(columns, weights, design[:, aliased])
    return Span(columns, kept, transform, coordinates, masses)


def design_effect(values: Array, masses: Masses) -> float:
    """How much clustering inflates the variance of these columns' means."""
    if masses.clusters is None:
        return 1.0
    return clusters.design_effect(values, masses.clusters, masses.single, masses.frequencies)


def subsample(keys: Sequence[Array], masses: Masses, most: int, seed: int) -> Array:
    """About this many rows at most, in whole clusters if that leaves enough of them.

    They are drawn by the ranks of their `keys`, so the order of the rows does not matter.
    """
    if (parts := -(-len(masses) // most)) == 1:
        return np.arange(len(masses))
    units = np.empty(len(masses), int)
    order = np.argsort(keys[0])
    if len(keys) > 1 and not np.diff(keys[0][order]).all():
        order = np.lexsort(keys[::-1])
    units[order] = np.arange(len(masses))
    if masses.clusters is not None and masses.independent >= 50 * parts:
        firsts = np.unique(masses.clusters[order], return_index=True)[1]
        units = np.argsort(np.argsort(firsts))[masses.clusters]
    drawn = np.random.default_rng(seed).permutation(units.max() + 1) % parts == 0
    return order[drawn[units[order]]]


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

    def _own(self, design: Array) -> Array:
        return design if len(self.kept) == design.shape[1] else design[:, self.kept]

    def __call__(self, design: Array) -> Array:
        return np.asarray(np.clip(self._own(design) @ self.coefficients, self.low, self.high))


def predictor_of(span: Span, theta: Array, reach: float) -> Predictor:
    """`reach` is how far it may extrapolate, as a multiple of the range that it has on the rows."""
    theta = theta.reshape(span.width, -1)
    values = (span.columns @ theta)[span.masses.weights > 0]
    low, high = values.min(axis=0), values.max(axis=0)
    margin = reach * (high - low + 1e-9)
    return Predictor(span.kept, span.transform @ theta, low - margin, high + margin)
