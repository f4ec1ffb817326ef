"""Choosing the bandwidth of a regression, and recording its fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etglm._base.errors import BandwidthWarning, NotEstimable, warn
from etglm._base.kernels import Kernel
from etglm._base.types import Array, Name
from etglm._base.weighted import spread
from etglm._estimate.glm.model import orthonormalise
from etglm._estimate.regression.corrections import METHODS, Combined
from etglm._estimate.regression.local_polynomial import make_nodes, smoother_matrix
from etglm._read.observations import Observations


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


@dataclass(frozen=True)
class _Trial:
    combined: Combined
    fitted: Array
    hat: Array  # each row's influence on its own fitted value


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

    def _smoother(self, at: Array, bandwidth: float) -> Array:
        return smoother_matrix(self.nodes, at, self.kernel, bandwidth, self.degree)

    def trial(self, bandwidth: float) -> _Trial:
        nodes, smoother = self.nodes, self._smoother(self.nodes.x, bandwidth)
        combined = METHODS[self.method](nodes, self.rows.y, smoother, self.basis)
        fitted = nodes.shares @ combined.curve(smoother, self.basis)
        return _Trial(combined, fitted, self.rows.weights * (nodes.shares @ combined.leverage))

    def cross_validate(self) -> tuple[float, pd.DataFrame]:
        x, tried = self.nodes.x, {}
        # Predicting a far, lone point is extrapolation, and would decide the bandwidth by itself.
        gaps = np.r_[np.inf, np.diff(x), np.inf]
        lone = np.minimum(gaps[:-1], gaps[1:]) > max(np.ptp(x) / 10, 10 * np.median(gaps))
        weights = self.rows.weights * (self.nodes.shares @ lone < 0.5)

        def attempt(bandwidths: Array) -> float:
            for h in bandwidths:
                trial = self.trial(h)
                left_out = (self.rows.y - trial.fitted) / np.maximum(1 - trial.hat, 0.01)
                tried[h] = float(np.mean(weights * left_out**2)), float(trial.hat.sum())
            return float(min(tried, key=tried.__getitem__))

        scale = spread(x, self.nodes.weights)
        low = max(scale * len(weights) ** -0.2 / 20, float(np.median(np.diff(x))))
        ladder = np.geomspace(low, max(min(np.ptp(x), 30 * scale), 4 * low), 20)
        best, ratio = attempt(ladder), ladder[1] / ladder[0]
        best = attempt(
            np.clip(best * ratio ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3]), *ladder[[0, -1]])
        )
        # The upper end needs no warning: there the smooth is a line, and the formula does the work.
        if best == ladder[0] and tried[best][0] > 1e-20 * np.mean(self.rows.y**2):
            warn(
                f"bandwidth='cv' found its best value, {best:.4g}, at the lower end of the range "
                "searched. The errors may be correlated, or the curve very rough. See `search`.",
                BandwidthWarning,
            )
        table = pd.DataFrame(
            [(h, *tried[h], h == best) for h in sorted(tried)],
            columns=["value", "score", "edf", "chosen"],
        )
        return best, table

    def _table_points(self, bandwidth: float) -> Array:
        """Where the curve is tabulated: the nodes, and enough points between them."""
        x = self.nodes.x
        pieces = np.clip(
            np.ceil(np.diff(x) / min(bandwidth / 30, np.ptp(x) / 1000)), 1, max(4000 // len(x), 100)
        )
        return np.r_[
            np.concatenate(
                [
                    np.linspace(a, b, int(k), endpoint=False)
                    for a, b, k in zip(x, x[1:], pieces, strict=False)
                ]
            ),
            x[-1],
        ]

    def record(self, bandwidth: float, search: pd.DataFrame | None) -> RegressionRecord:
        rows, nodes, trial = self.rows, self.nodes, self.trial(bandwidth)
        at, totals = self._table_points(bandwidth), nodes.totals(rows.y)
        curve, smooth = [], []
        for part in np.array_split(at, len(at) // 1000 + 1):
            smoother = self._smoother(part, bandwidth)
            basis = (
                rows.basis.at(part[:, None], np.zeros(len(part), int), self.columns)
                @ self.transform
            )
            curve.append(trial.combined.curve(smoother, basis))
            smooth.append(smoother @ totals)
        # A sandwich, on residuals scaled to undo each row's pull on its own fit.
        errors = rows.weights * (rows.y - trial.fitted) / np.sqrt(np.clip(1 - trial.hat, 0.01, 1))
        pulls = (nodes.shares @ trial.combined.gradient @ self.transform.T) * errors[:, None]
        squares = (pulls / np.maximum(np.abs(pulls).max(axis=0), 1e-300)) ** 2
        df = 2 * squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1e-300)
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
        )
