"""Carriers built on a parametric density."""

from dataclasses import dataclass

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Hint, StartLike
from etglm._estimate.carriers import starts
from etglm._estimate.carriers.contract import Carrier, Estimate, Expansion, built_in, log
from etglm._estimate.carriers.derivative import Derivative, low_rank, reciprocal, smoothing
from etglm._estimate.grid.smoother import GridSmoother


@built_in("uniform", uniform=())
@stored("")
@dataclass(frozen=True)
class Uniform(Carrier):
    """No start at all, so the fit is purely parametric (Lindsey's method). Short form `"uniform"`.

    The density is zero beyond the grid.
    """

    _smooths = False
    _wraps = True

    @property
    def name(self) -> str:
        return "uniform"

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        volumes, nothing = smoother.volumes, np.empty((len(counts), 0))
        expected = volumes * (counts.sum() / volumes.sum())
        return Estimate(np.log(expected), lambda: low_rank(nothing, nothing))


@built_in("parametric")
@stored("start")
@dataclass(frozen=True)
class Parametric(Carrier):
    """A parametric density, truncated to the grid. A scipy distribution is its short form.

    Parameters
    ----------
    start : "normal", "mixture", scipy family or frozen distribution
        A family is fitted by maximum likelihood. If it has a finite end, as the gamma does, that
        end is not estimated: it is the bound of `support`, else 0 (or 1, for a family on [0, 1])
        if the data allow, else the end of the grid.
    """

    start: StartLike = "normal"
    max_axes = 1
    _smooths = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", starts.check(self.start))

    @property
    def name(self) -> str:
        return f"parametric ({starts.describe(self.start)})"

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        start = starts.fit(self.start, counts, smoother, hint)
        outside = np.isneginf(start.log) & (counts > 0)
        # Binning can put part of a value in the next cell; anything further is a real mismatch.
        beside = np.convolve(np.isfinite(start.log), [1, 1, 1])[1:-1] > 0
        if (outside & ~beside).any():
            raise ValueError(
                f"carrier {self.name} has no density at "
                f"{smoother.centres[outside & ~beside][0, 0]:g}, where there are data. Choose a "
                "distribution that covers them."
            )
        return from_start(start, counts, smoother)


def from_start(start: starts.Start, counts: Array, smoother: GridSmoother) -> Estimate:
    expected = start.log + np.log(counts.sum() * smoother.volumes)
    return Estimate(expected, lambda: start.through(lambda change: change), start.hint)


@built_in("hjort_glad", hjort_glad=())
@stored("start")
@dataclass(frozen=True)
class HjortGlad(Carrier):
    """A start p times the mean of K_h(xᵢ - x) / p(xᵢ). Short form `"hjort_glad"`.

    From Hjort and Glad (1995). Where p falls below e⁻⁸ of its median over the data it is held
    level, so an outlier gets an ordinary kernel. The normal start works with several axes.

    Parameters
    ----------
    start : "normal", "mixture", scipy family or frozen distribution
        As for `Parametric`.
    """

    start: StartLike = "normal"

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", starts.check(self.start))
        object.__setattr__(self, "max_axes", 3 if self.start == "normal" else 1)

    @property
    def name(self) -> str:
        return f"Hjort-Glad ({starts.describe(self.start)} start)"

    def _bias(self, at: Expansion) -> Array:
        return at.ratios[1] - 2 * at.ratios[0] * at.slopes[0] + at.slopes[0] ** 2 - at.slopes[1]

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """μ = p · M(s / p), for the start p, the smoother M and the counts s."""
        start = starts.fit(self.start, counts, smoother, hint).held(counts)
        inverse = np.exp(np.maximum(start.log.min() - start.log, -300))
        correction = smoother(counts * inverse)

        def differentiate() -> Derivative:
            direct = smoothing(smoother, reciprocal(correction), inverse)
            return direct + start.through(lambda d: d - direct.apply(counts[:, None] * d))

        return Estimate(log(correction) - np.log(inverse), differentiate, start.hint)
