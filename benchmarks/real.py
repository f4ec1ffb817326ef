"""`auto` with no options on real columns, by held-out log-likelihood per 100 rows.

Each column is shuffled. The first half, up to 1,000 rows, trains, and up to 2,000 of the rest test.
Every estimate gets a thousandth of a Cauchy, so that one zero cannot decide the score; `auto` is
scored without it too. Continuous test rows are moved by noise within their rounding, and those at
an atom are left out for all.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import in_parallel, show
from pyvinecopulib.core import Kde1d
from real_columns import Column, listed
from scipy import signal, stats

import etglm

Density = Callable[[np.ndarray], np.ndarray]
RARE = 1e-5  # a tail probability


def split(values: np.ndarray, jitter: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Training rows, test rows, and the test rows as they are scored. `values` are shuffled."""
    size = min(len(values) // 2, 1000)
    train, test = values[:size], values[size : size + 2000]
    if not jitter:
        return train, test, test
    distinct = np.unique(values)
    gaps = np.r_[np.inf, np.diff(distinct), np.inf]
    half = np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(distinct, test)] / 2
    noise = half * np.random.default_rng(0).uniform(-1, 1, len(test))
    noise = np.where(
        test == distinct[0], abs(noise), np.where(test == distinct[-1], -abs(noise), noise)
    )
    return train, test, test + noise


def log_scores(f: np.ndarray, train: np.ndarray, at: np.ndarray) -> np.ndarray:
    cauchy = stats.cauchy.pdf(at, np.median(train), stats.iqr(train) or train.std() or 1)
    return 100 * np.log(0.999 * np.nan_to_num(f) + 0.001 * cauchy)


def _kde1d(train: np.ndarray, *options: float | str | None, **named: float | str) -> Density:
    estimator = Kde1d(*options, **named)
    estimator.fit(np.array(train))
    return lambda at: estimator.pdf(np.array(at))


def peers(kind: str, train: np.ndarray, at: np.ndarray) -> dict[str, np.ndarray]:
    """Their densities. The first is the baseline."""
    if kind == "counts":
        raw = pd.Series(train).value_counts(normalize=True).reindex(at, fill_value=0).to_numpy()
        return {"frequencies": raw, "Kde1d": _kde1d(train, 0, None, "discrete")(at)}
    if kind == "zeros":
        return {"Kde1d": _kde1d(train, 0, None, "zero_inflated")(at)}
    plain, kde1d, positive = stats.gaussian_kde(train)(at), _kde1d(train)(at), train.min() > 0
    safe = np.maximum(at, 1e-300)
    return {
        "Sheather–Jones": etglm.fit("x ~ 1", train).pdf(at),
        "scipy": plain,
        "scipy on logs": stats.gaussian_kde(np.log(train))(np.log(safe)) / safe
        if positive
        else plain,
        "Kde1d": kde1d,
        "Kde1d bounded": _kde1d(train, 0)(at) if positive else kde1d,
    }


def checks(m: etglm.Result, train: np.ndarray) -> dict[str, float]:
    """What a statistician would look at besides the score."""
    curve = m.pdf(np.linspace(*np.quantile(train, [0.01, 0.99]), 1000))
    between = np.r_[
        np.linspace(train.min(), train.max(), 2000),
        np.convolve(np.unique(train), [0.5, 0.5], "valid"),
    ]
    zeros = (train == 0).mean()
    return {
        "peaks": len(signal.find_peaks(curve, prominence=0.05 * curve.max())[0]),
        "below zero": m.cdf(-1e-12 * train.std()) * (train.min() >= 0),
        "lowest": m.logpdf(between).min() + np.log(train.std()),
        "mean": abs(m.mean() - train.mean()) / stats.sem(train),
        "std": max(m.std() / train.std(), train.std() / m.std()),
        "zero": abs(m.pmf(0) - zeros) / np.sqrt(max(zeros * (1 - zeros), 1e-9) / len(train)),
    }


def tails(m: etglm.Result, train: np.ndarray, at: np.ndarray, f: np.ndarray) -> dict[str, float]:
    """How well held-out rows were expected. `f` is their density, or their probability."""
    with np.errstate(divide="ignore"):
        log = np.log(f)
    beyond = np.minimum(m.cdf(at), m.sf(at) + m.pmf(at))
    return {
        "without the Cauchy": 100 * log.mean() - log_scores(f, train, at).mean(),
        "lowest held out": log.min() + np.log(train.std()),
        "rare": np.count_nonzero(beyond < RARE),
        "held out": len(at),
        "contradicted": "contradict" in str(m.summary()),
    }


