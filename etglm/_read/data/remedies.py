"""How to turn a column that is not numeric into numbers. The code in backticks runs as it is."""

import datetime
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name
from etglm._read.formula.text import quote


def for_times(dtype: Foreign, column: Foreign) -> str:
    known = column[~np.asarray(pd.isna(column))]
    example = next(iter(known), None)
    start = "With t that column as a pandas Series, convert it to"
    if isinstance(example, datetime.time) or str(dtype).startswith(("time32", "time64")):
        return (
            f"{start} hours by `pd.to_timedelta(t.astype('string')).dt.total_seconds() / 3600`. "
            "If midnight is no boundary, also pass support=(0, 24) and periodic=True."
        )
    if dtype.kind == "m" or isinstance(example, datetime.timedelta | np.timedelta64):
        elapsed = "pd.to_timedelta(t)"
    elif isinstance(dtype, pd.PeriodDtype) or isinstance(example, pd.Period):
        elapsed = "(pd.Series(pd.PeriodIndex(t).start_time, t.index) - t.dropna().min().start_time)"
    elif isinstance(dtype, np.dtype | pd.DatetimeTZDtype) and dtype.kind == "M":
        elapsed = "(t - t.min())"
    else:
        elapsed = "(pd.to_datetime(t, utc=True) - pd.to_datetime(t, utc=True).min())"
    return f"{start} seconds by `{elapsed}.dt.total_seconds()`, and divide for a longer unit."


def for_text(name: Name, labels: Collection[Any]) -> str:
    text = [label for label in labels if isinstance(label, str)]
    if not any(character.isdigit() for label in labels for character in str(label)):
        return ""
    cleaned = pd.Series([str(label).strip().replace(",", ".") for label in labels], dtype=object)
    if not text or pd.to_numeric(cleaned, errors="coerce").notna().mean() <= 0.5:
        return ""
    return (
        f"Column {name!r} holds numbers as text, such as {text[0]!r}. Convert it with "
        "`pd.to_numeric(t.astype(str).str.strip().str.replace(',', '.'), errors='coerce')`, "
        f"where t is that column as a pandas Series. If they label groups, write C({quote(name)})."
    )
