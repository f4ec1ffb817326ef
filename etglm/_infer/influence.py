"""How a fit would vary from sample to sample, to first order.

A probe is a change of the counts, and the probes' outer products sum to the counts' covariance. So
the variance of anything is the sum of its squared responses to them, and a random combination of
the responses is a draw from its sampling law. Rows, clusters and intervals differ only here.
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
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.counts import Counts
from etglm._infer.sandwich import satterthwaite
from etglm._models.censored.spline import LogSpline

_MOST_PROBES = 1024
_ENTRIES = 2**22  # of an array of responses


@dataclass(frozen=True)
class Varying:
    """Values, and on one more axis their response to each probe."""

    values: Array
    responses: Array

    def __getitem__(self, key: int | slice | Array | tuple[slice | int, ...]) -> "Varying":
        return Varying(self.values[key], self.responses[key])

    @cached_property
    def variance(self) -> Array:
        return np.einsum("...p,...p->...", self.responses, self.responses, dtype=float)

    def total(self) -> "Varying":
        """Summed over the first axis."""
        return Varying(self.values.sum(axis=0), self.responses.sum(axis=0))

    def times(self, factor: "Varying") -> "Varying":
        """The product with one varying number."""
        responses = self.responses * float(factor.values)
        if factor.responses.any():
            responses += self.values.astype("f")[..., None] * factor.responses.astype("f")
        return Varying(self.values * factor.values, responses)

    def normalised(self) -> "Varying":
        """As shares of the sum over the first axis."""
        total = self.total()
        return self.times(Varying(1 / total.values, -total.responses / total.values**2))


def signed_sums(count: int, most: int) -> sparse.csr_matrix:
    """Fold columns into fewer, with random signs, which keeps every variance in expectation."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return sparse.csr_matrix((signs, (np.arange(count), np.arange(count) % most)), (count, most))


def _units(counts: Counts) -> tuple[sparse.coo_matrix, Array]:
    """A column for each kind of independent unit, and how many there are of that kind."""
    if counts.units is not None and counts.repeats is not None:
        return sparse.coo_matrix(counts.units.T), counts.repeats
    filled = np.flatnonzero(counts.values)
    weights = counts.row_weights.ravel()[filled]
    shape = (counts.values.size, len(filled))
    matrix = sparse.coo_matrix((weights, (filled, np.arange(len(filled)))), shape)
    return matrix, counts.values.ravel()[filled] / weights


def _root(counts: Counts) -> tuple[sparse.csc_matrix, Array, Array]:
    """The probes, the units behind each, and each group's effective number of units."""
    units, repeats = _units(counts)
    groups = units.row // counts.grid.size
    pairs, pair = np.unique(groups * len(repeats) + units.col, return_inverse=True)
    group, unit = np.divmod(pairs, len(repeats))
    shares = np.bincount(pair, units.data) / counts.sizes[group]
    # A unit pulls the fit towards itself, which hides part of its own deviation.
    units.data = units.data * np.sqrt(repeats[units.col] / (1 - np.minimum(shares, 0.75))[pair])
    sizes = reciprocal(np.bincount(group, repeats[unit] * shares**2, len(counts.values)))
    return units.tocsc(), repeats, sizes


