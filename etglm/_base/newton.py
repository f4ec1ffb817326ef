"""Newton's method with step halving, for any objective that can give its own Newton step."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Foreign

_STEPS = 400  # far from the maximum of an exponential, a step gains only one unit of its log
_HALVINGS = 200
_ROUND_OFF = 1e-13  # of an objective, relative to the sum of its terms' sizes
_STALLED = 1e5  # the factor on the tolerance once round-off hides what is left to gain


class Point(Protocol):
    """An objective at θ.

    For a batch of separate problems, θ and the step are (batch, p), and all else is (batch,).
    """

    @property
    def theta(self) -> Array: ...

    @property
    def objective(self) -> Foreign: ...

    def newton_step(self) -> tuple[Array, Foreign]:
        """The step H⁻¹g, and a distance from the maximum, such as the decrement g'H⁻¹g."""


P = TypeVar("P", bound=Point)


def maximise(
    at: Callable[[Array], P],
    start: P,
    tolerance: float,
    failure: str,
    *,
    size: float = 0.0,
    steps: int = _STEPS,
) -> tuple[P, int]:
    """The point whose distance from the maximum is under `tolerance`, and the steps to reach it.

    `at(θ)` evaluates the objective, and `size` is as for `line_search`. Without convergence it
    raises `NotEstimable(failure)`. See Boyd and Vandenberghe (2004), section 9.5.
    """
    point = start
    with np.errstate(over="ignore", invalid="ignore"):
        for taken in range(steps):
            step, distance = point.newton_step()
            if (largest := np.asarray(distance).max()) < tolerance:
                return point, taken
            if not np.isfinite(largest):
                break
            moved, stalled = line_search(at, point, step, size)
            if stalled and largest < _STALLED * tolerance:
                return moved, taken + 1
            if moved is point:
                break
            point = moved
    raise NotEstimable(failure)


def line_search(
    at: Callable[[Array], P], point: P, step: Array, size: float = 0.0
) -> tuple[P, bool]:
    """Halve the step until the objective does not fall. Also says if it gained only round-off.

    That is judged against |objective| + `size`: pass the number of rows, for a log-likelihood
    whose terms may cancel. If no step will do, `point` itself comes back.
    """
    noise = _ROUND_OFF * (size + abs(point.objective))
    for _ in range(_HALVINGS):
        moved = at(point.theta + step)
        gain = np.asarray(moved.objective - point.objective)
        if (accepted := gain >= -noise).all():
            return moved, bool((gain <= noise).all())
        step = np.where(accepted[..., None], step, step / 2)
    return point, True
