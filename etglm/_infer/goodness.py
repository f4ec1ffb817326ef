"""The outcome of a test of fit, and where the fit fails."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The outcome of `Result.gof`.

    Attributes
    ----------
    statistic : float
        The Poisson deviance over the regrouped cells.
    pvalue : float
        The share of samples simulated from the fit that leave as large a misfit, once the bias
        that any smoother has is allowed for.
    table : DataFrame
        A row for each regrouped cell: its limits, `observed`, `expected` and deviance `residual`.
    simulations : int
        How many samples were simulated. The p-value is at least 1 / (simulations + 1).
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame
    simulations: int

    @property
    def where(self) -> pd.DataFrame:
        """The rows of `table` with a residual beyond ±2, or else the largest, worst first."""
        sizes = self.table["residual"].abs().to_numpy()
        return self.table.iloc[np.argsort(-sizes)[: max(np.count_nonzero(sizes > 2), 1)]]

    def __repr__(self) -> str:
        lines = [
            f"Goodness of fit: deviance {self.statistic:.2f} on {len(self.table)} cells, "
            f"p = {self.pvalue:.3f} ({self.simulations} simulations)"
        ]
        if self.pvalue <= 0.05:
            lines += [_described(self.where.iloc[[k]]) for k in range(min(len(self.where), 3))]
        return "\n  ".join(lines)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.statistic, self.pvalue, self.table, self.simulations)


def _described(cell: pd.DataFrame) -> str:
    """One row of the table, whose index has the group's labels and then the axes."""
    *limits, observed, expected, _ = cell.iloc[0]
    names, axes = list(cell.index.names), len(limits) // 2
    place = [
        f"{name} = {cell.index.get_level_values(k)[0]}" for k, name in enumerate(names[:-axes])
    ] + [
        f"{name} from {low:.{(digits := _digits(low, high))}g} to {high:.{digits}g}"
        for name, low, high in zip(names[-axes:], limits[::2], limits[1::2], strict=True)
    ]
    excess = "too little" if observed > expected else "too much"
    return (
        f"The fit has {excess} at {', '.join(place)}: {observed:.0f} rows observed, "
        f"{expected:.1f} expected."
    )


def _digits(low: float, high: float) -> int:
    """Enough to tell the two apart."""
    return next((d for d in range(3, 17) if f"{low:.{d - 1}g}" != f"{high:.{d - 1}g}"), 17)
