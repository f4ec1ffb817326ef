"""The bias factor b of each carrier, where the bias is ½ h^order b(x) to leading order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from etglm._fit import fit
from etglm._kernels import Kernel
from etglm._types import Array
from etglm.carriers import (
    KDE,
    Carrier,
    HjortGlad,
    Jones,
    JonesLintonNielsen,
    LocalLikelihood,
    Parametric,
)
from etglm.theory._truth import Terms, Truth

Function = Callable[[Array], Array]


def _start_slopes(start: Any, truth: Truth) -> Callable[[Array], list[Array]]:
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
    log = limit._record.model.problem.estimate.log
    spline = make_interp_spline(centres[np.isfinite(log)], log[np.isfinite(log)], k=5)
    return lambda x: [spline(np.clip(x, spline.t[0], spline.t[-1]), k) for k in range(1, 5)]


def _support(truth: Truth) -> tuple[float, float]:
    return tuple(truth.density.ppf(np.array([0.0, 1.0])))


def plain_bias(truth: Truth, carrier: Carrier, kernel: Kernel) -> Function | None:
    """b for the estimator as defined, before it is normalised. None if there is no formula."""
    kind = type(carrier)
    if kind not in (KDE, Jones, JonesLintonNielsen, HjortGlad, LocalLikelihood):
        return None
    slopes = _start_slopes(getattr(carrier, "start", "normal"), truth)

    def relative(x: Array) -> Array:
        _, r1, r2, r3, r4 = truth.ratios(x)
        p1, p2, p3, p4 = slopes(x)
        if kind is KDE:
            return r2
        if kind is Jones:
            return r2 + (1 + (x - truth.mean) * r1) / truth.variance
        if kind is HjortGlad:
            return r2 - 2 * r1 * p1 + p1**2 - p2
        if kind is JonesLintonNielsen:  # -½ (f''/f)''
            return -(r4 - 2 * r3 * r1 - r2**2 + 2 * r2 * r1**2) / 2
        assert isinstance(carrier, LocalLikelihood)
        if carrier.degree < 2:
            return r2 - p2 - (r1 if carrier.degree else p1) ** 2
        # The third and fourth derivatives of log(f / p), against the equivalent kernel.
        third = r3 - 3 * r2 * r1 + 2 * r1**3 - p3
        fourth = r4 - 4 * r3 * r1 - 3 * r2**2 + 12 * r2 * r1**2 - 6 * r1**4 - p4
        m4, m6 = kernel.moment(4), kernel.moment(6)
        return (m4**2 - m6) / (m4 - 1) * (fourth / 12 + (carrier.degree == 2) * third * r1 / 3)

    return lambda x: truth.density.pdf(x) * relative(x)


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
