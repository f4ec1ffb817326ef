"""How well a density fits intervals or censored rows, which have no histogram to compare with."""

import numpy as np
from matplotlib.figure import Figure

from etglm._infer.observed import Observed
from etglm._infer.record import Record
from etglm._show.plots import layers, style, view


def plot(record: Record, observed: Observed) -> Figure:
    groups = [layers.of_group(record, group) for group in range(record.model.problem.groups)]
    ruler, few = view.choose_ruler(groups), len(groups) <= style.CROWD
    colours = style.palette(len(groups)) if few else style.palette(1) * len(groups)
    figure, (curves, gaps) = style.new_panels(1, 2, (9, 3.8))
    span, entries = view.choose_span(groups, ruler), []
    for group, (layer, colour) in enumerate(zip(groups, colours, strict=True)):
        x, below = observed.steps(group)
        x, below = x[ruler.holds(x)], below[ruler.holds(x)]
        at, size = layer.points(ruler, span), 5 if len(x) < 30 else 2.5
        curves.plot(at, layer.rest.cdf(at), color=colour, linewidth=1.4, alpha=1 if few else 0.4)
        entries.append((curves.plot(x, below, "o", color=colour, ms=size)[0], layer.label))
        gaps.plot(x, below - layer.rest.cdf(x), "o-", color=colour, markersize=size, linewidth=0.6)
    gaps.axhline(0, color=style.DARK, linewidth=0.8)
    reach = max(*np.abs(gaps.get_ylim()), 0.02)
    gaps.set_ylim(-reach, reach)
    for ax in (curves, gaps):
        ruler.set_up(ax)
        ax.set_xlim(span)
    name = groups[0].axis.name
    style.label(curves, name, "cumulative probability", "Fitted (line) and observed (dots)")
    style.label(gaps, name, "observed less fitted", "What the fit leaves")
    if record.labels and few:
        style.legend(curves, entries, loc="lower right")
    return figure
