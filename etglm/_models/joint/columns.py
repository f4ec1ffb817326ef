"""Each column's own fit, by the one-axis `auto`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from etglm._base import limits
from etglm._base.types import Array, Name
from etglm._base.weighted import moments
from etglm._estimate.settings import Settings, per_axis
from etglm._infer.record import Record
from etglm._models.auto import fit as auto_fit
from etglm._models.joint import imputation, read
from etglm._models.joint.scores import Column
from etglm._read.data.rows import Rows
from etglm._read.formula import parsing
from etglm._read.matching import Source

KINDS = ("transform", "support", "discrete", "atoms")
NEEDS_CELLS = (
    f"needs cells, which a joint density has only on up to {limits.AXES} axes without counts or "
    "atoms"
)


def settings_by_column(asked: Settings, axes: Sequence[Name]) -> Iterator[Settings]:
    """A column that a dict of `discrete` or `atoms` leaves out is for `auto` to decide.

    Explicit bins leave nothing to decide, and their ends bound the column.
    """
    if isinstance(asked.support, tuple):
        raise ValueError(
            "With several axes, support must name its axis, as in "
            f"{{{axes[0]!r}: {asked.support}}}."
        )
    given = {
        name: per_axis(name, getattr(asked, name), axes) for name in (*KINDS, "bins", "periodic")
    }
    for k, axis in enumerate(axes):
        own = {name: values[k] for name, values in given.items()}
        for name in ("discrete", "atoms"):
            if isinstance(value := getattr(asked, name), dict) and axis not in value:
                own[name] = "auto"
        bins = own.pop("bins")
        if asked.bins is not None:
            undecided = {"transform": None, "discrete": False, "atoms": None}
            own |= {name: value for name, value in undecided.items() if own[name] == "auto"}
            if len(axes) > limits.AXES or own["discrete"] or own["atoms"]:
                raise ValueError(f"bins {NEEDS_CELLS}. Leave out bins=.")
            if isinstance(bins, np.ndarray) and np.isinf(bins).any():
                raise ValueError(read.NO_INTERVALS)
            low, high = own["support"] or (-np.inf, np.inf)
            ends = bins[[0, -1]].tolist() if isinstance(bins, np.ndarray) else (low, high)
            own["support"] = max(low, ends[0]), min(high, ends[1])
        own["periodic"] = bool(own["periodic"])
        yield replace(asked, bins=None, **own)


def fit_column(rows: Rows, k: int, source: Source, settings: Settings) -> Record:
    axes = rows.roles.axes[k : k + 1]
    parsed = parsing.parse(read.formula_of(list(axes)), axes)
    formula = replace(parsing.bind(parsed, axes, lambda name: True, {}), axes=axes)
    return auto_fit.on_rows(formula, read.ColumnRows.of(rows, k), source, settings)


def on_a_log_scale(fit: Record, asked: Settings, x: Array, weights: Array) -> bool:
    """Whether a column that `auto` left off the log scale is far more bell-shaped as log x.

    Alone it may be fitted as well on another, but beside another column its skew would crowd
    the cells and the contours into a corner.
    """
    chosen, zero = fit.settings, (None, (0, np.inf))
    if asked.transform != "auto" or fit.grid.axes[0].scale.bounded or chosen.discrete:
        return False
    if x.min() <= 0 or chosen.support not in zero:
        return False
    (_, sd), (mean_log, sd_log) = (moments(values, weights) for values in (x, np.log(x)))
    skewness = np.average(((np.log(x) - mean_log) / sd_log) ** 3, weights=weights)
    # A lognormal's log-likelihood a row over a normal's; and no long tail towards zero.
    return bool(np.log(sd / sd_log) - mean_log > 0.15 and skewness > -0.5)


def as_column(fit: Record, x: Array, weights: Array) -> Column:
    """A value on a bound is evaluated within the rounding of the rows there, or at half a row."""
    column = Column(fit.tabulate(), *moments(x, weights * (1e9 / weights.sum())), (0.0, 0.0))
    line, half, inside = column.line, imputation.half_widths(x), []
    half_a_row = np.array([0.5 / max(fit.nobs, 2)])
    for bound, side, quantile in zip(line.support, (1, -1), (line.ppf, line.isf), strict=True):
        if (x == bound).any() and line.logpmf(np.array([bound]))[0] == -np.inf:
            inside.append(bound + side * half[x == bound][0] / 2)
        else:
            has_density = column.continuous and line.logpdf(np.array([bound]))[0] > -np.inf
            inside.append(quantile(half_a_row)[0] if has_density else bound)
    return replace(column, inside=(float(inside[0]), float(inside[1])))


def as_continuous(asked: Settings, each: Sequence[Settings], fits: Sequence[Record]) -> Settings:
    """For a fit on cells: the scales and bounds as they were chosen, and no counts or atoms."""
    kinds = {
        fit.grid.names[0]: own if fit.settings.discrete or fit.settings.atoms else fit.settings
        for own, fit in zip(each, fits, strict=True)
    }
    return replace(
        asked,
        transform={name: kind.transform for name, kind in kinds.items()},
        support={name: kind.support for name, kind in kinds.items()},
        discrete=any(own.discrete is True for own in each),
        atoms=next((own.atoms for own in each if isinstance(own.atoms, tuple)), None),
    )
