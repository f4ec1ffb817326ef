"""The result of a fit: a thin, frozen front for functions that live elsewhere."""

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
import scipy

from etglm._api.checks import Checks
from etglm._api.coefficients import Coefficients
from etglm._api.density import Density, Groups
from etglm._api.displays import Displays
from etglm._api.moments import FloatOrArray
from etglm._api.uncertainty import Uncertainty
from etglm._base.caching import cached_property
from etglm._base.progress import working
from etglm._base.types import Array, Foreign, Name
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.glm import reported
from etglm._infer import nesting
from etglm._infer.pvalues import TestResult
from etglm._infer.record import Record
from etglm._infer.sandwich import Covariance
from etglm._models.updating import update
from etglm._read import matching
from etglm._read.matching import Source
from etglm._show import frames, summary


class Result(Coefficients, Checks, Uncertainty, Displays, Density):
    """What `fit`, `auto` and `step` return: a GLM's results and a scipy-style distribution.

    It cannot be changed, and inference is computed only when asked for. With groups, the
    distribution is the pooled mixture. It pickles without the data or the caller's functions.
    """

    _record: Record
    _source: Source | None

    def __init__(self, record: Record, source: Source | None) -> None:
        self.__dict__.update(_record=record, _source=source)

    @cached_property
    def _tabulation(self) -> Tabulation:  # type: ignore[override]
        return self._record.tabulate()

    @property
    def _origin(self) -> Record:
        """What says how it was fitted. A joint fit has this even where it has no GLM."""
        return self._record

    def __repr__(self) -> str:
        return summary.brief(self._record)

    def __deepcopy__(self, memo: Foreign = None) -> "Result":
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__)
        return copy

    __copy__ = __deepcopy__

    @property
    def formula(self) -> str:
        """The formula, as text."""
        return self._origin.formula

    @property
    def nobs(self) -> float:
        """The number of rows used, or the sum of `counts`."""
        nobs = self._origin.nobs
        return int(nobs) if nobs.is_integer() else nobs

    @property
    def bandwidth(self) -> FloatOrArray:
        """A float, or an array for several axes. For `"local"`, the geometric mean over rows."""
        values = self._origin.bandwidth
        return float(values[0]) if len(values) == 1 else values.copy()

    @property
    def transform(self) -> str | dict[Name, str | None] | None:
        """The scale that was used, or None. For several axes, a dict unless all are plain."""
        kinds = {a.name: a.scale.name for a in self._origin.grid.axes}
        return kinds if len(kinds) > 1 and any(kinds.values()) else kinds[self.axes[0]]

    @property
    def discrete(self) -> bool:
        """Whether x takes only the values of a lattice."""
        return bool(self._record.grid.axes[0].lattice)

    @property
    def periodic(self) -> bool | dict[Name, bool]:
        """Whether the axis is periodic. For several axes, a dict unless none is."""
        found = {axis.name: axis.periodic for axis in self._origin.grid.axes}
        return found if len(found) > 1 and any(found.values()) else found[self.axes[0]]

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
        return None if self._origin.search is None else self._origin.search.copy()

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the formula's own basis."""
        record, atoms = self._record, self._record.atom_inference
        parts = [
            (record.inference, slice(None)),
            *[(atoms, record.atom_coefficients)] * bool(atoms),
        ]
        return pd.concat(
            [
                pd.Series(one.beta, list(one.model.design.columns))[rows]
                for one, rows in parts
                if one
            ]
        )

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        return self._record.coefficients(alpha)

    def _covariance(self) -> Array:
        record, atoms = self._record, self._record.atom_inference
        own = record.inference.covariance.of(record.model.transform)
        if atoms is None:
            return own
        return scipy.linalg.block_diag(
            own, atoms.covariance.of(atoms.model.transform[record.atom_coefficients])
        )

    def _estimates(self) -> tuple[Array, Array, Covariance]:
        record, atoms = self._record, self._record.atom_inference
        model, noise = record.model, record.inference.covariance
        if atoms is None:
            return model.theta, model.transform, noise
        transform = scipy.linalg.block_diag(
            model.transform, atoms.model.transform[record.atom_coefficients]
        )
        return np.r_[model.theta, atoms.model.theta], transform, noise.beside(atoms.covariance)

    def _test(self, rows: Array, values: Array) -> TestResult:
        return nesting.hypothesis(self._record, rows, values) or super()._test(rows, values)

    def _response(self) -> str:
        return ", ".join(map(str, self.axes))

    @property
    def deviance(self) -> float:
        """The Poisson deviance over the cells. It is not χ²: test the fit with `gof`."""
        return self._record.inference.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the carrier alone, `~ 1`."""
        return self._record.inference.up_to(-1).deviance

    @property
    def edf(self) -> float:
        """Effective degrees of freedom of carrier and correction together: the trace of ∂μ/∂s."""
        return self._origin.edf

    @property
    def llf(self) -> float:
        """The log-likelihood, Σ log f(xᵢ). On a lattice and at an atom, f is a probability."""
        return self._origin.llf

    @property
    def aic(self) -> float:
        """-2 llf + 2 edf. Weights, clusters, and an edf near the number of rows cost more."""
        return self._origin.aic

    @property
    def bic(self) -> float:
        """-2 llf + log(n) times the number of coefficients. It compares terms on one carrier."""
        record, inference = self._record, self._record.inference
        size = (record.atoms or record).model.problem.counts.size
        atoms = (record.edf - inference.edf) * np.log(size) - 2 * (record.llf - inference.llf)
        return inference.bic + float(atoms)

    @property
    def bins(self) -> pd.DataFrame:
        """A row per cell: `count`, `carrier` and `fitted`, and `bandwidth` if that is local."""
        return frames.bins(self._record)

    @cached_property
    def glm(self) -> Foreign:
        """The statsmodels `GLMResults`. Its standard errors treat the carrier as fixed.

        Its rows are labelled as those of `bins`, less the empty cells that expect under 1e-10
        rows. Its `method` says how it was fitted: `"penalised Newton"` under a penalty.
        """
        return reported.results(
            self._record.model, self._record.inference.beta.copy(), self.bins.index
        )

    @cached_property
    def groups(self) -> Mapping[Any, Density]:
        """Each group's density, by label; by a tuple of labels for several factors."""
        return Groups(self._record)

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

    def update(self, formula: str | None = None, **changes: Foreign) -> "Result":
        """Refit with some of `fit`'s arguments changed. A dot in `formula` stands for the old one.

        As in R, this goes back to the caller's data. After loading from a pickle, pass `data=`.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ waiting", etglm.datasets.faithful())
        >>> m.update(formula="~ . + I(waiting**2)").formula
        '~ waiting + I(waiting**2)'
        """
        scope = matching.caller_scope()
        with working("update"):
            return result_of(*update(self._origin, self._source, formula, changes, scope))


@singledispatch
def result_of(record: Foreign, source: Source | None) -> Result:
    """The front for a record. A joint fit registers its own."""
    return Result(record, source)


def record_of(result: Result) -> Record:
    return result._record
