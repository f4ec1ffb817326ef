"""A result's methods for testing the fit."""

from typing import Literal

import numpy as np
import pandas as pd

from etglm._base.errors import choice, whole
from etglm._base.types import Seed
from etglm._estimate.settings import seed
from etglm._infer.findings import SIMULATIONS
from etglm._infer.goodness import GoodnessOfFit
from etglm._infer.record import Record
from etglm._show import frames


class Checks:
    _record: Record

    def gof(self, simulations: int = SIMULATIONS, random_state: Seed = None) -> GoodnessOfFit:
        """Test the fit on about 2 n^0.4 cells of equal mass, by simulating from it and refitting.

        `random_state` defaults to the fit's own.
        """
        inference = self._record.inference
        if whole("simulations", simulations, 1) == SIMULATIONS and random_state is None:
            statistic, pvalue, used = inference.goodness
        else:
            start = inference.seed if random_state is None else seed(random_state)
            statistic, pvalue, used = inference.regrouping.test(int(simulations), start)
        return GoodnessOfFit(statistic, pvalue, frames.regrouped(self._record), used)

    def residuals(self, kind: Literal["deviance", "pearson"] = "deviance") -> pd.Series:
        """`"deviance"` or `"pearson"` residuals, on the regrouped cells of `gof`."""
        table = frames.regrouped(self._record)
        if choice("kind", kind, ("deviance", "pearson")) == "deviance":
            return table["residual"].rename("deviance")
        return ((table["observed"] - table["expected"]) / np.sqrt(table["expected"])).rename(
            "pearson"
        )
