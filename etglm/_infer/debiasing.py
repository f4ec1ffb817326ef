"""Robust bias correction: smooth what a fit left of the counts, and allow for the noise of that.

The idea is that of Calonico, Cattaneo and Farrell (2018). It needs nothing of the carrier, so it
also mends what a blend or a shared carrier missed. Below, f is the fit, s the observed shares, and
S a Gaussian smoother.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.kernels import KERNELS
from etglm._base.progress import progress
from etglm._base.types import Array
from etglm._estimate.carriers.derivative import reciprocal
from etglm._estimate.grid.smoother import GridSmoother
from etglm._infer.influence import InfluenceFunction, Linearised
from etglm._infer.probes import signed_sums

# A band may have this many times the fit's own standard error. With groups, the first goes on the
# pooled counts, and the rest on each group's own.
_POOLED_COST, _COST = 1.3, 1.45
_LADDER = 2 ** np.array([-1, -0.5, 0, 0.5, 1, 2, 3, 4])  # multiples of a group's bandwidth
_THOROUGH = 0.7  # the multiple at which a kernel estimate's correction costs about `_COST`
_SMALL = 1500  # cells
_PLAIN_MISFIT = (3.5, 4.0, 4.5)  # in standard errors, by number of axes
_PROBABLE_MISFIT = 0.05  # a p-value


def bulk(masses: Array, share: float) -> Array:
    """The fewest cells that hold this share of the mass, in order."""
    order = np.argsort(-masses, kind="stable")
    return np.sort(order[: np.searchsorted(np.cumsum(masses[order]), share * masses.sum()) + 1])


def _by_batches(smoother: GridSmoother, columns: int) -> tuple[Callable[[Array], Array], range]:
    """The quickest way to smooth this many columns, and where each batch of them starts."""
    cells = smoother.grid.size
    apply: Callable[[Array], Array] = smoother
    if len(smoother.bands) == 1 and cells <= min(8 * columns, _SMALL):  # as one dense matrix
        apply = partial(smoother.bands[0].apply, axis=0, transposed=False, one_of_several=True)
    return apply, range(0, columns, max(2**18 // cells, 1))


def _rescaled(smoother: GridSmoother, observed: Linearised, fitted: Linearised) -> Linearised:
    """f · S(s) / S(f), which stays positive."""
    inverse = reciprocal(smoother(fitted.values))
    ratio, weight = (smoother(observed.values) * inverse)[:, None], fitted.values * inverse
    responses = np.empty_like(fitted.responses)
    apply, starts = _by_batches(smoother, responses.shape[1])
    for chosen in (np.s_[:, k : k + starts.step] for k in starts):
        own = fitted.responses[chosen]
        through_fit = ratio * (own - weight[:, None] * apply(own))
        responses[chosen] = through_fit + weight[:, None] * apply(observed.responses[chosen])
    return Linearised(fitted.values * ratio[:, 0], responses).normalised()


def _residual(smoother: GridSmoother, observed: Linearised, fitted: Linearised) -> Linearised:
    """S(s - f). Added to f it keeps the data's mass and mean, but can go below zero."""
    responses = observed.responses - fitted.responses
    apply, starts = _by_batches(smoother, responses.shape[1])
    for chosen in (np.s_[:, k : k + starts.step] for k in starts):
        responses[chosen] = apply(responses[chosen])
    return Linearised(smoother(observed.values - fitted.values), responses)


