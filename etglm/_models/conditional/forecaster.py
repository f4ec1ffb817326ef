"""From the designs of any rows to their distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import softmax

from etglm._base.types import Array
from etglm._models.conditional.distributions import Distributions
from etglm._models.conditional.outcome import Outcome
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Predictor

BlockName = Literal["location", "scale", "shape", "atoms", "offset", "scale offset"]

_FARTHEST = 240.0


@dataclass(frozen=True)
class Forecaster:
    """There is a predictor for the shape only if it has terms, and for atoms only if any exist."""

    outcome: Outcome
    pooled: Pooled
    predictors: dict[BlockName, Predictor]

    def distributions(self, designs: Mapping[BlockName, Array]) -> Distributions:
        values = {name: one(designs[name]) for name, one in self.predictors.items()}
        mu = (values["location"] + values.get("offset", 0))[:, 0]
        sigma = np.exp(values["scale"] + values.get("scale offset", 0))[:, 0]
        if self.outcome.scale:  # so far out, the response would overflow
            mu = np.clip(mu, -_FARTHEST, _FARTHEST)
        logits = np.c_[np.zeros(len(mu)), values.get("atoms", np.empty((len(mu), 0)))]
        shares = softmax(logits, axis=1)
        return Distributions(self.outcome, self.pooled, mu, sigma, values.get("shape"), shares)
