"""Which part of an axis to show, and on what scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from etglm._base.scales import PLAIN
from etglm._base.types import Array, Interval
from etglm._base.weighted import quantiles
from etglm._show.plots import limits, style
from etglm._show.plots.layers import Layer
from etglm._show.plots.rulers import LOG, Ruler

STEMS = 200  # a lattice with more values in view is drawn as a curve
_OPEN = 0.02  # this much mass in an open end shapes the view, and gets a remark
_LEVELS = np.linspace(0.001, 0.999, 500)


def choose_ruler(layers: Sequence[Layer]) -> Ruler:
    """A log axis for a log scale. Any other scale is used only if a plain axis would squash it."""
    axis = layers[0].axis
    plain = Ruler(period=axis.period, step=axis.lattice)
    if not axis.scale:
        return plain
    warped = Ruler.along(axis.scale)
    # A bracket that starts at zero has no place on a log axis.
    from_zero = any(one.brackets and not warped.holds(one.brackets[0]).all() for one in layers)
    if warped.spacing == LOG and not axis.lattice and not from_zero:
        return warped
    span = choose_span(layers, plain)
    if has_stems(layers, plain, span):
        return plain
    squashed = _spikiness(layers, plain) > max(12, 2 * _spikiness(layers, warped))
    cut_short = from_zero or np.isfinite(_open_ends(layers)).any()
    if squashed or (hidden(layers, span) > 0.01 and not cut_short):
        return Ruler(warped.spacing, warped.unit, step=axis.lattice)
    return plain


def _spikiness(layers: Sequence[Layer], ruler: Ruler) -> float:
    """How many times taller a typical peak is than a level density across the view."""
    points = (layer.quantiles(ruler, np.linspace(0.01, 0.99, 50)) for layer in layers)
    peaks = [
        ruler.heights(x, layer.density(x)).max() / layer.share
        for layer, x in zip(layers, points, strict=True)
    ]
    return float(np.median(peaks) * np.ptp(ruler.place(choose_span(layers, ruler))))


def has_stems(layers: Sequence[Layer], ruler: Ruler, span: Interval) -> bool:
    step = layers[0].axis.lattice
    return bool(step) and not ruler.unit and span[1] - span[0] <= STEMS * step


def _places(layer: Layer, ruler: Ruler) -> tuple[Array, Array]:
    """Where the data lie on the ruler, or else the fit, and how much is at each place."""
    too_coarse = ruler.spacing and not layer.axis.scale  # such cells say little near zero
    if layer.counts is not None and not too_coarse:
        x, weights = layer.axis.values, layer.counts
    else:
        x, weights = layer.quantiles(ruler, _LEVELS), np.ones(len(_LEVELS))
        if layer.brackets is not None:
            ends = np.concatenate([end[layer.brackets[2] > 0] for end in layer.brackets[:2]])
            x, weights = np.r_[x[5:-5], ends], np.r_[weights[5:-5], np.full(len(ends), 1e-3)]
    kept = (weights > 0) & ruler.holds(x)
    return ruler.place(x[kept]), weights[kept]


def _fences(places: Array, weights: Array, level: float, reach: float, least: float) -> Array:
    level = min(max(level, 1.5 / weights.sum()), 0.25)
    low, high = quantiles(places, weights * (1e6 / weights.sum()), [level, 1 - level])
    return np.array([low, high]) + np.array([-reach, reach]) * max(high - low, least)


def choose_span(layers: Sequence[Layer], ruler: Ruler, from_bound: bool = False) -> Interval:
    """The data's range and a margin, short of outliers that would squash every group's bulk.

    `from_bound` reaches back to a lower bound that is near, as a survival curve starts at zero.
    """
    axis = layers[0].axis
    if axis.period is not None and not ruler.spacing:
        low, high = axis.support if axis.lattice else axis.period
        return low, high
    found = [(layer, *_places(layer, ruler)) for layer in layers]
    if not (found := [one for one in found if len(one[1])]):
        raise ValueError("A log axis needs positive values. Plot with xscale='linear'.")
    levels = np.array([0.002, 0.25, 0.75, 0.998])
    fitted = ruler.place([layer.quantiles(ruler, levels) for layer, _, _ in found])
    least = max(np.median(fitted[:, 2] - fitted[:, 1]), 2 * axis.lattice * (not ruler.spacing))
    places, weights = (np.concatenate([one[k] for one in found]) for k in (1, 2))
    fences = np.array(
        [_fences(places, weights, 0.05, 2, least)]
        + [_fences(mine, held, 0.25, 2, least) for _, mine, held in found]
    )
    first, last = fences.min(), fences.max()
    if axis.lattice and not ruler.spacing:  # a long run of all but empty stems says nothing
        last = min(last, max(fitted[:, 3].max(), fitted[:, 0].min() + 20 * axis.lattice))
    places = np.clip(places[(places >= first) & (places <= fences.max())], first, last)
    low, high = places.min(), places.max()
    room = max(0.2 * (high - low), 2 * least)
    low = max(min(low, fitted.min()), low - room)
    high = min(max(high, fitted.max()), high + room)
    # A fit can put an open end's mass far away. The view ends soon after what was seen.
    below, above = ruler.place(_open_ends(layers))
    seen = min(high, above) - max(low, below)
    if seen > 0:
        low = below - 0.15 * seen if below > -1e300 else low
        high = above + 0.15 * (above - max(low, below)) if above < 1e300 else high
    if from_bound and low - ruler.place(axis.bounds[0]) < 0.3 * (high - low):
        low = float(ruler.place(axis.bounds[0]))
    pad = 0.02 * (high - low) or max(abs(low), 1) / 2
    ends = np.clip(ruler.value([low - pad, high + pad]), *axis.bounds)
    if axis.lattice:
        origin, step = layers[0].rest.ppf(np.array([0.5]))[0], axis.lattice
        ends = origin + step * np.round((ends - origin) / step) if not ruler.spacing else ends
        half = step * np.array([-1, 1]) * (0.25 if ruler.spacing else 0.7)
        ends = np.where(ruler.holds(ends + half), ends + half, ends)
    return float(ends[0]), float(ends[1])


def _open_ends(layers: Sequence[Layer]) -> Array:
    """The first and last values seen, on each side where much lies beyond. Otherwise infinite."""
    first, last = min(one.seen[0] for one in layers), max(one.seen[1] for one in layers)
    if first > -np.inf and max(one.rest.cdf(np.array([first]))[0] for one in layers) <= _OPEN:
        first = -np.inf
    if last < np.inf and max(one.rest.sf(np.array([last]))[0] for one in layers) <= _OPEN:
        last = np.inf
    return np.array([first, last])


def hidden(layers: Sequence[Layer], span: Interval) -> float:
    """The share of the data out of view; without data, of the mass."""
    outside, total = 0.0, 0.0
    for layer in layers:
        if layer.counts is None:
            below, above = layer.rest.cdf(np.array(span))
            outside, total = outside + layer.share * (below + 1 - above), total + 1
        else:
            axis = layer.axis
            low, high = axis.scale.clipped(span)
            beyond = (axis.centres + axis.widths / 2 < low) | (
                axis.centres - axis.widths / 2 > high
            )
            outside += layer.counts[beyond].sum()
            total += layer.counts.sum() / layer.share
    return outside / total


def note_on_hidden(layers: Sequence[Layer], span: Interval) -> str:
    share, data = hidden(layers, span), layers[0].counts is not None
    if share <= (0 if data else 0.005):
        return ""
    amount = style.percent(share) if share >= 1e-4 else "under 0.01%"
    return f"{amount} of the {'data lie' if data else 'mass lies'} out of view"


def note_on_open_ends(layers: Sequence[Layer]) -> str:
    ends = zip(("below", "above"), _open_ends(layers), strict=True)
    where = " and ".join(f"{side} {float(f'{x:.3g}'):g}" for side, x in ends if np.isfinite(x))
    return f"the shape {where} is the model's alone" * bool(where)


def remarks(layers: Sequence[Layer], span: Interval) -> list[str]:
    """What the eye would otherwise take wrongly from the picture."""
    return [note for note in (note_on_hidden(layers, span), note_on_open_ends(layers)) if note]


def xscale_for_curves(layers: Sequence[Layer], ax: Axes) -> str | None:
    """Survival curves are read on a plain axis, unless half of their fall would be at its edge."""
    if limits.in_view(ax, "x") is not None or ax.get_xscale() != "linear":
        return None
    low, high = choose_span(layers, Ruler(step=layers[0].axis.lattice))
    median = np.median([layer.rest.ppf(np.array([0.5])) for layer in layers])
    return "linear" if median - low > 0.06 * (high - low) else None


def asked_for(xscale: str | None, layers: Sequence[Layer], found: Ruler) -> Ruler:
    """The ruler for empty axes, whose own scale may have been set by the user."""
    own, axis = choose_ruler(layers), layers[0].axis
    if xscale == "linear":
        return Ruler(PLAIN, PLAIN, axis.period, axis.lattice)
    if xscale == "log":
        return Ruler.along(LOG)
    return found if found.spacing and found.spacing != own.spacing else own
