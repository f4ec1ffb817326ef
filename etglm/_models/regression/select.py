"""Choosing the bandwidth of a regression by leave-one-out cross-validation."""

import numpy as np
import pandas as pd

from etglm._base.errors import BandwidthWarning, warn
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._base.weighted import spread
from etglm._estimate.bandwidth.ties import nearest_gaps
from etglm._models.regression.fit import Fitter
from etglm._models.regression.local_polynomial import Widening, for_predictor


def cross_validate(fitter: Fitter) -> tuple[float, pd.DataFrame]:
    """Choose the bandwidth and, for a long-tailed predictor, whether it widens."""
    widening = for_predictor(fitter.rows.x, fitter.rows.weights)
    # One width fits neither a dense bulk nor its tail, and chance then picks the roughest.
    # So degrees of freedom are penalised as by BIC, less the 2 that leaving out costs.
    penalty = max(np.log(len(fitter.rows.y)) - 2, 1) if widening else 0.0
    searches = []
    for candidate in [widening, Widening()] if widening else [widening]:
        fitter.widening = candidate
        searches.append((*_search(fitter, penalty), candidate))
    _, table, fitter.widening = min(searches, key=lambda search: search[0])
    best = table[table["chosen"]].iloc[0]
    # The upper end needs no warning: there the smooth is a line, and the formula does the work.
    if best.name == 0 and best["score"] > 1e-20 * np.mean(fitter.rows.y**2):
        warn(
            f"bandwidth='cv' found its best value, {best['value']:.4g}, at the lower end of "
            "the range searched. The errors may be correlated, or the curve very rough. See "
            "`search`.",
            BandwidthWarning,
        )
    return float(best["value"]), table


def _search(fitter: Fitter, penalty: float) -> tuple[float, pd.DataFrame]:
    """Minimise mean(w e²) (1 + penalty × edf / n) over h, with e the leave-one-out residuals."""
    x, tried = fitter.nodes.x, {}
    # Predicting a far, lone point is extrapolation, and would decide the bandwidth by itself.
    gaps = np.r_[np.inf, np.diff(x), np.inf]
    lone = nearest_gaps(x) > max(np.ptp(x) / 10, 10 * np.median(gaps))
    weights = fitter.rows.weights * (fitter.nodes.shares @ lone < 0.5)

    def attempt(bandwidths: Array) -> float:
        for h in progress(bandwidths, "bandwidth"):
            trial = fitter.trial(h)
            edf, error = float(trial.hat.sum()), float(np.mean(weights * trial.left_out**2))
            tried[h] = error * (1 + penalty * abs(edf) / len(weights)), edf
        return float(min(tried, key=tried.__getitem__))

    scale = spread(x, fitter.nodes.weights)
    low = max(scale * len(weights) ** -0.2 / 20, float(np.median(np.diff(x))))
    high = np.ptp(x) if penalty else min(np.ptp(x), 30 * scale)
    if fitter.widening:
        low, high = fitter.widening.scale * len(weights) ** -0.2 / 20, min(high, 30 * scale)
    grid = np.geomspace(low, max(high, 4 * low), 20)
    best, ratio = attempt(grid), grid[1] / grid[0]
    best = attempt(
        np.clip(best * ratio ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3]), *grid[[0, -1]])
    )
    rows = [(h, *tried[h], h == best) for h in sorted(tried)]
    return tried[best][0], pd.DataFrame(rows, columns=["value", "score", "edf", "chosen"])
