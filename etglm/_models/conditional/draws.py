"""Other conditional fits that the data also allow, and intervals from a function's values on them.

The coefficients of every block, with some that tilt the pooled density, are drawn from the normal
law that has their sandwich covariance (Krinsky and Robb 1986).
"""

import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import cast

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array, Foreign, Name
from etglm._estimate.density.piecewise import Table
from etglm._infer.estimates import estimate_table, normal_draws, numbers
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.equations import LikelihoodEquations, Moment, moment_of, sandwich
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Predictor
from etglm._models.conditional.read import NewRows
from etglm._models.conditional.record import ConditionalRecord
from etglm._models.conditional.sampling import DEGREE, SamplingDistribution, polynomials
from etglm._models.conditional.stages import StagedFit, Stages

_REMEMBERED = 200  # tables and designs
_SHORT = 0.1  # the w of an open end that is drawn in, in standard deviations
_EXAMPLE = "estimate(lambda c: c.given(x=0).median())"


def open_ends(stages: StagedFit) -> list[tuple[float, float]]:
    """Below and above: the last residual that says where its row lies, and the mass beyond it."""
    found, bounds = [(-np.inf, 0.0), (np.inf, 0.0)], stages.response.bounds
    if not isinstance(stages, IntervalStages) or bounds is None:
        return found
    ends, table = stages.point.model.ends, Table(stages.pooled.nodes, stages.pooled.log)
    seen, (low, high) = stages.e[ends.part_signs[ends.part] > 0], stages.response.outcome.scale.ends
    if (~bounds.exact & (bounds.low <= low)).any():
        found[0] = seen.min(), float(table.cdf(seen.min(keepdims=True))[0])
    if (~bounds.exact & (bounds.high >= high)).any():
        found[1] = seen.max(), float(table.sf(seen.max(keepdims=True))[0])
    return found


def sampling_distribution(stages: StagedFit) -> SamplingDistribution:
    """The joint normal law of θ and of a tilt B(e)'a of the pooled density.

    For exact values, a is the rows' mean of each of B's orthonormal polynomials. It would be zero
    but for smoothing bias and noise, so the draws are centred on it.
    """
    ends = np.array(open_ends(stages))[:, 0]
    if isinstance(stages, IntervalStages):
        density, own = stages.point.density, stages.as_v(np.array([0.0, 1.0]))
        gradients = (
            density.gradients / [[density.sd], [1]] * (not stages.point.model.negative_binomial)
        )
        standardiser = np.array([own[0], own[1] - own[0]])
        return SamplingDistribution(
            LikelihoodEquations(stages).sandwich(joint_use=True).covariance,
            0 * density.a,
            standardiser,
            gradients,
            ends,
        )
    assert isinstance(stages, Stages)
    pooled, masses = stages.pooled, stages.response.masses
    functions = polynomials(pooled)
    # The draws shift and stretch f0 itself, so the slopes are averaged over it, not over the rows.
    slopes = (
        np.diff(functions, axis=0).T
        * Table(pooled.nodes, pooled.log).masses
        / np.diff(pooled.nodes)
    )
    values = moment_of(stages, replace(pooled, basis=functions)).values
    moment = Moment(values, slopes.sum(axis=1), slopes @ (pooled.nodes[1:] + pooled.nodes[:-1]) / 2)
    means, covariance = masses.mean(moment.values), sandwich(stages, moment).covariance
    # The j-th polynomial resolves a share of about 1 / j² at the ends, and needs a row there.
    taper = 1 / np.sqrt(1 + (np.arange(1, DEGREE + 1) ** 2 / (4 * masses.size)) ** 2)
    factors = np.r_[np.ones(len(covariance) - DEGREE), taper]
    if stages.tilt is not None:  # the shape's constant only makes up for the pooled density
        first = stages.placed.location.width + stages.placed.scale.width
        factors[first : first + stages.tilt.theta.shape[1]] = 0
    centre = means * taper * (stages.tilt is None)
    return SamplingDistribution(
        covariance * np.outer(factors, factors), centre, None, np.zeros((2, DEGREE)), ends
    )


@dataclass(frozen=True)
class _Moved(Predictor):
    """A predictor whose change is not held back by its limits."""

    change: Array

    def __call__(self, design: Array) -> Array:
        return np.asarray(super().__call__(design) + self._own(design) @ self.change)


