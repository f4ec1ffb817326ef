"""Levels, power and coverage by simulation, in percent ± the Monte Carlo standard error."""

from typing import Any

import numpy as np
import pandas as pd
from common import in_parallel, quadrature, ratio_of_means, run_parts, show
from scipy import optimize, stats

import etglm
from etglm.theory import NormalMixture, marron_wand, optimal_bandwidth

COVARIANCES = ("jackknife", "delta", "naive")
POWERS = {2: "~ x + I(x**2)", 3: "~ x + I(x**2) + I(x**3)"}


def percent(events: Any) -> str:
    share = np.mean(events)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(events)):.1f}"


def sample(k: int, n: int, seed: int) -> np.ndarray:
    return marron_wand(k).rvs(n, np.random.default_rng([k, n, seed]))


def rejections(pvalues: Any, names: tuple[str, ...] = COVARIANCES) -> dict[str, str]:
    return dict(zip(names, map(percent, np.transpose(pvalues) <= 0.05), strict=True))


def cubic_test(k: int, n: int, bandwidth: Any, seed: int) -> list[float]:
    x = sample(k, n, seed)
    fits = (etglm.fit(POWERS[3], x, bandwidth=bandwidth, cov_type=c) for c in COVARIANCES)
    return [m.pvalues.iloc[-1] for m in fits]


def nested_test(small: str, large: str, data: Any) -> list[float]:
    pairs = ([etglm.fit(f, data, cov_type=c) for f in (small, large)] for c in COVARIANCES)
    return [etglm.anova(*pair)["pvalue"].iloc[1] for pair in pairs]


def tests(replicates: int) -> None:
    rows, seeds = [], range(replicates)
    cases = [("level", k, n, "sj") for k in (1, 6, 7) for n in (100, 500, 2000)]
    for what, k, n, h in [*cases, ("power", 2, 300, 0.35)]:
        found = in_parallel(cubic_test, [(k, n, h, seed) for seed in seeds])
        label = {"test": f"cubic term, {what}", "density": marron_wand(k).name, "n": n}
        rows.append(label | rejections(found))
    for n in (100, 500, 2000):
        cases = [("~ poly(x, 2)", "~ poly(x, 4)", sample(1, n, seed)) for seed in seeds]
        label = {"test": "anova, degree 2 against 4, level", "density": "normal", "n": n}
        rows.append(label | rejections(in_parallel(nested_test, cases)))
    show("Rejections at 5%", pd.DataFrame(rows))


def population_params(truth: NormalMixture, bandwidth: float, degree: int) -> np.ndarray:
    """The tilt of the exactly smoothed density that has the true moments, by quadrature."""
    x = np.linspace(*truth.ppf([1e-9, 1 - 1e-9]), 4001)
    smoothed = NormalMixture(truth.weights, truth.means, np.hypot(truth.sds, bandwidth)).pdf(x)
    terms = np.vander(x, degree + 1, increasing=True)
    solution = optimize.root(
        lambda beta: (smoothed * np.exp(terms @ beta) - truth.pdf(x)) @ terms, np.zeros(degree + 1)
    )
    return solution.x


def intervals(k: int, degree: int, h: float, seed: int) -> list[np.ndarray]:
    x = sample(k, 500, seed)
    fits = [etglm.fit(POWERS[degree], x, bandwidth=h, cov_type=c) for c in COVARIANCES]
    return [m.conf_int().to_numpy() for m in fits]


def _span(shares: np.ndarray) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f}"


def coverage(replicates: int) -> None:
    rows = []
    for k, degree in [(k, degree) for k in (1, 6, 2, 8) for degree in POWERS]:
        truth, h = marron_wand(k), optimal_bandwidth(k, 500)
        beta = population_params(truth, h, degree)
        ends = in_parallel(intervals, [(k, degree, h, seed) for seed in range(replicates)])
        lower, upper = np.moveaxis(ends, -1, 0)
        covered = ((lower <= beta) & (beta <= upper)).mean(axis=0)[:, 1:]
        row = {"density": truth.name, "degree": degree}
        rows.append(row | dict(zip(COVARIANCES, map(_span, covered), strict=True)))
    error = 100 * np.sqrt(0.95 * 0.05 / replicates)
    show(f"Coverage at 95%, n = 500: least to most (± {error:.1f})", pd.DataFrame(rows))