def _thinned(linearised: Linearised) -> Linearised:
    """With few enough probes for a trial."""
    cells, probes = linearised.responses.shape
    if (most := max(2**17 // cells, 8)) >= probes:
        return linearised
    return Linearised(
        linearised.values, linearised.responses @ signed_sums(probes, most).astype("f")
    )


@dataclass(frozen=True)
class Debiasing:
    linear: InfluenceFunction  # the fit, linearised in the counts
    lattices: tuple[tuple[float, float], ...]

    @cached_property
    def _fit_bandwidths(self) -> Array:
        problem = self.linear.model.problem
        grid, counts = problem.counts.grid, problem.counts.pooled
        every = problem.smoother.bandwidths
        logs = [np.average(np.log(h), weights=counts if len(h) > 1 else None) for h in every]
        return np.exp(logs).reshape(len(grid.axes))

    def bandwidths(self, group: int | None) -> Array:
        """The fit's, unless they are wider than any density of this spread would need."""
        counts = self.linear.counts
        pick = slice(None) if group is None else slice(group, group + 1)
        values = counts.values[pick].sum(axis=0)
        filled, size = np.flatnonzero(values), values.sum() ** 2 / counts.squares[pick].sum()
        centres, weights = counts.grid.centres(filled), values[filled] / values.sum()
        sd = np.sqrt(weights @ (centres - weights @ centres) ** 2)
        cells = [np.median(axis.widths) for axis in counts.grid.axes]
        enough = np.maximum(1.1 * sd * size ** (-1 / (len(sd) + 4)), cells)
        return np.minimum(self._fit_bandwidths, enough)

    def _smoother(self, bandwidths: Array) -> GridSmoother:
        """Never so narrow as to show the rounding of the values, unless the fit does."""
        axes = zip(self.linear.counts.grid.axes, self.lattices, strict=True)
        steps = np.array([0 if a.scale or a.discrete else step for a, (_, step) in axes])
        widths = np.maximum(bandwidths, np.minimum(0.7 * steps, self._fit_bandwidths))
        return GridSmoother(self.linear.counts.grid, KERNELS["gaussian"], list(widths[:, None]))

    def _thorough(self, group: int) -> GridSmoother:
        return self._smoother(_THOROUGH * self.bandwidths(group))

    def _misfit(self, group: int) -> tuple[bool, bool]:
        """Whether its counts contradict its fit: plainly, somewhere; and probably, overall."""
        counts, smoother = self.linear.counts, self._thorough(group)
        observed, fitted = self.linear.observed[group], self.linear.fitted[group]
        left = _residual(smoother, _thinned(observed), _thinned(fitted))
        row = counts.squares[group].sum() / counts.sizes[group] ** 2
        poisson = row * smoother.squared(observed.values + fitted.values) / 2
        scales = np.sqrt(reciprocal(np.maximum(left.variance, poisson)))
        plain = np.abs(left.values * scales).max() > _PLAIN_MISFIT[len(counts.grid.axes) - 1]
        # A sum of correlated squares, against the χ² with its mean and variance.
        cells = bulk(fitted.values, 0.95)
        responses = left.responses[cells] * scales[cells, None]
        gram, total = responses.T @ responses, ((left.values * scales)[cells] ** 2).sum()
        unit = (gram**2).sum() / max(gram.trace(), 1e-300)
        pvalue = special.chdtrc(gram.trace() / unit, total / unit) if unit > 0 else 1.0
        return bool(plain), bool(plain or pvalue < _PROBABLE_MISFIT)

    @cached_property
    def _misfits(self) -> list[tuple[bool, bool]]:
        return [self._misfit(group) for group in range(len(self.linear.counts.values))]

    def _trusted(self, group: int) -> bool:
        """A parametric fit is believed until the counts refute it."""
        return self.linear.parametric and not self._misfits[group][0]

    def _affordable(
        self,
        bandwidths: Array,
        observed: Linearised,
        start: Linearised,
        fitted: Linearised,
        cost: float,
    ) -> float:
        """The least multiple of the bandwidths at which the correction costs no more than this."""
        cells = bulk(fitted.values, 0.8)
        observed, start, fitted = map(_thinned, (observed, start, fitted))
        weights, spent = fitted.values[cells], []
        allowed = cost * weights @ np.sqrt(fitted.variance[cells])
        for multiple in _LADDER:
            trial = _rescaled(self._smoother(multiple * bandwidths), observed, start)
            spent.append(weights @ np.sqrt(trial.variance[cells]))
            if spent[-1] <= allowed:
                rungs = np.log(_LADDER[: len(spent)])
                return float(np.exp(np.interp(allowed, spent[:-3:-1], rungs[:-3:-1])))
        return float(_LADDER[-1])

    def _shared(self) -> Callable[[int], Linearised]:
        """Each group's fit, with the bias of the carrier that they share taken out."""
        linear, fitted = self.linear, self.linear.fitted
        if len(fitted.values) == 1 or linear.parametric:
            return fitted.__getitem__
        shares = linear.counts.sizes / linear.counts.size
        observed, pooled = (
            Linearised(shares @ v.values, np.tensordot(shares.astype("f"), v.responses, 1))
            for v in (linear.observed, fitted)
        )
        h = self.bandwidths(None)
        h = h * self._affordable(h, observed, pooled, pooled, _POOLED_COST)
        debiased = _rescaled(self._smoother(h), observed, pooled)
        inverse = reciprocal(pooled.values)
        ratio = (debiased.values * inverse)[:, None]
        change = debiased.responses - ratio * pooled.responses

        def one(group: int) -> Linearised:
            values = fitted.values[group]
            responses = ratio * fitted.responses[group] + (values * inverse)[:, None] * change
            return Linearised(values * ratio[:, 0], responses.astype("f")).normalised()

        return one

    @cached_property
    def for_bands(self) -> tuple[Linearised, Array]:
        """Corrected as far as the allowed cost goes; and what one more row would add to a cell."""
        linear, start = self.linear, self._shared()
        counts, fitted = linear.counts, linear.fitted
        values, responses = fitted.values.copy(), fitted.responses.copy()
        rows = np.zeros(values.shape)
        for group, size in enumerate(progress(counts.sizes, "bands")):
            if self._trusted(group):
                continue
            h, observed, first = self.bandwidths(group), linear.observed[group], start(group)
            multiple = self._affordable(h, observed, first, fitted[group], _COST)
            if multiple > _THOROUGH and self._misfits[group][1]:
                multiple = _THOROUGH
            smoother = self._smoother(multiple * h)
            debiased = _rescaled(smoother, observed, first)
            values[group], responses[group] = debiased.values, debiased.responses
            rows[group] = smoother.diagonal() * counts.squares[group].sum() / size**2
        return Linearised(values, responses), rows

    @cached_property
    def for_functionals(self) -> tuple[Linearised, Array]:
        """Corrected in full, which costs an integral next to nothing; and which groups were."""
        linear, fitted = self.linear, self.linear.fitted
        values, responses = fitted.values.copy(), fitted.responses.copy()
        debiased = np.array([not self._trusted(group) for group in range(len(values))])
        for group in np.flatnonzero(debiased).tolist():
            left = _residual(self._thorough(group), linear.observed[group], fitted[group])
            values[group] += left.values
            responses[group] += left.responses
        return Linearised(values, responses), debiased
