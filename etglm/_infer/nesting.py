"""The rows of an analysis of deviance, and of a table of pairs of groups."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from etglm._base.progress import progress
from etglm._base.types import Array, Foreign
from etglm._infer import pvalues
from etglm._infer.inference import Inference
from etglm._infer.pvalues import TestResult
from etglm._infer.record import Record

COLUMNS = ["df", "deviance", "resid_deviance", "edf", "statistic", "df_denom", "pvalue"]
Row = dict[str, float]


def _parts(record: Record) -> list[Inference]:
    """The density of the ordinary rows, and the atoms' shares."""
    return [part for part in (record.inference, record.atom_inference) if part]


def _row(parts: Sequence[Inference], before: Row | None, test: TestResult | None) -> Row:
    row = {
        "resid_deviance": sum(part.deviance for part in parts),
        "edf": parts[0].edf
        + sum(len(part.model.theta) - part.model.design.constants for part in parts[1:]),
    }
    if before is None or test is None:
        return row
    drop = round(abs(before["resid_deviance"] - row["resid_deviance"]), 10)
    return row | {"deviance": drop} | test._asdict()


def _test(small: Inference, large: Inference) -> TestResult:
    test = large.against(small.model)
    assert test is not None
    return test


def term_by_term(record: Record) -> tuple[list[Row], list[str]]:
    """Each term is tested against those before it. A model without terms has its carrier's row."""
    full, *atoms = _parts(record)
    # The atoms' first term gives them the data's own shares, so there is nothing to test in it.
    parts = [full.up_to(-1), *(part.up_to(0) for part in atoms)]
    steps = [
        (place, part.up_to(k), ":".join(term))
        for place, part in enumerate([full, *atoms])
        for k, term in list(enumerate(part.model.design.terms))[place:]
    ]
    rows = [_row(parts, None, None)]
    for place, current, _ in progress(steps, "anova"):
        test, parts[place] = _test(parts[place], current), current
        rows.append(_row(parts, rows[-1], test))
    if not steps:
        return [rows[0] | {"df": 0, "deviance": 0}], ["(carrier)"]
    return rows[1:], [name for *_, name in steps]


def model_by_model(records: Sequence[Record]) -> tuple[list[Row], list[str]]:
    rows = [_row(_parts(records[0]), None, None)]
    for before, after in itertools.pairwise(records):
        _check_comparable(before, after)
        small, large = sorted((before, after), key=lambda record: len(record.model.theta))
        found = [b.against(a.model) for a, b in zip(_parts(small), _parts(large), strict=True)]
        if None in found:
            raise ValueError(
                f"The models are not nested: the columns of {small.formula!r} are not in the span "
                f"of {large.formula!r}. Compare their aic instead."
            )
        test = large.inference.together([test for test in found if test])
        rows.append(_row(_parts(after), rows[-1], test))
    return rows, [record.formula for record in records]


def hypothesis(record: Record, rows: Array, values: Array) -> TestResult | None:
    """Test that `rows @ params == values`. None if a row mixes the density's and the atoms'."""
    width = len(record.model.theta)
    own, atoms = rows[:, :width].any(axis=1), rows[:, width:].any(axis=1)
    if (own & atoms).any():
        return None
    tests = [record.inference.hypothesis(rows[own, :width], values[own])] if own.any() else []
    if record.atom_inference and atoms.any():
        padded = np.pad(rows[atoms, width:], ((0, 0), (record.atom_coefficients.start, 0)))
        tests.append(record.atom_inference.hypothesis(padded, values[atoms]))
    return record.inference.together(tests)


def any_difference(record: Record, groups: Sequence[int] | None = None) -> TestResult:
    """Do these groups, or all, differ in any way that the model allows?"""
    return record.inference.together([part.difference(groups) for part in _parts(record)])


def difference_note(record: Record) -> str:
    """For a summary: the one test of all the rows that set groups apart."""
    if not record.inference.group_pvalues:
        return ""
    test = any_difference(record)
    pvalue = f"= {test.pvalue:.2g}" if test.pvalue > 1e-16 else "< 1e-16"
    return (
        f"Do the groups differ at all? p {pvalue} on {test.df} df; see pairwise(). The rows "
        "that compare groups have score tests, each given the other rows."
    )


def pair_by_pair(record: Record, adjust: str) -> pd.DataFrame:
    keys = record.group_keys
    if len(keys) < 2:
        raise ValueError(
            f"pairwise() compares groups, but {record.formula!r} has none. Cross the terms with a "
            "column of labels, as in '~ poly(x, 2) * g'."
        )
    pairs = list(itertools.combinations(range(len(keys)), 2))
    tests = [any_difference(record, pair) for pair in progress(pairs, "pairwise")]
    if not any(test.df for test in tests):
        raise ValueError(
            f"{record.formula!r} gives every group the same density, so there is nothing to "
            "compare. Cross the terms with the groups, as in '~ poly(x, 2) * g'."
        )
    table = pd.DataFrame({"a": [keys[a] for a, _ in pairs], "b": [keys[b] for _, b in pairs]})
    table = table.join(pd.DataFrame(tests)[["statistic", "pvalue"]])
    return table.assign(adjusted=pvalues.adjusted(table["pvalue"].to_numpy(), adjust))


def _same(a: Foreign, b: Foreign) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-7, atol=1e-7)


def _check_comparable(one: Record, two: Record) -> None:
    if one.inference.comparable(two.inference) or two.inference.comparable(one.inference):
        return
    a, b, axes = one.model.problem, two.model.problem, (one.grid.names, two.grid.names)
    grids = [
        (x.origin - y.origin) / x.widths[0]
        for x, y in zip(one.grid.axes, two.grid.axes, strict=False)
    ]
    if axes[0] != axes[1] or not _same(one.nobs, two.nobs):
        cause = (
            f"data: {one.nobs:g} rows of {axes[0]} against {two.nobs:g} rows of {axes[1]}. "
            "Fit both to the same rows, with those that either would drop removed first"
        )
    elif (a.counts.units is None) != (b.counts.units is None):
        cause = "clusters. Give both the same clusters="
    elif one.labels != two.labels:
        cause = (
            "groups. Put the same factors in both formulas, in one order: '~ x + g' and '~ x * g'"
        )
    elif not _same(one.bandwidth / two.bandwidth, np.ones(len(axes[0]))):
        widths = [", ".join(f"{h:g}" for h in record.bandwidth) for record in (one, two)]
        cause = (
            f"bandwidth ({widths[0]} against {widths[1]}), and so in carrier or in "
            "data. Fit both to the same data with bandwidth=m.bandwidth"
        )
    elif not (_same(a.counts.values, b.counts.values) and _same(grids, np.zeros(len(grids)))):
        cause = (
            "data, or in the carrier's cells. Give both the same data, kernel, bins, support, "
            "transform and atoms"
        )
    elif not (_same(a.live, b.live) and _same(a.offset, b.offset)):
        cause = "carrier. Give both the same carrier, kernel and support"
    else:
        return
    raise ValueError(f"anova() cannot compare models that differ in {cause}.")
