"""A density's modes, and its highest-density regions."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from etglm._base.errors import is_number
from etglm._base.types import Array
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Joint, Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis

_POINTS = 8000
_RIPPLE = 1e-4  # in the log density: what interpolation can add
_NEGLIGIBLE = 1e-9  # of the mass
_LOWEST = -1e6  # stands for the log of zero


def _profile(axis: Axis, line: Line) -> tuple[Array, Array]:
    """Points that follow both the cells and the mass, and the log density there."""
    x = axis.values
    if axis.lattice:
        x = line.ppf(special.expit(np.linspace(-25, 25, _POINTS)))
        first, last = x[0], min(x[-1], x[0] + 100 * _POINTS * axis.lattice)
        every = first + axis.lattice * np.arange(round((last - first) / axis.lattice) + 1)
        x = np.unique(np.r_[every, x].round(9 - int(np.floor(np.log10(axis.lattice)))))
    else:
        pieces = -(-_POINTS // len(x))
        x = np.interp(np.arange((len(x) - 1) * pieces + 1) / pieces, np.arange(len(x)), x)
        tails = special.expit(np.linspace(-30, 0, 300))
        x = np.r_[x, line.ppf(tails), line.isf(tails), line.support]
        x = np.unique(x[np.isfinite(x)])
    return x, np.fmax(line.logpdf(x), _LOWEST)


def _atoms(line: Line) -> tuple[Array, Array]:
    """On a lattice they are values like any other."""
    return (np.empty(0), np.empty(0)) if line.step else line.atoms


def _continuous_cdf(line: Line, x: Array) -> Array:
    values, probabilities = _atoms(line)
    return line.cdf(x) - (x[:, None] >= values) @ probabilities


def _peaks(logs: Array, prominence: float) -> Array:
    """The places of the peaks that rise this far above the pass that leads to a taller one."""
    padded = np.r_[2 * _LOWEST, logs, 2 * _LOWEST]
    places, found = scipy.signal.find_peaks(padded, prominence=_RIPPLE)
    heights = np.exp(logs[places - 1] - logs.max())
    kept = places[-heights * np.expm1(-found["prominences"]) >= prominence] - 1
    # Peaks of equal height do not count as taller than each other, so a level top gives many.
    dips = [min(logs[a], logs[b]) - logs[a:b].min() for a, b in itertools.pairwise(kept)]
    return np.array(
        [
            run[len(run) // 2]
            for run in np.split(kept, np.flatnonzero(np.greater(dips, _RIPPLE)) + 1)
        ]
    )


def _on_a_line(axis: Axis, line: Line, prominence: float) -> pd.DataFrame:
    """Each mode's place and height, and the mass between the lowest points beside it."""
    x, logs = _profile(axis, line)
    # A circle is cut open at its lowest point.
    start = int(logs.argmin()) if axis.periodic else 0
    order = np.roll(np.arange(len(x)), -start)
    peaks = _peaks(logs[order], prominence)
    passes = [a + logs[order[a:b]].argmin() for a, b in itertools.pairwise(peaks)]
    masses = np.diff(np.r_[0, _continuous_cdf(line, x)[:-1], 1 - _atoms(line)[1].sum()])
    masses = np.add.reduceat(masses[order], np.r_[0, np.add(passes, 1)].astype(int))
    places = x[order[peaks]]
    if not axis.lattice:
        left, right = (x[np.clip(order[peaks] + side, 0, len(x) - 1)] for side in (-1, 1))
        near = np.c_[places, np.linspace(left, right, 65).T]
        best = line.logpdf(near.ravel()).reshape(near.shape).argmax(axis=1)
        places = near[np.arange(len(near)), best]
    values, probabilities = _atoms(line)
    columns = {
        "location": np.r_[values, places],
        "density": np.r_[np.full(len(values), np.inf), np.exp(line.logpdf(places))],
        "mass": np.r_[probabilities, masses],
    }
    return pd.DataFrame(columns)


def _on_a_surface(tabulation: Tabulation, joint: Joint, prominence: float) -> pd.DataFrame:
    """Every cell climbs to a peak; then the peaks that do not stand out join a taller neighbour."""
    grid, live = tabulation.grid, np.flatnonzero(np.isfinite(tabulation.log))
    points = grid.points(live)
    logs = np.full(grid.size, _LOWEST)
    surface = joint if isinstance(joint, Surface) else Surface(tabulation)
    logs[live] = np.fmax(surface.logpdf(points), _LOWEST)
    ranks = np.argsort(np.argsort(logs, kind="stable"))
    places, parent, edges = np.unravel_index(live, grid.shape), np.arange(grid.size), []
    ends: Any = tuple("wrap" if axis.periodic else "clip" for axis in grid.axes)
    for step in itertools.product((-1, 0, 1), repeat=len(places)):
        moved: Any = tuple(k + d for k, d in zip(places, step, strict=True))
        edges.append(np.ravel_multi_index(moved, grid.shape, mode=ends))
        parent[live] = np.where(ranks[edges[-1]] > ranks[parent[live]], edges[-1], parent[live])
    while (parent != (higher := parent[parent])).any():
        parent = higher
    pairs = np.concatenate([np.c_[live, e][parent[live] < parent[e]] for e in edges])
    passes = pd.Series(logs[pairs].min(axis=1)).groupby(list(parent[pairs].T)).max()
    heights, owner = np.exp(logs - logs.max()), np.arange(grid.size)

    def summit(cell: int) -> int:
        while owner[cell] != cell:
            cell = owner[cell]
        return cell

    for pair, level in passes.sort_values(ascending=False).items():
        low, high = sorted(map(summit, pair), key=ranks.__getitem__)
        rise = logs[low] - level
        if rise < _RIPPLE or -heights[low] * np.expm1(-rise) < prominence:
            owner[low] = high
    tops, basin = np.unique(parent[live], return_inverse=True)
    peaks, merged = np.unique([summit(top) for top in tops], return_inverse=True)
    weights = np.exp(tabulation.log[live] - tabulation.log.max()) * grid.volumes[live]
    table = pd.DataFrame(
        {
            "location": list(map(tuple, grid.points(peaks).tolist())),
            "density": np.exp(joint.logpdf(grid.points(peaks))),
            "mass": np.bincount(merged[basin], weights) / weights.sum(),
        }
    )
    return table[heights[peaks] >= prominence]


