"""The rows of a fit, its response, and the designs of its formulas."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.errors import FormulaWarning, warn
from etglm._base.types import Array, Foreign, Name, Scope
from etglm._estimate.settings import Settings
from etglm._models.conditional import validation
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.interval_stages import takes_intervals
from etglm._models.conditional.read import Cases, in_memory, read_cases
from etglm._models.conditional.response import Response
from etglm._models.conditional.response_kind import Recorded, outcome_of, recorded
from etglm._read import matching
from etglm._read.data import columns
from etglm._read.design.terms import Terms, Variable, coded, evaluated
from etglm._read.formula import parsing, text
from etglm._read.formula.factors import Factor, check_pointwise, check_values
from etglm._read.formula.patsy_bridge import Term
from etglm._read.intervals.bounds import Bounds
from etglm._read.intervals.forms import holds_intervals
from etglm._read.masses import Masses

_ENTRIES = 100_000_000  # of one design, of which a few copies are held


def terms_in(side: str, available: Sequence[Name]) -> list[Term]:
    with parsing.reading(side, available):
        return sorted(parsing.read(side), key=len)


@dataclass
class Vocabulary:
    """The expressions of a model's formulas, each bound and learned once."""

    available: Sequence[Name]
    scope: Scope
    factors: dict[str, Factor] = field(default_factory=dict)
    _variables: dict[str, Variable] = field(default_factory=dict)

    def factor(self, code: str) -> Factor:
        if code not in self.factors:
            with parsing.reading(code, self.available):
                self.factors[code] = Factor(code, self.available, self.scope)
        return self.factors[code]

    def variable(self, code: str, cases: Cases) -> Variable:
        if code not in self._variables:
            self._variables[code] = _learn(self.factor(code), cases)
        return self._variables[code]

    def learn(self, terms: Sequence[Term], cases: Cases) -> Terms:
        variables = {code: self.variable(code, cases) for term in terms for code in term}
        first = {name: column[:2] for name, column in cases.columns.items()}
        _, names, owners = coded(
            terms, variables, evaluated(variables, first), len(cases.index[:2])
        )
        if len(names) * len(cases.index) > _ENTRIES:
            raise ValueError(
                f"formula has {len(names)} coefficients on {len(cases.index):,} rows, past the "
                f"limit of {_ENTRIES:,} entries. Use fewer terms, or a sample of the rows."
            )
        return Terms(tuple(terms), variables, tuple(names), tuple(owners))


def _learn(factor: Factor, cases: Cases) -> Variable:
    value = factor.learn(cases.columns, cases.masses.weights)
    remedy = "remove those rows. For zeros in the response, pass transform='log' and atoms=[0]"
    check_values(factor, value, cases.columns, "the data", remedy)
    whole = all(cases.covariates[name].whole for name in factor.columns)
    variable = Variable.of(factor, value, whole)
    if factor.code.isidentifier() and value.dtype != bool:
        columns.refuse_numbers_as_text(factor.code, (variable.levels or ())[:1000])
    if len(variable.levels or ()) > limits.COEFFICIENTS:
        raise ValueError(
            f"The term {factor.code} has {len(variable.levels or ()):,} levels; the limit is "
            f"{limits.COEFFICIENTS} coefficients. If it is an ID, pass it as clusters= instead; "
            "otherwise merge levels."
        )
    check_pointwise(factor, cases.columns)
    return variable


Sides = Mapping[BlockName, Sequence[Term]]

# The arguments that give something for each row.
HELD = ("weights", "counts", "clusters", "strata", "censored", "truncated", "subset")
MOST_ROWS = 8000  # that a search looks at
_NO_CONSTANT = re.compile(r"(^|\+)\s*0\s*($|\+)|-\s*1\s*($|[+-])")


