"""The score test for clusters and weighted rows, with its variance taken from those units."""

import numpy as np

from etglm._base.types import Array
from etglm._infer.groups.logit import Scores
from etglm._infer.groups.permutation import (
    NEGLIGIBLE,
    factorised,
    normal_root,
    permutations,
    ranked,
    whole,
)
from etglm._infer.pvalues import TestResult, from_draws, from_law, wald_test
from etglm._infer.sandwich import sandwich, satterthwaite
from etglm._infer.units import Units

_PRIOR = 3.0  # units' worth of the pooled variance that each group's own is drawn towards
_PERMUTED = 150  # units of a group; more say nothing new about the statistic's law
_FLIPPED = 1000


def sandwich_test(
    units: Units, scores: Scores, alike: Scores, random: np.random.Generator
) -> TestResult:
    """U' V⁻¹ U / df, with U the total score and V the sum of each group's variance among its units.

    `alike` holds the scores that the same columns have where the groups do not differ.
    """
    if units.strata is not None:
        return _stratified(units, scores)
    if units.home is None:
        return _flipped(units, scores.oriented(), random)
    home, repeats, sizes = units.home, units.repeats, units.by_group.data
    numbers, masses = units.numbers, np.bincount(home, repeats * sizes)
    total = (units.matrix.T @ repeats) @ scores.flat
    own = units.centred(scores.flat) / np.sqrt(numbers - 1 + _PRIOR)[home, None]
    own *= np.sqrt(numbers)[home, None]
    prior = _prior(scores, np.bincount(home, repeats * sizes**2) / masses, numbers)
    squares = (own**2).sum(axis=1)
    variance = own.T * repeats @ own + _scaled(prior, repeats @ squares)
    statistic = float(total @ np.linalg.solve(variance, total)) / scores.df
    # Welch's degrees of freedom, from each group's part in the variance.
    lengths = np.einsum("ij,ji->i", own, np.linalg.solve(variance, own.T))
    parts = np.bincount(home, repeats * lengths)
    df_denom = float(satterthwaite(parts, np.maximum(numbers - 1, 1)))
    observed = from_law(statistic, scores.df, max(df_denom, 1))
    if repeats @ lengths**2 < NEGLIGIBLE * 2 * scores.df and numbers.min() > _PERMUTED:
        return observed
    return _permuted(observed, units, home, alike, random)


def _prior(scores: Scores, typical: Array, numbers: Array) -> tuple[Array, float]:
    """The shape of the variance that the groups borrow, and its size beside their own."""
    borrowed = _PRIOR / (numbers - 1 + _PRIOR)
    weights = scores.expected * typical[:, None]
    shape = scores.flat.T * (weights * borrowed[:, None]).ravel() @ scores.flat
    return shape, float((1 - borrowed) @ (weights * scores.lengths).sum(axis=1))


def _scaled(prior: tuple[Array, float], own: Array) -> Array:
    shape, size = prior
    return np.multiply.outer(np.maximum(own / max(size, 1e-300), 1e-12), shape)


def _permuted(
    observed: TestResult, units: Units, home: Array, scores: Scores, random: np.random.Generator
) -> TestResult:
    """Move whole units between groups. The statistic is studentised, so they need not be alike."""
    features, loadings = factorised(scores)
    sizes, masses = units.by_group.data, np.bincount(home, units.repeats * units.by_group.data)
    totals = np.c_[units.matrix @ np.tile(features, (units.groups, 1)), sizes]
    chosen = []
    for group, number in enumerate(units.numbers):
        mine = np.flatnonzero(home == group)
        mine = mine[ranked((totals[mine, :-1] ** 2).sum(axis=1))]
        kept = np.clip(round(number), 1, _PERMUTED)
        chosen.append(mine.repeat(whole(units.repeats[mine] * kept / number)))
    numbers = np.array([len(mine) for mine in chosen])
    pool = np.concatenate([totals[mine] / sizes[mine].mean() for mine in chosen])
    pool[:, :-1] -= pool[:, -1:] * pool[:, :-1].mean(axis=0)
    typical = masses / numbers
    loadings, prior = loadings * typical[:, None, None], _prior(scores, typical, numbers)
    ends = np.cumsum(numbers)

    def draw(times: int) -> Array:
        moved = pool[permutations(random, times, len(pool))]
        sums = np.add.reduceat(moved, ends - numbers, axis=1)
        own = moved[..., :-1] - moved[..., -1:] * (sums[..., :-1] / sums[..., -1:]).repeat(
            numbers, 1
        )
        parts = [
            np.linalg.qr(part, mode="r") @ loading * np.sqrt(number / (number - 1 + _PRIOR))
            for part, loading, number in zip(
                np.split(own, ends[:-1], 1), loadings, numbers, strict=True
            )
        ]
        root = np.concatenate(parts, axis=1)
        variance = root.transpose(0, 2, 1) @ root + _scaled(prior, (root**2).sum(axis=(1, 2)))
        total = sums[..., :-1].reshape(times, -1) @ loadings.reshape(-1, scores.df)
        return np.asarray(
            (total * np.linalg.solve(variance, total[..., None])[..., 0]).mean(axis=1)
        )

    return from_draws(observed, draw, 30 * pool.size + 3 * scores.df * loadings.size)


def _stratified(units: Units, scores: Scores) -> TestResult:
    """Units of different strata cannot change places, so the total score gets Hotelling's test."""
    parts = np.asarray(units.matrix @ scores.flat)
    noise = sandwich(parts, counts=units.repeats, strata=units.strata)
    return wald_test(
        units.repeats @ parts, noise.matrix, noise.degrees_of_freedom(np.eye(scores.df))
    )


def _flipped(units: Units, scores: Scores, random: np.random.Generator) -> TestResult:
    """For clusters that span groups, as in a paired design: flip the sign of each one's score."""
    parts, repeats, df = np.asarray(units.matrix @ scores.flat), units.repeats, scores.df
    variance = parts.T * repeats @ parts
    variance += np.eye(df) * max(np.trace(variance) / repeats.sum(), 1e-12)
    parts = parts @ np.linalg.inv(np.linalg.cholesky(variance)).T
    observed = from_law(float(((repeats @ parts) ** 2).mean()), df)
    lengths = (parts**2).sum(axis=1)
    if repeats @ lengths**2 < NEGLIGIBLE * df:
        return observed
    order = ranked(-lengths)
    first, rest = order[:_FLIPPED], order[_FLIPPED:]
    numbers = whole(repeats[first])
    normal = normal_root(parts[rest] * np.sqrt(repeats[rest, None]))

    def draw(times: int) -> Array:
        signs = 2 * random.binomial(numbers, 0.5, (times, len(first))) - numbers
        totals = signs @ parts[first] + random.normal(size=(times, len(normal))) @ normal
        return np.asarray((totals**2).mean(axis=1))

    return from_draws(observed, draw, len(first) * (30 + df))
