"""Time and memory. Each ratio is from paired runs: the median, and the quartiles in brackets.

etglm chooses its bandwidth, fits the quadratic and evaluates it. The peers are given a bandwidth.
"""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from common import run_parts, show
from KDEpy import FFTKDE
from scipy import ndimage, stats

import etglm

QUADRATIC, AT = "~ x + I(x**2)", np.linspace(-3, 3, 512)
Job = Callable[[], Any]


def seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def paired(job: Job, peer: Job, runs: int) -> str:
    """Slow pairs are run less often, but at least three times after a warm-up."""
    runs = int(np.clip(10 / (seconds(job) + seconds(peer)), 3, runs))
    ratios = [seconds(job) / seconds(peer) for _ in range(runs)]
    low, middle, high = (
        f"{q:#.3g}".rstrip(".") if q < 1000 else f"{q:.0f}"
        for q in np.quantile(ratios, [0.25, 0.5, 0.75])
    )
    return f"{middle} ({low}–{high})"


def peak_megabytes(job: Job) -> str:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f}"


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def against_peers(x: np.ndarray, runs: int) -> dict[str, str]:
    h = etglm.fit(QUADRATIC, x).bandwidth

    def job() -> Any:
        return etglm.fit(QUADRATIC, x).pdf(AT)

    peers: dict[str, tuple[Job, float]] = {  # with the largest n that each can do in seconds
        "KDEpy": (lambda: FFTKDE(bw=h).fit(x).evaluate(1024), 1e8),
        "statsmodels": (lambda: sm.nonparametric.KDEUnivariate(x).fit(bw=h, gridsize=1024), 1e7),
        "scipy": (lambda: stats.gaussian_kde(x, h)(AT), 1e5),
        "x.sum()": (x.sum, 1e8),
    }
    row = {"ms": f"{1000 * np.median([seconds(job) for _ in range(5)]):.1f}"}
    for name, (peer, most) in peers.items():
        row[f"÷ {name}"] = paired(job, peer, runs) if len(x) <= most else ""
    return row | {"peak MB": peak_megabytes(job), "KDEpy's": peak_megabytes(peers["KDEpy"][0])}


def sizes(runs: int) -> None:
    rows = [{"data": f"{10**k:,} normal"} | against_peers(normal(10**k), runs) for k in range(2, 9)]
    x = normal(10**7)
    for name, values in {"one outlier": np.r_[x[1:], 1e6], "lognormal": np.exp(x)}.items():
        rows.append({"data": f"10,000,000, {name}"} | against_peers(values, runs))
    show("The default quadratic fit", pd.DataFrame(rows))


def bare_script(x: np.ndarray) -> Any:
    counts, edges = np.histogram(x, 512)
    carrier = ndimage.gaussian_filter1d(counts * 1.0, 0.25 / (edges[1] - edges[0]))
    design = patsy.dmatrix(QUADRATIC, {"x": (edges[1:] + edges[:-1]) / 2})
    return sm.GLM(counts, design, sm.families.Poisson(), offset=np.log(carrier)).fit().params


def parts(runs: int) -> None:
    small, many, large = normal(1000), normal(10**6), normal(10**7)
    m, shares, nodes = etglm.fit(QUADRATIC, small), stats.norm.cdf(many), np.linspace(-5, 5, 4096)
    two, bimodal = normal(10**6, 2), etglm.theory.marron_wand(6).rvs(1000, 0)
    claw = etglm.theory.marron_wand(10).rvs(1000, 0)

    def fit(x: np.ndarray) -> Job:
        return lambda: etglm.fit(QUADRATIC, x)

    def auto(x: np.ndarray) -> Job:
        return lambda: etglm.auto(x)

    def interpolate() -> Any:
        return np.interp(many, nodes, nodes)

    pairs: dict[tuple[str, str], tuple[Job, Job]] = {
        ("fit and `params`, n = 1,000", "a bare histogram, filter and GLM"): (
            lambda: fit(small)().params,
            lambda: bare_script(small),
        ),
        ("`pdf` of a million points", "`np.interp`"): (lambda: m.pdf(many), interpolate),
        ("`cdf` of a million points", "`np.interp`"): (lambda: m.cdf(many), interpolate),
        ("`ppf` of a million points", "`np.interp`"): (lambda: m.ppf(shares), interpolate),
        ("fit, ten million", "fit, one million"): (fit(large), fit(many)),
        ("two axes, a million rows", "KDEpy on 256 × 256"): (
            lambda: etglm.fit("~ x * y + I(x**2) + I(y**2)", dict(zip("xy", two.T, strict=True))),
            lambda: FFTKDE(bw=0.1).fit(two).evaluate(256),
        ),
        ("`auto`, 1,000 normal", "fit"): (auto(small), fit(small)),
        ("`auto`, 1,000 bimodal", "fit"): (auto(bimodal), fit(bimodal)),
        ("`auto`, 1,000 claw", "fit"): (auto(claw), fit(claw)),
        ("`auto`, a million normal", "`auto`, 1,000"): (auto(many), auto(small)),
        ("`auto`, ten million normal", "`auto`, 1,000"): (auto(large), auto(small)),
    }
    rows = [(*names, paired(*jobs, runs)) for names, jobs in pairs.items()]
    show("Other operations", pd.DataFrame(rows, columns=["time of", "over that of", "ratio"]))
    three = dict(zip("xyz", normal(3, 10**6), strict=True))
    peak = peak_megabytes(lambda: etglm.fit("~ poly(x, y, z, degree=2)", three).summary())
    print(f"\nThree axes, a million rows, full quadratic with its summary: peak {peak} MB.")


def billion(runs: int) -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    x = da.random.default_rng(0).normal(size=10**9, chunks=10**7)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        fits = []
        taken = seconds(lambda: fits.append(etglm.fit(QUADRATIC, x)))
        floor = seconds(x.sum().compute)
    print(
        f"\n{fits[0].nobs:,} normal values on two workers of 1 GB: {taken:.0f} s, "
        f"{taken / floor:.2f} times `x.sum()`. The fitted sd is {fits[0].std():.5f}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    run_parts(__doc__, sizes, parts, billion, replicates=21)
