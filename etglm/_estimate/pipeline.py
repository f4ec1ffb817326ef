"""From a sample and a bandwidth to a fitted model: counts on a grid, carrier, GLM."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, Interval
from etglm._estimate.bandwidth import rules
from etglm._estimate.bandwidth.rules import by_rule
from etglm._estimate.bandwidth.ties import Ties, as_counts, find_ties
from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.glm import diagnosis
from etglm._estimate.glm.model import Model, Problem, fit_model, pose
from etglm._estimate.grid import counts as counting
from etglm._estimate.grid.placement import Kind, Request, lay_out
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.preparation import Prepared
from etglm._estimate.settings import Settings, per_axis
from etglm._read.data.sample import Sample
from etglm._read.design.basis import Basis, Design
from etglm._read.formula.parsing import Formula

# A sample stands in for the rows once its rounding is this small a part of the bandwidth.
_ROUNDING = 1 / 16


@dataclass(frozen=True)
class Bandwidth:
    """One value for each axis. A local bandwidth also has a profile: points, and log ratios."""

    values: Array
    profile: tuple[Array, Array] | None = None

    def times(self, factor: float) -> "Bandwidth":
        return Bandwidth(self.values * factor, self.profile)

    def at(self, axis: int, x: Array) -> Array:
        if self.profile is None:
            return self.values[axis : axis + 1]
        return self.values[0] * np.exp(np.interp(x, *self.profile))

    def extremes(self, axis: int) -> tuple[float, float]:
        every = self.at(axis, self.profile[0] if self.profile else np.empty(0))
        return float(every.min()), float(every.max())


class Pipeline:
    """One data set and formula, ready to be fitted at any bandwidth."""

    def __init__(self, formula: Formula, prepared: Prepared, settings: Settings) -> None:
        self.formula, self.prepared, self.settings = formula, prepared, settings
        self.sampler, self.kinds = prepared.sampler, prepared.kinds
        self.kernel = KERNELS[settings.kernel]
        axes, carrier = formula.axes, settings.carrier
        if len(axes) > carrier.max_axes:
            raise ValueError(
                f"carrier {carrier.name} works on {carrier.max_axes} axis, but the formula has "
                f"{len(axes)}. With several axes use 'kde', 'jones', 'hjort_glad' with a normal "
                "start, 'jln' or 'uniform'."
            )
        self.bins = per_axis("bins", settings.bins, axes)
        self.declared = [kind.support for kind in self.kinds]
        for axis, (bins, kind) in enumerate(zip(self.bins, self.kinds, strict=True)):
            self._check_inside(axis, "support", kind.support)
            if isinstance(bins, np.ndarray):
                self._check_bins(axis, bins)
        groups = len(self.sampler.rows.roles.labels)
        if groups and len(
            empty := np.flatnonzero(np.bincount(self.sample.groups, None, groups) == 0)
        ):
            raise ValueError(
                f"Every row of the group {self.sampler.rows.roles.labels[empty[0]]} is at an atom, "
                "which leaves it no density. Drop or merge that group, or use etglm.conditional()."
            )

    def _check_bins(self, axis: int, bins: Array) -> None:
        kind, name = self.kinds[axis], self.formula.axes[axis]
        if np.isinf(bins).any():
            raise ValueError("bins may have an infinite edge on one axis only. Give finite edges.")
        self._check_inside(axis, "bins", (bins[0], bins[-1]))
        if kind.period and not np.allclose(bins, np.linspace(*kind.period, len(bins))):
            raise ValueError(
                f"bins of the periodic axis {name!r} must cut its period into equal cells."
            )
        ends = np.array([self.sample.low[axis], self.sample.high[axis]])
        first, last = np.searchsorted(kind.scale.clipped(bins[1:-1]), ends, side="right").tolist()
        if first == last:
            raise ValueError(
                f"All rows of {name!r} are in one cell of bins, from {bins[first]:g} to "
                f"{bins[first + 1]:g}, which says nothing of their shape. Use finer bins."
            )

    def _check_inside(self, axis: int, argument: str, interval: Interval) -> None:
        kind, ends = self.kinds[axis], (self.sample.low[axis], self.sample.high[axis])
        allowed = kind.scale.clipped(interval)
        if ends[0] < allowed[0] or ends[1] > allowed[1]:
            low, high = kind.scale.inverse(ends)
            shown = np.add(interval, np.array([1, -1]) * kind.step / 2)
            raise ValueError(
                f"Column {self.formula.axes[axis]!r} runs from {low:.10g} to {high:.10g}, outside "
                f"the {argument}, which span ({shown[0]:.10g}, {shown[1]:.10g}). Widen "
                f"{argument}=, or remove those rows."
            )

    @property
    def sample(self) -> Sample:
        return self.sampler.sample

    @cached_property
    def ties(self) -> list[Ties]:
        return [_ties(*axis) for axis in zip(self._opened.margins, self.kinds, strict=True)]

    @cached_property
    def _opened(self) -> Sample:
        """The sample that a rule sees: each period is cut where the data are thin."""
        sample = self.sample
        for axis, kind in enumerate(self.kinds):
            sample = rules.opened(sample, axis, kind.period) if kind.period else sample
        return sample

    @cached_property
    def basis(self) -> Basis:
        sample, labels = self.sample, self.sampler.rows.labels
        points = sample.points
        if any(kind.scale for kind in self.kinds):
            points = np.array(
                [k.scale.inverse(u) for k, u in zip(self.kinds, points.T, strict=True)]
            ).T
        return Basis(self.formula, labels, points, sample.groups, sample.weights)

    @cached_property
    def supports(self) -> list[Interval]:
        """As declared, cut to where the formula's terms are defined. In x's units."""
        result = []
        for axis, kind in enumerate(self.kinds):
            (low, high), (first, last) = kind.support, self.basis.domain(axis)
            if kind.step and not kind.scale:  # the outermost values at which they are finite
                x = self.sample.low[axis]
                below, above = np.ceil(np.array([x - first, last - x]) / kind.step - 1e-3) - 0.5
                first, last = (
                    x - kind.step * max(below, 0.5),
                    max(x + kind.step * above, self.sample.high[axis] + kind.step / 2),
                )
            ends = kind.scale.ends
            first, last = first if first > ends[0] else low, last if last < ends[1] else high
            result.append(kind.support if kind.period else (max(low, first), min(high, last)))
        return result

    def resolve(self, bandwidth: float) -> bool:
        """Make the sample fine enough for this bandwidth. True if it had to change."""
        if changed := self.sampler.refine(bandwidth * _ROUNDING):
            for stale in ("ties", "_opened"):
                self.__dict__.pop(stale, None)
        return changed

    def by_rule(self, rule: str) -> Array:
        for _ in range(4):
            sample = self._opened
            widening = self.settings.carrier._widening(sample.size, len(sample.names))
            values = by_rule(rule, sample, self.ties, widening)
            if sample.step[0] <= values[0] / 2 or not self.resolve(values[0]):
                break
        return values

    @property
    def floors(self) -> Array:
        return np.array([ties.resolution for ties in self.ties])

    def problem(
        self,
        bandwidth: Bandwidth,
        final: bool,
        carrier: Carrier | None = None,
        room: tuple[int, int] = (0, 0),
    ) -> Problem:
        """A trial is on default cells. The final fit honours `bins`."""
        carrier = carrier or self.settings.carrier
        if final:  # not `resolve`: no rule runs after this, so the ties need not be found again
            self.sampler.refine(bandwidth.extremes(0)[0] * _ROUNDING)
        requests = [
            self._request(axis, bandwidth, final, carrier) for axis in range(len(self.bins))
        ]
        grid, sample = (
            lay_out(
                [replace(request, room=room) for request in requests], self.sample, self.kernel
            ),
            self.sample,
        )
        whole = any(axis.edges is not None for axis in grid.axes)
        if sample.step.any() and (whole or len(grid.axes) > 1):  # its rounding would show
            counts = counting.from_rows(grid, self.sampler.rows, sample)
        else:
            counts = counting.from_sample(grid, sample)
        if final and self.prepared.clusters is not None:
            counts = self.prepared.clusters.attached(counts, self.sampler.rows, sample)
        widths = [bandwidth.at(k, axis.centres) for k, axis in enumerate(grid.axes)]
        return pose(counts, GridSmoother(grid, self.kernel, widths), carrier)

    def _request(self, axis: int, bandwidth: Bandwidth, final: bool, carrier: Carrier) -> Request:
        margin, bins, (low, high) = self.sample.margins[axis], self.bins[axis], self.supports[axis]
        if isinstance(bins, np.ndarray):
            low, high = max(low, bins[0]), min(high, bins[-1])
        kind = self.kinds[axis]
        low, high = kind.scale.clipped((low, high)).tolist()
        bins = kind.scale.clipped(bins) if isinstance(bins, np.ndarray) else bins
        narrowest, widest = bandwidth.extremes(axis)
        cover = carrier._cover(margin, widest)
        narrowest, reaches = carrier._extent(narrowest, bandwidth.at(axis, cover))
        if bandwidth.profile is not None:  # the kernel at a cell may be wider than at the data
            narrowest, reaches = 1.5 * narrowest, np.minimum(2 * reaches, widest)
        bins = bins if final else None
        return Request(margin, (low, high), bins, narrowest, reaches, cover, carrier._smooths, kind)

    def design(self, problem: Problem) -> Design:
        groups = np.arange(problem.groups).repeat(len(problem.live))
        return self.basis.design(problem.counts.grid.points(problem.cells), groups)

    def model(self, bandwidth: Bandwidth, penalty: float | None, final: bool = False) -> Model:
        model = first = self._fitted(self.problem(bandwidth, final), penalty)
        room = 0, 0
        while (more := _missing_room(model)) and any(more):
            room = room[0] + more[0], room[1] + more[1]
            model = self._fitted(self.problem(bandwidth, final, room=room), penalty)
        return first if more is None else model

    def _fitted(self, problem: Problem, penalty: float | None) -> Model:
        design = self.design(problem)
        diagnosis.check_enough_values(self.basis, self.sample, design)
        try:
            return fit_model(problem, design, penalty)
        except NotEstimable as error:
            raise diagnosis.explain(error, self.sample, design) from None


def _ties(margin: Sample, kind: Kind) -> Ties:
    ties = find_ties(margin)
    if kind.step and not kind.scale:
        ties = as_counts(ties, kind.step)
    elif kind.rounding:
        ties = replace(ties, resolution=kind.rounding / 2, lattice=0.0)
    return replace(ties, period=kind.period[1] - kind.period[0]) if kind.period else ties


def _missing_room(model: Model) -> tuple[int, int] | None:
    """How many more values a lattice needs at each end, for its fitted tails to be below 1e-9.

    None if a tail does not fall, so that no length would do.
    """
    axis, more = model.problem.counts.grid.axes[0], [0, 0]
    if not axis.discrete:
        return 0, 0
    fitted = model.problem.on_grid(model.fitted)
    for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
        last = fitted[:, end] / fitted.sum(axis=1)
        if abs(axis.centres[end] - axis.support[side]) < axis.step or last.max() < 1e-15:
            continue
        ratio = (fitted[:, end] / np.maximum(fitted[:, inner], 1e-300))[last >= 1e-15].max()
        if ratio >= 1 - 1e-9 or len(axis) > limits.CELLS_PER_AXIS / 4:
            return None
        if last.max() / (1 - ratio) > 1e-9:
            needed = np.log(1e-10 * (1 - ratio) / last.max()) / np.log(ratio)
            more[side] = int(min(needed + 2, 3 * len(axis) + 50))
    return more[0], more[1]
