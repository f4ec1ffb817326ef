"""The independent units behind censored rows: the rows themselves, or their clusters.

What a link holds comes in *outcomes*: its cells that have exact values, then its intervals, then
its truncation windows. A row is one outcome, plus one window if it is truncated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from etglm._base.stored import stored
from etglm._base.types import Array, Interval
from etglm._estimate.clusters import check_clusters, design_effect
from etglm._estimate.composite.binning import cells_of, coarsened
from etglm._estimate.composite.link import Link
from etglm._read.intervals.distinct import Cases, Intervals, numbered
from etglm._read.intervals.reading import Reading

# Each unit's effect on each cell is held. Past this many, units are pooled in random groups.
_ENTRIES, _MOST_UNITS = 3_000_000, (500, 4000)


@stored("weights repeats strata clustered")
@dataclass(frozen=True)
class Units:
    weights: sparse.csr_matrix  # (units, outcomes): the weight that one unit puts on each
    repeats: Array  # how many such units there are
    strata: Array | None = None
    clustered: bool = False


def outcome_groups(link: Link) -> Array:
    windows = [] if link.windows is None else [link.windows.rows.groups]
    return np.concatenate([np.nonzero(link.exact)[0], link.wide.groups, *windows])


def outcome_masses(link: Link) -> tuple[Array, Array]:
    """Each outcome's sum of weights and of squared weights, for the cells and intervals."""
    filled, wide = link.exact != 0, link.wide
    return np.r_[link.exact[filled], wide.weights], np.r_[link.exact_squares[filled], wide.squares]


def single_rows(link: Link) -> Units:
    """Independent rows that were not truncated, each with its outcome's typical weight."""
    weights, squares = outcome_masses(link)
    return Units(sparse.csr_matrix(sparse.diags(squares / weights)), weights**2 / squares)


def deflated(reading: Reading) -> tuple[Reading, list[str]]:
    """Clustered rows count for less, by the design effect of a coarse histogram, as exact ones do.

    Too few clusters, in any group, are refused. The notes are for the summary.
    """
    cases = reading.cases
    if not len(cases) or (cases.clusters is None and cases.strata is None):
        return reading, []
    notes = _check_clusters(reading)
    if cases.clusters is None or cases.independent >= np.maximum(cases.frequencies, 1).sum():
        return replace(reading, cases=replace(cases, clusters=None)), notes
    ends = np.where(np.isinf(cases.bounds.low), cases.bounds.high, cases.bounds.low)
    distinct, ranks = np.unique(ends, return_inverse=True)
    below = np.cumsum(np.bincount(ranks, cases.weights)) / cases.size
    count = int(np.clip(2 * len(distinct) ** 0.3, 3, 16))
    cell = np.minimum((np.r_[0, below[:-1]] * count + 1e-9).astype(int), count - 1)[ranks]
    marks = np.eye(count)[cell]
    shares = np.zeros((cases.groups.max() + 1, count))
    np.add.at(shares, (cases.groups, cell), cases.weights)
    marks -= (shares / shares.sum(axis=1, keepdims=True))[cases.groups]
    within = np.unique(cases.clusters * len(shares) + cases.groups, return_inverse=True)[1]
    effect = design_effect(marks, within, cases.single, cases.frequencies)
    effect = min(effect, max(cases.size / 4, 1))
    masses = {name: getattr(cases, name) / effect for name in ("frequencies", "weights", "squares")}
    return replace(reading, cases=replace(cases, **masses), design_effect=effect), notes


def _check_clusters(reading: Reading) -> list[str]:
    cases, notes = reading.cases, []
    if cases.strata is not None:
        if cases.clusters is None:
            sizes = np.bincount(cases.strata, cases.frequencies)
        else:
            sizes = np.bincount(cases.strata[np.unique(cases.clusters, return_index=True)[1]])
        notes.append(check_clusters(sizes.sum(), sizes))
    if cases.clusters is not None and (cases.strata is None or cases.groups.any()):
        order, starts = numbered(cases.groups, cases.clusters)
        numbers = np.bincount(cases.groups[order[starts]])
        label = reading.labels[numbers.argmin()] if len(numbers) > 1 else ()
        who = f"The group {label[0] if len(label) == 1 else label!r} has" if label else ""
        notes.append(check_clusters(numbers.min(), who=who or "The data have"))
    return [note for note in notes if note]


