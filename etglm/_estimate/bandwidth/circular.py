"""Bandwidths on a periodic axis."""

from dataclasses import replace

import numpy as np

from etglm._base.types import Array, Interval
from etglm._read.data.recoding import wrapped
from etglm._read.data.sample import Sample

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
