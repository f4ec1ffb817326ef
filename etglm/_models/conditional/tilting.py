"""A Poisson GLM with a row of cells for each row of data, whose constants are profiled out.

The stacked design is never built: a step costs rows by cells by terms, in chunks. The tilt of the
shape and the logit of the atoms are both this model.
"""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.linalg import ascent_inverse
from etglm._base.newton import maximise
from etglm._base.types import Array
from etglm._models.conditional.predictors import Span
from etglm._read.masses import runs

_PENALTIES = 0.02 * 2.5 ** np.arange(7)
_FAILURE = "The tilt did not converge. Use fewer terms, or a smaller penalty=."


@dataclass(frozen=True)
class Cells:
    """log P(cell | row) = offset + t · η(row) - ψ(row), where `basis` is t, (cells, terms)."""

    offset: Array
    basis: Array

    def probabilities(self, eta: Array, offset: Array | None = None) -> tuple[Array, Array]:
        """Rows by cells, and ψ. `offset` stands in for the cells' own."""
        table = eta @ self.basis.T
        table += self.offset if offset is None else offset
        top = table.max(axis=1)
        table -= top[:, None]
        totals = np.exp(table, out=table).sum(axis=1)
        table /= totals[:, None]
        return table, top + np.log(totals)

    def _tilted(self, eta: Array, offset: Array) -> tuple[Array, Array, Array]:
        """ψ, the mean of t, and the upper triangle of its covariance, for each row."""
        table, psi = self.probabilities(eta, offset)
        mean, (a, b) = table @ self.basis, np.triu_indices(eta.shape[1])
        products = table @ (self.basis[:, a] * self.basis[:, b])
        return psi, mean, products - mean[:, a] * mean[:, b]

    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        """Each row's log-likelihood, with its score and its information in η.

        `observed` is t at the row's own value.
        """
        psi, mean, covariance = self._tilted(eta, self.offset)
        return np.einsum("ij,ij->i", eta, observed) - psi, observed - mean, covariance


class IntervalCells(Cells):
    def moments(self, eta: Array, observed: Array) -> tuple[Array, Array, Array]:
        """`observed` is the untilted cdf at a row's two ends, and then at its two limits."""
        edges = np.r_[0, np.exp(self.offset).cumsum()]
        found = []
        for low, high in (observed[:, :2].T, observed[:, 2:].T):
            low = np.minimum(low, edges[-1] - 1e-12)[:, None]
            high = np.maximum(high[:, None], low + 1e-13)
            overlap = np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1])
            found.append(self._tilted(eta, np.log(np.maximum(overlap, 1e-100))))
        log, score, lost = (inside - seen for inside, seen in zip(*found, strict=True))
        return log, score, -lost