def units_of(cases: Cases, rows: Intervals, link: Link, untie: bool) -> Units | None:
    """None for independent rows that were not truncated: the link says all about those.

    `link` is that of `rows`, which are the distinct `cases`, cut to the support.
    """
    if cases.clusters is None and cases.strata is None and rows.windows is None:
        return None
    # In an order of their own values, so that the table's order changes no random group.
    b = cases.bounds
    cases = cases.take(np.lexsort((cases.single, b.ceiling, b.floor, b.high, b.low)))
    outcomes, windows = _outcomes(cases, rows, link, untie), _windows(cases, rows, link)
    outcomes.resize(len(cases), len(outcome_groups(link)))
    strata = np.zeros(len(cases), int) if cases.strata is None else cases.strata
    most = int(np.clip(_ENTRIES // link.exact.size, *_MOST_UNITS))
    each = outcomes if windows is None else outcomes + _indicators(windows, outcomes.shape[1])
    if cases.clusters is not None:
        _, first, codes = np.unique(cases.clusters, return_index=True, return_inverse=True)
        codes, first = np.argsort(np.argsort(first))[codes], np.sort(first)
        totals = _summing(codes, cases.weights) @ each
        units = _random_groups(Units(totals, np.ones(len(first)), strata[first]), most)
    else:
        units = _alike(cases, strata, outcomes.tocoo(), windows)
        if len(units.repeats) > most and cases.frequencies.sum() <= _ENTRIES + len(cases):
            single = sparse.diags(cases.single) @ each
            units = _random_groups(Units(single, cases.frequencies, strata), most)
    kept = None if cases.strata is None else units.strata
    return replace(units, strata=kept, clustered=cases.clusters is not None)


def _indicators(columns: Array, width: int) -> sparse.csr_matrix:
    count = len(columns)
    return sparse.csr_matrix((np.ones(count), columns, np.arange(count + 1)), (count, width))


def _summing(codes: Array, weights: Array, rows: Array | None = None) -> sparse.csr_matrix:
    """The matrix that adds each of `rows`, or of all, to its code with this weight."""
    return sparse.csr_matrix((weights, (codes, np.arange(len(codes)) if rows is None else rows)))


def _outcomes(cases: Cases, rows: Intervals, link: Link, untie: bool) -> sparse.csr_matrix:
    """Each row's shares of the cells and intervals."""
    span: Interval = rows.low.min(), rows.high.max()
    ends = np.clip(cases.bounds.low, *span), np.clip(cases.bounds.high, *span)
    cells = cells_of(rows, link.grid, untie)[:, np.flatnonzero(link.exact)]
    wide = coarsened(rows.take(~rows.exact), link.grid.axes[0])
    places = link.wide.places(wide.low, wide.high, wide.groups)
    both = sparse.block_diag([cells, _indicators(places, len(link.wide))], "csr")
    stacked = np.argsort(np.argsort(~rows.exact, kind="stable"))
    return sparse.csr_matrix(both[stacked[rows.places(*ends, cases.groups)]])


def _windows(cases: Cases, rows: Intervals, link: Link) -> Array | None:
    """Each row's window, by its number among the outcomes."""
    if rows.windows is None or link.windows is None:
        return None
    moved = coarsened(rows.windows, link.grid.axes[0])
    places = link.windows.rows.places(moved.low, moved.high, moved.groups)
    first = np.count_nonzero(link.exact) + len(link.wide)
    return first + places[rows.windows.places(*cases.limits, cases.groups)]


def _alike(
    cases: Cases, strata: Array, outcomes: sparse.coo_matrix, windows: Array | None
) -> Units:
    """Rows of one stratum, outcome and window as one unit, repeated, with their typical weight."""
    used = outcomes.data > 0
    row, outcome, share = outcomes.row[used], outcomes.col[used], outcomes.data[used]
    keys = [strata[row], outcome] + ([] if windows is None else [windows[row]])
    order, starts = numbered(*keys)
    weights, squares = (
        np.add.reduceat((share * mass[row])[order], starts)
        for mass in (cases.weights, cases.squares)
    )
    own, *columns = (key[order[starts]] for key in keys)
    matrix = sparse.diags(squares / weights) @ sum(
        _indicators(c, outcomes.shape[1]) for c in columns
    )
    repeats = weights**2 / squares
    if cases.strata is None:
        return Units(sparse.csr_matrix(matrix), repeats, own)
    # Unequal weights make the repeats too few. Units of no weight restore each stratum's number.
    lacking = np.bincount(strata, cases.frequencies) - np.bincount(own, repeats)
    short = np.flatnonzero(lacking > 1e-6)
    matrix = sparse.vstack([matrix, sparse.csr_matrix((len(short), matrix.shape[1]))], "csr")
    return Units(matrix, np.r_[repeats, lacking[short]], np.r_[own, short])


def _random_groups(units: Units, most: int) -> Units:
    """About `most` sums of equally many units, within strata (Wolter 2007, chapter 2).

    Their variance estimate is as unbiased, with a relative error under √(2 / most).
    """
    if len(units.repeats) <= most:
        return units
    assert units.strata is not None
    copies = np.maximum(np.round(units.repeats), 1).astype(int)
    rows = np.random.default_rng(0).permutation(np.arange(len(copies)).repeat(copies))
    rows = rows[np.argsort(units.strata[rows], kind="stable")]
    strata, size = units.strata[rows], -(-len(rows) // most)
    sizes = np.bincount(strata)
    groups = np.where(sizes < 2 * size, sizes, sizes // size)
    ranks = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[strata]
    codes = (np.cumsum(groups) - groups)[strata] + ranks % groups[strata]
    totals = _summing(codes, (units.repeats / copies)[rows], rows) @ units.weights
    return Units(totals, np.ones(groups.sum()), np.arange(len(groups)).repeat(groups))
