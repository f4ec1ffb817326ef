"""Whether the values are z-values, before the fit and after it."""

import numpy as np

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array
from etglm._estimate.bandwidth.ties import heaps
from etglm._infer.agreement import allowed_gap, cdf_conflict
from etglm._models.fdr.record import Mixture

FEWEST_CASES = 100
_CONVERSION = (
    "with z = scipy.stats.norm.isf(p / 2) * np.sign(estimate), or for one-sided tests with "
    "z = scipy.stats.norm.isf(p)"
)


def no_peak(cause: str) -> str:
    return (
        f"The z-values have no central peak that a normal null describes: {cause}. Pass every "
        "case, and not only those that were significant, each with its sign. Convert any other "
        f"statistic through its p-value, {_CONVERSION}. null='theoretical' takes a null of "
        "N(0, 1), however few cases have it."
    )


def check_values(z: Array) -> None:
    """Refuse what cannot be z-values. Warn of infinite ones."""
    finite = z[np.isfinite(z)]
    if len(finite) < FEWEST_CASES:
        raise ValueError(
            f"There are too few cases, {len(finite)}, to estimate their density: it takes at least "
            f"{FEWEST_CASES} finite z-values. Adjust the p-values instead, with "
            "scipy.stats.false_discovery_control()."
        )
    if 0 <= 5 * finite.min() < finite.max() <= 1 and finite.max() > 0.01:
        raise ValueError(
            f"Every value is between 0 and 1, so these look like p-values. Convert them "
            f"{_CONVERSION}."
        )
    if finite.min() >= 0 or finite.max() <= 0:
        tenth, median = np.quantile(np.abs(finite), [0.1, 0.5])
        if tenth < median / 3:
            raise ValueError(no_peak("they have one sign and crowd against 0, as |z| and χ² do"))
    if infinite := len(z) - len(finite):
        warn(
            f"{infinite:,} of the z-values {'is' if infinite == 1 else 'are'} infinite, and "
            "counted as discovered, with an infinite effect. That is right for a p-value that "
            "underflowed to 0. Where a p-value of 1 gave -inf, make the value missing.",
            DataWarning,
        )


def check_near(near: Array) -> None:
    """`near` marks the cases that could be null."""
    if near.mean() < 0.5:
        raise ValueError(no_peak(f"{1 - near.mean():.0%} of them lie far beyond the null"))


def check_ties(centres: Array, counts: Array) -> str:
    """Warn of a bin that towers over its neighbours, and return the warning."""
    if not len(heaped := heaps(counts, times=2, rows=20, reach=3)[0]):
        return ""
    note = (
        f"The z-values have heavy ties: {counts[heaped[0]] / counts.sum():.0%} are at about "
        f"{centres[heaped[0]]:.2g}, which distorts the fit. Leave out cases that could not be "
        "tested, such as those with a p-value of 1."
    )
    warn(note, DataWarning)
    return note


def check_fit(mixture: Mixture, share: float, centres: Array, counts: Array, size: float) -> str:
    """Compare the fit with the binned z-values, which are worth `size` independent ones.

    A peak that is not there is refused. Another gross misfit gets a warning, which is returned.
    """
    cdf, n = mixture.cdf_with(share), counts.sum()
    # The half-width of the peak, moved out to the gaps between bins, in case z was rounded.
    first, last = centres.searchsorted(mixture.mean + mixture.sd * np.array([-0.5, 0.5]))
    edges = np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]]
    if first == last:
        raise ValueError(no_peak(f"none is near {mixture.mean:.3g}, where the peak should be"))
    seen, fitted = counts[first:last].sum() / n, float(np.diff(cdf(edges[[first, last]]))[0])
    if fitted - seen > max(0.2 * fitted, allowed_gap(size)):
        cause = f"{seen:.0%} are near {mixture.mean:.3g}, where a peak would hold {fitted:.0%}"
        raise ValueError(no_peak(cause))
    beyond = share * (1 - float(np.diff(mixture.cdf_with(1)(centres[[0, -1]]))[0]))
    if mixture.empirical and beyond > max(0.02, 12 / size):
        cause = f"they stop short, with {beyond:.0%} expected beyond their range"
        raise ValueError(no_peak(cause))
    if mixture.empirical and share < 0.5:
        raise ValueError(no_peak(f"the peak at {mixture.mean:.3g} holds only {share:.0%} of them"))
    if not mixture.empirical and (centres[0] >= 0 or centres[-1] <= 0):
        raise ValueError(no_peak("they all have the same sign"))
    remedy = (
        "Look at plot(), and pass clusters= if cases are dependent."
        if mixture.empirical
        else "If the null may be wider, narrower or shifted, pass null='empirical'."
    )
    if conflict := cdf_conflict(cdf, centres, counts, size):
        note = f"The fitted density misses the z-values: {conflict}. {remedy}"
    elif share < 0.6:
        note = f"Only {share:.0%} of the cases seem null, so much rests on the null. {remedy}"
    else:
        return ""
    warn(note, DataWarning)
    return note
