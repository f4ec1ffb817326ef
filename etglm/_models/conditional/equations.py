"""The estimating equations of a fit: by least squares, or by the likelihood of intervals.

Each kind gives the joint covariance of its estimates, and the equation of a further moment of the
residuals, from which score tests are made.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from etglm._base.caching import cached_property
from etglm._base.linalg import ascent_inverse, gram, inverse_root
from etglm._base.types import Array
from etglm._models.conditional import stacked
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.interval_stages import IntervalStages
from etglm._models.conditional.location_scale import LocationScale, rho
from etglm._models.conditional.pooled import Pooled
from etglm._models.conditional.predictors import Span
from etglm._models.conditional.stacked import Equation
from etglm._models.conditional.stages import StagedFit, Stages
from etglm._models.conditional.tilting import Tilted
from etglm._read.masses import runs

# A shape term is tested on the smoothest functions of the residual, which keep their level.
TESTED = 4
# Of a moment's variance. Where location and scale take up nearly all of it, what is left is the
# error of tabulation and of the priors, which a test would otherwise take for a signal.
_UNEXPLAINED = 0.01


@dataclass(frozen=True)
class Moment:
    """A function m of each row's residual, (rows, outputs), with the means of m'(e) and e m'(e)."""

    values: Array
    shift: Array
    stretch: Array
    standard: bool = True  # the model gives it much the same variance in every row


@dataclass(frozen=True)
class Sandwich:
    """The covariance of every block's θ, followed by any coefficients of the pooled density."""

    equations: dict[BlockName, Equation]
    covariance: Array
    unseen: list[Array]  # for each block, the directions that one cluster decides


def _weighted(span: Span, roots: Array, values: Array) -> Equation:
    """Σ w x r m = 0 for least squares of weight r², in columns that are whitened for it."""
    masses, columns = span.masses, span.columns
    if not np.ptp(roots):
        whitening, z = np.eye(span.width) / roots[0], columns
    else:
        whitening = inverse_root(columns, masses.weights * roots**2 / masses.size)
        z = (whitening.T @ columns.T).T
        z *= roots[:, None]
    return Equation(z, values[:, None], masses, whitening / masses.size, whitening=whitening)


def _logit(atoms: Tilted) -> Equation:
    return Equation(atoms.span.columns, atoms.scores, atoms.span.masses, atoms.inverse)


def _centred(span: Span, values: Array) -> Array:
    """Under a ridge, or in a score test, the columns still explain part of m. That is not noise.

    It is taken out in place, so a moment serves for one equation.
    """
    coefficients = span.regress(values)
    for rows in runs(len(values), 2**15):
        values[rows] -= span.columns[rows] @ coefficients
    return values


@dataclass(frozen=True)
class Equations:
    """Of a fit by least squares. Each equation depends only on the estimates before it."""

    placed: LocationScale

    @property
    def sigma(self) -> Array:
        return self.placed.sigma

    @cached_property
    def location(self) -> Equation:
        return _weighted(self.placed.location, 1 / self.sigma, self.placed.residuals)

    @property
    def mean(self) -> Moment:
        e = self.placed.residuals[:, None].copy()
        return Moment(e, np.ones(1), self.placed.location.masses.mean(e), False)

    @property
    def _rho(self) -> tuple[Array, Array]:
        """ρ less its mean, and its derivative in e over e."""
        placed, weights = (
            self.placed,
            self.placed.scale.masses.weights * self.placed.one_minus_leverage,
        )
        value, slope = rho(placed.squares * placed.robust**2)
        return (value - weights @ value / weights.sum()) * placed.one_minus_leverage, slope * (
            2 * placed.robust**2
        )

    @property
    def spread(self) -> Moment:
        placed, (value, slope) = self.placed, self._rho
        masses = placed.scale.masses
        shift, stretch = (
            masses.mean(slope * one)[None] for one in (placed.residuals, placed.squares)
        )
        return Moment(value[:, None], shift, stretch)

    @cached_property
    def scale(self) -> Equation:
        placed, span, moment = self.placed, self.placed.scale, self.spread
        rate = float(moment.stretch[0])
        information = rate * gram(span.columns, span.masses.weights * placed.one_minus_leverage)
        bread = np.linalg.inv(information + span.prior_precision)
        level = (
            (placed.squares - 1) * placed.one_minus_leverage * rate / 2
        )  # the constant is the log sd
        # A far residual raises its own σ, and so hides part of itself. Leaving it out undoes that.
        own = np.minimum(span.leverage * self._rho[1] * placed.squares / rate, 0.5)
        squares = span.masses.weights * moment.values[:, 0] ** 2
        inflation = float(squares @ (1 - own) ** -2 / max(squares.sum(), 1e-300))
        del own, squares
        earlier = (self._on_location(span.columns, moment),)
        return Equation(
            span.columns, moment.values, span.masses, bread, earlier, level, True, inflation
        )

    def _slope(self, z: Array, rates: Array, columns: Array, divisor: Array | float) -> Array:
        weights = self.placed.location.masses.weights / divisor
        return np.kron(gram(z, weights, columns), -rates[:, None])

    def _on_location(self, z: Array, moment: Moment) -> tuple[Equation, Array]:
        return self.location, self._slope(z, moment.shift, self.placed.location.columns, self.sigma)

    def later(self, span: Span, moment: Moment, bread: Array) -> Equation:
        """An equation in residuals that the location and the scale have made."""
        z = span.columns
        on_scale = self.scale, self._slope(z, moment.stretch, self.placed.scale.columns, 1.0)
        earlier, left = (self._on_location(z, moment), on_scale), _centred(span, moment.values)
        return Equation(z, left, span.masses, bread, earlier, standard=moment.standard)


