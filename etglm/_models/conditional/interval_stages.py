"""The stages of a fit to intervals: censored, bracketed or truncated rows, and counts.

Location, scale and the pooled density maximise one penalised likelihood. The base of that density
is an average of a few families, and the marginal likelihood says how far the cosines may bend it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.errors import NotEstimable
from etglm._base.newton import maximise
from etglm._base.types import Array, Foreign
from etglm._base.weighted import quantiles
from etglm._estimate.carriers import families
from etglm._estimate.carriers.contract import Carrier, smooths
from etglm._estimate.carriers.parametric import Parametric
from etglm._estimate.density.piecewise import Table
from etglm._estimate.settings import Settings
from etglm._models.conditional.distributions import BlockName
from etglm._models.conditional.likelihood import COSINES, Base, Ends, Model, Point, cosines
from etglm._models.conditional.negative_binomial import count_at
from etglm._models.conditional.pooled import Pooled, tabulated, tail_rates
from etglm._models.conditional.predictors import Span, design_effect, subsample
from etglm._models.conditional.response import Response
from etglm._models.conditional.stages import TUNING_ROWS, Smoothing, StagedFit
from etglm._models.conditional.tilting import Cells, IntervalCells

# τ, where the j-th cosine has prior sd τ / j². The least leaves the errors some doubt of the base.
_AMPLITUDES = 1.3 * 2.2 ** np.arange(8)
_TEMPER = 3.0  # of the likelihoods that weigh the bases, as none of them is the truth
_PREFERENCE = 3.0  # nats by which a shift of log(y + ½) must beat the negative binomial
_MEAN_DRIFT = 0.01  # the prior sd of the log of the mean count over exp(μ)
_LONGEST = 1e5  # steps of a lattice that the negative binomial may cover
_FAILURE = (
    "The likelihood of the intervals has no maximum that could be found. Use fewer terms, above "
    "all in scale=, or another transform."
)


def _gumbel(v: Array) -> Array:
    """Of the smallest extreme, as the log of a Weibull is."""
    z = v * np.pi / np.sqrt(6) - np.euler_gamma
    return np.asarray(z - np.exp(np.minimum(z, 300)))


def _logistic(v: Array) -> Array:
    return np.asarray(-2 * np.logaddexp(v * np.pi / np.sqrt(12), -v * np.pi / np.sqrt(12)))


_NORMAL = Base("normal", lambda v: -(v**2) / 2)
_BASES = (
    _NORMAL,
    Base("logistic", _logistic),
    Base("smallest extreme value", _gumbel),
    Base("largest extreme value", lambda v: _gumbel(-v)),
    Base("t on 4 df", lambda v: -2.5 * np.log1p(v**2 / 2.5)),
)


def family_base(carrier: Carrier) -> Base | None:
    """The carrier as a base, if it is one shape on the whole line, such as scipy's `norm`."""
    if not isinstance(carrier, Parametric) or carrier.start == "mixture":
        return None
    start: Foreign = carrier.start
    if isinstance(start, str):
        return _NORMAL
    if (start is families.family_of(start) and start.numargs) or np.isfinite(start.support()).any():
        return None
    low, middle, high = start.ppf(special.ndtr([-1, 0, 1]))
    name = families.family_of(start).name
    return Base(name, lambda v: start.logpdf(middle + v * (high - low) / 2))


def takes_intervals(carrier: Carrier) -> bool:
    return smooths(carrier) or family_base(carrier) is not None


