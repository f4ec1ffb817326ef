"""Spreading the intervals' counts over the cells, and how each observed row moves the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.composite.link import Link
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.grid.counts import Counts

# Each distinct observation's effect on each cell is held: this many numbers at most.
_ENTRIES = 60_000_000
_DOUBTS = 16
# The prior lets a density bend sharply. Errors allow for that in an open end, but within a closed
# interval only for this share of it, which takes the density to be smooth there.
_WITHIN_BRACKETS = 0.25
# Errors are carried to first order, which fails for a log density that is in more doubt than this.
_LINEAR = 0.35


def interpolated(nodes: Array, values: Array, at: Array) -> Array:
    """Straight lines through rows of values, held level beyond the nodes."""
    return np.asarray(make_interp_spline(nodes, values, k=1)(np.clip(at, nodes[0], nodes[-1])))


@dataclass(frozen=True)
class Spreading:
    """The rows of `link` are spread in proportion to the density of `fit`, on its own cells."""

    fit: Composite
    link: Link
    smooth: bool  # whether the fit is a spline, which takes up what the groups share

    def _here(self, values: Array) -> Array:
        nodes, at = (link.grid.axes[0].centres for link in (self.fit.link, self.link))
        return interpolated(nodes, values, at)

    @cached_property
    def log(self) -> Array:
        densities = self.fit.log - np.log(self.fit.link.grid.volumes)
        log = self._here(densities.T).T + np.log(self.link.grid.volumes)
        return np.maximum(log - log.max(axis=1, keepdims=True), -200)

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        """The group and cell of each unit of exact values. The intervals' units follow them."""
        groups, cells = np.nonzero(self.link.exact)
        return groups, cells

    @cached_property
    def masses(self) -> tuple[Array, Array]:
        """Each unit's sum of weights, and of squared weights."""
        link = self.link
        return (
            np.r_[link.exact[self.filled], link.wide.weights],
            np.r_[link.exact_squares[self.filled], link.wide.squares],
        )

    def _centred(self, group: int) -> Array:
        x = self.fit.columns(group)
        return np.asarray(x - np.exp(self.fit.log[group]) @ x)

    def _responses(self, weights: Array, change: Callable[[int], Array]) -> Array:
        """How the spreading of the intervals' weights follows changes in a group's log density."""
        shares, found = self.link.shares(self.log), []
        for group, rows in self.link.by_group():
            x, mine = self._here(change(group)), shares[rows].T * weights[rows]
            found.append(mine.sum(axis=1)[:, None] * x - mine @ (shares[rows] @ x))
        return np.concatenate(found)

    def effects(self) -> Array:
        """Units by groups and cells, for a row of weight 1.

        A row adds its own shares. It also moves the density, and so the shares of all others.
        """
        link, (groups, cells), units = self.link, self.filled, len(self.masses[0])
        if (entries := 2 * units * link.exact.size) > _ENTRIES:
            raise ValueError(
                f"These intervals and groups need {entries:,} stored numbers; the limit is "
                f"{_ENTRIES:,}. Use fewer groups, or fewer cells, as in bins=100."
            )
        scores = np.empty((units, len(self.fit.theta)))
        # On the fit's own cells: what these cells cut off would pass for information.
        shares = replace(self.fit.link, wide=link.wide).shares(self.fit.log)
        for group, rows in link.by_group():
            x = self._centred(group)
            scores[: len(groups)][groups == group] = self._here(x)[cells[groups == group]]
            scores[len(groups) :][rows] = shares[rows] @ x
        effects = scores @ self.fit.inverse @ self._responses(link.wide.weights, self._centred).T
        shaped = effects.reshape(units, *link.exact.shape)
        shaped[np.arange(len(groups)), groups, cells] += 1
        shaped[np.arange(len(groups), units), link.wide.groups] += link.shares(self.log)
        return effects

    def _doubts(self, values: Array) -> Array:
        """The main ways in which the counts could differ, with the same rows, under the prior."""
        wide, (low, high) = self.link.wide, self.fit.link.grid.axes[0].support
        is_open = np.isinf(wide.high) & np.isinf(high) | np.isinf(wide.low) & np.isinf(low)

        def change(group: int) -> Array:
            log = self._centred(group) @ self.fit.inverse[:, : self.fit.shared.shape[1]]
            return np.asarray(log / np.hypot(1, np.linalg.norm(log, axis=1) / _LINEAR)[:, None])

        moves = self._responses(wide.weights * np.where(is_open, 1, _WITHIN_BRACKETS), change)
        scaled = moves / np.sqrt(np.maximum(values.reshape(-1, 1), 1e-300))
        return np.asarray(moves @ np.linalg.eigh(scaled.T @ scaled)[1][:, -_DOUBTS:]).T

    def counts(self) -> Counts:
        link, (weights, squares) = self.link, self.masses
        values, variances = link.spread(self.log), link.exact_squares.copy()
        np.add.at(variances, link.wide.groups, link.shares(self.log) * link.wide.squares[:, None])
        units, repeats = self.effects() * (squares / weights)[:, None], weights**2 / squares
        if self.smooth:
            units, repeats = _shaken(units, repeats, self._doubts(values))
        return Counts(link.grid, values, variances, units=units, repeats=repeats)


def _shaken(units: Array, repeats: Array, doubts: Array) -> tuple[Array, Array]:
    """Units whose covariance also has that of the doubts, and whose number and mean are as before.

    Each is split in halves, which are pushed in opposite ways along one doubt.
    """
    copies = -(-len(doubts) // len(units))
    units, repeats = np.repeat(units, copies, axis=0), np.repeat(repeats / copies, copies)
    which = np.arange(len(units)) % len(doubts)
    pushes = (doubts / np.sqrt(np.bincount(which, repeats))[:, None])[which]
    return np.r_[units + pushes, units - pushes], np.tile(repeats / 2, 2)