def moment_of(stages: Stages, functions: Pooled) -> Moment:
    """The columns of `functions.basis`, which are linear between its nodes, at the residuals.

    Their means need only the weight that each node has, in linear interpolation.
    """
    nodes, points, masses = functions.nodes, stages.points, stages.response.masses
    place = np.interp(points, nodes, np.arange(len(nodes) - 0.0))
    k = np.minimum(place.astype(np.intp), len(nodes) - 2)
    place -= k
    rises, values = (
        np.diff(functions.basis, axis=0),
        np.empty((len(k), functions.basis.shape[1]), order="F"),
    )
    for j, (column, rise) in enumerate(zip(functions.basis.T, rises.T, strict=True)):
        values[:, j] = (column[k] + rise[k] * place).mean(axis=1)
    rates, means = np.gradient(functions.basis, nodes, axis=0), []
    for factor in (np.ones(points.shape[1]), points):
        weights = masses.weights[:, None] * factor / (masses.size * points.shape[1])
        whole, upper = (
            np.bincount(k.ravel(), w.ravel(), len(rises)) for w in (weights, weights * place)
        )
        means.append((whole - upper) @ rates[:-1] + upper @ rates[1:])
    widening = stages.placed.optimism * (stages.response.widening or 1)
    return Moment(values, means[0] * widening, means[1])


