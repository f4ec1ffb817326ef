"""What a carrier is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from etglm._base.caching import cached_property
from etglm._base.kernels import Kernel
from etglm._base.types import Array, CarrierName, Distribution, Foreign, Hint, T
from etglm._estimate.carriers.derivative import Derivative
from etglm._estimate.grid.smoother import GridSmoother, Smoother
from etglm._read.data.sample import Sample


@dataclass(frozen=True)
class Estimate:
    """A carrier fitted to counts."""

    log: Array  # log expected counts; -inf where there are none
    differentiate: Callable[[], Derivative | None] | None
    hint: Hint = None  # where a refit to similar counts may start

    @cached_property
    def derivative(self) -> Derivative | None:
        return self.differentiate() if self.differentiate else None


def log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)


class Carrier:
    """Base class for a start estimate. To write your own, define `expected`.

    Standard errors for such a carrier come from the bootstrap.

    Attributes
    ----------
    name : str
        What the summary calls it. The default is the name of the class.
    order : int
        The power of the bandwidth in its bias, 2 or 4. Rules widen the bandwidth for 4.
    max_axes : int
        The most axes that it can handle.

    Examples
    --------
    >>> import etglm
    >>> class Twice(etglm.carriers.Carrier):
    ...     def expected(self, counts, smoother):
    ...         return smoother(smoother(counts))
    >>> m = etglm.fit("waiting ~ 1", etglm.datasets.faithful(), carrier=Twice())
    >>> m.cov_type
    'bootstrap'
    """

    order: ClassVar[int] = 2
    max_axes: ClassVar[int] = 3
    # False for a carrier that ignores the kernel: it keeps its gaps, and ends with the grid.
    _smooths: ClassVar[bool] = True
    _wraps: ClassVar[bool] = False  # whether it suits a periodic axis
    # At order 4 the best bandwidth shrinks more slowly with n. Simulation sets the constant.
    _widening_constant: ClassVar[float] = 0.95

    @property
    def name(self) -> str:
        return type(self).__name__

    def expected(self, counts: Array, smoother: Smoother) -> Array:
        """The expected count of each cell, up to a constant factor.

        Parameters
        ----------
        counts : ndarray
            The counts, one for each cell, with the groups pooled. They may be fractional.
        smoother : Smoother
            Applies the kernel, and knows the cells' `centres` and `volumes`.
        """
        return np.exp(self._estimate(counts, smoother._inner, None).log)

    def _estimate(self, counts: Array, smoother: GridSmoother, hint: Hint) -> Estimate:
        raise TypeError(f"carrier {self.name} must define expected(counts, smoother).")

    def _widening(self, size: float, axes: int) -> float:
        """What a rule made for the kernel estimate is multiplied by."""
        if self.order == 2:
            return 1.0
        return max(1.0, self._widening_constant * size ** (1 / (axes + 4) - 1 / (axes + 8)))

    def _roughness(self, kernel: Kernel) -> float:
        """The integral of the square of the equivalent kernel, which sets the variance."""
        if self.order == 2:
            return kernel.roughness
        u, heights, step = kernel.tabulated()
        fourth = kernel.moment(4)
        return float(step * ((heights * (fourth - u * u) / (fourth - 1)) ** 2).sum())

    def _cover(self, margin: Sample, bandwidth: float) -> Array:
        """The sorted points that kernels sit on."""
        return margin.x

    def _extent(self, narrowest: float, bandwidths: Array) -> tuple[float, Array]:
        """The bandwidths that set the cells' width and how far the grid reaches."""
        return narrowest, bandwidths

    def _bias(self, at: "Expansion") -> Array | None:
        """b / f, where the bias is ½ h^order b to leading order. None if there is no formula."""
        return None


@dataclass(frozen=True)
class Expansion:
    """A true density f and the limit p of the carrier's start, around some points."""

    ratios: Sequence[Array]  # f'/f to f''''/f
    slopes: Sequence[Array]  # the first four derivatives of log p
    centred: Array  # x less the mean
    variance: float
    kernel: Kernel


CarrierLike = CarrierName | Carrier | Distribution
KINDS: dict[str, type[Carrier]] = {}
SHORT_FORMS: dict[str, Carrier] = {}


def built_in(kind: str, **short_forms: tuple[int, ...]) -> Callable[[type[T]], type[T]]:
    """Declare a carrier: its name in pickles, and the arguments that each short form stands for."""

    def declare(cls: Foreign) -> Foreign:
        KINDS[kind] = cls
        SHORT_FORMS.update({name: cls(*arguments) for name, arguments in short_forms.items()})
        return cls

    return declare


def smooths(carrier: Carrier) -> bool:
    return carrier._smooths


def wraps(carrier: Carrier) -> bool:
    return carrier._wraps or is_users(carrier)


def roughness(carrier: Carrier, kernel: Kernel) -> float:
    return carrier._roughness(kernel)


def widest_cell(carrier: Carrier, bandwidth: Array) -> Array:
    return bandwidth * carrier._extent(1.0, bandwidth)[0]


def relative_bias(carrier: Carrier, at: Expansion) -> Array | None:
    """A subclass of a built-in carrier may have changed anything, and so has no formula."""
    return carrier._bias(at) if type(carrier) in KINDS.values() else None


def is_users(carrier: Carrier) -> bool:
    return type(carrier).expected is not Carrier.expected


def estimate(
    carrier: Carrier, counts: Array, smoother: GridSmoother, hint: Hint = None
) -> Estimate:
    """Fit any carrier, built in or not."""
    if not is_users(carrier):
        fitted = carrier._estimate(counts, smoother, hint)
        # Kernels that were moved can leave a lone value behind, and an offset has to be finite.
        stranded = np.isneginf(fitted.log) & (counts > 0)
        if stranded.any():
            fitted.log[stranded] = np.log(counts[stranded]) - 60
        return fitted
    expected = np.asarray(carrier.expected(counts.copy(), Smoother(smoother)), float)
    if expected.shape != counts.shape:
        raise ValueError(
            f"carrier {carrier.name} must return one value for each of the {len(counts)} cells, "
            f"but returned shape {expected.shape}."
        )
    if not (np.isfinite(expected) & (expected >= 0)).all() or (counts[expected == 0] > 1e-9).any():
        raise ValueError(
            f"carrier {carrier.name} must return finite values that are not negative, and are "
            "positive wherever there are counts."
        )
    return Estimate(log(expected), None)


def widening(carrier: Carrier, size: float, axes: int) -> float:
    """The factor on a bandwidth rule that suits the order of this carrier's bias."""
    return carrier._widening(size, axes)
