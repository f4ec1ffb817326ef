"""The pooled density of the standardised residuals, and the bounded basis that tilts it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.linalg import inverse_root
from etglm._base.scales import Scale
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.density.piecewise import Table
from etglm._estimate.density.tails import Tail, fit_tails
from etglm._models.conditional.tilting import Cells

TERMS = 6
_NODES = 320
_CELLS = 40
_DRAFT = 4001
_WIDE = 1.6  # the scale of the t density, on 4 degrees of freedom, that bridges gaps


@stored("edges log basis least")
@dataclass(frozen=True)
class Pooled:
    """The log density and the basis t are both linear between the nodes.

    The nodes are every other centre of the cells that `edges` bound. A `Density` on those cells
    then interpolates just as this does.
    """

    edges: Array
    log: Array
    basis: Array
    least: float = -np.inf  # the log of the least factor by which a tilt may multiply the density

    @cached_property
    def centres(self) -> Array:
        return np.asarray((self.edges[:-1] + self.edges[1:]) / 2)

    @property
    def nodes(self) -> Array:
        return self.centres[::2]

    def tilted(self, tilts: Array) -> Array:
        """log f0 + t'θ - ψ(θ) at the nodes, (nodes, rows), for θ of (rows, terms).

        The floor keeps the tails, and any mode that a tilt has all but removed, for a new row.
        """
        factors = self.basis @ tilts.T - self.cells.probabilities(tilts)[1]
        return np.asarray(self.log[:, None] + np.maximum(factors, self.least))

    def terms(self, points: Array) -> Array:
        """The mean of t over each row's points."""
        return np.column_stack(
            [np.interp(points, self.nodes, column).mean(axis=1) for column in self.basis.T]
        )

    @cached_property
    def cells(self) -> Cells:
        """A few cells, over each of which t hardly changes, for the fit of the tilt."""
        masses = Table(self.nodes, self.log).masses
        middles = (self.basis[:-1] + self.basis[1:]) / 2
        travelled = np.cumsum(np.linalg.norm(np.diff(self.basis, axis=0), axis=1))
        cell = np.unique((travelled / travelled[-1] * (_CELLS - 1e-6)).astype(int), False, True)[1]
        totals = np.bincount(cell, masses)
        means = np.column_stack([np.bincount(cell, masses * t) for t in middles.T])
        return Cells(np.log(totals), means / totals[:, None])


@dataclass(frozen=True)
class Warp:
    """asinh((e - centre) / width): even near the bulk, and logarithmic in the tails."""

    centre: float
    width: float

    def forward(self, e: Array) -> Array:
        return np.asarray(self.width * np.arcsinh((e - self.centre) / self.width))

    def inverse(self, v: Array) -> Array:
        return np.asarray(self.centre + self.width * np.sinh(v / self.width))

    def log_slope(self, e: Array) -> Array:
        return np.asarray(-np.log1p(((e - self.centre) / self.width) ** 2) / 2)


def warp_of(e: Array, weights: Array, widths: float) -> Warp:
    """Centred on the median, with a width of so many robust standard deviations."""
    low, middle, high = quantiles(e, weights, [0.1, 0.5, 0.9])
    return Warp(float(middle), widths * max(float(high - low) / 2.56, 0.02))


def tail_rates(scale: Scale, sigmas: Array, weights: Array) -> tuple[float, float]:
    """The r, below and above, for which y goes as exp(r d) at a distance d outwards in e.

    It is positive where y grows exponentially, negative where y nears a bound, and zero on the
    plain scale. A row's own Pareto shape is the tail's times its σ over the σ taken here. So that
    is the rows' median, but at least half their largest, which keeps every variance finite.
    """
    sigmas, weights = sigmas[weights > 0], weights[weights > 0]
    largest = float(sigmas.max())
    typical = max(float(quantiles(sigmas, weights, 0.5)[0]), largest / 2)
    below, above = (
        typical * rate if free else -largest / scale.unit
        for rate, free in zip(scale.growth, scale.unbounded, strict=True)
    )
    return below, above


def _as_response(d: Array, rate: float) -> Array:
    """(exp(r d) - 1) / r: the response, but for a linear map, at a distance d outwards in e."""
    return np.expm1(np.minimum(rate * d, 300)) / rate if rate else d


