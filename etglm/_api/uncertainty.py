"""A result's methods for how well the density is known."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from etglm._api.contrast import Contrast, Kind, contrast
from etglm._api.density import Density, Groups
from etglm._base.caching import cached_property
from etglm._base.errors import DataWarning, choice, level, warn
from etglm._base.progress import working
from etglm._base.types import Array, Data, Foreign, Label
from etglm._infer.estimates import estimate_table, numbers
from etglm._infer.functionals import TRACE, Draw, Draws
from etglm._infer.record import Record
from etglm._show import predictions


class _WithGroups(Density):
    """What `estimate` hands to the user's function."""

    _source: Record | Draw

    def __init__(self, source: Record | Draw) -> None:
        super().__init__(source.tabulate())
        self.__dict__["_source"] = source

    @cached_property
    def groups(self) -> Mapping[Any, Density]:
        return Groups(cast(Record, self._source))


def _warn_if_assumed(table: pd.DataFrame, func: Callable[[Any], Any], draws: Draws) -> None:
    """Warn of a number that moves with a part of the density that the data do not show."""

    def on(pair: Sequence[Draw]) -> tuple[Array, Array]:
        a, b = (numbers(func(_WithGroups(draw)))[0] for draw in pair)
        return (a, b) if len(a) == len(b) == len(table) else (errors, errors)

    errors = table["se"].to_numpy()
    for side, word in enumerate(("below", "above")):
        if found := draws.with_open_end_moved(side):
            down, up = on(found[1:])
            with np.errstate(invalid="ignore"):
                moved = np.abs(up - down) > 2 * errors + 1e-4 * np.abs(up)
            if moved.any():
                warn(
                    f"Row {table.index[moved].tolist()[0]!r} of the estimate rests on the open end "
                    f"{word} {found[0]:g}, where the data fix the mass but not its shape, so its "
                    "interval is too narrow. Ask for a quantile or a probability short of that, or "
                    "assume a parametric tail with carrier=.",
                    DataWarning,
                )
                return
    whole, cut = on(draws.with_and_without_tails())
    with np.errstate(invalid="ignore"):
        beyond = np.abs(whole - cut) > 3 * errors + 1e-9 * np.abs(whole)
    beyond |= np.abs(cut) < 2 * TRACE * np.abs(whole)
    if beyond.any():
        warn(
            f"Row {table.index[beyond].tolist()[0]!r} of the estimate rests on the density beyond "
            "the last value in the data, whose shape is assumed and not measured, so its interval "
            "is too narrow. To extrapolate, fit a parametric tail with carrier=.",
            DataWarning,
        )


class Uncertainty:
    _record: Record

    def predict(
        self, newdata: Data | None = None, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The density with bands: `density`, `carrier`, `se`, `lower` and `upper`.

        `lower` and `upper` cover the true density, if it is smooth at the scale of the bandwidth.
        They allow for the smoothing bias, so they are wider than `se`, the standard error of
        `density`, would make them, and need not be centred on it.

        Parameters
        ----------
        newdata : table or array
            The points; by default, every group at the cells' centres. Rows that have the group
            columns get their group's density, and other points get the pooled one. A row with a
            missing value or label gets NaN. The result is indexed by the points; `augment` keeps
            a table's own index.
        alpha : float
            One minus the bands' level.
        simultaneous : bool
            Cover each group's whole curve at once, and not each point on its own.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(waiting, 2)", etglm.datasets.faithful())
        >>> m.predict([80])[["density", "lower", "upper"]].round(2)
                 density  lower  upper
        waiting
        80.0        0.04   0.03   0.05
        """
        if not isinstance(simultaneous, bool | np.bool_):
            raise TypeError(f"simultaneous must be True or False, but is {simultaneous!r}.")
        with working("predict"):
            return predictions.predict(self._record, newdata, level(alpha), bool(simultaneous))

    def augment(self, table: Data) -> Foreign:
        """The table, in its own order, with `density`, `logpdf` and `cdf` for each row.

        Each row is taken under its own group. At an atom, `logpdf` is the log of its probability.
        With several axes there is no `cdf`. A polars or Arrow table stays one, and anything else
        becomes a pandas DataFrame. The caller's table is not changed.

        Examples
        --------
        >>> import etglm
        >>> geyser = etglm.datasets.faithful()
        >>> list(etglm.fit("~ waiting", geyser).augment(geyser))
        ['eruptions', 'waiting', 'density', 'logpdf', 'cdf']
        """
        return predictions.augment(self._record, table)

    def estimate(self, func: Callable[[Any], Any], alpha: float = 0.05) -> pd.DataFrame:
        """Any function of the density, with `estimate`, `se`, `lower` and `upper`.

        The interval is for the true density's value, so it allows for the smoothing bias. It holds
        `estimate`, the fit's own value, but need not be centred on it.

        Parameters
        ----------
        func : callable
            Takes a `Density`, which has the fit's `groups`, and returns a number or several. A
            dict or a Series names the rows. It is called about 400 times.
        alpha : float
            One minus the intervals' level.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(waiting, 2)", etglm.datasets.faithful())
        >>> m.estimate(lambda d: {"mean": d.mean(), "long": d.sf(85)})[["estimate", "se"]].round(2)
              estimate    se
        mean     70.90  0.83
        long      0.13  0.02
        """
        alpha, draws = level(alpha), Draws(self._record)
        fit, others = _WithGroups(self._record), map(_WithGroups, draws)
        table = estimate_table(func, fit, others, alpha, draws.degrees_of_freedom)
        _warn_if_assumed(table, func, draws)
        return table

    def contrast(
        self, a: Label, b: Label, kind: Kind = "difference", alpha: float = 0.05
    ) -> Contrast:
        """Where group `a` differs from group `b`, with a band that holds everywhere at once.

        Parameters
        ----------
        a, b : label
            Two keys of `groups`.
        kind : "difference", "ratio" or "quantile"
            The density of `a` minus that of `b`; the one over the other; or each quantile of `a`
            minus that of `b`, which is level if the groups differ by a shift alone.
        alpha : float
            One minus the band's level.

        Examples
        --------
        >>> import etglm
        >>> m = etglm.fit("~ poly(flipper_length_mm, 2) * species", etglm.datasets.penguins())
        >>> m.contrast("Gentoo", "Adelie").regions["higher"].tolist()
        ['Adelie', 'Gentoo']
        """
        groups = Groups(self._record)
        if not groups:
            raise ValueError(
                "contrast() compares two groups, but this fit has none. Cross the terms with a "
                "factor, as in '~ poly(x, 2) * g'."
            )
        try:
            first, second = (list(groups.values()).index(groups[label]) for label in (a, b))
        except KeyError as error:
            raise ValueError(error.args[0]) from None
        if first == second:
            raise ValueError(f"a and b are both {a!r}. Name two of the groups {list(groups)}.")
        name = choice("kind", kind, get_args(Kind))
        with working("contrast"):
            return contrast(self._record, (first, second), name, level(alpha))
