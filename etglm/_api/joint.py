"""What `auto` returns on several axes, and its margins and slices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from etglm._api.density import Density
from etglm._api.result import Result, result_of
from etglm._base import limits
from etglm._base.caching import cached_property
from etglm._base.errors import level
from etglm._base.types import Array, Data, Foreign, Name
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Joint
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.grid.cells import Grid
from etglm._infer.record import Record
from etglm._models.joint import report
from etglm._models.joint.columns import NEEDS_CELLS
from etglm._models.joint.distribution import ScoreMixture
from etglm._models.joint.record import JointRecord
from etglm._read.matching import Source
from etglm._show import predictions
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Inapplicable(ValueError, AttributeError):
    """A member that this density lacks. It is an `AttributeError` too, so `hasattr` says so."""


def _inapplicable(member: str, density: ScoreMixture) -> Inapplicable:
    if len(density.columns) > limits.AXES:
        cause = f"This one has {len(density.columns)} axes: fit fewer columns"
    else:
        name = next(column.axis.name for column in density.columns if not column.continuous)
        cause = f"Here {name!r} has counts or atoms: pass discrete=False, atoms=None"
    return Inapplicable(f"{member} {NEEDS_CELLS}. {cause}, or fit one column.")


class JointDensity(Density):
    """A margin of a joint fit, or a slice through it."""

    _mixture: ScoreMixture

    def __init__(self, mixture: ScoreMixture) -> None:
        self.__dict__["_mixture"] = mixture

    @cached_property
    def _shape(self) -> Line | Joint:
        return self._mixture if len(self._mixture.columns) > 1 else self._mixture.margins[0]

    @property
    def _grid(self) -> Grid:
        return Grid(tuple(column.axis for column in self._mixture.columns))

    @property
    def _has_pareto_tails(self) -> bool:
        return True

    @cached_property
    def _tabulation(self) -> Tabulation:  # type: ignore[override]
        mixture = self._mixture
        if len(self.axes) > limits.AXES or not (len(self.axes) == 1 or mixture.continuous):
            raise _inapplicable("modes", mixture)
        return mixture.tabulation

    def _marginal(self, axes: list[int]) -> Density:
        density = JointDensity(self._mixture.marginal(axes))
        if len(axes) == 1:
            vars(density._mixture)["margins"] = [self._mixture.margins[axes[0]]]
        return density

    def _given(self, axes: list[int], values: Array) -> Density | None:
        mixture = self._mixture.given(axes, values)
        return None if mixture is None else JointDensity(mixture)

    def plot(self, ax: "Axes | None" = None, **keywords: Foreign) -> "Axes":
        """Draw the density. It takes the keywords of `Result.plot`, but has no data or band."""
        from etglm._models.joint.plot import draw

        if len(self.axes) == 1:
            return super().plot(ax, **keywords)
        return draw(self._mixture, None, ax, keywords, "density")


# The members of a `Result` that rest on its Poisson GLM.
_ON_CELLS = frozenset(
    [
        "params",
        "bse",
        "tvalues",
        "pvalues",
        "conf_int",
        "cov_params",
        "tidy",
        "t_test",
        "wald_test",
        "deviance",
        "null_deviance",
        "bins",
        "glm",
        "gof",
        "residuals",
        "predict",
        "estimate",
        "plot_diagnostics",
        "pairwise",
        "contrast",
        "model",
    ]
)


class JointResult(JointDensity, Result):  # type: ignore[misc]
    """A `Result` whose density is evaluated exactly, and whose GLM is fitted when first needed."""

    _joint: JointRecord

    def __init__(self, record: JointRecord, source: Source | None) -> None:
        self.__dict__.update(_joint=record, _mixture=record.density, _source=source)

    def __getattribute__(self, name: str) -> Foreign:
        if name in _ON_CELLS and self._joint.cells is None:
            raise _inapplicable(name, self._mixture)
        return super().__getattribute__(name)

    @property
    def _record(self) -> Record:  # type: ignore[override]
        if self._joint.cells is None:
            raise _inapplicable("A GLM, as in anova() or step(),", self._mixture)
        return self._joint.on_cells

    @property
    def _origin(self) -> Record:
        return cast(Record, self._joint)

    def __repr__(self) -> str:
        return report.brief(self._joint)

    @property
    def discrete(self) -> bool | dict[Name, bool]:  # type: ignore[override]
        """Whether each axis takes only the values of a lattice: a dict, unless none does."""
        found = {axis.name: bool(axis.lattice) for axis in self._grid.axes}
        return any(found.values()) and found

    @property
    def atoms(self) -> pd.Series:
        """The probability of each atom, by axis and value. It is empty if there are none."""
        if not any(len(column.line.atoms[0]) for column in self._mixture.columns):
            return super().atoms
        found = {name: self.marginal(name).atoms.rename_axis("value") for name in self.axes}
        return pd.concat({name: one for name, one in found.items() if len(one)}, names=["axis"])

    @property
    def cov_type(self) -> str:
        """The covariance of the GLM's coefficients."""
        return self._joint.settings.cov_type

    @property
    def penalty(self) -> None:
        """None: there is no ridge prior."""
        return None

    @property
    def bic(self) -> float:
        """-2 llf + log(n) edf."""
        return float(-2 * self.llf + np.log(self._joint.size) * self.edf)

    @cached_property
    def groups(self) -> Mapping[Any, Density]:
        """Empty: a joint fit has no groups."""
        return {}

    def summary(self, alpha: float = 0.05) -> Summary:
        """What was decided for each column and for their dependence, as text or HTML."""
        level(alpha)
        return report.summarise(self._joint)

    def glance(self) -> pd.DataFrame:
        """One row that describes the model. Without cells it has no deviances."""
        names = "formula nobs bandwidth edf null_deviance deviance llf aic bic cov_type converged"
        row = {name: getattr(self, name, np.nan) for name in names.split()}
        return pd.DataFrame([row | {"carrier": self._joint.settings.carrier.name}])

    def augment(self, table: Data) -> Foreign:
        """The table, in its own order, with `density` and `logpdf` for each row."""
        return predictions.augment(self._origin, table)

    def plot(  # type: ignore[override]
        self, ax: "Axes | None" = None, alpha: float | None = 0.05, **keywords: Foreign
    ) -> "Axes":
        """Draw contours that hold the masses in `levels`; past two axes, as a corner plot.

        It takes the keywords of `Result.plot`. The data are drawn where the fit has cells.
        """
        from etglm._models.joint.plot import draw

        if (groups := keywords.pop("groups", None)) is not None:
            raise ValueError(f"groups must list some of the fitted groups, [], but is {groups!r}.")
        if keywords.pop("simultaneous", False) and alpha is not None:
            keywords["band"] = True
        return draw(self._mixture, self._joint.cells, ax, keywords, "auto")

    def plot_search(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion over what `search` lists, with the choice marked."""
        from etglm._show.plots import scores

        return scores.plot(self._origin, ax)


def mixture_of(density: JointDensity) -> ScoreMixture:
    return density._mixture


def origin_of(result: Result) -> Record:
    """What any result knows of its fit and its density, even if it has no GLM."""
    return result._origin


def joint_record(result: JointResult) -> JointRecord:
    return result._joint


result_of.register(JointRecord, JointResult)
