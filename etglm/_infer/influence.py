"""The influence function of a fit: how it would vary from sample to sample, to first order.

The variance of anything is the sum of its squared responses to the probes, and a random combination
of the responses is a draw from its sampling law.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.carriers.contract import Estimate, smooths
from etglm._estimate.carriers.derivative import batch_size, reciprocal, smoothing
from etglm._estimate.composite.spline import LogSpline
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.counts import Counts
from etglm._infer.probes import Probes, probes_of
from etglm._infer.sandwich import satterthwaite

_MOST_PROBES = 1024
_ENTRIES = 2**22  # of an array of responses


@dataclass(frozen=True)
class Linearised:
    """Values, and on one more axis their response to each probe."""

    values: Array
    responses: Array

    def __getitem__(self, key: int | slice | Array | tuple[slice | int, ...]) -> "Linearised":
        return Linearised(self.values[key], self.responses[key])

    @cached_property
    def variance(self) -> Array:
        return np.einsum("...p,...p->...", self.responses, self.responses, dtype=float)

    def total(self) -> "Linearised":
        """Summed over the first axis."""
        return Linearised(self.values.sum(axis=0), self.responses.sum(axis=0))

    def times(self, factor: "Linearised") -> "Linearised":
        """The product with one varying number."""
        responses = self.responses * float(factor.values)
        if factor.responses.any():
            responses += self.values.astype("f")[..., None] * factor.responses.astype("f")
        return Linearised(self.values * factor.values, responses)

    def normalised(self) -> "Linearised":
        """As shares of the sum over the first axis."""
        total = self.total()
        return self.times(Linearised(1 / total.values, -total.responses / total.values**2))


@dataclass(frozen=True)
class InfluenceFunction:
    """Densities are probabilities of the cells, with a row for each group, given no atom."""

    influence: Influence
    atom_influence: Influence | None = None

    @property
    def model(self) -> Model:
        return self.influence.model

    @property
    def counts(self) -> Counts:
        return self.model.problem.counts

    @property
    def dependent(self) -> bool:
        return self.counts.units is not None

    @property
    def parametric(self) -> bool:
        """Whether the carrier is a fixed family, and so has no smoothing bias."""
        carrier = self.model.problem.carrier
        return not (smooths(carrier) or isinstance(carrier, LogSpline))

    @cached_property
    def _probes(self) -> Probes:
        atoms = self.atom_influence.model.problem.counts if self.atom_influence else None
        return probes_of(self.counts, atoms, self._most_probes)

    @cached_property
    def _most_probes(self) -> int:
        """As many as memory allows, and fewer where a kernel spans very many cells."""
        axis, h = self.counts.grid.axes[0], self.model.problem.smoother.bandwidths[0]
        work = self.counts.values.size * max(1, np.median(h) / np.median(axis.widths) / 16)
        fewest = np.clip(8 * _ENTRIES // self.counts.values.size, 8, 32)
        return int(np.clip(_ENTRIES // work, fewest, _MOST_PROBES))

    @property
    def repeats(self) -> Array:
        """How many units stand behind each probe; infinite if it mixes unlike ones."""
        return self._probes.repeats

    @property
    def df(self) -> Array:
        """Each group's degrees of freedom."""
        return self._probes.df

    @property
    def most_df(self) -> float:
        return self._probes.most_df

    def df_of(self, weights: dict[int, float]) -> float:
        """Satterthwaite's, for a sum of groups. A cluster in several of them counts once."""
        groups = list(weights)
        variances = np.square(list(weights.values())) / self._probes.sizes[groups]
        df = float(satterthwaite(variances, self.df[groups]))
        return float(min(df, self.most_df))

    @cached_property
    def _counted(self) -> tuple[Linearised, Linearised]:
        return _split(self.counts, self._probes.matrix[: self.counts.values.size])

    @property
    def observed(self) -> Linearised:
        return self._counted[0]

    @cached_property
    def foreign(self) -> bool:
        """Whether the carrier is a user's code, which may not be there after loading."""
        try:
            return self.model.problem.estimate.derivative is None
        except ValueError:
            return True

    @cached_property
    def fitted(self) -> Linearised:
        return _fitted(_as_kernels(self.model) if self.foreign else self.influence, self.observed)

    @cached_property
    def _atom_counted(self) -> tuple[Linearised, Linearised]:
        assert self.atom_influence is not None
        counts = self.atom_influence.model.problem.counts
        return _split(counts, self._probes.matrix[self.counts.values.size :])

    @cached_property
    def parts(self) -> Linearised:
        """For each group, the probability of no atom, and then that of each atom."""
        if self.atom_influence is not None:
            return _fitted(self.atom_influence, self._atom_counted[0])
        groups = len(self.counts.values)
        return Linearised(
            np.ones((groups, 1)), np.zeros((groups, 1, len(self.repeats)), np.float32)
        )

    @cached_property
    def sizes(self) -> Linearised:
        """Of the groups, atoms included."""
        return (self._counted if self.atom_influence is None else self._atom_counted)[1]

    def atoms(self, group: int | None) -> Linearised:
        """Their probabilities in one group, or in all pooled."""
        if group is not None:
            return self.parts[group][1:]
        return self._mixed(self.atoms)

    def _mixed(self, of_group: Callable[[int], Linearised]) -> Linearised:
        shares = self.sizes.normalised()
        parts = (of_group(k).times(shares[k]) for k in range(len(shares.values)))
        return reduce(
            lambda a, b: Linearised(a.values + b.values, a.responses + b.responses), parts
        )

    def of(self, densities: Linearised, group: int | None) -> Linearised:
        """One group's probabilities, or the pooled ones, less what the atoms hold."""
        if group is not None:
            return densities[group].times(self.parts[group, 0])
        if len(densities.values) == 1:
            return self.of(densities, 0)
        return self._mixed(partial(self.of, densities))


