"""Standard errors of the log density."""

import numpy as np

from etglm._base.types import Array
from etglm._estimate.glm.influence import Influence


def log_density_errors(influence: Influence, naive: bool) -> Array:
    """A row over the live cells for each group and, last, one for the pooled density."""
    model, problem = influence.model, influence.model.problem
    counts, live, groups = problem.counts, problem.live, problem.groups
    basis = model.basis.reshape(groups, len(live), -1)
    targets = [(basis[g], np.eye(groups)[g] / counts.sizes[g]) for g in range(groups)]
    if groups > 1:
        logs = model.log_fitted.reshape(groups, -1)
        shares = np.exp(logs - logs.max(axis=0))
        mixed = np.einsum("gk,gkp->kp", shares / shares.sum(axis=0), basis)
        targets.append((mixed, np.full(groups, 1 / counts.size)))
    if naive:
        variances = [((x @ influence.root) ** 2).sum(axis=1) - total.max() for x, total in targets]
        return np.sqrt(np.maximum(variances, 0))

    # log f_k = log μ0_k + x_k θ - log n, and each part is linear in the counts to first order.
    derivative, squares = influence.derivative, problem.stacked(counts.squares)
    pulls = np.c_[influence.gradient, np.eye(groups).repeat(len(live), axis=0)]
    weighted = pulls * squares[:, None]
    among = pulls.T @ weighted
    pooled = np.zeros((counts.grid.size, pulls.shape[1]))
    pooled[live] = weighted.reshape(groups, len(live), -1).sum(axis=0)
    across = derivative.apply(pooled)[live]
    own = derivative.variance(counts.squares.sum(axis=0))[live]
    variances = []
    for x, total in targets:
        features = np.c_[x, np.broadcast_to(-total, (len(live), groups))]
        variances.append(own + (features * (2 * across + features @ among)).sum(axis=1))
    return np.sqrt(np.maximum(variances, 0))