def _two_axes(random: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    x, noise = random.normal(size=(2, n))
    return {"x": x, "y": 0.6 * x + 0.8 * noise}


def _clustered(random: np.random.Generator) -> etglm.Result:
    x = random.normal(size=(30, 10)) + 0.5 * random.normal(size=(30, 1))
    return etglm.fit(POWERS[2], x.ravel(), clusters=np.arange(300) // 10)


FITS = {
    "normal, n = 100": lambda r: etglm.fit(POWERS[2], r.normal(size=100)),
    "exponential on (0, ∞)": lambda r: etglm.fit(
        POWERS[2], r.exponential(size=500), support=(0, None)
    ),
    "lognormal on the log scale": lambda r: etglm.fit(
        "~ poly(log(x), 2)", r.lognormal(size=500), transform="log"
    ),
    "Poisson counts": lambda r: etglm.fit(POWERS[2], r.poisson(4, 500), discrete=True),
    "von Mises, periodic": lambda r: etglm.fit(
        "~ cos(x) + sin(x)", r.vonmises(3, 1, 500), periodic=True, support=(-np.pi, np.pi)
    ),
    "three groups of 30": lambda r: etglm.fit(
        "~ poly(x, 2) * g", {"x": r.normal(size=90), "g": np.repeat(["a", "b", "c"], 30)}
    ),
    "30 clusters of 10": _clustered,
    "two axes, n = 300": lambda r: etglm.fit("~ poly(x, y, degree=2)", _two_axes(r, 300)),
    "auto, bimodal, n = 300": lambda r: etglm.auto(marron_wand(6).rvs(300, r)),
    "auto, lognormal, n = 300": lambda r: etglm.auto(r.lognormal(size=300)),
    "power: claw, bandwidth 0.3": lambda r: etglm.fit(
        POWERS[2], marron_wand(10).rvs(500, r), bandwidth=0.3
    ),
    "power: exponential, no support": lambda r: etglm.fit(POWERS[2], r.exponential(size=500)),
}


def fit_test(name: str, seed: int) -> float:
    return FITS[name](np.random.default_rng(seed)).gof(39, random_state=seed).pvalue


def goodness(replicates: int) -> None:
    rows = []
    for name in FITS:
        times = replicates // 2 if name.startswith(("two", "auto", "power")) else replicates
        found = np.array(in_parallel(fit_test, [(name, seed) for seed in range(times)]))
        rows.append({"fit": name, "gof()": percent(found <= 0.05)})
    show("Goodness of fit: rejections at 5%", pd.DataFrame(rows))


def regression_test(method: str, growing: bool, seed: int) -> float:
    """The truth is a line, so the square's coefficient is zero under either method."""
    random = np.random.default_rng(seed)
    x = random.lognormal(size=100)
    y = 10 + x + random.normal(size=100) * (np.sqrt(0.2 + x) if growing else 1)
    return etglm.regress("y ~ x + I(x**2)", {"x": x, "y": y}, method=method).pvalues.iloc[-1]


def regression_band(skewed: bool, seed: int) -> float:
    random = np.random.default_rng(seed)
    law = stats.lognorm(1) if skewed else stats.uniform(0, 6)
    curve = (lambda x: 5 + np.log(x)) if skewed else (lambda x: 5 + np.sin(x))
    x, at = law.rvs(150, random), law.ppf(np.linspace(0.05, 0.95, 19))
    band = etglm.regress("y ~ x", {"x": x, "y": curve(x) + random.normal(0, 0.5, 150)}).interval(at)
    return np.mean((band["lower"] <= curve(at)) & (curve(at) <= band["upper"]))


def regression(replicates: int) -> None:
    rows, seeds = [], range(replicates)
    for method in ("multiplicative", "glad"):
        for growing in (False, True):
            found = np.array(in_parallel(regression_test, [(method, growing, s) for s in seeds]))
            case = f"{method}, {'growing' if growing else 'constant'} variance"
            rows.append((f"rejections, lognormal x, {case}", percent(found <= 0.05)))
    for skewed in (False, True):
        found = 100 * np.array(in_parallel(regression_band, [(skewed, s) for s in seeds[::4]]))
        case = "a logarithm, lognormal x" if skewed else "a sine, uniform x"
        rows.append((f"coverage of {case}", f"{found.mean():.1f} ± {stats.sem(found):.1f}"))
    show("regress, with bandwidth='cv'", pd.DataFrame(rows, columns=["what", "percent"]))


def ridge_errors(k: int, at: np.ndarray, widths: np.ndarray, seed: int) -> list[float]:
    errors, x, truth = [], sample(k, 100, seed), marron_wand(k).pdf(at)
    for penalty in ("cv", None):
        try:
            errors.append(
                widths @ (etglm.fit("~ poly(x, 12)", x, penalty=penalty).pdf(at) - truth) ** 2
            )
        except ValueError:
            errors.append(np.nan)
    return errors


def ridge(replicates: int) -> None:
    rows = []
    for k in (1, 2, 6):
        grid = quadrature(marron_wand(k))
        errors = np.array(in_parallel(ridge_errors, [(k, *grid, s) for s in range(replicates)]))
        ratio = ratio_of_means(*errors[np.isfinite(errors).all(axis=1)].T)
        refused = np.isnan(errors).sum(axis=0)
        rows.append((marron_wand(k).name, "{:.2f} ± {:.2f}".format(*ratio), *refused))
    columns = ["density", "MISE ratio", "refused with it", "refused without"]
    show("Twelve terms, n = 100: penalty='cv' against none", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    run_parts(__doc__, tests, coverage, goodness, regression, ridge, replicates=2000)
