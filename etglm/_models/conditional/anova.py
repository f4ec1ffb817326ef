"""Tests of each term of a conditional fit, and of nested fits against one another."""

import numpy as np

from etglm._base.types import Array
from etglm._models.conditional.equations import coordinates_in, directions
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.predictors import span_of
from etglm._models.conditional.read import Cases
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.score_tests import Test


def term_tests(record: ConditionalRecord) -> dict[tuple[str, str], Test]:
    """Each term, given all the others of its block that do not contain it."""
    evidence = record.evidence
    return {
        (name, ":".join(term)): evidence.test({name: (contrast, load)})
        for name, block in evidence.blocks.items()
        for term, contrast, load in zip(
            record.terms[name].terms, block.contrasts, block.loads, strict=True
        )
    }


def _check_comparable(one: ConditionalRecord, two: ConditionalRecord) -> None:
    a, b = one.forecaster.outcome, two.forecaster.outcome
    same = np.allclose(
        [one.nobs, one.size, *one.fingerprint], [two.nobs, two.size, *two.fingerprint], 1e-9, 0
    )
    if not same or a.name != b.name:
        cause = (
            f"data: {one.nobs:g} rows of {a.name!r} against {two.nobs:g} rows of {b.name!r}. Fit "
            "both to the same rows and weights, with those that either would drop removed first"
        )
    elif (a.scale, a.discrete, list(a.atoms)) != (b.scale, b.discrete, list(b.atoms)):
        cause = "transform, atoms or discrete. Give both the same"
    elif one.evidence.units != two.evidence.units:
        cause = "clusters. Give both the same"
    else:
        return
    raise ValueError(f"anova() cannot compare models that differ in {cause}.")


def _within(
    name: BlockName, small: ConditionalRecord, large: ConditionalRecord, cases: Cases | None
) -> Array | None:
    """The small model's columns in the large one's basis, or None if they are not in its span."""
    coordinates, terms = large.evidence.blocks[name].coordinates, large.terms[name]
    names = small.evidence.blocks[name].names if name in small.terms else ("Intercept",)
    if cases is None or name not in small.terms:
        nested = set(names) <= set(terms.names)
        return coordinates[:, [terms.names.index(c) for c in names]] if nested else None
    if not set(small.terms[name].columns) <= set(cases.columns):
        return None
    rows, masses = len(cases.index), cases.masses
    inner, outer = (
        one.terms[name].design(cases.columns, rows)[:, one.forecaster.predictors[name].kept]
        for one in (small, large)
    )
    inner, span = span_of(inner, masses).columns, span_of(outer, masses)
    found = coordinates_in(span, inner)
    if masses.mean((inner - span.columns @ found) ** 2).max() > 1e-10:
        return None
    return np.asarray(
        coordinates[:, large.forecaster.predictors[name].kept] @ span.transform @ found
    )


def nested_test(small: ConditionalRecord, large: ConditionalRecord, cases: Cases | None) -> Test:
    """`cases` are the large model's rows. Without them, nesting is judged by the columns' names."""
    _check_comparable(small, large)
    within = {name: _within(name, small, large, cases) for name in large.terms}
    tested = {}
    for name in dict.fromkeys([*small.terms, *large.terms]):
        if (inner := within.get(name)) is None:
            raise ValueError(
                f"The models are not nested: the {name} of one has columns that the other lacks. "
                "Compare their aic instead."
            )
        columns = np.c_[inner, np.eye(len(inner))]
        given = np.arange(columns.shape[1]) < inner.shape[1]
        along = directions(columns, ~given, given)
        tested[name] = along, large.evidence.load(name, along)
    return large.evidence.test(tested)
