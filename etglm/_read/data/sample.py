"""A small weighted sample that stands for all the rows.

It depends on the rows alone, never on their order or on how they are partitioned.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.types import Array, Name
from etglm._base.weighted import moments, spread
from etglm._read.data.counting import tally
from etglm._read.data.recoding import Recoding
from etglm._read.data.rows import Rows
from etglm._read.data.tally import BUDGET, Tally, merge, power_of_two
from etglm._read.masses import Masses


@dataclass(frozen=True, kw_only=True)
class Sample(Masses):
    """Distinct points with their masses. Equal rows merge, so it knows nothing of clusters."""

    names: tuple[Name, ...]
    points: Array
    groups: Array
    unit: float  # what a raw weight was multiplied by
    step: Array  # how far values were rounded; zero if they were not
    low: Array
    high: Array
    dropped: int
    _margins: tuple["Sample", ...] = ()
    deflation: float = 1.0  # every mass was divided by this, as clustered rows count for less

    @cached_property
    def x(self) -> Array:
        """The values on the first axis, which for a margin are distinct and sorted."""
        return np.ascontiguousarray(self.points[:, 0])

    @cached_property
    def margins(self) -> tuple["Sample", ...]:
        """Each axis by itself, with the groups pooled."""
        if self._margins:
            return self._margins
        if len(self.names) == 1 and not self.groups.any():
            return (self,)
        return tuple(self._margin(axis) for axis in range(len(self.names)))

    def deflated(self, factor: float) -> "Sample":
        if factor == 1:
            return self
        weights = self.weights / factor
        return replace(
            self,
            frequencies=self.frequencies / factor,
            weights=weights,
            squares=self.squares / factor if self.weighted else weights,
            _margins=tuple(margin.deflated(factor) for margin in self._margins),
            deflation=self.deflation * factor,
        )

    def shared_out(self, axis: int, pieces: Array, places: Array) -> "Sample":
        """Each point split evenly into so many pieces, which take these places on one axis."""
        rows = np.arange(len(pieces)).repeat(pieces)
        points, masses = self.points[rows], np.array([self.frequencies, self.weights, self.squares])
        points[:, axis] = places
        ends = points.min(axis=0), points.max(axis=0)
        new = merge(
            [Tally(points, self.groups[rows], (masses / pieces)[:, rows], self.step, *ends, 0)],
            False,
        )
        frequencies, weights, squares = new.masses
        return replace(
            self,
            points=new.points,
            groups=new.groups,
            frequencies=frequencies,
            weights=weights,
            squares=squares if self.weighted else weights,
            low=new.low,
            high=new.high,
        )

    def _margin(self, axis: int) -> "Sample":
        values, inverse = np.unique(self.points[:, axis], return_inverse=True)
        weights, only = np.bincount(inverse, self.weights), slice(axis, axis + 1)
        return Sample(
            names=self.names[only],
            points=values[:, None],
            groups=np.zeros(len(values), int),
            frequencies=np.bincount(inverse, self.frequencies),
            weights=weights,
            squares=np.bincount(inverse, self.squares) if self.weighted else weights,
            unit=self.unit,
            step=self.step[only],
            low=self.low[only],
            high=self.high[only],
            dropped=self.dropped,
        )

    @cached_property
    def sd(self) -> Array:
        return np.array([moments(m.x, m.weights)[1] for m in self.margins])

    @cached_property
    def spread(self) -> Array:
        return np.minimum([spread(m.x, m.weights) for m in self.margins], self.sd)


def _sample(names: tuple[Name, ...], counted: Tally) -> Sample:
    frequencies = weights = squares = counted.masses[0]
    unit = 1.0
    if len(counted.masses) > 1 and len(counted):
        unit = counted.masses[1].sum() / counted.masses[2].sum()
        weights, squares = counted.masses[1] * unit, counted.masses[2] * unit**2
    points = counted.points
    return Sample(
        names=names,
        points=points
        if counted.exact
        else np.minimum(np.maximum(points, counted.low), counted.high),
        groups=counted.groups,
        frequencies=frequencies,
        weights=weights,
        squares=squares,
        unit=unit,
        step=counted.step,
        low=counted.low,
        high=counted.high,
        dropped=counted.dropped,
    )


class Sampler:
    """Reads the rows once, and again only if a finer sample is needed than that pass gave."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self._names = rows, rows.roles.axes
        self._finest = [self._resolved(axis) for axis in range(len(self._names))]
        margins = [
            _sample((name,), _within_budget(counted))
            for name, counted in zip(self._names, self._finest, strict=True)
        ]
        for margin in margins:
            _check_varies(margin, rows.roles.recoding)
        self.sample = margins[0] if len(margins) == 1 else self._joint(margins)

    def _count(self, axes: list[int], step: Array | None) -> Tally:
        return self.rows.reduce(partial(tally, axes=axes, step=step), merge)

    def _resolved(self, axis: int) -> Tally:
        """The exact values, or a lattice so fine that more cells than the budget are filled."""
        counted = self.rows.counted if axis == 0 else None
        counted = self._count([axis], None) if counted is None else counted
        if not counted.exact and len(counted) <= BUDGET:
            counted = self._count([axis], np.zeros(1))
        while not counted.exact and len(counted) <= BUDGET and counted.step[0] > 1e-140:
            counted = self._count([axis], counted.step / 1024)
        return counted

    def _joint(self, margins: list[Sample]) -> Sample:
        axes = list(range(len(margins)))
        if margins[0].frequencies.sum() <= 4 * BUDGET or max(map(len, self._finest)) <= BUDGET:
            counted = self._count(axes, np.zeros(len(axes)))
            if counted.exact:
                return _check_rank(_sample(self._names, counted))
        fraction = margins[0].size ** -0.2 * (0.5 if len(axes) == 2 else 2)
        step = np.array([power_of_two(m.spread[0] * max(fraction, 0.01)) for m in margins])
        joint = _sample(self._names, self._count(axes, step))
        return _check_rank(replace(joint, _margins=tuple(m.margins[0] for m in margins)))

    def refine(self, step: float) -> bool:
        """Make a one-axis sample at least this fine. False if it already was."""
        if len(self._names) > 1 or self.sample.step[0] <= step:
            return False
        wanted = np.array([power_of_two(step)])
        if self._finest[0].step[0] > wanted[0]:
            self._finest[0] = self._count([0], wanted)
        finer = _sample(self._names, self._finest[0].at(wanted))
        self.sample = finer.deflated(self.sample.deflation)
        return True


