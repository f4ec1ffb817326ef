"""Columns of pyarrow and polars, as numpy's or pandas' arrays."""

import sys

import numpy as np
import pandas as pd

from etglm._base.types import Foreign, Name

# Types that pandas cannot read, each with one that holds the same values.
_READ_AS = {"string_view": "large_string", "binary_view": "large_binary", "halffloat": "float32"}


def from_polars(name: Name, series: Foreign) -> Foreign:
    polars = sys.modules["polars"]
    if isinstance(series, polars.LazyFrame | polars.Expr):
        raise TypeError(
            f"{name!r} is a polars query, whose rows may come in any order. Add it to the data "
            "with with_columns(), and pass its name."
        )
    if isinstance(series, polars.DataFrame):
        parts = [from_polars(name, column) for column in series.get_columns()]
        return parts[0] if len(parts) == 1 else np.transpose(parts)
    if series.dtype == polars.Enum:
        codes = series.to_physical().cast(polars.Int32).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, series.dtype.categories.to_list(), ordered=True)
    if series.dtype == polars.Categorical:
        series = series.cast(polars.String)
    if series.dtype == polars.String and len(series) > 2**16 and series.head(2**12).n_unique() < 64:
        labels = series.drop_nulls().unique().to_list()  # one object for each, and not for each row
        codes = series.cast(polars.Enum(labels)).to_physical().cast(polars.Int32).fill_null(-1)
        return np.array([*labels, None], object)[codes.to_numpy()]
    if series.dtype == polars.Struct and series.struct.fields == ["left", "right"]:
        return _intervals(*(from_polars(name, end) for end in series.struct.unnest()))
    if str(series.dtype).endswith("Int128"):  # numpy has none
        narrow = series.cast(polars.Int64, strict=False)
        if narrow.null_count() > series.null_count():
            return np.array(series.to_list(), object)
        series = narrow
    if series.dtype.is_integer() and series.null_count():
        return pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()


def is_foreign_to_pandas(kind: Foreign) -> bool:
    """Whether pandas can hold an Arrow type, but not work with it."""
    types = sys.modules["pyarrow"].types
    wrapped = hasattr(kind, "storage_type") or types.is_dictionary(kind) or types.is_nested(kind)
    return bool(wrapped or types.is_null(kind) or str(kind) in _READ_AS)


def from_arrow(values: Foreign) -> Foreign:
    if hasattr(values, "column_names"):
        return from_arrow(values.column(0)) if values.num_columns == 1 else np.asarray(values)
    import pyarrow.compute

    kind, types = values.type, pyarrow.types
    if types.is_dictionary(kind):
        return _categorical(values)
    if types.is_run_end_encoded(kind):
        return from_arrow(pyarrow.compute.run_end_decode(values))
    if str(kind) in _READ_AS:
        values = values.cast(_READ_AS[str(kind)])
    elif types.is_struct(kind) and [field.name for field in kind] == ["left", "right"]:
        return _intervals(*map(from_arrow, values.flatten()))
    elif types.is_integer(kind) and values.null_count:
        return pd.arrays.IntegerArray(np.array(values.fill_null(0)), np.array(values.is_null()))
    series = values.to_pandas()
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _categorical(values: Foreign) -> pd.Categorical:
    """Each chunk may have its own dictionary, whose entries may be null or repeated."""
    pyarrow = sys.modules["pyarrow"]
    chunks = getattr(values, "chunks", [values])
    entries = pyarrow.chunked_array([c.dictionary for c in chunks], values.type.value_type)
    numbers, categories = pd.factorize(from_arrow(entries))
    codes, start = [np.empty(0, np.int32)], 0
    for chunk in chunks:
        own = np.append(numbers[start : start + len(chunk.dictionary)], -1).astype(np.int32)
        codes.append(own[np.asarray(chunk.indices.cast("int32").fill_null(-1))])
        start += len(chunk.dictionary)
    return pd.Categorical.from_codes(np.concatenate(codes), categories, values.type.ordered)


def _intervals(left: Foreign, right: Foreign) -> pd.arrays.IntervalArray:
    """A bare pair of ends does not say which is closed. `pd.cut` closes the right."""
    ends = [pd.Series(end) for end in (left, right)]
    if (missing := ends[0].isna() | ends[1].isna()).any():
        ends = [end.astype(float).mask(missing) for end in ends]
    return pd.arrays.IntervalArray.from_arrays(*ends)
