"""Rules that need only the sample, on a line or on a circle."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from etglm._base.types import Array, Interval
from etglm._base.weighted import moments, quantiles
from etglm._estimate.bandwidth.plugin import normal_reference, product_plugin, sheather_jones
from etglm._estimate.bandwidth.ties import Ties
from etglm._read.data.recoding import wrapped
from etglm._read.data.sample import Sample


def _scale(x: Array, weights: Array, normal_range: float) -> float:
    """The smaller of the sd and the scaled interquartile range; the sd if ties close that range."""
    lower, upper = quantiles(x, weights, [0.25, 0.75])
    sd = moments(x, weights)[1]
    return min(sd, (upper - lower) / normal_range) or sd


def _thumb(factor: float) -> Callable[[Sample, Sequence[Ties]], Array]:
    """The normal reference rule: factor × min(sd, IQR / 1.34) × n^(-1/5) (Silverman 1986)."""

    def rule(sample: Sample, ties: Sequence[Ties]) -> Array:
        scales = np.array([_scale(t.x, t.weights, 1.34) for t in ties])
        if len(ties) == 1:
            return factor * scales * sample.size**-0.2
        return factor / 1.06 * scales * normal_reference(sample.size, len(ties))

    return rule


def _one_axis(ties: Ties) -> float:
    h = _on_a_line(ties)
    return plug_in(ties.x, ties.levelled, ties.period, h, ties.resolution) if ties.period else h


def _on_a_line(ties: Ties) -> float:
    if ties.heap is None:
        return sheather_jones(
            ties.x, ties.weights, _scale(ties.x, ties.weights, 1.349), ties.resolution
        )
    # A heap has no best bandwidth. The other values choose, up to a rule of thumb for all.
    ceiling = 0.9 * moments(ties.x, ties.weights)[1] * ties.weights.sum() ** -0.2
    if ties.levelled.sum() < 2:
        return ceiling
    scale = _scale(ties.x, ties.levelled, 1.349)
    return min(sheather_jones(ties.x, ties.levelled, scale, ties.resolution), ceiling)


def _sj(sample: Sample, ties: Sequence[Ties]) -> Array:
    """Sheather and Jones's (1991) bandwidth for each axis, (axes,)."""
    if len(ties) == 1:
        return np.array([_one_axis(ties[0])])
    scales = np.array([_scale(t.x, t.weights, 1.349) for t in ties])
    alone = np.array([_one_axis(t) for t in ties])
    floors = [max(t.resolution, h if t.heap else 0) for t, h in zip(ties, alone, strict=True)]
    joint = product_plugin(
        sample.points, sample.weights, scales, np.maximum(floors, sample.step / 2), sample.step
    )
    # Correlation narrows a product kernel's best bandwidth, to fight a bias that the terms x:y
    # remove for nothing. Undo that, as far as each axis's own shape allows.
    alone *= normal_reference(sample.size, len(ties)) / normal_reference(sample.size, 1)
    chosen = np.clip(alone, joint, joint * _sd_over_conditional_sd(sample))
    return np.where([bool(t.period) for t in ties], np.minimum(alone, 2 * chosen), chosen)


def _sd_over_conditional_sd(sample: Sample) -> Array:
    """For each axis given the others. Far rows are pulled in, so that they cannot decide it."""
    middles = [quantiles(m.x, m.weights, 0.5)[0] for m in sample.margins]
    z = np.clip((sample.points - middles) / sample.spread, -4, 4)
    covariance = np.cov(z.T, aweights=sample.weights, ddof=0) + 1e-9 * np.eye(len(middles))
    return np.sqrt(covariance.diagonal() * np.linalg.inv(covariance).diagonal())


RULES = {"sj": _sj, "silverman": _thumb(0.9), "scott": _thumb(1.06)}


def by_rule(rule: str, sample: Sample, ties: Sequence[Ties], widening: float) -> Array:
    if sample.size < 2 - 1e-9 and sample.squares is sample.weights:
        raise ValueError(
            f"counts sum to {sample.size:g}, too few observations to choose a bandwidth. Pass the "
            "real frequencies, give a number as bandwidth, or pass proportions as weights=."
        )
    if sample.size < 2 and rule == "sj":
        rule = "silverman"
    return np.maximum(RULES[rule](sample, ties) * widening, [t.resolution for t in ties])


_HARMONICS = 256


def opened(sample: Sample, axis: int, period: Interval) -> Sample:
    """Cut the circle opposite the mean direction, so that a rule for a line sees one bulk."""
    x, length = sample.points[:, axis], period[1] - period[0]
    mean = np.angle(sample.weights @ np.exp(2j * np.pi * x / length)) * length / (2 * np.pi)
    places = wrapped(x, (mean - length / 2, mean + length / 2))
    return replace(sample, _margins=()).shared_out(axis, np.ones(len(x), int), places)


def plug_in(x: Array, weights: Array, length: float, start: float, floor: float) -> float:
    """Sheather and Jones's equation, with the roughness from the Fourier series, which has no ends.

    It is solved upwards from `start`, the answer on a line, which the cut makes too small.
    """
    size, cells = weights.sum(), 8 * _HARMONICS
    binned = np.bincount((x / length * cells % cells).astype(int) % cells, weights, cells)
    power = np.abs(np.fft.rfft(binned)[1 : _HARMONICS + 1] / size) ** 2
    w = 2 * np.pi * np.arange(1, _HARMONICS + 1) / length
    if start * w[-1] < 6:  # so narrow that the cut does not matter
        return start
    h = max(start, floor)
    for _ in range(50):
        pilot = 1.2 * h * size ** (2 / 35)
        roughness = 2 / length * power @ (w**4 * np.exp(-((pilot * w) ** 2) / 2))
        best = (2 * np.sqrt(np.pi) * size * max(roughness, 1e-300)) ** -0.2
        h, previous = float(np.clip(best, max(start, floor), length / 4)), h
        if abs(h / previous - 1) < 1e-6:
            break
    return h
