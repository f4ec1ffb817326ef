"""Slow, obvious twins of the estimators, on the raw data, and checks that tests share."""

import contextlib
import warnings

import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import etglm

QUADRATIC = "~ x + I(x**2)"
QUARTIC = "~ x + I(x**2) + I(x**3) + I(x**4)"
CARRIERS = [
    "kde",
    "jones",
    "hjort_glad",
    "local_level",
    "local_slope",
    "local_quadratic",
    "local_cubic",
    "jln",
    "uniform",
]
KERNELS = {
    "gaussian": stats.norm(),
    "epanechnikov": stats.beta(2, 2, -(5**0.5), 2 * 5**0.5),
    "biweight": stats.beta(3, 3, -(7**0.5), 2 * 7**0.5),
    "triweight": stats.beta(4, 4, -3, 6),
    "triangular": stats.triang(0.5, -(6**0.5), 2 * 6**0.5),
    "uniform": stats.uniform(-(3**0.5), 2 * 3**0.5),
}


def weights(at, x, h, kernel="gaussian"):
    return KERNELS[kernel].pdf((at[:, None] - x) / h) / h


def kde(at, x, h, kernel="gaussian"):
    return weights(at, x, h, kernel).mean(axis=1)


def normalised(at, f):
    return f / integrate.trapezoid(f, at)


def tilt(at, carrier, x, degree):
    """Maximise the likelihood of carrier * exp(polynomial), by quadrature on `at`."""
    powers = np.arange(1, degree + 1)
    t, target = (((v - x.mean()) / x.std())[:, None] ** powers for v in (at, x))
    t = t - target.mean(axis=0)

    def loss(beta):
        f = carrier * np.exp(t @ beta)
        return np.log(f.sum()), f @ t / f.sum()

    beta = optimize.minimize(loss, np.zeros(degree), jac=True, tol=1e-10).x
    return normalised(at, carrier * np.exp(t @ beta))


def local_likelihood(at, x, h, degree, start, kernel="gaussian"):
    """One numerical maximisation for each point."""
    u = np.linspace(*np.clip(KERNELS[kernel].support(), -8, 8), 801)
    result = []
    for point in at:
        k = weights(np.array([point]), x, h, kernel)[0]
        base = KERNELS[kernel].pdf(u) * start(point + h * u) / start(point) * (u[1] - u[0])
        powers = np.arange(1, degree + 1)
        t = u[:, None] ** powers
        target = k @ ((x - point) / h)[:, None] ** powers / k.sum()

        def loss(a, base=base, t=t, target=target):
            q = base * np.exp(np.minimum(t @ a, 300))
            return np.log(q.sum()) - a @ target, q @ t / q.sum() - target

        a = optimize.minimize(loss, np.zeros(degree), jac=True, tol=1e-10).x if degree else powers
        result.append(k.mean() / (base @ np.exp(t @ a)))
    return np.array(result)


def span(x, margin, points=2001):
    return np.linspace(x.min() - margin, x.max() + margin, points)


def assert_same(found, expected, share=0.01):
    assert np.abs(found - expected).max() <= share * np.max(expected)


def assert_same_fit(a, b, rtol=1e-8):
    assert_allclose(a.bandwidth, b.bandwidth, rtol=rtol)
    assert_allclose(a.bins.to_numpy(), b.bins.to_numpy(), rtol=rtol, atol=rtol)
    assert_allclose(a.params / b.bse.to_numpy(), b.tvalues, rtol=100 * rtol, atol=100 * rtol)
    assert_allclose(a.bse, b.bse, rtol=100 * rtol)


def mass(density):
    """The integral of pdf, on points that follow the quantiles."""
    x = density.ppf(stats.norm.cdf(np.linspace(-6, 6, 40001)))
    return np.diff(x) @ density.pdf((x[1:] + x[:-1]) / 2)


@contextlib.contextmanager
def own_warnings_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", etglm.EtglmWarning)
        yield
