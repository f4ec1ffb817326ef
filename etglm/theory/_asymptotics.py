"""Large-sample bias, variance and error of any estimator, for any true density."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etglm._api.fit import fit_in_scope
from etglm._api.result import Result
from etglm._base.caching import cached_property
from etglm._base.errors import choice, positive
from etglm._base.kernels import KERNELS
from etglm._base.types import Array, BasisLike, DensityLike, Foreign, KernelName, Numbers, Scope
from etglm._estimate.carriers.contract import CarrierLike, roughness, smooths
from etglm._estimate.carriers.registry import resolve
from etglm._read.matching import caller_scope
from etglm.theory._bias import Function, plain_bias, tilted
from etglm.theory._truth import Terms, Truth


class Estimator:
    """A carrier and a basis, against one true density."""

    def __init__(
        self, density: Foreign, formula: Foreign, carrier: Foreign, kernel: str, scope: Scope
    ) -> None:
        self.truth, self.formula, self._scope = Truth(density), formula, scope
        self.carrier, self.kernel = resolve(carrier), KERNELS[choice("kernel", kernel, KERNELS)]
        self.terms = Terms(formula, self.truth, scope)
        self.order = self.carrier.order if smooths(self.carrier) else 0

    def fitted(self, n: float, formula: BasisLike) -> Result:
        """The fit to counts that are exactly n times the true probabilities."""
        edges, centres, shares = self.truth.table
        options = {"bandwidth": 6 * (edges[1] - edges[0]), "bins": edges, "cov_type": "delta"}
        options |= {"carrier": self.carrier, "kernel": self.kernel.name}
        scope = {**self._scope, "basis": self.terms.at}
        text = "x ~ basis(x)" if callable(formula) else formula
        return fit_in_scope(scope, text, centres, counts=n * shares, **options)

    @cached_property
    def plain(self) -> Function:
        known = plain_bias(self.truth, self.carrier, self.kernel)
        return known or self._measured("x ~ 1")

    def _measured(self, formula: Foreign) -> Function:
        limit = self.fitted(1e9, formula)
        return lambda x: (
            2 * (limit.pdf(x) - self.truth.density.pdf(x)) / limit.bandwidth**self.order
        )

    @cached_property
    def bias(self) -> Function:
        return (
            tilted(self.plain, self.truth, self.terms)
            if self.order
            else self._measured(self.formula)
        )

    def integrals(self, weight: Callable[[Array], Array] | None) -> tuple[float, float]:
        """∫ w b² and R ∫ w f."""
        truth = self.truth
        weights = truth.weights * (1 if weight is None else weight(truth.x))
        spread = roughness(self.carrier, self.kernel)
        return float(weights @ self.bias(truth.x) ** 2), float(spread * weights @ truth.f)


def _shaped(function: Function, x: Foreign) -> Numbers:
    points = np.asarray(x, float)
    flat, result = points.ravel(), np.full(points.size, np.nan)
    result[np.isinf(flat)] = 0
    if np.isfinite(flat).any():
        result[np.isfinite(flat)] = function(flat[np.isfinite(flat)])
    return result.reshape(points.shape)[()]


def g(density: DensityLike, x: ArrayLike, formula: BasisLike) -> Numbers:
    """Hjort's g(x) = (E t'')' Σ⁻¹ (t - E t). The tilt turns the bias factor f'' into f'' - f g.

    Parameters
    ----------
    density : int, NormalMixture or frozen scipy distribution
        The truth; an int is a Marron-Wand number. It must be smooth, at any bound too.
    x : array_like
    formula : str or callable
        The basis: a formula in one variable, or a function that returns a column for each term.

    Examples
    --------
    >>> g(1, [0.0, 2.0], "~ x + I(x**2)").round(6).tolist()
    [-1.0, 3.0]
    """
    estimator = Estimator(density, formula, "kde", "gaussian", caller_scope())
    slope = estimator.terms.project(estimator.plain(estimator.truth.x))
    return _shaped(lambda x: estimator.terms.at(x) @ slope, x)


def bias_factor(
    density: DensityLike,
    x: ArrayLike,
    formula: BasisLike = "~ 1",
    *,
    carrier: CarrierLike = "kde",
    kernel: KernelName = "gaussian",
) -> Numbers:
    """b(x), where the bias of what `fit` returns is ½ hᵖ b(x) to leading order.

    p is the carrier's `order`: 2, or 4 for Jones-Linton-Nielsen and local likelihood of degree 2
    or 3. It is 0 for uniform and parametric carriers, whose bias does not vanish. For those and
    for your own, b is measured by fitting a fine table of the density.

    Parameters
    ----------
    density, x, formula
        As for `g`.
    carrier, kernel
        As for `fit`. The kernel matters only at order 4.

    Examples
    --------
    >>> bool(abs(bias_factor(1, 0.7, "~ x + I(x**2)")) < 1e-9)
    True
    """
    return _shaped(Estimator(density, formula, carrier, kernel, caller_scope()).bias, x)


def variance(
    density: DensityLike,
    x: ArrayLike,
    n: float,
    bandwidth: float,
    formula: BasisLike = "~ 1",
    *,
    carrier: CarrierLike = "kde",
    kernel: KernelName = "gaussian",
) -> Numbers:
    """The estimate's variance at x, R f / (n h) - f² / n. The tilt does not change it.

    R is ∫K², or that of the equivalent kernel at order 4. A uniform or parametric carrier has a
    variance of order 1 / n, which is found by the delta method and does depend on `formula`.
    """
    estimator = Estimator(density, formula, carrier, kernel, caller_scope())
    n, h = positive("n", n), positive("bandwidth", bandwidth)
    if not estimator.order:
        return _shaped(lambda x: estimator.fitted(n, formula).predict(x)["se"].to_numpy() ** 2, x)
    spread, pdf = roughness(estimator.carrier, estimator.kernel), estimator.truth.density.pdf
    return _shaped(lambda x: pdf(x) * (spread / h - pdf(x)) / n, x)


def amise(
    density: DensityLike,
    n: float,
    bandwidth: float,
    formula: BasisLike = "~ 1",
    *,
    carrier: CarrierLike = "kde",
    kernel: KernelName = "gaussian",
    weight: Callable[[Array], Array] | None = None,
) -> float:
    """The asymptotic mean integrated squared error, ¼ h²ᵖ ∫w b² + R ∫w f / (n h).

    `weight` is the function w, by default 1. For a uniform or parametric carrier only the squared
    bias remains.
    """
    estimator = Estimator(density, formula, carrier, kernel, caller_scope())
    n, h, (squared, spread) = (
        positive("n", n),
        positive("bandwidth", bandwidth),
        estimator.integrals(weight),
    )
    return h ** (2 * estimator.order) * squared / 4 + (spread / (n * h) if estimator.order else 0)


def optimal_bandwidth(
    density: DensityLike,
    n: float,
    formula: BasisLike = "~ 1",
    *,
    carrier: CarrierLike = "kde",
    kernel: KernelName = "gaussian",
    weight: Callable[[Array], Array] | None = None,
) -> float:
    """The bandwidth that minimises `amise`. It is infinite where the leading bias vanishes.

    Examples
    --------
    >>> round(optimal_bandwidth(1, 100) * 100**0.2, 4)
    1.0592
    """
    estimator = Estimator(density, formula, carrier, kernel, caller_scope())
    if not (order := estimator.order):
        raise ValueError(f"carrier {estimator.carrier.name} does not use a bandwidth.")
    squared, spread = estimator.integrals(weight)
    if squared * estimator.truth.variance ** (order + 0.5) < 1e-11 * spread:
        return np.inf
    return float((2 * spread / (order * positive("n", n) * squared)) ** (1 / (2 * order + 1)))


def approximate_params(
    density: DensityLike,
    bandwidth: float,
    formula: BasisLike,
    *,
    carrier: CarrierLike = "kde",
    kernel: KernelName = "gaussian",
) -> pd.Series:
    """β to first order: -½ h² Σ⁻¹ E t'' on the kernel carrier, and -½ hᵖ Σ⁻¹ γ on any other.

    `poly()` is scaled as for a million rows.

    Examples
    --------
    >>> approximate_params(1, 0.2, "~ I(x**2)").round(4).to_dict()
    {'Intercept': 0.02, 'I(x ** 2)': -0.02}
    """
    estimator = Estimator(density, formula, carrier, kernel, caller_scope())
    if not estimator.order:
        raise ValueError(
            f"On carrier {estimator.carrier.name} β is not small, so it has no expansion."
        )
    truth, terms = estimator.truth, estimator.terms
    bias = estimator.plain(truth.x) * positive("bandwidth", bandwidth) ** estimator.order / 2
    beta = -terms.project(bias)
    return pd.Series(
        np.r_[-truth.weights @ bias - beta @ terms.means, beta], ["Intercept", *terms.names]
    )


def kernel_efficiencies() -> pd.DataFrame:
    """Each kernel's `roughness`, ∫K² at variance 1, and its `efficiency` against Epanechnikov's.

    They hold for every estimator of order 2.

    Examples
    --------
    >>> float(kernel_efficiencies().loc["gaussian", "efficiency"].round(4))
    0.9512
    """
    values = pd.Series({name: kernel.roughness for name, kernel in KERNELS.items()})
    return pd.DataFrame({"roughness": values, "efficiency": values.min() / values})