@dataclass(frozen=True)
class Tilted:
    """The model at θ, which has a row for each column of the span and a column for each of t."""

    cells: Cells
    span: Span
    observed: Array
    precision: Array  # of the prior on θ, flattened
    theta: Array

    @cached_property
    def _pass(self) -> tuple[float, Array, Array]:
        """Σ w (η·t - ψ), the score residuals, (rows, terms), and Σ w xx' ⊗ Cov(t | row)."""
        x, weights, (width, terms) = self.span.columns, self.span.masses.weights, self.theta.shape
        (a, b), scores = np.triu_indices(terms), np.empty((len(x), terms))
        llf, packed = 0.0, np.zeros((width, width * len(a)))
        for rows in runs(len(x), max(min(2048, 2**20 // (width * len(a))), 64)):
            log, scores[rows], own = self.cells.moments(x[rows] @ self.theta, self.observed[rows])
            llf += weights[rows] @ log
            own *= weights[rows, None]
            packed += x[rows].T @ (own[:, :, None] * x[rows, None, :]).reshape(len(own), -1)
        information = np.empty((width, terms, width, terms))
        blocks = packed.reshape(width, len(a), width).transpose(1, 0, 2)
        information[:, a, :, b] = information[:, b, :, a] = blocks
        return float(llf), scores, information.reshape(self.theta.size, -1)

    @property
    def llf(self) -> float:
        return self._pass[0]

    @property
    def scores(self) -> Array:
        """The score residuals: t less its expectation, for each row."""
        return self._pass[1]

    @property
    def information(self) -> Array:
        return self._pass[2]

    @property
    def objective(self) -> float:
        return float(self.llf - self.theta.ravel() @ self.precision @ self.theta.ravel() / 2)

    @cached_property
    def inverse(self) -> Array:
        ridge = 1e-12 * self.span.masses.size * np.eye(self.theta.size)
        return ascent_inverse(self.information + self.precision + ridge)

    @property
    def edf(self) -> float:
        return float((self.inverse * self.information).sum())

    def newton_step(self) -> tuple[Array, float]:
        gradient = (self.span.columns.T @ (self.scores * self.span.masses.weights[:, None])).ravel()
        gradient -= self.precision @ self.theta.ravel()
        step = self.inverse @ gradient
        return step.reshape(self.theta.shape), float(gradient @ step)

    def solved(self, steps: int = 60, tolerance: float = 1e-10) -> "Tilted":
        def at(theta: Array) -> Tilted:
            return replace(self, theta=theta)

        size = 10 * self.span.masses.size
        return maximise(at, self, tolerance, _FAILURE, size=size, steps=steps)[0]

    def left_out(self) -> float:
        """The log-likelihood of each unit under the fit to the others, to first order."""
        masses, x, optimism = self.span.masses, self.span.columns, 0.0
        inflated = self.scores / np.sqrt(1 - np.minimum(self.span.leverage, 0.5))[:, None]
        for rows, starts in masses.units():
            scores = (x[rows, :, None] * inflated[rows, None, :]).reshape(-1, self.theta.size)
            scores = masses.total(scores, rows, starts)
            optimism += float(((scores @ self.inverse) * scores).sum())
        return self.llf - optimism


def ridge(span: Span, terms: int, penalty: float) -> Array:
    """The j-th function of the residual has coefficients of prior sd `penalty` / j."""
    order = np.arange(1, terms + 1)
    shrink = np.kron(np.eye(span.width), np.diag((order / penalty) ** 2))
    return np.asarray(shrink + np.kron(span.prior_precision, np.eye(terms)))


def shape_tilt(
    cells: Cells, span: Span, observed: Array, penalty: float, start: Array | None = None
) -> Tilted:
    """The tilt that maximises the likelihood less its `ridge`."""
    terms = cells.basis.shape[1]
    theta = np.zeros((span.width, terms)) if start is None else start
    return Tilted(cells, span, observed, ridge(span, terms, penalty), theta).solved(tolerance=1e-6)


def best_tilt(cells: Cells, span: Span, observed: Array) -> tuple[Tilted, float]:
    """Loosen the ridge for as long as the left-out likelihood rises."""
    tried: list[tuple[float, float, Tilted]] = []
    for penalty in _PENALTIES:
        tilt = shape_tilt(cells, span, observed, penalty, tried[-1][2].theta if tried else None)
        tried.append((tilt.left_out(), float(penalty), tilt))
        if tried[-1][0] < max(score for score, _, _ in tried) - 2:
            break
    _, chosen, tilt = max(tried, key=lambda one: one[0])
    return tilt, chosen


def logit(span: Span, kinds: Array, count: int) -> tuple[Tilted, bool]:
    """The multinomial logit of kinds 1 to `count` against kind 0, and whether it needed a prior.

    Where the terms separate the kinds there is no maximum, and a weak prior stands in.
    """
    cells = Cells(np.zeros(count + 1), np.eye(count + 1)[:, 1:])
    observed, theta = cells.basis[kinds], np.zeros((span.width, count))
    shares = (span.masses.weights @ np.eye(count + 1)[kinds]) + 0.5
    theta[0] = np.log(shares[1:] / shares[0])
    held = Tilted(
        cells, span, observed, np.kron(span.prior_precision, np.eye(count)) / 6, theta
    ).solved()
    try:
        free = replace(held, precision=np.zeros_like(held.precision)).solved(8)
    except NotEstimable:
        return held, True
    moved = np.abs(span.columns @ (free.theta - held.theta))[span.masses.single > 0]
    return (free, False) if np.median(moved) < 0.5 and moved.max() < 5 else (held, True)
