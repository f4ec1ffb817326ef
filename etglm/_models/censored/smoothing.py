"""The bandwidth and the cells on which a kernel smooths the completed counts."""

import math

import numpy as np

from etglm._base.errors import BandwidthWarning, warn
from etglm._base.kernels import Kernel
from etglm._base.types import Array
from etglm._estimate.bandwidth.rules import by_rule
from etglm._estimate.bandwidth.ties import Ties
from etglm._estimate.carriers.contract import Carrier, widening
from etglm._estimate.composite.link import edges_of
from etglm._estimate.grid.cells import Axis, Grid
from etglm._models.censored.averaging import Average
from etglm._models.censored.turnbull import Pilot
from etglm._read.data.sample import Sample

# Cells per bandwidth: as wanted, and at the least. The first holds up to so many cells.
_FINENESS, _COARSEST = 6.0, 1.5
_USUAL_CELLS, _MOST_CELLS = 600, 1600


def quantiles_of(average: Average, levels: Array, counts: Array | None = None) -> Array:
    """Of these counts in its cells, or else of the completed ones, on the scale."""
    counts = average.link.completed(average.log[None])[0] if counts is None else counts
    totals = np.r_[0, np.cumsum(counts)] / counts.sum()
    return np.interp(levels, totals, edges_of(average.link.grid.axes[0]))


def rule_of_thumb(rule: str, average: Average, carrier: Carrier) -> float:
    """The rule's choice for the completed counts or, if less, for the exact values alone.

    A long open end is smooth only because it was guessed, and must not untie what was seen.
    """
    exact, spread = average.link.exact[0], average.link.completed(average.log[None])[0]
    enough = exact.sum() >= 20 and np.count_nonzero(exact) >= 10
    return min(_by_rule(rule, average, c, carrier) for c in [spread] + [exact] * int(enough))


def _by_rule(rule: str, average: Average, counts: Array, carrier: Carrier) -> float:
    """The rule's bandwidth for a sample of evenly spaced quantiles of these counts, (cells,)."""
    size = max(float(counts.sum()), 2.0)
    count = int(np.clip(size, 20, 4000))
    u = np.unique(quantiles_of(average, (np.arange(count) + 0.5) / count, counts))
    weights, zeros = np.full(len(u), size / len(u)), np.zeros(len(u), int)
    sample = Sample(
        names=("u",),
        points=u[:, None],
        groups=zeros,
        frequencies=weights,
        weights=weights,
        squares=weights,
        unit=1.0,
        step=np.zeros(1),
        low=u[:1],
        high=u[-1:],
        dropped=0,
    )
    # Beyond that many rows the points stand apart in the tails, and would be taken for spikes.
    ties = Ties(u, weights * min(1, 4000 / size), weights, 0.0, 0.0, None)
    shrinking = min(1, 4000 / size) ** 0.2 if rule == "sj" else 1.0
    return float(by_rule(rule, sample, [ties], widening(carrier, size, 1))[0] * shrinking)


def lattice(
    pilot: Pilot,
    average: Average,
    kernel: Kernel,
    h: float,
    given: bool,
    cells: int | None,
    groups: int,
) -> tuple[Grid, float]:
    """Equal cells over all that was seen and most of the open ends; the bandwidth they allow."""
    rows, scale, (low, high) = pilot.rows, pilot.scale, pilot.bounds
    tail = float(np.clip(0.01 / rows.size, 1e-6, 1e-4))
    seen = np.r_[scale.clipped(np.array([rows.high.min(), rows.low.max()]))]
    core = np.r_[seen, quantiles_of(average, np.array([0.02, 0.98]))]
    core = np.clip(core, *quantiles_of(average, np.array([1e-12, 1 - 1e-12])))
    first, last = min(core.min(), seen[0]), max(core.max(), seen[1])
    room = _MOST_CELLS / _COARSEST - 2 * kernel.margin
    if (least := (last - first) / (0.8 * room)) > h:
        _too_narrow(pilot, h, least, given or least > 10 * h)
        h = least
    room = max(room / max(groups / 4, 1), 1.25 * (last - first) / h)
    far = quantiles_of(average, np.array([tail, 1 - tail]))
    beyond = np.maximum([first - far[0], far[1] - last], 0)
    beyond *= min(1, (room * h - (last - first)) / max(beyond.sum(), 1e-300))
    start = max(first - beyond[0] - kernel.margin * h, low)
    end = min(last + beyond[1] + kernel.margin * h, high)
    # The kernel feels a bound that is near, which must then be the edge of a cell.
    start, end = (b if abs(b - u) < 6 * h else u for b, u in ((low, start), (high, end)))
    widths, spread = (end - start) / h, np.ptp(quantiles_of(average, np.array([0.16, 0.84])))
    wanted = max(widths * _FINENESS * (1 + kernel.compact), 24 * (end - start) / spread)
    usual = min(_USUAL_CELLS, max(3 * _USUAL_CELLS / groups, 60))
    count = cells or math.ceil(max(min(wanted, usual), widths * _COARSEST))
    if (step := (end - start) / count) > spread:
        raise ValueError(
            f"The cells of {pilot.name!r} would be {step:.3g} wide, wider than the bulk of its "
            "rows. Use a narrower bandwidth; for a long tail or an outlier, pass transform='log' "
            "or 'asinh', or use auto()."
        )
    axis = Axis(pilot.name, pilot.bounds, start + step / 2, step, np.arange(count), scale=scale)
    return Grid((axis,)), h


def _too_narrow(pilot: Pilot, h: float, least: float, fatal: bool) -> None:
    cause = (
        f"Column {pilot.name!r} has too long a range for a bandwidth of {h:.3g}: with intervals, "
        f"the narrowest possible is {least:.3g}"
    )
    remedy = "For a long tail pass transform='log' or 'asinh', or use auto()."
    if fatal:
        raise ValueError(f"{cause}. {remedy}")
    warn(f"{cause}, which was used, and may hide detail. {remedy}", BandwidthWarning)
