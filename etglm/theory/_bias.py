"""The bias factor b of each carrier, where the bias is ½ h^order b(x) to leading order."""

from collections.abc import Callable

import numpy as np
import scipy

from etglm._api.fit import fit
from etglm._api.result import record_of
from etglm._base.kernels import Kernel
from etglm._base.types import Array, Foreign
from etglm._estimate.carriers.contract import Expansion, is_users, relative_bias, smooths
from etglm.carriers import Carrier, Parametric
from etglm.theory._truth import Terms, Truth

Function = Callable[[Array], Array]


def _start_slopes(start: Foreign, truth: Truth) -> Callable[[Array], list[Array]]:
    """The first four derivatives of the log of the start's limit."""
    if start == "normal":
        return lambda x: [
            (truth.mean - x) / truth.variance,
            np.full(len(x), -1 / truth.variance),
            0 * x,
            0 * x,
        ]
    edges, centres, shares = truth.table
    h = 4 * (edges[1] - edges[0])
    limit = fit(
        "x ~ 1",
        centres,
        counts=shares * 1e9,
        bins=edges,
        bandwidth=h,
        carrier=Parametric(start),
        support=_support(truth),
    )
    log = record_of(limit).model.problem.estimate.log
    spline = scipy.interpolate.make_interp_spline(
        centres[np.isfinite(log)], log[np.isfinite(log)], k=5
    )
    return lambda x: [spline(np.clip(x, spline.t[0], spline.t[-1]), k) for k in range(1, 5)]


def _support(truth: Truth) -> tuple[float, float]:
    return tuple(truth.density.ppf(np.array([0.0, 1.0])))


def plain_bias(truth: Truth, carrier: Carrier, kernel: Kernel) -> Function | None:
    """b for the estimator as defined, before it is normalised. None if there is no formula."""
    if is_users(carrier) or not smooths(carrier):
        return None
    slopes = _start_slopes(getattr(carrier, "start", "normal"), truth)

    def relative(x: Array) -> Array | None:
        at = Expansion(list(truth.ratios(x))[1:], slopes(x), x - truth.mean, truth.variance, kernel)
        return relative_bias(carrier, at)

    return None if relative(truth.x) is None else lambda x: truth.density.pdf(x) * relative(x)


def tilted(bias: Function, truth: Truth, terms: Terms) -> Function:
    """b - f ∫b - f γ' Σ⁻¹ (t - E t): normalised, and then corrected."""
    at_nodes = bias(truth.x)
    total, slope = truth.weights @ at_nodes, terms.project(at_nodes)

    def function(x: Array) -> Array:
        f = truth.density.pdf(x)
        return bias(x) - f * (
            total + np.where(f > 0, terms.at(np.where(f > 0, x, truth.mean)) @ slope, 0)
        )

    return function
