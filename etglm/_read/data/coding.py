"""Labels as small whole numbers: the codes of groups, and the keys of clusters."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from etglm._base import limits
from etglm._base.types import Array, Foreign, Name
from etglm._read.data import columns
from etglm._read.data.chunks import CHUNK, PEEK, in_halves
from etglm._read.data.columns import Column


def _code_type(labels: int) -> type:
    return np.int8 if labels < 2**7 else np.int16 if labels < 2**15 else np.int64


def codes_of(name: Name, column: Column) -> tuple[Array, list[Any]]:
    """As `columns.factorize`, in a byte or two a row. Some labels may have no rows."""
    if len(column) <= CHUNK:
        return columns.factorize(name, column)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) <= limits.GROUPS:
        return column.array.codes, list(map(columns.plain, dtype.categories))
    values = np.asarray(column) if isinstance(dtype, np.dtype) else column.array
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        low, high = int(values.min()), int(values.max())
        if high - low < limits.GROUPS:
            codes = values.astype(np.int8)  # it may wrap round, and so does what is subtracted
            codes -= np.int8((low + 128) % 256 - 128)
            return codes, [bool(k) if dtype.kind == "b" else k for k in range(low, high + 1)]
    return _in_pieces(name, values)


def _in_pieces(name: Name, values: Foreign) -> tuple[Array, list[Any]]:
    stride = len(values) // PEEK | 1
    keys_of = _keys_for(values[::stride]) if isinstance(values, np.ndarray) else None
    codes = np.empty(len(values), np.int8)

    def work(rows: slice) -> list[tuple[slice, list[Any]]]:
        found = []
        for start in range(rows.start, rows.stop, CHUNK):
            piece = slice(start, min(start + CHUNK, rows.stop))
            local, labels = _factorized(name, values[piece], keys_of)
            codes[piece] = local.astype(np.int8)
            found.append((piece, labels))
            if len(labels) > limits.GROUPS:
                break
        return found

    pieces = [piece for half in in_halves(work, len(values)) for piece in half]
    every = dict.fromkeys(label for _, labels in pieces for label in labels)
    if max(len(every), *(len(labels) for _, labels in pieces)) > limits.GROUPS:
        return columns.factorize(name, values)  # which refuses them, and says how many there are
    ordered = sorted(every, key=lambda label: (isinstance(label, str), label))
    number = {label: code for code, label in enumerate(ordered)}
    for piece, labels in pieces:
        table = np.full(256, -1, np.int8)
        table[: len(labels)] = [number[label] for label in labels]
        translated = codes[piece].tobytes().translate(table.tobytes())
        codes[piece] = np.frombuffer(translated, np.int8)
    return codes, ordered


def _keys_for(peek: Array) -> Callable[[Array], Array] | None:
    """A quick way to a whole number for each row, equal only where the labels are."""
    if peek.dtype == object:  # text is mostly a few objects, each used many times
        return _addresses if len(pd.unique(_addresses(peek))) < 64 else None
    return _hashes if peek.dtype.kind in "SU" and peek.dtype.itemsize else None


def _addresses(objects: Array) -> Array:
    return np.frombuffer(objects.tobytes(), np.intp)


def _hashes(text: Array) -> Array:
    word = next(size for size in (4, 2, 1) if text.dtype.itemsize % size == 0)
    words = np.ascontiguousarray(text).view(f"u{word}").reshape(len(text), -1)
    return words @ (pd.util.hash_array(np.arange(1, words.shape[1] + 1)) | np.uint64(1))


def _factorized(
    name: Name, values: Foreign, keys_of: Callable[[Array], Array] | None
) -> tuple[Array, list[Any]]:
    if keys_of is None:
        return columns.factorize(name, values, limit=False)
    kinds, distinct = pd.factorize(keys_of(values), size_hint=64)
    rows = np.empty(len(distinct), np.intp)
    rows[kinds] = np.arange(len(kinds))
    codes, labels = columns.factorize(name, values[rows], limit=False)
    return codes[kinds], labels


def combinations(ready: Mapping[Any, Any], names: tuple[Name, ...]) -> tuple[Array, list[Any]]:
    """One code for each combination of labels, and -1 where any label is missing."""
    codes, levels = codes_of(names[0], ready[names[0]])
    labels: list[Any] = [(level,) for level in levels]
    for name in names[1:]:
        more, levels = codes_of(name, ready[name])
        pairs: Array = codes.astype(_code_type(len(labels) * len(levels)))
        pairs *= len(levels)
        pairs += more
        pairs[(codes < 0) | (more < 0)] = -1
        starts = range(0, len(pairs), CHUNK)
        met = sorted({p for k in starts for p in pd.unique(pairs[k : k + CHUNK]).tolist()} - {-1})
        if len(met) > limits.GROUPS:
            raise columns.too_many_groups(list(names), len(met))
        table = np.full(len(labels) * len(levels) + 1, -1, pairs.dtype)
        table[met] = np.arange(len(met))
        for start in starts:
            pairs[start : start + CHUNK] = table[pairs[start : start + CHUNK]]
        codes, labels = pairs, [(*labels[p // len(levels)], levels[p % len(levels)]) for p in met]
    return codes, labels


def joined_keys(argument: Name, parts: Sequence[Column], within: Array | None = None) -> Array:
    """A hash of each row's labels, the same in every partition. Zero marks a missing label."""
    keys = within
    for part in parts:
        codes, labels = columns.distinct(argument, part)
        more = np.append(_label_hashes(labels) | np.uint64(1), np.uint64(0))[codes]
        if keys is not None:
            mixed = pd.util.hash_array(pd.util.hash_array(keys) + more) | np.uint64(1)
            more = mixed * ((keys != 0) & (more != 0))
        keys = more
    assert keys is not None
    return keys


def _label_hashes(labels: Foreign) -> Array:
    """Each depends on its label alone, since partitions may hold equal labels in other types."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = labels.astype(labels.dtype.categories.dtype)
    kind = labels.dtype.kind
    if kind in "biu":
        return pd.util.hash_array(np.asarray(labels, f"{kind.replace('b', 'i')}8"))
    if kind == "f":
        values = np.asarray(labels, float)
        whole = (np.abs(values) < 2**63) & (values == np.floor(values))
        integers = np.where(whole, values, 0).astype(np.int64)
        return pd.util.hash_array(np.where(whole, integers, values.view(np.int64)))
    objects = np.asarray(pd.Index(labels) if kind in "mM" else labels, object)
    if pd.api.types.infer_dtype(objects) == "string":
        return pd.util.hash_array(objects, categorize=False)
    bits = list(map(_number_bits, objects))
    text = np.array([str(columns.plain(label)) for label in objects], object)
    return np.where(
        [number is None for number in bits],
        pd.util.hash_array(text, categorize=False),
        pd.util.hash_array(np.array([number or 0 for number in bits], np.int64)),
    )


def _number_bits(label: Foreign) -> int | None:
    """What `_label_hashes` would make of this label in a column of numbers, if one can hold it."""
    if not isinstance(label, Real | Decimal | np.bool_) or isinstance(label, np.timedelta64):
        return None
    label = label.item() if isinstance(label, np.generic) else label
    if abs(label) < 2**63 and label == int(label):
        return int(label)
    fits = isinstance(label, float) or (abs(label) < 2**63 and float(label) == label)
    return int(np.float64(label).view(np.int64)) if fits else None
