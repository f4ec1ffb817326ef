"""The fitted distribution against the data's own, out to the last row of each tail."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from etglm._base.scales import make_scale
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._show.plots import style
from etglm._show.plots.layers import Layer
from etglm._show.plots.rulers import Ruler


def _ranks(count: int) -> Array:
    """All of a small sample's. Of a large one's, some from the bulk and more from the tails."""
    tail = np.round(np.geomspace(1, count / 2, 120))
    return np.unique(np.r_[tail, count + 1 - tail, np.round(np.linspace(1, count, 300))])


def _pairs(layer: Layer) -> tuple[Array, Array, int]:
    """Ranks, the data's values of those ranks, and the number of rows."""
    assert layer.counts is not None
    filled, count = layer.counts > 0, max(round(layer.counts.sum()), 2)
    ranks, weights = _ranks(count), layer.counts[filled] * (count / layer.counts.sum())
    u = quantiles(layer.axis.centres[filled], weights, (ranks - 1) / (count - 1))
    return ranks, layer.axis.scale.inverse(u), count


def quantile_plot(
    ax: Axes, layers: Sequence[Layer], colours: Sequence[Any], ruler: Ruler, opacity: float
) -> None:
    every = []
    for layer, colour in zip(layers, colours, strict=True):
        ranks, observed, count = _pairs(layer)
        fitted = layer.rest.ppf((ranks - 0.5) / count)
        ax.plot(fitted, observed, ".", color=colour, markersize=5, alpha=opacity, mew=0)
        every += [fitted, observed]
    values = np.sort(np.concatenate(every))
    bulk = np.sort(np.concatenate([one.rest.ppf(np.linspace(0.01, 0.99, 99)) for one in layers]))
    if not ruler.spacing and 0 < np.ptp(np.quantile(bulk, [0.25, 0.75])) < np.ptp(values) / 15:
        # Far rows would squash the rest, so the axes are compressed away from the middle.
        scale = make_scale("asinh", (-np.inf, np.inf), bulk, np.ones(len(bulk)))
        ruler = Ruler(scale, step=ruler.step)
    values = values[ruler.holds(values)]
    span = ruler.between((values[0], values[-1]), [-0.04, 1.04])
    ax.plot(span, span, color=style.DARK, linewidth=0.8, zorder=1)
    if len(layers) == 1:  # where 95% of samples from the fit would have each row
        low, high = (
            layer.rest.ppf(special.betaincinv(ranks, count + 1 - ranks, q)) for q in (0.025, 0.975)
        )
        ax.fill_between(fitted, low, high, color="0.5", alpha=0.2, linewidth=0)
    for which in "xy":
        ruler.set_up(ax, which)
    ax.set(xlim=span, ylim=span)
    style.label(ax, f"fitted quantile of {layers[0].axis.name}", "observed quantile", "Q-Q plot")
