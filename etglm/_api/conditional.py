"""`conditional`, and the branch of `auto` that has covariates."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from etglm._api.conditional_result import ConditionalResult
from etglm._base.progress import working
from etglm._base.types import (
    CarrierName,
    ColumnOption,
    Data,
    Distribution,
    Foreign,
    Missing,
    Penalty,
    Seed,
    Support,
    Transform,
)
from etglm._estimate.carriers.contract import Carrier
from etglm._models.conditional import entry
from etglm._models.conditional.record import Request
from etglm._read import matching


def conditional(
    formula: str,
    data: Data,
    *,
    scale: str = "~ 1",
    shape: str = "~ 1",
    transform: Transform | None = None,
    atoms: list[float] | Literal["auto"] | None = None,
    discrete: bool | Literal["auto"] = False,
    support: Support | None = None,
    weights: ColumnOption = None,
    counts: ColumnOption = None,
    clusters: ColumnOption = None,
    strata: ColumnOption = None,
    censored: ColumnOption = None,
    truncated: tuple[ColumnOption | float, ColumnOption | float] | None = None,
    subset: ColumnOption = None,
    bandwidth: float | Literal["sj", "silverman", "scott", "cv", "aic"] = "sj",
    adjust: float = 1,
    carrier: CarrierName | Carrier | Distribution = "kde",
    penalty: Penalty = "cv",
    missing: Missing = "drop",
    random_state: Seed = 0,
) -> ConditionalResult:
    """Estimate the density of a response, given covariates.

    With e = (T(y) - μ(z)) / σ(z), the density is f0(e) exp(t(e)' B w(z) - ψ(z)) T'(y) / σ(z). The
    location μ and log σ are linear in their terms, f0 is the Efron-Tibshirani estimate of the
    pooled residuals, and the tilt B bends it by the terms w of `shape`. No family is assumed.
    Censored, bracketed and truncated rows, and counts, are fitted by the likelihood of intervals.

    Parameters
    ----------
    formula : str
        The response, and the terms of its location, as in `"wage ~ ns(age, df=4) + education"`.
        Terms may be numeric or categorical, and that in `offset()` has the coefficient 1. The
        response may be a column of intervals. The formula is run as Python code.
    data : DataFrame or dict of columns
        pandas, polars and pyarrow all work. Dask does not.
    scale, shape : str
        The terms of the log spread and of the tilt. A dot stands for those of `formula`.
    transform : str or None
        T: `"log"`, `"logit"`, `"asinh"` or `"auto"`. The result is still the density of y.
    atoms : list of numbers
        Values with a probability of their own, which is a logit in the terms of `formula`.
    discrete : bool
        Whether the response takes only the values of a lattice, as counts do.
    support : (low, high)
        The ends from which `"log"` and `"logit"` measure.
    weights, counts : str or array
        Sampling weights, and frequencies, as for `fit`.
    clusters : str, array or list of columns
        Rows with the same value are dependent. The errors and tests allow for it.
    strata : str, array or list of columns
        Clusters, or rows, were sampled within these. They change only the errors.
    censored : str or array
        Where true, the value is above the one recorded. R's `status` marks the opposite.
    truncated : (low, high)
        A row could be seen only if its value lay between these, as with delayed entry. Each is a
        column's name, a number, an array or None.
    subset : str or array
        The rows to use, as for `fit`.
    bandwidth, adjust, carrier
        As for `fit`, for the pooled residuals. A bandwidth is in their standard deviations.
    penalty : float or "cv"
        τ0 of the ridge on the tilt, under which its j-th function has prior sd τ0 / j.
    missing : str
        `"drop"` or `"raise"`.
    random_state : int, Generator or None
        Seeds any folds, and the residuals of values that have a probability of their own.

    Returns
    -------
    ConditionalResult

    References
    ----------
    Gao and Hastie (2022), "LinCDE: conditional density estimation via Lindsey's method".

    Examples
    --------
    >>> import etglm
    >>> c = conditional("body_mass_g ~ species + sex", etglm.datasets.penguins(), scale="~ species")
    >>> print(f"{c.given(species='Gentoo', sex='male').sf(5000):.1f}")
    0.9
    """
    scope = matching.caller_scope()
    options = {
        "transform": transform,
        "atoms": atoms,
        "discrete": discrete,
        "support": support,
        "weights": weights,
        "counts": counts,
        "clusters": clusters,
        "strata": strata,
        "censored": censored,
        "truncated": truncated,
        "subset": matching.with_constants(subset, scope),
        "bandwidth": bandwidth,
        "adjust": adjust,
        "carrier": carrier,
        "penalty": penalty,
        "missing": missing,
        "random_state": random_state,
    }
    request = Request(formula, scale, shape, options)
    with working("conditional"):
        return ConditionalResult(entry.from_formulas(request, data, scope))


def auto_given(
    data: Data, columns: Foreign, given: Foreign, options: Mapping[str, Foreign]
) -> ConditionalResult:
    response, covariates = (
        list(names) if isinstance(names, list | tuple | np.ndarray | pd.Index) else [names]
        for names in (columns, given)
    )
    if columns is None or len(response) != 1:
        raise ValueError(
            "With given=, name one response, as in auto(table, 'y', given=['x', 'g'])."
        )
    if not all(pd.api.types.is_hashable(name) for name in (*response, *covariates)):
        raise TypeError(
            "given takes the names of columns, as in given=['x', 'g'], not their values."
        )
    unique = list(dict.fromkeys(covariates))
    return ConditionalResult(entry.from_covariates(data, response[0], unique, options))
