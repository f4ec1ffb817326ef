"""The score test for independent rows, calibrated by giving the rows other labels."""

import numpy as np

from etglm._base.types import Array
from etglm._infer.groups.logit import Scores, whitener
from etglm._infer.pvalues import TestResult, from_draws, from_law

# The share by which fourth moments may add to the variance of χ² before it stops serving.
NEGLIGIBLE = 0.02
_FAR_TAIL = 0.01
_PERMUTED_UP_TO = 3000  # rows
_SPLIT_UP_TO = 3000  # groups times cells


def whole(amounts: Array) -> Array:
    """Round so that every running total is right to a half. A shared row becomes whole again."""
    return np.diff(np.floor(np.cumsum(amounts) + 0.5), prepend=0).astype(np.int64)


def factorised(scores: Scores) -> tuple[Array, Array]:
    """Where the groups do not differ, a row's score is features[cell] @ loadings[group]."""
    pooled = scores.expected.sum(axis=0)
    mixing = np.random.default_rng(0).normal(size=(len(scores.values), scores.df, scores.df + 8))
    mixed = (scores.values @ mixing).sum(axis=0)
    root = np.sqrt(pooled / pooled.sum())[:, None]
    features = mixed @ whitener(mixed * root, 1e-6 * np.linalg.norm(mixed * root))
    return features, (features * root**2).T @ scores.values


def plain_test(
    counts: Array, scores: Scores, kept: float, random: np.random.Generator
) -> TestResult:
    """`kept` is how many coefficients the null has for each group: 1 if they do not differ."""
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
            return _permuted(observed, counts, scores, random)
        return _split_anew(observed, scores, fourth, random)
    # Around fitted shares χ² holds its level better than the draws do, but not in its far tail,
    # which one outlying row in a small group can reach.
    if observed.pvalue >= _FAR_TAIL:
        return observed
    drawn = _split_anew(observed, scores, fourth, random).pvalue
    return observed._replace(pvalue=float(np.clip(drawn, observed.pvalue, _FAR_TAIL)))


def _permuted(
    observed: TestResult, counts: Array, scores: Scores, random: np.random.Generator
) -> TestResult:
    features, loadings = factorised(scores)
    sizes = np.maximum(whole(counts.sum(axis=1)), 1)
    # In this order the cells that share a far row are neighbours, on any number of axes.
    order = np.argsort((features**2).sum(axis=1))
    rows = features[order].repeat(whole(counts.sum(axis=0)[order] * sizes.sum() / counts.sum()), 0)
    left, _, right = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rows = left @ right * np.sqrt(counts.sum())  # with the moments that rounding disturbed
    starts, loadings = np.cumsum(sizes) - sizes, loadings.reshape(-1, scores.df)

    def draw(times: int) -> Array:
        places = random.random((times, len(rows))).argsort(axis=1)
        sums = np.stack([np.add.reduceat(column[places], starts, 1) for column in rows.T], axis=2)
        return np.asarray(((sums.reshape(times, -1) @ loadings) ** 2).mean(axis=1))

    return from_draws(observed, draw, 30 * len(rows) + loadings.size)


def _split_anew(
    observed: TestResult, scores: Scores, fourth: Array, random: np.random.Generator
) -> TestResult:
    """Split the cells that weigh most by the null's shares. The others add a normal vector."""
    pooled = scores.expected.sum(axis=0)
    order = np.argsort(-fourth / pooled)
    rows = whole(pooled[order])
    number = max(_SPLIT_UP_TO // len(scores.values), 100)
    chosen = np.flatnonzero(rows)[:number]
    cells, rest, rows = order[chosen], order[chosen[-1] + 1 :], rows[chosen]
    shares = (scores.expected[:, cells] / pooled[cells]).T
    values = scores.values[:, cells].transpose(1, 0, 2).reshape(-1, scores.df)
    others = scores.values[:, rest] * np.sqrt(scores.expected[:, rest])[..., None]
    normal = np.linalg.qr(np.r_[others.reshape(-1, scores.df), np.zeros((1, scores.df))], mode="r")
    spread = np.r_[values * np.sqrt(shares * rows[:, None]).reshape(-1, 1), normal]
    white = whitener(spread, 1e-6)
    values, normal = values @ white, normal @ white

    def draw(times: int) -> Array:
        split = random.multinomial(rows, shares, (times, len(rows))).reshape(times, -1)
        totals = split @ values + random.normal(size=(times, len(normal))) @ normal
        return np.asarray((totals**2).sum(axis=1) / scores.df)

    return from_draws(observed, draw, len(values) * (100 + scores.df))
