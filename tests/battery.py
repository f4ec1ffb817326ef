"""The checks that every density must pass, through the public interface alone.

A density is compared with its own rows, with itself, and with a twin that should be the same.
"""

import copy
import io
import pickle
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import special

import etglm

LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])


@dataclass
class Rows:
    """What was seen of one column. Row i lay in (low[i], high[i]], within its `limits`."""

    values: np.ndarray  # NaN where the interval is all that is known
    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray
    size: float  # the effective number of independent rows
    limits: tuple = field(default=(-np.inf, np.inf))

    @classmethod
    def of(cls, values):
        """Plain values. Each stands for the stretch halfway to its neighbours, if it has ties."""
        values = np.asarray(values, float)
        distinct, places, ties = np.unique(values, return_inverse=True, return_counts=True)
        between = np.r_[-np.inf, distinct[:-1] / 2 + distinct[1:] / 2, np.inf]
        rounding = np.diff(distinct).min() / 2
        low = np.where(ties > 1, between[:-1], distinct - rounding)
        high = np.where(ties > 1, between[1:], distinct + rounding)
        return cls(values, low[places], high[places], np.ones(len(values)), len(values))

    @property
    def complete(self):
        return not np.isnan(self.values).any() and np.isinf(np.hstack(self.limits)).all()


def against_rows(cdf, mean, rows):
    """How a fit contradicts its rows, or None. `cdf` takes a value for each row.

    The rows' own probabilities must be uniform to 2/√n, and the mean within two standard errors.
    """
    first, last = (cdf(np.broadcast_to(limit, rows.low.shape)) for limit in rows.limits)
    low, high = ((cdf(end) - first) / (last - first) for end in (rows.low, rows.high))
    levels, root = np.linspace(0, 1, 41)[1:-1, None], np.sqrt(min(rows.size, 10_000))
    below = np.clip((levels - low) / np.maximum(high - low, 1e-12), 0, 1)
    gap = np.abs(np.average(below, 1, rows.weights) - levels[:, 0]).max()
    if not gap <= 2 / root:
        return f"its cdf is {gap:.3f} from the rows', where {2 / root:.3f} is allowed"
    if rows.complete and mean is not None:
        own = np.average(rows.values, weights=rows.weights)
        error = np.sqrt(np.average((rows.values - own) ** 2, weights=rows.weights)) / root
        if not abs(mean - own) <= 2 * error:
            return f"its mean is {mean:.4g}, and the rows' {own:.4g} ± {error:.2g}"
    return None


def is_self_check(warning):
    """Whether the fit itself said that it misses its rows, which is then no silent error."""
    said = "contradicts its own rows" in str(warning) or "has heavy ties" in str(warning)
    return isinstance(warning, etglm.DataWarning) and said


def against_itself(density):
    """The mass is 1, and the quantiles, draws, mean and regions are those of the same law."""
    if len(density.axes) > 1:
        return _joint_against_itself(density)
    shares = special.ndtr(np.linspace(-5.5, 5.5, 8001))
    x, quantiles = density.ppf(shares), density.ppf(LEVELS)
    assert np.isfinite(x).all() and (np.diff(x) >= -1e-12 * np.abs(x[1:])).all(), "quantiles"
    points = np.unique(x)
    jumps = density.pmf(points)
    if jumps.all():
        step = np.diff(points).min()
        lattice = quantiles[3] + step * np.arange(-5000, 5001)
        beyond = density.cdf(lattice[0] - step / 2) + density.sf(lattice[-1] + step / 2)
        mass = density.pmf(np.round(lattice, 9)).sum() + beyond
    else:  # between quantiles the pdf must integrate to the rise in the cdf
        cuts = np.union1d(points, np.linspace(*x[[1000, -1000]], 2000))
        thirds = cuts[:-1] + np.diff(cuts) * np.array([[0.2113], [0.7887]])
        mass = jumps.sum() + np.diff(cuts) @ density.pdf(thirds).mean(axis=0)
    assert abs(mass - 1) < 5e-3, f"the mass is {mass}"

    reached, jump = density.cdf(quantiles), density.pmf(quantiles)
    assert ((reached - jump - 1e-6 <= LEVELS) & (reached + 1e-6 >= LEVELS)).all(), "ppf and cdf"
    assert_allclose(reached + density.sf(quantiles), 1, atol=1e-9, err_msg="sf")
    assert_allclose(np.exp(density.logpdf(quantiles)), density.pdf(quantiles), rtol=1e-6)

    draws = density.rvs(4000, 0)
    assert_allclose((draws[:, None] <= quantiles).mean(axis=0), reached, atol=0.04, err_msg="rvs")
    assert not jumps.all() or density.pmf(draws).all(), "draws off the lattice"

    middles = (x[1:] + x[:-1]) / 2 - quantiles[3]
    integral, spread = quantiles[3] + np.diff(shares) @ middles, np.diff(shares) @ np.abs(middles)
    unseen = density.std() * np.sqrt(2 * shares[0])  # beyond those quantiles, by Cauchy-Schwarz
    assert abs(density.mean() - integral) <= 0.02 * spread + unseen, f"the mean is not {integral}"
    assert np.isfinite(density.std()) and density.std() >= 0.7 * spread, "std"

    ends = np.reshape(np.asarray(density.hdi(0.8), float), (-1, 2))
    held = (density.cdf(ends[:, 1]) - density.cdf(ends[:, 0]) + density.pmf(ends[:, 0])).sum()
    assert 0.795 <= held <= 0.805 + jumps.max() + jumps.sum() * (not jumps.all()), f"hdi: {held}"
    if not jumps.any():
        assert_allclose(np.mean(density.level(draws) < 0.5), 0.5, atol=0.04, err_msg="level")
    return None


