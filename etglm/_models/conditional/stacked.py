"""The sandwich of stacked estimating equations, each of which may depend on those before it.

Each unit's part is inflated for its leverage, as in Bell and McCaffrey's (2002) CR2, and tests
refer to t or F on Satterthwaite's degrees of freedom.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.linalg import gram
from etglm._base.types import Array
from etglm._infer.sandwich import design_df, deviations
from etglm._read.masses import Masses, Run

_FULL = 1 - 1e-6  # the leverage at which a unit's residual is zero, whatever its variance
_HEAVY = 0.04  # below this leverage, a cluster's directions are not told apart
_STEADY = 300  # rows for each column, at which the sandwich has half the weight


@dataclass(frozen=True, eq=False)
class Equation:
    """Σ w z ⊗ m = 0, for columns z (rows, p) of unit mean square and values m (rows, outputs)."""

    z: Array
    values: Array  # m
    masses: Masses
    bread: Array  # the change in the estimate θ for a change in the sum
    earlier: tuple[tuple["Equation", Array], ...] = ()  # with the sum's derivative in their θ
    constant: Array | None = None  # m for the first column, if it has an equation of its own
    standard: bool = False  # the model gives m much the same variance in every row
    inflation: float = 1.0  # of its variance, for what its own fit hides
    whitening: Array | None = None  # z is the block's columns, weighted by row, times this
    floor: float = 0.0  # the share of the variance of m that earlier estimates cannot explain away

    @cached_property
    def sandwich_weight(self) -> float:
        """Against the variance of m pooled over the rows.

        Powers of a skewed residual need many rows before their sandwich is steady.
        """
        masses = self.masses
        if not self.standard or masses.clusters is not None or masses.strata is not None:
            return 1.0
        return masses.independent / (masses.independent + _STEADY * self.z.shape[1])

    def sources(self) -> list[tuple[Array, Array, Array]]:
        """Its sum with the effects of earlier estimates, as pairs z and m with multipliers."""
        own = np.eye(len(self.bread))
        found = [(self.z, self.values, own)]
        if self.constant is not None:
            first = (self.z[:, :1], self.constant[:, None], own[:, :1])
            found = [first, (self.z[:, 1:], self.values, own[:, 1:])]
        for earlier, slope in self.earlier:
            found += [(z, m, slope @ earlier.bread @ onto) for z, m, onto in earlier.sources()]
        return found

    @cached_property
    def leverage(self) -> Array:
        squares = np.einsum("ij,ij->i", self.z, self.z)
        return np.asarray(squares * self.masses.single / self.masses.size)

    @cached_property
    def _effects(self) -> list[Array]:
        return [slope @ earlier.bread for earlier, slope in self.earlier]

    def score(self, rows: Run, starts: Array | None, known: dict["Equation", Array]) -> Array:
        """Each unit's part in the sum, with its effect through the earlier estimates."""
        if self not in known:
            z = self.z[rows]
            parts = (z.T[:, None] * self.values[rows].T).reshape(-1, len(z)).T
            if self.constant is not None:
                parts[:, 0] = self.constant[rows]
            total = self.masses.total(parts, rows, starts)
            for (earlier, _), effect in zip(self.earlier, self._effects, strict=True):
                total += (effect @ earlier.score(rows, starts, known).T).T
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
        unseen = np.zeros((width, width))
        if starts is None:
            inflation = np.where(lone, 1, 1 / np.sqrt(np.maximum(1 - leverage, 1e-6)))
            return score * inflation[:, None], alone.T @ alone, unseen
        traces = np.add.reduceat(leverage * self.masses.frequencies[rows], starts)
        result = score / np.sqrt(1 - np.minimum(traces, _HEAVY) / 2)[:, None]
        z = z * np.sqrt(self.masses.weights[rows] / self.masses.size)[:, None]
        ends = np.r_[starts[1:], len(z)]
        for unit in np.flatnonzero(traces > _HEAVY):
            _, roots, axes = np.linalg.svd(z[starts[unit] : ends[unit]], full_matrices=False)
            full, part = roots**2 > _FULL, score[unit].reshape(width, -1)
            gain = np.where(full, 0, 1 / np.sqrt(np.maximum(1 - roots**2, 1e-6)) - 1)
            result[unit] = (part + (axes.T * gain) @ (axes @ part)).ravel()
            unseen += axes[full].T @ axes[full]
        return result, alone.T @ alone, unseen - alone.T @ alone

    def loads(self, directions: Sequence[Array], unseen: Array) -> Array:
        """For each set of directions in θ, (p, q), Σ (a unit's share of their variance)².

        Its reciprocal is Satterthwaite's degrees of freedom of a single direction. It is NaN for
        a set that is empty, or that one cluster decides.
        """
        masses, found = self.masses, np.full(len(directions), np.nan)
        if not (filled := [k for k, one in enumerate(directions) if one.size]):
            return found
        turn = self.whitening
        sets = [
            orthonormal(directions[k] if turn is None else turn.T @ directions[k]) for k in filled
        ]
        every, widths = np.hstack(sets), np.array([one.shape[1] for one in sets])
        places, (first, second) = np.cumsum(widths) - widths, np.zeros((2, len(sets)))

        def lengths(along: Array) -> Array:
            return along**2 if len(sets) == len(every.T) else np.add.reduceat(along**2, places, 1)

        for rows, starts in masses.units():
            along, repeats = (every.T @ self.z[rows].T).T, masses.frequencies[rows]
            shares, leverage = lengths(along), self.leverage[rows]
            if masses.weighted or not masses.weights.all():
                shares *= masses.single[rows, None] ** 2
            if starts is not None:
                shares = np.add.reduceat(shares * repeats[:, None], starts)
                leverage = np.minimum(np.add.reduceat(leverage * repeats, starts), 0.5)
                repeats = np.ones(len(starts))
            first += repeats @ shares
            second += (repeats * (leverage < _FULL) / np.maximum(1 - leverage, 0.25)) @ shares**2
        free = max(masses.independent - 1, 1)
        loads = np.maximum(second * (widths / np.maximum(first, 1e-300)) ** 2, widths**2 / free)
        if masses.strata is not None:  # each stratum costs a degree of freedom
            loads *= max(free / design_df(*units_by_stratum(masses)), 1)
        decided = np.add.reduceat((every * (unseen @ every)).sum(axis=0), places) > 0.05
        found[filled] = np.where(decided, np.nan, loads)
        return found


