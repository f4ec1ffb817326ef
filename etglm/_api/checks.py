"""A result's methods for testing the fit."""

from typing import Literal

import numpy as np
import pandas as pd

from etglm._base.errors import choice, whole
from etglm._base.types import Seed
from etglm._estimate.settings import seed
from etglm._infer import nesting
from etglm._infer.goodness import GoodnessOfFit
from etglm._infer.inference import SIMULATIONS
from etglm._infer.pvalues import ADJUSTMENTS
from etglm._infer.record import Record
from etglm._show import frames


class Checks:
    _record: Record

    def gof(self, simulations: int = SIMULATIONS, random_state: Seed = None) -> GoodnessOfFit:
        """Test the fit on about 2 n^0.4 cells of equal mass, by simulating from it.

        Where it rejects, the result prints the cells at fault, and `where` lists them.
        `random_state` defaults to the fit's own.
        """
        inference = self._record.inference
        if whole("simulations", simulations, 1) == SIMULATIONS and random_state is None:
            statistic, pvalue, used = inference.goodness
        else:
            start = inference.seed if random_state is None else seed(random_state)
            statistic, pvalue, used = inference.regrouping.test(
                inference.influence, int(simulations), start
            )
        return GoodnessOfFit(statistic, pvalue, frames.regrouped(self._record), used)

    def pairwise(
        self, adjust: Literal["holm", "bonferroni", "bh", "fdr", "none"] = "holm"
    ) -> pd.DataFrame:
        """Test each pair of groups for any difference that the formula allows.

        Each test is `anova`'s, on the rows of those two groups alone.

        Parameters
        ----------
        adjust : str
            How `adjusted` allows for the number of pairs, as in R's `p.adjust`: `"holm"`,
            `"bonferroni"`, `"bh"` (or `"fdr"`) or `"none"`.

        Returns
        -------
        DataFrame
            A row per pair: `a`, `b`, `statistic`, `pvalue` and `adjusted`. A pair to which the
            formula gives one density has no test.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(body_mass_g, 2) * species", etglm.datasets.penguins())
        >>> m.pairwise().query("adjusted < 0.05")[["a", "b"]].to_numpy().tolist()
        [['Adelie', 'Gentoo'], ['Chinstrap', 'Gentoo']]
        """
        method = choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)
        return nesting.pair_by_pair(self._record, method)

    def residuals(self, kind: Literal["deviance", "pearson"] = "deviance") -> pd.Series:
        """`"deviance"` or `"pearson"` residuals, on the regrouped cells of `gof`."""
        table = frames.regrouped(self._record)
        if choice("kind", kind, ("deviance", "pearson")) == "deviance":
            return table["residual"].rename("deviance")
        return ((table["observed"] - table["expected"]) / np.sqrt(table["expected"])).rename(
            "pearson"
        )
