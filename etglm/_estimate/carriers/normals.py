"""Normal mixtures of growing size, as candidates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in
from etglm._estimate.carriers.em import Mixture
from etglm._estimate.carriers.parametric import from_start
from etglm._estimate.carriers.starts import Start
from etglm._estimate.grid.smoother import GridSmoother

_MOST_COMPONENTS = 12


def _standardising(counts: Array, smoother: GridSmoother) -> tuple[float, float]:
    x = smoother.centres[:, 0]
    mean = counts @ x / counts.sum()
    return mean, float(np.sqrt(counts @ (x - mean) ** 2 / counts.sum()) + smoother.volumes.min())


@built_in("normals")
@stored("shares means sds spread floor tied")
@dataclass(frozen=True)
class Normals(Carrier):
    """The mixture that EM reaches from this one, which is given in standard units."""

    shares: tuple[float, ...]
    means: tuple[float, ...]
    sds: tuple[float, ...]
    spread: float
    floor: float
    tied: bool
    max_axes = 1
    _smooths = False

    @property
    def name(self) -> str:
        if len(self.shares) == 1:
            return "normal"
        return f"mixture of {len(self.shares)} normals" + " with one variance" * self.tied

    @classmethod
    def near(cls, mixture: Mixture, counts: Array, smoother: GridSmoother) -> "Normals":
        mean, sd = _standardising(counts, smoother)
        parts = (mixture.shares, (mixture.means - mean) / sd, np.sqrt(mixture.variances) / sd)
        shares, means, sds = (tuple(part.tolist()) for part in parts)
        return cls(shares, means, sds, mixture.spread / sd, mixture.floor / sd, mixture.tied)

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        """μ = n Δ Σ π_k N(x; m_k, s_k²), for cells of width Δ."""
        x, (mean, sd) = smoother.centres[:, 0], _standardising(counts, smoother)
        means, variances = mean + sd * np.array(self.means), (sd * np.array(self.sds)) ** 2
        start = hint or Mixture(
            np.array(self.shares), means, variances, sd * self.spread, sd * self.floor, self.tied
        )
        mixture = start.improved(x[counts > 0], counts[counts > 0], 30, 0.01)[0]

        def sensitivity() -> tuple[Array, Array]:
            # The scores' own covariance stands in for the Hessian, which costs far more.
            scores = mixture.scores(x)
            information = scores.T * counts @ scores + np.eye(scores.shape[1]) / 2
            return scores, scores @ np.linalg.inv(information)

        return from_start(Start(mixture.logpdf(x), sensitivity, mixture), counts, smoother)


def grow(counts: Array, smoother: GridSmoother, floor: float) -> Iterator[Normals]:
    """Mixtures of 1, 2, ... normals, until Schwarz's criterion has clearly turned."""
    x, size = smoother.centres[:, 0], counts.sum()
    data = x[counts > 0], counts[counts > 0]
    h, (mean, sd) = float(smoother.bandwidths[0][0]), _standardising(counts, smoother)
    windows = [smoother.times(2.0**k) for k in (-1, 0, 1)]
    observed = [window(counts) for window in windows]
    mixture = Mixture(np.ones(1), np.array([mean]), np.array([sd**2]), h, floor)
    best, since = -np.inf, 0
    for components in range(1, min(_MOST_COMPONENTS, int(size // 12), len(data[0]) // 6) + 1):
        if components > 1:
            starts = [_inserted(mixture, windows, observed, size), *_splits(mixture)]
            mixture = max((s.improved(*data, 3, 0.05) for s in starts), key=lambda pair: pair[1])[0]
        mixture = mixture.improved(*data, 30, 0.01)[0]
        yield Normals.near(mixture, counts, smoother)
        value = data[1] @ mixture.logpdf(data[0]) - components * (1.5 + 0.5 * np.log(size))
        best, since = max(best, value), 0 if value > best else since + 1
        if since == 2:
            return


def _inserted(
    mixture: Mixture, windows: list[GridSmoother], observed: list[Array], size: float
) -> Mixture:
    """Add a component where the counts most exceed the mixture."""
    x, widths = windows[0].centres[:, 0], windows[0].volumes
    fitted, options = size * widths * np.exp(mixture.logpdf(x)), []
    for window, seen in zip(windows, observed, strict=True):
        h, expected = window.bandwidths[0][0], window(fitted) + 1e-12
        cells = 2 * np.sqrt(np.pi) * h / widths
        excess = np.maximum(seen - expected, 0)
        gain = cells * (seen * np.log1p(excess / expected) - excess)
        k = gain.argmax()
        options.append((gain[k], np.clip(excess[k] * cells[k] / size, 1 / size, 0.5), x[k], h * h))
    _, share, mean, variance = max(options)
    return replace(
        mixture,
        shares=np.r_[mixture.shares * (1 - share), share],
        means=np.r_[mixture.means, mean],
        variances=np.r_[mixture.variances, variance],
    )


def _splits(mixture: Mixture) -> list[Mixture]:
    """The largest component as two side by side and, at first, as a core with a wide base."""
    k = int(np.argmax(mixture.shares * np.sqrt(mixture.variances)))
    mean, variance = mixture.means[k], mixture.variances[k]
    ways = [(0.7 * np.sqrt(variance), 0.5, 0.5)] + [(0.0, 0.4, 1.6)] * (len(mixture.means) == 1)
    return [
        replace(
            mixture,
            shares=np.r_[np.delete(mixture.shares, k), [mixture.shares[k] / 2] * 2],
            means=np.r_[np.delete(mixture.means, k), mean - offset, mean + offset],
            variances=np.r_[np.delete(mixture.variances, k), a * variance, b * variance],
        )
        for offset, a, b in ways
    ]
