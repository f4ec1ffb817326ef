"""Refitting to simulated counts, carrier and all."""

from collections.abc import Callable, Iterator

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.glm.model import Model


def draw(random: np.random.Generator, expected: Array) -> Array:
    """Multinomial counts with this expectation, whose total need not be whole."""
    total, filled = expected.sum(), expected > 0
    size = int(np.clip(round(total), 1, 2**62))
    counts = np.zeros(expected.shape)
    counts[filled] = random.multinomial(size, expected[filled] / total) * (total / size)
    return counts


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
