"""The forms in which `auto` may use each covariate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.linalg import whitener
from etglm._base.scales import rounded
from etglm._base.types import Array, Name
from etglm._models.conditional.model_frame import Vocabulary
from etglm._models.conditional.read import Cases
from etglm._read.formula import text
from etglm._read.formula.patsy_bridge import Term

_SPLINES = (2, 3, 5, 8, 13)  # degrees of freedom
_ROWS_A_COLUMN = 1.8  # at the least


@dataclass(frozen=True)
class Forms:
    """Codes for one covariate. Each of its splines contains `base`."""

    simple: tuple[str, ...]
    base: str
    steps: tuple[str, ...] = ()
    bins: Array | None = None  # for each row, how many of the steps it is above
    most_df: int = 0


def _like_a_log(code: str, x: Array) -> str | None:
    """For sizes: an asinh, which is defined for every value that a new row could have."""
    if x.min() < 0 or x.max() <= 3 * x.min():
        return None
    small = np.quantile(x[x > 0], 0.02) / (1 if x.min() == 0 else 2)
    return f"asinh({code} / {rounded(small, small):.12g})"


def _cuts(distinct: Array, counts: Array) -> Array:
    """Short numbers between neighbouring values, near evenly spaced quantiles."""
    below, rows = counts.cumsum(), counts.sum()
    number = int(np.clip(rows // 25, 1, 29))
    marks = np.floor((rows - 1) * np.arange(1, number + 1) / (number + 1))
    places = np.unique(np.minimum(below.searchsorted(marks, "right"), len(distinct) - 2))
    finest = (distinct[-1] - distinct[0]) / 200
    pairs = zip(distinct[places].tolist(), distinct[places + 1].tolist(), strict=True)
    cuts = [rounded((low + high) / 2, max(high - low, finest)) for low, high in pairs]
    return np.unique([float(f"{cut:.12g}") for cut in cuts])


@dataclass
class CandidateTerms:
    """A term's columns are built when they are first asked for, as most never are."""

    cases: Cases
    vocabulary: Vocabulary
    names: Sequence[Name]
    bases: dict[str, str] = field(default_factory=dict)  # of each spline built so far
    _columns: dict[str, Array] = field(default_factory=dict)
    _standardised: dict[str, Array] = field(default_factory=dict)
    _splines: dict[Name, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def forms(self) -> dict[Name, Forms]:
        """A covariate that is constant, or has too many levels, has none."""
        found = {name: self._forms(name) for name in self.names}
        return {name: forms for name, forms in found.items() if forms is not None}

    @property
    def room(self) -> float:
        """The most columns that a block may have besides its constant."""
        return min(self.cases.masses.size / _ROWS_A_COLUMN, limits.COEFFICIENTS - 1)

    def _forms(self, name: Name) -> Forms | None:
        code, covariate = text.quote(name), self.cases.covariates[name]
        if covariate.levels is not None:
            if not 1 < len(covariate.levels) <= max(self.room + 1, 2):
                return None
            try:
                self.columns((code,))
            except TypeError:  # labels that look like numbers
                code = f"C({code})"
            return Forms((code,), code)
        x = self.cases.columns[name]
        distinct, counts = np.unique(x, return_counts=True)
        if len(distinct) <= 2:
            return Forms((code,), code) if len(distinct) == 2 else None
        logged, z = _like_a_log(code, x), (x - x.mean()) / x.std()
        skewed = abs(np.mean(z * z * z)) > 1.2 or np.abs(z).max() > 5
        base, cuts = logged if logged and skewed else code, _cuts(distinct, counts)
        return Forms(
            tuple(dict.fromkeys([base, code, logged or code])),
            base,
            tuple(f"I({code} > {cut:.12g})" for cut in cuts),
            np.asarray(cuts.searchsorted(x)),
            len(distinct) - 1,
        )

    def splines(self, name: Name) -> tuple[str, ...]:
        """Natural splines, the simplest first."""
        if name not in self._splines:
            forms = self.forms[name]
            codes = [self._spline(forms.base, df) for df in _SPLINES if df <= forms.most_df]
            self._splines[name] = tuple(filter(None, codes))
        return self._splines[name]

    def _spline(self, base: str, df: int) -> str | None:
        """The code of a natural spline with knots at quantiles, or None if ties allow none."""
        x, shares = self.vocabulary.factor(base)(self.cases.columns), np.arange(1, df) / df
        code = f"ns({base}, df={df})"
        if np.diff(np.quantile(x, np.r_[0, shares, 1])).min() <= 1e-3 * np.ptp(x):  # ties
            knots = [rounded(k, np.ptp(x) / 100) for k in np.quantile(np.unique(x), shares)]
            code = f"ns({base}, knots={knots})"
        try:
            self.columns((code,))
        except ValueError:
            return None
        self.bases[code] = base
        return code

    def columns(self, term: Term) -> Array:
        """What the term adds to a model that has its main effects: centred, (rows, width)."""
        for code in term:
            if code not in self._columns:
                variable = self.vocabulary.variable(code, self.cases)
                value = variable.codable(variable.factor(self.cases.columns))[0]
                if variable.levels is not None:
                    value = (value.codes[:, None] == np.arange(1, len(variable.levels))) * 1.0
                value = value.reshape(len(value), -1)
                self._columns[code] = value - value.mean(axis=0)
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
            [self._columns[code] for code in term],
        )

    def standardised(self, code: str) -> Array:
        """The same columns, made orthonormal."""
        if code not in self._standardised:
            columns = self.columns((code,))
            self._standardised[code] = columns @ whitener(columns, relative=1e-9)
        return self._standardised[code]

    def width(self, term: Term) -> int:
        width = 1
        for code in term:
            width *= self.columns((code,)).shape[1]
        return width
