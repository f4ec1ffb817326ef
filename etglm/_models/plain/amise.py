"""Bandwidths that balance the estimated bias against the variance formula."""

import math
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._estimate.carriers.contract import roughness
from etglm._estimate.glm.model import Model
from etglm._estimate.pipeline import Bandwidth, Pipeline
from etglm._models.plain.bandwidth_search import fitter

# Set by simulation, and all in multiples of the bandwidth in question.
_PILOT = 1.2
_WINDOW = 3.0  # over which a local bandwidth balances bias and variance
_SMOOTHING = 2.0  # of the local bandwidth itself
_AMISE_RANGE = (0.5, 2.5)
# Local bandwidths tried, in octaves from the plug-in; a departure below the last is noise.
_OCTAVES, _NOISE = np.arange(-1.5, 3.1, 0.5), 0.1


@dataclass(frozen=True)
class _Bias:
    """The bias that the estimator would have if the pilot were the truth, at half its bandwidth."""

    pilot: Model
    density: Array
    squared: Array
    noise: float  # what sampling adds to `squared`, per unit of density
    bandwidth: Array

    def best_factor(self, squared: Array, mass: Array) -> Array:
        """The multiple of `bandwidth` that minimises the AMISE, given ∫w bias² and ∫w f."""
        problem, axes = self.pilot.problem, len(self.bandwidth)
        carrier = problem.carrier
        variance = roughness(carrier, problem.smoother.kernel) ** axes * mass
        variance = variance / (problem.counts.size * self.bandwidth.prod())
        ratio = (
            axes * variance / (2 * carrier.order * np.maximum(squared, 1e-9 * variance + 1e-300))
        )
        return ratio ** (1 / (2 * carrier.order + axes))


def _bias(pilot: Model, bandwidth: Array) -> _Bias:
    problem, axes = pilot.problem, len(bandwidth)
    scale = problem.counts.size * problem.counts.grid.volumes
    truth = problem.on_grid(pilot.fitted)
    narrower = replace(problem, smoother=problem.smoother.at(list(bandwidth[:, None] / 2)))
    again = pilot.solved(narrower.with_counts(truth))
    bias = (problem.on_grid(again.fitted) - truth).sum(axis=0) / scale

    # The variance of that estimate, from the Gaussian kernel's response at each frequency.
    w, half = np.linspace(0, 8, 200), problem.carrier.order // 2
    response = (1 - (1 - np.exp(-w * w / 2)) ** half) * (1 - np.exp(-w * w / 8)) ** half
    sphere = 2 * math.pi ** (axes / 2) / math.gamma(axes / 2)
    power = sphere * w[1] * response**2 @ w ** (axes - 1) / (2 * math.pi) ** axes
    noise = power / (problem.counts.size * bandwidth.prod())
    return _Bias(pilot, truth.sum(axis=0) / scale, bias**2, noise, bandwidth / 2)


def amise(pipeline: Pipeline) -> Bandwidth:
    """The bias can vanish, as it does for normal data, so the result is capped."""
    plugin = pipeline.by_rule("sj")
    pilot = _PILOT * plugin
    bias = _bias(fitter(pipeline)(Bandwidth(pilot)), pilot)
    squared = bias.squared @ bias.pilot.problem.counts.grid.volumes - bias.noise
    best = bias.bandwidth * bias.best_factor(squared, np.ones(1))
    return Bandwidth(np.maximum(np.clip(best, *np.outer(_AMISE_RANGE, plugin)), pipeline.floors))


def local(pipeline: Pipeline) -> Bandwidth:
    """At each x, the smallest bandwidth that its own pilot finds too wide around x."""
    if len(pipeline.formula.axes) > 1:
        raise ValueError("bandwidth='local' works on one axis only. Use 'amise' or 'sj'.")
    plugin, fit = pipeline.by_rule("sj"), fitter(pipeline)
    base = fit(Bandwidth(plugin)).problem
    x, counts = base.counts.grid.axes[0].centres, base.counts.pooled
    excesses = {}
    for octave in _OCTAVES[(_OCTAVES >= 0) | (plugin * 2**_OCTAVES >= pipeline.floors)]:
        h = plugin * 2**octave
        try:
            excesses[octave] = _excess(_bias(fit(Bandwidth(_PILOT * h)), _PILOT * h), h, x)
        except NotEstimable:
            excesses[octave] = np.full(len(x), -np.sign(octave))
    octaves = np.array(list(excesses))
    chosen = _first_crossing(octaves, np.array(list(excesses.values())))

    # Smooth the choice on its own scale, weighting it most where it is narrow and data are many.
    weights, profile = base.smoother(counts) * 2.0**-chosen + 1e-12, np.zeros(len(x))
    for octave in octaves:
        window = base.smoother.at([_SMOOTHING * plugin * 2**octave])
        profile += (
            np.maximum(1 - 2 * np.abs(octave - chosen), 0)
            * window(weights * chosen)
            / window(weights)
        )
    profile = base.smoother(profile)
    profile -= np.clip(profile, -_NOISE, _NOISE)
    logs = np.log(np.maximum(plugin * 2**profile, pipeline.floors))
    typical = counts @ logs / counts.sum()
    return Bandwidth(np.exp([typical]), (x, logs - typical))


def _excess(bias: _Bias, h: Array, x: Array) -> Array:
    """By how many octaves the best bandwidth around each x exceeds `h`."""
    problem = bias.pilot.problem
    window = problem.smoother.at([_WINDOW * h])
    mass = window(bias.density) + 1e-300
    best = bias.bandwidth * bias.best_factor(window(bias.squared) - bias.noise * mass, mass)
    return np.interp(x, problem.counts.grid.axes[0].centres, np.log2(np.clip(best / h, 0.25, 2)))


def _first_crossing(octaves: Array, excesses: Array) -> Array:
    """Where each column first falls to zero, by interpolation; the last octave if it never does."""
    below = excesses <= 0
    after = np.where(below.any(axis=0), below.argmax(axis=0), len(octaves) - 1)
    before, columns = np.maximum(after - 1, 0), np.arange(excesses.shape[1])
    high, low = excesses[before, columns], excesses[after, columns]
    share = np.divide(high, high - low, out=np.ones(len(high)), where=(high > 0) & (low <= 0))
    return octaves[before] + share * (octaves[after] - octaves[before])
