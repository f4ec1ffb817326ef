"""A square root of the counts' covariance. Rows, clusters, strata and intervals differ only here.

A probe is a change of the counts, and the probes' outer products sum to that covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etglm._base.types import Array
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.grid.counts import Counts
from etglm._infer.sandwich import design_df, stratum_sizes
from etglm._infer.units import Units, clusters, single_rows

_MOST_LEVERAGE = 0.75


@dataclass(frozen=True)
class Probes:
    matrix: sparse.csc_matrix  # the density's cells and then the atoms', by probes
    repeats: Array  # how many units stand behind each probe; infinite if it mixes unlike ones
    sizes: Array  # each group's effective number of units
    df: Array  # each group's degrees of freedom
    most_df: float  # those of the whole design


def signed_sums(count: int, most: int) -> sparse.csr_matrix:
    """Fold columns into fewer, with random signs, which keeps every variance in expectation."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return sparse.csr_matrix((signs, (np.arange(count), np.arange(count) % most)), (count, most))


def _scaled(counts: Counts, units: Units) -> tuple[sparse.csc_matrix, Array]:
    """A column for each kind of unit, and each group's effective number of units, 1 / Σ share².

    A unit pulls its group's fit and its stratum's mean towards itself, which hides part of its own
    deviation. So it is divided by √(1 - leverage), as in the HC2 and CR2 sandwiches.
    """
    matrix, repeats = sparse.coo_matrix(units.matrix.T), units.repeats
    groups = matrix.row.astype(np.int64) // counts.grid.size
    pairs, pair = np.unique(groups * len(repeats) + matrix.col, return_inverse=True)
    group, unit = np.divmod(pairs, len(repeats))
    leverage = shares = np.bincount(pair, matrix.data) / counts.sizes[group]
    if units.strata is not None:
        leverage = np.maximum(shares, 1 / stratum_sizes(repeats, units.strata)[unit])
    unhidden = 1 - np.minimum(leverage, _MOST_LEVERAGE)
    matrix.data = matrix.data * np.sqrt(repeats[matrix.col] / unhidden[pair])
    sizes = reciprocal(np.bincount(group, repeats[unit] * shares**2, len(counts.values)))
    return matrix.tocsc(), sizes


def _with_atoms(
    root: sparse.csc_matrix, units: Units, atoms: Counts
) -> tuple[sparse.csc_matrix, Array, Array | None]:
    """The columns with the atoms' cells below them, and their repeats and strata."""
    theirs = clusters(atoms) or single_rows(atoms)
    more = _scaled(atoms, theirs)[0]
    if atoms.units is not None and np.array_equal(units.repeats, theirs.repeats):  # the same units
        return sparse.vstack([root, more], "csc"), units.repeats, units.strata
    if units.strata is None or theirs.strata is None:
        return sparse.block_diag([root, more], "csc"), np.r_[units.repeats, theirs.repeats], None
    # In strata the two parts are dependent. A row of the density also counts as not at an atom.
    ordinary = np.flatnonzero(np.diff(root.indptr))
    at_atoms = np.unique(more.tocoo().col[more.tocoo().row % atoms.grid.size > 0])
    cells = np.arange(root.shape[0])
    first = cells // (len(cells) // units.groups) * atoms.grid.size
    onto = sparse.csr_matrix((np.ones(len(cells)), (first, cells)), (more.shape[0], len(cells)))
    own = root[:, ordinary]
    return (
        sparse.bmat([[own, None], [onto @ own, more[:, at_atoms]]], "csc"),
        np.r_[units.repeats[ordinary], theirs.repeats[at_atoms]],
        np.r_[units.strata[ordinary], theirs.strata[at_atoms]],
    )


def _stratum_means(repeats: Array, strata: Array | None) -> sparse.csr_matrix:
    """Orthonormal columns B (units, strata), such that R - R B B' is centred within the strata."""
    if strata is None:
        return sparse.csr_matrix((len(repeats), 1))
    lengths = np.sqrt(repeats / stratum_sizes(repeats, strata))
    return sparse.csr_matrix((lengths, (np.arange(len(strata)), strata)))


def probes_of(counts: Counts, atoms: Counts | None, most: int) -> Probes:
    """At most `most` probes: one for each kind of unit, or each filled cell, or random sums."""
    units = clusters(counts) or single_rows(counts)
    (root, sizes), repeats, strata = _scaled(counts, units), units.repeats, units.strata
    if atoms is not None:
        root, repeats, strata = _with_atoms(root, units, atoms)
    most_df, basis = design_df(repeats, strata), _stratum_means(repeats, strata)
    share = most_df / design_df(repeats)  # of the degrees of freedom, that the strata leave
    means, filled = root @ basis, np.unique(root.indices)
    if len(repeats) <= most:
        root = root - means @ basis.T
    elif len(filled) <= most:
        rows, means = root.tocsr()[filled], means.tocsr()[filled]
        values, vectors = np.linalg.eigh((rows @ rows.T - means @ means.T).toarray())
        # Round-off can flip an eigenvector, but it cannot move the symmetric root.
        exact = np.zeros((root.shape[0], len(filled)))
        exact[filled] = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        root, repeats = exact, np.full(len(filled), np.inf)
    else:
        fold = signed_sums(len(repeats), most)
        root, repeats = root @ fold - means @ (basis.T @ fold), np.full(most, np.inf)
        sizes = 1 / (1 / sizes + (sizes > most) / most)
    df = np.maximum((sizes - 1) * share, 1)
    return Probes(sparse.csc_matrix(root), repeats, sizes, df, most_df)