@dataclass(frozen=True)
class LikelihoodEquations:
    """Of a fit to intervals. A further moment's derivative in an estimate is minus its covariance
    with that estimate's score (Newey and McFadden 1994, section 5.1).
    """

    stages: IntervalStages
    sigma = np.ones(1)  # the scores are already divided by it

    def _moment(self, values: Array) -> Moment:
        return Moment(values.copy(), np.empty(0), np.empty(0), standard=False)

    @property
    def mean(self) -> Moment:
        return self._moment(self.stages.point.index_scores[0][:, None])

    @property
    def spread(self) -> Moment:
        return self._moment(self.stages.point.index_scores[1][:, None])

    @property
    def shape(self) -> Moment:
        return self._moment(self.stages.working("shape")[0][:, :TESTED])

    @cached_property
    def _own(self) -> Equation:
        """The scores of β, γ and a as one equation, whose information is their outer product."""
        point, masses = self.stages.point, self.stages.response.masses
        blocks = zip(point.model.designs, point.index_scores, strict=False)
        scores = np.hstack([*(x * one[:, None] for x, one in blocks), point.cosine_scores])
        bread = ascent_inverse(gram(scores, masses.weights) + point.model.precision)
        return Equation(np.ones((len(scores), 1)), scores, masses, bread)

    def _cross(self, z: Array, values: Array) -> Array:
        """Σ w (z ⊗ m) s', for the scores s of β, γ and a."""
        own = self._own
        parts = [gram(z, own.masses.weights * m, own.values) for m in values.T]
        return np.stack(parts, axis=1).reshape(-1, len(own.bread))

    def _adjusted(self, span: Span, moment: Moment, bread: Array) -> Equation:
        left = _centred(span, moment.values)
        earlier = ((self._own, -self._cross(span.columns, left)),)
        return Equation(span.columns, left, span.masses, bread, earlier, floor=_UNEXPLAINED)

    def later(self, span: Span, moment: Moment, bread: Array) -> Equation:
        """For a test. That of counts keeps its whole variance, which errs on the safe side.

        Counts take few values, so the scores of the estimates explain too much of m by chance.
        """
        if self.stages.response.outcome.discrete:
            return Equation(span.columns, _centred(span, moment.values), span.masses, bread)
        return self._adjusted(span, moment, bread)

    def sandwich(self, joint_use: bool = False) -> Sandwich:
        """The priors count as observations, so the errors allow for the bias that they bring.

        A tilt undoes much of the noise in the earlier estimates. For that to cancel where they are
        used together, `joint_use` gives those the same information that the tilt's equation does.
        """
        stages, point, masses = self.stages, self.stages.point, self.stages.response.masses
        equations: dict[BlockName, Equation] = {}
        for k, (name, (span, _)) in zip(range(2), stages.blocks.items(), strict=False):
            roots = np.sqrt(stages.row_information(k))
            equations[name] = _weighted(span, roots, point.index_scores[k] / roots)
        turns = [np.linalg.inv(one.bread.T * masses.size) for one in equations.values()]
        if (tilt := stages.tilt) is not None:
            equation = self._adjusted if joint_use else self.later
            equations["shape"] = equation(tilt.span, self._moment(tilt.scores), tilt.inverse)
        if stages.atoms is not None:
            equations["atoms"] = _logit(stages.atoms)
        count, listed = len(point.density.a), list(equations.values())
        density = Equation(np.ones((len(masses), 1)), point.cosine_scores, masses, np.eye(count))
        meat, unseen = stacked.meat([*listed, *[density] * bool(count)])
        # β, γ and a share one bread. The reported constant of the scale is the log of the sd.
        joint_use &= tilt is not None
        inverse = (self._own.bread if joint_use else point.inverse).copy()
        if count and not point.model.negative_binomial:
            inverse[stages.location.width] += point.density.gradients[1] @ inverse[-count:]
        joint = np.r_[: len(inverse) - count, len(meat) - count : len(meat)]
        bread = scipy.linalg.block_diag(*(one.bread for one in listed), np.eye(count))
        bread[np.ix_(joint, joint)] = inverse @ scipy.linalg.block_diag(*turns, np.eye(count))
        pulls = np.zeros((len(meat), len(inverse)))
        pulls[joint] = inverse
        if joint_use:
            shape, first = equations["shape"], len(inverse) - count
            pulls[first:][: len(shape.bread)] = shape.bread @ shape.earlier[0][1] @ self._own.bread
        covariance = (
            bread @ meat @ bread.T + pulls @ point.model.precision @ pulls.T * stages.effect
        )
        if tilt is not None and stages.response.outcome.discrete and not joint_use:
            # Rare counts show no variance along most of the tilt, so its ridge counts too.
            own = slice(first := len(inverse) - count, first + tilt.theta.size)
            covariance[own, own] += tilt.inverse @ tilt.precision @ tilt.inverse
        return Sandwich(equations, covariance, unseen[: len(listed)])


System = Equations | LikelihoodEquations


def system_of(stages: StagedFit) -> System:
    if isinstance(stages, IntervalStages):
        return LikelihoodEquations(stages)
    assert isinstance(stages, Stages)
    return Equations(stages.placed)


def shape_moment(stages: StagedFit, system: System) -> Moment:
    """The smoothest of the tilt's functions, at the residuals that location and scale leave."""
    if isinstance(system, LikelihoodEquations):
        return system.shape
    assert isinstance(stages, Stages)
    moment = moment_of(stages, replace(stages.pooled, basis=stages.pooled.basis[:, :TESTED]))
    moment.values[:] -= stages.response.masses.mean(moment.values)
    moment.values[:] *= stages.placed.one_minus_leverage[:, None]
    return moment


def sandwich(stages: StagedFit, density: Moment | None = None) -> Sandwich:
    """`density` holds functions that are orthonormal under the pooled density of exact values.

    Their means are then the last estimates. A fit to intervals ends with its cosines instead.
    """
    if isinstance(system := system_of(stages), LikelihoodEquations):
        return system.sandwich()
    assert isinstance(stages, Stages)
    equations: dict[BlockName, Equation] = {"location": system.location, "scale": system.scale}
    if (tilt := stages.tilt) is not None:
        moment = replace(moment_of(stages, stages.pooled), values=tilt.scores.copy())
        equations["shape"] = system.later(tilt.span, moment, tilt.inverse)
    if stages.atoms is not None:
        equations["atoms"] = _logit(stages.atoms)
    listed, scale = list(equations.values()), stages.placed.scale
    if density is not None:  # its correlations with the others matter, so all are pure sandwiches
        constant = replace(scale, columns=scale.columns[:, :1])
        listed.append(
            system.later(constant, density, np.eye(len(density.shift)) / scale.masses.size)
        )
        listed = [replace(one, standard=False, inflation=1.0) for one in listed]
    meat, unseen = stacked.meat(listed)
    bread = scipy.linalg.block_diag(*(one.bread for one in listed))
    return Sandwich(equations, bread @ meat @ bread.T, unseen[: len(equations)])
