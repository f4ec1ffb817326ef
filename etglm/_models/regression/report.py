"""What the summary of a regression says."""

import numpy as np
import pandas as pd

from etglm._models.regression.record import RegressionRecord
from etglm._show.page import Summary, coefficient_rows


def summarise(
    record: RegressionRecord, resid: pd.Series, coefficients: pd.DataFrame, alpha: float
) -> Summary:
    nobs, squares = len(resid), float((resid**2).sum())
    smooth = f"local {'linear' if record.degree == 1 else 'quadratic'} smooth"
    glad = record.method == "glad"
    method = f"least squares times a {smooth} (Glad)" if glad else f"{smooth} times a correction"
    left = [
        ("No. Observations", str(nobs)),
        ("Rows dropped", str(record.dropped)),
        ("Kernel", record.kernel),
        ("Bandwidth", f"{record.bandwidth:.4g} ({'given' if record.search is None else 'cv'})"),
    ]
    right = [
        ("Effective df (edf)", f"{record.edf:.2f}"),
        ("Residual sd", f"{np.sqrt(squares / max(nobs - record.edf, 1)):.4g}"),
        ("R-squared", f"{record.rsquared:.3f}"),
        ("Covariance", "sandwich (HC3)"),
    ]
    notes = (
        [] if glad else ["With nothing to correct, the intercept would be 1 and the other terms 0."]
    )
    if record.widest:
        notes.append(
            f"The predictor has a long tail, along which the bandwidth grows to "
            f"{record.widest:.4g}. A number for bandwidth= holds it fixed."
        )
    if record.shift:
        notes.append(
            f"The start comes near zero, so the response was shifted by {record.shift:.4g} for "
            "the fit. The coefficients refer to the shifted response; predictions do not."
        )
    table = coefficient_rows(coefficients, alpha)
    heading = [("Formula", record.formula), ("Method", method)]
    return Summary("Semiparametric regression", heading, left, right, table, notes)