@dataclass(frozen=True)
class ModelFrame:
    """The rows, and the expressions that have been learned from them."""

    cases: Cases
    vocabulary: Vocabulary
    left: str
    held: Mapping[str, Foreign]
    whole: "ModelFrame | None" = None  # if these rows are a sample
    _built: dict[tuple[Term, ...], tuple[Terms, Array]] = field(default_factory=dict, init=False)

    @property
    def bounds(self) -> Bounds | None:
        return self.cases.bounds

    @cached_property
    def response(self) -> Terms:
        terms = self.terms([(self.left,)])
        if len(terms.names) != 2 or terms.variables[self.left].levels is not None:
            raise TypeError(
                f"The response {self.left} must be one numeric column. Convert it with "
                "pd.to_numeric() or .astype(float), and pass discrete=True if it is a score."
            )
        return terms

    @cached_property
    def y(self) -> Array:
        column = self.cases.columns[self.response.columns[0]]
        bare = text.quote(self.response.columns[0]) == self.left
        return np.asarray(column) if bare else self.design(self.response)[:, 1].copy()

    @cached_property
    def _are_exact(self) -> bool:
        """Whether enough values are exact to say what kind of response it is."""
        own = (self.whole or self).bounds
        return own is None or len(np.unique(own.low[own.exact])) >= 2

    @cached_property
    def values(self) -> Recorded:
        """The whole table's exact values; or without any, each interval's recorded number once."""
        if self.whole is not None:
            return self.whole.values
        column = self.cases.covariates[self.response.columns[0]].name
        name, y = column if text.quote(column) == self.left else self.left, self.y
        if self.bounds is None:
            return recorded(name, y, self.cases.masses)
        if self._are_exact:
            return recorded(name, y[self.bounds.exact], self.cases.masses.take(self.bounds.exact))
        open_above = self.bounds.high == np.inf
        inside = np.unique(np.r_[y[~open_above], y[open_above & (y > y[~open_above].min())]])
        return recorded(name, inside, Masses.of_rows(len(inside)))

    def response_for(
        self, settings: Settings, tolerance: float = 1e-7, widening: float | None = None
    ) -> Response:
        """Least squares serves where every row is exact, or rounded to a closed interval."""
        outcome, masses = outcome_of(self.values, settings), self.cases.masses
        if (bounds := (self.whole or self).bounds) is not None:
            validation.check_kind(outcome, bounds, settings.carrier)
            window = float(bounds.floor.min()), float(bounds.ceiling.max())
            outcome = replace(outcome, window=window, step=outcome.step * self._are_exact)
            return Response(outcome, self.y, masses, tolerance, widening, self.bounds, True)
        open_ended = np.isin([*outcome.support, *outcome.walls], self.values.x).any()
        counts = bool(outcome.discrete and (outcome.scale or open_ended))
        counts &= takes_intervals(settings.carrier)
        return Response(outcome, self.y, masses, tolerance, widening, None, counts)

    def take(self, rows: Array, masses: Masses | None = None) -> "ModelFrame":
        """Some rows, whose splines are learned apart from those of the whole table."""
        some, old = self.cases.take(rows), self.vocabulary
        some = some if masses is None else replace(some, masses=masses)
        fresh = Vocabulary(old.available, old.scope)
        return replace(self, cases=some, vocabulary=fresh, whole=self.whole or self)

    def sampled(self, seed: int) -> "ModelFrame":
        """Enough rows for a search."""
        if len(self.cases.index) <= MOST_ROWS:
            return self
        return self.take(self.cases.subsample(MOST_ROWS, seed))

    def terms(self, side: Sequence[Term]) -> Terms:
        return self.vocabulary.learn(side, self.cases)

    def design(self, terms: Terms) -> Array:
        return terms.design(self.cases.columns, len(self.cases.index))

    def learn(self, sides: Sides) -> tuple[dict[BlockName, Terms], dict[BlockName, Array]]:
        """Blocks that have the same terms share one design."""
        for side in map(tuple, sides.values()):
            if side not in self._built:
                terms = self.terms(side)
                self._built[side] = terms, self.design(terms)
        found = {name: self._built[tuple(side)] for name, side in sides.items()}
        return {k: terms for k, (terms, _) in found.items()}, {k: x for k, (_, x) in found.items()}


def model_frame_of(
    data: Foreign,
    vocabulary: Vocabulary,
    left: str,
    names: Sequence[Name],
    held: Mapping[str, Foreign],
    missing: str,
) -> ModelFrame:
    own = vocabulary.factor(left).columns
    if both := [name for name in names if name in own and len(own) == 1]:
        raise ValueError(f"Column {both[0]!r} is the response, so it cannot be a covariate too.")
    table = in_memory(data)
    table = replace(table, subset=matching.rows_chosen(held["subset"], table, vocabulary.scope))
    weights, counts, clusters, strata, censored, truncated, _ = map(held.get, HELD)
    bounded = censored is not None or truncated is not None
    bounded |= any(holds_intervals(table.column(name)) for name in own)
    if bounded and text.quote(own[0]) != left:
        raise ValueError(
            f"The response {left} is an expression, but intervals, censored= and truncated= need "
            f"a column. Write {text.quote(own[0])} on the left, and pass transform='log' for its "
            "logarithm."
        )
    used, limits = list(dict.fromkeys([*own, *names])), (censored, truncated) if bounded else None
    cases = read_cases(table, used, weights, counts, clusters, missing, strata, limits)
    validation.check_rows(own[0], cases)
    return ModelFrame(cases, vocabulary, left, held)


def parse(
    formula: str, scale: Foreign, shape: Foreign, vocabulary: Vocabulary
) -> tuple[str, Sides]:
    """The response's expression, and the terms of each block. A dot stands for no offset."""
    left, right = text.sides(formula)
    response = terms_in(left, vocabulary.available)
    if len(response) != 1 or len(response[0]) != 1:
        raise ValueError(
            f"formula {formula!r} needs one response on its left, as in 'y ~ x + g'. For a "
            "density without covariates, use fit()."
        )

    def split(side: str) -> tuple[list[Term], list[Term]]:
        terms, offsets = parsing.split_offsets(
            terms_in(side, vocabulary.available), vocabulary.scope
        )
        return terms, [(f"I({code})",) for code in offsets]

    sides: dict[BlockName, list[Term]] = {}
    (sides["location"], sides["offset"]), texts = split(right), [right]
    if sides["offset"]:
        formula = text.join(left, " + ".join(map(":".join, sides["location"])) or "1")
    later: dict[BlockName, Foreign] = {"scale": scale, "shape": shape}
    for name, given in later.items():
        if not isinstance(given, str):
            raise TypeError(f"{name} must be a formula such as '~ x' or '~ .', but is {given!r}.")
        if text.sides(given)[0] not in ("", ".", left):
            raise ValueError(f"{name}={given!r} must have no left side, as in '~ x' or '~ .'.")
        texts.append(text.sides(text.extend(formula, given))[1])
        sides[name], offsets = split(texts[-1])
        if offsets and name == "shape":
            raise ValueError(
                "shape takes no offset(), as it has six outputs. Write an ordinary term."
            )
        sides.setdefault("scale offset", offsets)
    if any(_NO_CONSTANT.search(re.sub(r"\([^()]*\)", "()", side)) for side in texts):
        warn(
            "A conditional density always has a constant: '0 +' or '- 1' is ignored.",
            FormulaWarning,
        )
    return response[0][0], {k: v for k, v in sides.items() if v or "offset" not in k}
