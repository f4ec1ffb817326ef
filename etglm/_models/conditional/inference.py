"""The coefficients of every block, their covariance, and Wald tests of any hypothesis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from etglm._base.caching import cached_property
from etglm._base.linalg import whitener
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._infer.pvalues import NO_TEST, TestResult, coefficient_table, wald_test
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.equations import TESTED, Sandwich
from etglm._models.conditional.predictors import Span
from etglm._models.conditional.stacked import orthonormal, wishart_df
from etglm._models.conditional.stages import StagedFit
from etglm._read.design.terms import Terms


@stored(
    "names outputs transform theta coordinates df contrasts loads units", trust="sandwich_weight"
)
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
    sandwich_weight: float
    units: float = 0.0  # the independent ones that have weight in this block, where that is known

    @cached_property
    def _every_contrast(self) -> tuple[Array, Array]:
        widths = [one.shape[1] for one in self.contrasts]
        return np.hstack([self.theta[:, :0], *self.contrasts]), np.array(widths, int)

    def wishart_df(self, along: Array, outputs: int, units: float) -> float:
        """For orthonormal directions (width, q), from the coefficient or the terms they lie in."""
        count, (every, widths) = along.shape[1], self._every_contrast
        if count == outputs == 1:
            cosines = np.abs(self.transform @ along[:, 0]) / np.linalg.norm(self.transform, axis=1)
            if cosines.max() > 1 - 1e-12:
                return float(self.df[cosines.argmax()])
        owners = np.repeat(np.arange(len(widths)), widths)
        shared = np.bincount(owners, ((every.T @ along) ** 2).sum(axis=1), len(widths))
        if (same := (widths == count) & (shared > count - 1e-9)).any():
            load = self.loads[same.argmax()]
        else:
            met = shared > 1e-6
            load = self.loads[met] @ (shared[met] / widths[met]) ** 2
            load += max(count**2 - shared @ shared, 0) / max(units - 1, 1)
        return wishart_df(count, outputs, load, self.sandwich_weight, units)


@stored("blocks covariance units strata")
@dataclass(frozen=True)
class Evidence:
    blocks: dict[BlockName, Estimates]
    covariance: Array  # of all θ
    units: float
    strata: int = 0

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
        return index, scipy.linalg.block_diag(*rows), np.concatenate(df)

    @cached_property
    def theta(self) -> Array:
        return np.concatenate([block.theta.ravel() for block in self.blocks.values()])

    @cached_property
    def places(self) -> dict[BlockName, slice]:
        """Of each block within θ."""
        ends = np.cumsum([block.theta.size for block in self.blocks.values()])
        blocks = zip(self.blocks.items(), ends, strict=True)
        return {name: slice(end - block.theta.size, end) for (name, block), end in blocks}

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

    def test(self, contrasts: Array, null: Array | float = 0.0) -> TestResult:
        """Wald's test that `contrasts @ θ` is `null`. Every test of the fit comes here.

        Its degrees of freedom depend only on the span of the contrasts, so one hypothesis has one
        p-value however it is written.
        """
        if not len(contrasts):
            return NO_TEST
        basis, triangle = np.linalg.qr(contrasts.T)
        dfs = []
        for name, block in self.blocks.items():
            own = basis[self.places[name]].reshape(len(block.theta), -1)
            if (along := _range(own, 1e-8)).size:
                outputs = np.clip(round((own**2).sum() / along.shape[1]), 1, len(block.outputs))
                dfs.append(block.wishart_df(along, int(outputs), block.units or self.units))
        if np.isnan(df := float(np.min(dfs))):
            return NO_TEST._replace(df=len(contrasts))
        estimate = basis.T @ self.theta
        estimate -= np.linalg.solve(triangle.T, np.broadcast_to(null, len(contrasts)))
        return wald_test(estimate, basis.T @ self.covariance @ basis, df)

    def test_coefficients(self, rows: Array, values: Array) -> TestResult:
        return self.test(rows @ self._reported[1], values)

    def test_directions(self, tested: Mapping[BlockName, Array]) -> TestResult:
        """That θ is zero along some directions of some blocks' columns."""
        rows = []
        for name, block in self.blocks.items():
            outputs = np.eye(len(block.outputs))[: TESTED if name == "shape" else None]
            rows.append(np.kron(tested.get(name, block.theta[:, :0]).T, outputs))
        return self.test(scipy.linalg.block_diag(*rows))


