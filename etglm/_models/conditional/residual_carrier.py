"""The Efron-Tibshirani estimate of the pooled residuals, by the pipeline that `fit` uses."""

from dataclasses import dataclass

import numpy as np

from etglm._base.errors import NotEstimable
from etglm._base.types import Array
from etglm._base.weighted import quantiles
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.pipeline import Bandwidth
from etglm._estimate.settings import Settings
from etglm._infer.record import Record
from etglm._models.conditional.location_scale import LocationScale
from etglm._models.conditional.pooled import Pooled, Warp, pool, tail_rates, warp_of
from etglm._models.conditional.predictors import design_effect
from etglm._models.conditional.response import Response
from etglm._models.plain import bandwidth_search
from etglm._models.plain import fit as plain_fit
from etglm._read.matching import Source

_FINEST = 0.01  # of the bulk's spread: no rule chooses less, and residuals are binned far finer
_EVEN = Warp(0.0, 1e9)


@dataclass
class ResidualEstimator:
    """Estimates the pooled density, and keeps the record of its last fit.

    A kernel smooths on a scale that is logarithmic in the tails, so that it widens where the
    residuals thin out, and leaves no spike on each lone row.
    """

    settings: Settings
    record: Record | None = None

    def __call__(self, response: Response, placed: LocationScale) -> Pooled:
        masses, points = response.masses, response.residual_points(placed)
        angles = 3 * points[: 0 if masses.clusters is None else None, 0]
        effect = design_effect(np.c_[np.cos(angles), np.sin(angles)], masses)
        weights = masses.weights * np.minimum(2 * placed.one_minus_leverage, 1)
        used = weights > 0
        weights *= max(weights.sum() / effect, 3) / weights.sum()
        if not used.all():
            points, weights = points[used], weights[used]
        pieces, order = points.shape[1], np.argsort(points, axis=None)
        rounding = quantiles(np.ptp(points, axis=1), weights, 0.5)[0] if pieces > 1 else 0.0
        e, weights = points.ravel()[order], weights[order // pieces] / pieces
        del points, order
        bulk = warp_of(e, weights, 1.5)
        warp, finest = bulk if smooths(self.settings.carrier) else _EVEN, _FINEST * bulk.width
        self.record = self._fit(warp.forward(e), weights, finest / 8, max(finest / 2, rounding / 3))
        curve = self.record.distribution(None)

        def logpdf(x: Array) -> Array:
            return np.asarray(curve.logpdf(warp.forward(x)) + warp.log_slope(x))

        rates = tail_rates(response.outcome.scale, placed.sigma, masses.weights * used)
        return pool(logpdf, e, weights, rates)

    def _fit(self, v: Array, weights: Array, step: float, least: float) -> Record:
        """`v` is sorted, and is binned to this step."""
        step = float(np.float32(step))  # as for the bandwidth: round-off must not move the cells
        places = np.round(v / step)
        starts = np.flatnonzero(np.diff(places, prepend=-np.inf))
        source = Source({"e": places[starts] * step}, None, np.add.reduceat(weights, starts))
        asked = self.settings
        settings = Settings(asked.bandwidth, asked.adjust, carrier=asked.carrier)
        rule, bandwidth = settings.bandwidth, None
        for formula in ("~ e + I(e**2)", "e ~ 1"):
            pipeline = plain_fit.read(formula, source, settings, {})
            try:
                if not isinstance(rule, str):
                    values = np.array([rule])
                elif rule in ("cv", "aic") and smooths(settings.carrier):
                    values = np.maximum(bandwidth_search.best_bandwidth(pipeline, rule)[0], least)
                else:
                    values = np.maximum(pipeline.by_rule(rule), least)
                bandwidth = Bandwidth((values * settings.adjust).astype(np.float32).astype(float))
                model = pipeline.model(bandwidth, None, final=True)
                return plain_fit.record(pipeline, source, bandwidth, model, None)
            except NotEstimable:
                continue
        raise NotEstimable("The carrier cannot be fitted to the residuals. Use carrier='kde'.")
