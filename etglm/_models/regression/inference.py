"""Pointwise intervals for a regression's curve."""

import numpy as np
from scipy import special

from etglm._base.types import Array
from etglm._models.regression.record import RegressionRecord


def curve_interval(
    record: RegressionRecord, x: Array, fit: Array, alpha: float
) -> dict[str, Array]:
    """Around the curve less its bias, and stretched if need be to hold the curve itself.

    Beyond the data the errors grow in proportion to the distance, as a straight line's do.
    """
    if record.band is None:
        raise ValueError(
            "This regression was stored by a release without intervals. Call regress() again."
        )
    at = record.band[0]
    se, bias, error, df = (np.interp(x, at, row) for row in record.band[1:])
    reach = min(record.widest or record.bandwidth, np.ptp(at) / 2)
    growth = 1 + np.abs(x - np.clip(x, at[0], at[-1])) / reach
    margin = special.stdtrit(df, 1 - alpha / 2) * error * growth
    lower, upper = np.minimum(fit - bias - margin, fit), np.maximum(fit - bias + margin, fit)
    return {"fit": fit, "se": se * growth, "lower": lower, "upper": upper}
