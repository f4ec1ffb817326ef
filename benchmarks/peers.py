"""Other packages' density estimates at their defaults: sample, points and support to density."""

import functools
import logging
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import getdist
import kde_diffusion
import numpy as np
import suftware
from KDEpy import FFTKDE
from pyvinecopulib.core import Kde1d
from scipy import stats
from statsmodels.nonparametric.kde import KDEUnivariate

getdist.chains.print_load_details = False
logging.disable(logging.WARNING)  # getdist reports each fallback of its bandwidth

Support = tuple[float, float]
Method = Callable[[np.ndarray, np.ndarray, Support], np.ndarray]


def _kdepy(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    return np.interp(at, *FFTKDE(bw="ISJ").fit(x).evaluate(2**14), left=0, right=0)


def _statsmodels(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    fitted = KDEUnivariate(x).fit(gridsize=2**12)
    return np.interp(at, fitted.support, fitted.density, left=0, right=0)


def _kde1d(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    estimator = Kde1d(*(end if np.isfinite(end) else None for end in support))
    estimator.fit(np.array(x))
    return estimator.pdf(np.array(at))


def _getdist(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    ends = [end if np.isfinite(end) else None for end in support]
    try:
        density = getdist.MCSamples(samples=x, names=["x"], ranges={"x": ends}).get1DDensity("x")
    except getdist.mcsamples.BandwidthError as error:
        raise ValueError("getdist failed") from error
    density.normalize()
    return np.maximum(density.Prob(at), 0)


def _diffusion(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    density, grid, _ = kde_diffusion.kde1d(x)
    return np.interp(at, grid + (grid[1] - grid[0]) / 2, density, left=0, right=0)


def _suftware(x: np.ndarray, at: np.ndarray, support: Support) -> np.ndarray:
    try:
        return suftware.DensityEstimator(x, num_posterior_samples=0).evaluate(at)
    except Exception as error:  # it has no error class of its own
        raise ValueError("suftware failed") from error


PYTHON: dict[str, Method] = {
    "scipy": lambda x, at, support: stats.gaussian_kde(x)(at),
    "KDEpy ISJ": _kdepy,
    "statsmodels": _statsmodels,
    "Kde1d": _kde1d,
    "getdist": _getdist,
    "KDE-diffusion": _diffusion,
    "suftware": _suftware,
}

_R_CALLS = {
    "logspline": """dlogspline(at, do.call(logspline, c(list(x),
        list(lbound = ends[1], ubound = ends[2])[is.finite(ends)])))""",
    "locfit": """predict(locfit(~ lp(x), xlim = if (any(is.finite(ends)))
        ifelse(is.finite(ends), ends, range(x) + c(-10, 10) * sd(x))), at)""",
}
_R_SCRIPT = """
suppressMessages(library({package}))
lines <- lapply(strsplit(readLines("in"), " "), as.numeric)
ends <- lines[[1]]
out <- file("out", "w")
for (k in seq(2, length(lines), 2)) {{
  x <- lines[[k]]
  at <- lines[[k + 1]]
  f <- tryCatch(suppressWarnings({call}), error = function(e) at * NaN)
  writeLines(paste(ifelse(at < ends[1] | at > ends[2], 0, f), collapse = " "), out)
}}
close(out)
"""


@functools.cache
def r_packages() -> list[str]:
    if not shutil.which("Rscript"):
        return []
    loads = {
        p: subprocess.run(["Rscript", "-e", f"library({p})"], capture_output=True) for p in _R_CALLS
    }
    return [package for package, done in loads.items() if not done.returncode]


def in_r(package: str, tasks: list[tuple[np.ndarray, np.ndarray]], support: Support) -> list:
    """The density for each pair of sample and points. NaN where R fails."""
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), [support, *(part for task in tasks for part in task)]
        lines = (" ".join(repr(float(value)) for value in row) + "\n" for row in rows)
        (folder / "in").write_text("".join(lines))
        (folder / "fit.R").write_text(_R_SCRIPT.format(package=package, call=_R_CALLS[package]))
        subprocess.run(["Rscript", "fit.R"], cwd=folder, check=True, capture_output=True)
        text = (folder / "out").read_text().replace("NA", "nan")
    return [np.array(line.split(), float) for line in text.splitlines()]
