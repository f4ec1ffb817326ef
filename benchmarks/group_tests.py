"""Tests between groups: level and power in percent ± the Monte Carlo error, and real columns."""

import itertools
import warnings

import numpy as np
import pandas as pd
from calibration import percent
from common import in_parallel, run_parts, seconds, show
from real_columns import listed
from scipy import stats

import etglm
from etglm.theory import marron_wand

CROSSED = "~ poly(x, 2) * g"
SHAPES = {
    "normal": lambda random, n: random.normal(size=n),
    "lognormal": lambda random, n: random.lognormal(size=n),
    "bimodal": lambda random, n: marron_wand(6).rvs(n, random),
}
SIZES = {"2 × 10": [10, 10], "10 and 100": [10, 100], "10 × 10": [10] * 10}


def pvalue(data: dict[str, np.ndarray], **options: object) -> float:
    return etglm.anova(etglm.fit(CROSSED, data, **options))["pvalue"].iloc[-1]


def rejected(function: object, case: tuple[object, ...], replicates: int) -> str:
    found = in_parallel(function, [(*case, seed) for seed in range(replicates)])
    return percent(np.array(found) <= 0.05)


def plain(shape: str, sizes: list[int], shift: float, stretch: float, seed: int) -> float:
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = SHAPES[shape](np.random.default_rng([seed, len(g)]), len(g))
    return pvalue({"x": np.where(g == 0, x * stretch + shift, x), "g": pd.Categorical(g)})


def level(replicates: int) -> None:
    table = {
        shape: [rejected(plain, (shape, sizes, 0, 1), replicates) for sizes in SIZES.values()]
        for shape in SHAPES
    }
    show("No difference: rejections at 5%", pd.DataFrame(table, pd.Index(SIZES, name="rows")))


