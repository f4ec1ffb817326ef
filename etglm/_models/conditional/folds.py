"""The rows on which `auto` searches, and their folds. Neither depends on the rows' order."""

import numpy as np
import pandas as pd

from etglm._base.types import Array
from etglm._models.conditional.model_frame import ModelFrame
from etglm._models.conditional.read import Cases
from etglm._read.masses import Masses

_FOLDS = 5
MOST_ROWS = 8000


def searched(frame: ModelFrame, seed: int) -> ModelFrame:
    """At most about 8,000 rows, each one observation, so that `counts` is as good as repeats.

    Rows that are equal by chance, as counts in a few groups are, may fall in different folds.
    Copies may not, since a model that has seen one would be praised for predicting another: each
    set of them becomes one row, with their summed weight.
    """
    cases, masses = frame.cases, frame.cases.masses
    if masses.clusters is not None:
        return frame.sampled(seed)
    order = np.lexsort((masses.single, cases.ranks))
    starts = np.flatnonzero(np.diff(cases.ranks[order], prepend=-1))
    if masses.frequencies.sum() > len(starts) and _are_copies(frame, order[starts]):
        rows, weights = order[starts], np.add.reduceat(masses.weights[order], starts)
        keep = np.sort(np.random.default_rng(seed).permutation(len(rows))[:MOST_ROWS])
        rows, weights = rows[keep], weights[keep]
    else:  # a systematic sample of the observations
        ends = masses.frequencies[order].cumsum()
        count = int(min(max(round(ends[-1]), len(starts)), MOST_ROWS))
        rows = order[ends.searchsorted((np.arange(count) + 0.5) * ends[-1] / count)]
        weights = masses.single[rows]
    return frame.take(rows, Masses.of_rows(len(rows), weights if np.ptp(weights) else None))


def _are_copies(frame: ModelFrame, distinct: Array) -> bool:
    """Whether the response alone, or the covariates alone, nearly tell the distinct rows apart."""
    columns, own = frame.cases.columns, frame.response.columns
    given = pd.DataFrame(
        {k: v[distinct] for k, (name, v) in enumerate(columns.items()) if name not in own}
    )
    most = max(len(np.unique(frame.y[distinct])), len(given.drop_duplicates()))
    return most >= max(0.9 * len(distinct), 20)


def folds_of(cases: Cases, seed: int) -> Array:
    """Each row's fold, for rows in the order of `searched`. A cluster stays whole."""
    units = np.arange(len(cases.index))
    if (clusters := cases.masses.clusters) is not None:
        firsts = pd.Series(cases.ranks).groupby(clusters).agg(["min", "sum"])
        units = np.lexsort(firsts.to_numpy().T).argsort()[clusters]
    return np.asarray(np.random.default_rng(seed).permutation(units.max() + 1)[units] % _FOLDS)
