"""Refitting to simulated counts, carrier and all."""

from collections.abc import Callable, Iterator

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.glm.model import Model
from etglm._estimate.grid.counts import Counts
from etglm._infer.sandwich import stratum_sizes
from etglm._infer.units import Units, clusters


def draw(random: np.random.Generator, expected: Array) -> Array:
    """Multinomial counts with this expectation, whose total need not be whole."""
    total, filled = expected.sum(), expected > 0
    size = int(np.clip(round(total), 1, 2**62))
    counts = np.zeros(expected.shape)
    counts[filled] = random.multinomial(size, expected[filled] / total) * (total / size)
    return counts


def resampler(counts: Counts, random: np.random.Generator) -> Callable[[], Array]:
    """Draws of the counts, by resampling rows or whole clusters."""
    units = clusters(counts)
    if units is None:
        rows = counts.values / counts.row_weights
        return lambda: draw(random, rows) * counts.row_weights
    if units.strata is not None:
        return _within_strata(units, random, counts.values.shape)
    # Few clusters could leave a group empty, so each group that has its own keeps their number.
    home = np.zeros(len(units.repeats), int) if units.home is None else units.home
    strata = [np.flatnonzero(home == group) for group in np.unique(home)]

    def simulate() -> Array:
        times = np.zeros(len(home))
        for mine in strata:
            times[mine] = draw(random, units.repeats[mine])
        return np.maximum(units.matrix.T @ times, 0).reshape(counts.values.shape)

    return simulate


def _within_strata(
    units: Units, random: np.random.Generator, shape: tuple[int, ...]
) -> Callable[[], Array]:
    """Rao and Wu's (1988) bootstrap: m - 1 of a stratum's m units, each weighted m / (m - 1).

    A unit that is alone in its stratum is taken twice or not at all.
    """
    assert units.strata is not None
    order = np.argsort(units.strata, kind="stable")
    strata = np.split(order, np.flatnonzero(np.diff(units.strata[order])) + 1)
    kept = 1 - 1 / stratum_sizes(units.repeats, units.strata)

    def simulate() -> Array:
        times = 2 * random.integers(2, size=len(order))[units.strata] * units.repeats
        for mine in strata:
            if kept[mine[0]] < 1:
                times[mine] = draw(random, units.repeats[mine] * kept[mine]) / kept[mine]
        return np.maximum(units.matrix.T @ times, 0).reshape(shape)

    return simulate


def refits(
    model: Model, simulate: Callable[[], Array], times: int, purpose: str
) -> Iterator[Model]:
    """Yield a refit for each set of simulated counts that has one."""
    failures = 0
    for _ in progress(range(times), purpose):
        counts = simulate()
        try:
            if not counts.sum(axis=1).all():
                raise NotEstimable("a group is empty")
            yield model.refitted(counts)
        except NotEstimable:
            failures += 1
        if failures > times / 5:
            raise NotEstimable(
                f"The {purpose} failed: over a fifth of the simulated samples cannot be fitted. "
                "The data, or one group, are too few for these terms. Use fewer terms."
            )
