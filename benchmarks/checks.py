"""The battery of checks in tests/battery.py, on many combinations of options and on real tables."""

import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import in_parallel, run_parts, show
from real_columns import Column, listed

import etglm
from etglm._read.formula.text import quote

TESTS = str(Path(__file__).parents[1] / "tests")
ROWS = 600  # of a real table, at most
NO_DENSITY = ("is constant", "collinear", "distinct value", "reproduce the response")
FORMS = ("auto", "auto, several axes", "conditional", "auto(given=)")


def outcome(check: Callable[..., str], *case: Any) -> str:
    if TESTS not in sys.path:  # in each worker
        sys.path.insert(0, TESTS)
    try:
        return check(*case)
    except Exception as error:  # any escape is a finding
        place = traceback.extract_tb(error.__traceback__)[-1]
        found = " ".join(str(error).split())[:300]
        print(case, f"{Path(place.filename).name}:{place.lineno}", found, flush=True)
        return "failed"


def report(title: str, forms: list[str], outcomes: list[str], columns: list[str]) -> None:
    table = pd.crosstab(pd.Series(forms, name="call"), pd.Series(outcomes))
    show(title, table.reindex(columns=[*columns, "refused", "failed"], fill_value=0))
    if "failed" in outcomes:
        sys.exit(1)


def combination(seed: int) -> str:
    import combinations

    return "passed" if combinations.check(seed, share_of_costly=0.1) else "refused"


def drawn(replicates: int) -> None:
    seeds = range(1000, 1000 + replicates)  # the tests take the first thousand at most
    calls = [("fit", "auto", "conditional", "auto(given=)")[seed % 4] for seed in seeds]
    outcomes = in_parallel(outcome, [(combination, seed) for seed in seeds])
    report("Drawn combinations", calls, outcomes, ["passed"])


def companions(column: Column) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Complete rows of the column, up to three other numeric columns, and its labels if any."""
    frame, labels = column.frame(), [column.group] if column.group else []
    numeric = frame.select_dtypes("number").drop(columns=[column.column, *labels], errors="ignore")
    usable = numeric.loc[:, (numeric.nunique() > 5) & (numeric.isna().mean() < 0.2)]
    others = [name for name in usable if name != "rownames"][:3]
    table = frame[[column.column, *others, *labels]].replace([np.inf, -np.inf], np.nan).dropna()
    table = table.astype(dict.fromkeys(labels, str))
    return table.sample(min(len(table), ROWS), random_state=0), others, labels


def real_table(column: Column, form: str) -> str:
    import battery

    (table, others, labels), y = companions(column), column.column
    if form != "auto" and not others:
        return "no other column"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", etglm.EtglmWarning)
        try:
            if form == "conditional":
                formula = f"{quote(y)} ~ {' + '.join(map(quote, others + labels))}"
                kind = dict.fromkeys(("transform", "atoms", "discrete"), "auto")
                m = etglm.conditional(formula, table, **kind)
            elif form == "auto(given=)":
                m = etglm.auto(table, y, given=others + labels)
            else:
                m = etglm.auto(table, y if form == "auto" else [y, *others[:2]])
        except ValueError as error:
            if not any(words in str(error) for words in NO_DENSITY):
                raise
            return "refused"
        warned = any(battery.is_self_check(one.message) for one in caught)
        if isinstance(m, etglm.ConditionalResult):
            rows, mean = battery.Rows.of(table[y]), m.mean(table).mean()
            found = [battery.against_rows(lambda x: m.cdf(table.assign(**{y: x})), mean, rows)]
            battery.against_itself(m.given(table.iloc[0]))
        else:
            margins = {name: m.marginal(name) for name in m.axes}
            found = [
                battery.against_rows(margin.cdf, margin.mean(), battery.Rows.of(table[name]))
                for name, margin in margins.items()
            ]
            battery.against_itself(m)
    assert warned or not any(found), found
    return "warned" if warned else "passed"


def tables(replicates: int) -> None:
    """`auto` on a column of each table, and one of the other forms in turn."""
    every = [*listed(), *listed(file="other_columns.csv")]
    columns = list({column[:2]: column for column in every}.values())
    order = np.random.default_rng(0).permutation(len(columns))[: max(replicates // 6, 1)]
    cases = [(columns[k], form) for k in order for form in ("auto", FORMS[1 + k % 3])]
    outcomes = in_parallel(outcome, [(real_table, *case) for case in cases])
    forms = [form for _, form in cases]
    report(f"{len(order)} real tables", forms, outcomes, ["passed", "warned"])


if __name__ == "__main__":
    run_parts(__doc__, drawn, tables, replicates=2000)
