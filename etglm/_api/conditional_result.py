"""What `conditional` returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from etglm._api.anova import anova_of
from etglm._api.coefficients import Coefficients
from etglm._api.conditional_rows import RowByRow
from etglm._api.files import Storable
from etglm._base.errors import level
from etglm._base.progress import working
from etglm._base.types import Array, Data, Foreign, Name, Seed
from etglm._estimate.settings import seed
from etglm._infer.pvalues import TestResult
from etglm._models.conditional import anova, draws, entry, goodness, report
from etglm._models.conditional.entry import Fitted
from etglm._models.conditional.goodness import Misfit
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.score_tests import COLUMNS
from etglm._read import matching
from etglm._show.frames import Wide
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ConditionalResult(Coefficients, RowByRow, Storable):
    """What `conditional` and `auto(given=)` return: a density for any values of the covariates.

    Its coefficients come in blocks, `"location"`, `"scale"`, `"shape"` and `"atoms"`. It cannot be
    changed, and it pickles without its rows.
    """

    _fitted: Fitted

    def __init__(self, fitted: Fitted) -> None:
        self.__dict__.update(_fitted=fitted, _record=fitted.record)

    def __setattr__(self, name: str, value: Foreign) -> None:
        raise AttributeError(
            f"A fit cannot be changed. To refit with another {name}, use update()."
        )

    def __repr__(self) -> str:
        return report.brief(self._record)

    def __deepcopy__(self, memo: Foreign = None) -> "ConditionalResult":
        return ConditionalResult(self._fitted)

    __copy__ = __deepcopy__

    @property
    def formula(self) -> str:
        """The response and the terms of its location, as text."""
        return self._record.request.formula

    @property
    def scale(self) -> str:
        """The terms of the log spread, as text."""
        return self._record.request.scale

    @property
    def shape(self) -> str:
        """The terms of the tilt, as text."""
        return self._record.request.shape

    @property
    def transform(self) -> str | None:
        """The scale on which the response was modelled, or None."""
        return self._record.forecaster.outcome.scale.name

    @property
    def discrete(self) -> bool:
        """Whether the response was taken for counts."""
        return self._record.forecaster.outcome.discrete

    @property
    def nobs(self) -> float:
        """The number of rows used, or the sum of `counts`."""
        nobs = self._record.nobs
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def bandwidth(self) -> float:
        """The kernel's width at the median residual, in standard deviations.

        With intervals and counts, it is that of the kernel that would smooth as much as the prior.
        """
        return self._record.bandwidth

    @property
    def penalty(self) -> float | None:
        """τ0 of the ridge on the shape, as given or as chosen. None if the shape has no terms."""
        return self._record.penalty

    @property
    def search(self) -> pd.DataFrame | None:
        """The models that `auto` cross-validated, the best first. Else None."""
        return None if self._record.search is None else self._record.search.copy()

    @property
    def params(self) -> pd.Series:
        """The coefficients, indexed by block and term."""
        return self._coefficients(0.05)["estimate"].rename(None)

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        return self._record.evidence.coefficients(alpha)

    def _covariance(self) -> Array:
        return self._record.evidence.reported_covariance

    def _test(self, rows: Array, values: Array) -> TestResult:
        return self._record.evidence.test_coefficients(rows, values)

    def _response(self) -> str:
        return str(self._record.forecaster.outcome.name)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient, with its block, test and interval."""
        return self._coefficients(level(alpha)).reset_index()

    @property
    def llf(self) -> float:
        """The log-likelihood of the response in its own units, so that transforms compare."""
        return self._record.llf

    @property
    def edf(self) -> float:
        """Effective degrees of freedom of all the blocks and the pooled density together."""
        return self._record.edf

    @property
    def aic(self) -> float:
        """-2 llf + 2 edf."""
        return -2 * self.llf + 2 * self.edf

    def glance(self) -> pd.DataFrame:
        """One row that describes the model."""
        names = "formula scale shape transform nobs bandwidth penalty edf llf aic"
        return pd.DataFrame([{name: getattr(self, name) for name in names.split()}])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit at a glance, with score tests of the terms that scale and shape lack."""
        return report.summarise(self._record, level(alpha))

    def score_tests(self) -> pd.DataFrame:
        """Whether the spread and the shape depend on each term of the location that they lack."""
        return Wide(self._record.later.score_tests.set_index(["block", "term"]).astype(float))

    def residuals(self, table: Data | None = None, random_state: Seed = None) -> pd.Series:
        """Normal quantile residuals, of the fitted rows or of a table's.

        They are standard normal if the model is right. That of an atom, a count, or a rounded or
        censored value is drawn within its range; `random_state` defaults to the fit's own.
        """
        record = self._record
        shares, index = entry.shares(self._fitted, table)
        start = record.request.options["random_state"] if random_state is None else random_state
        return pd.Series(goodness.quantile_residuals(shares, seed(start)), index, name="residual")

    def estimate(self, func: Callable[[Any], Any], alpha: float = 0.05) -> pd.DataFrame:
        """Any function of this result, with `estimate`, `se`, `lower` and `upper`.

        The interval allows for the noise in every block and in the pooled density. A number that
        rests on the open end of censored rows gets a warning.

        Parameters
        ----------
        func : callable
            Takes a `ConditionalResult`, and returns a number or several. A dict or a Series names
            the rows. It is called about 400 times.
        alpha : float
            One minus the intervals' level.

        Examples
        --------
        >>> import etglm
        >>> c = etglm.conditional("waiting ~ eruptions", etglm.datasets.faithful())
        >>> c.estimate(lambda c: c.ppf(0.9, {"eruptions": 4}))[["lower", "upper"]].round()
           lower  upper
        0   83.0   86.0
        """
        if not callable(func):
            raise TypeError(
                f"func must be a function of this result, but is {func!r}. For example: "
                "estimate(lambda c: c.given(x=0).median())."
            )

        def on(record: ConditionalRecord) -> Foreign:
            return func(ConditionalResult(replace(self._fitted, record=record)))

        return draws.intervals(self._fitted.draws, on, level(alpha))

    def gof(self) -> Misfit:
        """Test the residuals for curvature, interactions, spread and shape that the fit missed.

        The outcome has one `pvalue`, and a `table` with a row for each check.
        """
        found = self._record.later.misfit
        return Misfit(found.statistic, found.pvalue, found.table.copy())

    def update(self, formula: str | None = None, **changes: Foreign) -> "ConditionalResult":
        """Refit with some arguments changed. A dot stands for the old terms of `formula`.

        In `scale` and `shape` it stands, as ever, for the location's terms. What `auto` made is
        searched for again, unless a formula, bandwidth, carrier or penalty is given. After loading
        from a pickle, pass `data=`.

        Examples
        --------
        >>> import etglm
        >>> c = etglm.conditional("body_mass_g ~ species", etglm.datasets.penguins())
        >>> c.update("~ . + sex", scale="~ .").formula
        'body_mass_g ~ species + sex'
        """
        changes |= {} if formula is None else {"formula": formula}
        scope = matching.caller_scope()
        with working("conditional"):
            return ConditionalResult(entry.updated(self._fitted, changes, scope))

    def plot(
        self,
        by: Name = None,
        ax: "Axes | None" = None,
        *,
        quantiles: Sequence[float] | None = None,
        band: bool | None = None,
        **held: Foreign,
    ) -> "Axes":
        """Draw quantile curves along a numeric covariate, or ridges along a categorical one.

        `by` defaults to the first covariate. The others are held at their medians or commonest
        levels, or at the values given by name. `quantiles` chooses the curves, and `band=True`
        gives each a pointwise 95% band.
        """
        from etglm._models.conditional.plot import plot

        options: dict[str, Foreign] = {"quantiles": quantiles, "band": band}
        for name in options.keys() & self._record.used:
            if np.ndim(options[name]) == 0 and options[name] is not None:  # a covariate's value
                held[name], options[name] = options[name], None
        bands = (
            partial(draws.intervals, self._fitted.draws, alpha=0.05) if options["band"] else None
        )
        return plot(self._record, self._fitted.cases, by, ax, held, options["quantiles"], bands)

    def plot_diagnostics(self, table: Data | None = None) -> "Figure":
        """Draw the quantile residuals against the normal, the fitted location and covariates."""
        from etglm._models.conditional.residual_plot import plot

        residuals, cases = self.residuals(table).to_numpy(), self._fitted.cases
        own = cases is not None and table is None
        rows = self._record.read(cases.columns if own and cases else table, response=True)
        weights = cases.masses.weights if own and cases else np.ones(len(residuals))
        return plot(self._record, rows, residuals, weights)


def fitted_of(result: ConditionalResult) -> Fitted:
    return result._fitted


@anova_of.register
def _anova(first: ConditionalResult, *others: ConditionalResult) -> pd.DataFrame:
    if not others:
        tests = anova.term_tests(first._record)
        index = pd.MultiIndex.from_tuples(list(tests), names=["block", "term"])
        return Wide(list(tests.values()), index, COLUMNS, dtype=float)
    models = [first, *others]
    rows = [{"edf": one.edf, "llf": one.llf} for one in models]
    for row, pair in zip(rows[1:], zip(models, others, strict=False), strict=True):
        small, large = sorted(pair, key=lambda one: len(one._record.evidence.theta))
        row |= anova.nested_test(small._record, large._record, large._fitted.cases)._asdict()
    labels = pd.Index([report.described(one._record) for one in models], name="model")
    return Wide(rows, labels, ["edf", "llf", *COLUMNS], dtype=float)
