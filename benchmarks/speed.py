"""Time and memory. Each ratio is the median of paired runs, with the quartiles in brackets.

etglm chooses its bandwidth, fits the quadratic and evaluates it. The peers are given a bandwidth.
"""

import itertools
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from common import run_parts, seconds, show
from conditional import wide
from conditional_speed import case, ours, theirs
from KDEpy import FFTKDE
from scipy import ndimage, stats

import etglm

QUADRATIC, AT = "~ x + I(x**2)", np.linspace(-3, 3, 512)
BY_GROUP, LABELS = "~ (x + I(x**2)) * g", ["control", "low", "medium", "high"]
Job = Callable[[], Any]


def elapsed(job: Job) -> float:
    return seconds(job, clock=time.perf_counter)


def paired(job: Job, peer: Job, runs: int) -> str:
    """Slow pairs are run less often, but at least five times after a warm-up."""
    runs = int(np.clip(2.5 / (elapsed(job) + elapsed(peer)), 5, runs))
    ratios = [elapsed(job) / elapsed(peer) for _ in range(runs)]
    low, middle, high = (
        f"{q:#.3g}".rstrip(".") if q < 1000 else f"{q:.0f}"
        for q in np.quantile(ratios, [0.25, 0.5, 0.75])
    )
    return f"{middle} ({low}–{high})"


def least_cpu(job: Job, peer: Job, runs: int) -> str:
    """The ratio of the least processor times, all threads added up. Other work hardly moves it."""
    times = [[seconds(one) for one in (job, peer)]]
    for _ in range(int(np.clip(1 / sum(times[0]), 2, runs))):
        times.append([seconds(one) for one in (job, peer)])
    own, other = np.min(times, axis=0)
    return f"{own / other:.2f}"


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@contextmanager
def numpy_alone() -> Iterator[None]:
    """As if the `fast` extra were not installed."""
    module = sys.modules.get("fast_histogram")
    sys.modules["fast_histogram"] = None
    try:
        yield
    finally:
        del sys.modules["fast_histogram"]
        sys.modules.update({"fast_histogram": module} if module else {})


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def cases() -> Iterator[tuple[str, Job, Job, int]]:
    """A name, our job, KDEpy's, and the size of the input in bytes."""

    def pair(name: str, x: np.ndarray, g: Any = None, **options: Any) -> tuple[str, Job, Job, int]:
        data, w = pd.DataFrame({"x": x} | ({} if g is None else {"g": g})), options.get("weights")
        formula = options.pop("formula", QUADRATIC if g is None else BY_GROUP)
        at = np.exp(AT) if x.min() > 0 else AT
        size = data.memory_usage(index=False).sum() + (0 if w is None else w.nbytes)

        def job() -> Any:
            return etglm.fit(formula, x if g is None else data, **options).pdf(at)

        h = etglm.fit(QUADRATIC, x).bandwidth

        def peer() -> Any:
            parts = [x] if g is None else (x[(data["g"] == k).to_numpy()] for k in LABELS)
            return [FFTKDE(bw=h).fit(part, w).evaluate(1024) for part in parts]

        return name, job, peer, size

    x, random = normal(10**7), np.random.default_rng(1)
    groups = pd.Categorical.from_codes(random.integers(0, 4, len(x)), LABELS)
    yield pair("10⁷ values", x)
    yield pair("10⁷ lognormal values", np.exp(x))
    on_logs = {"transform": "log", "formula": "~ log(x) + I(log(x)**2)"}
    yield pair("10⁷ lognormal values, on the log scale", np.exp(x), **on_logs)
    yield pair("10⁷ values with weights", x, weights=random.uniform(0.5, 2, len(x)))
    yield pair("10⁷ values in four groups", x, groups)
    yield pair("the same, labelled by Python strings", x, pd.Series(groups).astype(object))
    yield pair(
        "the same, labelled by Arrow strings", x, pd.Series(groups).astype("string[pyarrow]")
    )
    for name, size in {"10⁶": 10**6, "10⁵": 10**5, "1,000": 1000}.items():
        yield pair(f"{name} values", normal(size))


def kdepy(runs: int) -> None:
    rows = []
    for name, job, peer, size in cases():
        with numpy_alone():
            row = {"input": name, "numpy alone": paired(job, peer, runs)}
        # The compiled loop counts one long column that has no weights, groups or scale.
        used = size >= 2**22 and not any(
            w in name for w in ("log scale", "weights", "groups", "same")
        )
        row["with `fast`"] = paired(job, peer, runs) if used and find_spec("fast_histogram") else ""
        with numpy_alone():
            row["processor time"] = least_cpu(job, peer, runs)
            row["extra memory ÷ input"] = f"{peak_bytes(job) / size:.2f}" if size > 10**7 else ""
        rows.append(row)
    show("Time over that of KDEpy's FFTKDE", pd.DataFrame(rows))


def automatic(runs: int) -> None:
    small, large = normal(1000), normal(10**7)

    def peer(x: np.ndarray, bandwidth: float | str) -> Job:
        return lambda: FFTKDE(bw=bandwidth).fit(x).evaluate(1024)

    pairs: dict[tuple[str, str], tuple[Job, Job]] = {
        ("`auto`, 1,000 values", "KDEpy"): (lambda: etglm.auto(small).pdf(AT), peer(small, 0.27)),
        ("`auto`, 10⁷ values", "KDEpy choosing by ISJ"): (
            lambda: etglm.auto(large).pdf(AT),
            peer(large, "ISJ"),
        ),
        ("`auto(...).gof()`, 1,000 values", "`auto`"): (
            lambda: etglm.auto(small).gof(),
            lambda: etglm.auto(small),
        ),
    }
    rows = [
        (*names, paired(*jobs, runs), f"{1000 * elapsed(jobs[0]):.0f}")
        for names, jobs in pairs.items()
    ]
    show("auto", pd.DataFrame(rows, columns=["time of", "over that of", "ratio", "ms"]))


