"""The coefficients of every block, their covariance, and Wald tests of their terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._infer.inference import coefficient_table
from etglm._models.conditional import stacked
from etglm._models.conditional.covariate_terms import Terms
from etglm._models.conditional.equations import Equations, coordinates_in, directions
from etglm._models.conditional.forecaster import BlockName
from etglm._models.conditional.stages import Stages

# A shape term is tested on the smoothest functions of the residual, which keep their level.
TESTED = 4


@stored("names outputs transform theta coordinates df contrasts loads trust")
@dataclass(frozen=True)
class Estimates:
    """One block. θ is in orthonormal columns, with a column for each output."""

    names: tuple[str, ...]  # of the design's columns that were kept
    outputs: tuple[str, ...]  # what is added to a column's name for each output
    transform: Array
    theta: Array
    coordinates: Array  # of all the design's columns
    df: Array  # NaN where one cluster decides a coefficient
    contrasts: list[Array]  # what each term adds to those that do not contain it
    loads: Array
    trust: float


@stored("blocks covariance units")
@dataclass(frozen=True)
class Evidence:
    blocks: dict[BlockName, Estimates]
    covariance: Array  # of all θ
    units: float

    @cached_property
    def _reported(self) -> tuple[pd.MultiIndex, Array, Array]:
        """Each coefficient's name, its row in terms of θ, and its degrees of freedom."""
        names, rows, df = [], [], []
        for name, block in self.blocks.items():
            first = int(name == "shape")  # that constant only adjusts the pooled density
            names += [(name, c + suffix) for c in block.names[first:] for suffix in block.outputs]
            rows.append(np.kron(block.transform[first:], np.eye(len(block.outputs))))
            df.append(np.repeat(block.df[first:], len(block.outputs)))
        index = pd.MultiIndex.from_tuples(names, names=["block", "term"])
        return index, linalg.block_diag(*rows), np.concatenate(df)

    @cached_property
    def theta(self) -> Array:
        return np.concatenate([block.theta.ravel() for block in self.blocks.values()])

    @cached_property
    def reported_covariance(self) -> Array:
        _, rows, df = self._reported
        known = np.where(np.isnan(df), np.nan, 1)
        return np.asarray(rows @ self.covariance @ rows.T * np.outer(known, known))

    def coefficients(self, alpha: float) -> pd.DataFrame:
        index, rows, df = self._reported
        errors = np.sqrt(np.maximum(self.reported_covariance.diagonal(), 0))
        table = coefficient_table(tuple(map(str, index)), rows @ self.theta, errors, df, alpha)
        return table.assign(df=df).set_axis(index)

    def test(self, tested: Mapping[BlockName, tuple[Array, float]]) -> dict[str, float]:
        """That θ is zero in some directions of some blocks, each given with its load."""
        rows, wishart = [], []
        for name, block in self.blocks.items():
            along, load = tested.get(name, (block.theta[:, :0], 0.0))
            outputs = np.eye(len(block.outputs))[: TESTED if name == "shape" else None]
            rows.append(np.kron(along.T, outputs))
            if along.size:
                size = along.shape[1], len(outputs)
                wishart.append(stacked.denominator(*size, load, block.trust, self.units))
        contrast = linalg.block_diag(*rows)
        if not len(contrast):
            return {"df": 0}
        variance = contrast @ self.covariance @ contrast.T
        return stacked.hotelling(contrast @ self.theta, variance, float(np.min(wishart)))

    def load(self, name: BlockName, along: Array) -> float:
        """For any directions, from the loads of the terms that they lie in."""
        block, total, squares = self.blocks[name], 0.0, 0.0
        for contrast, load in zip(block.contrasts, block.loads, strict=True):
            if (width := ((contrast.T @ along) ** 2).sum()) > 1e-6:
                total += load * (width / contrast.shape[1]) ** 2
                squares += width**2
        return total + max(along.shape[1] ** 2 - squares, 0) / max(self.units - 1, 1)


def marginal(terms: Terms, coordinates: Array, place: int) -> Array:
    """The directions that a term adds to all those that do not contain it."""
    owners, own = np.array(terms.owners), set(terms.terms[place])
    apart = [-1] + [k for k, term in enumerate(terms.terms) if not own <= set(term)]
    return directions(coordinates, owners == place, np.isin(owners, apart))


def loads_of(equation: stacked.Equation, sets: Sequence[Array], blind: Array) -> Array:
    """NaN for a set of directions that is empty, or that one cluster decides."""
    loads, filled = np.full(len(sets), np.nan), [k for k, one in enumerate(sets) if one.size]
    if filled:
        loads[filled] = equation.loads([sets[k] for k in filled])
    loads[[k for k in filled if np.trace(sets[k].T @ blind @ sets[k]) > 0.05]] = np.nan
    return loads


def weigh(
    stages: Stages, terms: Mapping[BlockName, Terms], designs: Mapping[BlockName, Array]
) -> Evidence:
    system = Equations(stages.placed)
    equations, atoms = system.of(stages), stages.response.outcome.atoms
    covariance, blind = stacked.covariance(list(equations.values()))
    blocks = {}
    for (name, (span, theta)), unseen in zip(stages.blocks.items(), blind, strict=True):
        coordinates = coordinates_in(span, designs[name])
        contrasts = [marginal(terms[name], coordinates, k) for k in range(len(terms[name].terms))]
        sets = [*span.transform[:, :, None], *contrasts]
        if name == "location":
            sets = [system.whitening.T @ one for one in sets]
        loads = loads_of(equations[name], [np.linalg.qr(one)[0] for one in sets], unseen)
        outputs: tuple[str, ...] = ("",)
        if name == "shape":
            outputs = tuple(f":t{j + 1}" for j in range(theta.shape[1]))
        elif name == "atoms" and len(atoms) > 1:
            outputs = tuple(f" at {atom:.10g}" for atom in atoms)
        trust, units = equations[name].trust, span.masses.independent
        blocks[name] = Estimates(
            tuple(terms[name].names[k] for k in span.kept),
            outputs,
            span.transform,
            theta,
            coordinates,
            np.array([stacked.denominator(1, 1, one, trust, units) for one in loads[: span.width]]),
            contrasts,
            loads[span.width :],
            trust,
        )
    return Evidence(blocks, covariance, stages.response.everyone.independent)
