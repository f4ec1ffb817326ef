"""A Poisson GLM with a row of cells for each row of data, whose constants are profiled out.

The stacked design is never built: a step costs rows by cells by terms, in chunks. The tilt of the
shape and the logit of the atoms are both this model.
"""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._models.conditional.masses import runs
from etglm._models.conditional.predictors import Span

_STEPS = 60
_PENALTIES = 0.02 * 2.5 ** np.arange(7)


@dataclass(frozen=True)
class Cells:
    """log P(cell | row) = offset + basis · η(row) - ψ(row)."""

    offset: Array
    basis: Array

    def probabilities(self, eta: Array) -> tuple[Array, Array]:
        """Rows by cells, and ψ."""
        table = eta @ self.basis.T
        table += self.offset
        top = table.max(axis=1)
        table -= top[:, None]
        totals = np.exp(table, out=table).sum(axis=1)
        table /= totals[:, None]
        return table, top + np.log(totals)


@dataclass(frozen=True)
class Tilted:
    """The model at θ, which has a row for each column of the span and a column for each of t."""

    cells: Cells
    span: Span
    observed: Array  # t at each row's own value
    precision: Array  # of the prior on θ, flattened
    theta: Array

    @cached_property
    def _pass(self) -> tuple[float, Array, Array]:
        x, weights, basis = self.span.columns, self.span.masses.weights, self.cells.basis
        width, terms = self.theta.shape
        a, b = np.triu_indices(terms)
        products, surprise = basis[:, a] * basis[:, b], np.empty_like(self.observed)
        llf, packed = 0.0, np.zeros((width, width * len(a)))
        for rows in runs(len(x), max(min(2048, 2**20 // (width * len(a))), 64)):
            eta = x[rows] @ self.theta
            table, psi = self.cells.probabilities(eta)
            mean = table @ basis
            llf += weights[rows] @ (np.einsum("ij,ij->i", eta, self.observed[rows]) - psi)
            surprise[rows] = self.observed[rows] - mean
            spread = (table @ products - mean[:, a] * mean[:, b]) * weights[rows, None]
            packed += x[rows].T @ (spread[:, :, None] * x[rows, None, :]).reshape(len(eta), -1)
        information = np.empty((width, terms, width, terms))
        blocks = packed.reshape(width, len(a), width).transpose(1, 0, 2)
        information[:, a, :, b] = information[:, b, :, a] = blocks
        return float(llf), surprise, information.reshape(self.theta.size, -1)

    @property
    def llf(self) -> float:
        return self._pass[0]

    @property
    def surprise(self) -> Array:
        """t less its expectation, for each row."""
        return self._pass[1]

    @property
    def information(self) -> Array:
        return self._pass[2]

    @property
    def objective(self) -> float:
        return float(self.llf - self.theta.ravel() @ self.precision @ self.theta.ravel() / 2)

    @cached_property
    def inverse(self) -> Array:
        curvature = self.information + self.precision
        return np.linalg.inv(curvature + 1e-12 * self.span.masses.size * np.eye(len(curvature)))

    @property
    def edf(self) -> float:
        return float((self.inverse * self.information).sum())

    def solved(self, steps: int = _STEPS, tolerance: float = 1e-10) -> "Tilted":
        current, x, weights = self, self.span.columns, self.span.masses.weights
        for _ in range(steps):
            score = (x.T @ (current.surprise * weights[:, None])).ravel()
            score -= self.precision @ current.theta.ravel()
            step = (current.inverse @ score).reshape(self.theta.shape)
            if score @ step.ravel() < tolerance:
                return current
            least = current.objective - 1e-12 * self.span.masses.size
            while not (new := current._moved(step)).objective >= least and step.any():
                step = np.where(np.abs(step) > 1e-14, step / 2, 0)
            current = new
        raise NotEstimable("The tilt did not converge. Use fewer terms, or a smaller penalty=.")

    def _moved(self, step: Array) -> "Tilted":
        return replace(self, theta=self.theta + step)

    def left_out(self) -> float:
        """The log-likelihood of each unit under the fit to the others, to first order."""
        masses, x, optimism = self.span.masses, self.span.columns, 0.0
        inflated = self.surprise / np.sqrt(1 - np.minimum(self.span.leverage, 0.5))[:, None]
        for rows, starts in masses.units():
            scores = (x[rows, :, None] * inflated[rows, None, :]).reshape(-1, self.theta.size)
            scores = masses.total(scores, rows, starts)
            optimism += float(((scores @ self.inverse) * scores).sum())
        return self.llf - optimism


def ridge(span: Span, terms: int, penalty: float) -> Array:
    """The j-th function of the residual has coefficients of prior sd `penalty` / j."""
    order = np.arange(1, terms + 1)
    shrink = np.kron(np.eye(span.width), np.diag((order / penalty) ** 2))
    return np.asarray(shrink + np.kron(span.restraint, np.eye(terms)))


def shape_tilt(
    cells: Cells, span: Span, observed: Array, penalty: float, start: Array | None = None
) -> Tilted:
    terms = observed.shape[1]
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
    held = Tilted(cells, span, observed, np.kron(span.restraint, np.eye(count)) / 6, theta).solved()
    try:
        free = replace(held, precision=np.zeros_like(held.precision)).solved(8)
    except NotEstimable:
        return held, True
    moved = np.abs(span.columns @ (free.theta - held.theta))[span.masses.single > 0]
    return (free, False) if np.median(moved) < 0.5 and moved.max() < 5 else (held, True)
