"""`fit`."""

from collections.abc import Mapping, Sequence

from etglm._api.result import Result
from etglm._base.progress import working
from etglm._base.types import (
    BandwidthRule,
    Bandwidths,
    Bins,
    ColumnOption,
    Columns,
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
    Transforms,
    Truncation,
)
from etglm._estimate.carriers.contract import CarrierLike
from etglm._models import routing
from etglm._models.plain import fit as plain_fit
from etglm._read import matching
from etglm._read.data import tables
from etglm._read.formula import text
from etglm._read.intervals import forms


def fit(
    formula: str | Data,
    data: Data | None = None,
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
    transform: Transforms = None,
    discrete: bool = False,
    atoms: Sequence[float] | float | None = None,
    periodic: bool | Mapping[Name, bool] = False,
    clusters: Columns = None,
    strata: Columns = None,
    censored: ColumnOption = None,
    truncated: Truncation = None,
    subset: ColumnOption = None,
    bw: BandwidthRule | Bandwidths | None = None,
) -> Result:
    """Estimate a density as a carrier times exp(β0 + β't(x)).

    The data are binned, and the counts are fitted by a Poisson GLM whose offset is the log of the
    carrier and whose design is the formula. The estimate then has the data's mean of every term.

    Parameters
    ----------
    formula : str
        The basis t(x), such as `"~ x + I(x**2)"`. Numeric columns are axes, one to three. Strings,
        categoricals, booleans and `C(column)` are groups. It is run as Python code.
        `fit(values)`, with one column and no formula, fits `~ x + I(x**2)`.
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
    transform : str or dict
        The scale on which to bin and smooth: `"log"`, `"logit"`, `"asinh"` or `"auto"`. The result
        is still the density of x, and the terms still see x. `bandwidth` is on the new scale; under
        `"auto"` it is the kernel's width in x at the median. `"log"` and `"logit"` measure from the
        ends of `support`, by default 0, and 0 to 1.
    discrete : bool
        Whether x takes only the values of a lattice, usually the whole numbers.
    atoms : list of float
        Values with a probability of their own, such as `[0]`. `support`, `transform` and the terms
        apply to the other rows.
    periodic : bool or dict
        Whether the ends of `support` are one point. Values are wrapped into it.
    clusters : str, list of names or array
        Rows with the same value are dependent. Bandwidths, errors and tests allow for that.
    strata : str, list of names or array
        Clusters, or rows, were sampled within these. Cluster labels are read within their stratum.
    subset : str or array
        The rows to use: a condition such as `"age > 30"`, booleans or their column's name, row
        numbers from 0, or a pandas Index of labels.
    censored : str or array of bool
        Where true, the value is above the one recorded.
    truncated : (low, high)
        A row could be seen only if its value lay between these, as under delayed entry. Each is a
        column's name, a number, an array or None. The result is the density before truncation.
    bw
        R's name for `bandwidth`.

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
    given = locals()
    if bw is not None and not (isinstance(bandwidth, str) and bandwidth == "sj"):
        raise TypeError("bw is another name for bandwidth. Give one of them.")
    if data is None:
        given = given | {"formula": _quadratic(formula), "data": formula}
    return fit_in_scope(matching.caller_scope(), **given)


def _quadratic(data: Data) -> str:
    if isinstance(data, str):
        raise TypeError(f"fit() needs data, such as a DataFrame, as in fit({data!r}, table).")
    data = forms.ready_made(matching.Source(data, None, None)).data
    table = tables.as_table(data)
    names = tables.default_names(data) if table is None else table.names
    if len(names) != 1:
        raise TypeError(
            f"Without a formula, fit() takes one column, but the data have {len(names)}. Name it, "
            "as in fit('~ x + I(x**2)', table)."
        )
    name = text.quote(names[0])
    return f"~ {name} + I({name}**2)"


def fit_in_scope(scope: Scope, formula: str, data: Data, **options: Foreign) -> Result:
    """`fit`, for callers inside the package that pass on the user's names."""
    options["subset"] = matching.with_constants(options.get("subset"), scope)
    source, settings = plain_fit.arguments(data, options)
    with working("fit"):
        return Result(routing.fit(formula, source, settings, scope), source)