def bare_script(x: np.ndarray) -> Any:
    counts, edges = np.histogram(x, 512)
    carrier = ndimage.gaussian_filter1d(counts * 1.0, 0.25 / (edges[1] - edges[0]))
    design = patsy.dmatrix(QUADRATIC, {"x": (edges[1:] + edges[:-1]) / 2})
    return sm.GLM(counts, design, sm.families.Poisson(), offset=np.log(carrier)).fit().params


def operations(runs: int) -> None:
    small, many = normal(1000), normal(10**6)
    m, shares, nodes = etglm.fit(QUADRATIC, small), stats.norm.cdf(many), np.linspace(-5, 5, 4096)
    two, h = normal(10**6, 2), m.bandwidth

    def interpolate() -> Any:
        return np.interp(many, nodes, nodes)

    pairs: dict[tuple[str, str], tuple[Job, Job]] = {
        ("fit and `pdf`, n = 1,000", "scipy's `gaussian_kde`"): (
            lambda: etglm.fit(QUADRATIC, small).pdf(AT),
            lambda: stats.gaussian_kde(small, h)(AT),
        ),
        ("fit and `pdf`, n = 10⁶", "statsmodels' `KDEUnivariate`"): (
            lambda: etglm.fit(QUADRATIC, many).pdf(AT),
            lambda: sm.nonparametric.KDEUnivariate(many).fit(bw=0.07, gridsize=1024),
        ),
        ("fit and `params`, n = 1,000", "a bare histogram, filter and GLM"): (
            lambda: etglm.fit(QUADRATIC, small).params,
            lambda: bare_script(small),
        ),
        ("`pdf` of a million points", "`np.interp`"): (lambda: m.pdf(many), interpolate),
        ("`cdf` of a million points", "`np.interp`"): (lambda: m.cdf(many), interpolate),
        ("`ppf` of a million points", "`np.interp`"): (lambda: m.ppf(shares), interpolate),
        ("two axes, a million rows", "KDEpy on 256 × 256"): (
            lambda: etglm.fit("~ x * y + I(x**2) + I(y**2)", dict(zip("xy", two.T, strict=True))),
            lambda: FFTKDE(bw=0.1).fit(two).evaluate(256),
        ),
    }
    rows = [(*names, paired(*jobs, runs)) for names, jobs in pairs.items()]
    show("Other operations", pd.DataFrame(rows, columns=["time of", "over that of", "ratio"]))


def _pairwise(skewed: bool) -> tuple[Job, Job]:
    groups = np.exp(normal(40, 200)) if skewed else normal(40, 200)
    table = {"x": groups.ravel(), "g": np.repeat([f"g{k}" for k in range(40)], 200)}
    waiting = [etglm.fit("~ poly(x, 2) * g", table) for _ in range(6)]  # each keeps its tests
    pairs = list(itertools.combinations(groups, 2))
    return lambda: waiting.pop().pairwise(), lambda: [stats.ks_2samp(*pair) for pair in pairs]


def _imported(names: str) -> Job:
    return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)


def waiting(_: int) -> None:
    """The calls that take seconds, each over what a user would run instead."""
    from sklearn.ensemble import HistGradientBoostingRegressor as Boosting

    long, broad = case(500_000, 8), case(2000, 200)
    table, given = wide(3000, 60)

    def quantile_fits() -> None:
        for share in (0.05, 0.5, 0.95):
            Boosting(loss="quantile", quantile=share).fit(table[given], table.y)

    ols = "statsmodels' OLS summary, with HC2"
    pairs: dict[tuple[str, str], tuple[Job, Job]] = {
        ("`conditional(...).summary()`, 500,000 rows and 8 covariates", ols): (
            partial(ours, *long),
            partial(theirs, *long),
        ),
        ("the same, 2,000 rows and 200 covariates", "the same"): (
            partial(ours, *broad),
            partial(theirs, *broad),
        ),
        ("`auto(given=)`, 3,000 rows and 60 covariates", "three boosted quantile fits"): (
            lambda: etglm.auto(table, "y", given=given),
            quantile_fits,
        ),
        ("`pairwise()`, 40 groups of 200", "`ks_2samp` on every pair"): _pairwise(False),
        ("the same, lognormal", "the same"): _pairwise(True),
        ("`import etglm`", "`import pandas, scipy.special, patsy`"): (
            _imported("etglm"),
            _imported("pandas, scipy.special, patsy"),
        ),
    }
    rows = [(*names, paired(*jobs, 5)) for names, jobs in pairs.items()]
    memory = peak_bytes(partial(ours, *long)) / long[1].memory_usage().sum()
    rows.insert(1, ("its peak memory", "the table's size", f"{memory:.1f}"))
    show("Longer calls", pd.DataFrame(rows, columns=["time of", "over that of", "ratio"]))


def billion(runs: int) -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    x = da.random.default_rng(0).normal(size=10**9, chunks=10**7)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        fits = []
        taken = elapsed(lambda: fits.append(etglm.fit(QUADRATIC, x)))
        floor = elapsed(x.sum().compute)
    print(
        f"\n{fits[0].nobs:,} normal values on two workers of 1 GB: {taken:.0f} s, "
        f"{taken / floor:.2f} times `x.sum()`. The fitted sd is {fits[0].std():.5f}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    run_parts(__doc__, kdepy, automatic, operations, waiting, billion, replicates=41)
