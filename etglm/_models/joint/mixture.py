"""A mixture of normals on d axes: its density, boxes, margins, slices and draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from etglm._base.caching import cached_property
from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._read.masses import runs

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_ENTRIES = 2**17  # of a temporary array, so that it fits the processor's cache
_MOST_SLICES, _MOST_COMPONENTS = 12, 6000  # after conditioning on an interval


def monomials(z: Array) -> Array:
    """1, each z_i, and each z_i z_j with i <= j: from (n, d) to (n, 1 + d + d (d + 1) / 2)."""
    i, j = np.triu_indices(z.shape[1])
    return np.c_[np.ones(len(z)), z, z[:, i] * z[:, j]]


def natural_parameters(weights: Array, means: Array, covariances: Array) -> Array:
    """Coefficients on `monomials` of each log w N(z; μ, Σ). The leading axes are a batch."""
    i, j = np.triu_indices(d := means.shape[-1])
    precisions = np.linalg.inv(covariances)
    linear = (precisions @ means[..., None])[..., 0]
    spread = np.linalg.slogdet(covariances)[1] + (linear * means).sum(axis=-1)
    constant = np.log(weights) - spread / 2 - d * LOG_ROOT_2PI
    quadratic = precisions[..., i, j] * np.where(i == j, -0.5, -1)
    return np.concatenate([constant[..., None], linear, quadratic], axis=-1)


def exp_below_top(logs: Array, axis: int) -> Array:
    """Overwrite `logs` with exp(logs - top), and return the top along the axis."""
    top = logs.max(axis=axis, keepdims=True)
    logs -= top
    np.exp(np.maximum(logs, -50, out=logs), out=logs)  # exp is slow where it underflows
    return top.squeeze(axis)


def log_sum(logs: Array, axis: int) -> Array:
    """log Σ exp, for finite values, which it overwrites."""
    return exp_below_top(logs, axis) + np.log(logs.sum(axis=axis))


def _from_below(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Intervals reflected so that their middles are not above 0, where Φ is precise; and signs."""
    sign = np.where(low + high > 0, -1.0, 1.0)
    return np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high), sign


def _log_mass(low: Array, high: Array) -> Array:
    top = special.log_ndtr(high)
    return top + np.log(np.maximum(-np.expm1(special.log_ndtr(low) - top), 1e-300))


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """log P, the mean and the variance of a standard normal between finite limits a and b.

    The mean is (φ(a) - φ(b)) / P, and the second moment is 1 + (a φ(a) - b φ(b)) / P.
    """
    a, b, sign = _from_below(low, high)
    log = _log_mass(a, b)
    at_a, at_b = (np.exp(np.clip(-t * t / 2 - LOG_ROOT_2PI - log, -50, 50)) for t in (a, b))
    mean = np.clip(at_a - at_b, a, b)
    return log, sign * mean, np.clip(1 + a * at_a - b * at_b - mean * mean, 0, 1)


def truncated_quantile(low: Array, high: Array, share: Array) -> Array:
    """The point below which lies this share of a standard normal's mass between finite limits."""
    a, b, sign = _from_below(low, high)
    share = np.clip(np.where(sign > 0, share, 1 - share), 1e-300, 1)
    log = np.logaddexp(special.log_ndtr(a), np.log(share) + _log_mass(a, b))
    return sign * np.clip(special.ndtri_exp(np.minimum(log, 0)), a, b)


