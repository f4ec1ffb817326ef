"""`auto`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, cast, overload

import numpy as np
import pandas as pd

from etglm._api import joint  # noqa: F401 (it registers its result)
from etglm._api.conditional import auto_given
from etglm._api.conditional_result import ConditionalResult
from etglm._api.result import Result, result_of
from etglm._base import limits
from etglm._base.progress import working
from etglm._base.types import (
    Bins,
    ColumnOption,
    Columns,
    CovType,
    Data,
    Foreign,
    KernelName,
    Missing,
    Name,
    Seed,
    Support,
    Transforms,
    Truncation,
)
from etglm._models import routing
from etglm._models.auto import fit as auto_fit
from etglm._models.plain import fit as plain_fit
from etglm._read import matching
from etglm._read.data import arguments, tables
from etglm._read.intervals import forms

Names = Name | Sequence[Name]
Supports = Support | Mapping[Any, Support] | None
Discrete = bool | Literal["auto"] | Mapping[Any, bool | Literal["auto"]]
AtomsOfOne = Sequence[float] | float | Literal["auto"] | None
AtomsOption = AtomsOfOne | Mapping[Any, AtomsOfOne]


class _GivenOptions(TypedDict, total=False):
    transform: Transforms
    discrete: Discrete
    atoms: AtomsOption
    support: Supports
    weights: ColumnOption
    counts: ColumnOption
    clusters: Columns
    strata: Columns
    censored: ColumnOption
    truncated: Truncation
    subset: ColumnOption
    missing: Missing
    random_state: Seed


class _Options(_GivenOptions, total=False):
    periodic: bool | Mapping[Any, bool]
    bins: Bins
    kernel: KernelName
    cov_type: CovType


@overload
def auto(
    data: Data, columns: Names = None, *, given: None = None, **options: Unpack[_Options]
) -> Result: ...
@overload
def auto(
    data: Data, columns: Name, *, given: str | Sequence[Name], **options: Unpack[_GivenOptions]
) -> ConditionalResult: ...
def auto(
    data: Data,
    columns: Names = None,
    *,
    given: Names = None,
    transform: Transforms = "auto",
    discrete: Discrete = "auto",
    atoms: AtomsOption = "auto",
    support: Supports = None,
    periodic: bool | Mapping[Any, bool] = False,
    weights: ColumnOption = None,
    counts: ColumnOption = None,
    clusters: Columns = None,
    strata: Columns = None,
    censored: ColumnOption = None,
    truncated: Truncation = None,
    subset: ColumnOption = None,
    missing: Missing = "drop",
    bins: Bins = None,
    kernel: KernelName = "gaussian",
    cov_type: CovType = "jackknife",
    random_state: Seed = 0,
    **options: Foreign,
) -> Result | ConditionalResult:
    """Estimate a density with the carrier, the basis and the bandwidth chosen from the data.

    It first decides what kind of column it has: counts, heaps that deserve a probability of their
    own, a natural bound, and the scale to smooth on. The summary says what it found. Then about
    thirty small fits are scored: tilted kernel estimates, carriers of order h⁴, log-splines and
    normal mixtures. Picking the best would be noisy, so the carrier is a weighted average of the
    best few. `.search` lists them all. The p-values ignore the search.

    `update` searches again, unless it is given a formula, carrier, bandwidth, adjust or penalty.
    Then it keeps the rest of what was chosen, except that a number as bandwidth goes back to the
    plain scale if no `transform` comes with it.

    Parameters
    ----------
    data : DataFrame, dict of columns, Series, array or list
        As for `fit`.
    columns : name or list of names
        The axes, up to 20. By default, every numeric column but the weights and counts.
    given : name or list of names
        Covariates. The result is then the density of one column given them, as from `conditional`,
        with the transform, splines, interactions, scale and shape chosen by cross-validation.
    transform, discrete, atoms
        As for `fit`, or `"auto"` to decide from the data. A value that is given stands. For several
        axes each may be a dict by column.
    support, periodic, bins, kernel, cov_type, random_state
        As for `fit`. Natural bounds are found unless `support` is given.
    weights, counts, clusters, strata, censored, truncated, subset, missing
        How the rows were sampled and recorded, as for `fit`.
    **options
        Any other argument of `fit` is refused, with the reason.

    Examples
    --------
    >>> import etglm
    >>> m = etglm.auto(etglm.datasets.faithful(), "eruptions")
    >>> print(f"{m.cdf(3.0):.2f}")
    0.36
    """
    passed, defaults = dict(locals()), cast(Foreign, auto).__kwdefaults__
    for name in _Options.__annotations__:
        if type(passed[name]) is not type(defaults[name]) or passed[name] != defaults[name]:
            options[name] = passed[name]
    options["subset"] = matching.with_constants(options.get("subset"), matching.caller_scope())
    if given is not None:
        return auto_given(data, columns, given, options)
    source, settings = plain_fit.arguments(data, auto_fit.its_options(options))
    axes = _axes(forms.ready_made(source).data, columns, options)
    with working("auto"):
        return result_of(routing.auto(source, settings, axes), source)


def _axes(data: Foreign, columns: Foreign, options: dict[str, Any]) -> list[Any]:
    if isinstance(data, str) or tables.as_table(columns) is not None:
        raise TypeError(
            "auto() takes the data first, then the names of columns, and no formula, as in "
            "auto(table, 'x'). Read a file with pandas first."
        )
    if columns is not None:
        several = isinstance(columns, list | tuple | np.ndarray | pd.Index)
        if not 1 <= len(names := list(columns) if several else [columns]) <= limits.JOINT_AXES:
            raise ValueError(
                f"columns {f'has {len(names)} names' if names else 'is empty'}. Name one numeric "
                f"column or more: the limit is {limits.JOINT_AXES} axes."
            )
        return names
    if (table := tables.as_table(data)) is None:
        return tables.default_names(data)
    described = [arguments.described(key, options.get(key)) for key in plain_fit.BY_ROW]
    listed = [name for one in described for name in (one if isinstance(one, tuple) else [one])]
    amounts = [name for name in listed if isinstance(name, str)]
    names = [name for name in table.names if name not in amounts]
    if len(names) > 1 or (names and table.levels and not _is_axis(table, names[0])):
        names = [name for name in names if _is_axis(table, name)]
    names = names or forms.interval_columns(data)
    if not 1 <= len(names) <= limits.JOINT_AXES:
        raise ValueError(
            f"data has {len(names)} numeric columns, {names[:10]}, but a density needs at least "
            f"one and the limit is {limits.JOINT_AXES} axes. Name those you want with columns=."
            + f" The index has {table.levels}: name one, or use reset_index()."
            * bool(table.levels)
        )
    return names


def _is_axis(table: tables.Table, name: Name) -> bool:
    try:
        return table.is_numeric(name)
    except TypeError:  # dates and the like
        return False
