"""`conditional(...).summary()` against statsmodels' OLS with HC2 errors, in processor time.

Usage: python benchmarks/conditional_speed.py [parts] [--replicates N]
"""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from common import run_parts, seconds, show

import etglm


def case(rows: int, covariates: int) -> tuple[str, pd.DataFrame]:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(rows, covariates))).add_prefix("x")
    noise = random.normal(size=rows)
    return "y ~ " + " + ".join(table), table.assign(y=table.sum(axis=1) / 3 + noise)


def ours(formula: str, table: pd.DataFrame) -> str:
    return str(etglm.conditional(formula, table).summary())


def theirs(formula: str, table: pd.DataFrame) -> str:
    return str(smf.ols(formula, table).fit(cov_type="HC2").summary())


def summary(replicates: int) -> None:
    rows = {}
    for job in (ours, theirs):
        job(*case(200, 2))
    for size in ((500_000, 8), (2000, 200)):
        formula, table = case(*size)
        jobs = [partial(job, formula, table) for job in (ours, theirs)]
        times = np.array([[seconds(job) for job in jobs] for _ in range(replicates)])
        tracemalloc.start()
        jobs[0]()
        peak = tracemalloc.get_traced_memory()[1] / table.memory_usage().sum()
        tracemalloc.stop()
        rows[size] = [np.median(times[:, 0]), np.median(times[:, 0] / times[:, 1]), peak]
    table = pd.DataFrame(rows, ["seconds", "over statsmodels", "peak memory over the table's"])
    show("A fit and its summary", table.T.round(1).rename_axis(["rows", "covariates"]))


def growth(_: int) -> None:
    """A fit alone, at a usual size and at ten times that."""
    rows = {}
    for name, sizes, kind in (
        ("covariates", [(2000, 30), (2000, 300)], "exact"),
        ("rows", [(20_000, 5), (200_000, 5)], "exact"),
        ("censored, covariates", [(2000, 30), (2000, 300)], "censored"),
        ("censored, rows", [(10_000, 5), (100_000, 5)], "censored"),
        ("counts, rows", [(10_000, 5), (100_000, 5)], "counts"),
    ):
        times = []
        for formula, table in (case(*size) for size in sizes):
            options: dict[str, Any] = {"censored": table.y > 1} if kind == "censored" else {}
            table["y"] = table.y.clip(upper=1) if options else table.y
            if kind == "counts":
                table["y"] = np.random.default_rng(0).poisson(np.exp(table.y / 2))
                options = {"discrete": True, "transform": "log"}
            times.append(seconds(partial(etglm.conditional, formula, table, **options)))
        rows[name] = [f"{sizes[1][0]:,} by {sizes[1][1]}", *np.round(times, 2)]
    table = pd.DataFrame(rows, ["larger size", "seconds", "at ten times"]).T
    show("Growth", table.rename_axis("more"))


if __name__ == "__main__":
    run_parts(__doc__, summary, growth, replicates=3)
