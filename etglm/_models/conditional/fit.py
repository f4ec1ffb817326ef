"""One conditional fit from end to end: read, estimate, test, record."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, FormulaWarning, NotEstimable, warn
from etglm._base.types import Array, Foreign, Name
from etglm._estimate.settings import Settings
from etglm._models.conditional.covariate_terms import Terms, Vocabulary, terms_in
from etglm._models.conditional.distributions import Laws
from etglm._models.conditional.equations import Equations
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.inference import marginal, weigh
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.read import Cases, in_memory, read_cases
from etglm._models.conditional.record import ConditionalRecord, Request
from etglm._models.conditional.residual_carrier import Pooler
from etglm._models.conditional.response_kind import Recorded, outcome_of, recorded
from etglm._models.conditional.score_tests import COLUMNS, score_tests, shape_moment
from etglm._models.conditional.stages import Response, Stages, untilted
from etglm._read import matching
from etglm._read.formula import text
from etglm._read.formula.patsy_bridge import Term
from etglm._read.intervals.forms import holds_intervals

Sides = Mapping[BlockName, Sequence[Term]]

HELD = ("weights", "counts", "clusters", "subset")
_SEARCHED_ROWS = 8000
_EXACT = (
    "The terms reproduce the response exactly, so it has no density given them. Remove the "
    "covariate that was computed from the response."
)
_NO_CONSTANT = re.compile(r"(^|\+)\s*0\s*($|\+)|-\s*1\s*($|[+-])")


@dataclass(frozen=True)
class Material:
    """The rows, and the expressions that have been learned from them."""

    cases: Cases
    vocabulary: Vocabulary
    left: str
    held: Mapping[str, Foreign]
    _built: dict[tuple[Term, ...], tuple[Terms, Array]] = field(default_factory=dict, init=False)

    @cached_property
    def response(self) -> Terms:
        terms = self.vocabulary.learn([(self.left,)], self.cases)
        if len(terms.names) != 2 or terms.variables[self.left].levels is not None:
            raise TypeError(
                f"The response {self.left} must be one numeric column. Convert it with "
                "pd.to_numeric() or .astype(float), and pass discrete=True if it is a score."
            )
        return terms

    @cached_property
    def y(self) -> Array:
        return self.design(self.response)[:, 1].copy()

    @cached_property
    def values(self) -> Recorded:
        column = self.cases.covariates[self.response.columns[0]].name
        name = column if text.quote(column) == self.left else self.left
        return recorded(name, self.y, self.cases.masses)

    def sampled(self, seed: int) -> "Material":
        """Enough rows for a search. Its splines are learned apart from those of the final fit."""
        cases, old = self.cases, self.vocabulary
        if len(cases.index) <= _SEARCHED_ROWS:
            return self
        some = cases.take(cases.masses.subsample(_SEARCHED_ROWS, seed))
        return replace(self, cases=some, vocabulary=Vocabulary(old.available, old.scope))

    def design(self, terms: Terms) -> Array:
        return terms.design(self.cases.columns, len(self.cases.index))

    def learn(self, sides: Sides) -> tuple[dict[BlockName, Terms], dict[BlockName, Array]]:
        """Blocks that have the same terms share one design."""
        for side in map(tuple, sides.values()):
            if side not in self._built:
                terms = self.vocabulary.learn(side, self.cases)
                self._built[side] = terms, self.design(terms)
        found = {name: self._built[tuple(side)] for name, side in sides.items()}
        return {k: terms for k, (terms, _) in found.items()}, {k: x for k, (_, x) in found.items()}


def material_of(
    data: Foreign,
    vocabulary: Vocabulary,
    left: str,
    names: Sequence[Name],
    held: Mapping[str, Foreign],
    missing: str,
) -> Material:
    own = vocabulary.factor(left).columns
    if both := [name for name in names if name in own and len(own) == 1]:
        raise ValueError(f"Column {both[0]!r} is the response, so it cannot be a covariate too.")
    table, (weights, counts, clusters, subset) = in_memory(data), map(held.get, HELD)
    table = replace(table, subset=matching.rows_chosen(subset, table, vocabulary.scope))
    if any(holds_intervals(table.column(name)) for name in own):
        raise ValueError(
            f"A conditional density needs exact values, but {left} holds intervals. fit() takes "
            "them, with groups."
        )
    used = list(dict.fromkeys([*own, *names]))
    cases = read_cases(table, used, weights, counts, clusters, missing)
    return Material(cases, vocabulary, left, held)


def parse(request: Request, available: Sequence[Name]) -> tuple[str, Sides]:
    """The response's expression, and the terms of each block."""
    left, right = text.sides(request.formula)
    response = terms_in(left, available)
    if len(response) != 1 or len(response[0]) != 1:
        raise ValueError(
            f"formula {request.formula!r} needs one response on its left, as in 'y ~ x + g'. For a "
            "density without covariates, use fit()."
        )
    texts: dict[BlockName, str] = {"location": right}
    for name, given in (("scale", request.scale), ("shape", request.shape)):
        if not isinstance(given, str):
            raise TypeError(f"{name} must be a formula such as '~ x' or '~ .', but is {given!r}.")
        if text.sides(given)[0] not in ("", ".", left):
            raise ValueError(f"{name}={given!r} must have no left side, as in '~ x' or '~ .'.")
        texts[name] = text.sides(text.extend(request.formula, given))[1]  # type: ignore[index]
    if any(_NO_CONSTANT.search(re.sub(r"\([^()]*\)", "()", side)) for side in texts.values()):
        warn(
            "A conditional density always has a constant: '0 +' or '- 1' is ignored.",
            FormulaWarning,
        )
    return response[0][0], {name: terms_in(side, available) for name, side in texts.items()}