def judge(column: Column) -> dict[str, float | str]:
    values = column.values().sample(frac=1, random_state=0).to_numpy()
    train, test, at = split(values, column.kind != "counts")
    m = etglm.auto(train)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the peers'
        found = peers(
            column.kind, train, np.where(test == 0, 0, at) if column.kind == "zeros" else at
        )
    if column.kind == "counts":
        steps = (share(at + 0.5) - share(at - 0.5) for share in (m.sf, m.cdf))
        found["auto"], kept = np.abs(np.where(at > m.median(), *steps)), np.ones(len(at), bool)
    elif column.kind == "zeros":  # both give zero a probability, and the rest a density
        found["auto"] = np.where(test == 0, m.pmf(0), m.pdf(at))
        kept = (test == 0) | ~np.isin(test, m.atoms.index)
    else:
        found["auto"], kept = m.pdf(at), ~np.isin(test, m.atoms.index)
    scores = {name: log_scores(f, train, at)[kept].mean() for name, f in found.items()}
    scores |= tails(m, train, at[kept], found["auto"][kept])
    return {"name": column.name, "kind": column.kind} | scores | checks(m, train)


def _mean(values: pd.Series) -> str:
    return f"{values.mean():.1f} ± {values.sem():.1f}"


def report(table: pd.DataFrame) -> pd.Series:
    smooth, counts, zeros = (table[table["kind"] == k] for k in ("continuous", "counts", "zeros"))
    rivals = ["scipy", "scipy on logs", "Kde1d", "Kde1d bounded"]
    smooth = smooth.assign(**{"the best peer, in hindsight": smooth[rivals].max(axis=1)})
    behind = smooth["the best peer, in hindsight"] - smooth["auto"]
    methods = ["auto", *rivals, "the best peer, in hindsight"]
    rows = {
        f"continuous: gain of {m}": _mean(smooth[m] - smooth["Sheather–Jones"]) for m in methods
    }
    rows |= {
        f"continuous: over {k} behind the best peer": f"{(behind > k).mean():.1%}" for k in (5, 20)
    }
    rows["continuous: over six peaks"] = f"{(smooth['peaks'] > 6).mean():.1%}"
    rows |= {
        f"counts: gain of {m}": _mean(counts[m] - counts["frequencies"]) for m in ("auto", "Kde1d")
    }
    rows["zeros: gain of auto over Kde1d"] = _mean(zeros["auto"] - zeros["Kde1d"])
    rows["zeros: largest error of P(0), in standard errors"] = f"{zeros['zero'].max():.2f}"
    rows["all: auto's score without the Cauchy, less that with"] = (
        f"{table['without the Cauchy'].mean():.2f}"
    )
    rows["all: the same, in the worst column"] = f"{table['without the Cauchy'].min():.1f}"
    rows["all: lowest held-out log density, per sd"] = f"{table['lowest held out'].min():.1f}"
    rows["all: rows with a tail probability below 1e-5 (expected)"] = (
        f"{table['rare'].sum()} ({2 * RARE * table['held out'].sum():.1f})"
    )
    rows["all: first choices that contradicted their rows"] = f"{table['contradicted'].sum()}"
    rows["all: most mass below zero"] = f"{table['below zero'].max():.2%}"
    rows["all: lowest log density among the rows, per sd"] = f"{table['lowest'].min():.1f}"
    rows["all: largest error of the mean, in standard errors"] = f"{table['mean'].max():.2f}"
    rows["all: largest ratio of standard deviations"] = f"{table['std'].max():.2f}"
    return pd.Series(rows)


TAILS = {f"lognormal, σ = {s}": stats.lognorm(s) for s in (1, 2, 3)} | {
    "Pareto(1.5)": stats.pareto(1.5),
    "Cauchy": stats.cauchy(),
    "exponential": stats.expon(),
}
LEVELS = np.array([0.05, 0.5, 0.95, 0.99])


def quantile_errors(name: str, seed: int) -> np.ndarray:
    x = TAILS[name].rvs(1000, random_state=seed)
    found = np.array([etglm.auto(x).ppf(LEVELS), np.quantile(x, LEVELS)])
    return np.abs(TAILS[name].cdf(found) - LEVELS)


def quantiles(replicates: int) -> pd.DataFrame:
    rows = {}
    for name in TAILS:
        ours, own = np.mean(in_parallel(quantile_errors, [(name, s) for s in range(replicates)]), 0)
        rows[name] = [f"{ratio:.2f}" for ratio in [*(ours / own), ours.sum() / own.sum()]]
    return pd.DataFrame(rows, [*(f"{q:.0%}" for q in LEVELS), "all four"]).T.rename_axis("truth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worst", type=int, default=0, help="list so many columns of each file")
    parser.add_argument("--replicates", type=int, default=100)
    options, reports = parser.parse_args(), {}
    for file in ("real_columns.csv", "other_columns.csv"):
        table = pd.DataFrame(in_parallel(judge, [(column,) for column in listed(file=file)]))
        reports[file] = report(table)
        gap = table["auto"] - table[["scipy", "scipy on logs", "Kde1d", "Kde1d bounded"]].max(
            axis=1
        )
        if options.worst:
            print(gap.set_axis(table["name"]).nsmallest(options.worst).round(1).to_string())
    show("Real columns", pd.DataFrame(reports).rename_axis("measure"))
    show(
        "Error of auto's quantiles in probability, over the sample's", quantiles(options.replicates)
    )


if __name__ == "__main__":
    main()
