"""Tests of each term of a conditional fit, and of nested fits against one another."""

import numpy as np

from etglm._base.linalg import nested
from etglm._base.types import Array
from etglm._infer.pvalues import TestResult
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.inference import directions
from etglm._models.conditional.read import Cases
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.stages import OFFSETS


def term_tests(record: ConditionalRecord) -> dict[tuple[str, str], TestResult]:
    """Each term, given all the others of its block that do not contain it."""
    evidence = record.evidence
    return {
        (name, ":".join(term)): evidence.test_directions({name: contrast})
        for name, block in evidence.blocks.items()
        for term, contrast in zip(record.terms[name].terms, block.contrasts, strict=True)
    }


def _offsets(record: ConditionalRecord) -> list[set[str]]:
    return [set(record.terms[name].variables if name in record.terms else ()) for name in OFFSETS]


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
    elif (one.evidence.units, one.evidence.strata) != (two.evidence.units, two.evidence.strata):
        cause = "clusters or strata. Give both the same"
    elif (one.censored, a.window) != (two.censored, b.window):
        cause = "censored or truncated. Give both the same"
    elif _offsets(one) != _offsets(two):
        cause = "their offsets. Give both the same, and add the offset's term to test it"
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
        known = set(names) <= set(terms.names)
        return coordinates[:, [terms.names.index(c) for c in names]] if known else None
    if not set(small.terms[name].columns) <= set(cases.columns):
        return None
    rows, masses = len(cases.index), cases.masses
    inner, outer = (
        one.terms[name].design(cases.columns, rows)[:, one.forecaster.predictors[name].kept]
        for one in (small, large)
    )
    # Orthonormal columns keep the least squares exact.
    outer = outer @ large.evidence.blocks[name].transform
    found = nested(inner @ small.evidence.blocks[name].transform, outer, masses.weights, 1e-5)
    return found


def nested_test(
    small: ConditionalRecord, large: ConditionalRecord, cases: Cases | None
) -> TestResult:
    """`cases` are the large model's rows. Without them, nesting is judged by the columns' names."""
    _check_comparable(small, large)
    within = {name: _within(name, small, large, cases) for name in large.evidence.blocks}
    tested = {}
    for name in dict.fromkeys([*small.evidence.blocks, *within]):
        if (inner := within.get(name)) is None:
            raise ValueError(
                f"The models are not nested: the {name} of one has columns that the other lacks. "
                "Compare their aic instead."
            )
        columns = np.c_[inner, np.eye(len(inner))]
        given = np.arange(columns.shape[1]) < inner.shape[1]
        tested[name] = directions(columns, ~given, given)
    return large.evidence.test_directions(tested)
