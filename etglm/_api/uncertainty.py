"""A result's methods for how well the density is known."""

import pandas as pd

from etglm._base.errors import level
from etglm._base.types import Data
from etglm._infer.record import Record
from etglm._show import predictions


class Uncertainty:
    _record: Record

    def predict(self, newdata: Data | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The density with pointwise bands: `density`, `carrier`, `se`, `lower` and `upper`.

        The bands cover the estimate's expectation. They do not allow for its smoothing bias.

        Parameters
        ----------
        newdata : table or array
            The points; by default, every group at the cells' centres. Rows that have the group
            columns get their group's density, and other points get the pooled one.
        alpha : float
            One minus the bands' level.
        """
        return predictions.predict(self._record, newdata, level(alpha))