def modes(tabulation: Tabulation, shape: Line | Joint, prominence: float = 0.0) -> pd.DataFrame:
    """Tallest first. A mode's mass runs to the lowest points between it and its neighbours."""
    if not is_number(prominence) or not 0 <= prominence < 1:
        raise ValueError(
            f"prominence must be a share of the tallest peak, such as 0.05, but is {prominence!r}."
        )
    if isinstance(shape, Joint):
        table = _on_a_surface(tabulation, shape, prominence)
    else:
        table = _on_a_line(tabulation.grid.axes[0], shape, prominence)
    table = table[table["mass"] > _NEGLIGIBLE]
    return table.sort_values(["density", "mass"], ascending=False, ignore_index=True)


def _runs(chosen: Array) -> tuple[Array, Array]:
    """The first and the last place of each run of true values."""
    starts, stops = np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2).T
    return starts, stops - 1


def _above(x: Array, logs: Array, level: float) -> Array:
    """The intervals on which the log density reaches this level."""
    ends = []
    for inner, side in zip(_runs(logs >= level), (-1, 1), strict=True):
        outer = np.clip(inner + side, 0, len(x) - 1)
        share = (logs[inner] - level) / np.where(outer == inner, 1, logs[inner] - logs[outer])
        ends.append(x[inner] + share * (x[outer] - x[inner]))
    return np.column_stack(ends)


def _ranked(line: Line, x: Array) -> Array:
    """The log density, tipped so that where it is level the middle comes first."""
    return np.fmax(line.logpdf(x), _LOWEST) - 1e-6 * np.abs(line.cdf(x) - 0.5)


def _continuous_region(axis: Axis, line: Line, mass: float) -> Array:
    """The intervals, (k, 2), of {x: f(x) ≥ c}, with c set to hold this mass (Hyndman 1996)."""
    x, logs = _profile(axis, line)
    if axis.lattice:
        shares, order = np.diff(np.r_[0, _continuous_cdf(line, x)]), np.argsort(-logs)
        count = np.searchsorted(np.cumsum(shares[order]), mass - 1e-12) + 1
        chosen = np.isin(np.arange(len(x)), order[:count])
        return np.column_stack([x[end] for end in _runs(chosen)])
    logs = _ranked(line, x)

    def excess(level: float) -> float:
        below = _continuous_cdf(line, _above(x, logs, level).ravel())
        return float(below[1::2].sum() - below[::2].sum() - mass)

    top, level = logs.max(), logs.max() - 700
    if excess(level) > 0:
        level = scipy.optimize.brentq(excess, level, top + 1e-6, xtol=1e-14, maxiter=500)
    return _above(x, logs, min(level, top))


def hdi(axis: Axis, line: Line, mass: float = 0.95) -> Array:
    """The smallest region with this mass, as sorted (low, high) rows. Atoms come first in line."""
    if not is_number(mass) or not 0 < mass < 1:
        raise ValueError(f"mass must be between 0 and 1, such as 0.95, but is {mass!r}.")
    values, probabilities = _atoms(line)
    order = np.argsort(-probabilities, kind="stable")
    taken = order[: np.searchsorted(np.cumsum(probabilities[order]), mass) + 1]
    rest, rows = mass - probabilities[taken].sum(), np.empty((0, 2))
    if rest > 0:
        rows = _continuous_region(axis, line, rest)
    alone = [v for v in values[taken] if not ((rows[:, 0] <= v) & (v <= rows[:, 1])).any()]
    rows = np.r_[rows, np.c_[alone, alone]]
    return rows[np.argsort(rows[:, 0])]


def level(axis: Axis, line: Line, at: Array) -> Array:
    """The mass of the smallest `hdi` that holds each value: that of the atoms, and of f >= f(x)."""
    x, logs = _profile(axis, line)
    if axis.lattice:
        masses, order = np.diff(np.r_[0, line.cdf(x)]), np.argsort(-logs)
        passed = np.searchsorted(-logs[order], 1e-9 - line.logpdf(at), side="right")
        return np.minimum(np.r_[0, masses[order].cumsum()][passed] + (line.logpdf(at) < -1e5), 1)
    values, probabilities = _atoms(line)
    masses = np.maximum(np.diff(_continuous_cdf(line, x)), 0)
    order = np.argsort(depths := -_ranked(line, x[:-1] / 2 + x[1:] / 2))
    above = masses[order].cumsum() - masses[order] / 2
    found = probabilities.sum() + np.interp(-_ranked(line, at), depths[order], above, 0, np.inf)
    for value, probability in zip(values, probabilities, strict=True):
        found[at == value] = probabilities[probabilities >= probability].sum()
    return np.where(line.log_likelihood(at) > -np.inf, np.minimum(found, 1), 1)