def orthonormal(columns: Array) -> Array:
    if columns.shape[1] == 1:
        return np.asarray(columns / np.linalg.norm(columns))
    return np.asarray(np.linalg.qr(columns)[0])


def units_by_stratum(masses: Masses) -> tuple[Array, Array | None]:
    """How often each unit occurs, and its stratum, in the order of `Masses.units`."""
    if masses.clusters is None:
        return masses.frequencies, masses.strata
    firsts = np.unique(masses.clusters, return_index=True)[1]
    return np.ones(len(firsts)), None if masses.strata is None else masses.strata[firsts]


def meat(equations: Sequence[Equation]) -> tuple[Array, list[Array]]:
    """The covariance of all the sums, and each equation's directions that one cluster decides."""
    sizes, masses, kept = [len(one.bread) for one in equations], equations[0].masses, []
    total = np.zeros((sum(sizes), sum(sizes)))
    alone, unseen = ([np.zeros((one.z.shape[1],) * 2) for one in equations] for _ in range(2))
    for rows, starts in masses.units():
        known: dict[Equation, Array] = {}
        parts = []
        for k, one in enumerate(equations):
            part, lone, hidden = one.inflated(one.score(rows, starts, known), rows, starts)
            parts.append(part)
            alone[k], unseen[k] = alone[k] + lone, unseen[k] + hidden
        stacked = np.hstack(parts) if len(parts) > 1 else parts[0]
        if masses.strata is None:
            total += stacked.T @ stacked
        else:
            kept.append(stacked)
    if kept:  # the correction for leverage has already allowed for one mean
        repeats, strata = units_by_stratum(masses)
        centred = deviations(np.concatenate(kept) / np.sqrt(repeats)[:, None], strata, repeats)
        total = gram(centred, repeats) * (1 - 1 / repeats.sum())
    for one, lone, end in zip(equations, alone, np.cumsum(sizes), strict=True):
        lone = lone + one.floor * np.eye(len(lone))
        if lone.any():
            own = slice(end - len(one.bread), end)
            total[own, own] += np.kron(
                lone, _variance(one, one.values, one.values) * one.masses.size
            )
    weight = np.repeat([one.sandwich_weight for one in equations], sizes)
    pooled = [_pooled_meat(one) if one.sandwich_weight < 1 else 0 * one.bread for one in equations]
    total *= np.sqrt(np.outer(weight, weight))
    total += (1 - weight)[:, None] * scipy.linalg.block_diag(*pooled)
    inflation = np.sqrt(np.repeat([one.inflation for one in equations], sizes))
    return total * np.outer(inflation, inflation), unseen


def _variance(equation: Equation, left: Array, right: Array) -> Array:
    """Σ w left right' / (n - p): the pooled covariance of two equations' values."""
    masses = equation.masses
    return gram(left, masses.weights, right) / max(masses.size - equation.z.shape[1], 1)


def _pooled_meat(equation: Equation) -> Array:
    """The variance of the sum, if m has one covariance in all rows."""
    squares, total = equation.masses.squares, np.zeros(equation.bread.shape)
    merged: dict[tuple[int, int], tuple[Array, Array, Array]] = {}
    for z, m, onto in equation.sources():  # the location acts both directly and through the scale
        key = id(z), id(m)
        merged[key] = z, m, onto + merged[key][2] if key in merged else onto
    pairs = itertools.combinations_with_replacement(merged.values(), 2)
    for (z, m, onto), (z2, m2, onto2) in pairs:
        part = onto @ np.kron(gram(z, squares, z2), _variance(equation, m, m2)) @ onto2.T
        total += part if onto is onto2 else part + part.T
    return total


def wishart_df(width: int, outputs: int, load: float, weight: float, units: float) -> float:
    """Of the Wishart matrix that resembles the estimated covariance of width × outputs contrasts.

    `weight` is the sandwich's, and the pooled variance that has the rest is far steadier.
    """
    tested = width * outputs
    noise = load * outputs * (outputs + 1) / (tested * (tested + 1))
    return float(np.maximum(1 / (weight**2 * noise + (1 - weight**2) / (units * width)), 1))
