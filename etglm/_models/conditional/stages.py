"""The stages of a conditional fit, on designs that are already built."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._models.conditional import tilting
from etglm._models.conditional.distributions import BlockName, Forecaster
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Predictor, Span, predictor_of, span_of, subsample
from etglm._models.conditional.response import Response
from etglm._models.conditional.tilting import Cells, Tilted

# How far each predictor may extrapolate, as a multiple of the range that it has on the rows.
_REACH: dict[BlockName, float] = {"location": np.inf, "scale": 0.25, "shape": 0.05, "atoms": 1.0}
_SEARCHED: dict[BlockName, float] = {"location": 0.25}  # if a search chose the terms
OFFSETS: tuple[BlockName, BlockName] = ("offset", "scale offset")
TUNING_ROWS = 20_000


class Smoothing(NamedTuple):
    """What a summary says of the pooled density."""

    carrier: str = ""
    bandwidth: float = np.nan
    edf: float = 0.0  # beyond its mean and its spread


@dataclass(frozen=True)
class StagedFit(ABC):
    """A fit, with what it knows of each row. Location, scale and pooled density come first."""

    response: Response
    _: KW_ONLY
    atoms: Tilted | None = None
    separated: bool = False
    tilt: Tilted | None = None
    penalty: float | None = None
    offset_terms: tuple[int, int] = (0, 0)  # how many there are in μ and in log σ

    if TYPE_CHECKING:

        @property
        def pooled(self) -> Pooled: ...
        @property
        def smoothing(self) -> Smoothing: ...

    @property
    @abstractmethod
    def _own_blocks(self) -> dict[BlockName, tuple[Span, Array]]: ...

    @property
    @abstractmethod
    def shape_rows(self) -> tuple[Cells, Array]:
        """The cells on which the shape is fitted, and what each row says of them."""

    @abstractmethod
    def with_scale(self, scale: Span) -> Self:
        """Location and scale again, with other columns in the scale."""

    @property
    def blocks(self) -> dict[BlockName, tuple[Span, Array]]:
        """Each block's columns, and its coefficients in them."""
        later: dict[BlockName, Tilted | None] = {"shape": self.tilt, "atoms": self.atoms}
        return self._own_blocks | {k: (v.span, v.theta) for k, v in later.items() if v is not None}

    @property
    def edf(self) -> float:
        own = sum(span.width for span, _ in self._own_blocks.values()) + self.smoothing.edf
        return own + sum(part.edf for part in (self.tilt, self.atoms) if part is not None)

    @cached_property
    def forecaster(self) -> Forecaster:
        reach = _REACH if self.response.widening is None else _REACH | _SEARCHED
        predictors = {
            name: predictor_of(span, theta, reach[name])
            for name, (span, theta) in self.blocks.items()
        }
        for name, count in zip(OFFSETS, self.offset_terms, strict=True):
            if count:
                ones, line = np.ones((count, 1)), np.array([np.inf])
                predictors[name] = Predictor(np.arange(1, count + 1), ones, -line, line)
        return Forecaster(self.response.outcome, self.pooled, predictors)

    def tilted(self, design: Array, penalty: float | None, seed: int) -> Self:
        """Add the shape's terms. Without a penalty, one is chosen, on a sample of a long table."""
        if design.shape[1] == 1 or (span := span_of(design, self.response.masses)).width == 1:
            return self
        (cells, observed), start = self.shape_rows, None
        if penalty is None:
            rows = subsample([self.response.y, *design.T[1:3]], span.masses, TUNING_ROWS, seed)
            tried, penalty = tilting.best_tilt(cells, span.take(rows), observed[rows])
            start = tried.theta
        tilt = tilting.shape_tilt(cells, span, observed, penalty, start)
        return replace(self, tilt=tilt, penalty=penalty)


@dataclass(frozen=True)
class Stages(StagedFit):
    """For exact values, whose location and scale come from equations that assume no shape."""

    placed: LocationScale
    pooled: Pooled
    smoothing: Smoothing

    @property
    def _own_blocks(self) -> dict[BlockName, tuple[Span, Array]]:
        placed = self.placed
        return {
            "location": (placed.location, placed.beta[:, None]),
            "scale": (placed.scale, placed.gamma[:, None]),
        }

    @property
    def points(self) -> Array:
        return self.response.residual_points(self.placed)

    @property
    def shape_rows(self) -> tuple[Cells, Array]:
        return self.pooled.cells, self.pooled.terms(self.points)

    def with_scale(self, scale: Span) -> "Stages":
        return replace(self, placed=self.response.placed(self.placed.location, scale))
