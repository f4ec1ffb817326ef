"""Which directions of a model differ between groups, and the test of any of them."""

from dataclasses import dataclass

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.linalg import nested, whitener
from etglm._base.types import Array
from etglm._estimate.glm.model import Model, orthonormalise
from etglm._infer.groups import logit
from etglm._infer.groups.clustered import sandwich_test
from etglm._infer.groups.permutation import plain_test
from etglm._infer.pvalues import NO_TEST, TestResult
from etglm._infer.units import Units, unequal_units

# In an orthonormal basis, a direction differs between groups by about 1 or by round-off.
_ROUND_OFF = 1e-3


def _span(matrix: Array) -> Array:
    vectors, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, lengths > _ROUND_OFF])


@dataclass(frozen=True)
class _ScoreTest:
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

    def result(self, seed: int) -> TestResult:
        scores = self._scores(self._shares)
        if not scores.df:
            return TestResult(self.tested.shape[2], 0.0, np.inf, 1.0)
        if self.units is None:
            return plain_test(self.counts, scores, self._kept_each, seed)
        alike = scores if self._kept_each <= 1 else self._scores(logit.even_shares(self.counts))
        return sandwich_test(self.units, scores, alike, np.random.default_rng(seed))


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
        within = nested(theirs, ours, np.ones(len(ours)), 1e-3)
        return None if within is None else _span(within)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """F (cells, r), orthonormal, and L (groups, r, columns): group g's columns are F L[g].

        However many the groups, they share a few functions of the axis. Random mixtures of all
        columns find those, and every test is then laid out in r dimensions.
        """
        groups, _, width = self._columns.shape
        random, number = np.random.default_rng(0), 8
        while True:
            mixed = (self._columns @ random.standard_normal((groups, width, number))).sum(axis=0)
            features = mixed @ whitener(mixed * self._root, relative=1e-8)
            if features.shape[1] < number - 2:
                features = features @ whitener(features * self._root)
                return features, (features * self._root**2).T @ self._columns
            number *= 2

    def _differences(self, groups: Array) -> tuple[Array, Array, Array]:
        """The singular value decomposition of these groups' L less their mean."""
        loadings = self._factors[1][groups]
        centred = (loadings - loadings.mean(axis=0)).reshape(-1, loadings.shape[2])
        left, lengths, right = np.linalg.svd(centred, full_matrices=False)
        real = lengths > _ROUND_OFF
        return left[:, real], lengths[real], right[real]

    @cached_property
    def _between_all(self) -> tuple[Array, Array, Array]:
        return self._differences(np.arange(len(self._counts)))

    @property
    def _varying(self) -> Array:
        return np.asarray(self._between_all[2].T)

    @cached_property
    def _ranks(self) -> Array:
        """Of the groups, by size and then by their counts, so that no draw follows their names."""
        places = np.arange(1.0, self._counts.shape[1] + 1)
        keys = np.array([self._counts @ places**k for k in (2, 1, 0)], np.float32)
        return np.argsort(np.lexsort(keys))

    def shared_beyond(self, small: Array) -> Array:
        """Columns for what this model gives to all groups alike, and a sub-model lacks."""
        shared = _span(self._everything - self._varying @ self._varying.T)
        added = _span(shared - small @ (small.T @ shared))
        return np.asarray(self.model.design.matrix @ (self._transform @ added))

    def is_between_groups(self, column: int) -> bool:
        """Whether dropping a column of the design takes away a way for the groups to differ."""
        row = self._transform[column] / np.abs(self._transform[column]).max()
        return bool(np.linalg.norm(row - self._varying @ (row @ self._varying)) < _ROUND_OFF)

    def _concerned(self, constraints: Array) -> Array:
        """The groups that some constraints (columns, q) compare. The others add only noise."""
        left, lengths, right = self._between_all
        loads = (left @ (right @ constraints / lengths[:, None])).reshape(len(self._counts), -1)
        sizes = np.linalg.norm(loads, axis=1)
        return np.flatnonzero(sizes > _ROUND_OFF * sizes.max())

    def test_column(self, column: int) -> TestResult:
        """Test one coefficient of the design, given the others.

        If the others already separate the groups, no coefficient is needed given the rest. Then
        each is tested given only those before it, as in an analysis of deviance.
        """
        row = self._transform[column] / np.abs(self._transform[column]).max()
        row, groups = row / np.linalg.norm(row), self._concerned(row[:, None])
        test = self._laid_out(self._everything - np.outer(row, row), None, groups)
        if test and test.separated:
            test = self._laid_out(self._everything[:, :column], column + 1, groups)
        return test.result(self._seed) if test else NO_TEST

    def test(self, small: Array, groups: Array | None = None) -> TestResult:
        """Test what the model adds to a sub-model's differences, among these groups or all."""
        if groups is None:
            varying = self._varying
            kept = _span(varying.T @ small)
            if kept.shape[0] == kept.shape[1]:
                return NO_TEST
            groups = self._concerned(varying - varying @ kept @ kept.T)
        test = self._laid_out(small, None, groups)
        return test.result(self._seed) if test else NO_TEST

    def _laid_out(self, small: Array, width: int | None, groups: Array) -> _ScoreTest | None:
        """The test of the first `width` columns, or of all, given `small`."""
        whole = len(groups) == len(self._counts)
        _, lengths, right = self._between_all if whole else self._differences(groups)
        if not len(lengths):
            return None
        between, back = lengths[:, None] * right, right.T / lengths
        kept, every = _span(between @ small), between[:, :width]
        if not (tested := _span(every - kept @ (kept.T @ every))).size:
            return None
        groups = groups[np.argsort(self._ranks[groups])]
        pooled = self._counts[groups].sum(axis=0)
        cells = np.flatnonzero(pooled > 1e-6 * min(pooled.sum(), 1))
        features, loadings = self._factors[0][cells], self._factors[1][groups]
        live = self.model.problem.live[self._filled[cells]]
        return _ScoreTest(
            self._counts[groups][:, cells],
            features @ (loadings @ (back @ kept)),
            features @ (loadings @ (back @ tested)),
            self._units and self._units.within(groups, live),
        )
