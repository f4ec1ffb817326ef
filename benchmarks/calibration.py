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


def group_test(sizes: tuple[int, int], shift: float, seed: int) -> list[float]:
    x, second = sample(6, sum(sizes), seed), np.repeat([False, True], sizes)
    data = {"x": x + shift * second, "g": second}
    pvalues = nested_test("~ x + I(x**2) + g", "~ (x + I(x**2)) * g", data)
    return [*pvalues, stats.ks_2samp(x[~second], x[second] + shift).pvalue]


def groups(replicates: int) -> None:
    rows = []
    for shift in (0, 0.25):
        for sizes in ((300, 300), (60, 600)):
            found = in_parallel(group_test, [(sizes, shift, seed) for seed in range(replicates)])
            label = {"shift": shift, "sizes": "{} and {}".format(*sizes)}
            rows.append(label | rejections(found, (*COVARIANCES, "Kolmogorov–Smirnov")))
    show("Two groups: rejections at 5%", pd.DataFrame(rows, dtype=object))


def population_params(truth: NormalMixture, bandwidth: float, degree: int) -> np.ndarray:
    """The tilt of the exactly smoothed density that has the true moments, by quadrature."""
    x = np.linspace(*truth.ppf([1e-9, 1 - 1e-9]), 4001)
    smoothed = NormalMixture(truth.weights, truth.means, np.hypot(truth.sds, bandwidth)).pdf(x)
    terms = np.vander(x, degree + 1, increasing=True)
    solution = optimize.root(
        lambda beta: (smoothed * np.exp(terms @ beta) - truth.pdf(x)) @ terms, np.zeros(degree + 1)
    )
    return solution.x


def intervals(k: int, degree: int, h: float, at: np.ndarray, seed: int) -> list[Any]:
    x = sample(k, 500, seed)
    fits = [etglm.fit(POWERS[degree], x, bandwidth=h, cov_type=c) for c in COVARIANCES]
    return [[m.conf_int().to_numpy() for m in fits], fits[0].predict(at)]


def _span(shares: np.ndarray) -> str:
    return f"{100 * shares.min():.1f} to {100 * shares.max():.1f}"


def coverage(replicates: int) -> None:
    rows = []
    for k, degree in [(k, degree) for k in (1, 6, 2, 8) for degree in POWERS]:
        truth, h = marron_wand(k), optimal_bandwidth(k, 500)
        at, beta = truth.ppf(np.linspace(0.05, 0.95, 19)), population_params(truth, h, degree)
        found = in_parallel(intervals, [(k, degree, h, at, seed) for seed in range(replicates)])
        ends, bands = zip(*found, strict=True)
        lower, upper = np.moveaxis(ends, -1, 0)
        covered = ((lower <= beta) & (beta <= upper)).mean(axis=0)[:, 1:]
        mean = np.mean([band["density"] for band in bands], axis=0)
        inside = np.mean([(b["lower"] <= mean) & (mean <= b["upper"]) for b in bands], axis=0)
        row = {"density": truth.name, "degree": degree}
        rows.append(row | dict(zip(COVARIANCES, map(_span, covered), strict=True)))
        rows[-1]["band"] = _span(inside)
    error = 100 * np.sqrt(0.95 * 0.05 / replicates)
    show(f"Coverage at 95%, n = 500: least to most (± {error:.1f})", pd.DataFrame(rows))


def fit_test(k: int, n: int, bandwidth: Any, seed: int) -> tuple[float, float]:
    m = etglm.fit(POWERS[2], sample(k, n, seed), bandwidth=bandwidth)
    return m.gof(random_state=seed).pvalue, stats.chi2.sf(m.deviance, m.glm.df_resid)


def goodness(replicates: int) -> None:
    rows = []
    for k, n, h in [(1, 100, "sj"), (1, 500, "sj"), (1, 2000, "sj"), (10, 1000, 0.5)]:
        found = np.array(in_parallel(fit_test, [(k, n, h, seed) for seed in range(replicates)]))
        row = {"density": marron_wand(k).name, "n": n, "bandwidth": h}
        row |= rejections(found, ("gof()", "naive χ²"))
        medians = [f"{p:.2f}" for p in np.median(found, axis=0)]
        rows.append(row | dict(zip(("median p, gof()", "median p, naive"), medians, strict=True)))
    show("Goodness of fit: rejections at 5%", pd.DataFrame(rows))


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
    run_parts(__doc__, tests, groups, coverage, goodness, ridge, replicates=2000)