@dataclass(frozen=True, kw_only=True)
class _Drawn(ConditionalRecord):
    """A function asks every draw about the same rows, so the draws read and code them once."""

    memory: dict[Foreign, Foreign]

    def read(self, table: Foreign, response: bool) -> NewRows:
        try:
            key = pickle.dumps(table), response
        except Exception:  # any object of the user's may refuse
            return super().read(table, response)
        if key not in self.memory:
            if len(self.memory) > _REMEMBERED:
                self.memory.clear()
            self.memory[key] = super().read(table, response)
        return cast(NewRows, self.memory[key])

    def designs(self, columns: Mapping[Name, Foreign], rows: int) -> dict[BlockName, Array]:
        if id(columns) not in self.memory:  # they are kept too, so that the id stays theirs
            self.memory[id(columns)] = super().designs(columns, rows), columns
        return dict(self.memory[id(columns)][0])


@dataclass(frozen=True)
class Draws:
    record: ConditionalRecord
    _memory: dict[Foreign, Foreign] = field(default_factory=dict, init=False)

    @property
    def _sampling(self) -> SamplingDistribution:
        if (found := self.record.later.sampling) is None:
            raise ValueError(
                "This result was stored by an earlier etglm, without what its intervals need. "
                "Refit it with update(data=...)."
            )
        return found

    @property
    def df(self) -> float:
        """That of a typical coefficient of the location."""
        own = self.record.evidence.blocks["location"].df
        return float(np.median(own[~np.isnan(own)])) if not np.isnan(own).all() else 1.0

    def _with(self, pooled: Pooled, change: Array) -> ConditionalRecord:
        record, evidence = self.record, self.record.evidence
        predictors, blocks = dict(record.forecaster.predictors), {}
        for name, block in evidence.blocks.items():
            step = change[evidence.places[name]].reshape(block.theta.shape)
            predictors[name] = _Moved(**vars(predictors[name]), change=block.transform @ step)
            blocks[name] = replace(block, theta=block.theta + step)
        forecaster = replace(record.forecaster, pooled=pooled, predictors=predictors)
        own = {one.name: getattr(record, one.name) for one in fields(ConditionalRecord)}
        own |= {"forecaster": forecaster, "evidence": replace(evidence, blocks=blocks)}
        return _Drawn(**own, memory=self._memory)

    def records(self) -> Iterator[ConditionalRecord]:
        sampling, pooled = self._sampling, self.record.forecaster.pooled
        functions, size = sampling.functions(pooled), len(self.record.evidence.theta)
        for draw in normal_draws(sampling.covariance, self.record.request.options["random_state"]):
            yield self._with(sampling.tilted(pooled, functions, draw[size:]), draw)

    def with_short_ends(self) -> ConditionalRecord | None:
        """The fit with the mass of each open end drawn in towards the last residual."""
        ends, pooled = self._sampling.ends, self.record.forecaster.pooled
        if np.isinf(ends).all():
            return None
        # A distance d beyond becomes w log(1 + d / w). Each node keeps its mass and its tilt.
        past, own = (one - np.clip(one, *ends) for one in (pooled.edges, pooled.nodes))
        edges = pooled.edges - past + np.sign(past) * _SHORT * np.log1p(np.abs(past) / _SHORT)
        short = replace(pooled, edges=edges, log=pooled.log + np.log1p(np.abs(own) / _SHORT))
        return self._with(short, 0 * self.record.evidence.theta)


def intervals(
    draws: Draws, func: Callable[[ConditionalRecord], Foreign], alpha: float, warns: bool = True
) -> pd.DataFrame:
    """The table of `estimate`, with a warning for any number that rests on an open end."""
    short = draws.with_short_ends()
    table = estimate_table(func, draws.record, draws.records(), alpha, draws.df, _EXAMPLE)
    if not warns or short is None or len(other := numbers(func(short), _EXAMPLE)[0]) != len(table):
        return table
    own, se = table["estimate"].to_numpy(), np.nan_to_num(table["se"].to_numpy(), nan=np.inf)
    with np.errstate(invalid="ignore"):
        rests = np.abs(other - own) > np.minimum(0.5 * se, np.maximum(0.1 * np.abs(own), 0.05 * se))
    if (rests := rests & (se > 0)).any():
        warn(
            f"Row {table.index[rests].tolist()[0]!r} of the estimate rests on the open end, beyond "
            "the last value that was seen. Its shape is assumed and not measured, so the interval "
            "may be too narrow. Ask for a quantile or a probability within the range observed.",
            DataWarning,
        )
    return table
