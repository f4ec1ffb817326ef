"""The mixtures that are tried on each kind of scores, and their weights by stacking."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._models.joint.em import SIZES, Folds
from etglm._models.joint.imputation import Points
from etglm._models.joint.mixture import NormalMixture
from etglm._models.joint.scores import NORMAL

_FOLDS, _REPEATS, _REPEATED_UP_TO = 5, 3, 2000
_ROWS_PER_COMPONENT = 4
_HOPELESS = 0.1  # nats a row for each axis, behind the best so far
_PRIOR_ROWS = 3
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True)
class Candidate:
    kind: str  # of scores
    name: str
    components: int  # in each fold
    mixture: NormalMixture  # the mean over the folds
    held_out: Array  # each point's log density, up to what all candidates share


def independence(points: Points) -> Candidate:
    z = points.scores[NORMAL]
    mixture = NormalMixture(np.ones(1), np.zeros_like(z[:1]), np.eye(z.shape[1])[None])
    return Candidate(NORMAL, "independence", 1, mixture, mixture.logpdf(z))


def normal_copula(points: Points) -> Candidate:
    """One normal with unit variances, whose margins are exactly the columns' own fits."""
    z = points.scores[NORMAL]
    second = z.T * points.weights @ z + np.eye(z.shape[1])
    correlations = second / np.sqrt(np.outer(second.diagonal(), second.diagonal()))
    mixture = NormalMixture(np.ones(1), np.zeros_like(z[:1]), correlations[None])
    return Candidate(NORMAL, "normal copula", 1, mixture, mixture.logpdf(z))


def candidates(points: Points, random: np.random.Generator) -> list[Candidate]:
    """With several axes of counts or atoms each component costs far more, so there are fewer."""
    units, boxed = points.units.max() + 1, points.boxed.sum()
    folds = min(_FOLDS, units)
    repeats = _REPEATS if len(points.units) <= _REPEATED_UP_TO and boxed < 2 else 1
    numbers = [random.permutation(units)[points.units] % folds for _ in range(repeats)]
    held_out = np.concatenate([fold == np.arange(folds)[:, None] for fold in numbers])
    found = [independence(points)]
    for kind in progress(points.scores, "dependence"):
        found += _on_scores(points, kind, held_out, SIZES[-1 if boxed < 5 else -4], random)
    return found


def _on_scores(
    points: Points, kind: str, held_out: Array, largest: int, random: np.random.Generator
) -> Iterator[Candidate]:
    z, size = points.scores[kind], points.weights.sum()
    normal_scores, d = points.boxed | (kind == NORMAL), z.shape[1]
    folds = Folds(z, points.weights, held_out, normal_scores, points.bounded)
    normal = folds.normal(0.01)
    for name, fitted in (("shrunk normal", folds.normal(d)), ("normal", normal)):
        logs = folds.held_out_logs(fitted) + points.jacobians[kind]
        yield Candidate(kind, name, 1, fitted.averaged, logs)
    best, ladder = logs, folds.ladder(normal if size > 5 * d else folds.normal(d), random)
    for count in (k for k in SIZES if k <= min(largest, size / _ROWS_PER_COMPONENT)):
        logs = folds.held_out_logs(fitted := next(ladder)) + points.jacobians[kind]
        yield Candidate(kind, f"mixture of {count} normals", count, fitted.averaged, logs)
        gain = points.weights @ (logs - best) / size
        if gain < -_HOPELESS:
            return
        best = logs if gain > 0 else best


def stack(tried: Sequence[Candidate], weights: Array) -> Array:
    """The weights a that maximise Σ_i w_i log Σ_m a_m f_m(z_i), where f_m was fitted without row i.

    This is stacking (Smyth and Wolpert, 1999), solved by EM. So that noise gives no weight to large
    mixtures, K components cost 2 log K in all, and a few rows' worth of prior goes to the best.
    The first candidate, independence, keeps one row's weight, for rows that fit no pattern.
    """
    size, costs = weights.sum(), 2 * np.log([one.components for one in tried])
    logs = np.array([one.held_out for one in tried]) - costs[:, None] / size
    prior = _PRIOR_ROWS * special.softmax(logs @ weights)
    likelihoods = np.exp(np.maximum(logs - logs.max(axis=0), -50))
    shares = np.full(len(tried), 1 / len(tried))
    for _ in range(200):
        posterior = shares * (likelihoods @ (weights / (shares @ likelihoods)))
        shares = (posterior + prior) / (size + _PRIOR_ROWS)
    shares = np.where(shares < min(_LEAST_WEIGHT, 5 / size), 0, shares)
    shares *= size / (size + 1) / shares.sum()
    shares[0] += 1 / (size + 1)
    return shares


def combined(tried: Sequence[Candidate], shares: Array) -> dict[str, NormalMixture]:
    """One mixture for each kind of scores that has any weight."""
    parts: dict[str, list[NormalMixture]] = {}
    for one, share in zip(tried, shares, strict=True):
        if share:
            parts.setdefault(one.kind, []).append(one.mixture.times(share))
    return {kind: NormalMixture.joined(mixtures) for kind, mixtures in parts.items()}
