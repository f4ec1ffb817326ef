"""All that a result knows. It holds no rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from etglm._base.types import Array, Label, Name
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.cells import Grid
from etglm._estimate.settings import Settings
from etglm._infer.findings import Inference


@dataclass(frozen=True)
class Record:
    formula: str
    settings: Settings
    model: Model
    bandwidth: Array
    rule: str  # what chose it
    cov_type: str  # the one really used
    factors: tuple[Name, ...]  # the group columns
    constant_terms: tuple[tuple[str, ...], ...]  # the terms that give each group its constant
    labels: tuple[tuple[Label, ...], ...]  # each group's level of each factor
    nobs: float
    dropped: int
    weights: str | bool  # a column's name, or whether an array was given
    counts: str | bool
    lattices: tuple[tuple[float, float], ...]
    constants: dict[str, Any]  # the caller's values that the formula uses
    search: pd.DataFrame | None
    notes: tuple[str, ...]

    @property
    def grid(self) -> Grid:
        return self.model.problem.counts.grid

    @cached_property
    def inference(self) -> Inference:
        return Inference(self.model, self.cov_type, self.settings.random_state, self.lattices)

    @cached_property
    def distribution(self) -> Callable[[int | None], Line | Surface]:
        """Of one group or, for None, of all pooled."""
        return cache(lambda group: distribution(self.tabulate(group)))

    @property
    def group_keys(self) -> list[Any]:
        return [label[0] if len(label) == 1 else label for label in self.labels]

    def tabulate(self, group: int | None = None, carrier_only: bool = False) -> Tabulation:
        """One group's density, the pooled one, or the carrier's."""
        problem = self.model.problem
        grid, smoother = problem.counts.grid, problem.smoother
        logs = (problem.offset if carrier_only else self.model.log_fitted).reshape(
            problem.groups, -1
        )
        log = np.full(grid.size, -np.inf)
        log[problem.live] = (
            logsumexp(logs, axis=0) if group is None and len(logs) > 1 else logs[group or 0]
        )
        kernels, compact, volumes = (
            smooths(problem.carrier),
            smoother.kernel.compact,
            np.log(grid.volumes),
        )
        tails = smoother.bandwidths if kernels and not compact else None
        return Tabulation(
            grid, log - volumes, problem.estimate.log - volumes, tails, kernels and compact
        )
