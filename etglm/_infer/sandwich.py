"""The sandwich covariance of any estimate that has scores, and its degrees of freedom.

A unit is what was sampled independently: a row, or a cluster of rows. Units are taken to be drawn
with replacement within their strata (Binder 1983).
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from etglm._base.stored import stored
from etglm._base.types import Array
from etglm._infer.pvalues import TestResult, wald_test


def satterthwaite(variances: Array, df: Array | float = 1.0, repeats: Array | float = 1.0) -> Array:
    """The degrees of freedom of a sum of independent variance estimates: (Σ v)² / Σ (v² / df).

    The sum runs over the first axis of `variances`. Each term has `df` degrees of freedom of its
    own, and occurs `repeats` times. For terms that are squared scores, and not their expectations,
    `df=2` allows for the noise in v². A sum of zero has infinite degrees of freedom.
    """
    parts = np.moveaxis(variances / np.maximum(variances.max(axis=0), 1e-300), 0, -1)
    total, noise = (parts * repeats).sum(axis=-1), (parts**2 * (repeats / df)).sum(axis=-1)
    return np.divide(total**2, noise, out=np.full(np.shape(total), np.inf), where=noise != 0)


def totals(values: Array, codes: Array, weights: Array | None = None) -> Array:
    """Weighted sums of the rows of `values` (n, p), one for each code from 0 to the largest."""
    weights = np.ones(len(codes)) if weights is None else weights
    return np.asarray(sparse.csr_matrix((weights, (codes, np.arange(len(codes))))) @ values)


def stratum_sizes(repeats: Array, strata: Array | None) -> Array:
    """For each unit, the number of units in its stratum; infinite if it is alone there."""
    if strata is None:
        return np.full(len(repeats), repeats.sum() if repeats.sum() > 1 else np.inf)
    sizes = np.bincount(strata, repeats)[strata]
    return np.where(sizes < 1.5, np.inf, sizes)


def deviations(scores: Array, strata: Array | None = None, repeats: Array | None = None) -> Array:
    """Units' scores (m, p) less their stratum's mean, times √(m_h / (m_h - 1)).

    Their cross product, weighted by `repeats`, is the variance of the total score. A unit that is
    alone in its stratum is measured from the mean of all units, which errs on the large side: this
    is `survey.lonely.psu = "adjust"` in R.
    """
    repeats = np.ones(len(scores)) if repeats is None else repeats
    centred = scores - repeats @ scores / repeats.sum()
    sizes = stratum_sizes(repeats, strata)[:, None]
    if strata is not None:
        centred -= totals(centred, strata, repeats)[strata] / sizes
    return np.asarray(centred / np.sqrt(1 - 1 / sizes))


def design_df(repeats: Array, strata: Array | None = None) -> float:
    """The number of units less the number of strata, and at least 1."""
    return max(float(repeats.sum()) - (1 if strata is None else len(np.unique(strata))), 1.0)


@stored("matrix deviations repeats most_df coefficient_df")
@dataclass(frozen=True)
class Covariance:
    """An estimated covariance matrix (p, p), with what is known of its own noise.

    The degrees of freedom come from the units' `deviations` (m, p), each of which occurs `repeats`
    times; or else from `coefficient_df` (p). They are never above `most_df`.
    """

    matrix: Array
    deviations: Array | None = None
    repeats: Array | None = None
    most_df: float = np.inf
    coefficient_df: Array | None = None

    def of(self, contrasts: Array) -> Array:
        """C V C'. A coefficient that C leaves out may have NaN for its variance."""
        used = contrasts.any(axis=0)
        return contrasts[:, used] @ self.matrix[np.ix_(used, used)] @ contrasts[:, used].T

    def degrees_of_freedom(self, contrasts: Array) -> float:
        """Of the Wishart law with the total variance of this estimate, for q contrasts (q, p).

        With l a unit's squared length in the metric of the covariance, that is q (q + 1) / Σ l²
        (Tipton and Pustejovsky 2015). Without the units, it is the harmonic mean of the degrees of
        freedom of the coefficients that are tested.
        """
        q, df = len(contrasts), np.inf
        if self.deviations is not None and self.repeats is not None:
            lengths = ((self.deviations @ (contrasts.T @ _whitener(self.of(contrasts)))) ** 2).sum(
                1
            )
            df = float(satterthwaite(lengths, (q + 1) / q, self.repeats))
            # What the matrix has beyond the units' own part is free of noise.
            df /= max(float(self.repeats @ lengths) / q, 1e-100) ** 2
        elif self.coefficient_df is not None:
            used = contrasts.any(axis=0)
            scaled = contrasts[:, used] * np.sqrt(self.matrix.diagonal()[used])
            shares = (np.linalg.qr(scaled.T)[0] ** 2).sum(axis=1) / q
            df = 1 / max(float(shares @ (1 / self.coefficient_df[used])), 1e-300)
        return min(df, self.most_df)

    def each_df(self, contrasts: Array | None = None) -> Array:
        """The degrees of freedom of each contrast on its own; by default, of each coefficient."""
        rows = np.eye(len(self.matrix)) if contrasts is None else contrasts
        return np.array([self.degrees_of_freedom(row[None]) for row in rows])

    def test(self, contrasts: Array, theta: Array, null: Array | float = 0.0) -> TestResult:
        """The Wald test that `contrasts @ theta` is `null`."""
        if (q := len(contrasts)) > self.most_df:
            raise ValueError(
                f"There are too few clusters, {self.most_df + 1:.0f}, to test {q} coefficients at "
                "once; each stratum but the first counts as one cluster fewer. Use fewer terms, or "
                "smaller clusters."
            )
        # Raw powers are nearly collinear. Contrasts that are orthonormal in θ / se say the same.
        used = contrasts.any(axis=0)
        errors = np.sqrt(self.matrix.diagonal()[used])
        errors = np.where(errors > 0, errors, 1)
        basis, triangle = np.linalg.qr((contrasts[:, used] * errors).T)
        rows = np.zeros(contrasts.shape)
        rows[:, used] = basis.T / errors
        estimate = rows @ theta - np.linalg.solve(triangle.T, np.broadcast_to(null, q))
        return wald_test(estimate, self.of(rows), self.degrees_of_freedom(rows))

    def beside(self, other: "Covariance") -> "Covariance":
        """Of these coefficients followed by others, which are independent of them."""
        matrix, most_df = scipy.linalg.block_diag(self.matrix, other.matrix), self.most_df
        if self.deviations is None or other.deviations is None:
            return Covariance(matrix, most_df=most_df)
        both = scipy.linalg.block_diag(self.deviations, other.deviations)
        return Covariance(matrix, both, np.r_[self.repeats, other.repeats], most_df)


