"""The kernels, each scaled to variance 1 so that a bandwidth is a standard deviation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from etglm._base.types import Array


@dataclass(frozen=True)
class Kernel:
    """A symmetric density with variance 1."""

    name: str
    pdf: Callable[[Array], Array]
    radius: float
    roughness: float  # the integral of its square

    @property
    def compact(self) -> bool:
        return self.radius < math.inf

    @property
    def margin(self) -> float:
        """How many bandwidths the grid reaches past the data."""
        return min(self.radius, 4.0)

    def tabulated(self) -> tuple[Array, Array, float]:
        """Points, heights and the step of a midpoint rule over the kernel."""
        step = min(self.radius, 10.0) / 1000
        u = (np.arange(-1000, 1000) + 0.5) * step
        return u, self.pdf(u), step

    def moment(self, order: int) -> float:
        u, heights, step = self.tabulated()
        return float(step * heights @ u**order)


def _beta(name: str, power: int) -> Kernel:
    """The kernel proportional to (1 - (u / radius)²) ** power."""

    def area(k: int) -> float:
        return 2 ** (2 * k + 1) * math.factorial(k) ** 2 / math.factorial(2 * k + 1)

    radius = math.sqrt(2 * power + 3)
    height = 1 / (radius * area(power))

    def pdf(u: Array) -> Array:
        inside = 1 - (u / radius) ** 2
        return np.where(inside >= 0, height * inside**power, 0.0)

    return Kernel(name, pdf, radius, height**2 * radius * area(2 * power))


def _gaussian(u: Array) -> Array:
    return np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)


def _triangular(u: Array) -> Array:
    return np.maximum(math.sqrt(6) - np.abs(u), 0) / 6


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("gaussian", _gaussian, math.inf, 0.5 / math.sqrt(math.pi)),
        _beta("epanechnikov", 1),
        _beta("biweight", 2),
        _beta("triweight", 3),
        Kernel("triangular", _triangular, math.sqrt(6), 2 / (3 * math.sqrt(6))),
        _beta("uniform", 0),
    )
}
