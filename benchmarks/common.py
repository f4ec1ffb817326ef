"""What the benchmarks have in common: parallel runs, quadrature, and Markdown tables."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import etglm


def run_parts(description: str | None, *parts: Callable[[int], None], replicates: int) -> None:
    """Run the parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(by_name)}; by default all")
    parser.add_argument("--replicates", type=int, default=replicates)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(by_name):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in options.parts or by_name:
        by_name[name](options.replicates)


def _quietly(function: Callable[..., Any], *case: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", etglm.EtglmWarning)
        return function(*case)


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    return list(Parallel(n_jobs=-1)(delayed(_quietly)(function, *case) for case in cases))


def seconds(
    job: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> float:
    """The least of several timings, by default of processor time."""
    times = []
    for _ in range(repeats):
        start = clock()
        _quietly(job)
        times.append(clock() - start)
    return min(times)


def quadrature(density: Any, points: int = 1500) -> tuple[np.ndarray, np.ndarray]:
    """Midpoints and widths that follow the mass, and reach well past it."""
    sample = density.rvs(20000, random_state=np.random.default_rng(0))
    cuts = np.quantile(sample, np.linspace(0, 1, points))
    low, high = np.quantile(sample, [0.002, 0.998])
    cuts = np.union1d(cuts, np.linspace(1.5 * low - high / 2, 1.5 * high - low / 2, points))
    ends = density.support() if callable(getattr(density, "support", None)) else []
    cuts = np.union1d(cuts, [end for end in ends if cuts[0] < end < cuts[-1]])
    return (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)


def ratio_of_means(errors: np.ndarray, base: np.ndarray) -> tuple[float, float]:
    """The ratio of paired means, and its Monte Carlo standard error."""
    ratio = errors.mean() / base.mean()
    return ratio, (errors - ratio * base).std(ddof=1) / np.sqrt(len(base)) / base.mean()


def show(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index(drop=table.index.names == [None])
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    lines = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)
