"""Measures of a fit that do not depend on the grid, and so can compare bandwidths."""

import numpy as np

from etglm._base.types import Array
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model


def log_density(model: Model) -> Array:
    """Each group's log density at its cells."""
    problem = model.problem
    sizes = np.repeat(problem.counts.sizes, len(problem.live))
    return model.log_fitted - np.log(sizes * problem.counts.grid.volumes[problem.cells])


def log_likelihood(model: Model) -> float:
    """Σ log f(xᵢ), each row under its own group's density."""
    problem, values = model.problem, log_density(model)
    grid, total = problem.counts.grid, problem.response @ values
    shaped = problem.on_grid(values, np.nan).reshape(-1, *grid.shape)
    counts = problem.counts.values.reshape(shaped.shape)
    for k, axis in enumerate(grid.axes, start=1):
        if axis.edges is None:
            # A row shared by two centres reads log f off a chord, Δ²/12 of its curvature away.
            bend = np.nan_to_num(np.clip(np.diff(shaped, 2, axis=k), -1, 1))
            total -= (bend * counts[(slice(None),) * k + (slice(1, -1),)]).sum() / 12
    return float(total)


def aic(influence: Influence) -> float:
    return -2 * log_likelihood(influence.model) + 2 * influence.edf


def bic(influence: Influence) -> float:
    size = influence.model.problem.counts.size
    return (
        -2 * log_likelihood(influence.model)
        + float(np.log(size)) * influence.effective_coefficients
    )


def cross_validation(influence: Influence) -> float:
    """Least squares: ∫f² - (2/n) Σ f₋ᵢ(xᵢ), averaged over the groups by size."""
    model, problem = influence.model, influence.model.problem
    counts, density = problem.counts, np.exp(log_density(model))
    weights = problem.stacked(counts.row_weights)
    sizes = np.repeat(counts.sizes, len(problem.live))
    left_out = density * np.maximum(1 - weights * influence.leverage, 0)
    left_out *= sizes / np.maximum(sizes - weights, sizes / 2)
    return float((model.fitted @ density - 2 * problem.response @ left_out) / counts.size)


CRITERIA = {"aic": aic, "bic": bic, "cv": cross_validation}
