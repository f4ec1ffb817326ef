"""`fit`."""

from collections.abc import Mapping

from etglm._api.result import Result
from etglm._base.types import (
    BandwidthRule,
    Bandwidths,
    Bins,
    ColumnOption,
    CovType,
    Data,
    Foreign,
    KernelName,
    Missing,
    Name,
    Penalty,
    Scope,
    Seed,
    Support,
)
from etglm._choose import fitting
from etglm._estimate.carriers.contract import CarrierLike
from etglm._read import matching


def fit(
    formula: str,
    data: Data,
    *,
    bandwidth: BandwidthRule | Bandwidths = "sj",
    adjust: float = 1,
    kernel: KernelName = "gaussian",
    carrier: CarrierLike = "kde",
    bins: Bins = None,
    support: Support | Mapping[Name, Support] | None = None,
    weights: ColumnOption = None,
    counts: ColumnOption = None,
    missing: Missing = "drop",
    cov_type: CovType = "jackknife",
    penalty: Penalty = None,
    random_state: Seed = 0,
) -> Result:
    """Estimate a density as a carrier times exp(β0 + β't(x)).

    The data are binned, and the counts are fitted by a Poisson GLM whose offset is the log of the
    carrier and whose design is the formula. The estimate then has the data's mean of every term.

    Parameters
    ----------
    formula : str
        The basis t(x), such as `"~ x + I(x**2)"`. Numeric columns are axes, one to three. Strings,
        categoricals, booleans and `C(column)` are groups. It is run as Python code.
    data : DataFrame, dict of columns, Series, array or list
        pandas, polars, pyarrow and Dask all work. Bare values stand for the formula's variable.
    bandwidth : float, sequence, dict or str
        The kernel's standard deviation: one number, or one for each axis. Or a rule: `"sj"`
        (Sheather-Jones), `"silverman"` (R's `nrd0`), `"scott"` (R's `nrd`), or one that judges the
        tilted estimate: `"cv"`, `"aic"`, `"amise"`, `"local"`.
    adjust : float
        Multiplies the bandwidth.
    kernel : str
        `"gaussian"`, `"epanechnikov"`, `"biweight"`, `"triweight"`, `"triangular"` or `"uniform"`.
    carrier : str, Carrier or scipy distribution
        `"kde"`, `"jones"`, `"hjort_glad"`, `"local_level"`, `"local_slope"`, `"local_quadratic"`,
        `"local_cubic"`, `"jln"`, `"uniform"`, or anything in `etglm.carriers`.
    bins : None, int, array or dict
        By default, fine cells tied to the bandwidth. An int gives that many equal cells. An array
        gives the edges, which also bound the support. Cells are closed on the left, the last on
        both sides. A dict gives these by axis.
    support : (low, high) or dict
        The density is zero outside. Either end may be None. Several axes take a dict by name.
    weights : str or array
        Sampling weights. Only their ratios matter.
    counts : str or array
        Frequencies: the same as repeating each row. They may be fractional.
    missing : str
        `"drop"` or `"raise"`.
    cov_type : str
        `"jackknife"`, `"delta"`, `"bootstrap"`, or `"naive"`: the plain GLM's, which pretends that
        the carrier is fixed.
    penalty : float or "cv"
        τ0 of a ridge prior, under which the j-th orthonormalised term has sd τ0 / j.
    random_state : int, Generator or None
        Seeds the bootstrap and `gof()`.

    Returns
    -------
    Result

    References
    ----------
    Efron and Tibshirani (1996), "Using specially designed exponential families for density
    estimation". Hjort (1995), "Performance of Efron and Tibshirani's semiparametric density
    estimator".

    Examples
    --------
    >>> import etglm
    >>> m = etglm.fit("~ eruptions + I(eruptions**2)", etglm.datasets.faithful())
    >>> print(f"{m.mean():.3f} {m.cdf(3.0):.3f}")
    3.488 0.354
    """
    return fit_in_scope(matching.caller_scope(), **locals())


def fit_in_scope(scope: Scope, formula: str, data: Data, **options: Foreign) -> Result:
    """`fit`, for callers inside the package that pass on the user's names."""
    source, settings = fitting.arguments(data, options)
    return Result(fitting.run(formula, source, settings, scope), source)
