"""A result's summary and plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from etglm._base.errors import level
from etglm._base.progress import working
from etglm._base.types import Foreign, Label
from etglm._infer.record import Record
from etglm._read.data.levels import positions
from etglm._show import summary
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Displays:
    _record: Record

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit at a glance, as text or, in a notebook, as HTML."""
        with working("summary"):
            return summary.summarise(self._record, level(alpha))

    def plot(
        self,
        ax: "Axes | None" = None,
        alpha: float | None = 0.05,
        *,
        kind: Literal["pdf", "cdf", "sf", "hazard"] = "pdf",
        simultaneous: bool = False,
        color: Foreign = None,
        label: str | None = None,
        hist: bool | None = None,
        band: bool | None = None,
        carrier: bool | None = None,
        log: bool = False,
        xscale: Literal["linear", "log"] | None = None,
        groups: Sequence[Label] | None = None,
        ridge: bool | None = None,
        legend: bool = True,
        levels: Sequence[float] | None = None,
        **line: Foreign,
    ) -> "Axes":
        """Draw the density and its band over the data.

        Counts are stems, an atom is an arrow marked with its probability, and brackets are bars.
        Two axes are contours labelled by the mass that they enclose. Three axes, or many groups on
        two, make several panels, of which the first is returned.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. What is there stays in view, and keeps its scale, its direction and
            any limits that were set. On polar axes, a period is one turn.
        alpha : float or None
            One minus the band's level, and not an opacity. None leaves the band out.
        kind : str
            `"pdf"`, or on one axis `"cdf"`, `"sf"` or `"hazard"`. The cdf and the survival function
            are drawn over the data's own steps, which for censored rows are Kaplan and Meier's.
        simultaneous : bool
            Whether the band covers the whole curve at once.
        color, label
            As in matplotlib. With groups, `color` may be a list or a dict.
        hist, band, carrier : bool, optional
            Whether to draw the data, the band and the carrier. By default, for up to three groups.
        log : bool
            A log axis for the density, as in `pyplot.hist`. On several axes, contours out to 99.9%.
        xscale : str, optional
            `"linear"` or `"log"`. By default a fit on a log scale gets a log axis. The height is
            then the density of log x, x f(x), so that areas are probabilities.
        groups : list, optional
            The groups to draw, in this order.
        ridge : bool, optional
            A baseline for each group. By default, for more than six.
        legend : bool
            Whether to draw one.
        levels : list of float, optional
            On several axes, the masses that the contours hold, such as `[0.68, 0.95]`.
        **line
            Any property of a matplotlib line, such as `linewidth` or `ls`.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(body_mass_g, 2) * species", etglm.datasets.penguins())
        >>> ax = m.plot(groups=["Adelie", "Gentoo"], hist=False, linewidth=1)
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['Adelie', 'Gentoo', '95% band']
        """
        from etglm._show.plots import dispatch

        parts = {"hist": hist, "band": band, "carrier": carrier, "legend": legend, "ridge": ridge}
        keywords = line | parts | {"color": color, "label": label, "log": log, "xscale": xscale}
        keywords |= {"kind": kind, "levels": levels}
        chosen, alpha = _numbers(self._record, groups), alpha if alpha is None else level(alpha)
        with working("plot"):
            return dispatch.of_record(self._record, ax, chosen, alpha, bool(simultaneous), keywords)

    def plot_diagnostics(self) -> "Figure":
        """Draw deviance residuals, a hanging rootogram, a Q-Q plot and the log-correction.

        For intervals or censored rows, draw the cdf against their own cumulative shares.
        """
        from etglm._show.plots import diagnostics

        with working("plot_diagnostics"):
            return diagnostics.plot(self._record)

    def plot_search(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion over what `search` lists, with the choice marked."""
        from etglm._show.plots import scores

        return scores.plot(self._record, ax)


def _numbers(record: Record, labels: Foreign) -> list[int]:
    keys = record.group_keys
    if labels is None:
        return list(range(len(keys) or 1))
    is_key = isinstance(labels, tuple) and positions([labels], keys) != [None]
    wanted = positions(
        labels if pd.api.types.is_list_like(labels) and not is_key else [labels], keys
    )
    if not wanted or None in wanted:
        raise ValueError(f"groups must list some of the fitted groups, {keys}, but is {labels!r}.")
    return [number for number in wanted if number is not None]
