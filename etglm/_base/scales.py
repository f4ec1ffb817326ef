"""The scales on which an axis can be binned and smoothed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Interval
from etglm._base.weighted import moments, quantiles


class _Form(NamedTuple):
    """Functions of z = (x - origin) / width, on the interval `ends`."""

    forward: Callable[..., Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]
    ends: Interval
    code: str  # how a formula writes it
    exponential: bool  # whether z grows exponentially with u, towards an infinite end


_LINE = (-np.inf, np.inf)
_FORMS = {
    "plain": _Form(np.asarray, np.asarray, np.zeros_like, _LINE, "{}", False),
    "log": _Form(np.log, np.exp, lambda z: -np.log(z), (0, np.inf), "log({})", True),
    "logit": _Form(
        special.logit,
        special.expit,
        lambda z: -np.log(z) - np.log1p(-z),
        (0, 1),
        "logit({})",
        False,
    ),
    "asinh": _Form(
        np.arcsinh, np.sinh, lambda z: -np.log(np.hypot(1, z)), _LINE, "asinh({})", True
    ),
}


@stored("kind origin width unit")
@dataclass(frozen=True)
class Scale:
    """u = unit T((x - origin) / width). It always increases: a negative width turns T round."""

    kind: str = "plain"
    origin: float = 0.0
    width: float = 1.0
    unit: float = 1.0

    def __bool__(self) -> bool:
        """False for the plain scale."""
        return self.kind != "plain"

    @property
    def ends(self) -> Interval:
        """The open interval of x on which it is defined."""
        low, high = sorted(self.origin + self.width * end for end in _FORMS[self.kind].ends)
        return low, high

    @property
    def name(self) -> str | None:
        """As `transform=` spells it. It is for display: to choose what to do, ask the rest."""
        return self.kind if self else None

    @property
    def unbounded(self) -> tuple[bool, bool]:
        """Whether x runs on without end, below and above."""
        low, high = self.ends
        return low == -np.inf, high == np.inf

    @property
    def bounded(self) -> bool:
        """Whether it has an end of its own, which no value may reach."""
        return not all(self.unbounded)

    @property
    def growth(self) -> tuple[float, float]:
        """The rates r, below and above, at which |x| grows as exp(r |u|); zero where it does not.

        The k-th moment of x is finite only if the density of u falls faster than exp(-k r |u|).
        """
        rate = _FORMS[self.kind].exponential / self.unit
        below, above = self.unbounded
        return rate * below, rate * above

    @property
    def exponential(self) -> bool:
        """Whether a tail of u can make the moments of x infinite, though its own are finite."""
        return any(self.growth)

    @property
    def logarithmic(self) -> bool:
        """Whether it is a log, which may be shifted or reflected."""
        return self.bounded and self.exponential

    @property
    def is_log_of_x(self) -> bool:
        """Whether it is the log of x itself, as on a plot's log axis."""
        return self.logarithmic and self.ends == (0, np.inf)

    @property
    def round_off(self) -> float:
        """How far from zero `inverse(forward(0))` may land."""
        return 1e-13 * (abs(self.origin) + abs(self.width) * (self.exponential > self.bounded))

    @property
    def _factor(self) -> float:
        return self.unit if self.width > 0 else -self.unit

    def _standard(self, x: Foreign) -> Array:
        x = np.asarray(x, float)
        return x if (self.origin, self.width) == (0, 1) else (x - self.origin) / self.width

    def forward(self, x: Foreign, scratch: Array | None = None) -> Array:
        """It is infinite at its ends, and NaN beyond. The result may be written in `scratch`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = self._standard(x)
            u = _FORMS[self.kind].forward(z, out=scratch) if self else z
        return u if self._factor == 1 else u * self._factor

    def clipped(self, x: Foreign) -> Array:
        """`forward`, but infinite beyond its ends too."""
        return self.forward(np.clip(x, *self.ends)) if self else np.array(x, float)

    def inverse(self, u: Foreign) -> Array:
        if not self:
            return np.asarray(u, float)
        with np.errstate(over="ignore"):
            return self.origin + self.width * _FORMS[self.kind].inverse(np.divide(u, self._factor))

    def log_slope(self, x: Foreign) -> Array:
        """log du/dx."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            own = _FORMS[self.kind].log_slope(self._standard(x))
        return own + np.log(self.unit / abs(self.width))

    def level_at(self, x: float) -> "Scale":
        """The same scale with slope 1 at x, so that a bandwidth there is in x's units."""
        return replace(self, unit=float(self.unit * np.exp(-self.log_slope(x))))

    def code(self, name: str) -> str:
        """T of this column, as a formula's term."""
        if self.kind == "asinh":  # any centre and width near its own make as good a term
            self = replace(
                self,
                origin=rounded(self.origin, self.width / 10),
                width=rounded(self.width, self.width / 10),
            )
        sign = "-" if self.origin > 0 else "+"
        z = f"{name} {sign} {_written(abs(self.origin))}" if self.origin else name
        if self.width == -1:
            z = f"{_written(self.origin)} - {name}" if self.origin else f"-{name}"
        elif self.width != 1:
            z = f"{f'({z})' if self.origin else z} / {_written(self.width)}"
        return _FORMS[self.kind].code.format(z)


PLAIN = Scale()


def _written(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def rounded(value: float, size: float) -> float:
    """To two significant digits of `size`, so that a formula can show it."""
    return float(round(float(value), 1 - int(np.floor(np.log10(size))))) + 0.0


def needs_data(kind: object, support: Interval = _LINE) -> bool:
    """Whether this `transform` takes its centre and width, or its direction, from the data."""
    return kind == "asinh" or (kind == "log" and support[0] == -np.inf and 0 < support[1] < np.inf)


def needs_ends(kind: object) -> bool:
    """Whether this `transform`, a name or a scale, measures from an end of the support."""
    if isinstance(kind, Scale):
        return kind.bounded
    return isinstance(kind, str) and kind in _FORMS and Scale(kind).bounded


def spanning(support: Interval) -> Scale:
    """The scale with just these ends: plain, log(x - low), -log(high - x), or a logit."""
    low, high = support
    if low == -np.inf:
        return PLAIN if high == np.inf else Scale("log", high, -1.0)
    return Scale("log", low) if high == np.inf else Scale("logit", low, high - low)


def make_scale(
    kind: str, support: Interval, x: Array | None = None, weights: Array | None = None
) -> Scale:
    """Logs and logits measure from the ends of the support; asinh from the data's middle.

    Given only an upper end, a log measures down from it if any x is negative, and else up from 0.
    """
    low, high = support
    if kind == "log":
        negative = high <= 0 or (x is not None and x.min() < 0)
        if low == -np.inf and high < np.inf and negative:
            return spanning(support)
        return spanning((low if low > -np.inf else 0.0, np.inf))
    if kind == "logit":
        low, high = low if low > -np.inf else 0.0, high if high < np.inf else 1.0
        if not low < high:
            raise ValueError("transform='logit' needs both ends, as in support=(0, 100).")
        return spanning((low, high))
    if kind == "plain":
        return PLAIN
    assert x is not None and weights is not None
    lower, middle, upper = quantiles(x, weights * (1e6 / weights.sum()), [0.25, 0.5, 0.75])
    spread = (upper - lower) / 1.349 or moments(x, weights)[1]
    return Scale(kind, rounded(middle, spread), rounded(spread, spread))
