"""The sandwich of stacked estimating equations, each of which may lean on those before it.

Each unit's part is inflated for its leverage, as in Bell and McCaffrey's CR2, and tests refer to
t or F on Satterthwaite's degrees of freedom.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._models.conditional.masses import Masses, Run
from etglm._models.conditional.predictors import gram

_FULL = 1 - 1e-6  # the leverage at which a unit's residual is zero, whatever its variance
_HEAVY = 0.04  # below this leverage, a cluster's directions are not told apart
_STEADY = 300  # rows for each column, at which the sandwich has half the weight
_WITHIN = 0.3  # the correlation within clusters that the degrees of freedom allow for


@dataclass(frozen=True, eq=False)
class Equation:
    """Σ w z ⊗ m = 0, where the columns z have unit mean square, and the estimate is θ."""

    z: Array
    values: Array  # m
    masses: Masses
    bread: Array  # the change in θ for a change in the sum
    leans: tuple[tuple["Equation", Array], ...] = ()  # the sum's derivative in an earlier θ
    constant: Array | None = None  # m for the first column, if it has an equation of its own
    standard: bool = False  # the model gives m much the same variance in every row
    inflation: float = 1.0  # of its variance, for what its own fit hides

    @cached_property
    def trust(self) -> float:
        """The weight of the sandwich, against the variance of m pooled over the rows.

        Powers of a skewed residual need many rows before their sandwich is steady.
        """
        if not self.standard or self.masses.clusters is not None:
            return 1.0
        return self.masses.independent / (self.masses.independent + _STEADY * self.z.shape[1])

    def sources(self) -> list[tuple[Array, Array, Array]]:
        """Its sum with the effects of earlier estimates, as pairs z and m with multipliers."""
        own = np.eye(len(self.bread))
        found = [(self.z, self.values, own)]
        if self.constant is not None:
            first = (self.z[:, :1], self.constant[:, None], own[:, :1])
            found = [first, (self.z[:, 1:], self.values, own[:, 1:])]
        for earlier, slope in self.leans:
            found += [(z, m, slope @ earlier.bread @ onto) for z, m, onto in earlier.sources()]
        return found

    @cached_property
    def leverage(self) -> Array:
        return np.asarray(
            np.einsum("ij,ij->i", self.z, self.z) * self.masses.single / self.masses.size
        )

    def score(self, rows: Run, starts: Array | None, known: dict["Equation", Array]) -> Array:
        """Each unit's part in the sum, with its effect through the earlier estimates."""
        if self not in known:
            z = self.z[rows]
            parts = (z[:, :, None] * self.values[rows, None, :]).reshape(len(z), -1)
            if self.constant is not None:
                parts[:, 0] = self.constant[rows]
            total = self.masses.total(parts, rows, starts)
            for earlier, slope in self.leans:
                total += earlier.score(rows, starts, known) @ (slope @ earlier.bread).T
            known[self] = total
        return known[self]

    def inflated(self, score: Array, rows: Run, starts: Array | None) -> tuple[Array, Array, Array]:
        """The units' parts, restored for their leverage.

        Also the directions that one observation decides, and those that one cluster does: each
        as a sum of outer products. No residual can show their variance.
        """
        width, leverage = self.z.shape[1], self.leverage[rows]
        z, lone = self.z[rows], leverage > _FULL
        alone = z[lone] / np.linalg.norm(z[lone], axis=1, keepdims=True)
        blind = np.zeros((width, width))
        if starts is None:
            inflation = np.where(lone, 1, 1 / np.sqrt(np.maximum(1 - leverage, 1e-6)))
            return score * inflation[:, None], alone.T @ alone, blind
        traces = np.add.reduceat(leverage * self.masses.counts[rows], starts)
        result = score / np.sqrt(1 - np.minimum(traces, _HEAVY) / 2)[:, None]
        z = z * np.sqrt(self.masses.weights[rows] / self.masses.size)[:, None]
        ends = np.r_[starts[1:], len(z)]
        for unit in np.flatnonzero(traces > _HEAVY):
            _, roots, axes = np.linalg.svd(z[starts[unit] : ends[unit]], full_matrices=False)
            full, part = roots**2 > _FULL, score[unit].reshape(width, -1)
            gain = np.where(full, 0, 1 / np.sqrt(np.maximum(1 - roots**2, 1e-6)) - 1)
            result[unit] = (part + (axes.T * gain) @ (axes @ part)).ravel()
            blind += axes[full].T @ axes[full]
        return result, alone.T @ alone, blind - alone.T @ alone

    def loads(self, directions: Sequence[Array]) -> Array:
        """For each set of orthonormal directions in z, Σ (a unit's share of its variance)².

        Its reciprocal is the degrees of freedom of a single direction.
        """
        masses, every = self.masses, np.hstack(directions)
        owner = np.repeat(np.eye(len(directions)), [d.shape[1] for d in directions], axis=0)
        first, second = np.zeros((2, len(directions)))
        for rows, starts in masses.units():
            along, single = self.z[rows] @ every, masses.single[rows]
            shares, repeats = (along**2 @ owner) * single[:, None] ** 2, masses.counts[rows]
            leverage = self.leverage[rows]
            if starts is not None:
                together = masses.total(along, rows, starts) ** 2 @ owner
                shares = np.add.reduceat(shares * repeats[:, None], starts) + _WITHIN * together
                leverage = np.minimum(np.add.reduceat(leverage * repeats, starts), 0.5)
                repeats = np.ones(len(starts))
            first += repeats @ shares
            second += (repeats * (leverage < _FULL) / np.maximum(1 - leverage, 0.25)) @ shares**2
        widths = owner.sum(axis=0)
        least = widths**2 / max(masses.independent - 1, 1)
        return np.asarray(np.maximum(second * (widths / np.maximum(first, 1e-300)) ** 2, least))