def _split(counts: Counts, probes: sparse.csc_matrix) -> tuple[Linearised, Linearised]:
    """The cells' shares of their groups, and the groups' sizes."""
    changes = probes.astype(np.float32).toarray().reshape(*counts.values.shape, -1)
    shares, totals = counts.values / counts.sizes[:, None], changes.sum(axis=1, dtype=float)
    for group, size in enumerate(counts.sizes):
        changes[group] -= np.outer(shares[group].astype("f"), totals[group].astype("f"))
        changes[group] /= size
    return Linearised(shares, changes), Linearised(counts.sizes, totals)


def _as_kernels(model: Model) -> Influence:
    """With the carrier taken to respond to the counts as a kernel estimate does."""
    problem = model.problem
    slope = smoothing(problem.smoother, reciprocal(problem.smoother(problem.counts.pooled)))
    estimate = Estimate(problem.estimate.log, lambda: slope)
    return Influence(replace(model, problem=replace(problem, estimate=estimate)))


def _fitted(influence: Influence, observed: Linearised) -> Linearised:
    model, problem = influence.model, influence.model.problem
    groups, live, sizes = problem.groups, problem.live, problem.counts.sizes
    shares = model.fitted.reshape(groups, -1, 1)
    shares = shares / shares.sum(axis=1, keepdims=True)
    responses, batch = np.zeros_like(observed.responses), batch_size(observed.values.size)
    for start in range(0, responses.shape[-1], batch):
        chosen = slice(start, start + batch)
        change = observed.responses[..., chosen] * sizes[:, None, None]
        theta = influence.gradient.T @ change[:, live].reshape(len(model.basis), -1)
        logs = (model.basis @ theta).reshape(groups, len(live), -1)
        logs += influence.derivative.apply(change.sum(axis=0))[live]
        responses[:, live, chosen] = shares * (logs - (shares * logs).sum(axis=1, keepdims=True))
    return Linearised(problem.on_grid(shares.ravel()), responses)


def log_density_errors(influence: Influence, naive: bool) -> Array:
    """The delta method's standard errors of log f, among independent rows.

    A row over the live cells for each group and, last, one for the pooled density.
    """
    model, problem = influence.model, influence.model.problem
    counts, live, groups = problem.counts, problem.live, problem.groups
    basis = model.basis.reshape(groups, len(live), -1)
    targets = [(basis[g], np.eye(groups)[g] / counts.sizes[g]) for g in range(groups)]
    if groups > 1:
        logs = model.log_fitted.reshape(groups, -1)
        shares = np.exp(logs - logs.max(axis=0))
        mixed = np.einsum("gk,gkp->kp", shares / shares.sum(axis=0), basis)
        targets.append((mixed, np.full(groups, 1 / counts.size)))
    if naive:
        variances = [((x @ influence.root) ** 2).sum(axis=1) - total.max() for x, total in targets]
        return np.sqrt(np.maximum(variances, 0))

    # log f_k = log μ0_k + x_k θ - log n, and each part is linear in the counts to first order.
    derivative, squares = influence.derivative, problem.stacked(counts.squares)
    pulls = np.c_[influence.gradient, np.eye(groups).repeat(len(live), axis=0)]
    weighted = pulls * squares[:, None]
    among = pulls.T @ weighted
    pooled = np.zeros((counts.grid.size, pulls.shape[1]))
    pooled[live] = weighted.reshape(groups, len(live), -1).sum(axis=0)
    across = derivative.apply(pooled)[live]
    own = derivative.variance(counts.squares.sum(axis=0))[live]
    variances = []
    for x, total in targets:
        features = np.c_[x, np.broadcast_to(-total, (len(live), groups))]
        variances.append(own + (features * (2 * across + features @ among)).sum(axis=1))
    return np.sqrt(np.maximum(variances, 0))
