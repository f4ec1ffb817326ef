"""All that a regression's result knows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.stored import stored
from etglm._base.types import Array, Name


@stored(
    "formula response predictor method kernel degree bandwidth shift columns beta covariance "
    "df edf dropped x y index at curve smooth search weights widest band"
)
@dataclass(frozen=True)
class RegressionRecord:
    """The fitted curve, its coefficients, and the two columns."""

    formula: str
    response: str
    predictor: Name
    method: str
    kernel: str
    degree: int
    bandwidth: float
    shift: float
    columns: tuple[str, ...]
    beta: Array
    covariance: Array
    df: Array
    edf: float
    dropped: int
    x: Array
    y: Array
    index: pd.Index
    at: Array  # where `curve` and `smooth` are tabulated
    curve: Array
    smooth: Array
    search: pd.DataFrame | None
    weights: Array | None = None
    widest: float | None = None  # the bandwidth far from the bulk, if it varies
    # Rows of x, the curve's error, its estimated bias, the error less that bias, and their df.
    band: Array | None = None

    @property
    def rsquared(self) -> float:
        """One less the residuals' mean square over the response's variance, both weighted."""
        squares = (self.y - np.interp(self.x, self.at, self.curve)) ** 2
        variance = np.average(
            (self.y - np.average(self.y, weights=self.weights)) ** 2, weights=self.weights
        )
        return float(1 - np.average(squares, weights=self.weights) / max(variance, 1e-300))
