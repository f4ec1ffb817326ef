"""What the shared stages may ask of a fit whose rows were censored or truncated."""

from typing import Protocol

from etglm._base.types import Array, Interval
from etglm._infer.inference import Inference


class Observed(Protocol):
    """All is in x's units. A group of None stands for all the rows, pooled."""

    @property
    def llf(self) -> float: ...

    def inference(self, plain: Inference) -> Inference:
        """The same inference, but from the observed rows and not from the spread-out counts."""

    def seen(self, group: int | None = None) -> Interval:
        """Where the open ends begin, beyond which the shape is a guess. Infinite if not open."""

    def bars(self, group: int | None = None) -> tuple[Array, Array, Array] | None:
        """The closed brackets' ends and heights, or None if the rows have no histogram."""

    def steps(self, group: int | None = None) -> tuple[Array, Array]:
        """Increasing values, and the nonparametric estimate of the cdf at each."""
