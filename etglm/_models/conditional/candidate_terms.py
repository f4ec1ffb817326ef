"""The forms in which `auto` may use each covariate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.scales import rounded
from etglm._base.types import Array, Name
from etglm._models.conditional.covariate_terms import Vocabulary
from etglm._models.conditional.read import Cases
from etglm._read.formula import text
from etglm._read.formula.patsy_bridge import Term

_SPLINES = (2, 3, 5, 8, 13)


@dataclass(frozen=True)
class Forms:
    """Codes for one covariate. Each spline contains `base`."""

    simple: tuple[str, ...]
    base: str
    splines: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()


def _drawn_in(code: str, x: Array) -> str | None:
    """Like a log, but defined for every value that a new row could have."""
    lower, middle, upper = np.quantile(np.unique(x), [0.25, 0.5, 0.75])
    if x.min() >= 0 and x.max() > 3 * x.min():
        small = np.quantile(x[x > 0], 0.02) / (1 if x.min() == 0 else 2)
        return f"asinh({code} / {rounded(small, small):.12g})"
    if np.abs(x - middle).max() > 4 * (width := upper - lower):
        centre = rounded(middle, width)
        shifted = f"({code} {'-' if centre > 0 else '+'} {abs(centre):.12g})" if centre else code
        return f"asinh({shifted} / {rounded(width, width):.12g})"
    return None


def _cuts(x: Array, distinct: Array) -> list[float]:
    """Short numbers between neighbouring values, near evenly spaced quantiles."""
    count = int(np.clip(len(x) // 25, 1, 29))
    marks = np.quantile(x, np.arange(1, count + 1) / (count + 1), method="lower")
    cuts = []
    for place in np.unique(np.minimum(np.searchsorted(distinct, marks), len(distinct) - 2)):
        low, high = distinct[place : place + 2]
        if min((x <= low).sum(), (x > low).sum()) >= 8:
            cuts.append(rounded((low + high) / 2, max(high - low, np.ptp(distinct) / 200)))
    return cuts


@dataclass
class Menu:
    cases: Cases
    vocabulary: Vocabulary
    names: Sequence[Name]
    _columns: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def forms(self) -> dict[Name, Forms]:
        """A covariate that is constant, or has a level for nearly every row, has none."""
        found = {name: self._forms(name) for name in self.names}
        return {name: forms for name, forms in found.items() if forms is not None}

    @property
    def room(self) -> float:
        """The most columns that a block may have."""
        return min(0.55 * self.cases.masses.size, 0.6 * limits.COEFFICIENTS)

    def _forms(self, name: Name) -> Forms | None:
        code, covariate = text.quote(name), self.cases.covariates[name]
        if covariate.levels is not None:
            if not 1 < len(covariate.levels) <= max(self.room, 2):
                return None
            try:
                self.columns((code,))
            except TypeError:  # labels that look like numbers
                code = f"C({code})"
            return Forms((code,), code)
        x = self.cases.columns[name]
        distinct = np.unique(x)
        if len(distinct) <= 2:
            return Forms((code,), code) if len(distinct) == 2 else None
        drawn, z = _drawn_in(code, x), (x - x.mean()) / x.std()
        base = drawn if drawn and (abs(np.mean(z**3)) > 1.2 or np.abs(z).max() > 5) else code
        most = min(len(distinct) - 1, int(self.cases.masses.size) // 12)
        splines = [self._spline(base, df) for df in _SPLINES if df <= most]
        steps = dict.fromkeys(f"I({code} > {cut:.12g})" for cut in _cuts(x, distinct))
        simple = tuple(dict.fromkeys([base, code, drawn or code]))
        return Forms(simple, base, tuple(s for s in splines if s), tuple(steps))

    def _spline(self, base: str, df: int) -> str | None:
        x, shares = self.columns((base,))[:, 0], np.arange(1, df) / df
        code = f"ns({base}, df={df})"
        if np.diff(np.quantile(x, np.r_[0, shares, 1])).min() <= 1e-3 * np.ptp(x):  # ties
            knots = [rounded(k, np.ptp(x) / 100) for k in np.quantile(np.unique(x), shares)]
            code = f"ns({base}, knots={knots})"
        try:
            self.columns((code,))
        except ValueError:
            return None
        return code

    def columns(self, term: Term) -> Array:
        """What the term adds to a model that has its main effects."""
        for code in term:
            if code not in self._columns:
                variable = self.vocabulary.variable(code, self.cases)
                value = variable.evaluate(self.cases.columns)[0]
                if variable.levels is not None:
                    value = (value.codes[:, None] == np.arange(1, len(variable.levels))) * 1.0
                value = value.reshape(len(value), -1)
                self._columns[code] = value - value.mean(axis=0)
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            [self._columns[code] for code in term],
        )

    def width(self, term: Term) -> int:
        return int(np.prod([self.columns((code,)).shape[1] for code in term]))
