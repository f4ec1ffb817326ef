"""A product grid of cells, and counting into it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.scales import PLAIN, Scale
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Interval, Name
from etglm._read.data.recoding import wrapped


@stored("name support origin step index edges scale lattice period")
@dataclass(frozen=True)
class Axis:
    """The cells along one axis.

    Default cells are those of a lattice that lie near data, and share each value between its two
    nearest centres. Cells given by `edges` hold whole counts.
    """

    name: Name
    support: Interval
    origin: float
    step: float  # zero if the cells differ in width
    index: Array  # each cell's place on the lattice; it jumps where a stretch was dropped
    edges: Array | None = None
    scale: Scale = PLAIN  # all the above are on this scale, u = T(x)
    lattice: float = 0.0  # the step between the only values that x takes, if it is discrete
    period: Interval | None = None  # of x; the last cell then touches the first

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def centres(self) -> Array:
        if self.edges is None:
            return self.origin + self.step * self.index
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def values(self) -> Array:
        """The centres, in x's units."""
        return self.scale.inverse(self.centres)

    @property
    def bounds(self) -> Interval:
        """The support, in x's units. That of a lattice runs from value to value."""
        if self.period is not None and not self.lattice:
            return self.period
        ends = self.scale.inverse(self.support) + np.array([1, -1]) * self.lattice / 2
        # A scale's round-off must not move a bound off zero.
        low, high = np.where(np.abs(ends) < self.scale.round_off, 0, ends).tolist()
        return (float(f"{low:.14g}"), float(f"{high:.14g}")) if self.scale else (low, high)

    @property
    def discrete(self) -> bool:
        """Whether the cells are the lattice itself. On a scale they are fine cells, as ever."""
        return bool(self.lattice) and not self.scale

    @property
    def periodic(self) -> bool:
        return self.period is not None

    def forward(self, x: Array) -> Array:
        """Where values of x lie among the cells."""
        return self.scale.clipped(wrapped(x, self.support if self.periodic else None))

    @cached_property
    def widths(self) -> Array:
        return np.full(len(self), self.step) if self.edges is None else np.diff(self.edges)

    @cached_property
    def joined(self) -> Array:
        """Whether each cell but the last touches the next."""
        return self.index[1:] - self.index[:-1] == 1

    def locate(self, x: Array) -> list[tuple[Array, Any]]:
        """The cells that receive each value, and the share that each receives."""
        if self.edges is not None:
            cell = np.searchsorted(self.edges, x, side="right") - 1
            return [(np.clip(cell, 0, len(self) - 1), 1.0)]
        if self.periodic:
            below, share = np.divmod((x - self.origin) / self.step, 1)
            cell = below.astype(np.intp) % len(self)
            return [(cell, 1 - share), ((cell + 1) % len(self), share)]
        first, last, place = (
            float(self.index[0]),
            float(self.index[-1]),
            (x - self.origin) / self.step,
        )
        if place.min(initial=first) < first or place.max(initial=first) >= last:
            below = np.minimum(np.floor(np.clip(place, first, last, out=place)), last - 1)
        else:
            below = np.floor(place)
        if last - first + 1 == len(self):
            cell = below.astype(np.intp) - self.index[0]
        else:
            cell = np.searchsorted(self.index, below.astype(np.int64))
        share = place - below
        return [(cell, 1 - share), (cell + 1, share)]

    def nearest(self, x: Array) -> Array:
        return np.searchsorted((self.centres[:-1] + self.centres[1:]) / 2, x)


@dataclass(frozen=True)
class Grid:
    """Cells are numbered in C order: the last axis varies fastest."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[Any]:
        return [axis.name for axis in self.axes]

    @cached_property
    def volumes(self) -> Array:
        return outer([axis.widths for axis in self.axes])

    def centres(self, cells: Array | None = None) -> Array:
        """A row of coordinates for each of these cells, or for all."""
        if len(self.axes) == 1:
            return self.axes[0].centres[np.arange(self.size) if cells is None else cells, None]
        places = np.unravel_index(np.arange(self.size) if cells is None else cells, self.shape)
        return np.array([axis.centres[k] for axis, k in zip(self.axes, places, strict=True)]).T

    def points(self, cells: Array | None = None) -> Array:
        """The centres, in x's units."""
        centres = self.centres(cells)
        if not any(axis.scale for axis in self.axes):
            return centres
        return np.array([a.scale.inverse(u) for a, u in zip(self.axes, centres.T, strict=True)]).T

    def forward(self, points: Array) -> Array:
        """Where points in x's units lie among the cells."""
        return np.array([axis.forward(x) for axis, x in zip(self.axes, points.T, strict=True)]).T

    def log_slope(self, points: Array) -> Array:
        """The log Jacobian at points in x's units: what a log density on the cells lacks."""
        return np.sum([a.scale.log_slope(x) for a, x in zip(self.axes, points.T, strict=True)], 0)

    def shares(self, values: Sequence[Array], groups: Array | None) -> Iterator[tuple[Array, Any]]:
        """For each corner around the rows: its place among groups by cells, and its share."""
        located = [axis.locate(x) for axis, x in zip(self.axes, values, strict=True)]
        for corner in itertools.product(*located):
            cell, share = corner[0]
            for length, (more, part) in zip(self.shape[1:], corner[1:], strict=True):
                cell, share = cell * length + more, share * part
            yield cell if groups is None else cell + groups * self.size, share

    def add(
        self, totals: Array, values: Sequence[Array], groups: Array | None, masses: Sequence[Any]
    ) -> None:
        """Add rows to `totals`, which has a layer for each mass, of groups by cells."""
        for cell, share in self.shares(values, groups):
            for layer, mass in zip(totals, masses, strict=True):
                np.add.at(layer.reshape(-1), cell, share * mass)


def outer(factors: Sequence[Array]) -> Array:
    """The product of one factor per axis, at every cell."""
    return reduce(np.multiply.outer, factors).ravel()


def along(matrix: Foreign, values: Array, axis: int) -> Array:
    """Apply a sparse matrix to one axis of an array."""
    lines = np.moveaxis(values, axis, 0)
    result = matrix @ lines.reshape(len(lines), -1)
    return np.moveaxis(result.reshape(-1, *lines.shape[1:]), 0, axis)
