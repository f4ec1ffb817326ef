"""What every density on several axes offers, and one that is tabulated on two or three."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.types import Array, Foreign
from etglm._estimate.density import integrals
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis, Grid, outer

_DRAWS = 2**15


class Joint(ABC):
    """Points are (n, d) arrays in x's units, and hold no NaN."""

    @abstractmethod
    def logpdf(self, points: Array) -> Array: ...

    @abstractmethod
    def draw(self, count: int, random: np.random.Generator) -> Array: ...

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def cov(self) -> Array: ...

    @abstractmethod
    def entropy(self) -> float: ...

    def var(self) -> Array:
        return self.cov().diagonal().copy()

    def heights(self, points: Array) -> Array:
        """What `level` ranks points by."""
        return self.logpdf(points)

    @cached_property
    def draws(self) -> Array:
        return self.draw(_DRAWS, np.random.default_rng(0))

    @cached_property
    def _drawn_heights(self) -> Array:
        return np.sort(self.heights(self.draws))

    def level(self, points: Array) -> Array:
        """P(f(X) >= f(x)), as a share of fixed draws (Hyndman, 1996)."""
        return 1 - self._drawn_heights.searchsorted(self.heights(points) - 1e-9) / _DRAWS


def interpolate(grid: Grid, values: Array, points: Array) -> Array:
    """Multilinear between centres, and level from the last centre of a run outwards."""
    located = []
    for axis, x in zip(grid.axes, points.T, strict=True):
        near = axis.nearest(x)
        side = np.where(x < axis.centres[near], -1, 1)
        other = near + side * np.r_[False, axis.joined, False][near + (side > 0)]
        gap = axis.centres[other] - axis.centres[near]
        if axis.periodic:
            other, gap = (near + side) % len(axis), side * axis.step
        share = np.divide(x - axis.centres[near], gap, out=np.zeros(len(x)), where=other != near)
        located.append([(near, 1 - share), (other, share)])
    shaped, result = values.reshape(grid.shape), np.zeros(len(points))
    for corner in itertools.product(*located):
        result += shaped[tuple(k for k, _ in corner)] * np.prod([share for _, share in corner], 0)
    return result


class _Hats:
    """Along one axis, each centre carries a hat: a slope to each neighbour, or a flat half cell."""

    def __init__(self, axis: Axis) -> None:
        self.sloped = np.array([np.r_[False, axis.joined], np.r_[axis.joined, False]])
        gaps = np.diff(axis.centres)
        self.lengths = np.where(self.sloped, [np.r_[0, gaps], np.r_[gaps, 0]], axis.widths / 2)
        self.sides = self.lengths * np.where(self.sloped, 1 / 2, 1)
        self.areas = self.sides.sum(axis=0)
        first = self.sides * self.lengths * np.where(self.sloped, 1 / 3, 1 / 2)
        second = self.sides * self.lengths**2 * np.where(self.sloped, 1 / 6, 1 / 3)
        offsets = (first[1] - first[0]) / self.areas
        self.means = axis.centres + offsets
        self.variances = second.sum(axis=0) / self.areas - offsets**2
        if axis.scale:  # two points with the hat's mean and variance carry both over to x
            low, high = axis.scale.inverse(self.means + np.outer([-1, 1], np.sqrt(self.variances)))
            self.means, self.variances = (low + high) / 2, (high - low) ** 2 / 4

    def jitter(self, cells: Array, random: np.random.Generator) -> Array:
        side = (random.random(len(cells)) * self.areas[cells] > self.sides[0, cells]).astype(int)
        u = random.random(len(cells))
        return (
            (2 * side - 1)
            * self.lengths[side, cells]
            * np.where(self.sloped[side, cells], 1 - np.sqrt(u), u)
        )


