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


_LINE = (-np.inf, np.inf)
_FORMS = {
    "plain": _Form(np.asarray, np.asarray, np.zeros_like, _LINE, "{}"),
    "log": _Form(np.log, np.exp, lambda z: -np.log(z), (0, np.inf), "log({})"),
    "logit": _Form(
        special.logit, special.expit, lambda z: -np.log(z) - np.log1p(-z), (0, 1), "logit({})"
    ),
    "asinh": _Form(np.arcsinh, np.sinh, lambda z: -np.log(np.hypot(1, z)), _LINE, "asinh({})"),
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


def needs_data(kind: str) -> bool:
    return kind == "asinh"


def make_scale(
    kind: str, support: Interval, x: Array | None = None, weights: Array | None = None
) -> Scale:
    """Logs and logits measure from the ends of the support; asinh from the data's middle."""
    low, high = support
    if kind == "log":
        return (
            Scale(kind, low)
            if low > -np.inf
            else Scale(kind, high, -1)
            if high <= 0
            else Scale(kind)
        )
    if kind == "logit":
        low, high = low if low > -np.inf else 0.0, high if high < np.inf else 1.0
        if not low < high:
            raise ValueError("transform='logit' needs both ends, as in support=(0, 100).")
        return Scale(kind, low, high - low)
    if kind == "plain":
        return PLAIN
    assert x is not None and weights is not None
    lower, middle, upper = quantiles(x, weights * (1e6 / weights.sum()), [0.25, 0.5, 0.75])
    spread = (upper - lower) / 1.349 or moments(x, weights)[1]
    return Scale(kind, rounded(middle, spread), rounded(spread, spread))