def covariance(equations: Sequence[Equation]) -> tuple[Array, list[Array]]:
    """The covariance of all the θ, and each equation's directions that one cluster decides."""
    sizes = [len(one.bread) for one in equations]
    meat = np.zeros((sum(sizes), sum(sizes)))
    alone, blind = ([np.zeros((one.z.shape[1],) * 2) for one in equations] for _ in range(2))
    for rows, starts in equations[0].masses.units():
        known: dict[Equation, Array] = {}
        parts = []
        for k, one in enumerate(equations):
            part, lone, unseen = one.inflated(one.score(rows, starts, known), rows, starts)
            parts.append(part)
            alone[k], blind[k] = alone[k] + lone, blind[k] + unseen
        stacked = np.hstack(parts)
        meat += stacked.T @ stacked
    for one, lone, end in zip(equations, alone, np.cumsum(sizes), strict=True):
        own = slice(end - len(one.bread), end)
        meat[own, own] += np.kron(lone, _variance(one, one.values, one.values) * one.masses.size)
    trust = np.repeat([one.trust for one in equations], sizes)
    pooled = [
        _pooled_meat(one) if one.trust < 1 else np.zeros(one.bread.shape) for one in equations
    ]
    meat *= np.sqrt(np.outer(trust, trust))
    meat += (1 - trust)[:, None] * linalg.block_diag(*pooled)
    bread = linalg.block_diag(*(one.bread * np.sqrt(one.inflation) for one in equations))
    return bread @ meat @ bread.T, blind


def _variance(equation: Equation, left: Array, right: Array) -> Array:
    masses = equation.masses
    return gram(left, masses.weights, right) / max(masses.size - equation.z.shape[1], 1)


def _pooled_meat(equation: Equation) -> Array:
    """The variance of the sum, if m has one covariance in all rows."""
    squares, meat = equation.masses.weights * equation.masses.single, np.zeros(equation.bread.shape)
    merged: dict[int, tuple[Array, Array, Array]] = {}
    for z, m, onto in equation.sources():  # the location acts both directly and through the scale
        merged[id(z)] = z, m, onto + merged[id(z)][2] if id(z) in merged else onto
    pairs = itertools.combinations_with_replacement(merged.values(), 2)
    for (z, m, onto), (z2, m2, onto2) in pairs:
        part = onto @ np.kron(gram(z, squares, z2), _variance(equation, m, m2)) @ onto2.T
        meat += part if z is z2 else part + part.T
    return meat


def denominator(width: int, outputs: int, load: float, trust: float, units: float) -> float:
    """The degrees of freedom of the Wishart matrix that the estimated covariance resembles."""
    tested = width * outputs
    noise = load * outputs * (outputs + 1) / (tested * (tested + 1))
    return float(np.maximum(1 / (trust**2 * noise + (1 - trust**2) / (units * width)), 1))


def hotelling(estimate: Array, variance: Array, wishart: float) -> dict[str, float]:
    """The F test that the estimate's expectation is zero."""
    scales = np.sqrt(np.maximum(variance.diagonal(), 1e-300))
    values, axes = np.linalg.eigh(variance / np.outer(scales, scales))
    kept, tested = values > 1e-10 * values.max(), len(estimate)
    wald = float((((estimate / scales) @ axes)[kept] ** 2 / values[kept]).sum())
    below = max(wishart - tested + 1, min(wishart, 2))
    statistic = wald / tested * below / (below + tested - 1) if kept.all() else np.nan
    pvalue = float(special.fdtrc(tested, below, statistic))
    return {"df": tested, "statistic": statistic, "df_denom": below, "pvalue": pvalue}