class Surface(Joint):
    """Multilinear between the centres, so mass, moments, margins and draws are all exact."""

    def __init__(self, tabulation: Tabulation) -> None:
        self._tabulation, self.grid = tabulation, tabulation.grid
        self._hats = [_Hats(axis) for axis in self.grid.axes]
        self._live = np.isfinite(tabulation.log)
        values = np.exp(tabulation.log - tabulation.log.max()).reshape(self.grid.shape)
        values = values if tabulation.sharpened else _sharpened(values, self.grid)
        masses = values.ravel() * outer([hats.areas for hats in self._hats])
        self._values, self._masses = values.ravel() / masses.sum(), masses / masses.sum()
        self._shift = tabulation.log.max() + np.log(masses.sum())

    def logpdf(self, points: Array) -> Array:
        """At points in x's units."""
        if not any(axis.scale or axis.periodic for axis in self.grid.axes):
            return self._on_cells(points)
        log = self._on_cells(
            np.nan_to_num(self.grid.forward(points), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        )
        return log + np.where(log > -np.inf, np.nan_to_num(self.grid.log_slope(points)), 0)

    def _on_cells(self, points: Array) -> Array:
        """log f at points, (n, axes), on the scales: multilinear among the cells, a tail beyond."""
        on_grid, supported = np.ones((2, len(points)), bool)
        for axis, x in zip(self.grid.axes, points.T, strict=True):
            near = axis.nearest(x)
            on_grid &= np.abs(x - axis.centres[near]) <= axis.widths.max() / 2 * (1 + 1e-9)
            supported &= (x >= axis.support[0]) & (x <= axis.support[1]) & np.isfinite(x)
        result, inside = np.full(len(points), -np.inf), on_grid & supported
        with np.errstate(divide="ignore"):
            result[inside] = np.log(interpolate(self.grid, self._values, points[inside]))
        if self._tabulation.tails and (far := supported & np.isneginf(result)).any():
            result[far] = self._tail(points[far])
        return result

    @cached_property
    def _rim(self) -> tuple[Foreign, Array, Array]:
        assert self._tabulation.tails
        h, cells = np.concatenate(self._tabulation.tails), np.flatnonzero(self._live)
        return scipy.spatial.KDTree(self.grid.centres(cells) / h, balanced_tree=False), cells, h

    def _tail(self, points: Array) -> Array:
        """A Gaussian kernel's fall from the nearest cell, which is 4h from the data."""
        tree, cells, h = self._rim
        u, nearest = tree.query(np.clip(points, -1e150 * h, 1e150 * h) / h)
        return self._tabulation.log[cells[nearest]] - self._shift - 4 * u - u * u / 2

    def _summed(self, *keep: int) -> Array:
        others = tuple(k for k in range(len(self._hats)) if k not in keep)
        return self._masses.reshape(self.grid.shape).sum(axis=others)

    def mean(self) -> Array:
        return np.array([self._summed(k) @ hats.means for k, hats in enumerate(self._hats)])

    def cov(self) -> Array:
        centred = [hats.means - mean for hats, mean in zip(self._hats, self.mean(), strict=True)]
        result = np.diag(
            [
                self._summed(k) @ (centred[k] ** 2 + hats.variances)
                for k, hats in enumerate(self._hats)
            ]
        )
        for a, b in itertools.combinations(range(len(centred)), 2):
            result[a, b] = result[b, a] = centred[a] @ self._summed(a, b) @ centred[b]
        return result

    def draw(self, count: int, random: np.random.Generator) -> Array:
        cells = random.choice(self.grid.size, count, p=self._masses)
        places = np.unravel_index(cells, self.grid.shape)
        jitter = [hats.jitter(k, random) for hats, k in zip(self._hats, places, strict=True)]
        drawn = self.grid.centres(cells).T + jitter
        return np.array([a.scale.inverse(u) for a, u in zip(self.grid.axes, drawn, strict=True)]).T

    def pair(self, a: int, b: int) -> Array:
        """The density of two of the axes, at their centres and on their scales."""
        return self._summed(a, b) / np.outer(self._hats[a].areas, self._hats[b].areas)

    def entropy(self) -> float:
        log, live = self._tabulation.log, np.flatnonzero(self._live)
        masses = np.exp(log[live] - log.max()) * self.grid.volumes[live]
        return integrals.entropy(masses, self.logpdf(self.grid.points(live)))

    def margin(self, *axes: int) -> Tabulation:
        """Of these axes, in this order."""
        masses = self._summed(*axes).transpose(np.argsort(np.argsort(axes))).ravel()
        with np.errstate(divide="ignore"):
            return self._on(axes, np.log(masses / outer([self._hats[k].areas for k in axes])))

    def given(self, axes: Sequence[int], values: Array) -> Tabulation | None:
        """The density of the other axes. None if these values have none."""
        rest = [k for k in range(len(self._hats)) if k not in axes]
        grid = Grid(tuple(self.grid.axes[k] for k in rest))
        points = np.empty((grid.size, len(self._hats)))
        points[:, axes], points[:, rest] = values, grid.points()
        log = self.logpdf(points) - grid.log_slope(points[:, rest])
        if not np.isfinite(top := log.max()):
            return None
        return self._on(rest, np.where(log > top - 600, log - top, -np.inf))

    def _on(self, axes: Sequence[int], log: Array) -> Tabulation:
        """The density that has these logs at the centres of some of the axes."""
        grid, tails = Grid(tuple(self.grid.axes[k] for k in axes)), self._tabulation.tails
        tails = tails and tuple(tails[k] for k in axes)
        return Tabulation(grid, log, log, tails, True, sharpened=True)


def _sharpened(values: Array, grid: Grid) -> Array:
    """Take back the variance that linear binning and linear interpolation each add, Δ²/6."""
    for k, axis in enumerate(grid.axes):
        values = _sharpened_along(values, k, axis)
    return values


def _sharpened_along(values: Array, k: int, axis: Axis) -> Array:
    if axis.edges is not None:
        return values
    lines = np.moveaxis(values, k, 0)
    lines = np.concatenate([lines[-1:], lines, lines[:1]]) if axis.periodic else lines.copy()
    middle = lines[1:-1]
    with np.errstate(all="ignore"):
        bend = (lines[:-2] + lines[2:]) / middle - 2
    middle *= np.maximum(1 - np.nan_to_num(bend) / 6, 0.2)
    return np.moveaxis(middle if axis.periodic else lines, 0, k)
