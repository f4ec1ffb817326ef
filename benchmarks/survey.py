"""Stratified samples: errors against R's survey package, and coverage and level by simulation."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import percent
from common import in_parallel, run_parts, show
from scipy import stats

import etglm


def _from_r() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The samples and their errors. This needs Rscript on the path, with the survey package."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).resolve().with_suffix(".R")
        subprocess.run(["Rscript", script], cwd=folder, check=True, capture_output=True)
        errors = pd.read_csv(Path(folder, "errors.csv"), keep_default_na=False)
        return pd.read_csv(Path(folder, "samples.csv")), errors


def api(replicates: int) -> None:
    if not shutil.which("Rscript"):
        print("The comparison with R's survey is skipped: Rscript is not on the path.")
        return
    (samples, cases), rows = _from_r(), []
    for case in cases.itertuples():
        table = samples[samples["sample"] == case.sample]
        design = {"weights": "pw", "strata": case.strata or None, "clusters": case.clusters or None}
        rows.append(
            {name: getattr(case, name) for name in ("sample", "strata", "clusters", "column")}
        )
        fits = {
            "fit": etglm.fit(f"~ poly({case.column}, 2)", table, **design),
            "auto": etglm.auto(table, case.column, **design),
        }
        for name, m in fits.items():
            errors = m.estimate(lambda d: [d.mean(), d.median()])["se"] / [case.mean, case.median]
            rows[-1] |= {f"{name}, mean": errors[0], f"{name}, median": errors[1]}
    show("Standard errors over those of R's survey", pd.DataFrame(rows).round(2))


# Strata, clusters in each, and rows in each cluster.
DESIGNS = {
    "4 strata of 40 rows": (4, 40, 1),
    "15 strata of 2 clusters": (15, 2, 8),
    "4 strata of 6 clusters": (4, 6, 8),
}


def _run(design: str, seed: int) -> list[bool]:
    """The strata's means lie evenly about 0, which is then the mean and the median."""
    (strata, clusters, size), random = DESIGNS[design], np.random.default_rng([seed, 16])
    who = np.arange(strata * clusters).repeat(size)
    centres = np.linspace(-1.2, 1.2, strata)
    x = centres[who // clusters] + random.normal(0, 0.4, who[-1] + 1)[who]
    x += random.normal(0, 0.84**0.5, len(who))
    table = {"x": x, "s": who // clusters, "id": who, "g": random.random(len(x)) < 0.4}
    options = {"strata": "s", "clusters": "id" if size > 1 else None}
    m = etglm.fit("~ poly(x, 2)", table, **options)
    found = m.estimate(lambda d: [d.mean(), d.median()])
    band = m.predict([0.5]).iloc[0]
    test = etglm.anova(etglm.fit("~ poly(x, 2) * g", table, **options))["pvalue"].iloc[-1]
    return [
        *(found["lower"] * found["upper"] <= 0),
        band["lower"] <= stats.norm.pdf(0.5, centres).mean() <= band["upper"],
        test <= 0.05,
    ]


def simulated(replicates: int) -> None:
    names, rows = ["mean", "median", "density", "rejections"], []
    for design in DESIGNS:
        found = np.array(in_parallel(_run, [(design, seed) for seed in range(replicates)]))
        rows.append({"design": design} | dict(zip(names, map(percent, found.T), strict=True)))
    show(f"Coverage at 95%, and a null test at 5%, {replicates} samples", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts(__doc__, api, simulated, replicates=200)