def estimate(
    response: Response, designs: Mapping[BlockName, Array], settings: Settings, pooler: Pooler
) -> Stages:
    stages = untilted(response, {"atoms": designs["location"], **designs}, pooler)
    penalty = None if settings.penalty == "cv" else settings.penalty
    return stages.tilted(designs["shape"], penalty, settings.random_state)


def assemble(
    material: Material,
    request: Request,
    sides: Sides,
    settings: Settings,
    caution: float | None = None,
) -> ConditionalRecord:
    """`caution` is given if a search chose the terms."""
    cases, outcome = material.cases, outcome_of(material.values, settings)
    terms, designs = material.learn({**sides, "atoms": sides["location"]})
    response, pooler = (
        Response(outcome, material.y, cases.masses, caution=caution),
        Pooler(settings),
    )
    stages = estimate(response, designs, settings, pooler)
    if stages.placed.exact and caution is None:
        raise NotEstimable(_EXACT)
    terms = {name: terms[name] for name in stages.blocks}
    evidence, masses, carrier = weigh(stages, terms, designs), cases.masses, pooler.record
    assert carrier is not None
    llf = masses.weights @ stages.forecaster.laws(designs).each(Laws.logpdf, material.y)
    edf = stages.placed.location.width + stages.placed.scale.width + carrier.inference.edf - 3
    edf += sum(part.edf for part in (stages.tilt, stages.atoms) if part is not None)
    notes = _notes(stages, terms, any(np.isnan(b.df).any() for b in evidence.blocks.values()))
    return ConditionalRecord(
        request=request,
        forecaster=stages.forecaster,
        response=material.response,
        columns=tuple(material.vocabulary.available),
        terms=terms,
        covariates=cases.covariates,
        evidence=evidence,
        score_tests=_score_table(material, stages, sides),
        nobs=float(masses.counts.sum()),
        size=masses.size,
        dropped=cases.dropped,
        held={k: v if isinstance(v, str) else v is not None for k, v in material.held.items()},
        fingerprint=masses.mean(np.c_[material.y, np.abs(material.y - masses.mean(material.y))]),
        carrier=settings.carrier.name,
        bandwidth=float(carrier.bandwidth[0]),
        penalty=stages.penalty,
        llf=float(llf + outcome.discrete * masses.size * np.log(outcome.step or 1)),
        edf=float(edf),
        search=None,
        automatic=None,
        notes=tuple(notes),
    )


def _notes(stages: Stages, terms: Mapping[BlockName, Terms], blind: bool) -> list[str]:
    notes = [_EXACT] * stages.placed.exact
    for name, (span, _) in stages.blocks.items():
        if lost := [c for k, c in enumerate(terms[name].names) if k not in span.kept]:
            listed = ", ".join(lost[:5]) + f" and {len(lost) - 5} more" * (len(lost) > 5)
            notes.append(f"Left out of the {name}, as the other columns determine them: {listed}.")
    if stages.separated:
        notes.append(
            "Some terms separate the atoms from the other rows, so a weak prior holds the atoms' "
            "coefficients, and their p-values are rough."
        )
    if blind:
        notes.append("A coefficient that one cluster decides has no standard error.")
    if stages.response.everyone.clusters is not None and stages.response.everyone.independent < 5:
        warn("There are fewer than five clusters, so the errors are very rough.", DataWarning)
    return notes


def _score_table(material: Material, stages: Stages, sides: Sides) -> pd.DataFrame:
    """Whether spread and shape depend on the location's terms that they lack.

    The shape is tested with the spread set free in all of them, so that it cannot be mistaken for
    a change of spread.
    """
    missing: Sides = {
        name: [term for term in sides["location"] if set(term) not in map(set, sides[name])]
        for name in sides
        if name != "location"
    }
    wide = {name: sorted([*sides[name], *new], key=len) for name, new in missing.items()}
    (terms, designs), placed, rows = material.learn(wide), stages.placed, []
    for name, new in missing.items():
        if not new:
            continue
        if name == "shape" and missing["scale"]:
            try:
                span = span_of(designs["scale"], stages.response.masses)
                placed = stages.response.placed(placed.location, span)
            except NotEstimable:
                break
        system = Equations(placed)
        moment = system.spread if name == "scale" else shape_moment(stages, placed)
        contrasts = [partial(marginal, terms[name], place=wide[name].index(term)) for term in new]
        tests = score_tests(system, moment, designs[name], contrasts)
        rows += [
            {"block": name, "term": ":".join(t)} | one for t, one in zip(new, tests, strict=True)
        ]
    return pd.DataFrame(rows, columns=["block", "term", *COLUMNS])
