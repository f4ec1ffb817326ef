"""Two small public data sets, for examples."""

from importlib import resources

import pandas as pd

__all__ = ["faithful", "penguins"]


def _load(name: str) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def faithful() -> pd.DataFrame:
    """Old Faithful geyser: 272 eruption lengths and waiting times, in minutes.

    From Härdle (1991), as distributed in R's `datasets`; see also Azzalini and Bowman (1990).

    Examples
    --------
    >>> faithful().shape
    (272, 2)
    """
    return _load("faithful")


def penguins() -> pd.DataFrame:
    """Palmer penguins: measurements of 344 birds of three species, some of them missing.

    Collected by Kristen Gorman and the Palmer Station LTER; packaged by Horst, Hill and
    Gorman (2020). CC0.

    Examples
    --------
    >>> penguins().shape
    (344, 8)
    """
    return _load("penguins")
