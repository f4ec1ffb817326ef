"""`auto` for intervals, and the choice of bounds and scale that `fit` shares with it."""

from dataclasses import replace

import numpy as np

from etglm._base.kernels import KERNELS
from etglm._base.scales import PLAIN, Scale, make_scale
from etglm._base.types import Interval, Name
from etglm._estimate.carriers.parametric import Uniform
from etglm._estimate.composite import spline
from etglm._estimate.composite.link import edges_of, link
from etglm._estimate.glm.model import fit_model, pose
from etglm._estimate.grid.cells import Grid
from etglm._estimate.grid.smoother import GridSmoother
from etglm._estimate.settings import Settings, per_axis
from etglm._infer.record import Record
from etglm._models.censored import group_tilts, smoothing
from etglm._models.censored import report as recording
from etglm._models.censored import validation as admission
from etglm._models.censored.averaging import CELLS, Average, average
from etglm._models.censored.e_step import Spreading
from etglm._models.censored.turnbull import Outline
from etglm._read.formula.design import Design
from etglm._read.intervals.distinct import Intervals
from etglm._read.intervals.reading import Reading
from etglm._read.matching import Source

# An outer bracket with this many rows did not end by chance: its edge is a bound.
_FULL_BRACKET = 10
# Cells are placed on logs if the ninth decile is this many times the first.
_DECADES = 100.0


def declared(reading: Reading, source: Source, settings: Settings) -> tuple[Interval, int | None]:
    """The support that the options set, and the number of cells."""
    (support,), (bins,) = (
        per_axis(name, getattr(settings, name), reading.formula.axes)
        for name in ("support", "bins")
    )
    admission.check_options(source, settings, bins)
    low, high = support or (-np.inf, np.inf)
    if isinstance(bins, np.ndarray):
        return (max(low, bins[0]), min(high, bins[-1])), None
    return (low, high), bins


def narrowed(reading: Reading, support: Interval, why: str) -> Intervals:
    rows = admission.inside(reading.name, reading.rows, support, why)
    admission.check_informative(reading.name, rows.pooled(), support)
    return rows


def outlined(name: Name, rows: Intervals, support: Interval, kind: str | None) -> Outline:
    """On the scale asked for. For "auto", on logs if the values span several powers of ten."""
    plain = Outline(name, rows.pooled(), PLAIN, support)
    if kind is None or kind == "plain":
        return plain
    x, z = plain.probits
    if isinstance(kind, Scale):  # one that auto chose for other data
        kind = "auto"
    if kind == "auto":
        first, median, ninth = np.interp([-1.28, 0, 1.28], z, x)
        wide = support[0] >= 0 and ninth > _DECADES * first and not (rows.high == 0).any()
        return replace(plain, scale=Scale("log").level_at(median)) if wide else plain
    scale = make_scale(kind, support, np.interp(np.linspace(-1.5, 1.5, 9), z, x), np.ones(9))
    support = max(support[0], scale.ends[0]), min(support[1], scale.ends[1])
    why = f"where transform={kind!r} is defined"
    admission.check_off_the_ends(name, rows, scale.ends, why)
    return Outline(name, admission.inside(name, rows.pooled(), support, why), scale, support)


def natural(rows: Intervals, support: Interval) -> Interval:
    """The support, closed at zero if nothing lies below, or at the edges of a full table."""
    low, high, least, most = *support, rows.low.min(), rows.high.max()
    if not rows.exact.any():
        full = [
            rows.frequencies[at].sum() >= _FULL_BRACKET
            for at in (rows.low == least, rows.high == most)
        ]
        low = least if full[0] and low == -np.inf else low
        high = most if full[1] and high == np.inf else high
    return float(0 if low == -np.inf and least >= 0 else low), float(high)


def _best(
    reading: Reading, support: Interval, kind: str | None, cells: int
) -> tuple[Outline, Average]:
    """Positive values that are open below may end at zero. The evidence says whether they do."""
    rows = narrowed(reading, support, "the support")
    supports = [natural(rows, support)]
    if supports[0][0] == -np.inf and rows.ends[0] > 0 and kind in ("auto", "asinh", None):
        supports.append((0.0, supports[0][1]))
    outlines = [
        outlined(reading.name, narrowed(reading, s, "the support"), s, kind) for s in supports
    ]
    found = [(outline, average(outline, cells)) for outline in outlines]
    # Values that are all positive are some evidence of a bound themselves.
    return found[-1] if found[-1][1].evidence > found[0][1].evidence - 3 else found[0]


def _trimmed(outline: Outline, found: Average) -> tuple[Grid, slice]:
    """Without the cells, in either tail, that hold next to nothing."""
    edges, mass = edges_of(found.link.grid.axes[0]), np.exp(found.log)
    seen = outline.scale.clipped(np.array([outline.rows.high.min(), outline.rows.low.max()]))
    keep = (mass.cumsum() > 1e-11) & (mass[::-1].cumsum()[::-1] > 1e-11)
    keep |= (edges[1:] >= seen[0]) & (edges[:-1] <= seen[1])
    first, last = np.flatnonzero(keep)[[0, -1]]
    first = 0 if edges[0] == outline.bounds[0] else max(first - 1, 0)
    last = len(mass) if edges[-1] == outline.bounds[1] else min(last + 2, len(mass))
    return outline.with_edges(edges[first : last + 1]), slice(first, last)


def automatic(reading: Reading, source: Source, settings: Settings) -> Record:
    support, cells = declared(reading, source, settings)
    (kind,) = per_axis("transform", settings.transform, reading.formula.axes)
    outline, found = _best(reading, support, kind, cells or CELLS)
    admission.warn_of_gaps_and_heaps(reading.name, outline.rows)
    grid, kept = _trimmed(outline, found)
    fit = group_tilts.common(found, outline.rows)
    spreading = Spreading(fit, link(outline.rows, grid, blur=True), smooth=True)
    counts = spreading.counts()
    carrier = spline.through(found.log[kept], found.features[kept], counts.pooled)
    h = smoothing.rule_of_thumb("silverman", found, Uniform())
    problem = pose(counts, GridSmoother(grid, KERNELS[settings.kernel], [np.array([h])]), carrier)
    model = fit_model(problem, Design(np.ones((grid.size, 1)), ("Intercept",), (-1,), ()), None)
    notes = _decisions(outline, found, support, kind)
    terms, settings = np.ones((*fit.log.shape, 1)), replace(settings, carrier=carrier)
    whole = recording.record(
        reading, source, settings, model, spreading, terms, notes, found.search
    )
    asked = {name: getattr(settings, name) for name in ("transform", "support")}
    return replace(whole, rule="auto", asked=asked)


def _decisions(outline: Outline, found: Average, support: Interval, kind: str | None) -> list[str]:
    weights = found.search.groupby("carrier")["weight"].sum().sort_values(ascending=False)
    shapes = ", ".join(
        f"{name} ({weight:.0%})" for name, weight in weights.items() if weight >= 0.1
    )
    notes = [
        f"auto averaged {found.search['chosen'].sum()} of {len(found.search)} log-splines (see "
        f".search), mostly on these scales: {shapes}. The errors ignore that choice."
    ]
    if outline.support != support and kind not in ("log", "logit"):
        low, high = outline.support
        notes.append(
            f"auto took the support to be ({low:g}, {high:g}). To overrule that, pass support=."
        )
    if kind == "auto" and outline.scale:
        notes.append("auto placed the cells on a log scale. To overrule that, pass transform=None.")
    return notes
