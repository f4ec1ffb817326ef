"""Random densities of many shapes, on which the rule in `etglm.auto` is trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Mix:
    """A mixture of frozen scipy distributions, cut to `bounds`."""

    shares: Any
    parts: Any
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def support(self) -> tuple[float, float]:
        return self.bounds

    def pdf(self, x: np.ndarray) -> np.ndarray:
        pairs = list(zip(self.shares, self.parts, strict=True))
        mass = sum(share * np.ptp(part.cdf(self.bounds)) for share, part in pairs)
        inside = (x >= self.bounds[0]) & (x <= self.bounds[1])
        return inside * sum(share * part.pdf(x) for share, part in pairs) / mass

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        kept = np.empty(0)
        while len(kept) < size:
            sizes = random_state.multinomial(size, self.shares)
            x = [
                p.rvs(k, random_state=random_state) for p, k in zip(self.parts, sizes, strict=True)
            ]
            drawn = random_state.permutation(np.concatenate(x))
            kept = np.r_[kept, drawn[(drawn >= self.bounds[0]) & (drawn <= self.bounds[1])]]
        return kept[:size]


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _component(random: np.random.Generator, normal: bool, centre: float, width: float) -> Any:
    """A random shape with this median, and the quartiles of a normal of this sd."""
    shapes = [
        (stats.norm, ()),
        (stats.gamma, (_log_uniform(random, 1.8, 30),)),
        (stats.lognorm, (random.uniform(0.15, 1),)),
        (stats.t, (_log_uniform(random, 1, 15),)),
        (stats.beta, (random.uniform(1.5, 8), random.uniform(1.5, 8))),
        (stats.skewnorm, (random.uniform(-8, 8),)),
        (stats.weibull_max, (random.uniform(1.4, 6),)),
        (stats.genlogistic, (_log_uniform(random, 0.3, 5),)),
        (stats.gennorm, (_log_uniform(random, 0.9, 10),)),
        (stats.trapezoid, tuple(np.sort(random.uniform(0.03, 0.97, 2)))),
    ]
    family, shape = shapes[0 if normal else random.integers(len(shapes))]
    lower, median, upper = family.ppf([0.25, 0.5, 0.75], *shape)
    scale = width * 1.349 / (upper - lower)
    return family(*shape, loc=centre - scale * median, scale=scale)


def random_density(random: np.random.Generator) -> Mix:
    count = random.choice([1, 2, 3, 4, 6, 9], p=[0.3, 0.3, 0.17, 0.1, 0.08, 0.05])
    normal = random.random() < (0.1 if count == 1 else 0.45)
    variety = random.choice([0.2, 0.6, 1.1])
    widths = np.exp(variety * random.normal(size=count))
    gaps = (
        (widths + np.roll(widths, 1)) * _log_uniform(random, 0.2, 3) * random.gamma(4, 0.25, count)
    )
    parts = [_component(random, normal, c, w) for c, w in zip(np.cumsum(gaps), widths, strict=True)]
    shares = random.dirichlet(np.full(count, 3.0))
    if count > 2 and random.random() < 0.25:  # details on a broad base
        parts[0] = _component(random, normal, gaps.sum() * 0.6, gaps.sum() * 0.4)
        shares = (shares + np.eye(count)[0]) / 2
    density = Mix(shares, parts)
    if random.random() < 0.8:
        return density
    low, high = np.quantile(
        density.rvs(2000, random), [random.uniform(0, 0.6), random.uniform(0.7, 1)]
    )
    return Mix(shares, parts, (low, high if random.random() < 0.5 else np.inf))