def power(replicates: int) -> None:
    cases = [
        ("bimodal", [300, 300], 0.25, 1),
        ("bimodal", [60, 600], 0.25, 1),
        ("normal", [15, 15], 1, 1),
        ("normal", [30, 300], 0, 0.6),
        ("normal", [30, 300], 0, 1.5),
        ("lognormal", [50, 50], 0, 1.8),
    ]
    rows = [(*case, rejected(plain, case, replicates // 3)) for case in cases]
    columns = ["shape", "rows", "shift of the first", "stretch", "rejections"]
    show("Power at 5%", pd.DataFrame(rows, columns=columns))


def clustered(numbers: list[int], shape: str, between: float, paired: bool, seed: int) -> float:
    """Clusters of 2 to 18 rows, with this share of the variance between them."""
    random = np.random.default_rng([seed, sum(numbers)])
    who = np.arange(sum(numbers)).repeat(random.integers(2, 19, sum(numbers)))
    x = np.sqrt(between) * random.normal(size=sum(numbers))[who]
    x += np.sqrt(1 - between) * random.normal(size=len(who))
    g = np.arange(len(who)) % 2 if paired else np.arange(len(numbers)).repeat(numbers)[who]
    data = {"x": np.exp(x / 2) if shape == "skewed" else x, "g": pd.Categorical(g)}
    return pvalue(data, clusters=who)


def weighted(sizes: list[int], seed: int) -> float:
    """The first group is sampled with a bias, which its weights undo."""
    random, g = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    x = random.normal(size=len(g)) + 0.5 * (g == 0)
    weights = np.where(g == 0, 5 * np.exp(-x / 2), random.lognormal(0, 0.5, len(g)))
    return pvalue({"x": x, "g": pd.Categorical(g)}, weights=weights)


def dependence(replicates: int) -> None:
    cases = {
        "2 × 10 clusters, 5% between": ([10, 10], "normal", 0.05, False),
        "2 × 10 clusters, 20% between": ([10, 10], "normal", 0.2, False),
        "5 × 10 clusters, 20%, skewed": ([10] * 5, "skewed", 0.2, False),
        "10 and 50 clusters, 20%, skewed": ([10, 50], "skewed", 0.2, False),
        "10 clusters, each in both groups, 20%": ([10], "normal", 0.2, True),
    }
    rows = [(name, rejected(clustered, case, replicates // 2)) for name, case in cases.items()]
    for sizes in ([30, 30], [100, 300]):
        name = "weights, {} and {} rows".format(*sizes)
        rows.append((name, rejected(weighted, (sizes,), replicates // 2)))
    show("No difference: rejections at 5%", pd.DataFrame(rows, columns=["design", "rejections"]))


def _groups(sizes: np.ndarray, skewed: bool = False) -> dict[str, np.ndarray]:
    random, g = np.random.default_rng(0), np.arange(len(sizes)).repeat(sizes)
    x = random.normal(size=len(g)) + random.normal(0, 0.15, len(sizes))[g]
    return {"x": np.exp(x / 2) if skewed else x, "g": pd.Categorical(g)}


def _over_ks(sizes: np.ndarray, skewed: bool) -> float:
    data = _groups(sizes, skewed)
    pairs = list(itertools.combinations(np.split(data["x"], np.cumsum(sizes)[:-1]), 2))
    ours = min(seconds(etglm.fit(CROSSED, data).pairwise) for _ in range(2))
    return ours / seconds(lambda: [stats.ks_2samp(*pair) for pair in pairs], 2)


def speed(replicates: int) -> None:
    """Skewed groups are slower, since nearly every pair is then permuted."""
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    cases = {
        "40 × 200, normal": (np.full(40, 200), False),
        "40 × 200, skewed": (np.full(40, 200), True),
        "40 of 180 to 219, skewed": (np.arange(180, 220), True),
    }
    rows = [(name, round(_over_ks(*case), 1)) for name, case in cases.items()]
    show("pairwise() over ks_2samp on every pair", pd.DataFrame(rows, columns=["groups", "ratio"]))


def _seconds(data: dict[str, np.ndarray], **options: object) -> dict[str, float]:
    fits = []
    found = {"fit": seconds(lambda: fits.append(etglm.fit(CROSSED, data, **options)))}
    jobs = {name: getattr(fits[0], name) for name in ("summary", "pairwise", "predict")}
    jobs["anova"] = lambda: etglm.anova(fits[0])
    return found | {name: seconds(job) for name, job in jobs.items()}


def growth(replicates: int) -> None:
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    _seconds(_groups(np.full(2, 200)))  # loads the libraries
    rows = {f"{k} groups of 200": _seconds(_groups(np.full(k, 200))) for k in (10, 100)}
    for number in (10**4, 10**5):
        data, who = _groups(np.full(2, 5 * number)), np.arange(10 * number) // 10
        rows[f"{number:,} clusters of 10"] = _seconds(data, clusters=who)
    show("CPU seconds", pd.DataFrame(rows).T.rename_axis("data").round(2))


def real(replicates: int) -> None:
    warnings.simplefilter("ignore", etglm.EtglmWarning)
    tables = [
        column.frame()[[column.column, column.group]].dropna().set_axis(["x", "g"], axis=1)
        for column in listed()
        if column.group
    ]
    rows = []
    for formula in (CROSSED, "~ ns(x, df=4) * g"):
        row = dict.fromkeys(["clear differences", "missed", "weak ridge", "refused"], 0)
        for table in tables:
            table = table.assign(x=table["x"].astype(float), g=pd.Categorical(table["g"]))
            try:
                m = etglm.fit(formula, table)
            except ValueError as error:
                row["refused"] += 1
                print(error)
                continue
            clear = stats.kruskal(*(x for _, x in table.groupby("g")["x"])).pvalue < 1e-4
            row["clear differences"] += clear
            row["missed"] += clear and not etglm.anova(m)["pvalue"].iloc[-1] < 0.05
            row["weak ridge"] += m.penalty is not None
        rows.append({"formula": f"`{formula}`"} | row)
    show(f"{len(tables)} real columns with groups", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, level, power, dependence, speed, growth, real, replicates=600)
