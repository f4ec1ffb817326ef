"""The kind of the response: its scale, its atoms, and its rounding or lattice."""

from dataclasses import dataclass

import numpy as np

from etglm._base.scales import Scale
from etglm._base.stored import stored
from etglm._base.types import Array, Interval, Name
from etglm._estimate.bandwidth.ties import spread_evenly

_PIECES = 5  # of a rounded value's interval
_LARGEST = 300.0  # of a log: its exponential can still be squared


@stored("name scale atoms step discrete origin support walls window negative_binomial")
@dataclass(frozen=True)
class Outcome:
    """A count is a continuous value rounded to the lattice; the lowest takes all below it.

    Counts often stop short at an end, as a score out of five does. Little lies past such a wall.
    """

    name: Name
    scale: Scale
    atoms: Array
    step: float  # of the lattice, or of the rounding; zero if there is neither
    discrete: bool
    origin: float  # a value on the lattice
    support: Interval  # of what is not at an atom
    walls: Interval
    window: Interval = (-np.inf, np.inf)  # the range that some row could have had, if truncated
    negative_binomial: bool = False  # e is a count's normal score, and not (T(y) - μ) / σ

    def kinds(self, y: Array) -> Array:
        """Zero for an ordinary value, and j for the j-th atom."""
        kinds = np.zeros(len(y), int)
        for number, atom in enumerate(self.atoms, start=1):
            kinds[y == atom] = number
        return kinds

    def forward(self, x: Array) -> Array:
        """T(x), which is infinite at and beyond the ends of its domain."""
        low, high = self.support
        half = self.step / 2 * self.discrete
        inside = (x > low - half) & (x < high + half)
        u = np.where(x >= high + half, np.inf, -np.inf)
        u[inside] = self.scale.forward(x[inside])
        return u

    def inverse(self, u: Array) -> Array:
        held = np.clip(u, -_LARGEST, _LARGEST) if self.scale else u
        return np.asarray(self.scale.inverse(held))

    def nearest(self, x: Array) -> Array:
        steps = np.round((x - self.origin) / self.step)
        return np.asarray(np.round(self.origin + self.step * steps, 12) + 0.0)

    def reach(self, y: Array) -> Array:
        """The width of the interval that each recorded value stands for."""
        if self.discrete:
            return np.full(len(y), self.step)
        return np.asarray(
            np.clip(np.minimum(y - self.support[0], self.support[1] - y), 0, self.step)
        )

    def spread(self, y: Array) -> Array:
        """On the scale, a few even points in each value's interval; or the value, if exact."""
        if not self.step:
            return self.forward(y)[:, None]
        half = self.reach(y) / 2
        return self.forward(spread_evenly(y - half, y + half, _PIECES)[0].reshape(-1, _PIECES))
