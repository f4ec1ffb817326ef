"""Finite-sample error, by simulation."""

import warnings

import numpy as np
import pandas as pd

from etglm._api.fit import fit_in_scope
from etglm._base.errors import DataWarning, whole
from etglm._base.progress import progress
from etglm._base.types import DensityLike, Foreign, Scope, Seed
from etglm._estimate import settings
from etglm._read.matching import caller_scope
from etglm._show.frames import Wide
from etglm.theory._truth import Truth


def simulate(
    density: DensityLike,
    n: int,
    estimators: Scope | None = None,
    *,
    replicates: int = 100,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """The mean integrated squared error of several estimators, on the same samples.

    Parameters
    ----------
    density
        As for `g`.
    n : int
        The sample size.
    estimators : dict
        From a label to a formula, to a dict of `fit`'s arguments, or to a function that takes a
        sample and returns something with `pdf`, such as `etglm.auto`. By default, the kernel
        estimate and its quadratic and quartic tilts.
    replicates : int
    random_state : int, Generator or None

    Returns
    -------
    DataFrame
        A row for each estimator: `mise` with its Monte Carlo `se`, its parts `squared_bias` and
        `variance`, and its `ratio` to the first row with `ratio_se`.

    Examples
    --------
    >>> table = simulate(1, 200, {"kernel": "x ~ 1", "tilted": "~ x + I(x**2)"}, replicates=20)
    >>> bool(table.loc["tilted", "ratio"] < 1)
    True
    """
    truth, scope = Truth(density), caller_scope()
    n, replicates = whole("n", n, 2), whole("replicates", replicates, 2)
    methods = estimators or {"kernel": "x ~ 1", "ET-2": "~ poly(x, 2)", "ET-4": "~ poly(x, 4)"}
    random = np.random.default_rng(settings.seed(random_state))
    # Estimates spill past the true support, and wiggle in tails where quantiles are far apart.
    low, high = truth.density.ppf(np.array([1e-3, 1 - 1e-3]))
    cuts = np.union1d(truth.cuts, np.linspace(2 * low - high, 2 * high - low, 6001))
    x, widths = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
    f = truth.density.pdf(x)
    errors, totals = np.empty((replicates, len(methods))), np.zeros((len(methods), len(x)))
    for replicate in progress(range(replicates), "simulation"):
        if hasattr(truth.density, "rvs"):
            sample = truth.density.rvs(size=n, random_state=random)
        else:
            sample = truth.density.ppf(random.random(n))
        for k, method in enumerate(methods.values()):
            error = _estimate(method, sample, scope).pdf(x) - f
            errors[replicate, k] = widths @ error**2
            totals[k] += error
    mise = errors.mean(axis=0)
    variance = (mise - (totals / replicates) ** 2 @ widths) * replicates / (replicates - 1)
    ratio, root = mise / mise[0], np.sqrt(replicates)
    columns = {
        "mise": mise,
        "se": errors.std(axis=0, ddof=1) / root,
        "squared_bias": mise - variance,
        "variance": variance,
        "ratio": ratio,
        "ratio_se": (errors - ratio * errors[:, :1]).std(axis=0, ddof=1) / (root * mise[0]),
    }
    return Wide(columns, pd.Index(list(methods), name="estimator"))


def _estimate(method: Foreign, sample: Foreign, scope: Scope) -> Foreign:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # about one simulated sample, and its p-values
        if callable(method):
            return method(sample)
        options = {"formula": method} if isinstance(method, str) else {"formula": "x ~ 1", **method}
        return fit_in_scope(scope, data=sample, **options)
