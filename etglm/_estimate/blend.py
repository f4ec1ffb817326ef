"""The carrier that `auto` builds: a weighted average of small fits."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from etglm._base.types import Array, Hint
from etglm._base.weighted import quantiles
from etglm._estimate.carriers.contract import Carrier, Estimate, built_in
from etglm._estimate.carriers.derivative import Derivative, low_rank
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model, fit_model, pose
from etglm._estimate.grid.counts import Counts
from etglm._estimate.grid.smoother import GridSmoother
from etglm._read.formula import learners
from etglm._read.formula.design import Design


@dataclass(frozen=True)
class Member:
    """A carrier at a multiple of the bandwidth, tilted by a polynomial or a natural spline."""

    carrier: Carrier
    adjust: float = 1.0
    degree: int = 0
    spline_df: int = 0

    @property
    def carrier_name(self) -> str:
        name = self.carrier.name.removesuffix(" (normal start)")
        return "log-density" if name == "uniform" and self.basis_name != "none" else name

    @property
    def basis_name(self) -> str:
        if self.spline_df:
            return f"spline, {self.spline_df} df"
        return f"polynomial, degree {self.degree}" if self.degree else "none"

    def fit(self, counts: Counts, smoother: GridSmoother, like: Model | None = None) -> Model:
        """With `like`, refit that model to these counts, in its own basis."""
        if like is not None:
            return like.refitted(counts.values)
        if self.adjust != 1:
            smoother = smoother.at([h * self.adjust for h in smoother.bandwidths])
        problem = pose(counts, smoother, self.carrier)
        matrix = self._columns(smoother.centres[problem.live], problem.response)
        width = matrix.shape[1]
        design = Design(matrix, (self.basis_name,) * width, (-1, *[0] * (width - 1)), ((),))
        return fit_model(problem, design, None)

    def _columns(self, points: Array, counts: Array) -> Array:
        ones, filled = np.ones((len(points), 1)), counts > 0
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
        basis = learners.poly(counts[filled], *points[filled].T, degree=self.degree)
        return np.c_[ones, basis(*points.T)]


@built_in("blend")
@dataclass(frozen=True)
class Blend(Carrier):
    """The weights are held fixed; the members are refitted to whatever counts it is given."""

    members: tuple[Member, ...]
    weights: tuple[float, ...]
    cell: float  # in bandwidths: what sets the cells' width, and the grid's reach
    reach: float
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
            m.fit(pooled, smoother, like) for m, like in zip(self.members, likes, strict=True)
        ]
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

        return Estimate(total, differentiate, models)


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
