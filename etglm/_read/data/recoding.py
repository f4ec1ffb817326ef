"""What happens to values as they are read: periods wrap, atoms leave, and scales apply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.scales import Scale
from etglm._base.types import Array, Interval, Name


def wrapped(x: Array, period: Interval | None) -> Array:
    if period is None:
        return x
    low, high = period
    with np.errstate(invalid="ignore"):
        moved = low + (x - low) % (high - low)
    return np.where((x >= low) & (x < high), x, np.where(moved >= high, low, moved))


@dataclass(frozen=True)
class Recoding:
    scales: tuple[Scale, ...] = ()
    periods: tuple[Interval | None, ...] = ()
    atoms: tuple[float, ...] = ()  # of the only axis
    number_atoms: bool = False  # keep every row, as its atom's number from 1, or else as 0

    def __bool__(self) -> bool:
        return any((*self.scales, *self.periods, len(self.atoms)))

    @cached_property
    def allowed(self) -> list[Interval] | None:
        """If there are only scales: each axis's scaled values that stand for a usable x."""
        if self.atoms or any(self.periods) or not any(self.scales):
            return None
        ends = (scale.clipped([-limits.MAGNITUDE, limits.MAGNITUDE]) for scale in self.scales)
        return [(max(low, -1e300), min(high, 1e300)) for low, high in ends]

    def apply(self, names: Sequence[Name], values: list[Array]) -> tuple[list[Array], Array | None]:
        """The new values, and the rows that they belong to, if not all."""
        if self.periods:
            values = [wrapped(x, period) for x, period in zip(values, self.periods, strict=True)]
        rest = None
        if self.atoms:
            numbers = sum((values[0] == atom) * k for k, atom in enumerate(self.atoms, start=1))
            if self.number_atoms:
                return [np.asarray(numbers, float)], None
            rest = np.asarray(numbers == 0)
            values = [values[0][rest]]
        if self.scales:
            values = [_scaled(*axis) for axis in zip(names, values, self.scales, strict=True)]
        return values, rest


def _scaled(name: Name, x: Array, scale: Scale) -> Array:
    if not scale:
        return x
    u = scale.forward(x)
    if np.isfinite(u.sum()):
        return u
    (low, high), bad = scale.ends, x[~np.isfinite(u)]
    ends = [end for end in (low, high) if (bad == end).any()]
    if len(beyond := bad[(bad != low) & (bad != high)]):
        found, remedy = beyond[0], "Give its true bounds as support=, or use transform='asinh'"
    else:
        listed = ", ".join(f"{end:g}" for end in ends)
        found, remedy = (
            bad[0],
            f"To give such rows a probability of their own, pass atoms=[{listed}]",
        )
    raise ValueError(
        f"Column {name!r} has the value {found:g}, but transform={scale.kind!r} takes only values "
        f"strictly between {low:g} and {high:g}. {remedy}."
    )