@stored("weights means covariances")
@dataclass(frozen=True, eq=False)
class NormalMixture:
    """Σ w_k N(μ_k, Σ_k), with shapes (K,), (K, d) and (K, d, d). The weights may sum to under 1."""

    weights: Array
    means: Array
    covariances: Array

    def __len__(self) -> int:
        return len(self.weights)

    @staticmethod
    def joined(parts: Sequence["NormalMixture"]) -> "NormalMixture":
        fields = zip(*((one.weights, one.means, one.covariances) for one in parts), strict=True)
        return NormalMixture(*map(np.concatenate, fields))

    def times(self, factor: float | Array) -> "NormalMixture":
        """With its weights multiplied, and without the components that then have none."""
        kept = (weights := self.weights * factor) > 1e-250
        return NormalMixture(weights[kept], self.means[kept], self.covariances[kept])

    @cached_property
    def sds(self) -> Array:
        return np.sqrt(np.einsum("kii->ki", self.covariances))

    def marginal(self, axes: Array) -> "NormalMixture":
        return NormalMixture(self.weights, self.means[:, axes], self._block(axes, axes))

    def _block(self, rows: Array, columns: Array) -> Array:
        return self.covariances[:, rows[:, None], columns]

    @cached_property
    def _coefficients(self) -> Array:
        return natural_parameters(self.weights, self.means, self.covariances).T

    def logpdf(self, z: Array) -> Array:
        """At (n, d) points."""
        result = np.empty(len(z))
        for rows in runs(len(z), max(_ENTRIES // len(self), 64)):
            result[rows] = log_sum(monomials(z[rows]) @ self._coefficients, 1)
        return result

    def _regression(self, known: Array, rest: Array) -> tuple[Array, Array, Array]:
        """Given z on the known axes, the rest are N(a + B z, S) in each component: a, B and S."""
        across = self._block(rest, known)
        slopes = across @ np.linalg.inv(self._block(known, known))
        intercepts = self.means[:, rest] - (slopes @ self.means[:, known, None])[..., 0]
        return intercepts, slopes, self._block(rest, rest) - slopes @ across.swapaxes(1, 2)

    def log_likelihood(self, low: Array, high: Array) -> Array:
        """The log density along the axes where low = high, integrated over the others' intervals.

        Both are (n, d). The intervals are taken in turn, and after each the remaining axes are
        treated as normal with their exact means and covariances (Mendell and Elston, 1974). That is
        exact for one interval, and for more the probabilities of all boxes still sum to 1.
        """
        if not (wide := low < high).any():
            return self.logpdf(low)
        result, codes = np.empty(len(low)), wide @ 2 ** np.arange(low.shape[1])
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            exact, boxed = np.flatnonzero(~wide[rows[0]]), np.flatnonzero(wide[rows[0]])
            if not code:
                result[rows] = self.logpdf(low[rows])
                continue
            intercepts, slopes, covariances = self._regression(exact, boxed)
            coefficients = self.marginal(exact)._coefficients
            for run in runs(len(rows), max(_ENTRIES // (4 * len(self) * len(boxed)), 1)):
                a, b = low[rows[run]], high[rows[run]]
                means = (intercepts[..., None] + slopes @ a[:, exact].T).transpose(1, 2, 0)
                logs = _log_box(a.T[boxed], b.T[boxed], means, covariances.transpose(1, 2, 0))
                result[rows[run]] = log_sum(logs + monomials(a[:, exact]) @ coefficients, 1)
        return result

    def given(self, low: Array, high: Array, axes: Array) -> tuple["NormalMixture", float]:
        """The mixture on the other axes, given points or intervals on these; and their log density.

        An interval cuts each component into slices of equal mass, and each slice is replaced by the
        normal with its mean and covariance.
        """
        exact, d = low == high, self.means.shape[1]
        known, rest = axes[exact], np.setdiff1d(np.arange(d), axes[exact])
        intercepts, slopes, covariances = self._regression(known, rest)
        logs = (monomials(low[None, exact]) @ self.marginal(known)._coefficients)[0]
        means, boxed = intercepts + slopes @ low[exact], rest.searchsorted(axes[~exact])
        for left, (j, a, b) in enumerate(zip(boxed, low[~exact], high[~exact], strict=True)):
            room = (_MOST_COMPONENTS / len(logs)) ** (1 / (len(boxed) - left))
            count = int(np.clip(room, 1, _MOST_SLICES))
            sd = np.sqrt(covariances[:, j, j, None])
            ends = (a - means[:, j, None]) / sd, (b - means[:, j, None]) / sd
            cuts = np.c_[ends[0], truncated_quantile(*ends, np.arange(1, count) / count), ends[1]]
            _, shift, variance = truncated_moments(cuts[:, :-1], cuts[:, 1:])
            logs = (logs + truncated_moments(*ends)[0][:, 0] - np.log(count)).repeat(count)
            slope = (covariances[:, j] / sd).repeat(count, axis=0)
            means = means.repeat(count, axis=0) + slope * shift.reshape(-1, 1)
            lost = (1 - variance).reshape(-1, 1, 1) * slope[:, :, None] * slope[:, None]
            covariances = covariances.repeat(count, axis=0) - lost
        total = float(special.logsumexp(logs))
        sliced = NormalMixture(np.ones(len(logs)), means, covariances).times(np.exp(logs - total))
        return sliced.marginal(np.setdiff1d(np.arange(len(rest)), boxed)), total

    def cell_masses(self, across: Array, up: Array) -> Array:
        """On two axes, the probabilities of the cells between these edges, by the midpoint rule.

        The mixture is widened to the cells' grain, or a thin ridge could miss the midpoints.
        """
        middles = np.meshgrid(across[:-1] + across[1:], up[:-1] + up[1:], indexing="ij")
        grain = [np.median(np.diff(edges)) for edges in (across, up)]
        logs = self.widened(np.square(grain) / 3).logpdf(np.reshape(middles, (2, -1)).T / 2)
        return np.exp(logs).reshape(middles[0].shape) * np.outer(np.diff(across), np.diff(up))

    def widened(self, variances: Array) -> "NormalMixture":
        return replace(self, covariances=self.covariances + np.diag(variances))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        chosen = random.choice(len(self), count, p=self.weights / self.weights.sum())
        z = random.standard_normal((count, self.means.shape[1]))
        roots = np.linalg.cholesky(self.covariances)
        for rows in runs(count):
            z[rows] = np.einsum("nij,nj->ni", roots[chosen[rows]], z[rows])
        return z + self.means[chosen]


def _log_box(low: Array, high: Array, means: Array, covariances: Array) -> Array:
    """log P(low < z < high), (n, K), for limits (m, n), means (m, n, K), covariances (m, m, K)."""
    total, covariances = np.zeros(means.shape[1:]), covariances[:, :, None]
    for a, b in zip(low[..., None], high[..., None], strict=True):
        sd = np.sqrt(covariances[0, 0])
        ends = (a - means[0]) / sd, (b - means[0]) / sd
        if len(means) == 1:
            return total + _log_mass(*_from_below(*ends)[:2])
        log, shift, variance = truncated_moments(*ends)
        slope = covariances[0, 1:] / sd
        total, means = total + log, means[1:] + slope * shift
        covariances = covariances[1:, 1:] - (slope * (1 - variance))[:, None] * slope
    return total
