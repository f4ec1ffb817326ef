"""Analysis of deviance, with tests that allow for the carrier."""

from functools import singledispatch

import pandas as pd

from etglm._api.coefficients import Coefficients
from etglm._api.result import Result, record_of
from etglm._base.progress import working
from etglm._base.types import Foreign
from etglm._infer import nesting
from etglm._show.frames import Wide

_USAGE = "anova() takes one or more results of one kind, as in anova(m) or anova(m1, m2)."


def anova(*models: Coefficients) -> pd.DataFrame:
    """Test the terms of one model in turn, or each of several nested models against the last.

    A difference of deviances is not χ² here, because the carrier comes from the same data. It is
    shown, but not tested, unless `cov_type="naive"` asks for what a plain GLM would do.

    Terms crossed with groups get a score test of how each cell's count is split among the groups,
    from which the carrier cancels. In small samples it is calibrated by permuting the labels. It
    says whether the groups differ, and not whether in mean or in spread: `conditional` tells
    those apart. Other terms get a Wald test with the larger model's `cov_type`.

    Parameters
    ----------
    *models : Result
        Fits to the same data with the same carrier, bandwidth and cells. Nesting is judged by the
        span of the columns, so `x + I(x**2)` is inside `poly(x, 4)`. Results of `conditional`
        are compared in the same way.

    Returns
    -------
    DataFrame
        A row per term or per model. `df` and `deviance` are the change from the row above, as in
        R; `resid_deviance` and `edf` belong to the model so far. `statistic` is on the scale of F,
        with `df` and `df_denom` degrees of freedom. The groups' constants only normalise, and
        have no row. A model without terms has one row, which describes its carrier.

    Examples
    --------
    >>> import etglm
    >>> m = etglm.fit("~ waiting + I(waiting**2)", etglm.datasets.faithful())
    >>> table = etglm.anova(m, m.update(formula="~ poly(waiting, 4)"))
    >>> print(f"{table['pvalue'].iloc[1]:.4f}")
    0.0058
    """
    if len({anova_of.dispatch(type(model)) for model in models}) != 1:
        raise TypeError(_USAGE)
    with working("anova"):
        return anova_of(*models)


@singledispatch
def anova_of(first: Foreign, *others: Foreign) -> pd.DataFrame:
    """Each kind of result registers its own table. The others are of the same kind."""
    raise TypeError(
        f"{_USAGE} It takes those of fit(), auto() and conditional(), not a {type(first).__name__}."
    )


@anova_of.register
def _of_densities(first: Result, *others: Result) -> pd.DataFrame:
    if others:
        rows, labels = nesting.model_by_model([record_of(m) for m in (first, *others)])
    else:
        rows, labels = nesting.term_by_term(record_of(first))
    index = pd.Index(labels, name="model" if others else "term")
    return Wide(rows, index, nesting.COLUMNS, dtype=float)
