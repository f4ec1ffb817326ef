"""The joint density as a carrier, which gives a fit on two or three axes its cells and its GLM."""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import restore, state_of, stored
from etglm._base.types import Array, Hint, Name, State
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in, log
from etglm._estimate.carriers.derivative import reciprocal, smoothing
from etglm._estimate.grid.cells import Grid, outer
from etglm._estimate.grid.smoother import GridSmoother
from etglm._models.joint.distribution import ScoreMixture
from etglm._models.joint.mixture import NormalMixture

_SCORES = np.r_[-37:-6:0.5, -6:6:0.02, 6:37.1:0.5]
_WIDENINGS = 2.0 ** np.arange(-0.5, 3, 0.5)


@built_in("joint")
@stored("names parts bandwidth edf digest")
@dataclass(frozen=True, eq=False)
class JointCarrier(Carrier):
    """A joint density that was fitted to the rows, and not to their counts.

    It is taken to respond to the counts as a kernel estimate with its edf does. So for other counts
    s* its expected counts μ become μ K(s*) / K(μ). Errors, bands and `gof` rest on that.
    """

    names: tuple[Name, ...] = ()
    parts: tuple[
        State, ...
    ] = ()  # for each kind of scores: x at `_SCORES` by axis, and the mixture
    bandwidth: tuple[float, ...] = ()  # that of its cells
    edf: float = 0.0
    digest: float = 0.0  # of the rows

    @staticmethod
    def parts_of(joint: ScoreMixture) -> tuple[State, ...]:
        return tuple(
            {
                "scores": _SCORES,
                "values": [column.scores[kind].inverse(_SCORES) for column in joint.columns],
                "mixture": state_of(mixture),
            }
            for kind, mixture in joint.mixtures.items()
        )

    @property
    def name(self) -> str:
        return "the columns' own fits, joined by mixtures of normals"

    def _probabilities(self, grid: Grid, cells: Array) -> Array:
        """g at a cell's middle in z, times its volume in z. g is widened to the cells' grain."""
        if others := [name for name in grid.names if name not in self.names]:
            raise ValueError(
                f"The carrier is a density of {list(self.names)}, and has no axis {others[0]!r}. "
                "Call auto() on the new columns, or pass carrier='kde'."
            )
        order, total = [self.names.index(name) for name in grid.names], np.zeros(len(cells))
        places = np.unravel_index(cells, grid.shape)
        for part in self.parts:
            middles, widths, grain = [], [], []
            for k, axis in zip(order, grid.axes, strict=True):
                ends = axis.scale.inverse(axis.centres + np.outer([-0.5, 0.5], axis.widths))
                low, high = np.interp(ends, part["values"][k], part["scores"])
                middles.append(np.where(high - low < 1, (low + high) / 2, _inner(low, high)))
                widths.append(np.minimum(high - low, 1))
                grain.append(np.average(widths[-1], weights=widths[-1] / (1 + middles[-1] ** 4)))
            mixture = restore(NormalMixture, part["mixture"]).marginal(np.array(order))
            z = np.transpose([middle[k] for middle, k in zip(middles, places, strict=True)])
            total += np.exp(mixture.widened(np.square(grain) / 6).logpdf(z)) * outer(widths)[cells]
        return total

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """The joint density's own expected counts; or for other counts, those moved by a kernel."""
        if hint is None:
            near = np.flatnonzero(smoother(counts > 0) >= 1e-4 * smoother.diagonal())
            expected = own = np.zeros(len(counts))
            own[near] = np.maximum(self._probabilities(smoother.grid, near), 1e-100)
            own *= counts.sum() / own.sum()
            kernel = min(
                map(smoother.times, _WIDENINGS),
                key=lambda one: abs(np.log(own * reciprocal(one(own)) @ one.diagonal() / self.edf)),
            )
        else:
            own, kernel = hint
            expected = own * (kernel(counts) * reciprocal(kernel(own)) + 1e-12)
        slope = smoothing(kernel, reciprocal(kernel(own if hint is None else counts)))
        return Estimate(log(expected), lambda: slope, (own, kernel))


def _inner(low: Array, high: Array) -> Array:
    """A cell at a bound reaches to an infinite score, and has its mass at the inner end."""
    return np.clip(0, low + 0.5, high - 0.5)
