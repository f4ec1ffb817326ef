"""The fit as statsmodels reports it."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import xlogy

from etglm._base.types import Array, Foreign
from etglm._estimate.glm import newton
from etglm._estimate.glm.model import Model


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
    endog = pd.Series(counts, name="count") if isinstance(exog, pd.DataFrame) else counts
    return GLM(endog, exog, family=Poisson(), offset=problem.offset[rows], hasconst=True)


def coefficients(model: Model) -> Array:
    """β from statsmodels' IRLS, run in the orthonormal basis from the Newton solution.

    IRLS has no ridge, and clips expected counts near zero. So its answer is taken only if it
    meets the score equations on the full grid; otherwise the Newton solution, which does, stands.
    """
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    theta, counts = model.theta, model.problem.response
    rows = _usable(model)
    if (
        model.penalty is None
        and rows.sum() > len(theta)
        and (counts < 1e12 * model.fitted)[counts > 0].all()
    ):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", PerfectSeparationWarning)  # it fires on an exact fit
            found = _poisson(model, rows, model.basis[rows]).fit(theta, maxiter=1).params
            score = (counts - np.exp(model.problem.offset + model.basis @ found)) @ model.basis
        if np.abs(score).max() < 1e-9 * counts.sum():
            theta = found
    return np.asarray(model.transform @ theta)


def results(model: Model, beta: Array) -> Foreign:
    """The `GLMResults` in the formula's own basis, where a pseudo-inverse could not be trusted."""
    from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper

    rows = _usable(model)
    glm = _poisson(
        model, rows, pd.DataFrame(model.design.matrix[rows], columns=model.design.columns)
    )
    glm.df_model, glm.df_resid = len(beta) - 1, int(rows.sum()) - len(beta)
    glm.mu, glm.scale, glm.scaletype = model.fitted[rows], 1.0, None
    root = model.transform @ newton.inverse_root(model.basis, model.fitted, model.ridge)
    fitted = GLMResults(glm, beta, root @ root.T, 1.0)
    fitted.method, fitted.converged, fitted.fit_history = "IRLS", True, {"iteration": 1}
    fitted.mle_settings = {"optimizer": "IRLS"}
    return GLMResultsWrapper(fitted)
