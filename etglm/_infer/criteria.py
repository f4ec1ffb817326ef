"""Measures of a fit that do not depend on the grid, and so can compare bandwidths."""

import numpy as np

from etglm._base.types import Array
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.glm.influence import Influence
from etglm._estimate.glm.model import Model
from etglm._infer.units import clusters, is_weighted, single_rows, typical_weights

# The kernel's edf, as a share of the rows, past which it is crowded: on one axis, and on several.
_CROWDED = 0.1, 0.25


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


def _coefficients_optimism(model: Model, pulls: Array) -> float:
    """Σ x'(pull) over the units, less what it would be for independent rows of equal weight."""
    problem = model.problem
    if (units := clusters(problem.counts)) is None:
        return 0.0
    units = units.within(np.arange(problem.groups), problem.live)
    total = units.repeats @ (units.centred(model.basis) * units.centred(pulls)).sum(axis=1)
    rows = single_rows(problem.counts).within(np.arange(problem.groups), problem.live)
    return float(
        total - rows.repeats @ (rows.centred(model.basis) * rows.centred(pulls)).sum(axis=1)
    )


def _local_weights(model: Model) -> Array:
    return model.problem.stacked(typical_weights(model.problem.counts, model.problem.smoother))


def optimism(influence: Influence, edf: float) -> float:
    """By how much the log-likelihood flatters the fit: as a rule, the edf.

    A row of weight w moves the fit w times as far, and clusters move it together (Takeuchi's
    criterion). And as a kernel narrows on to the rows, each gains -log h without limit but adds
    at most 1 to the edf: so once that is crowded, the charge grows as in corrected AIC.
    """
    model, counts = influence.model, influence.model.problem.counts
    share, charge = min((edf - len(model.theta)) / counts.size, 0.99), edf
    if is_weighted(counts):
        charge = float(np.clip(model.fitted * influence.leverage, 0, 1) @ _local_weights(model))
    if counts.units is not None:
        charge += _coefficients_optimism(model, influence.gradient)
    crowded = _CROWDED[len(counts.grid.axes) > 1]
    if share > crowded and smooths(model.problem.carrier):
        charge += counts.size * (share**2 / (1 - share) - crowded**2 / (1 - crowded))
    return charge


def aic(influence: Influence) -> float:
    """-2 llf + 2 × the optimism, which as a rule is the edf (Akaike 1974)."""
    return -2 * log_likelihood(influence.model) + 2 * optimism(influence, influence.edf)


def bic_charge(influence: Influence) -> float:
    """log(n) for each coefficient, counted as `optimism` counts them."""
    model, number = influence.model, influence.effective_coefficients
    if is_weighted(model.problem.counts):
        lengths = ((model.basis @ influence.root) ** 2).sum(axis=1)
        number = float(model.fitted * lengths @ _local_weights(model))
    if clusters(model.problem.counts):
        number += _coefficients_optimism(model, model.basis @ influence.root @ influence.root.T)
    return float(np.log(model.problem.counts.size)) * number


def bic(influence: Influence) -> float:
    """-2 llf + log(n) × the effective number of coefficients (Schwarz 1978)."""
    return -2 * log_likelihood(influence.model) + bic_charge(influence)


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
