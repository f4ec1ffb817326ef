"""How often bands and intervals cover the truth, and how far bands reach on real columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import real_columns
from common import in_parallel, run_parts, show
from scipy import special, stats

import etglm
from etglm.theory import marron_wand

QUADRATIC = "~ poly(x, 2)"
LOGS = {"formula": "~ poly(log(x), 2)", "transform": "log"}
# Each truth, and what tells `fit` its scale or its support.
SHAPES: dict[str, tuple[Any, dict[str, Any]]] = {
    "normal": (stats.norm(), {}),
    "skewed": (marron_wand(2), {}),
    "bimodal": (marron_wand(6), {}),
    "uneven bimodal": (marron_wand(8), {}),
    "t, 5 df": (stats.t(5), {}),
    "gamma(3)": (stats.gamma(3), LOGS),
    "lognormal": (stats.lognorm(1), LOGS),
    "beta(2, 5)": (stats.beta(2, 5), {"transform": "logit"}),
}
LEVELS = np.linspace(0.01, 0.99, 99)
Z = -special.ndtri(0.025)


def _fitted(shape: str, n: int, method: str, seed: int) -> etglm.Result:
    truth, options = SHAPES[shape]
    x = truth.rvs(n, random_state=np.random.default_rng([seed, n, 13]))
    if method == "auto":
        return etglm.auto(x)
    return etglm.fit(data=x, **{"formula": QUADRATIC} | options)


def _inside(table: pd.DataFrame, truth: Any) -> np.ndarray:
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def _percent(values: np.ndarray) -> str:
    return f"{100 * values.mean():.1f} ± {100 * values.std(ddof=1) / len(values) ** 0.5:.1f}"


def _band_run(shape: str, n: int, method: str, seed: int) -> list[float]:
    m, truth = _fitted(shape, n, method, seed), SHAPES[shape][0]
    x = truth.ppf(LEVELS)
    band, whole = m.predict(x), m.predict(x, simultaneous=True)
    plain = 2 * band["density"] * np.sinh(np.minimum(Z * band["se"] / band["density"], 50))
    widths = ((band["upper"] - band["lower"]) / plain).to_numpy()[9:90]
    return [_inside(band, truth.pdf(x)).mean(), _inside(whole, truth.pdf(x)).all(), widths.mean()]


def _bands(method: str, replicates: int) -> None:
    rows = []
    for shape in SHAPES:
        rows.append({"density": shape})
        for n in (200, 1000):
            found = np.array(
                in_parallel(_band_run, [(shape, n, method, k) for k in range(replicates)])
            )
            rows[-1] |= {
                f"at a point, {n}": _percent(found[:, 0]),
                f"whole curve, {n}": _percent(found[:, 1]),
                f"width, {n}": f"{found[:, 2].mean():.2f}",
            }
    show(f"95% bands of {method}, {replicates} samples", pd.DataFrame(rows))


def fit_bands(replicates: int) -> None:
    _bands("fit", replicates)


def auto_bands(replicates: int) -> None:
    _bands("auto", replicates)


def _covered(m: etglm.Result, truth: Any) -> np.ndarray:
    middle, cut, far = truth.ppf(np.array([0.5, 0.9, 0.95]))
    table = m.estimate(lambda d: [d.mean(), *d.ppf([0.5, 0.95]), d.sf(cut)])
    return _inside(table, [truth.mean(), middle, far, 0.1])


def _functional_run(shape: str, n: int, method: str, seed: int) -> np.ndarray:
    return _covered(_fitted(shape, n, method, seed), SHAPES[shape][0])


def _clustered_functional_run(seed: int) -> np.ndarray:
    table = pd.DataFrame(_clustered(np.random.default_rng([seed, 15]))[0])[:200]
    return _covered(etglm.fit(QUADRATIC, table, clusters="id"), stats.norm())


def functionals(replicates: int) -> None:
    """The samples of a row take the shapes in turn."""
    rows, shapes = [], ["normal", "skewed", "bimodal", "t, 5 df", "lognormal"]
    names = ["mean", "median", "95th percentile", "tail probability of 0.1"]
    for method, n in [(method, n) for method in ("fit", "auto") for n in (200, 1000)]:
        cases = [(shapes[k % len(shapes)], n, method, k) for k in range(replicates)]
        found = np.array(in_parallel(_functional_run, cases))
        rows.append(
            {"method": method, "n": n} | dict(zip(names, map(_percent, found.T), strict=True))
        )
    found = np.array(in_parallel(_clustered_functional_run, [(k,) for k in range(replicates)]))
    row = {"method": "fit, 10 clusters", "n": 200}
    rows.append(row | dict(zip(names, map(_percent, found.T), strict=True)))
    show(f"95% intervals of estimate, {replicates} samples", pd.DataFrame(rows))


def _shifted(truth: Any, shift: float, n: int) -> Callable[[np.random.Generator], Any]:
    def draw(random: np.random.Generator) -> Any:
        x = truth.rvs(2 * n, random_state=random) + np.repeat([shift, 0], n)
        return {"x": x, "g": np.repeat(["a", "b"], n)}, {}, truth, shift

    return draw


def _clustered(random: np.random.Generator) -> Any:
    x = np.repeat(random.normal(0, 0.2**0.5, 20), 20) + random.normal(0, 0.8**0.5, 400)
    table = {"x": x, "g": np.repeat(["a", "b"], 200), "id": np.arange(400) // 20}
    return table, {"clusters": "id"}, stats.norm(), 0.0


DESIGNS = {
    "equal, 200 rows each": _shifted(stats.norm(), 0, 200),
    "equal, 20 rows each": _shifted(stats.norm(), 0, 20),
    "normal, shifted by 1": _shifted(stats.norm(), 1, 200),
    "skewed, shifted by 0.5": _shifted(marron_wand(2), 0.5, 200),
    "bimodal, shifted by 1": _shifted(marron_wand(6), 1, 200),
    "equal, 10 clusters each": _clustered,
}


def _group_run(design: str, seed: int) -> list[float]:
    table, options, truth, shift = DESIGNS[design](np.random.default_rng([seed, 14]))
    m, x = etglm.fit(f"{QUADRATIC} * g", table, **options), truth.ppf(LEVELS)
    rows = pd.DataFrame({"x": x, "g": "b"})
    found = [_inside(m.predict(rows), truth.pdf(x)).mean()]
    found.append(_inside(m.predict(rows, simultaneous=True), truth.pdf(x)).all())
    for kind, combine in (("difference", np.subtract), ("ratio", np.divide)):
        band = m.contrast("a", "b", kind).table
        x = band.index.to_numpy()
        found.append(_inside(band, combine(truth.pdf(x - shift), truth.pdf(x))).all())
    return [*found, _inside(m.contrast("a", "b", "quantile").table, shift).all()]


def groups(replicates: int) -> None:
    rows, names = [], ["at a point", "whole curve", "difference", "ratio", "quantile"]
    for design in DESIGNS:
        found = np.array(in_parallel(_group_run, [(design, k) for k in range(replicates)]))
        rows.append({"groups": design} | dict(zip(names, map(_percent, found.T), strict=True)))
    show(f"95% bands of one group, and of contrasts, {replicates} samples", pd.DataFrame(rows))


def _reach(column: real_columns.Column, method: str) -> list[float]:
    """The tallest upper limit over the tallest peak: at a point, and along the curve."""
    x = column.values().sample(frac=1, random_state=0)[:1000]
    if method == "auto":
        m = etglm.auto(x.to_numpy())
    elif x.nunique() < 3:
        return []
    elif method == "fit":
        m = etglm.fit(QUADRATIC, x.to_numpy())
    else:
        table = pd.DataFrame({"x": x, "g": column.frame()[column.group][x.index]})
        if table.groupby("g")["x"].nunique().min() < 3:
            return []  # too few values for a quadratic
        m = etglm.fit(f"{QUADRATIC} * C(g)", table)
    tables = m.predict(), m.predict(simultaneous=True)
    return [table["upper"].max() / table["density"].max() for table in tables]


def _real(*methods: str) -> None:
    rows = []
    for method in methods:
        columns = [c for c in real_columns.listed() if c.group or method != "fit, by group"]
        found = np.array([r for r in in_parallel(_reach, [(c, method) for c in columns]) if r])
        rows.append({"method": method, "columns": len(found)})
        for name, ratios in zip(("at a point", "whole curve"), found.T, strict=True):
            at_ceiling = np.count_nonzero(ratios > 3.95)
            rows[-1][name] = f"{np.median(ratios):.2f}, {ratios.max():.2f}, {at_ceiling}"
    title = "Tallest upper limit over tallest peak: median, largest, columns at the ceiling"
    show(title, pd.DataFrame(rows))


def fit_on_real(replicates: int) -> None:
    _real("fit", "fit, by group")


def auto_on_real(replicates: int) -> None:
    _real("auto")


if __name__ == "__main__":
    run_parts(
        __doc__,
        fit_bands,
        auto_bands,
        functionals,
        groups,
        fit_on_real,
        auto_on_real,
        replicates=200,
    )
