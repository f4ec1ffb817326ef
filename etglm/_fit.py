"""`fit`: the pipeline from end to end."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from etglm import _inputs, _settings
from etglm._data.blocks import Roles
from etglm._data.rows import select
from etglm._data.sample import Sampler
from etglm._glm.diagnosis import warn_if_an_axis_is_binary, warn_if_one_row_decides
from etglm._glm.model import Model
from etglm._inputs import Source
from etglm._pipeline import Bandwidth, Pipeline
from etglm._record import Record
from etglm._result import Result
from etglm._selection.choose import choose_bandwidth, final_model
from etglm._settings import Settings
from etglm.carriers._base import is_users


def fit(
    formula: str,
    data: Any,
    *,
    bandwidth: Any = "sj",
    adjust: float = 1,
    kernel: str = "gaussian",
    carrier: Any = "kde",
    bins: Any = None,
    support: Any = None,
    weights: Any = None,
    counts: Any = None,
    missing: str = "drop",
    cov_type: str = "jackknife",
    penalty: float | str | None = None,
    random_state: Any = 0,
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
    settings = _settings.checked(
        bandwidth=bandwidth,
        adjust=adjust,
        kernel=kernel,
        carrier=carrier,
        bins=bins,
        support=support,
        missing=missing,
        cov_type=cov_type,
        penalty=penalty,
        random_state=random_state,
    )
    return run(formula, Source(data, weights, counts), settings, _inputs.caller_scope())


def fit_in_scope(scope: Mapping[str, Any], formula: str, data: Any, **options: Any) -> Result:
    """`fit`, for callers inside the package that pass on the user's names."""
    return run(formula, *arguments(data, options), scope)


def arguments(data: Any, options: Mapping[str, Any]) -> tuple[Source, Settings]:
    """Fill in `fit`'s defaults."""
    defaults = fit.__kwdefaults__ or {}
    if unknown := [name for name in options if name not in defaults]:
        raise TypeError(f"There is no argument {unknown[0]!r}. Choose from {', '.join(defaults)}.")
    given = {**defaults, **options}
    return Source(data, given.pop("weights"), given.pop("counts")), _settings.checked(**given)


def run(formula: str, source: Source, settings: Settings, scope: Mapping[str, Any]) -> Result:
    pipeline = read(formula, source, settings, scope)
    bandwidth, bandwidths_tried = choose_bandwidth(pipeline)
    model, penalties_tried = final_model(pipeline, bandwidth)
    warn_if_one_row_decides(model, bandwidth.values)
    curves = [curve for curve in (bandwidths_tried, penalties_tried) if curve is not None]
    search = pd.concat(curves, ignore_index=True) if curves else None
    return Result(record(pipeline, source, bandwidth, model, search), source)


def read(formula: str, source: Source, settings: Settings, scope: Mapping[str, Any]) -> Pipeline:
    bound, table = _inputs.match(formula, source.data, scope)
    roles = Roles(bound.axes, bound.groups, settings.missing)
    rows = select(table, roles, source.weights, source.counts, bound.declared_groups)
    pipeline = Pipeline(bound, Sampler(rows), settings)
    warn_if_an_axis_is_binary(pipeline.sample)
    return pipeline


def record(
    pipeline: Pipeline,
    source: Source,
    bandwidth: Bandwidth,
    model: Model,
    search: pd.DataFrame | None,
) -> Record:
    formula, settings, sample = pipeline.formula, pipeline.settings, pipeline.sample
    notes = [
        f"The support of {name} was set to ({used[0]:g}, {used[1]:g}), where the terms are defined."
        for name, used, declared in zip(
            formula.axes, pipeline.supports, pipeline.declared, strict=True
        )
        if used != declared
    ]
    cov_type = settings.cov_type
    if is_users(settings.carrier) and cov_type in ("jackknife", "delta"):
        cov_type = "bootstrap"
        notes.append("This carrier has no derivative, so the standard errors are the bootstrap's.")
    return Record(
        formula=formula.text,
        settings=settings,
        model=model,
        bandwidth=bandwidth.values,
        rule=settings.bandwidth if isinstance(settings.bandwidth, str) else "given",
        cov_type=cov_type,
        factors=formula.groups,
        constant_terms=formula.constants,
        labels=pipeline.sampler.rows.roles.labels,
        nobs=float(sample.frequencies.sum()),
        dropped=sample.dropped,
        weights=source.weights if isinstance(source.weights, str) else source.weights is not None,
        counts=source.counts if isinstance(source.counts, str) else source.counts is not None,
        lattices=tuple(
            (float(t.x[len(t.x) // 2]) if t.lattice else 0.0, t.lattice) for t in pipeline.ties
        ),
        constants=formula.captured,
        search=search,
        notes=tuple(notes),
    )
