"""A regression at a given bandwidth, with its standard errors and band."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.kernels import Kernel
from etglm._base.types import Array
from etglm._estimate.glm.model import orthonormalise
from etglm._infer.sandwich import satterthwaite
from etglm._models.regression.corrections import METHODS, Combined
from etglm._models.regression.local_polynomial import Widening, make_nodes, smoother_matrix
from etglm._models.regression.read import ModelFrame
from etglm._models.regression.record import RegressionRecord

_BAND_POINTS = 200


@dataclass(frozen=True)
class _Trial:
    combined: Combined
    fitted: Array
    hat: Array  # each row's influence on its own fitted value
    left_out: Array  # each row's residual from a fit without it


class Fitter:
    def __init__(self, rows: ModelFrame, method: str, kernel: Kernel, degree: int) -> None:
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
        """The fit at a bandwidth, with leave-one-out residuals (y - fit) / (1 - leverage)."""
        nodes, smoother = self.nodes, self._smoother(self.nodes.x, bandwidth)
        combined = METHODS[self.method](nodes, self.rows.y, smoother, self.basis)
        fitted = nodes.shares @ combined.curve(smoother, self.basis)
        hat = self.rows.weights * (nodes.shares @ combined.leverage)
        return _Trial(combined, fitted, hat, (self.rows.y - fitted) / np.maximum(1 - hat, 0.01))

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
        own_df = 2 * squares**2 / np.maximum(fourths, 1e-300)  # of each node's sum of squares
        df = satterthwaite((corrected**2 * squares).T, np.maximum(own_df, 2))
        bias = -slope @ nodes.totals(rows.y - trial.fitted)
        errors = size * np.sqrt([slope**2 @ squares, variance])
        return np.array([x, errors[0], bias, errors[1], np.clip(df, 2, len(pulls))])

    def record(self, bandwidth: float, search: pd.DataFrame | None) -> RegressionRecord:
        """The curve on a fine table, with β's sandwich covariance and the pointwise band."""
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
        df = satterthwaite((pulls / np.maximum(np.abs(pulls).max(axis=0), 1e-300)) ** 2, 2)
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
