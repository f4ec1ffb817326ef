"""What intervals cannot tell, and the options that they do not take."""

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array, Interval, Name
from etglm._estimate.carriers.contract import is_users
from etglm._estimate.composite.link import Link, relative
from etglm._estimate.glm.model import Redundant, orthonormalise
from etglm._estimate.settings import Settings, per_axis
from etglm._read.design.basis import Basis, Design
from etglm._read.intervals.bounds import shortcoming, shown
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading

_MOST_BINS = 2000


def options(reading: Reading, settings: Settings) -> tuple[Interval, str | None, int | None]:
    """The support that the options set, the transform, and the number of cells."""
    (support,), (kind,), (bins,) = (
        per_axis(name, getattr(settings, name), reading.formula.axes)
        for name in ("support", "transform", "bins")
    )
    _refuse_options(settings, bins)
    low, high = support or (-np.inf, np.inf)
    if isinstance(bins, np.ndarray):
        return (max(low, bins[0]), min(high, bins[-1])), kind, None
    return (low, high), kind, bins


def _refuse_options(settings: Settings, bins: int | Array | None) -> None:
    def is_set(value: object) -> bool:
        return value is not None and value is not False and not isinstance(value, str)

    rule = settings.bandwidth if isinstance(settings.bandwidth, str) else ""
    refused = {
        "atoms=": (is_set(settings.atoms) and np.size(settings.atoms), "Fit the other rows alone"),
        "discrete=True": (is_set(settings.discrete), "Leave it out"),
        "periodic=True": (is_set(settings.periodic), "Leave it out"),
        f"bandwidth={rule!r}": (
            rule in ("cv", "aic", "amise", "local"),
            "Give a number or 'sj', or use auto()",
        ),
        "penalty='cv'": (settings.penalty == "cv", "Give a number"),
        f"cov_type={settings.cov_type!r}": (
            settings.cov_type in ("bootstrap", "naive"),
            "Use 'jackknife' or 'delta'",
        ),
        "a carrier of your own": (is_users(settings.carrier), "Use a built-in one"),
        "finite edges as bins=": (
            isinstance(bins, np.ndarray) and np.isfinite(bins).all(),
            "Leave bins out, and give support= for the bounds",
        ),
        f"bins= below 20 or above {_MOST_BINS:,}": (
            isinstance(bins, int) and not 20 <= bins <= _MOST_BINS,
            "Leave bins out",
        ),
    }
    for option, (used, remedy) in refused.items():
        if used:
            raise ValueError(
                f"Intervals and censored or truncated values do not work with {option}. {remedy}."
            )


def inside(name: Name, rows: Intervals, support: Interval, why: str) -> Intervals:
    """The intervals cut to the support. Each must have some part in it."""
    low, high = np.maximum(rows.low, support[0]), np.minimum(rows.high, support[1])
    if (outside := (low > high) | ((low == high) & ~rows.exact)).any():
        k = np.argmax(outside)
        what = shown(rows.low[k], rows.high[k])
        raise ValueError(
            f"Column {name!r} has rows at {what}, outside ({support[0]:g}, {support[1]:g}), {why}. "
            "Change that, or remove those rows."
        )
    unchanged = (low == rows.low).all() and (high == rows.high).all()
    return rows if unchanged else rows.moved(low, high)


def within(reading: Reading, support: Interval, why: str = "the support") -> Intervals:
    """The rows cut to the support, where they must determine a density."""
    rows, (floor, ceiling) = inside(reading.name, reading.rows, support, why), reading.cases.visible
    _check_informative(
        reading.name, rows.pooled(), (max(support[0], floor), min(support[1], ceiling))
    )
    return rows


def _check_informative(name: Name, rows: Intervals, support: Interval) -> None:
    if not len(rows):
        raise ValueError(
            f"Column {name!r} has no usable rows: the data are empty, all missing, or have weights "
            "or counts that are all zero."
        )
    cause = shortcoming(rows.low, rows.high, support)
    if not cause and len(rows.ends) < 2:
        cause = f"are only known to lie below or above {rows.ends[0]:g}"
    if cause:
        raise NotEstimable(
            f"The rows of {name!r} {cause}, which does not determine a density. It takes exact "
            "values, or more intervals. With censored=, True marks a value that was not seen."
        )
    if rows.size < 2 - 1e-9 and rows.frequencies.sum() < 2:
        raise ValueError(
            f"counts sum to {rows.frequencies.sum():g}, too few observations. Pass the real "
            "frequencies: for shares, multiply them by the number of rows."
        )


def check_identified(
    basis: Basis, design: Design, rows: Intervals, on: Link, log: Array, support: Interval
) -> None:
    """The means of the columns within the intervals must not depend on one another."""
    count, width = len(on.exact), len(design.columns)
    terms = design.matrix.reshape(count, -1, width)
    shares = on.intervals.shares(relative(np.tile(log, (count, 1))))
    means = np.concatenate(
        [terms[on.exact > 0], *(shares[r] @ terms[g] for g, r in on.intervals.by_group())]
    )
    try:
        orthonormalise(
            Design(means, design.columns, design.owners, design.terms), np.ones(len(means))
        )
    except Redundant as error:
        moved = (terms @ error.direction) * np.sqrt(np.exp(log))
        if (
            np.abs(moved).max()
            < 1e-7 * np.abs(terms * error.direction * np.exp(log / 2)[:, None]).max()
        ):
            return  # redundant whatever the data, which the fit itself explains
        group = int(np.abs(moved).max(axis=1).argmax())
        who = "the data have" if count == 1 else f"the group {basis.label(group)!r} has"
        raise NotEstimable(
            f"The formula has more terms than the intervals can identify: {who} only "
            f"{np.count_nonzero(rows.groups == group)} distinct interval(s), too few for the "
            f"column {error.column}. Use fewer terms: k brackets identify at most k - 1."
        ) from None
    if count > 1 and np.ptp(terms[:, :, design.constants :], axis=0).any():
        for group in range(count):
            own = rows.take(rows.groups == group)
            if cause := shortcoming(own.low, own.high, support):
                raise NotEstimable(
                    f"The rows of the group {basis.label(group)!r} {cause}, so its own terms "
                    "cannot be estimated. Drop that group, or merge it with another."
                )


def check_off_the_ends(name: Name, rows: Intervals, ends: Interval, why: str) -> None:
    if (at := rows.exact & np.isin(rows.low, ends)).any():
        raise ValueError(
            f"Column {name!r} has exact values of {rows.low[at][0]:g}, on the edge of {why}. Give "
            "those rows as a short interval, or leave transform out."
        )
