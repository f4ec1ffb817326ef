"""Atoms: values with a probability of their own, fitted outside the smoother."""

from dataclasses import dataclass, replace

import numpy as np

from etglm._base.errors import DataWarning, warn
from etglm._base.kernels import KERNELS
from etglm._base.types import Array
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.glm.model import Model, fit_model, pose
from etglm._estimate.grid import counts as counting
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.preparation import Prepared
from etglm._read.data.rows import Rows
from etglm._read.design.basis import Design
from etglm._read.design.terms import Variable, coded
from etglm._read.formula.parsing import Formula
from etglm._read.formula.patsy_bridge import Term

# Rows that an empty cell is given, so that its log odds are finite. No probability shows it.
_TRACE = 1e-7


@dataclass(frozen=True)
class Atoms:
    """The model's cells are the other rows and then each atom: a multinomial logit."""

    values: Array
    model: Model

    def probabilities(self, group: int | None) -> Array:
        fitted = self.model.fitted.reshape(self.model.problem.groups, -1)
        mine = fitted.sum(axis=0) if group is None else fitted[group]
        return mine[1:] / mine.sum()


def small_grid(atoms: int) -> GridSmoother:
    edges = np.arange(atoms + 2) - 0.5
    axis = Axis("atom", (edges[0], edges[-1]), 0.0, 1.0, np.arange(atoms + 1), edges, lattice=1.0)
    return GridSmoother(Grid((axis,)), KERNELS["gaussian"], [np.ones(1)])


def fit_atoms(formula: Formula, prepared: Prepared) -> tuple[Atoms | None, float]:
    """Also returns how many rows lie at an atom."""
    rows, sample = prepared.sampler.rows, prepared.sampler.sample
    if not (values := np.array(rows.roles.recoding.atoms)).size:
        return None, 0.0
    rows, smoother = (
        rows.recoded(replace(rows.roles.recoding, number_atoms=True)),
        small_grid(len(values)),
    )
    frequencies = counting.frequencies(smoother.grid, rows)[:, 1:].sum(axis=0)
    if not frequencies.all():
        warn(
            f"No row of {formula.axes[0]!r} equals the atom {values[frequencies == 0][0]:g}, so "
            "its probability is zero. Check atoms=.",
            DataWarning,
        )
    counts = counting.from_rows(smoother.grid, rows, sample)
    counts = replace(
        counts,
        values=np.maximum(counts.values, _TRACE),
        squares=np.where(counts.values > 0, counts.squares, _TRACE),
    )
    if prepared.clusters is not None:
        counts = prepared.clusters.attached(counts, rows, sample)
    model = fit_model(pose(counts, smoother, Uniform()), _design(formula, rows, values), None)
    return Atoms(values, model), float(frequencies.sum())


def _crossed(formula: Formula) -> list[Term]:
    """The terms in groups alone whose factors the formula crosses with the axis."""

    def used(term: Term) -> set[object]:
        return {column for code in term for column in formula.factors[code].columns}

    return [
        mine
        for mine in formula.constants
        if any(used(mine) <= used(term) for term in formula.terms)
    ]


def _design(formula: Formula, rows: Rows, values: Array) -> Design:
    """Rows are groups × (no atom, each atom). Each atom has its own log odds for each term."""
    groups, cells, terms = len(rows.labels), len(values) + 1, _crossed(formula)
    data = {name: column.array for name, column in rows.labels.items()}
    factors = {code: formula.factors[code] for term in terms for code in term}
    found = {code: factor(data) for code, factor in factors.items()}
    variables = {code: Variable.of(factor, found[code]) for code, factor in factors.items()}
    by_group, names, owners = coded(terms, variables, found, groups)
    keep: list[int] = []
    for k in sorted(range(len(owners)), key=owners.__getitem__):
        if np.linalg.matrix_rank(by_group[:, [*keep, k]]) > len(keep):
            keep.append(k)
    columns = [np.kron(np.eye(groups), np.ones((cells, 1)))]
    labels, places = [f"group {g}" for g in range(groups)], [-1] * groups
    for k in keep:
        columns.append(np.kron(by_group[:, [k]], np.eye(cells)[:, 1:]))
        labels += [f"atom[{value:g}]" + f":{names[k]}" * (owners[k] >= 0) for value in values]
        places += [owners[k] + 1] * len(values)
    every = (("atom",), *(("atom", *term) for term in terms))
    design = Design(np.hstack(columns), tuple(labels), tuple(places), every)
    return design.select(list(range(len(labels))))
