"""The criterion over what a search tried."""

from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from etglm._infer.record import Record
from etglm._show.plots import style


def plot(record: Record, ax: Axes | None) -> Axes:
    search = record.search
    if search is None:
        raise ValueError(
            "Nothing was searched. Fit with bandwidth='cv' or 'aic', or penalty='cv', or use "
            "etglm.step or etglm.auto."
        )
    ax = style.new_axes(ax)
    if "parameter" in search:  # the bandwidth's curve, or else the penalty's
        name = search["parameter"].iloc[0]
        search = search[search["parameter"] == name]
        x, line = search["value"], ".-"
    else:
        name, x, line = "edf", search["edf"], "."
    tried = ax.plot(x, search["score"], line)[0]
    chosen = ax.plot(x[search["chosen"]], search["score"][search["chosen"]], "o", color="C1")[0]
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x.max() < 300 * x.min() else (1,)))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    style.label(ax, name, f"{search['criterion'].iloc[0]} score (lower is better)")
    style.legend(ax, [(tried, "tried"), (chosen, "chosen")])
    return ax
