"""Bands for the distribution function, the survival function and the hazard, on one axis."""

import numpy as np
from scipy import special

from etglm._base.types import Array
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.density.line import Line
from etglm._infer.bands import on_lattice
from etglm._infer.envelopes import critical_value, jeffreys_limits
from etglm._infer.influence import Linearised
from etglm._infer.pvalues import t_quantile
from etglm._infer.record import Record

_LEVELS = np.linspace(0.01, 0.99, 99)  # at whose quantiles a simultaneous band is to hold


def _below(record: Record, shape: Line, x: Array, group: int | None) -> tuple[Linearised, Array]:
    """The bias-corrected P(X <= x) with its responses, and how many cells lie below each x.

    A point is placed among the cells by its fitted probability, which serves any scale or lattice.
    """
    bands = record.bands
    envelope, atoms = bands.envelope(group), shape.atoms[0] <= x[:, None]
    corrected = bands.debiasing.linear.of(bands.debiasing.for_functionals[0], group)
    edges = np.r_[0, np.cumsum(envelope.fitted.values)]
    smooth = shape.cdf(x) - atoms @ shape.atoms[1]
    places = np.interp(smooth, edges, np.arange(len(edges)))
    cells = np.clip(np.ceil(places - 1e-6).astype(int) - 1, 0, len(edges) - 2)

    def summed(values: Array, at_atoms: Array) -> Array:
        rest = values[cells].T * (cells + 1 - places)
        return np.asarray(np.cumsum(values, axis=0)[cells] - rest.T + atoms @ at_atoms)

    values = np.clip(summed(corrected.values, envelope.atoms.values), 0, 1)
    return Linearised(values, summed(corrected.responses, envelope.atoms.responses)), places


def band(
    record: Record, kind: str, x: Array, group: int | None, alpha: float, simultaneous: bool = False
) -> tuple[Array, Array]:
    """Limits at finite x (m) for the true `"cdf"`, `"sf"` or `"hazard"`. They hold the fit's own.

    A probability p of variance v gets Jeffreys' interval on p (1 - p) / v rows (Korn and Graubard
    1998). The hazard is f(x) / P(X >= x) on a lattice, and f(x) / P(X > x) elsewhere.
    """
    shape, envelope = record.distribution(group), record.bands.envelope(group)
    assert isinstance(shape, Line)
    z = -special.ndtri(alpha / 2)
    if simultaneous:
        z = critical_value(_below(record, shape, shape.ppf(_LEVELS), group)[0].responses, alpha)
    x = before = np.asarray(x, float)
    if kind == "hazard" and shape.step:
        x = on_lattice(record.grid, x)
        before = x - shape.step / 2
    below, places = _below(record, shape, before, group)
    p, size = below.values, envelope.size
    # The added terms are those of one more row, so that the count is the rows' own in the tails.
    rows = (p * (1 - p) + 1 / size) / (below.variance + 1 / size**2)
    own = shape.cdf(x) if kind == "cdf" else shape.sf(before)
    limits = jeffreys_limits(p if kind == "cdf" else 1 - p, rows, float(t_quantile(z, envelope.df)))
    inside = (before >= shape.support[0]) & (before < shape.support[1])
    lower = np.where(inside, np.minimum(limits[0], own), own)
    upper = np.where(inside, np.maximum(limits[1], own), own)
    if kind != "hazard":
        return lower, upper

    density = np.exp(shape.logpdf(x))
    heights = record.bands.at(x[:, None], density, group, alpha, simultaneous)
    places = _below(record, shape, x, group)[1] if shape.step else places
    responses = envelope.corrected.responses
    centres = np.clip(places - (1 if shape.step else 0.5), 0, len(responses) - 1)
    left, right = responses[centres.astype(int)], responses[np.ceil(centres).astype(int)]
    here = Linearised(density, left + (right - left) * (centres[:, None] % 1))
    covariance = -np.einsum("kp,kp->k", here.responses, below.responses, dtype=float)
    correlation = np.clip(covariance * reciprocal(np.sqrt(here.variance * below.variance)), -1, 1)

    def margin(height: Array, share: Array) -> Array:
        """The two distances on the log scale, added as errors are (Zou and Donner 2008)."""
        a, b = (
            np.abs(np.log(np.maximum(end, 1e-100) / np.maximum(centre, 1e-100)))
            for end, centre in ((height, density), (share, own))
        )
        return np.asarray(np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0)))

    hazard = density * reciprocal(own)
    most = hazard * np.exp(margin(heights["upper"], lower))
    most = np.minimum(most, 1 / shape.step) if shape.step else most
    return hazard * np.exp(-margin(heights["lower"], upper)), np.maximum(most, hazard)
