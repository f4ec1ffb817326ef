"""Train the rule by which `etglm.auto` weighs its candidates, and print its coefficients.

The loss has two parts: the integrated squared error on random densities, and the held-out log score
on the real columns of training_columns.csv. No density or table of the benchmarks is among them. A
fifth of each are held out for validation. The output is the body of
etglm/_models/auto/trained.py, whose present values are the start and the centre of a ridge.
With --only, just the coefficients whose names begin so are moved.
"""

import argparse
from typing import NamedTuple

import numpy as np
from common import in_parallel, quadrature
from random_densities import random_density
from real import split
from real_columns import Column, listed
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax

import etglm
from etglm._estimate.carriers.contract import Estimate, log
from etglm._estimate.gaps import with_gaps_filled
from etglm._estimate.pipeline import Pipeline
from etglm._models.auto import column_kind, select
from etglm._models.auto import fit as auto_fit
from etglm._models.auto.trained import COEFFICIENTS
from etglm._models.plain import fit as plain_fit

COMMON_SIZES, ALL_SIZES = (80, 4000), (20, 30_000)
SAMPLES = 2  # of each density
WORST_CASE = 0.3  # the weight of the squared ratio in the loss, which guards against large losses
REAL = 15  # the weight of the mean log score, against the mean log ratio of squared errors
RIDGE = 4e-3


class Seen(NamedTuple):
    evidence: np.ndarray  # candidates by coefficients
    values: np.ndarray  # a real column: densities over a Cauchy's; else the errors' Gram matrix


def observe(data: np.ndarray, at: np.ndarray, **options: object) -> Seen | None:
    """The evidence, and each candidate's density. None unless the data are continuous."""
    source, asked = plain_fit.arguments(data, auto_fit.its_options(options))
    formula, rows = plain_fit.rows_of("x ~ 1", source, asked, {})
    column = column_kind.decide(rows, asked, False)
    if column.settings.discrete or column.settings.atoms:
        return None
    found = select.search(Pipeline(formula, column.prepared, column.settings))
    counts, smoother = found.problem.counts, found.problem.smoother
    (axis,), terms = counts.grid.axes, select.evidence(found.tried, counts)
    fits = [Estimate(log(one.density * counts.size * axis.widths), None) for one in found.tried]
    fits = [with_gaps_filled(fit, counts.pooled, smoother, found.blend.gap_rows) for fit in fits]
    densities = [np.exp(fit.log) for fit in fits]
    u = axis.scale.clipped(at)
    inside = np.abs(u - axis.centres[axis.nearest(u)]) <= 0.501 * axis.step
    slopes = np.where(inside, np.exp(axis.scale.log_slope(at)), 0)
    values = [np.interp(u, axis.centres, d / (d @ axis.widths)) * slopes for d in densities]
    return Seen(np.transpose([terms[name] for name in COEFFICIENTS]), np.array(values))


def simulated(seed: int) -> list[Seen]:
    """Each sample's errors, over the Sheather-Jones estimate's."""
    random = np.random.default_rng([1, seed])
    density = random_density(random)
    size = int(np.exp(random.uniform(*np.log(ALL_SIZES if seed % 4 == 0 else COMMON_SIZES))))
    x, widths = quadrature(density, 500)
    truth, found, rival = density.pdf(x), [], 0.0
    for _ in range(SAMPLES):
        data = density.rvs(size, random)
        rival += widths @ (etglm.fit("x ~ 1", data, support=density.bounds).pdf(x) - truth) ** 2
        if seen := observe(data, x, support=density.bounds):
            errors = seen.values - truth
            found.append(Seen(seen.evidence, errors * widths @ errors.T))
    return [Seen(seen.evidence, seen.values / rival) for seen in found]


def real(column: Column) -> Seen | None:
    train, _, at = split(column.values().sample(frac=1, random_state=0).to_numpy(), True)
    seen, cauchy = observe(train, at[:700]), stats.cauchy(np.median(train), stats.iqr(train))
    return seen and Seen(seen.evidence, seen.values / cauchy.pdf(at[:700]))


def _slope(seen: Seen, weights: np.ndarray, by_weight: np.ndarray) -> np.ndarray:
    """A derivative by the weights, as one by the coefficients."""
    return -(weights * (by_weight - weights @ by_weight)) @ seen.evidence


def squared_errors(coefficients: np.ndarray, samples: list[Seen]) -> tuple[float, np.ndarray]:
    weights = [softmax(-seen.evidence @ coefficients) for seen in samples]
    pairs = list(zip(samples, weights, strict=True))
    ratio = sum(w @ seen.values @ w for seen, w in pairs)
    slope = sum(_slope(seen, w, 2 * seen.values @ w) for seen, w in pairs)
    value = np.log(ratio) + WORST_CASE * min(ratio, 3) ** 2
    return value, slope * (1 / ratio + 2 * WORST_CASE * ratio * (ratio < 3))


def log_loss(coefficients: np.ndarray, seen: Seen) -> tuple[float, np.ndarray]:
    weights = softmax(-seen.evidence @ coefficients)
    mixed = 0.999 * weights @ seen.values + 0.001
    return -np.log(mixed).mean(), _slope(seen, weights, -0.999 * (seen.values / mixed).mean(axis=1))


def loss(coefficients: np.ndarray, densities: list, columns: list) -> tuple[float, np.ndarray]:
    moved = coefficients - list(COEFFICIENTS.values())
    value, slope = RIDGE * moved @ moved, 2 * RIDGE * moved
    for part, cases, weight in ((squared_errors, densities, 1), (log_loss, columns, REAL)):
        values, slopes = zip(*(part(coefficients, case) for case in cases), strict=True)
        value, slope = value + weight * np.mean(values), slope + weight * np.mean(slopes, axis=0)
    return value, slope


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--densities", type=int, default=460)
    parser.add_argument("--columns", type=int, default=None)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    densities = list(filter(None, in_parallel(simulated, [(k,) for k in range(options.densities)])))
    chosen = list(listed(file="training_columns.csv"))[: options.columns]
    columns = list(filter(None, in_parallel(real, [(column,) for column in chosen])))
    training = tuple(
        [case for k, case in enumerate(cases) if k % 5] for cases in (densities, columns)
    )
    start = np.array(list(COEFFICIENTS.values()))
    limits = [
        (None, None) if k.startswith(options.only) else (v, v) for k, v in COEFFICIENTS.items()
    ]
    best = minimize(loss, start, training, jac=True, bounds=limits, options={"maxiter": 500}).x
    for name, values in (("before", start), ("after", best)):
        print(f"# validation loss {name}: {loss(values, densities[::5], columns[::5])[0]:.3f}")
    lines = [f'    "{name}": {value:.4f},' for name, value in zip(COEFFICIENTS, best, strict=True)]
    print("COEFFICIENTS = {", *lines, "}", sep="\n")


if __name__ == "__main__":
    main()