def _within_budget(counted: Tally) -> Tally:
    """The finest lattice that fills no more cells than the budget."""
    if len(counted) <= BUDGET:
        return counted
    x, step = counted.points[:, 0], counted.step[0]
    if not step:
        gaps = np.sort(np.diff(x)[np.diff(counted.groups) == 0])
        # At a smaller step than this, over BUDGET neighbours are sure to be in different cells.
        step = power_of_two(gaps[-min(BUDGET, len(gaps))] / 2)
    cells = np.floor(x * (1 / step))
    while np.count_nonzero(cells[1:] != cells[:-1]) >= BUDGET:
        step *= 2
        np.floor(np.multiply(cells, 0.5, out=cells), out=cells)
    return counted.at(np.array([step]))


def _check_varies(margin: Sample, recoding: Recoding) -> None:
    name, low, high = margin.names[0], margin.low[0], margin.high[0]
    if recoding.atoms and not low < high:
        raise ValueError(
            f"Column {name!r} has fewer than two distinct values besides its atoms, so there is no "
            "density to fit to the rest. Name fewer atoms, or pass discrete=True."
        )
    if not len(margin.points):
        raise ValueError(
            f"Column {name!r} has no usable rows: the data are empty, all missing, outside the "
            "subset, or have weights or counts that are all zero. A density needs at least two "
            "distinct values."
        )
    if high - low <= 1e-15 * max(-low, high):
        raise ValueError(
            f"Column {name!r} is constant: its only value is {low:g}. A density needs at least "
            "two distinct values."
        )
    if margin.sd[0] < 1 / limits.MAGNITUDE:
        raise ValueError(
            f"Column {name!r} has a spread below the limit of {1 / limits.MAGNITUDE:g}. Rescale "
            "it, or check that one row does not have all the weight."
        )


def _check_rank(sample: Sample) -> Sample:
    """Refuse axes that lie on a line or a plane. One far row must not make them look so."""
    middle = np.median(sample.points, axis=0)
    scaled = (sample.points - middle) / sample.spread
    # Points on a plane are dependent in homogeneous coordinates, however each row is scaled.
    rows = np.column_stack([scaled, np.ones(len(scaled))])
    rows *= (np.sqrt(sample.weights / sample.size) / np.linalg.norm(rows, axis=1))[:, None]
    rounding = 0.22 * float((sample.step / sample.spread).max())
    if np.linalg.eigvalsh(rows.T @ rows)[0] < max(1e-6, rounding) ** 2:
        raise ValueError(
            f"The axes {list(sample.names)} are collinear: the rows lie on a line or a plane, "
            "where there is no joint density. Drop one of these columns."
        )
    return sample
