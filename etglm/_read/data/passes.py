"""One pass over a block: its exact distinct values if they are few, or else counts on a lattice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from etglm._base.types import Array
from etglm._read.data import window
from etglm._read.data.blocks import Block, Chunk
from etglm._read.data.tally import BUDGET, PEEK, Tally, distinct, guess_step, listed, merge


def tally(block: Block, axes: Sequence[int], step: Array | None) -> Tally:
    """Count a block at this step: zero for exact values, None to guess."""
    if len(block) > BUDGET and (step is None or step.any()):
        chunk = block.take(slice(None, None, len(block) // PEEK | 1))
        peek = np.array([np.sort(chunk.values[axis]) for axis in axes])
        if peek.size and step is not None:
            return window.on_lattice(block, axes, step, peek)
        if peek.size and 2 * (1 + np.count_nonzero(peek[0, 1:] != peek[0, :-1])) > peek.shape[1]:
            return window.on_lattice(block, axes, _first_step(block, peek, chunk), peek)
    first, *others = block.in_threads(lambda part: _sorted_out(part, axes, step))
    return merge([first, *others]) if others else first


def _first_step(block: Block, peek: Array, chunk: Chunk) -> Array:
    """As coarse as is likely to serve, since every later stage pays for each cell that is filled.

    It must fill more cells than the budget, and be a small part of a typical bandwidth.
    """
    step, groups = guess_step(peek), len(block.roles.labels)
    if len(peek) > 1 or len(block) < 32 * BUDGET:
        return step
    x, sparse = peek[0], len(block) / PEEK / 2
    if groups > 1 and chunk.groups is not None:
        x = chunk.values[0][np.lexsort((chunk.values[0], chunk.groups))]
    gaps, finest = np.maximum(x[1:] - x[:-1], 0), step[0]
    widest = 100 * finest * len(block) ** -0.2
    while 2 * step[0] <= widest and np.minimum(gaps / (2 * step), sparse).sum() > 1.3 * BUDGET:
        step = 2 * step
    return step


def _sorted_out(block: Block, axes: Sequence[int], step: Array | None) -> Tally:
    result = None
    for chunk in block.chunks() if len(block) else [block.take(slice(0))]:
        part = _exactly(chunk, axes, len(block) > BUDGET)
        part = part if step is None else part.at(step)
        result = part if result is None else merge([result, part])
    assert result is not None
    return result


def _exactly(chunk: Chunk, axes: Sequence[int], tied: bool) -> Tally:
    plain = chunk.groups is None and chunk.counts is None and chunk.weights is None
    if len(axes) > 1 or not (plain or tied) or not len(x := chunk.values[axes[0]]):
        return distinct(listed(chunk, axes))
    low, high = chunk.low.take(axes), chunk.high.take(axes)
    if plain:
        values, counts = np.unique(x, return_counts=True)
        groups, masses = np.zeros(len(values), int), counts[None] * 1.0
        return Tally(values[:, None], groups, masses, np.zeros(1), low, high, chunk.dropped)
    # Hashing is far quicker than sorting rows that carry masses.
    codes, values = pd.factorize(x, size_hint=1024)
    groups = np.zeros(len(values), int)
    if chunk.groups is not None:
        codes, pairs = pd.factorize(chunk.groups * len(values) + codes, size_hint=1024)
        groups, values = pairs // len(values), values[pairs % len(values)]
    masses = np.array(
        [np.bincount(codes, m if np.ndim(m) else None) for m in chunk.masses()], float
    )
    return distinct(Tally(values[:, None], groups, masses, np.zeros(1), low, high, chunk.dropped))
