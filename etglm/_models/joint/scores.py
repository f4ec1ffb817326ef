"""The scores z of one column: increasing maps of x onto the line, on which mixtures are fitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array, Interval
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Axis
from etglm._models.joint.mixture import LOG_ROOT_2PI, truncated_moments

NORMAL, STANDARD = "normal scores", "standard scores"
_FAR = 1e4  # stands for an infinite score
_TINY, _HUGE = 1e-300, 1e150
_NARROW = 1e-4  # an interval of z below this width is taken as a point


class Scores(ABC):
    @abstractmethod
    def at(self, x: Array) -> Array:
        """The score of all that is at most x."""

    @abstractmethod
    def intervals(self, x: Array) -> tuple[Array, Array, Array]:
        """The ends of each value's interval of z, and a log factor.

        For a count or an atom the factor is 1. Otherwise the ends are equal, and it is dz/dx.
        """

    @abstractmethod
    def inverse(self, z: Array) -> Array: ...


def _score(below: Array, above: Array) -> Array:
    """Φ⁻¹, from whichever tail is precise."""
    z = special.ndtri(np.maximum(np.minimum(below, above), _TINY))
    return np.where(below < above, z, -z)


class NormalScores(Scores):
    """z = Φ⁻¹(F(x)), where F is the column's own fit. So dz/dx = f(x) / φ(z)."""

    def __init__(self, line: Line) -> None:
        self._line = line

    def at(self, x: Array) -> Array:
        return _score(self._line.cdf(x), self._line.sf(x))

    def intervals(self, x: Array) -> tuple[Array, Array, Array]:
        """z = Φ⁻¹(F(x)), which for a count or an atom runs from F(x-) to F(x)."""
        line = self._line
        if step := line.step:  # as on one axis, a value off the lattice is taken as the nearest
            origin = line.ppf(np.array([0.5]))
            x = origin + step * np.floor(np.clip((x - origin) / step, -1e100, 1e100) + 0.5)
            low, high = self.at(x - 0.75 * step), self.at(x + 0.25 * step)
            log = line.logpdf(x) + np.log(step)
        else:
            below, above, jump = line.cdf(x), line.sf(x), np.exp(line.logpmf(x))
            low, high = _score(below - jump, above + jump), _score(below, above)
            low = np.where((jump > 0) & (x <= line.support[0]), special.ndtri(_TINY), low)
            log = line.log_likelihood(x)
        wide, middle = (high - low > _NARROW) & (log > -np.inf), (low + high) / 2
        factor = np.where(wide, 0, log + middle * middle / 2 + LOG_ROOT_2PI)
        return np.where(wide, low, middle), np.where(wide, high, middle), factor

    def inverse(self, z: Array) -> Array:
        x, tail, upper = np.empty(z.shape), np.maximum(special.ndtr(-np.abs(z)), _TINY), z > 0
        x[upper], x[~upper] = self._line.isf(tail[upper]), self._line.ppf(tail[~upper])
        return x


class StandardScores(Scores):
    """t = (x - mean) / sd, which keeps straight lines straight; bent only near a bound.

    They are the normal scores of N(mean, sd²) truncated to the support (a, b) of t:
    Φ(z) = (Φ(t) - Φ(a)) / (Φ(b) - Φ(a)).
    """

    def __init__(self, mean: float, sd: float, support: Interval) -> None:
        self._mean, self._sd, self._support = mean, sd, support
        self._ends = self._standard(np.array(support))
        self._log_mass = truncated_moments(self._ends[:1], self._ends[1:])[0]

    def _standard(self, x: Array) -> Array:
        return np.clip((x - self._mean) / self._sd, -_FAR, _FAR)

    def at(self, x: Array) -> Array:
        t, (a, b) = np.clip(self._standard(x), *self._ends), self._ends[:, None]
        below, above = (truncated_moments(*ends)[0] - self._log_mass for ends in ((a, t), (t, b)))
        z = special.ndtri_exp(np.minimum(below, above))
        return np.where(below < above, z, -z)

    def intervals(self, x: Array) -> tuple[Array, Array, Array]:
        t, z = self._standard(x), self.at(x)
        log = (z - t) * (z + t) / 2 - self._log_mass - np.log(self._sd)
        return z, z, np.where((t > self._ends[0]) & (t < self._ends[1]), log, -np.inf)

    def inverse(self, z: Array) -> Array:
        side = np.where(z > 0, -1, 1)
        beyond = special.log_ndtr(np.where(z > 0, -self._ends[1], self._ends[0]))
        log = np.logaddexp(beyond, special.log_ndtr(side * z) + self._log_mass)
        return np.clip(self._mean + self._sd * side * special.ndtri_exp(log), *self._support)


@stored("tabulation mean sd inside")
@dataclass(frozen=True, eq=False)
class Column:
    """A column's own fit, and its rows' mean and standard deviation."""

    tabulation: Tabulation
    mean: float
    sd: float
    inside: Interval  # where a value on each bound is evaluated, since its score is infinite

    @property
    def axis(self) -> Axis:
        return self.tabulation.grid.axes[0]

    @cached_property
    def line(self) -> Line:
        line = distribution(self.tabulation)
        assert isinstance(line, Line)
        return line

    @property
    def continuous(self) -> bool:
        """Whether no value has a probability of its own."""
        return not (self.line.step or len(self.line.atoms[0]))

    @cached_property
    def scores(self) -> dict[str, Scores]:
        """Of each kind. A count or an atom has an interval of normal scores only."""
        normal = NormalScores(self.line)
        standard = StandardScores(self.mean, self.sd, self.line.support)
        return {NORMAL: normal, STANDARD: standard if self.continuous else normal}

    def intervals(self, kind: str, x: Array) -> tuple[Array, Array, Array]:
        for bound, inside in zip(self.line.support, self.inside, strict=True):
            x = np.where(x == bound, inside, x)
        low, high, log = self.scores[kind].intervals(np.clip(x, -_HUGE, _HUGE))
        return low, high, np.where(np.abs(x) < _HUGE, log, -np.inf)
