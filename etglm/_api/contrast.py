"""Where two groups differ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from etglm._api.files import Storable
from etglm._base.types import Label
from etglm._infer import two_groups
from etglm._infer.record import Record
from etglm._show import frames

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = Literal["difference", "ratio", "quantile"]
_NAMES = {
    "difference": "density of {} minus that of {}",
    "ratio": "density of {} over that of {}",
    "quantile": "quantile of {} minus that of {}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Storable):
    """What `Result.contrast` returns: group `a` against group `b`, with a simultaneous band.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `se`, `lower` and `upper`, by x or, for quantiles, by probability.
    atoms : DataFrame
        The same for the probability of each atom. Empty for quantiles, or if there are none.
    a, b : label
        The groups.
    kind : str
        `"difference"`, `"ratio"` or `"quantile"`.
    alpha : float
        One minus the band's level.
    """

    a: Label
    b: Label
    kind: str
    alpha: float
    table: pd.DataFrame
    atoms: pd.DataFrame

    @property
    def _equal(self) -> float:
        return float(self.kind == "ratio")

    def _signs(self, table: pd.DataFrame) -> pd.Series:
        return (table["lower"] > self._equal).astype(int) - (table["upper"] < self._equal)

    @property
    def regions(self) -> pd.DataFrame:
        """The stretches where the band rules out equality: `start`, `end` and who is `higher`.

        Each atom that differs has a row too. Defined for one axis.
        """
        if self.table.index.nlevels > 1:
            raise ValueError(
                "regions is defined for one axis. With several, select the rows of table whose "
                f"lower is above {self._equal:g}, or whose upper is below it."
            )
        signs, x = self._signs(self.table).to_numpy(), self.table.index
        runs = np.split(np.arange(len(x)), np.flatnonzero(np.diff(signs)) + 1)
        found = [(atom, atom, sign) for atom, sign in self._signs(self.atoms).items()]
        found += [(x[run[0]], x[run[-1]], signs[run[0]]) for run in runs]
        rows = [(*ends, self.a if sign > 0 else self.b) for *ends, sign in sorted(found) if sign]
        return pd.DataFrame(rows, columns=["start", "end", "higher"])

    def __repr__(self) -> str:
        name, level = _NAMES[self.kind].format(self.a, self.b), f"{100 * (1 - self.alpha):g}%"
        title = f"The {name}, with a simultaneous {level} band"
        if self.table.index.nlevels > 1:
            signs = self._signs(self.table)
            return (
                f"{title}\nOf {len(signs):,} cells, {self.a} is higher in {(signs > 0).sum():,}, "
                f"and {self.b} in {(signs < 0).sum():,}."
            )
        if (regions := self.regions).empty:
            return f"{title}\nThe band allows equality everywhere."
        listed = regions.to_string(index=False, float_format="{:.4g}".format)
        return f"{title}\nThey differ at these values of {self.table.index.name}:\n{listed}"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the contrast and its band, and mark where the band rules out equality."""
        from etglm._show.plots import differences

        name = _NAMES[self.kind].format(self.a, self.b)
        return differences.plot(self.table, self.atoms, name, self._equal, self.alpha, ax)


def contrast(record: Record, groups: tuple[int, int], kind: str, alpha: float) -> Contrast:
    if kind == "quantile":
        if len(names := record.grid.names) > 1:
            raise ValueError(
                f"kind='quantile' is defined for one axis, but this fit has {names}. Use "
                "kind='difference', or fit one axis."
            )
        table = two_groups.quantiles(record, groups, alpha)
        atoms = table.iloc[:0]
    else:
        points, table, atoms = two_groups.densities(record, groups, kind == "ratio", alpha)
        table.index = frames.labelled(record, None, points)
    a, b = (record.group_keys[group] for group in groups)
    return Contrast(a, b, kind, alpha, table, atoms)