def _with_tails(
    logpdf: Callable[[Array], Array], e: Array, weights: Array, rates: tuple[float, float]
) -> Callable[[Array], Array]:
    """Bridge the gaps among the residuals, and give the response a Pareto tail beyond them.

    One row's mass goes to a wide t density, which fills the gaps. Past the last residual the
    generalised Pareto tail of `fit_tails` is a floor. There the estimate must also fall fast enough
    for y to have the tail's moments, and for its density not to rise towards a bound. Towards a
    bound the tail lies on e, since one on y would put most of its mass outside.
    """
    share, order = min(1 / weights.sum(), 0.05), np.argsort(e)
    lasts, tails = e[order[[0, -1]]], []
    for side, last, rate in zip((-1, 1), lasts, rates, strict=True):
        outwards = order[::side]
        y = _as_response(side * (e[outwards] - last), max(rate, 0))
        tails.append(Tail(*fit_tails(y, weights[outwards])[1])._replace(start=0.0))

    def bridged(x: Array, own: Array) -> Array:
        wide = np.log(0.375 / _WIDE) - 2.5 * np.log1p((x / _WIDE) ** 2 / 4)
        return np.logaddexp(own, np.log(share / (1 - share)) + wide)

    tops = bridged(lasts, logpdf(lasts))

    def continued(x: Array) -> Array:
        own = logpdf(x)
        log = bridged(x, own)
        for side, last, rate, tail, top in zip((-1, 1), lasts, rates, tails, tops, strict=True):
            d = side * (x - last)
            far, d = d > 0, d[d > 0]
            floor = tail.logpdf(_as_response(d, max(rate, 0))) + max(rate, 0) * d
            floor -= max(tail.logpdf(np.zeros(1))[0] - top, 0)  # so that it starts no new mode
            ceiling = top - max(rate / tail.shape, -rate) * d
            log[far] = np.maximum(
                np.minimum(own[far], ceiling), np.minimum(floor, top + min(rate, 0) * d)
            )
        return log

    return continued


def pool(
    logpdf: Callable[[Array], Array], e: Array, weights: Array, rates: tuple[float, float]
) -> Pooled:
    """`tabulated`, and moved to the residuals' own mean, so that the location stays the mean."""
    pooled = tabulated(logpdf, e, weights, rates)
    points, shares = Table(pooled.nodes, pooled.log).quadrature()
    return replace(pooled, edges=pooled.edges + weights @ e / weights.sum() - shares @ points)


def tabulated(
    logpdf: Callable[[Array], Array],
    e: Array,
    weights: Array,
    rates: tuple[float, float],
    tails: bool = True,
) -> Pooled:
    """Tabulate an estimate made from the residuals `e`, with more nodes where it bends.

    `weights` sum to the effective number of rows, and `rates` are from `tail_rates`.
    """
    mixed = _with_tails(logpdf, e, weights, rates) if tails else logpdf
    warp = warp_of(e, weights, 1.0)
    reach = [min(200, 12 / abs(rate)) if rate else 200 for rate in rates]
    ends = warp.forward(np.array([e.min() - reach[0], e.max() + reach[1]]))
    draft = warp.inverse(np.linspace(ends[0], ends[1], _DRAFT))
    log = mixed(draft)
    bend = np.abs(np.gradient(np.gradient(log, draft), draft))
    need = np.sqrt(bend + 1) * np.exp((log - log.max()) / 5) * np.gradient(draft)
    need = np.convolve(need, np.hanning(41), "same")
    place = np.cumsum(need / need.sum() + 0.3 / _DRAFT)
    edges = np.interp(np.linspace(place[0], place[-1], 2 * _NODES), place, draft)
    nodes = ((edges[:-1] + edges[1:]) / 2)[::2]
    table = Table(nodes, mixed(nodes))
    least = -np.log(weights.sum() + 1) if tails else -np.inf
    return Pooled(edges, table.logs, _basis(table, warp), float(least))


def _basis(table: Table, warp: Warp) -> Array:
    """Cosines over the bulk, flat beyond it, and orthonormal under the density."""
    low, high = warp.forward(table.ppf(np.array([0.004, 0.996])))
    share = np.clip((warp.forward(table.nodes) - low) / (high - low), 0, 1)
    raw = np.cos(np.pi * (1 - share)[:, None] * np.arange(TERMS + 1))
    masses = (np.r_[0, table.masses] + np.r_[table.masses, 0]) / 2
    # A little even weight keeps the functions small in a gap between two modes.
    masses += 0.02 * np.gradient(share)
    return np.asarray(raw @ inverse_root(raw, masses / masses.sum())[:, 1:])
