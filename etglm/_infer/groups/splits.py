"""Which directions of a model differ between groups, and the test of any of them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.glm.model import Model, orthonormalise
from etglm._infer.groups import logit
from etglm._infer.groups.relabelling import plain_test
from etglm._infer.groups.sandwich import sandwich_test
from etglm._infer.independence import Units, unequal_units
from etglm._infer.pvalues import NO_TEST, TestResult

# In an orthonormal basis, a direction differs between groups by about 1 or by round-off.
_ROUND_OFF = 1e-3


def _span(matrix: Array) -> Array:
    vectors, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, lengths > _ROUND_OFF])


@dataclass(frozen=True)
class _Contest:
    """Some groups' counts, with the columns that the null keeps and those that it denies."""

    counts: Array
    kept: Array
    tested: Array
    units: Units | None

    @property
    def _kept_each(self) -> float:
        return self.kept.shape[2] / (len(self.counts) - 1)

    @cached_property
    def _shares(self) -> Array:
        if self._kept_each <= 1:
            return logit.even_shares(self.counts)
        return logit.fitted_shares(self.counts, self.kept)

    @property
    def separated(self) -> bool:
        """Whether the null leaves hardly a row whose group is in doubt."""
        pooled, even = self.counts.sum(axis=0), logit.even_shares(self.counts)
        left, at_first = (pooled @ (1 - (p**2).sum(axis=0)) for p in (self._shares, even))
        return bool(left < min(4, at_first / 3))

    def _scores(self, shares: Array) -> logit.Scores:
        return logit.efficient_scores(self.counts.sum(axis=0), shares, self.kept, self.tested)

    def verdict(self, seed: int) -> TestResult:
        scores, random, df = (
            self._scores(self._shares),
            np.random.default_rng(seed),
            self.tested.shape[2],
        )
        if not scores.df:
            return TestResult(df, 0.0, np.inf, 1.0)
        if self.units is None:
            return plain_test(self.counts, scores, self._kept_each, random)
        alike = scores if self._kept_each <= 1 else self._scores(logit.even_shares(self.counts))
        return sandwich_test(self.units, scores, alike, random)


class Splits:
    """A model's columns at the filled cells, orthonormal when every group has the pooled counts.

    A sub-model is given by its coordinates: a matrix whose orthonormal columns combine these.
    """

    def __init__(self, model: Model, seed: int) -> None:
        problem = model.problem
        pooled = problem.counts.pooled[problem.live]
        self.model, self._seed, self._filled = model, seed, np.flatnonzero(pooled > 0)
        self._counts = problem.response.reshape(problem.groups, -1)[:, self._filled]
        self._root = np.sqrt(pooled[self._filled] / pooled.sum() / problem.groups)[:, None]
        self._transform = orthonormalise(model.design, np.tile(pooled, problem.groups))
        self._columns = self._at_filled(model.design.matrix) @ self._transform
        self._units = unequal_units(problem.counts)
        self._everything = np.eye(len(self._transform))
        self.constants = self._everything[:, : model.design.constants]

    def _at_filled(self, matrix: Array) -> Array:
        return matrix.reshape(len(self._counts), -1, matrix.shape[1])[:, self._filled]

    def _weighted(self, columns: Array) -> Array:
        return (columns * self._root).reshape(-1, columns.shape[2])

    def coordinates(self, other: Model) -> Array | None:
        """Of a model on the same cells. None if it is not nested in this one."""
        theirs = np.linalg.qr(self._weighted(self._at_filled(other.design.matrix)))[0]
        ours = self._weighted(self._columns)
        within = ours.T @ theirs
        return None if np.abs(theirs - ours @ within).max(axis=0).max() > 1e-4 else _span(within)

    def _differences(self, columns: Array) -> Array:
        """A small matrix that gives each direction the length of its differences between groups."""
        return np.asarray(np.linalg.qr(self._weighted(columns - columns.mean(axis=0)), mode="r"))

    @cached_property
    def _between_all(self) -> Array:
        return self._differences(self._columns)

    def shared_beyond(self, small: Array) -> Array:
        """Columns for what this model gives to all groups alike, and a sub-model lacks."""
        shared = _span(self._everything - self._varying @ self._varying.T)
        added = _span(shared - small @ (small.T @ shared))
        return np.asarray(self.model.design.matrix @ (self._transform @ added))

    @cached_property
    def _varying(self) -> Array:
        return _span(self._between_all.T)

    def is_between_groups(self, column: int) -> bool:
        """Whether dropping a column of the design takes away a way for the groups to differ."""
        row = self._transform[column] / np.abs(self._transform[column]).max()
        return bool(np.linalg.norm(row - self._varying @ (row @ self._varying)) < _ROUND_OFF)

    @cached_property
    def _present(self) -> Array:
        """Groups by columns of the design: where each one but the constants is not zero."""
        design = self.model.design
        return np.asarray(
            self._at_filled(design.matrix).any(axis=1) & (np.array(design.owners) >= 0)
        )

    def concerned(self, column: int) -> Array | None:
        """For a column that sets one group against the reference, just those two."""
        present = self._present
        reference = np.flatnonzero(~present[:, ~present.all(axis=0)].any(axis=1))
        mine = np.flatnonzero(present[:, column])
        if len(mine) != 1 or (present.sum(axis=0)[present[mine[0]]] % len(present) > 1).any():
            return None
        return np.r_[reference, mine] if len(reference) == 1 else None

    def test_column(self, column: int) -> TestResult:
        """Test one coefficient of the design, given the others.

        If the others already separate the groups, no coefficient is needed given the rest. Then
        each is tested given only those before it, as in an analysis of deviance.
        """
        row, groups = self._transform[column], self.concerned(column)
        others = linalg.null_space(row[None] / np.abs(row).max())
        contest = self._contest(others, self._everything, groups)
        if contest and contest.separated:
            earlier, these = self._everything[:, :column], self._everything[:, : column + 1]
            contest = self._contest(earlier, these, groups)
        return contest.verdict(self._seed) if contest else NO_TEST

    def test(self, small: Array, groups: Array | None = None) -> TestResult:
        """Test what the model adds to a sub-model's differences, among these groups or all."""
        contest = self._contest(small, self._everything, groups)
        return contest.verdict(self._seed) if contest else NO_TEST

    def _contest(self, small: Array, large: Array, groups: Array | None) -> _Contest | None:
        if groups is None:
            groups, columns, between = (
                np.arange(len(self._counts)),
                self._columns,
                self._between_all,
            )
        else:
            between = self._differences(columns := self._columns[groups])
        _, lengths, right = np.linalg.svd(between, full_matrices=False)
        real = lengths > _ROUND_OFF
        between, back = lengths[real, None] * right[real], right[real].T / lengths[real]
        if not real.any():
            return None
        kept, every = _span(between @ small), between @ large
        tested = _span(every - kept @ (kept.T @ every))
        if not tested.size:
            return None
        pooled = self._counts[groups].sum(axis=0)
        cells = np.flatnonzero(pooled > 1e-6 * min(pooled.sum(), 1))
        columns, live = columns[:, cells], self.model.problem.live[self._filled[cells]]
        return _Contest(
            self._counts[groups][:, cells],
            columns @ (back @ kept),
            columns @ (back @ tested),
            self._units and self._units.within(groups, live),
        )
