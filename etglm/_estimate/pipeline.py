"""From a sample and a bandwidth to a fitted model: counts on a grid, carrier, GLM."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, Interval
from etglm._estimate.bandwidth.rules import by_rule
from etglm._estimate.bandwidth.ties import Ties, find_ties
from etglm._estimate.carriers.contract import Carrier
from etglm._estimate.glm import diagnosis
from etglm._estimate.glm.model import Model, Problem, fit_model, pose
from etglm._estimate.grid import counts as counting
from etglm._estimate.grid.placement import Request, lay_out
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings, per_axis
from etglm._read.data.sample import Sample, Sampler
from etglm._read.formula.design import Basis, Design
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

    def __init__(self, formula: Formula, sampler: Sampler, settings: Settings) -> None:
        self.formula, self.sampler, self.settings = formula, sampler, settings
        self.kernel = KERNELS[settings.kernel]
        axes, carrier = formula.axes, settings.carrier
        if len(axes) > carrier.max_axes:
            raise ValueError(
                f"carrier {carrier.name} works on {carrier.max_axes} axis, but the formula has "
                f"{len(axes)}. With several axes use 'kde', 'jones', 'hjort_glad' with a normal "
                "start, 'jln' or 'uniform'."
            )
        if len(axes) > 1 and isinstance(settings.support, tuple):
            raise ValueError(
                "With several axes, support must name its axis, as in "
                f"{{{axes[0]!r}: {settings.support}}}."
            )
        self.bins = per_axis("bins", settings.bins, axes)
        self.declared = [
            s or (-np.inf, np.inf) for s in per_axis("support", settings.support, axes)
        ]
        for axis, (bins, support) in enumerate(zip(self.bins, self.declared, strict=True)):
            self._check_inside(axis, "support", support)
            if isinstance(bins, np.ndarray):
                self._check_inside(axis, "bins", (bins[0], bins[-1]))

    def _check_inside(self, axis: int, argument: str, interval: Interval) -> None:
        low, high = self.sample.low[axis], self.sample.high[axis]
        if low < interval[0] or high > interval[1]:
            raise ValueError(
                f"Column {self.formula.axes[axis]!r} runs from {low:.10g} to {high:.10g}, outside "
                f"the {argument}, which span ({interval[0]:.10g}, {interval[1]:.10g}). Widen "
                f"{argument}=, or remove those rows."
            )

    @property
    def sample(self) -> Sample:
        return self.sampler.sample

    @cached_property
    def ties(self) -> list[Ties]:
        return [find_ties(margin) for margin in self.sample.margins]

    @cached_property
    def basis(self) -> Basis:
        sample = self.sample
        return Basis(
            self.formula, self.sampler.rows.labels, sample.points, sample.groups, sample.weights
        )

    @cached_property
    def supports(self) -> list[Interval]:
        """As declared, cut to where the formula's terms are defined."""
        domains = [self.basis.domain(axis) for axis in range(len(self.declared))]
        return [
            (max(a, c), min(b, d)) for (a, b), (c, d) in zip(self.declared, domains, strict=True)
        ]

    def resolve(self, bandwidth: float) -> bool:
        """Make the sample fine enough for this bandwidth. True if it had to change."""
        if changed := self.sampler.refine(bandwidth * _ROUNDING):
            self.__dict__.pop("ties", None)
        return changed

    def by_rule(self, rule: str) -> Array:
        for _ in range(4):
            sample = self.sample
            widening = self.settings.carrier._widening(sample.size, len(sample.names))
            values = by_rule(rule, sample, self.ties, widening)
            if sample.step[0] <= values[0] / 2 or not self.resolve(values[0]):
                break
        return values

    @property
    def floors(self) -> Array:
        return np.array([ties.resolution for ties in self.ties])

    def problem(self, bandwidth: Bandwidth, final: bool, carrier: Carrier | None = None) -> Problem:
        """A trial is on default cells. The final fit honours `bins`."""
        carrier = carrier or self.settings.carrier
        if final:  # not `resolve`: no rule runs after this, so the ties need not be found again
            self.sampler.refine(bandwidth.extremes(0)[0] * _ROUNDING)
        requests = [
            self._request(axis, bandwidth, final, carrier) for axis in range(len(self.bins))
        ]
        grid, sample = lay_out(requests, self.sample, self.kernel), self.sample
        whole = any(axis.edges is not None for axis in grid.axes)
        if sample.step.any() and (whole or len(grid.axes) > 1):  # its rounding would show
            counts = counting.from_rows(grid, self.sampler.rows, sample.unit)
        else:
            counts = counting.from_sample(grid, sample)
        widths = [bandwidth.at(k, axis.centres) for k, axis in enumerate(grid.axes)]
        return pose(counts, GridSmoother(grid, self.kernel, widths), carrier)

    def _request(self, axis: int, bandwidth: Bandwidth, final: bool, carrier: Carrier) -> Request:
        margin, bins, (low, high) = self.sample.margins[axis], self.bins[axis], self.supports[axis]
        if isinstance(bins, np.ndarray):
            low, high = max(low, bins[0]), min(high, bins[-1])
        narrowest, widest = bandwidth.extremes(axis)
        cover = carrier._cover(margin, widest)
        narrowest, reaches = carrier._extent(narrowest, bandwidth.at(axis, cover))
        if bandwidth.profile is not None:  # the kernel at a cell may be wider than at the data
            narrowest, reaches = 1.5 * narrowest, np.minimum(2 * reaches, widest)
        bins = bins if final else None
        return Request(margin, (low, high), bins, narrowest, reaches, cover, carrier._smooths)

    def design(self, problem: Problem) -> Design:
        groups = np.arange(problem.groups).repeat(len(problem.live))
        return self.basis.design(problem.counts.grid.centres(problem.cells), groups)

    def model(self, bandwidth: Bandwidth, penalty: float | None, final: bool = False) -> Model:
        problem = self.problem(bandwidth, final)
        design = self.design(problem)
        diagnosis.check_enough_values(self.basis, self.sample, design)
        try:
            return fit_model(problem, design, penalty)
        except NotEstimable as error:
            raise diagnosis.explain(error, self.sample, design) from None
