"""The E step, which spreads the intervals over the cells, and each observed row's effect on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.types import Array
from etglm._estimate.composite.link import Link, relative
from etglm._estimate.composite.scoring import Composite
from etglm._estimate.grid.counts import Counts
from etglm._models.censored.units import Units, outcome_groups, single_rows

# Each distinct observation's effect on each cell is held: this many numbers at most.
_ENTRIES = 60_000_000
_PRIOR_DIRECTIONS = 16
# The prior lets a density bend sharply. Errors allow for that in an open end, but within a closed
# interval only for this share of it, which takes the density to be smooth there.
_WITHIN_BRACKETS = 0.25
# Errors are carried to first order, which fails for a log density whose sd is more than this.
_LINEAR = 0.35


def interpolated(nodes: Array, values: Array, at: Array) -> Array:
    """Straight lines through rows of values, held level beyond the nodes."""
    place = np.interp(at, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    share = (place - below)[:, None]
    return np.asarray(values[below] * (1 - share) + values[below + 1] * share)


def oriented(directions: Array) -> Array:
    """Each row with the sign that skews it to the right.

    Round-off can flip an eigenvector, and the bands' draws would follow.
    """
    return np.asarray(directions * np.where((directions**3).sum(axis=1) < 0, -1, 1)[:, None])


@dataclass(frozen=True)
class EStep:
    """The rows of `link` are spread in proportion to the density of `fit`, on its own cells."""

    fit: Composite
    link: Link
    smooth: bool  # whether the fit is a spline, which takes up what the groups share
    design: Units | None = None  # unless the rows are independent and not truncated

    @cached_property
    def units(self) -> Units:
        return self.design or single_rows(self.link)

    def of_groups(self, groups: list[int]) -> "EStep":
        """Only these groups, given in increasing order."""
        fit = replace(self.fit, link=self.fit.link.of_groups(groups), own=self.fit.own[groups])
        design, kept = self.design, np.flatnonzero(np.isin(outcome_groups(self.link), groups))
        design = design and replace(design, weights=design.weights[:, kept])
        return EStep(fit, self.link.of_groups(groups), self.smooth, design)

    def _here(self, values: Array) -> Array:
        """From the cells of the fit to those of the link."""
        nodes, at = (link.grid.axes[0].centres for link in (self.fit.link, self.link))
        return interpolated(nodes, values, at)

    @cached_property
    def log(self) -> Array:
        densities = self.fit.log - np.log(self.fit.link.grid.volumes)
        log = self._here(densities.T).T + np.log(self.link.grid.volumes)
        return np.maximum(log - log.max(axis=1, keepdims=True), -200)

    def scores(self) -> Array:
        """(outcomes, θ): E(∂ log p / ∂θ | outcome), with a minus sign for a window."""
        link, fit, (groups, cells) = self.link, self.fit, np.nonzero(self.link.exact)
        # On the fit's own cells: what the link's cells cut off would pass for information.
        covers = [
            fit.link.cover(rows) for rows in (link.wide, link.wide.windows) if rows is not None
        ]
        p, found = relative(fit.log), []
        for group in range(len(link.exact)):
            x = fit.slopes(group)
            means = [
                sign * one.means(p, group, x) for sign, one in zip((1, -1), covers, strict=False)
            ]
            found.append([self._here(x)[cells[groups == group]], *means])
        return np.concatenate([part for kind in zip(*found, strict=True) for part in kind])

    def shares(self, log: Array) -> Array:
        """(outcomes, cells): their probabilities given each, with a minus sign for a window."""
        link, p, cells = self.link, relative(log), np.nonzero(self.link.exact)[1]
        exact = np.zeros((len(cells), link.grid.size))
        exact[np.arange(len(cells)), cells] = 1
        windows = [] if link.windows is None else [-link.windows.shares(p)]
        return np.concatenate([exact, link.intervals.shares(p), *windows])

    def _responses(self, weights: Array, change: Callable[[int], Array]) -> Array:
        """(groups × cells, k): how the completed counts follow k changes in each group's log p.

        `weights` stand in for those of the intervals.
        """
        link, p, found = self.link, relative(self.log), []
        covers, seen = (
            [(1, link.cover(replace(link.wide, weights=weights)))],
            link.seen_share(self.log),
        )
        covers += [] if link.windows is None else [(-1, link.windows)]
        ratios = [cover.ratios(p) for _, cover in covers]
        for group, size in enumerate(link.sizes):
            x, moves = self._here(change(group)), 0.0
            for (sign, cover), ratio in zip(covers, ratios, strict=True):
                # Within an interval, a cell's share moves by its x less the interval's mean.
                matrix = cover.matrix[cover.slices[group]]
                each = cover.rows.weights[cover.slices[group]] / (matrix @ p[group])
                means = matrix.T @ (each[:, None] * cover.means(p, group, x))
                moves += sign * seen[group] * (ratio[group, :, None] * x - means)
            if link.windows is not None:  # the unseen rows are np less those expected to be seen
                moves += size / p[group].sum() * (x - p[group] @ x / p[group].sum())
            found.append(p[group, :, None] * moves)
        return np.concatenate(found)

    def effects(self) -> Array:
        """(outcomes, groups × cells): the derivative of the completed counts in a row's weight.

        A row adds its own shares. It also moves θ by the inverse information times its score, and
        so moves the shares of all others.
        """
        link, groups = self.link, outcome_groups(self.link)
        units = 0 if self.design is None else len(self.design.repeats)
        if (entries := 2 * max(len(groups), units) * link.exact.size) > _ENTRIES:
            raise ValueError(
                f"These intervals and groups need {entries:,} stored numbers; the limit is "
                f"{_ENTRIES:,}. Use fewer groups, or fewer cells, as in bins=100."
            )
        responses = self._responses(link.wide.weights, self.fit.slopes)
        effects = self.scores() @ self.fit.inverse @ responses.T
        own = self.shares(self.log) * link.seen_share(self.log)[groups, None]
        if link.windows is not None:
            p, windows = relative(self.log), link.windows.rows
            own[-len(windows) :] += (p / p.sum(axis=1, keepdims=True))[windows.groups]
        effects.reshape(len(groups), *link.exact.shape)[np.arange(len(groups)), groups] += own
        return effects

    def _prior_variation(self, values: Array) -> Array:
        """(directions, groups × cells): a root of the counts' variance under the prior alone.

        With H the information and a standard normal prior, θ has the variance H⁻² from that source.
        """
        wide, (low, high) = self.link.wide, self.fit.link.grid.axes[0].support
        is_open = np.isinf(wide.high) & np.isinf(high) | np.isinf(wide.low) & np.isinf(low)

        def change(group: int) -> Array:
            log = self.fit.slopes(group) @ self.fit.inverse[:, : self.fit.shared.shape[1]]
            return np.asarray(log / np.hypot(1, np.linalg.norm(log, axis=1) / _LINEAR)[:, None])

        moves = self._responses(wide.weights * np.where(is_open, 1, _WITHIN_BRACKETS), change)
        if (
            self.link.windows is not None
        ):  # a cell that all rows could reach may hold only round-off
            values = values + np.exp(self.log)
        scaled = moves / np.sqrt(np.maximum(values.reshape(-1, 1), 1e-300))
        return oriented((moves @ np.linalg.eigh(scaled.T @ scaled)[1][:, -_PRIOR_DIRECTIONS:]).T)

    def counts(self) -> Counts:
        link, units = self.link, self.units
        values, variances = link.completed(self.log), link.exact_squares.copy()
        shares = link.intervals.shares(relative(self.log))
        np.add.at(variances, link.wide.groups, shares * link.wide.squares[:, None])
        if link.windows is not None:
            variances = values * (variances.sum(axis=1) / link.sizes)[:, None]
        effects = np.asarray(units.weights @ self.effects())
        counts = Counts(link.grid, values, variances, effects, units.repeats, units.strata)
        return _with_variance(counts, self._prior_variation(values)) if self.smooth else counts


def _with_variance(counts: Counts, root: Array) -> Counts:
    """With root' root added to the units' covariance, and their number and mean as they were.

    Each unit is split in halves, which are pushed in opposite ways along one row of the root.
    """
    assert counts.units is not None and counts.repeats is not None
    copies = -(-len(root) // len(counts.repeats))
    source = np.arange(len(counts.repeats)).repeat(copies)
    repeats, which = counts.repeats[source] / copies, np.arange(len(source)) % len(root)
    units = counts.units[np.tile(source, 2)]
    for k, push in enumerate(root / np.sqrt(np.bincount(which, repeats))[:, None]):
        units[k : len(source) : len(root)] += push
        units[len(source) + k :: len(root)] -= push
    return replace(
        counts,
        units=units,
        repeats=np.tile(repeats / 2, 2),
        strata=None if counts.strata is None else np.tile(counts.strata[source], 2),
    )
