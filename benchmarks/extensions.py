"""The accuracy of `regress`."""

from typing import Any

import numpy as np
import pandas as pd
from common import in_parallel, run_parts, show
from scipy import stats
from statsmodels.nonparametric.kernel_regression import KernelReg

import etglm

CURVES = {
    "2 + sin(2πx)": lambda x: 2 + np.sin(2 * np.pi * x),
    "exp(2x²)": lambda x: np.exp(2 * x**2),
    "sin(2πx), crossing zero": lambda x: np.sin(2 * np.pi * x),
}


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
    run_parts(__doc__, regression, replicates=100)
