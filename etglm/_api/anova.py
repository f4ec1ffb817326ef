"""Analysis of deviance, with tests that allow for the carrier."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from etglm._api.result import Result
from etglm._base.types import Foreign
from etglm._estimate.glm.model import Model
from etglm._estimate.glm.reported import deviance
from etglm._infer.covariance import resolution
from etglm._infer.findings import Inference
from etglm._show.frames import Wide


def anova(*models: Result) -> pd.DataFrame:
    """Test the terms of one model in turn, or each of several nested models against the last.

    A difference of deviances is not χ² here, because the carrier comes from the same data. It is
    shown, but the p-value is from a Wald test with the larger model's `cov_type`. Only
    `cov_type="naive"` refers the deviance to χ², as a plain GLM would.

    Parameters
    ----------
    *models : Result
        Fits to the same data with the same carrier, bandwidth and cells. Nesting is judged by the
        span of the columns, so `x + I(x**2)` is inside `poly(x, 4)`.

    Returns
    -------
    DataFrame
        A row per term or per model. `df` and `deviance` are the change from the row above, as in
        R; `resid_deviance` and `edf` belong to the model so far. `statistic` is F, on `df` and
        `df_denom` degrees of freedom. The groups' constants only normalise, and have no row.

    Examples
    --------
    >>> import etglm
    >>> m = etglm.fit("~ waiting + I(waiting**2)", etglm.datasets.faithful())
    >>> table = etglm.anova(m, m.update(formula="~ poly(waiting, 4)"))
    >>> print(f"{table['pvalue'].iloc[1]:.4f}")
    0.0026
    """
    if not models or not all(isinstance(model, Result) for model in models):
        raise TypeError("anova() takes one or more results of etglm.fit(), as in anova(m1, m2).")
    if len(models) == 1:
        return _term_by_term(models[0]._record.inference)
    rows = [_describe(models[0]._record.inference)]
    for before, after in zip(models, models[1:], strict=False):
        _check_comparable(before, after)
        small, large = sorted((before, after), key=lambda m: len(m._record.model.theta))
        test = _compare(small._record.model, large._record.inference)
        if test is None:
            raise ValueError(
                f"The models are not nested: the columns of {small.formula!r} are not in the span "
                f"of {large.formula!r}. Compare their aic instead."
            )
        rows.append(_describe(after._record.inference) | test)
    return _table(rows, [model.formula for model in models], "model")


def _table(rows: list[dict[str, Any]], labels: list[str], name: str) -> pd.DataFrame:
    columns = ["df", "deviance", "resid_deviance", "edf", "statistic", "df_denom", "pvalue"]
    return Wide(rows, pd.Index(labels, name=name), columns, dtype=float)


def _describe(inference: Inference) -> dict[str, Any]:
    return {"resid_deviance": deviance(inference.model), "edf": inference.edf}


def _term_by_term(full: Inference) -> pd.DataFrame:
    design, previous, rows = full.model.design, full.null, []
    for term in range(len(design.terms)):
        keep = [k for k, owner in enumerate(design.owners) if owner <= term]
        current = (
            full
            if len(keep) == len(design.owners)
            else replace(full, model=full.model.submodel(keep))
        )
        rows.append(_describe(current) | (_compare(previous, current) or {}))
        previous = current.model
    return _table(rows, [":".join(term) for term in design.terms], "term")


def _compare(small: Model, large: Inference) -> dict[str, Any] | None:
    """Test the directions that `large` has and `small` lacks. None if they are not nested."""
    model = large.model
    weights = np.sqrt(model.problem.response + small.fitted)[:, None]
    within = np.linalg.lstsq(model.basis * weights, small.basis * weights, rcond=None)[0]
    if np.linalg.norm((model.basis @ within - small.basis) * weights) > 1e-4 * np.linalg.norm(
        weights
    ):
        return None
    contrasts = np.linalg.qr(within, mode="complete")[0][:, within.shape[1] :].T
    df, drop = len(contrasts), round(deviance(small) - deviance(model), 10) + 0.0
    if not df:
        return {"df": 0, "deviance": drop}
    if large.cov_type == "naive":
        test = max(drop, 0) / df, np.inf, float(special.chdtrc(df, max(drop, 0)))
    else:
        covariance = large.covariance
        if large.cov_type == "delta":
            covariance = replace(covariance, matrix=covariance.matrix + resolution(large.influence))
        test = covariance.test(contrasts, model.theta)
    return {"df": df, "deviance": drop} | dict(
        zip(("statistic", "df_denom", "pvalue"), test, strict=True)
    )


def _same(a: Foreign, b: Foreign) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-7, atol=1e-7)


def _check_comparable(first: Result, second: Result) -> None:
    one, two = first._record, second._record
    a, b = one.model.problem, two.model.problem
    grids = [
        (x.origin - y.origin) / x.widths[0]
        for x, y in zip(a.counts.grid.axes, b.counts.grid.axes, strict=False)
    ]
    if first.axes != second.axes or not _same(one.nobs, two.nobs):
        cause = (
            f"data: {first.nobs} rows of {first.axes} against {second.nobs} rows of {second.axes}. "
            "Fit both to the same rows, with those that either would drop removed first"
        )
    elif one.labels != two.labels:
        cause = (
            "groups. Put the same factors in both formulas, in one order: '~ x + g' and '~ x * g'"
        )
    elif not _same(one.bandwidth / two.bandwidth, np.ones(len(first.axes))):
        cause = (
            f"bandwidth ({first.bandwidth} against {second.bandwidth}), and so in carrier or in "
            "data. Fit both to the same data with bandwidth=m.bandwidth"
        )
    elif not (_same(a.counts.values, b.counts.values) and _same(grids, np.zeros(len(grids)))):
        cause = "data, or in the carrier's cells. Give both the same data, kernel, bins and support"
    elif not (_same(a.live, b.live) and _same(a.offset, b.offset)):
        cause = "carrier. Give both the same carrier, kernel and support"
    else:
        return
    raise ValueError(f"anova() cannot compare models that differ in {cause}.")
