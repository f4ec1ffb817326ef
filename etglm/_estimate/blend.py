"""The carrier that `auto` builds: a weighted average of small fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, ndtri

from etglm._base.errors import NotEstimable
from etglm._base.stored import stored
from etglm._base.types import Array, Hint
from etglm._base.weighted import quantiles
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in
from etglm._estimate.carriers.derivative import Derivative, low_rank
from etglm._estimate.carriers.smoothed import KDE
from etglm._estimate.density.tails import fit_tails
from etglm._estimate.gaps import BRIDGE, shrunk, with_gaps_filled
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, Problem, fit_model, pose
from etglm._estimate.grid.cells import Axis, Grid
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._read.design.basis import Design
from etglm._read.formula import learners

# Terms of a log probability: of k, the steps from the first value; of asinh k; and of the count.
COUNT_SHAPES: dict[str, Callable[[Array, Array, Array], list[Array]]] = {
    "geometric": lambda k, v, n: [k],
    "Conway-Maxwell-Poisson": lambda k, v, n: [k, gammaln(n + 1)],
    "gamma-like": lambda k, v, n: [k, v],
    "gamma-like, first value apart": lambda k, v, n: [k, v, k == 0],
    "Poisson-like, first value apart": lambda k, v, n: [k, gammaln(n + 1), k == 0],
    "normal-like": lambda k, v, n: [k, k * k],
    "power law": lambda k, v, n: [v, k == 0],
    "lognormal-like": lambda k, v, n: [v, v * v],
    "lognormal-like, first value apart": lambda k, v, n: [v, v * v, k == 0],
}


@stored("carrier adjust degree spline_df shape growth")
@dataclass(frozen=True)
class Member:
    """A carrier at a multiple of the bandwidth, tilted by a polynomial or a natural spline."""

    carrier: Carrier
    adjust: float = 1.0
    degree: int = 0
    spline_df: int = 0
    shape: str = ""  # on a lattice: a name in COUNT_SHAPES
    growth: float = 0.0  # in stored fits only: the power of the count by which the kernel widens

    @property
    def carrier_name(self) -> str:
        name = self.carrier.name.removesuffix(" (normal start)")
        return "log-density" if name == "uniform" and self.basis_name != "none" else name

    @property
    def basis_name(self) -> str:
        if self.shape:
            return self.shape
        if self.spline_df:
            return f"spline, {self.spline_df} df"
        return f"polynomial, degree {self.degree}" if self.degree else "none"

    def fit(self, counts: Counts, smoother: GridSmoother, like: Model | None = None) -> Model:
        """With `like`, refit that model to these counts, in its own basis."""
        if like is not None:
            return like.refitted(counts.values)
        axes = counts.grid.axes
        if self.growth:
            factor = self.adjust * _widening(axes[0], counts.pooled, self.growth)
            smoother = smoother.at([h * factor for h in smoother.bandwidths])
        elif self.adjust != 1:
            smoother = smoother.times(self.adjust)
        problem = pose(counts, smoother, self.carrier)
        matrix = self._columns(axes, smoother.centres[problem.live], problem.response)
        width = matrix.shape[1]
        design = Design(matrix, (self.basis_name,) * width, (-1, *[0] * (width - 1)), ((),))
        return fit_model(problem, design, None)

    def _columns(self, axes: tuple[Axis, ...], points: Array, counts: Array) -> Array:
        """The member's design, (cells, p), with the constant first."""
        ones, filled = np.ones((len(points), 1)), counts > 0
        if axes[0].discrete and not axes[0].periodic:
            k = (points[:, 0] - points[filled, 0][0]) / axes[0].step
            if self.shape:
                number = np.abs(points[:, 0]) / axes[0].step
                return np.c_[ones, np.transpose(COUNT_SHAPES[self.shape](k, np.arcsinh(k), number))]
            points = np.arcsinh(k / 2)[:, None]
        if self.spline_df:
            x, size = points[:, 0], counts.sum()
            # Knots are evenly spaced in normal scores, so that the tails get their share.
            reach = -ndtri(min(2 / size, 0.1))
            levels = ndtr(np.linspace(-reach, reach, self.spline_df + 1))
            knots = quantiles(x[filled], counts[filled] * 1e6 / size, levels)
            spline = learners.ns(counts, x, None, knots[1:-1], knots[0], knots[-1])
            return np.c_[ones, spline(x)]
        if not self.degree:
            return ones
        if any(axis.periodic for axis in axes):
            return np.c_[ones, _harmonics(axes, points, self.degree)]
        if len(axes) == 1:
            x = points[:, 0] - counts @ points[:, 0] / counts.sum()
            return np.vander(x / np.abs(x[filled]).max(initial=1e-300), self.degree + 1, True)
        basis = learners.poly(counts[filled], *points[filled].T, degree=self.degree)
        return np.c_[ones, basis(*points.T)]


def _widening(axis: Axis, counts: Array, power: float) -> Array:
    """One at the median count, and less towards the first."""
    k = np.abs(np.arange(len(axis)) - np.flatnonzero(counts)[0]) + 0.5
    k = np.minimum(k, k[counts > 0].max())
    return (k / k[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]) ** power