@dataclass(frozen=True)
class IntervalStages(StagedFit):
    """`amplitude` is τ. It is zero if the carrier is a family, which is then the whole density."""

    point: Point
    location: Span
    scale: Span
    amplitude: float
    effect: float  # the design effect of any clusters

    @cached_property
    def _standardiser(self) -> tuple[float, float]:
        """The m and s for which e = (v - m) / s. After a search, e is widened about the rows."""
        density, widening = self.point.density, self.response.widening or 1
        m, s = (0.0, 1.0) if self.point.model.negative_binomial else (density.mean, density.sd)
        weights = self.response.masses.weights[self.point.model.ends.rows]
        middle = float(quantiles(self.point.v, weights, 0.5)[0]) if widening != 1 else 0.0
        return middle + (m - middle) / widening, s / widening

    def as_v(self, e: Array) -> Array:
        return self._standardiser[0] + self._standardiser[1] * e

    @cached_property
    def e(self) -> Array:
        """The standardised residual at each of the model's ends."""
        return (self.point.v - self._standardiser[0]) / self._standardiser[1]

    @cached_property
    def pooled(self) -> Pooled:
        """The fitted quantiles stand in for the residuals, and reach as far as any row does."""
        density, ends, (mean, sd) = self.point.density, self.point.model.ends, self._standardiser
        size = max(self.response.masses.size / self.effect, 3)
        count = int(np.clip(size, 3, 5000))
        e = (density.ppf((np.arange(count) + 0.5) / count) - mean) / sd
        own, exact = ends.part_signs[ends.part] > 0, ends.part < ends.exact
        e[0] = self.e[own & (ends.side > 0)].min(initial=e[0])
        e[-1] = self.e[exact | own & (ends.side < 0)].max(initial=e[-1])
        sigma = sd * np.exp(self.point.predictors[1])
        rates = tail_rates(self.response.outcome.scale, sigma, self.response.masses.weights)
        if self.point.model.negative_binomial:  # a count grows as the square of its score
            rates = 0.0, 0.35

        def logpdf(x: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(np.fmax(density.logpdf(self.as_v(x)), -1e7) + np.log(sd))

        return tabulated(logpdf, e, np.full(count, size / count), rates, bool(self.amplitude))

    @property
    def _own_blocks(self) -> dict[BlockName, tuple[Span, Array]]:
        beta, gamma, _ = self.point.model.split(self.point.theta)
        gamma = np.r_[
            gamma[0] + np.log(self._standardiser[1] * (self.response.widening or 1)), gamma[1:]
        ]
        return {"location": (self.location, beta[:, None]), "scale": (self.scale, gamma[:, None])}

    @cached_property
    def shape_rows(self) -> tuple[Cells, Array]:
        ends, cells = self.point.model.ends, self.pooled.cells
        shares = Table(self.pooled.nodes, self.pooled.log).cdf(self.e)
        observed = np.tile([0.0, 1.0, 0.0, 1.0], (len(self.response.y), 1))
        observed[ends.rows, (ends.side > 0) + 2 * (ends.part_signs[ends.part] < 0)] = shares
        observed[ends.rows[: ends.exact], 0] = shares[: ends.exact]
        return IntervalCells(cells.offset, cells.basis), observed

    @property
    def smoothing(self) -> Smoothing:
        point, size = self.point, self.response.masses.size / self.effect
        base = "negative binomial" if point.model.negative_binomial else point.model.base.name
        if not self.amplitude:
            return Smoothing(f"parametric ({base})")
        held = (point.inverse * point.model.precision).sum(axis=1)[-COSINES:]
        edf = float(np.clip(1 - held, 0, 1).sum())
        return Smoothing(f"{base}, tilted", _bandwidth(self.amplitude, size), edf)

    @property
    def evidence(self) -> float:
        return self.point.evidence(self.effect)

    def row_information(self, index: int) -> Array:
        """Each row's observed information on μ (0) or log σ (1), held near its typical size."""
        own = self.point.curvature(index, index)
        unit = np.exp(-2 * self.point.predictors[1]) if index == 0 else np.ones(len(own))
        unit = np.ones(len(own)) if self.point.model.negative_binomial else unit
        typical = max(float(self.response.masses.mean(np.abs(own) / unit)), 1e-8)
        return np.asarray(np.clip(own / unit, 0.1 * typical, 3 * typical) * unit)

    def working(self, block: BlockName) -> tuple[Array, Array]:
        """The working response of a scoring step, (rows, outputs), and its precision, (rows,)."""
        if block == "shape":
            cells, observed = self.shape_rows
            level = np.zeros((len(observed), cells.basis.shape[1]))
            return cells.moments(level, observed)[1], np.ones(len(observed))
        index = int(block == "scale")
        own = self.point.predictors[index] - self.response.offsets[index]
        precision = self.row_information(index)
        return (own + self.point.index_scores[index] / precision)[:, None], precision

    def with_scale(self, scale: Span) -> "IntervalStages":
        return refitted(self, self.response, self.location, scale)


def _bandwidth(amplitude: float, size: float) -> float:
    """Of the kernel that smooths as the prior does at the median, in standard deviations.

    Prior and rows weigh the same on the cosine numbered (n τ² / 2)^¼, and a normal kernel of
    bandwidth h halves the one numbered 1.5 / h.
    """
    return float(1.5 / (size * amplitude**2 / 2) ** 0.25)


def _pilot(response: Response, location: Span, scale: Span) -> tuple[Array, float]:
    """β by least squares on the recorded values, and one log σ."""
    masses, outcome, (offset, scale_offset) = response.masses, response.outcome, response.offsets
    target = response.u - offset
    beta = masses.weights * target @ location.columns / masses.size
    if not outcome.negative_binomial:
        squares = ((target - location.columns @ beta) / np.exp(scale_offset)) ** 2
        least = 1e-12 * masses.mean((target - beta[0]) ** 2)
        least += masses.mean(response.points.var(axis=1)) if outcome.discrete else 0
        return beta, float(np.log(masses.mean(squares) + least + 1e-300) / 2)
    counts = np.maximum(response.y - outcome.support[0], 0) / outcome.step
    means = np.exp(location.columns @ beta + offset)
    beta[0] += np.log(ratio := max(masses.mean(counts), 0.1 / masses.size) / masses.mean(means))
    excess = masses.mean((counts - ratio * means) ** 2 - counts) / masses.mean((ratio * means) ** 2)
    return beta, float(np.log(np.clip(excess, 0.02, 4)) / 2 - masses.mean(scale_offset + 0 * means))


def _parametric(response: Response, location: Span, scale: Span, base: Base, bent: bool) -> Model:
    """The model with no cosines.

    For counts, a weak prior about the pilot holds what the rows leave open: a level that is all
    zeros, or the σ of Poisson counts.
    """
    counts, (beta, log_sigma) = (
        response.outcome.negative_binomial,
        _pilot(response, location, scale),
    )
    weights, unit = response.masses.weights, 1.0 if counts else np.exp(-2 * log_sigma)
    precision = scipy.linalg.block_diag(
        (location.prior_precision + 0.01 * np.eye(location.width)) * unit,
        scale.prior_precision + 0.25 * np.eye(scale.width),
    )
    return Model(
        Ends.of(*response.on_scale(rounded=bent), weights > 0),
        weights,
        (location.columns, scale.columns),
        response.offsets,
        counts,
        base,
        np.r_[beta, log_sigma, np.zeros(scale.width - 1)],
        precision * (1 if response.outcome.discrete else 1e-8),
    )


def _cosine_prior(plain: Point, effect: float) -> Callable[[float], Array]:
    """From τ to the precision of a. It is stiffer by the design effect.

    The first two cosines are nearly a shift and a stretch, so they get no more room than the third.
    For counts it also holds the cosines, to first order, from moving the mean away from exp(μ).
    """
    held = np.zeros(COSINES)
    if plain.model.negative_binomial:
        v, weights = np.linspace(-5, 7, 121), plain.model.weights
        mu, sigma = (quantiles(one, weights, np.linspace(0.1, 0.9, 5)) for one in plain.predictors)
        masses, counts = (
            special.softmax(-(v**2) / 2),
            count_at(v[:, None], mu, sigma[2]).sum(axis=1),
        )
        held = (counts / max(counts @ masses, 1e-300) - 1) * masses @ cosines(v) / _MEAN_DRIFT
    rough = np.diag(np.maximum(np.arange(1.0, COSINES + 1), 3) ** 4)
    return lambda amplitude: effect * (rough / amplitude**2 + np.outer(held, held))


def _bent(model: Model, prior: Array) -> Model:
    """The parametric model, with cosines whose prior has this precision."""
    centre = np.r_[model.centre, np.zeros(len(prior))]
    return replace(model, centre=centre, precision=scipy.linalg.block_diag(model.precision, prior))


def _solved(model: Model, start: Array, tolerance: float) -> Point:
    """Interpolation leaves a little noise in the gradient, which grows with the rows."""
    size, start = model.weights.sum(), np.r_[start, model.centre[len(start) :]]
    tolerance *= 1 + size / 1e4
    with np.errstate(all="ignore"):
        return maximise(model, model(start), tolerance, _FAILURE, size=size, steps=80)[0]


def _links(response: Response) -> list[Response]:
    """Counts on a log scale are negative binomial scores, or else shifts of log(y + ½).

    Only the first makes the mean proportional to an exposure.
    """
    outcome = response.outcome
    counts = outcome.discrete and outcome.scale.logarithmic and outcome.support[1] == np.inf
    if not counts or response.y.max() - outcome.support[0] > _LONGEST * outcome.step:
        return [response]
    scores = replace(response, outcome=replace(outcome, negative_binomial=True))
    return [scores] if np.ndim(response.offsets[0]) else [scores, response]


def _best_base(
    response: Response, location: Span, scale: Span, family: Base | None
) -> tuple[Response, Point]:
    """The better link, and the parametric fit whose base is the average of those tried."""
    found = []
    for link in _links(response):
        counts = link.outcome.negative_binomial
        bases = [family] if family else [_NORMAL] if counts else _BASES
        model = _parametric(link, location, scale, _NORMAL, family is None)
        start = model.centre
        for base in bases:
            with suppress(NotEstimable):
                point = _solved(replace(model, base=base), start, 1e-3)
                found.append((point.objective + _PREFERENCE * counts, link, point))
                start = point.theta if base.name == "logistic" or start is model.centre else start
    if not found:
        raise NotEstimable(_FAILURE)
    _, link, best = max(found, key=lambda one: one[0])
    rivals = [point for _, other, point in found if other is link]
    return link, best if len(rivals) == 1 else Point(
        replace(best.model, base=_averaged(best, rivals)), best.theta
    )


def _averaged(best: Point, rivals: list[Point]) -> Base:
    """The mixture of the fitted bases, in the residuals of the best, weighted by likelihood."""
    logs = special.log_softmax([one.objective / _TEMPER for one in rivals])
    rivals, logs = (
        [one for one, log in zip(rivals, logs, strict=True) if log > -12],
        logs[logs > -12],
    )
    mu, log_sigma = np.array(
        [
            [np.average(p, weights=best.model.weights) for p in one.predictors]
            for one in (best, *rivals)
        ]
    ).T
    slopes, shifts = np.exp(log_sigma[0] - log_sigma[1:]), (mu[0] - mu[1:]) / np.exp(log_sigma[1:])
    middle, densities = best.density.mean, [one.density for one in rivals]

    def logpdf(v: Array) -> Array:
        parts = zip(densities, slopes, shifts, logs + np.log(slopes), strict=True)
        own = [
            f.logpdf(f.mean + shift + slope * (v - middle)) + log for f, slope, shift, log in parts
        ]
        return np.asarray(np.logaddexp.reduce(own))

    return Base(best.model.base.name, logpdf)


def _best_amplitude(
    plain: Point, prior: Callable[[float], Array], effect: float
) -> tuple[Point, float]:
    """Loosen the prior for as long as the marginal likelihood of τ keeps up.

    β and γ are integrated out too, or the slopes would line a few residuals up with sharp modes.
    """
    tried: list[tuple[float, Point, float]] = []
    start, own = plain.theta, slice(len(plain.theta))
    for amplitude in _AMPLITUDES:
        try:
            point = _solved(_bent(plain.model, prior(amplitude)), start, 1e-2)
        except NotEstimable:
            if not tried:
                raise
            break
        narrowing = np.linalg.slogdet((point.information + point.model.precision)[own, own])[1] / 2
        tried.append((point.evidence(effect) - narrowing, point, float(amplitude)))
        start = point.theta
        if tried[-1][0] < max(one[0] for one in tried) - 2:
            break
    return max(tried, key=lambda one: one[0])[1:]


def fitted(response: Response, location: Span, scale: Span, settings: Settings) -> IntervalStages:
    """Choose the base and τ, on a sample of a long table, and fit all the rows."""
    family, masses = family_base(settings.carrier), response.masses
    tuned, spans = response, (location, scale)
    if len(masses) > TUNING_ROWS:
        rows = subsample([response.y, *location.columns.T[1:3]], masses, TUNING_ROWS, 0)
        tuned, spans = response.take(rows), (location.take(rows), scale.take(rows))
    link, point = _best_base(tuned, *spans, family)
    sigma = 1.0 if link.outcome.negative_binomial else np.exp(point.predictors[1])
    scores = np.c_[point.index_scores[0] * sigma, point.index_scores[1]]
    effect, amplitude, precision = design_effect(scores, tuned.masses), 0.0, np.zeros((0, 0))
    if family is None:
        prior = _cosine_prior(point, effect)
        point, amplitude = _best_amplitude(point, prior, effect)
        if not isinstance(settings.bandwidth, str):
            amplitude = (_bandwidth(1, masses.size / effect) / settings.bandwidth) ** 2
        amplitude /= settings.adjust**2
        precision = prior(amplitude)
    response = replace(response, outcome=link.outcome)
    point = _finished(response, location, scale, point.model.base, precision, point.theta)
    return IntervalStages(response, point, location, scale, amplitude, effect)


def refitted(
    like: IntervalStages, response: Response, location: Span, scale: Span
) -> IntervalStages:
    """Other terms or weights on the same rows, with the base and τ of an earlier fit."""
    response, masses = replace(response, outcome=like.response.outcome), response.masses
    old = zip(like.point.predictors, like.response.offsets, (location, scale), strict=True)
    start = [
        masses.weights * (own - offset) @ span.columns / masses.size for own, offset, span in old
    ]
    theta, base = np.concatenate([*start, like.point.density.a]), like.point.model.base
    own = slice(len(like.point.theta) - len(like.point.density.a), None)
    point = _finished(response, location, scale, base, like.point.model.precision[own, own], theta)
    return IntervalStages(response, point, location, scale, like.amplitude, like.effect)


def _finished(
    response: Response, location: Span, scale: Span, base: Base, prior: Array, start: Array
) -> Point:
    model = _bent(_parametric(response, location, scale, base, bool(prior.size)), prior)
    point = _solved(model, start, max(1e-4, 10 * response.tolerance))
    if response.tolerance < 1e-4:  # so near the maximum, a step needs no search
        for _ in range(2):
            point = model(point.theta + point.newton_step()[0])
    return point