def _range(columns: Array, tolerance: float) -> Array:
    """An orthonormal basis of the columns' span."""
    if columns.shape[1] == 1:
        return orthonormal(columns) if np.linalg.norm(columns) > tolerance else columns[:, :0]
    return np.asarray(np.linalg.qr(columns @ whitener(columns, absolute=tolerance))[0])


def directions(coordinates: Array, tested: Array, given: Array) -> Array:
    """Orthonormal directions that the `tested` columns add to the `given` ones.

    `coordinates` holds a design's columns in an orthonormal basis.
    """
    unit = coordinates / np.maximum(np.linalg.norm(coordinates, axis=0), 1e-300)
    known = _range(unit[:, given], 1e-12)
    rest = unit[:, tested] - known @ (known.T @ unit[:, tested])
    return _range(rest - known @ (known.T @ rest), 1e-10)


def marginal_contrasts(terms: Terms, span: Span) -> list[Array]:
    """For each term, the directions in θ that it adds to all those that do not contain it.

    The rows of `transform` give the coefficients. So those directions are the term's own rows, less
    their projection on the rows of the terms that contain it. Only aliased terms need more work.
    """
    owners, sets = np.array(terms.owners), [frozenset(term) for term in terms.terms]
    aliased = np.setdiff1d(np.arange(len(owners)), span.kept)
    lengths = np.linalg.norm(span.coordinates, axis=0)
    parts = np.abs(span.transform @ span.coordinates[:, aliased]) * lengths[span.kept, None]
    tangled = {*owners[aliased], *owners[span.kept][(parts > 1e-9 * lengths[aliased]).any(axis=1)]}
    crossed, found = [k for k, term in enumerate(sets) if len(term) > 1], []
    for k, own in enumerate(sets):
        above = [j for j in crossed if own < sets[j]]
        if tangled & {k, *above}:
            found.append(directions(span.coordinates, owners == k, ~np.isin(owners, [k, *above])))
            continue
        rows = [span.transform[owners[span.kept] == j] for j in (*above, k)]
        found.append(orthonormal(np.concatenate(rows).T)[:, sum(map(len, rows[:-1])) :])
    return found


def evidence_of(stages: StagedFit, terms: Mapping[BlockName, Terms], found: Sandwich) -> Evidence:
    """Each block's estimates, with the degrees of freedom of each coefficient and term."""
    atoms, everyone, blocks = stages.response.outcome.atoms, stages.response.everyone, {}
    for (name, (span, theta)), unseen in zip(stages.blocks.items(), found.unseen, strict=True):
        contrasts, equation = marginal_contrasts(terms[name], span), found.equations[name]
        loads = equation.loads([*span.transform[:, :, None], *contrasts], unseen)
        outputs: tuple[str, ...] = ("",)
        if name == "shape":
            outputs = tuple(f":t{j + 1}" for j in range(theta.shape[1]))
        elif name == "atoms" and len(atoms) > 1:
            outputs = tuple(f" at {atom:.10g}" for atom in atoms)
        weight, units = equation.sandwich_weight, span.masses.independent
        blocks[name] = Estimates(
            tuple(terms[name].names[k] for k in span.kept),
            outputs,
            span.transform,
            theta,
            span.coordinates,
            np.array([wishart_df(1, 1, load, weight, units) for load in loads[: span.width]]),
            contrasts,
            loads[span.width :],
            weight,
            units,
        )
    size = sum(block.theta.size for block in blocks.values())
    strata = 0 if everyone.strata is None else int(everyone.strata.max()) + 1
    return Evidence(blocks, found.covariance[:size, :size], everyone.independent, strata)
