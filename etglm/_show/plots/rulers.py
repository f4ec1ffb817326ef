"""Where values lie along a plot's axis, and its ticks."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from etglm._base.scales import PLAIN, Scale
from etglm._base.types import Array, Foreign, Interval

LOG = Scale("log")


@dataclass(frozen=True)
class Ruler:
    """Heights are densities of `unit(x)`. If `spacing` is the same, areas are probabilities."""

    spacing: Scale = PLAIN
    unit: Scale = PLAIN
    period: Interval | None = None
    step: float = 0.0  # of the lattice, if only its values may have ticks

    @staticmethod
    def along(scale: Scale) -> "Ruler":
        return Ruler(replace(scale, unit=1.0), replace(scale, unit=1.0))

    @staticmethod
    def found_on(ax: Axes, which: str = "x") -> "Ruler":
        """Of axes that somebody else has set up."""
        return Ruler(LOG if getattr(ax, f"get_{which}scale")() == "log" else PLAIN)

    def place(self, x: Foreign) -> Array:
        return np.clip(self.spacing.clipped(x), -1e300, 1e300)

    def value(self, place: Foreign) -> Array:
        return self.spacing.inverse(place)

    def holds(self, x: Array) -> Array:
        return (x > self.spacing.ends[0]) & (x < self.spacing.ends[1])

    def between(self, span: Interval, shares: Foreign) -> Array:
        """The values at these shares of the way across."""
        low, high = self.place(span)
        return self.value(low + (high - low) * np.asarray(shares))

    def heights(self, x: Array, density: Array) -> Array:
        return density * np.exp(-self.unit.log_slope(x)) if self.unit else density

    def height_name(self, name: object) -> str:
        if self.unit.logarithmic:
            return f"density of {self.unit.code(str(name))}"
        return f"density on the {self.unit.name} scale" if self.unit else "density"

    def set_up(self, ax: Axes, which: str = "x", margins: Interval = (0, 0)) -> None:
        """`margins` are the shares of the axis, at each end, that get no ticks."""
        axis, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
        if self.spacing == LOG:
            set_scale("log")
        elif self.spacing:
            set_scale("function", functions=(self._finite_place, self.value))
        if self.spacing or self.period or self.step or any(margins):
            axis.set_major_locator(_RoundValues(self, margins))
            axis.set_minor_locator(ticker.NullLocator())
            axis.set_major_formatter(_in_radians if _is_turn(self.period) else written)

    def set_up_polar(self, ax: Foreign, clear: float) -> None:
        """Mark the heights at the angle `clear`, and the angles in the period's own unit."""
        ax.yaxis.set_major_locator(ticker.MaxNLocator(3, prune="lower"))
        ax.set_rlabel_position(clear)
        if self.period is None or (length := np.ptp(self.period)) == 360 or _is_turn(self.period):
            return
        steps = [1, 2, 3, 5, 6, 10] if length % 12 == 0 else [1, 2, 5, 10]
        values = np.asarray(ticker.MaxNLocator(12, steps=steps).tick_values(*self.period))
        values = values[(values >= self.period[0]) & (values < self.period[1])]
        ax.set_thetagrids(360 * values / length % 360, list(map(written, values)))

    def _finite_place(self, x: Array) -> Array:
        return np.clip(self.place(x), -1e3, 1e3)


def written(x: float, position: int | None = None) -> str:
    text = f"{x:,.10g}" if abs(x) >= 1e4 else f"{x + 0.0:.10g}"
    if x and not 1e-4 <= abs(x) < 1e6 and float(f"{x:.1e}") == float(f"{x:.10g}"):
        digits, power = f"{x:.1e}".split("e")
        text = f"{digits.removesuffix('.0')}e{int(power)}"
    return ticker.Formatter.fix_minus(text)


def _is_turn(period: Interval | None) -> bool:
    return period is not None and np.allclose(
        np.r_[period[0] % np.pi, np.ptp(period)], [0, 2 * np.pi]
    )


def _in_radians(x: float, position: int | None = None) -> str:
    halves = round(2 * x / np.pi)
    if abs(2 * x / np.pi - halves) > 1e-6 or not halves:
        return written(round(x, 10))
    count = abs(halves) if halves % 2 else abs(halves) // 2
    text = f"{'-' * (halves < 0)}{count if count > 1 else ''}π{'/2' * (halves % 2)}"
    return ticker.Formatter.fix_minus(text)


class _RoundValues(ticker.Locator):
    """The roundest values that are not crowded, on any scale."""

    def __init__(self, ruler: Ruler, margins: Interval) -> None:
        self._ruler, self._margins = ruler, margins

    def __call__(self) -> Foreign:
        assert self.axis is not None
        view = sorted(self.axis.get_view_interval())
        span = self._ruler.between((view[0], view[1]), [self._margins[0], 1 - self._margins[1]])
        return self.tick_values(*span)

    def tick_values(self, vmin: float, vmax: float) -> Foreign:
        axis: Foreign = self.axis
        ruler, space = self._ruler, int(np.clip(axis.get_tick_space(), 3, 10))
        low, high = ruler.place([vmin, vmax])
        gap, slack, kept = 0.95 * (high - low) / space, 1e-9 * (high - low), np.empty(0)
        # A tick's space is three ems, and a digit is about 0.6 of one.
        digit = 0.21 * (high - low) / max(axis.get_tick_space(), 1) * (axis.axis_name == "x")
        for tier in self._tiers(vmin, vmax, space):
            for x in tier[ruler.holds(tier)]:
                at = ruler.place(x)
                room = max(gap, digit * (len(written(x)) + 2))
                apart = not ruler.spacing or (np.abs(ruler.place(kept) - at) >= room).all()
                if low - slack <= at <= high + slack and apart:
                    kept = np.r_[kept, x]
            if len(kept) >= min(4, space - 1):
                break
        return np.unique(kept)

    def _tiers(self, low: float, high: float, space: int) -> list[Array]:
        ruler = self._ruler
        whole = ruler.step >= 1 and float(ruler.step).is_integer()
        even = ticker.MaxNLocator(space - 1, steps=[1, 2, 5, 10], integer=whole)
        if ruler.period and high - low > np.ptp(ruler.period) / 2:
            quarter = np.ptp(ruler.period) / 4
            if _is_turn(ruler.period) or (quarter.is_integer() and quarter % 3 == 0):
                return [ruler.period[0] + quarter * np.arange(5)]
        tiers = [np.asarray(even.tick_values(low, high))]
        if not ruler.spacing:
            return tiers
        top = np.ceil(np.log10(max(abs(low), abs(high))))
        powers = 10.0 ** np.arange(top, -1 if whole else max(top - 60, -300), -1)
        # Outwards from the scale's own ends, or else from zero.
        starts = [end for end in ruler.spacing.ends if np.isfinite(end)] if not whole else []
        sides = np.array([1, -1])

        def multiples(*digits: float) -> Array:
            offsets = np.multiply.outer(np.outer(powers, digits), sides)
            return np.add.outer(offsets, starts or [0]).ravel()

        middle = [np.mean(starts)] if len(starts) == 2 else [0]
        return [np.r_[middle, multiples(1)], multiples(5, 2), multiples(3), *tiers]
