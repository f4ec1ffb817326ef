"""The result of a fit: a thin, frozen front for functions that live elsewhere."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from etglm import _inputs
from etglm._density.density import Density
from etglm._errors import choice, level, whole
from etglm._glm import reported
from etglm._inference import criteria
from etglm._inference.goodness import GoodnessOfFit
from etglm._inference.inference import SIMULATIONS, Inference
from etglm._inputs import Source
from etglm._record import Record
from etglm._report import frames, summary
from etglm._report.coefficients import Coefficients
from etglm._report.layout import Summary
from etglm._settings import seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Coefficients, Density):
    """What `fit`, `auto` and `step` return: a GLM's results and a scipy-style distribution.

    It cannot be changed, and inference is computed only when asked for. With groups, the
    distribution is the pooled mixture. It pickles without the data or the caller's functions.
    """

    _record: Record
    _source: Source | None

    def __init__(self, record: Record, source: Source | None) -> None:
        self.__dict__.update(_record=record, _source=source)

    @cached_property
    def _tabulation(self) -> Any:  # type: ignore[override]
        return self._record.tabulate()

    @cached_property
    def _inference(self) -> Inference:
        record = self._record
        return Inference(
            record.model, record.cov_type, record.settings.random_state, record.lattices
        )

    def __repr__(self) -> str:
        return summary.brief(self)

    def __reduce__(self) -> tuple[Any, ...]:
        from etglm import _storage

        return _storage.load_result, (_storage.dump_result(self),)

    def __deepcopy__(self, memo: Any = None) -> "Result":
        copy = Result(self._record, self._source)
        copy.__dict__.update(self.__dict__)
        return copy

    __copy__ = __deepcopy__

    @property
    def formula(self) -> str:
        """The formula, as text."""
        return self._record.formula

    @property
    def nobs(self) -> float:
        """The number of rows used, or the sum of `counts`."""
        nobs = self._record.nobs
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def bandwidth(self) -> Any:
        """A float, or an array for several axes. For `"local"`, the geometric mean over rows."""
        values = self._record.bandwidth
        return float(values[0]) if len(values) == 1 else values.copy()

    @property
    def cov_type(self) -> str:
        """The covariance really used."""
        return self._record.cov_type

    @property
    def penalty(self) -> float | None:
        """τ0 of the ridge prior, as given or as chosen."""
        return self._record.model.penalty

    @property
    def converged(self) -> bool:
        """Always True: a fit that does not meet the score equations raises an error instead."""
        return True

    @property
    def search(self) -> pd.DataFrame | None:
        """What was tried, with its `score`, by `"cv"`, `"aic"`, `step` or `auto`. Else None."""
        return None if self._record.search is None else self._record.search.copy()

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the formula's own basis."""
        return pd.Series(self._inference.beta, list(self._record.model.design.columns), copy=True)

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        return self._inference.coefficients(alpha)

    def _covariance(self) -> Any:
        return self._inference.covariance.of(self._record.model.transform)

    @property
    def deviance(self) -> float:
        """The Poisson deviance over the cells. It is not χ²: test the fit with `gof`."""
        return reported.deviance(self._record.model)

    @property
    def null_deviance(self) -> float:
        """The deviance of the carrier alone, `~ 1`."""
        return reported.deviance(self._inference.null)

    @property
    def edf(self) -> float:
        """Effective degrees of freedom of carrier and correction together: the trace of ∂μ/∂s."""
        return self._inference.edf

    @property
    def llf(self) -> float:
        """The log-likelihood of the continuous density, Σ log f(xᵢ)."""
        return self._inference.llf

    @property
    def aic(self) -> float:
        """-2 llf + 2 edf. It can compare bandwidths and carriers."""
        return -2 * self.llf + 2 * self.edf

    @property
    def bic(self) -> float:
        """-2 llf + log(n) times the number of coefficients. It compares terms on one carrier."""
        return criteria.bic(self._inference.influence)

    @property
    def bins(self) -> pd.DataFrame:
        """A row per cell: `count`, `carrier` and `fitted`, and `bandwidth` if that is local."""
        return frames.bins(self._record)

    @cached_property
    def glm(self) -> Any:
        """The statsmodels `GLMResults`. Its standard errors treat the carrier as fixed."""
        return reported.results(self._record.model, self._inference.beta.copy())

    @cached_property
    def groups(self) -> Mapping[Any, Density]:
        """Each group's density, by label; by a tuple of labels for several factors."""
        return frames.Groups(self._record)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit at a glance, as text or, in a notebook, as HTML."""
        return summary.summarise(self, level(alpha))

    def glance(self) -> pd.DataFrame:
        """One row that describes the model."""
        names = (
            "formula",
            "nobs",
            "bandwidth",
            "edf",
            "null_deviance",
            "deviance",
            "llf",
            "aic",
            "bic",
        )
        row = {name: getattr(self, name) for name in (*names, "cov_type", "converged")}
        return pd.DataFrame([row | {"carrier": self._record.settings.carrier.name}])

    def predict(self, newdata: Any = None, alpha: float = 0.05) -> pd.DataFrame:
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
        return frames.predict(self, newdata, level(alpha))

    def gof(self, simulations: int = SIMULATIONS, random_state: Any = None) -> GoodnessOfFit:
        """Test the fit on about 2 n^0.4 cells of equal mass, by simulating from it and refitting.

        `random_state` defaults to the fit's own.
        """
        inference = self._inference
        if whole("simulations", simulations, 1) == SIMULATIONS and random_state is None:
            statistic, pvalue, used = inference.goodness
        else:
            start = inference.seed if random_state is None else seed(random_state)
            statistic, pvalue, used = inference.regrouping.test(int(simulations), start)
        return GoodnessOfFit(statistic, pvalue, frames.regrouped(self), used)

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """`"deviance"` or `"pearson"` residuals, on the regrouped cells of `gof`."""
        table = frames.regrouped(self)
        if choice("kind", kind, ("deviance", "pearson")) == "deviance":
            return table["residual"].rename("deviance")
        return ((table["observed"] - table["expected"]) / np.sqrt(table["expected"])).rename(
            "pearson"
        )

    def update(self, formula: str | None = None, **changes: Any) -> "Result":
        """Refit with some of `fit`'s arguments changed. A dot in `formula` stands for the old one.

        As in R, this goes back to the caller's data. After loading from a pickle, pass `data=`.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ waiting", etglm.datasets.faithful())
        >>> m.update(formula="~ . + I(waiting**2)").formula
        '~ waiting + I(waiting**2)'
        """
        from etglm._update import update

        return update(self, formula, changes, _inputs.caller_scope())

    def plot(self, ax: "Axes | None" = None, alpha: float | None = 0.05) -> "Axes":
        """Draw the histogram, carrier, density and its band; `alpha=None` leaves the band out.

        Groups are overlaid. Two axes are contours over the counts, and three are a panel per pair,
        of which the first is returned.
        """
        from etglm._plots import densities

        return densities.plot(self, ax, alpha if alpha is None else level(alpha))

    def plot_diagnostics(self) -> "Figure":
        """Draw deviance residuals, a hanging rootogram, a Q-Q plot and the log-correction."""
        from etglm._plots import diagnostics

        return diagnostics.plot(self)

    def plot_search(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion over what `search` lists, with the choice marked."""
        from etglm._plots import searches

        return searches.plot(self, ax)
