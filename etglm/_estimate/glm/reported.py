"""The fit as statsmodels reports it."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from etglm._base import linalg
from etglm._base.types import Array, Foreign
from etglm._estimate.glm import poisson
from etglm._estimate.glm.model import Model, cold_start


def deviance_terms(observed: Array, expected: Array) -> Array:
    terms = xlogy(observed, observed) - xlogy(observed, np.maximum(expected, 1e-300))
    return 2 * np.maximum(terms - observed + expected, 0)


def deviance(model: Model) -> float:
    counts = model.problem.response
    return float(
        2 * (xlogy(counts, counts) - counts * model.log_fitted - counts + model.fitted).sum()
    )


def _usable(model: Model) -> Array:
    """IRLS goes astray on empty cells whose expected count is tiny. They add nothing to the fit."""
    counts = model.problem.response
    return (counts > 0) | (model.fitted > 1e-10 * min(counts.sum() / 100, 1))


def _poisson(model: Model, rows: Array, exog: Foreign) -> Foreign:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    problem = model.problem
    counts = problem.response[rows]
    endog = pd.Series(counts, exog.index, name="count") if hasattr(exog, "index") else counts
    return GLM(endog, exog, family=Poisson(), offset=problem.offset[rows], hasconst=True)


def coefficients(model: Model) -> Array:
    """β, in the formula's own basis."""
    return np.asarray(model.transform @ model.theta)


def _by_irls(model: Model, rows: Array) -> Foreign:
    """statsmodels' own fit, in the orthonormal basis and from the Newton solution, or None.

    IRLS has no ridge, clips expected counts near zero, and takes an exact fit for separation. So
    it is run only where it can work, and counts only if it meets the score equations on all cells.
    """
    counts, fitted = model.problem.response, model.fitted
    exact = np.allclose(counts[rows], fitted[rows], rtol=0, atol=1e-6)
    if model.penalty is not None or exact or rows.sum() <= len(model.theta):
        return None
    if (counts >= 1e12 * fitted)[counts > 0].any():
        return None
    with np.errstate(all="ignore"):
        found = _poisson(model, rows, model.basis[rows]).fit(model.theta, maxiter=1)
        score = (counts - np.exp(model.problem.offset + model.basis @ found.params)) @ model.basis
    return found if np.abs(score).max() < 1e-9 * counts.sum() else None


def _labels(model: Model, cells: pd.Index | None) -> pd.Index:
    """What each row of the model is called among `cells`, which list all cells or the live ones."""
    problem = model.problem
    places = (np.arange(problem.groups)[:, None] * problem.counts.grid.size + problem.live).ravel()
    if cells is None:
        return pd.Index(places)
    return cells if len(cells) == len(places) else cells[places]


def results(model: Model, beta: Array, cells: pd.Index | None = None) -> Foreign:
    """The `GLMResults` in the formula's own basis, where a pseudo-inverse could not be trusted."""
    from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper

    problem, rows = model.problem, _usable(model)
    exog = pd.DataFrame(
        model.design.matrix[rows], _labels(model, cells)[rows], model.design.columns
    )
    if (irls := _by_irls(model, rows)) is not None:
        method, beta, steps = "IRLS", model.transform @ irls.params, irls.fit_history["iteration"]
    else:
        method = "Newton" if model.penalty is None else "penalised Newton"
        start = cold_start(problem, model.basis)
        steps = poisson.iterate(model.basis, problem.response, problem.offset, model.ridge, start)[
            1
        ]
    glm = _poisson(model, rows, exog)
    glm.df_model, glm.df_resid = len(beta) - 1, int(rows.sum()) - len(beta)
    glm.mu, glm.scale, glm.scaletype = model.fitted[rows], 1.0, None
    root = model.transform @ linalg.inverse_root(model.basis, model.fitted, model.ridge)
    fitted = GLMResults(glm, beta, root @ root.T, 1.0)
    fitted.method, fitted.converged, fitted.fit_history = method, True, {"iteration": steps}
    fitted.mle_settings = {"optimizer": method, "penalty": model.penalty}
    if model.penalty is not None:
        fitted.cov_type = "ridge posterior"
    return GLMResultsWrapper(fitted)
