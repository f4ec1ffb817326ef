"""A result's summary and plots."""

from typing import TYPE_CHECKING

from etglm._base.errors import level
from etglm._infer.record import Record
from etglm._show import summary
from etglm._show.page import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Displays:
    _record: Record

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit at a glance, as text or, in a notebook, as HTML."""
        return summary.summarise(self._record, level(alpha))

    def plot(self, ax: "Axes | None" = None, alpha: float | None = 0.05) -> "Axes":
        """Draw the histogram, carrier, density and its band; `alpha=None` leaves the band out.

        Groups are overlaid. Two axes are contours over the counts, and three are a panel per pair,
        of which the first is returned.
        """
        from etglm._show.plots import overlay

        return overlay.plot(self._record, ax, alpha if alpha is None else level(alpha))

    def plot_diagnostics(self) -> "Figure":
        """Draw deviance residuals, a hanging rootogram, a Q-Q plot and the log-correction."""
        from etglm._show.plots import panels

        return panels.plot(self._record)

    def plot_search(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the criterion over what `search` lists, with the choice marked."""
        from etglm._show.plots import scores

        return scores.plot(self._record, ax)