@dataclass(frozen=True)
class Variation:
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
    def _probes(self) -> tuple[sparse.csc_matrix, Array, Array]:
        root, repeats, sizes = _root(self.counts)
        if self.atom_influence is not None:
            counts = self.atom_influence.model.problem.counts
            more, more_repeats, _ = _root(counts)
            clustered = self.dependent and counts.units is not None
            if clustered and len(repeats) == len(more_repeats):
                root = sparse.vstack([root, more], "csc")
            else:
                root, repeats = sparse.block_diag([root, more], "csc"), np.r_[repeats, more_repeats]
        if len(repeats) <= self._most_probes:
            return root, repeats, sizes
        filled = np.unique(root.indices)
        if len(filled) <= self._most_probes:
            rows = root.tocsr()[filled]
            values, vectors = np.linalg.eigh((rows @ rows.T).toarray())
            exact = np.zeros((root.shape[0], len(filled)))
            exact[filled] = vectors * np.sqrt(np.maximum(values, 0))
            return sparse.csc_matrix(exact), np.full(len(filled), np.inf), sizes
        folded = (root @ signed_sums(len(repeats), self._most_probes)).tocsc()
        sizes = 1 / (1 / sizes + (sizes > self._most_probes) / self._most_probes)
        return folded, np.full(self._most_probes, np.inf), sizes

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
        return self._probes[1]

    @property
    def df(self) -> Array:
        """Each group's degrees of freedom."""
        return np.maximum(self._probes[2] - 1, 1)

    def df_of(self, weights: dict[int, float]) -> float:
        """Satterthwaite's, for a sum of groups. A cluster in several of them counts once."""
        groups = list(weights)
        variances = np.square(list(weights.values())) / self._probes[2][groups]
        df = float(satterthwaite(variances, self.df[groups]))
        return float(min(df, max(self.repeats.sum() - 1, 1)))

    @cached_property
    def _counted(self) -> tuple[Varying, Varying]:
        return _split(self.counts, self._probes[0][: self.counts.values.size])

    @property
    def observed(self) -> Varying:
        return self._counted[0]

    @cached_property
    def foreign(self) -> bool:
        """Whether the carrier is a user's code, which may not be there after loading."""
        try:
            return self.model.problem.estimate.derivative is None
        except ValueError:
            return True

    @cached_property
    def fitted(self) -> Varying:
        return _fitted(_as_kernels(self.model) if self.foreign else self.influence, self.observed)

    @cached_property
    def _atom_counted(self) -> tuple[Varying, Varying]:
        assert self.atom_influence is not None
        counts = self.atom_influence.model.problem.counts
        return _split(counts, self._probes[0][self.counts.values.size :])

    @cached_property
    def parts(self) -> Varying:
        """For each group, the probability of no atom, and then that of each atom."""
        if self.atom_influence is not None:
            return _fitted(self.atom_influence, self._atom_counted[0])
        groups = len(self.counts.values)
        return Varying(np.ones((groups, 1)), np.zeros((groups, 1, len(self.repeats)), np.float32))

    @cached_property
    def sizes(self) -> Varying:
        """Of the groups, atoms included."""
        return (self._counted if self.atom_influence is None else self._atom_counted)[1]

    def atoms(self, group: int | None) -> Varying:
        """Their probabilities in one group, or in all pooled."""
        if group is not None:
            return self.parts[group][1:]
        return self._mixed(self.atoms)

    def _mixed(self, of_group: Callable[[int], Varying]) -> Varying:
        shares = self.sizes.normalised()
        parts = (of_group(k).times(shares[k]) for k in range(len(shares.values)))
        return reduce(lambda a, b: Varying(a.values + b.values, a.responses + b.responses), parts)

    def of(self, densities: Varying, group: int | None) -> Varying:
        """One group's probabilities, or the pooled ones, less what the atoms hold."""
        if group is not None:
            return densities[group].times(self.parts[group, 0])
        if len(densities.values) == 1:
            return self.of(densities, 0)
        return self._mixed(partial(self.of, densities))


def _split(counts: Counts, probes: sparse.csc_matrix) -> tuple[Varying, Varying]:
    """The cells' shares of their groups, and the groups' sizes."""
    changes = probes.astype(np.float32).toarray().reshape(*counts.values.shape, -1)
    shares, totals = counts.values / counts.sizes[:, None], changes.sum(axis=1, dtype=float)
    for group, size in enumerate(counts.sizes):
        changes[group] -= np.outer(shares[group].astype("f"), totals[group].astype("f"))
        changes[group] /= size
    return Varying(shares, changes), Varying(counts.sizes, totals)


def _as_kernels(model: Model) -> Influence:
    """With the carrier taken to respond to the counts as a kernel estimate does."""
    problem = model.problem
    slope = smoothing(problem.smoother, reciprocal(problem.smoother(problem.counts.pooled)))
    estimate = Estimate(problem.estimate.log, lambda: slope)
    return Influence(replace(model, problem=replace(problem, estimate=estimate)))


def _fitted(influence: Influence, observed: Varying) -> Varying:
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
    return Varying(problem.on_grid(shares.ravel()), responses)
