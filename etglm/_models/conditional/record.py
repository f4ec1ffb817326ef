"""All that a conditional result knows. A pickle of it holds no rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, warn
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Label, Name
from etglm._models.conditional.distributions import BlockName, Distributions, Forecaster
from etglm._models.conditional.inference import Evidence
from etglm._models.conditional.read import Covariate, NewRows, read_new
from etglm._read.design.terms import Terms

if TYPE_CHECKING:
    from etglm._models.conditional.goodness import Misfit
    from etglm._models.conditional.sampling import SamplingDistribution


class Later(Protocol):
    """What is worked out from the rows only when it is asked for. A pickle holds the outcomes."""

    @property
    def score_tests(self) -> pd.DataFrame: ...
    @property
    def misfit(self) -> "Misfit": ...
    @property
    def sampling(self) -> "SamplingDistribution | None": ...


@stored("formula scale shape options")
@dataclass(frozen=True)
class Request:
    """What the user asked for, as opposed to what was learned."""

    formula: str
    scale: str
    shape: str
    options: dict[str, Foreign]  # the other arguments, but for those that hold a value per row


@stored(
    "request forecaster response columns terms covariates evidence later nobs size "
    "dropped held fingerprint carrier bandwidth penalty llf edf search automatic notes censored"
)
@dataclass(frozen=True)
class ConditionalRecord:
    request: Request
    forecaster: Forecaster
    response: Terms
    columns: tuple[Name, ...]  # all that the table had
    terms: dict[BlockName, Terms]
    covariates: dict[Name, Covariate]  # the response's columns too
    evidence: Evidence
    later: Later
    nobs: float
    size: float  # Kish's effective size
    dropped: int
    held: dict[str, Foreign]  # weights, clusters and the like: their names, or whether given
    fingerprint: Array  # of the response, to tell whether two fits had the same rows
    carrier: str
    bandwidth: float
    penalty: float | None
    llf: float
    edf: float
    search: pd.DataFrame | None
    automatic: dict[str, Foreign] | None  # the arguments of `auto`, if it chose the request
    notes: tuple[str, ...]
    censored: float = 0.0  # how many rows are intervals

    @cached_property
    def used(self) -> list[Name]:
        """The covariates that some block has a term in."""
        return list(dict.fromkeys(name for terms in self.terms.values() for name in terms.columns))

    @cached_property
    def numeric(self) -> list[Name]:
        """Those that enter some term as numbers."""
        variables = [v for terms in self.terms.values() for v in terms.variables.values()]
        found = {c for v in variables if not v.factor.declared_groups for c in v.factor.columns}
        return [name for name in self.used if name in found and not self.covariates[name].levels]

    def levels(self, name: Name) -> tuple[Label, ...] | None:
        """Those of a categorical covariate, or of a numeric one that C() makes categorical."""
        variables = [v for terms in self.terms.values() for v in terms.variables.values()]
        declared = (v.levels for v in variables if v.factor.declared_groups == [name])
        return self.covariates[name].levels or next(declared, None)

    def values(self, rows: NewRows) -> Array:
        """The response of the complete rows. It may be infinite."""
        ((_, variable),) = self.response.variables.items()
        return np.asarray(variable.factor(rows.columns), float).ravel()

    def designs(self, columns: Mapping[Name, Foreign], rows: int) -> dict[BlockName, Array]:
        built = {terms.terms: terms for terms in self.terms.values()}
        designs = {key: terms.design(dict(columns), rows) for key, terms in built.items()}
        return {name: designs[terms.terms] for name, terms in self.terms.items()}

    def read(self, table: Foreign, response: bool) -> NewRows:
        names = dict.fromkeys([*self.response.columns * response, *self.used])
        return read_new(table, [self.covariates[name] for name in names], self.numeric)

    def distributions(self, rows: NewRows) -> tuple[Distributions, Array]:
        """The distributions of the rows that have one, and which rows those are."""
        designs = self.designs(rows.columns, int(rows.complete.sum()))
        defined = ~np.any([np.isnan(design[:, 0]) for design in designs.values()], axis=0)
        if not defined.all():
            warn(
                f"A term of the model is not defined on {np.sum(~defined):,} of these rows, as a "
                "log is not at zero. They get NaN.",
                DataWarning,
            )
            designs = {name: design[defined] for name, design in designs.items()}
        answered = rows.complete.copy()
        answered[answered] = defined
        return self.forecaster.distributions(designs), answered
