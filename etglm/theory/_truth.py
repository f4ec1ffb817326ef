"""A true density, ready to be integrated against and differentiated."""

import math

import numpy as np
import pandas as pd
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.errors import is_number
from etglm._base.types import Array, Foreign, Scope
from etglm._read import matching
from etglm._read.design.basis import Basis
from etglm.theory._marron_wand import NormalMixture, marron_wand

_STENCIL = np.arange(-4, 5)


def as_density(density: Foreign) -> Foreign:
    if is_number(density):
        return marron_wand(density)
    if not all(hasattr(density, method) for method in ("pdf", "ppf")):
        raise TypeError(
            "density must be a Marron-Wand number, a NormalMixture, a frozen scipy distribution "
            f"or anything else with pdf() and ppf(), but is {density!r}."
        )
    return density


class Truth:
    """Gauss-Legendre panels between quantiles: `weights @ values(x)` is an integral."""

    def __init__(self, density: Foreign) -> None:
        self.density = density = as_density(density)
        scores = np.linspace(-6.5, 6.5, 261)
        if isinstance(density, NormalMixture):
            cuts = np.unique(np.multiply.outer(1.3 * scores[::2], density.sds) + density.means)
        else:
            cuts = np.unique(density.ppf(special.ndtr(scores)))
        places, weights = np.polynomial.legendre.leggauss(5)
        widths = np.diff(cuts)[:, None]
        self.cuts = cuts
        self.x = (cuts[:-1, None] + widths * (places + 1) / 2).ravel()
        self.weights = (widths * weights / 2).ravel()
        self.f = density.pdf(self.x)
        self.mass = self.weights * self.f / (self.weights @ self.f)
        self.mean = float(self.mass @ self.x)
        self.variance = float(self.mass @ (self.x - self.mean) ** 2)

    def ratios(self, x: Array) -> list[Array]:
        """f⁽ᵏ⁾ / f for k from 0 to 4; zero outside the support."""
        if isinstance(self.density, NormalMixture):
            return [self.density._relative_derivative(x, k) for k in range(5)]
        low, lower, upper, high = self.density.ppf(np.array([0, 0.25, 0.75, 1]))
        inside = (x > low) & (x < high) & (self.density.pdf(x) > 0)
        step = np.minimum(0.03 * (upper - lower), np.minimum(x - low, high - x)[inside] / 20)
        values = self.density.pdf(x[inside] + step * _STENCIL[:, None])
        taylor = np.linalg.solve(np.vander(_STENCIL, increasing=True), values / values[4])
        result = np.zeros((5, len(x)))
        result[:, inside] = [taylor[k] * math.factorial(k) / step**k for k in range(5)]
        return list(result)

    @cached_property
    def table(self) -> tuple[Array, Array, Array]:
        """Edges, centres and probabilities of fine equal cells, to be fitted like data."""
        lower, upper = self.density.ppf(np.array([0.25, 0.75]))
        reach = 20 * (upper - lower)
        edges = np.linspace(
            max(self.cuts[0], lower - reach), min(self.cuts[-1], upper + reach), 4001
        )
        centres = (edges[:-1] + edges[1:]) / 2
        heights = self.density.pdf(centres)
        return edges, centres, heights / heights.sum()


class Terms:
    """A basis t(x), from a formula or from a function, centred under the truth."""

    def __init__(self, formula: Foreign, truth: Truth, scope: Scope) -> None:
        self._formula, self._truth = formula, truth
        if callable(formula):
            columns = self._raw(truth.x)
            self.names = [f"t{k + 1}" for k in range(columns.shape[1])]
        else:
            bound = matching.match(formula, truth.x, scope)[0]
            points, groups = truth.x[:, None], np.zeros(len(truth.x), int)
            self._basis = Basis(bound, pd.DataFrame(index=[0]), points, groups, truth.mass * 1e6)
            design = self._basis.design(points, groups)
            columns, self.names = design.matrix[:, 1:], list(design.columns[1:])
        self.means = truth.mass @ columns
        self.centred = columns - self.means
        self._root = np.asarray(np.linalg.qr(self.centred * np.sqrt(truth.mass)[:, None], "r"))
        if not (np.abs(self._root.diagonal()) > 1e-11 * np.sqrt(truth.mass @ columns**2)).all():
            raise ValueError(
                "The terms of formula are redundant, or not finite, under this density."
            )

    def _raw(self, x: Array) -> Array:
        if callable(self._formula):
            values = np.array(self._formula(x), float, ndmin=2)
            return values if len(values) == len(x) and values.shape[1] != len(x) else values.T
        return self._basis.at(x[:, None], np.zeros(len(x), int), tuple(self.names))

    def at(self, x: Array) -> Array:
        return self._raw(x) - self.means

    def project(self, bias: Array) -> Array:
        """Σ⁻¹ γ, with γ = ∫ b (t - E t), from b at the truth's nodes."""
        gamma = (self._truth.weights * bias) @ self.centred
        return np.linalg.solve(self._root, np.linalg.solve(self._root.T, gamma))
