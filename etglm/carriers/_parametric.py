"""Carriers built on a parametric density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etglm._grid.smoother import Smoother
from etglm._types import Array
from etglm.carriers import _starts
from etglm.carriers._base import Carrier, Estimate, log
from etglm.carriers._derivative import Derivative, low_rank, reciprocal, smoothing


@dataclass(frozen=True)
class Uniform(Carrier):
    """No start at all, so the fit is purely parametric (Lindsey's method). Short form `"uniform"`.

    The density is zero beyond the grid.
    """

    _smooths = False

    @property
    def name(self) -> str:
        return "uniform"

    def _estimate(self, counts: Array, smoother: Smoother, hint: Any) -> Estimate:
        volumes, nothing = smoother.volumes, np.empty((len(counts), 0))
        expected = volumes * (counts.sum() / volumes.sum())
        return Estimate(np.log(expected), lambda: low_rank(nothing, nothing))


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

    start: Any = "normal"
    max_axes = 1
    _smooths = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _starts.check(self.start))

    @property
    def name(self) -> str:
        return f"parametric ({_starts.describe(self.start)})"

    def _estimate(self, counts: Array, smoother: Smoother, hint: Any) -> Estimate:
        start = _starts.fit(self.start, counts, smoother, hint)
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


def from_start(start: _starts.Start, counts: Array, smoother: Smoother) -> Estimate:
    expected = start.log + np.log(counts.sum() * smoother.volumes)
    return Estimate(expected, lambda: start.through(lambda change: change), start.hint)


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

    start: Any = "normal"

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _starts.check(self.start))
        object.__setattr__(self, "max_axes", 3 if self.start == "normal" else 1)

    @property
    def name(self) -> str:
        return f"Hjort-Glad ({_starts.describe(self.start)} start)"

    def _estimate(self, counts: Array, smoother: Smoother, hint: Any) -> Estimate:
        start = _starts.fit(self.start, counts, smoother, hint).held(counts)
        inverse = np.exp(np.maximum(start.log.min() - start.log, -300))
        correction = smoother(counts * inverse)

        def differentiate() -> Derivative:
            direct = smoothing(smoother, reciprocal(correction), inverse)
            return direct + start.through(lambda d: d - direct.apply(counts[:, None] * d))

        return Estimate(log(correction) - np.log(inverse), differentiate, start.hint)
