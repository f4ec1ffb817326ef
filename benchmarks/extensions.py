"""Accuracy beyond one density on one axis: two axes, and regression."""

from typing import Any

import numpy as np
import pandas as pd
from common import in_parallel, ratio_of_means, run_parts, show
from scipy import stats
from statsmodels.nonparametric.kernel_regression import KernelReg

import etglm

# A row for each component: weight, two means, two sds and the correlation.
MIXTURES = {
    "uncorrelated": [(1, 0, 0, 0.5, 1, 0)],
    "correlated 0.9": [(1, 0, 0, 1, 1, 0.9)],
    "skewed": [(1, 0, 0, 1, 1, 0), (1, 0.5, 0.5, 0.67, 0.67, 0), (3, 1.08, 1.08, 0.56, 0.56, 0)],
    "kurtotic": [(2, 0, 0, 1, 2, 0.5), (1, 0, 0, 0.67, 0.33, -0.5)],
    "bimodal": [(1, -1, 0, 0.67, 0.67, 0), (1, 1, 0, 0.67, 0.67, 0)],
    "separated bimodal": [(1, -1.5, 0, 0.25, 1, 0), (1, 1.5, 0, 0.25, 1, 0)],
    "tilted bimodal": [(1, 1, -1, 0.67, 0.67, 0.7), (1, -1, 1, 0.67, 0.67, 0)],
    "correlated 0.9, heavy-tailed": [(3, 0, 0, 0.7, 0.7, 0.9), (1, 0, 0, 1.4, 1.4, 0.9)],
    "trimodal": [(9, -1.2, 1.2, 0.6, 0.6, 0.3), (9, 1.2, -1.2, 0.6, 0.6, -0.6)]
    + [(2, 0, 0, 0.25, 0.25, 0.2)],
}
CURVES = {
    "2 + sin(2πx)": lambda x: 2 + np.sin(2 * np.pi * x),
    "exp(2x²)": lambda x: np.exp(2 * x**2),
    "sin(2πx), crossing zero": lambda x: np.sin(2 * np.pi * x),
}


def surface_errors(name: str, seed: int) -> list[float]:
    random, rows = np.random.default_rng(seed), MIXTURES[name]
    shares = np.array([row[0] for row in rows]) / sum(row[0] for row in rows)
    parts = [
        stats.multivariate_normal([a, b], [[s * s, r * s * t], [r * s * t, t * t]])
        for _, a, b, s, t, r in rows
    ]
    sizes = random.multinomial(500, shares)
    data = np.vstack([p.rvs(k, random) for p, k in zip(parts, sizes, strict=True)])
    at = np.mgrid[-4:4:90j, -6:6:120j].reshape(2, -1).T
    truth, table = shares @ [part.pdf(at) for part in parts], pd.DataFrame(data, columns=["x", "y"])
    fits = [etglm.fit("~ x * y + I(x**2) + I(y**2)", table), etglm.auto(table)]
    found = [stats.gaussian_kde(data.T)(at.T), *(m.pdf(at) for m in fits)]
    return [((f - truth) ** 2).sum() for f in found]


def axes(replicates: int) -> None:
    found = []
    for name in MIXTURES:
        base, *others = np.transpose(
            in_parallel(surface_errors, [(name, s) for s in range(replicates)])
        )
        found.append([ratio_of_means(errors, base) for errors in others])
    rows = [["{:.2f} ± {:.2f}".format(*pair) for pair in row] for row in found]
    rows.append([f"{mean:.2f}" for mean in stats.gmean(np.array(found)[..., 0])])
    labels = pd.Index([*MIXTURES, "**geometric mean**"], name="mixture")
    table = pd.DataFrame(rows, labels, ["quadratic", "auto"])
    show("Two axes, n = 500: MISE over gaussian_kde's", table)


def curve_errors(name: str, seed: int) -> dict[str, Any]:
    random, at = np.random.default_rng(seed), np.linspace(0.02, 0.98, 49)
    x = random.uniform(size=200)
    y = CURVES[name](x) + random.normal(0, 0.3, 200)
    data, formula = {"x": x, "y": y}, "y ~ poly(x, 3)"
    fixed = etglm.regress(formula, data, bandwidth=0.08)
    found = {
        "local linear, h = 0.08": fixed.smooth(at),
        "multiplicative, h = 0.08": fixed.predict(at),
        "Glad, h = 0.08": etglm.regress(formula, data, method="glad", bandwidth=0.08).predict(at),
        "multiplicative, cv": etglm.regress(formula, data).predict(at),
        "Glad, cv": etglm.regress(formula, data, method="glad").predict(at),
        "KernelReg, cv": KernelReg(y, x, "c", rng=random).fit(at)[0],
    }
    return {method: curve - CURVES[name](at) for method, curve in found.items()}


def regression(replicates: int) -> None:
    table: dict[str, dict[str, str]] = {}
    for name in CURVES:
        runs, table[name] = in_parallel(curve_errors, [(name, s) for s in range(replicates)]), {}
        for method in runs[0]:
            errors = np.array([run[method] for run in runs]) * 1000**0.5
            squares, bias = (errors**2).mean(axis=1), (errors.mean(axis=0) ** 2).mean()
            table[name][method] = f"{squares.mean():.1f} ± {stats.sem(squares):.1f} ({bias:.1f})"
    title = "Regression, n = 200: 1,000 × mean squared error (squared bias)"
    show(title, pd.DataFrame(table).rename_axis("method"))


if __name__ == "__main__":
    run_parts(__doc__, axes, regression, replicates=100)
