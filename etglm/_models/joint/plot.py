"""A joint density, made ready for contours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from matplotlib.axes import Axes
from scipy import special

from etglm._base.types import Array, Label, Name, State
from etglm._estimate.grid.cells import Grid
from etglm._infer.record import Record
from etglm._models.joint.distribution import ScoreMixture
from etglm._models.joint.scores import Column
from etglm._show.plots import contours, options
from etglm._show.plots.contours import Frame, Pair, Relief
from etglm._show.plots.layers import Layer

_BANDWIDTHS = (1.0, 1.4, 2.0, 2.8)  # in hundredths of the view
_NEGLIGIBLE = 0.01  # of the mass


def draw(
    density: ScoreMixture, cells: Record | None, ax: Axes | None, keywords: State, title: str
) -> Axes:
    look = options.look(keywords, title=title)
    if look.hist and cells is None:
        raise ValueError("hist=True needs the rows' counts, which this density does not hold.")
    data = None if cells is None else (cells.grid, cells.model.problem.counts.pooled)
    return contours.draw([_Sheet(density, data)], ax, look)


@dataclass(frozen=True)
class _Sheet:
    density: ScoreMixture
    data: tuple[Grid, Array] | None
    label: Label | None = None

    @property
    def names(self) -> list[Name]:
        return self.density.names

    def layer(self, k: int) -> Layer:
        return Layer(None, self.density.margins[k].tabulation)

    def relief(self, pair: Pair, frames: Sequence[Frame], shares: Sequence[float]) -> Relief:
        """The density on the plot's own scales, smoothed until its contours have few pieces.

        A contour's level is set by the unsmoothed masses, so it holds its share all the same.
        """
        density, count = self.density.marginal(pair), int(np.clip(400 / len(self.names), 40, 160))
        edges = [_edges(*axis, count) for axis in zip(density.columns, frames, strict=True)]
        masses = np.zeros([len(one) + 1 for one in edges])  # with all beyond the edges
        for kind, mixture in density.mixtures.items():
            (z, i, on_z), (w, j, on_w) = (
                _cuts(column, kind, one, count)
                for column, one in zip(density.columns, edges, strict=True)
            )
            np.add.at(masses, np.ix_(i, j), mixture.cell_masses(z, w) * np.outer(on_z, on_w))
        # A lattice's own steps are smoothed over.
        steps = [
            0.4 * column.line.step / np.median(np.diff(one))
            for column, one in zip(density.columns, edges, strict=True)
        ]
        for bandwidth in _BANDWIDTHS:
            widths = np.hypot(bandwidth * count / 100, steps)
            heights = scipy.ndimage.gaussian_filter(masses[1:-1, 1:-1], widths, mode="reflect")
            levels = contours.levels_holding(np.pad(heights, 1), masses, shares)
            pieces = np.concatenate([_pieces(heights >= level, masses) for level in levels])
            if np.count_nonzero(pieces < _NEGLIGIBLE) <= 1 and len(pieces) <= 2 * len(levels):
                break
        x, y = (
            np.r_[
                one[0], ruler.between((one[0], one[-1]), (np.arange(count) + 0.5) / count), one[-1]
            ]
            for one, (ruler, _) in zip(edges, frames, strict=True)
        )
        return Relief(x, y, np.pad(heights, 1, "edge"), levels)


def _edges(column: Column, frame: Frame, count: int) -> Array:
    """Even on the ruler: over the view and the bulk of the mass, and a little more."""
    (ruler, span), line = frame, column.line
    bulk = line.ppf(np.array([0.02, 0.98]))
    places = ruler.place([x for x in (*span, *bulk) if ruler.holds(np.array(x))])
    ends = ruler.value(
        np.array([places.min(), places.max()]) + np.ptp(places) * np.array([-0.1, 0.1])
    )
    ends = np.clip(ends, line.support[0] - line.step / 2, line.support[1] + line.step / 2)
    return ruler.between((ends[0], ends[1]), np.linspace(0, 1, count + 1))


def _cuts(column: Column, kind: str, edges: Array, count: int) -> tuple[Array, Array, Array]:
    """Scores that cut the line finely; each piece's place among the edges; and whether it is drawn.

    A count is spread evenly over its step, and an atom is not drawn.
    """
    line, scores = column.line, column.scores[kind]
    if step := line.step:
        origin = line.ppf(np.array([0.5]))
        whole, part = np.divmod((edges - origin) / step + 0.5, 1)
        below, within = (line.cdf(origin + step * (whole + side)) for side in (-0.75, 0.25))
        z = special.ndtri(below + part * (within - below))
    else:
        z = scores.at(edges)
    atoms = scores.intervals(line.atoms[0])[:2] if not (step or column.continuous) else ([], [])
    cuts = np.r_[z, np.linspace(-4, 4, count // 3), -6, 6, *atoms]
    cuts = np.unique(np.clip(cuts, -30, 30))
    middles = (cuts[1:] + cuts[:-1]) / 2
    drawn = ~((middles[:, None] > atoms[0]) & (middles[:, None] < atoms[1])).any(axis=1)
    return cuts, z.searchsorted(middles), drawn


def _pieces(inside: Array, masses: Array) -> Array:
    """The masses of a region's islands and holes: all but its main part and its surroundings."""
    found = []
    for region in (inside, ~inside):
        pieces = scipy.ndimage.label(region, np.ones((3, 3)))[0]
        found.append(np.sort(np.bincount(pieces.ravel(), masses[1:-1, 1:-1].ravel())[1:])[:-1])
    return np.concatenate(found) / masses.sum()