def _harmonics(axes: tuple[Axis, ...], points: Array, degree: int) -> Array:
    """In place of powers: one harmonic of each period for every two degrees. No products."""
    columns = []
    for axis, x in zip(axes, points.T, strict=True):
        angle, z = 2 * np.pi * x / np.ptp(axis.period or (0, 1)), (x - x.mean()) / x.std()
        for k in range(1, degree // 2 + 1):
            columns += (
                [np.cos(k * angle), np.sin(k * angle)]
                if axis.periodic
                else [z ** (2 * k - 1), z ** (2 * k)]
            )
    return np.transpose(columns)


@built_in("blend")
@stored("members weights cell reach tailed", cushion="gap_rows", firmness="prior_strength")
@dataclass(frozen=True)
class Blend(Carrier):
    """The weights are held fixed; the members are refitted to whatever counts it is given."""

    members: tuple[Member, ...]
    weights: tuple[float, ...]
    cell: float  # in bandwidths: what sets the cells' width, and the grid's reach
    reach: float
    gap_rows: float = 0.0  # how many rows' worth a wide kernel spreads
    prior_strength: float = 0.0  # on a lattice: the blend's worth, in rows, against a value's own
    tailed: bool = False  # whether Pareto tails continue it
    _wraps = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_axes", min([3, *(m.carrier.max_axes for m in self.members)]))

    @property
    def name(self) -> str:
        parts = []
        for member, weight in zip(self.members, self.weights, strict=True):
            details = [f"h x {member.adjust:.2g}"] * member.carrier._smooths
            details += [member.basis_name] * (member.basis_name != "none")
            about = f" ({', '.join(details)})" * bool(details)
            parts.append(f"{weight:.0%} {member.carrier_name}{about}")
        return f"blend of {'; '.join(parts)}"

    def _extent(self, narrowest: float, bandwidths: Array) -> tuple[float, Array]:
        return narrowest * self.cell, bandwidths * self.reach

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        pooled = Counts(smoother.grid, counts[None], counts[None])
        likes = hint or [None] * len(self.members)
        models = [
            _fitted(m, pooled, smoother, like) for m, like in zip(self.members, likes, strict=True)
        ]
        return self._averaged(models, counts, smoother)

    def posed(self, like: Problem, models: list[Model]) -> Problem:
        """The problem with this carrier, from its members' fits to the counts of `like`."""
        blend = self._averaged(models, like.counts.pooled, like.smoother)
        return replace(like, carrier=self, estimate=blend, live=np.flatnonzero(blend.log > -np.inf))

    def _averaged(self, models: list[Model], counts: Array, smoother: GridSmoother) -> Estimate:
        """log Σ w_m μ_m over the members' fits μ_m, with gaps filled and any shrinkage."""
        logs = np.array([model.problem.on_grid(model.log_fitted, -np.inf)[0] for model in models])
        logs += np.log(self.weights)[:, None]
        with np.errstate(divide="ignore"):
            total = logsumexp(logs, axis=0)

        def differentiate() -> Derivative:
            shares = np.exp(logs - np.where(np.isfinite(total), total, 0))
            parts = [
                _derivative(model, np.where(counts > 0, 1, share)).scaled(share)
                for model, share in zip(models, shares, strict=True)
            ]
            return sum(parts[1:], parts[0])

        blend = Estimate(total, differentiate, models)
        if self.gap_rows:
            blend = with_gaps_filled(blend, counts, smoother, self.gap_rows)
        if self.prior_strength:
            blend = shrunk(blend, counts, self.prior_strength)
        return blend


def continuation(carrier: Carrier, grid: Grid, counts: Array) -> tuple[float, Array | None]:
    """How a fit goes on off its cells: the rows' worth in each gap, and its pair of tails."""
    if not isinstance(carrier, Blend):
        return 0.0, getattr(carrier, "tails", None)
    axis = grid.axes[0]
    tailed = carrier.tailed and not axis.periodic
    tails = fit_tails(axis.values, counts, axis.lattice) if tailed else None
    return BRIDGE * bool(carrier.gap_rows), tails


def _fitted(member: Member, counts: Counts, smoother: GridSmoother, like: Model | None) -> Model:
    """On other cells than it was chosen for, a member may have no fit. The kernel stands in."""
    try:
        return member.fit(counts, smoother, like)
    except NotEstimable:
        if like is not None:
            raise
        return Member(KDE()).fit(counts, smoother)


def _derivative(model: Model, damping: Array) -> Derivative:
    """Of a whole fit: through its carrier, and through its coefficients.

    A member's slope is enormous at an empty cell where it has next to no mass, and holds only for
    a tiny count. Other members may put mass there, which would carry that slope into the edf. So
    the pull of such a cell on the others is damped. Standard errors use only the filled cells.
    """
    influence, spread = Influence(model), model.problem.on_grid
    whole = influence.derivative + low_rank(spread(model.basis)[0], spread(influence.gradient)[0])
    return Derivative(
        lambda v: whole.apply(damping[:, None] * v),
        lambda u: damping[:, None] * whole.transposed(u),
        whole.diagonal,
    )