def _whitener(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(values, max(1e-16 * values[-1], 1e-300)))


def sandwich(
    scores: Array,
    bread: Array | None = None,
    *,
    weights: Array | None = None,
    counts: Array | None = None,
    clusters: Array | None = None,
    strata: Array | None = None,
) -> Covariance:
    """B (Σ d d') B', the covariance of the root of Σ w s(θ) = 0, with d as in `deviations`.

    `scores` (n, k) are each row's s, unweighted. `bread` (p, k) is the inverse of minus the
    derivative of the weighted sum; without it, the scores are already the rows' influence on θ. A
    row stands for `counts` observations, each of sampling weight `weights`. `clusters` and `strata`
    label the rows, and clusters are read within their strata.
    """
    pulls = scores if bread is None else scores @ bread.T
    pulls = pulls if weights is None else pulls * weights[:, None]
    repeats = np.ones(len(pulls)) if counts is None else np.asarray(counts, float)
    if strata is not None:
        strata = np.unique(strata, return_inverse=True)[1]
    if clusters is not None:
        codes = np.unique(clusters, return_inverse=True)[1]
        if strata is not None:
            _, first, codes = np.unique(codes * (strata.max() + 1) + strata, True, True)
            strata = strata[first]
        pulls = totals(pulls, codes, repeats)
        repeats = np.ones(len(pulls))
    found = deviations(pulls, strata, repeats)
    return Covariance(found.T * repeats @ found, found, repeats, design_df(repeats, strata))
