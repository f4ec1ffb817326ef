"""Choosing the bandwidth of a regression, and recording its fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.errors import BandwidthWarning, NotEstimable, warn
from etglm._base.kernels import Kernel
from etglm._base.stored import stored
from etglm._base.types import Array, Name
from etglm._base.weighted import spread
from etglm._estimate.glm.model import orthonormalise
from etglm._models.regression.corrections import METHODS, Combined
from etglm._models.regression.local_polynomial import make_nodes, smoother_matrix
from etglm._models.regression.read import Observations
from etglm._models.regression.widening import Widening, for_predictor

_BAND_POINTS = 200


@stored(
    "formula response predictor method kernel degree bandwidth shift columns beta covariance "
    "df edf dropped x y index at curve smooth search weights widest band"
)
@dataclass(frozen=True)
class RegressionRecord:
    """Its fields are the stored form."""

    formula: str
    response: str
    predictor: Name
    method: str
    kernel: str
    degree: int
    bandwidth: float
    shift: float
    columns: tuple[str, ...]
    beta: Array
    covariance: Array
    df: Array
    edf: float
    dropped: int
    x: Array
    y: Array
    index: pd.Index
    at: Array  # where `curve` and `smooth` are tabulated
    curve: Array
    smooth: Array
    search: pd.DataFrame | None
    weights: Array | None = None
    widest: float | None = None  # the bandwidth far from the bulk, if it varies
    # Rows of x, the curve's error, its estimated bias, the error less that bias, and their df.
    band: Array | None = None

    @property
    def rsquared(self) -> float:
        """One less the residuals' mean square over the response's variance, both weighted."""
        squares = (self.y - np.interp(self.x, self.at, self.curve)) ** 2
        variance = np.average(
            (self.y - np.average(self.y, weights=self.weights)) ** 2, weights=self.weights
        )
        return float(1 - np.average(squares, weights=self.weights) / max(variance, 1e-300))


@dataclass(frozen=True)
class _Trial:
    combined: Combined
    fitted: Array
    hat: Array  # each row's influence on its own fitted value
    left_out: Array  # each row's residual from a fit without it


class Fitter:
    def __init__(self, rows: Observations, method: str, kernel: Kernel, degree: int) -> None:
        self.rows, self.method, self.kernel, self.degree = rows, method, kernel, degree
        self.nodes = nodes = make_nodes(rows.x, rows.weights)
        design = rows.basis.design(nodes.x[:, None], np.zeros(len(nodes.x), int))
        try:
            self.transform = orthonormalise(design, nodes.weights)
        except NotEstimable as error:
            raise NotEstimable(
                f"The regression cannot be fitted: {error}. Remove it; or, if it is a power of "
                "large values, write poly(x, degree)."
            ) from None
        self.columns, self.basis = design.columns, design.matrix @ self.transform
        self.widening = Widening()

    def _smoother(self, at: Array, bandwidth: float) -> Array:
        widths = bandwidth * self.widening.at(at)
        return smoother_matrix(self.nodes, at, self.kernel, widths, self.degree)

    def _basis(self, at: Array) -> Array:
        zeros = np.zeros(len(at), int)
        return np.asarray(self.rows.basis.at(at[:, None], zeros, self.columns) @ self.transform)

    def trial(self, bandwidth: float) -> _Trial:
        nodes, smoother = self.nodes, self._smoother(self.nodes.x, bandwidth)
        combined = METHODS[self.method](nodes, self.rows.y, smoother, self.basis)
        fitted = nodes.shares @ combined.curve(smoother, self.basis)
        hat = self.rows.weights * (nodes.shares @ combined.leverage)
        return _Trial(combined, fitted, hat, (self.rows.y - fitted) / np.maximum(1 - hat, 0.01))

    def cross_validate(self) -> tuple[float, pd.DataFrame]:
        """Choose the bandwidth and, for a long-tailed predictor, whether it widens."""
        widening = for_predictor(self.rows.x, self.rows.weights)
        # One width fits neither a dense bulk nor its tail, and chance then picks the roughest.
        # So degrees of freedom are charged as by BIC: leaving out has already charged 2.
        charge = max(np.log(len(self.rows.y)) - 2, 1) if widening else 0.0
        searches = []
        for candidate in [widening, Widening()] if widening else [widening]:
            self.widening = candidate
            searches.append((*self._search(charge), candidate))
        _, table, self.widening = min(searches, key=lambda search: search[0])
        best = table[table["chosen"]].iloc[0]
        # The upper end needs no warning: there the smooth is a line, and the formula does the work.
        if best.name == 0 and best["score"] > 1e-20 * np.mean(self.rows.y**2):
            warn(
                f"bandwidth='cv' found its best value, {best['value']:.4g}, at the lower end of "
                "the range searched. The errors may be correlated, or the curve very rough. See "
                "`search`.",
                BandwidthWarning,
            )
        return float(best["value"]), table

    def _search(self, charge: float) -> tuple[float, pd.DataFrame]:
        """Each degree of freedom adds `charge` rows' worth to the leave-one-out error."""
        x, tried = self.nodes.x, {}
        # Predicting a far, lone point is extrapolation, and would decide the bandwidth by itself.
        gaps = np.r_[np.inf, np.diff(x), np.inf]
        lone = np.minimum(gaps[:-1], gaps[1:]) > max(np.ptp(x) / 10, 10 * np.median(gaps))
        weights = self.rows.weights * (self.nodes.shares @ lone < 0.5)

        def attempt(bandwidths: Array) -> float:
            for h in bandwidths:
                trial = self.trial(h)
                edf, error = float(trial.hat.sum()), float(np.mean(weights * trial.left_out**2))
                tried[h] = error * (1 + charge * abs(edf) / len(weights)), edf
            return float(min(tried, key=tried.__getitem__))

        scale = spread(x, self.nodes.weights)
        low = max(scale * len(weights) ** -0.2 / 20, float(np.median(np.diff(x))))
        high = np.ptp(x) if charge else min(np.ptp(x), 30 * scale)
        if self.widening:
            low, high = self.widening.scale * len(weights) ** -0.2 / 20, min(high, 30 * scale)
        ladder = np.geomspace(low, max(high, 4 * low), 20)
        best, ratio = attempt(ladder), ladder[1] / ladder[0]
        best = attempt(
            np.clip(best * ratio ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3]), *ladder[[0, -1]])
        )
        rows = [(h, *tried[h], h == best) for h in sorted(tried)]
        return tried[best][0], pd.DataFrame(rows, columns=["value", "score", "edf", "chosen"])

    def _table_points(self, bandwidth: float) -> Array:
        """Where the curve is tabulated: the nodes, and enough points between them."""
        x = self.nodes.x
        steps = np.minimum(bandwidth * self.widening.at(x[1:]) / 30, np.ptp(x) / 1000)
        pieces = np.clip(np.ceil(np.diff(x) / steps), 1, max(4000 // len(x), 100))
        return np.r_[
            np.concatenate(
                [
                    np.linspace(a, b, int(k), endpoint=False)
                    for a, b, k in zip(x, x[1:], pieces, strict=False)
                ]
            ),
            x[-1],
        ]

    def _band(self, trial: _Trial, bandwidth: float, at: Array) -> Array:
        """The bias is the fit to the residuals, and the band is that of the curve without it."""
        rows, nodes, combined = self.rows, self.nodes, trial.combined
        levels = np.linspace(0, 1, _BAND_POINTS)
        x = np.union1d(at[0] + np.ptp(at) * levels, np.quantile(nodes.x, levels))
        slope = combined.slope(self._smoother(x, bandwidth), self._basis(x))
        at_nodes = combined.slope(self._smoother(nodes.x, bandwidth), self.basis)
        corrected = 2 * slope - slope * nodes.weights @ at_nodes
        pulls = rows.weights * trial.left_out
        size = max(np.abs(pulls).max(), 1e-300)
        squares, fourths = (nodes.shares.T @ (pulls / size) ** k for k in (2, 4))
        variance = corrected**2 @ squares
        df = 2 * variance**2 / np.maximum(corrected**4 @ fourths, 1e-300)
        bias = -slope @ nodes.totals(rows.y - trial.fitted)
        errors = size * np.sqrt([slope**2 @ squares, variance])
        return np.array([x, errors[0], bias, errors[1], np.clip(df, 2, len(pulls))])

    def record(self, bandwidth: float, search: pd.DataFrame | None) -> RegressionRecord:
        rows, nodes, trial = self.rows, self.nodes, self.trial(bandwidth)
        at, totals = self._table_points(bandwidth), nodes.totals(rows.y)
        curve, smooth = [], []
        for part in np.array_split(at, len(at) // 1000 + 1):
            smoother = self._smoother(part, bandwidth)
            curve.append(trial.combined.curve(smoother, self._basis(part)))
            smooth.append(smoother @ totals)
        # A sandwich on leave-one-out residuals (HC3), which a row cannot shrink by its own pull.
        errors = rows.weights * trial.left_out
        pulls = (nodes.shares @ trial.combined.gradient @ self.transform.T) * errors[:, None]
        squares = (pulls / np.maximum(np.abs(pulls).max(axis=0), 1e-300)) ** 2
        df = 2 * squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1e-300)
        if self.method != "glad":
            # The smooth follows a far row, whose leave-one-out residual is then on the safe side
            # already. Satterthwaite's few degrees of freedom would make the test reject only 2%.
            df = np.full(len(df), len(rows.y) - trial.hat.sum())
        return RegressionRecord(
            formula=rows.formula,
            response=rows.response,
            predictor=rows.predictor,
            method=self.method,
            kernel=self.kernel.name,
            degree=self.degree,
            bandwidth=bandwidth,
            shift=trial.combined.shift,
            columns=self.columns,
            beta=self.transform @ trial.combined.theta,
            covariance=pulls.T @ pulls,
            df=np.clip(df, 1, len(rows.y)),
            edf=float(trial.hat.sum()),
            dropped=rows.dropped,
            x=rows.x,
            y=rows.y,
            index=rows.index,
            at=at,
            curve=np.concatenate(curve),
            smooth=np.concatenate(smooth),
            search=search,
            weights=None if np.ptp(rows.weights) == 0 else rows.weights,
            widest=float(bandwidth * self.widening.at(at).max()) if self.widening else None,
            band=self._band(trial, bandwidth, at),
        )
