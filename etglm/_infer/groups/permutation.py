"""The score test for independent rows, calibrated by giving the rows other labels."""

import itertools
from functools import lru_cache

import numpy as np
from scipy import sparse

from etglm._base.linalg import triangular_root, whitener
from etglm._base.types import Array, Foreign, Matrix
from etglm._infer.groups.logit import Scores
from etglm._infer.pvalues import TestResult, from_draws, from_law

# The share by which fourth moments may add to the variance of χ² before it stops serving.
NEGLIGIBLE = 0.02
_FAR_TAIL = 0.01
_PERMUTED_UP_TO = 3000  # rows
_KEPT_UP_TO = 1000  # rows of a pair, for which the kept draws take 16 MB
_SPLIT_UP_TO = 3000  # groups times cells


def whole(amounts: Array) -> Array:
    """Round so that every running total is right to a half. A shared row becomes whole again."""
    return np.diff(np.floor(np.cumsum(amounts) + 0.5), prepend=0).astype(np.int64)


def ranked(values: Array) -> Array:
    """The order of increasing values, in which round-off breaks no tie."""
    return np.argsort(values.astype(np.float32), kind="stable")


def _keys(random: np.random.Generator, times: int, size: int, kind: Foreign) -> Array:
    """Random unsigned integers (times, size), straight from the generator's bits."""
    words = random.bit_generator.random_raw(times * size * np.dtype(kind).itemsize // 8 + 1)
    return np.asarray(words.view(kind)[: times * size].reshape(times, size))


def permutations(random: np.random.Generator, times: int, size: int) -> Array:
    """Random orders (times, size). Sorting keys that end in their own place beats an argsort."""
    kind: Foreign = np.uint32 if size <= _PERMUTED_UP_TO else np.uint64
    place = kind(2 ** size.bit_length() - 1)
    keys = _keys(random, times, size, kind)
    keys &= ~place
    keys |= np.arange(size, dtype=kind)
    keys.sort(axis=1)
    keys &= place
    return np.asarray(keys)


def normal_root(parts: Array) -> Array:
    """R (p, p) with a positive diagonal, such that z R varies as the parts' signed sum does."""
    root = triangular_root(parts)
    return np.asarray(root * np.where(root.diagonal() < 0, -1, 1)[:, None])


def factorised(scores: Scores) -> tuple[Array, Array]:
    """Where the groups do not differ, a row's score is features[cell] @ loadings[group]."""
    pooled = scores.expected.sum(axis=0)
    mixed = scores.values[0]  # of two groups, either has every feature
    if len(scores.values) > 2:
        shape = len(scores.values), scores.df, scores.df + 8
        mixed = (scores.values @ np.random.default_rng(0).normal(size=shape)).sum(axis=0)
    root = np.sqrt(pooled / pooled.sum())[:, None]
    features = mixed @ whitener(mixed * root, relative=1e-6)
    return features, (features * root**2).T @ scores.values


def plain_test(counts: Array, scores: Scores, kept: float, seed: int) -> TestResult:
    """Rao's score test, U'U / df, where the total score U has the identity for its variance.

    `kept` is how many coefficients the null has for each group: 1 if they do not differ.
    """
    total, size = counts.ravel() @ scores.flat, counts.sum()
    statistic = float(total @ total) / scores.df
    if kept > 1:  # fitted shares understate the variance, as residuals do
        statistic *= max(1 - kept / size, 0.5)
    observed = from_law(statistic, scores.df)
    fourth = (scores.expected * scores.lengths**2).sum(axis=0)
    if fourth.sum() < NEGLIGIBLE * 2 * scores.df or size > 2**62 or counts.sum(axis=1).min() < 0.5:
        return observed
    if kept <= 1:
        if size <= _PERMUTED_UP_TO:
            return _permuted(observed, counts, scores, seed)
        return _split_anew(observed, scores, fourth, seed)
    # Around fitted shares χ² holds its level better than the draws do, but not in its far tail,
    # which one outlying row in a small group can reach.
    if observed.pvalue >= _FAR_TAIL:
        return observed
    drawn = _split_anew(observed, scores, fourth, seed).pvalue
    return observed._replace(pvalue=float(np.clip(drawn, observed.pvalue, _FAR_TAIL)))


def _memberships(seed: int, batch: int, times: int, sizes: tuple[int, ...]) -> Matrix:
    """Which rows each group but the last gets, in each draw: (times × (groups - 1), rows)."""
    places = permutations(np.random.default_rng([seed, batch]), times, sum(sizes))
    places, ends = places[:, : -sizes[-1]].ravel(), np.cumsum(np.tile(sizes[:-1], times))
    parts = np.ones(len(places), "f"), places.astype(np.int32), np.r_[0, ends].astype(np.int32)
    return sparse.csr_matrix(parts, (len(ends), sum(sizes)))


@lru_cache(maxsize=16)
def _pair_memberships(seed: int, batch: int, times: int, sizes: tuple[int, ...]) -> Array:
    """The same for two small groups, without a sort. Pairs of one size share their draws."""
    keys = _keys(np.random.default_rng([seed, batch]), times, sum(sizes), np.uint32)
    return np.asarray(keys < np.partition(keys, sizes[0], axis=1)[:, sizes[0], None], "f")


def _permuted(observed: TestResult, counts: Array, scores: Scores, seed: int) -> TestResult:
    """The p-value from the score statistic's law when rows are dealt to the groups at random."""
    features, loadings = factorised(scores)
    sizes = np.maximum(whole(counts.sum(axis=1)), 1)
    # In this order the cells that share a far row are neighbours, on any number of axes.
    order = ranked((features**2).sum(axis=1))
    rows = features[order].repeat(whole(counts.sum(axis=0)[order] * sizes.sum() / counts.sum()), 0)
    left, _, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rows = left @ right * np.sqrt(counts.sum())  # with the moments that rounding disturbed
    # The rows sum to zero, so the last group's total follows from those of the others.
    loadings, batches = (loadings[:-1] - loadings[-1]).reshape(-1, scores.df), itertools.count()
    pair = len(sizes) == 2 and sizes.sum() <= _KEPT_UP_TO
    members, rows = _pair_memberships if pair else _memberships, rows.astype("f")

    def draw(times: int) -> Array:
        sums = members(seed, next(batches), times, tuple(sizes.tolist())) @ rows
        totals = sums.reshape(times, -1) @ loadings
        return np.asarray(np.einsum("td,td->t", totals, totals) / scores.df)

    return from_draws(observed, draw, 30 * len(rows) + loadings.size)


def _split_anew(observed: TestResult, scores: Scores, fourth: Array, seed: int) -> TestResult:
    """Split the cells that weigh most by the null's shares. The others add a normal vector."""
    scores, pooled = scores.oriented(), scores.expected.sum(axis=0)
    random, order = np.random.default_rng(seed), ranked(-fourth / pooled)
    rows = whole(pooled[order])
    number = max(_SPLIT_UP_TO // len(scores.values), 100)
    chosen = np.flatnonzero(rows)[:number]
    cells, rest, rows = order[chosen], order[chosen[-1] + 1 :], rows[chosen]
    shares = (scores.expected[:, cells] / pooled[cells]).T
    values = scores.values[:, cells].transpose(1, 0, 2).reshape(-1, scores.df)
    others = scores.values[:, rest] * np.sqrt(scores.expected[:, rest])[..., None]
    normal = normal_root(others.reshape(-1, scores.df))
    spread = np.r_[values * np.sqrt(shares * rows[:, None]).reshape(-1, 1), normal]
    white = whitener(spread, absolute=1e-6)
    values, normal = values @ white, normal @ white

    def draw(times: int) -> Array:
        split = random.multinomial(rows, shares, (times, len(rows))).reshape(times, -1)
        totals = split @ values + random.normal(size=(times, len(normal))) @ normal
        return np.asarray((totals**2).sum(axis=1) / scores.df)

    return from_draws(observed, draw, len(values) * (100 + scores.df))
