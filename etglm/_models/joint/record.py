"""All that a joint result knows. It holds no rows."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pandas as pd

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array, Foreign, Name, State
from etglm._estimate.glm.model import fit_model, pose
from etglm._estimate.grid.cells import Grid
from etglm._estimate.settings import Settings
from etglm._infer.record import Record
from etglm._models.joint.distribution import ScoreMixture


@stored(
    "formula settings asked density cells bandwidth nobs size dropped llf edf search notes "
    "weights counts clusters strata subset"
)
@dataclass(frozen=True)
class JointRecord:
    formula: str
    settings: Settings  # what `update` starts from if it is given a formula or a bandwidth
    asked: State  # what `auto` was told of the columns' kinds
    density: ScoreMixture
    cells: Record | None  # a kernel fit, whose counts serve; None where a GLM cannot apply
    bandwidth: Array
    nobs: float
    size: float  # the effective number of rows
    dropped: int
    llf: float
    edf: float
    search: pd.DataFrame
    notes: tuple[str, ...]
    weights: Foreign  # these five as in a `Record`
    counts: Foreign
    clusters: Foreign
    strata: Foreign
    subset: Foreign

    # So that what reads a `Record` for its points and arguments can read this too.
    rule: ClassVar[str] = "auto"
    factors: ClassVar[tuple[Name, ...]] = ()
    labels: ClassVar[tuple[Any, ...]] = ()
    constants: ClassVar[State] = {}
    censored: ClassVar[bool] = False
    truncated: ClassVar[bool] = False

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.edf

    @property
    def grid(self) -> Grid:
        """The axes of the columns' own fits."""
        return Grid(tuple(column.axis for column in self.density.columns))

    def distribution(self, group: None) -> ScoreMixture:
        return self.density

    @cached_property
    def on_cells(self) -> Record:
        """The Poisson GLM with the joint density as its carrier, and only a constant."""
        assert self.cells is not None
        kernel = self.cells.model
        problem = pose(kernel.problem.counts, kernel.problem.smoother, self.settings.carrier)
        design = replace(kernel.design, matrix=kernel.design.matrix[[0] * len(problem.live)])
        record = replace(
            self.cells,
            settings=self.settings,
            model=fit_model(problem, design, None),
            rule=self.rule,
            asked=self.asked,
            search=self.search,
            notes=self.notes,
        )
        vars(record)["distribution"] = self.distribution  # a grid would lose a thin ridge
        return record