def _joint_against_itself(density):
    draws = pd.DataFrame(np.asarray(density.rvs(3000, 0)), columns=list(density.axes))
    assert np.isfinite(density.logpdf(draws)).all(), "draws where the density is zero"
    assert_allclose(np.mean(density.level(draws) < 0.5), 0.5, atol=0.06, err_msg="level")
    for name, mean in zip(density.axes, np.asarray(density.mean()), strict=True):
        against_itself(margin := density.marginal(name))
        quantiles = margin.ppf(LEVELS)
        shares = (draws[name].to_numpy()[:, None] <= quantiles).mean(axis=0)
        assert_allclose(shares, margin.cdf(quantiles), atol=0.045, err_msg=f"draws of {name}")
        assert abs(mean - margin.mean()) <= 0.02 * margin.std(), f"the mean of {name}"
    # The joint density is the margin times the slice, so each has mass 1 if the others have.
    row, (first, *rest) = draws.iloc[:1], density.axes
    value, margin = row[first].iloc[0], density.marginal(first)
    sliced = density.given(**{first: value})
    parts = log_factor(margin, row[first]) + log_factor(sliced, row[rest if rest[1:] else rest[0]])
    assert_allclose(density.logpdf(row), parts, atol=0.1, err_msg="margin times slice")


def log_factor(density, x):
    """What x adds to the log-likelihood: a log probability if it has one, else a log density."""
    if len(density.axes) > 1:
        return density.logpdf(x)
    x = np.asarray(x, float)
    return np.where(density.pmf(x) > 0, density.logpmf(x), density.logpdf(x))


def against_likelihood(llf, log_factors, cdf, rows):
    """`llf` is the sum of the rows' terms, but for the error of binning."""
    first, last = (cdf(np.broadcast_to(limit, rows.low.shape)) for limit in rows.limits)
    vague = np.isnan(rows.values)
    intervals = np.log(np.where(vague, cdf(rows.high) - cdf(rows.low), 1))
    total = rows.weights @ (np.where(vague, intervals, log_factors) - np.log(last - first))
    assert abs(total - llf) <= 1 + 0.02 * rows.weights.sum(), f"llf is {llf}, not {total}"


def copies(result):
    """A deep copy, and a round trip through a pickle."""
    return copy.deepcopy(result), pickle.loads(pickle.dumps(result))


def members(result, table):
    """A call of each public member of a result, by name. `table` holds rows like the fitted."""
    calls = {
        "save": lambda: result.save(io.BytesIO()),
        "summary": lambda: [_no_nan(getattr(result.summary(), f"as_{to}")()) for to in _PAGES],
        "t_test": lambda: result.t_test(np.eye(len(result.params))[-1:]),
        "wald_test": lambda: result.wald_test(np.eye(len(result.params))[-2:]),
        "update": lambda: result.update(),
        "predict": lambda: result.predict(table),
    }
    if isinstance(result, etglm.ConditionalResult):
        by_row = "pdf logpdf pmf cdf sf mean std rvs"
        calls |= {name: lambda name=name: getattr(result, name)(table) for name in by_row.split()}
        calls |= {
            "ppf": lambda: result.ppf(0.3, table),
            "given": lambda: result.given(table.iloc[0]),
            "estimate": lambda: result.estimate(lambda c: c.ppf(0.5, table.iloc[:1])[0]),
        }
    else:
        first, keys = result.axes[0], list(getattr(result, "groups", None) or ["a", "b"])
        x = table[first] if len(result.axes) == 1 else table
        at_x = "pdf logpdf pmf logpmf cdf logcdf sf logsf hazard level"
        calls |= {name: lambda name=name: getattr(result, name)(x) for name in at_x.split()}
        at_q = "ppf quantile isf interval"
        calls |= {name: lambda name=name: getattr(result, name)(0.3) for name in at_q.split()}
        calls |= {
            "moment": lambda: result.moment(2),
            "marginal": lambda: result.marginal(first),
            "given": lambda: result.given(**{first: table[first].iloc[0]}),
            "augment": lambda: result.augment(table),
            "contrast": lambda: result.contrast(*keys[:2]),
            "estimate": lambda: result.estimate(lambda d: d.marginal(first).median()),
            "gof": lambda: result.gof(19),
        }

    def plain(name):
        value = getattr(result, name)
        return value() if callable(getattr(type(result), name)) else value

    names = [name for name in dir(type(result)) if not name.startswith("_")]
    return {name: calls.get(name, lambda name=name: plain(name)) for name in names}


_PAGES = ("text", "html", "latex", "csv")


def _no_nan(text):
    assert "nan" not in text.lower().replace(",", " ").split(), text
