"""A regression's curve over its data."""

from matplotlib.axes import Axes

from etglm._estimate.regression.fitter import RegressionRecord
from etglm._show.plots import style


def plot(record: RegressionRecord, ax: Axes | None) -> Axes:
    ax = style.new_axes(ax)
    entries = [
        (ax.plot(record.x, record.y, ".", color="0.65", markersize=4)[0], "data"),
        (ax.plot(record.at, record.curve, linewidth=2)[0], "fitted curve"),
        (
            ax.plot(record.at, record.smooth, "--", color=style.DARK, linewidth=1.2)[0],
            "plain smooth",
        ),
    ]
    style.label(ax, record.predictor, record.response)
    style.legend(ax, entries)
    return ax
