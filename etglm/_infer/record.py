"""All that a result knows. It holds no rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array, Label, Name
from etglm._estimate.atoms import Atoms
from etglm._estimate.blend import continuation
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.density.evaluation import distribution
from etglm._estimate.density.line import Line
from etglm._estimate.density.surface import Surface
from etglm._estimate.density.tabulation import Tabulation
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.cells import Grid
from etglm._estimate.settings import Settings
from etglm._infer.bands import Bands
from etglm._infer.inference import Inference
from etglm._infer.observed import Observed


@stored(
    "formula settings model bandwidth rule cov_type factors constant_terms labels nobs "
    "dropped weights counts lattices constants search notes atoms clusters design_effect "
    "censored subset intervals asked strata truncated"
)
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
    atoms: Atoms | None = None
    clusters: str | bool | tuple[Name, ...] = False
    design_effect: float = 1.0  # clustered rows count for less: all counts were divided by this
    censored: str | bool = False
    subset: str | bool = False
    intervals: Observed | None = None  # what was seen, if the counts were spread out from it
    asked: dict[str, Any] = field(default_factory=dict)  # what `auto` was told of the column's kind
    strata: str | bool | tuple[Name, ...] = False
    truncated: tuple[Any, Any] | bool = False  # names, numbers and None; True if it had an array

    @property
    def grid(self) -> Grid:
        return self.model.problem.counts.grid

    @cached_property
    def inference(self) -> Inference:
        plain = Inference(self.model, self.cov_type, self.settings.random_state, self.lattices)
        return plain if self.intervals is None else self.intervals.inference(plain)

    @cached_property
    def atom_inference(self) -> Inference | None:
        if self.atoms is None:
            return None
        return Inference(self.atoms.model, self.cov_type, self.settings.random_state, ((0.0, 0.0),))

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.inference, self.atom_inference, self.atoms)

    @cached_property
    def llf(self) -> float:
        """Of x: with the scales' Jacobian, and with probabilities on a lattice and at atoms."""
        if self.intervals is not None:
            return self.intervals.llf
        grid, counts = self.grid, self.model.problem.counts
        llf, step = self.inference.llf, grid.axes[0].lattice
        if any(axis.scale for axis in grid.axes):
            filled = np.flatnonzero(counts.pooled)
            llf += counts.pooled[filled] @ grid.log_slope(grid.points(filled))
        llf += counts.size * np.log(step) if step else 0
        return float(llf + (self.atom_inference.llf if self.atom_inference else 0))

    @property
    def atom_coefficients(self) -> slice:
        """Those of the atoms' model that are reported: all but its constants."""
        return slice(self.atoms.model.design.constants if self.atoms else 0, None)

    @property
    def edf(self) -> float:
        free = len(self.atoms.model.theta[self.atom_coefficients]) if self.atoms else 0
        return self.inference.edf + free

    @property
    def aic(self) -> float:
        parts = [part for part in (self.inference, self.atom_inference) if part]
        return -2 * self.llf + 2 * (self.edf + sum(part.optimism - part.edf for part in parts))

    def coefficients(self, alpha: float) -> pd.DataFrame:
        """The table of the density's coefficients, and then of the atoms' log odds."""
        table = self.inference.coefficients(alpha)
        if self.atom_inference is None:
            return table
        return pd.concat([table, self.atom_inference.coefficients(alpha)[self.atom_coefficients]])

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
        guide, atoms = problem.estimate.log - volumes, self.atoms
        counts = problem.counts.pooled if group is None else problem.counts.values[group]
        bridge, pareto = continuation(problem.carrier, grid, counts)
        masses = None if atoms is None else (atoms.values, atoms.probabilities(group))
        return Tabulation(
            grid,
            log - volumes,
            guide,
            tails,
            kernels and compact,
            masses,
            bridge,
            pareto=None if carrier_only else pareto,
        )
