"""MISE ± its Monte Carlo error, relative to a kernel estimate with the Sheather-Jones bandwidth.

Every method gets the same samples. A method that fails on a sample is given that estimate's error.
"""

import zlib
from typing import Any

import numpy as np
import pandas as pd
import peers
from common import in_parallel, quadrature, ratio_of_means, run_parts, show
from peers import Method, Support
from scipy import stats

import etglm
from etglm.theory import NormalMixture, marron_wand

LINE = (-np.inf, np.inf)
SIZES = (200, 1000)


def fitted(formula: str = "x ~ 1", **options: Any) -> Method:
    return lambda x, at, support: etglm.fit(formula, x, support=support, **options).pdf(at)


def reflected(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    """The baseline. With no bounds it is the plain kernel estimate."""
    pdf, (low, high) = etglm.fit("x ~ 1", x).pdf, support
    return (pdf(at) + pdf(2 * low - at) + pdf(2 * high - at)) * ((low <= at) & (at <= high))


AUTO: dict[str, Method] = {"auto": lambda x, at, ends: etglm.auto(x, support=ends).pdf(at)}
TILTS = {"quadratic": fitted("~ poly(x, 2)"), "quartic": fitted("~ poly(x, 4)")}
CARRIERS = {
    name: fitted(carrier=name)
    for name in ("jones", "hjort_glad", "local_level", "local_slope")
    + ("local_quadratic", "local_cubic", "jln")
}
RULES = {f'"{rule}"': fitted("~ poly(x, 2)", bandwidth=rule) for rule in ("cv", "amise", "local")}

STANDARD = {f"MW {k}, {marron_wand(k).name}": marron_wand(k) for k in range(1, 11)} | {
    "gamma(5)": stats.gamma(5),
    "t(5)": stats.t(5),
    "beta(4, 5)": stats.beta(4, 5),
    "Gumbel": stats.gumbel_r(),
}
BOUNDED = {
    "exponential": stats.expon(),
    "half-normal": stats.halfnorm(),
    "uniform": stats.uniform(),
    "beta(2, 1)": stats.beta(2, 1),
}
_TEETH = np.arange(6)
# Moved and scaled, with no bound declared.
OTHERS = {
    "asymmetric claw": NormalMixture(
        [31, 16, 8, 4, 2, 1], [0, -1.5, -0.5, 0.5, 1.5, 2.5], [1, 0.4, 0.2, 0.1, 0.05, 0.025]
    ),
    "smooth comb": NormalMixture(2.0**-_TEETH, (65 - 96 / 2**_TEETH) / 21, 32 / 63 / 2**_TEETH),
    "discrete comb": NormalMixture(
        [6] * 3 + [1] * 3, np.array([-15, -3, 9, 16, 18, 20]) / 7, [2 / 7] * 3 + [1 / 21] * 3
    ),
    "two far clusters": NormalMixture([4, 1], [1e6, 1e6 + 90], [1, 5]),
    "Laplace": stats.laplace(-40, 1e-3),
    "Cauchy": stats.cauchy(3, 200),
    "logistic": stats.logistic(2000, 7),
    "lognormal": stats.lognorm(1, scale=3e4),
    "inverse Gaussian": stats.invgauss(0.5),
    "F(8, 10)": stats.f(8, 10),
    "Johnson SU": stats.johnsonsu(1, 1.2, scale=1e-6),
    "semicircle": stats.semicircular(5, 2),
    "double gamma(2)": stats.dgamma(2),
    "exponential": stats.expon(scale=60),
    "uniform": stats.uniform(-1, 10),
}


def estimates(methods: dict[str, Method], tasks: list[Any], support: Support, r: bool) -> dict:
    """Each method's density for each pair of sample and points."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in methods}
    for name, method in methods.items():
        for x, at in tasks:
            try:
                found[name].append(method(x, at, support))
            except ValueError:
                found[name].append(at * np.nan)
    return found | {name: peers.in_r(name, tasks, support) for name in peers.r_packages() if r}


def errors(name: str, density: Any, n: int, replicates: int, *settings: Any) -> pd.DataFrame:
    methods, bounded, r = settings
    random, (at, widths) = (
        np.random.default_rng([zlib.crc32(name.encode()), n]),
        quadrature(density),
    )
    tasks = [(density.rvs(size=n, random_state=random), at) for _ in range(replicates)]
    support = tuple(map(float, density.support())) if bounded else LINE
    found = estimates({"baseline": reflected} | methods, tasks, support, r)
    with np.errstate(over="ignore"):  # an infinite error is counted as a failure
        return pd.DataFrame({m: (f - density.pdf(at)) ** 2 @ widths for m, f in found.items()})


def compare(title: str, densities: dict[str, Any], replicates: int, *settings: Any) -> None:
    for n in SIZES:
        cases = [(name, density, n, replicates, *settings) for name, density in densities.items()]
        tables = in_parallel(errors, cases)
        methods = tables[0].columns[1:]
        failures = sum((~np.isfinite(table[methods])).sum() for table in tables)
        tables = [table.where(np.isfinite(table), table["baseline"], axis=0) for table in tables]
        found = np.array([[ratio_of_means(t[m], t["baseline"]) for m in methods] for t in tables])
        mean = np.exp(np.log(found[..., 0]).mean(axis=0))
        error = mean * np.linalg.norm(found[..., 1] / found[..., 0], axis=0) / len(found)
        rows = [[_cell(*pair) for pair in row] for row in [*found, np.c_[mean, error]]]
        labels = pd.Index([*densities, "**geometric mean**"], name="density")
        table = pd.DataFrame(rows, labels, methods)
        if failures.any():
            table.loc["failed fits"] = failures.astype(str)
        show(f"{title}, n = {n:,}", table)


def _cell(ratio: float, error: float) -> str:
    return f"{ratio:.2f} ± {error:.2f}" if ratio < 100 else "> 100"


def standard(replicates: int) -> None:
    compare("Against other packages", STANDARD, replicates, AUTO | peers.PYTHON, False, True)


def own(replicates: int) -> None:
    compare("etglm's other estimators", STANDARD, replicates, TILTS | CARRIERS, False, False)


def rules(replicates: int) -> None:
    methods = {'kernel, "local"': fitted(bandwidth="local"), '"sj"': TILTS["quadratic"]} | RULES
    ten = dict(list(STANDARD.items())[:10])
    compare("Bandwidth rules for the quadratic fit", ten, replicates, methods, False, False)


def support(replicates: int) -> None:
    methods = AUTO | {name: peers.PYTHON[name] for name in ("Kde1d", "getdist")}
    compare("A declared support, against reflection", BOUNDED, replicates, methods, True, True)


def others(replicates: int) -> None:
    quick = {name: method for name, method in peers.PYTHON.items() if name != "suftware"}
    compare("Other shapes and scales", OTHERS, replicates, AUTO | quick, False, True)


def alone(replicates: int) -> None:
    """`auto` on the three sets, without the peers, which take most of the time."""
    for title, densities in {"Standard": STANDARD, "Other": OTHERS, "Bounded": BOUNDED}.items():
        compare(title, densities, replicates, AUTO, densities is BOUNDED, False)


if __name__ == "__main__":
    run_parts(__doc__, standard, support, others, alone, own, rules, replicates=100)
