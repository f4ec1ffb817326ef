"""Maximum likelihood for intervals, with a carrier that does not smooth."""

from dataclasses import dataclass

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.kernels import KERNELS
from etglm._base.linalg import whitener
from etglm._base.types import Array
from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.composite.binning import link
from etglm._estimate.composite.link import Link
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.glm.model import Model, pose
from etglm._estimate.grid.cells import Grid
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._models.censored.group_tilts import WEAK_RIDGE, model_of
from etglm._models.censored.turnbull import Pilot
from etglm._read.design.basis import Basis
from etglm._read.intervals.distinct import Intervals

_CELLS = 700
# How far the cells may go past the last finite end, in multiples of the ends' range.
_REACHES = np.array([0.25, 1, 4, 16, 64, 256, 1024])


def _tangent(model: Model, on: Link) -> Composite:
    """The family that touches the model: its terms, and the scores of its carrier's parameters."""
    problem, first = model.problem, model.design.constants
    own = problem.on_grid(model.basis[:, first:])
    roots = np.sqrt(problem.counts.pooled / problem.counts.size)[:, None]
    derivative, shared = problem.estimate.derivative, np.empty((len(roots), 0))
    if derivative is not None:
        scores = derivative.apply(roots * np.random.default_rng(0).normal(size=(len(roots), 12)))
        shared = scores @ whitener(scores * roots, relative=1e-6)
    ridge = np.r_[np.full(shared.shape[1], WEAK_RIDGE), np.maximum(model.ridge[first:], 1e-8)]
    theta = np.r_[np.zeros(shared.shape[1]), model.theta[first:]]
    return Composite(on, np.maximum(problem.estimate.log, -1e4), shared, own, ridge, theta)


@dataclass(frozen=True)
class Unsmoothed:
    pilot: Pilot
    rows: Intervals
    basis: Basis
    carrier: Carrier
    penalty: float | None
    bandwidth: float

    def _on(self, grid: Grid) -> Composite:
        """EM, in which each E step uses the best of the densities that touch the last M step's."""
        on, u = link(self.rows, grid), grid.axes[0].centres
        smoother = GridSmoother(grid, KERNELS["gaussian"], [np.array([self.bandwidth])])
        beyond = self.pilot.scores(u) - np.interp(u, *self.pilot.probits)
        log = np.tile(np.log(grid.volumes) - 4 * beyond**2, (len(on.exact), 1))
        for _ in range(100):
            values = on.completed(np.maximum(log - log.max(axis=1, keepdims=True), -200))
            problem = pose(Counts(grid, values, values), smoother, self.carrier)
            fit = _tangent(model_of(problem, self.basis, self.penalty), on).solved()
            log = fit.log
            if np.abs(on.completed(log) - values).sum() < 1e-5 * values.sum():
                return fit
        raise NotEstimable("the likelihood of the intervals has no maximum")

    def fit(self, cells: int | None) -> Composite:
        """Each side is pushed out while the density falls there, until nothing is cut off."""

        def reaching(steps: Array) -> Composite:
            reach = np.where((steps == 0) & ~is_open, near, _REACHES[steps])
            return self._on(self.pilot.grid(tuple(reach), cells or _CELLS))

        # A side that has no tail ends where it would for exact values.
        near = min(
            KERNELS["gaussian"].margin
            * self.bandwidth
            / np.ptp(np.r_[self.pilot.ends, self.pilot.probits[0]]),
            _REACHES[0],
        )
        is_open = np.isinf([self.rows.low.min(), self.rows.high.max()])
        fit = reaching(steps := np.zeros(2, int))
        while True:
            # An open end that is too short for its rows makes even the right family rise.
            wanted = cut_off(fit, falling=True) | (cut_off(fit) & is_open & (steps < 2))
            if not (wanted := wanted & (steps < len(_REACHES) - 1)).any():
                return fit
            steps += wanted
            try:
                fit = reaching(steps)
            except NotEstimable:
                return fit


def cut_off(fit: Composite, falling: bool = False, tolerance: float = 1e-6) -> Array:
    """For each side, whether the cells end, short of the support's bound, while mass remains."""
    (axis,), found = fit.link.grid.axes, []
    assert axis.edges is not None
    log = fit.log - np.log(axis.widths)
    middle = axis.centres[np.argmax(np.cumsum(np.exp(fit.log).mean(axis=0)) > 0.5)]
    for side, inner in ((0, 1), (-1, -2)):
        remains = np.exp(log[:, side]) * abs(axis.edges[side] - middle) > tolerance
        falls = (log[:, side] < log[:, inner])[remains].all() or not falling
        found.append(remains.any() and falls and axis.edges[side] != axis.support[side])
    return np.array(found)
