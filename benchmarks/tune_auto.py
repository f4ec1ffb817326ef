"""Train the rule by which `etglm.auto` weighs its candidates, and print its coefficients.

Only random densities are used, never those of accuracy.py. A fifth are held out for validation.
The output is the body of etglm/_choose/automatic/trained.py.
"""

import argparse
from typing import Any

import numpy as np
from common import in_parallel, quadrature
from random_densities import random_density
from scipy.optimize import minimize
from scipy.special import softmax

import etglm
from etglm._choose import fitting
from etglm._choose.automatic import candidates, weighing

COMMON_SIZES = (80, 4000)
SAMPLES = 3  # of each density
WORST_CASE = 0.3  # the weight of the squared ratio in the loss, which guards against large losses
RIDGE = 1e-4


def observe(seed: int) -> tuple[list[Any], float]:
    """Each sample's evidence and the Gram matrix of its candidates' errors, and the rival's ISE."""
    random = np.random.default_rng([1, seed])
    density = random_density(random)
    sizes = weighing.TRAINED_SIZES if seed % 3 == 0 else COMMON_SIZES
    size = int(np.exp(random.uniform(*np.log(sizes))))
    x, widths = quadrature(density)
    truth, samples, rival = density.pdf(x), [], 0.0
    inside = (x >= density.bounds[0]) & (x <= density.bounds[1])
    for _ in range(SAMPLES):
        data, options = density.rvs(size, random), {"support": density.bounds}
        rival += widths @ (etglm.fit("x ~ 1", data, **options).pdf(x) - truth) ** 2
        _, counts, tried = candidates.search(
            fitting.read("x ~ 1", *fitting.arguments(data, options), {})
        )
        centres = counts.grid.axes[0].centres
        errors = np.array([np.interp(x, centres, one.density) for one in tried])
        reached = (x > centres[0] - np.ptp(centres[:2])) & (x < centres[-1] + np.ptp(centres[-2:]))
        errors = errors * (reached & inside) - truth
        samples.append((weighing.evidence(tried, counts), errors * widths @ errors.T))
    return samples, rival


def pack(cases: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Padded arrays: the evidence, the Gram matrices over the rival's ISE, and the padding."""
    most = max(len(gram) for samples, _ in cases for _, gram in samples)
    shape = (len(cases), SAMPLES, most)
    terms = np.zeros((*shape, len(cases[0][0][0][0])))
    grams, padding = np.zeros((*shape, most)), np.full(shape, np.inf)
    for i, (samples, rival) in enumerate(cases):
        for j, (evidence, gram) in enumerate(samples):
            k = len(gram)
            terms[i, j, :k] = np.transpose(list(evidence.values()))
            grams[i, j, :k, :k], padding[i, j, :k] = gram / rival, 0
    return terms, grams, padding


def ratios(coefficients: np.ndarray, *packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each density's ISE ratio, and its derivative by the scores."""
    terms, grams, padding = packed
    weights = softmax(-terms @ coefficients - padding, axis=-1)
    pull = (grams @ weights[..., None])[..., 0]
    errors = (weights * pull).sum(axis=-1, keepdims=True)
    return errors.sum(axis=(1, 2)), -2 * weights * (pull - errors)


def loss(coefficients: np.ndarray, *packed: np.ndarray) -> tuple[float, np.ndarray]:
    ratio, slopes = ratios(coefficients, *packed)
    value = np.mean(np.log(ratio) + WORST_CASE * ratio**2) + RIDGE * coefficients @ coefficients
    outer = (1 / ratio + 2 * WORST_CASE * ratio) / len(ratio)
    gradient = np.tensordot(slopes * outer[:, None, None], packed[0], axes=3)
    return value, gradient + 2 * RIDGE * coefficients


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--densities", type=int, default=3000)
    cases = in_parallel(observe, [(seed,) for seed in range(parser.parse_args().densities)])
    names, held_out = list(cases[0][0][0][0]), len(cases) // 5
    training = pack(cases[held_out:])
    start = np.array([{"llf": 0.3, "cv": 0.1, "edf": 0.5}.get(name, 0.0) for name in names])
    best = minimize(loss, start, training, jac=True, method="BFGS", options={"gtol": 1e-5}).x
    for name, packed in [("training", training), ("validation", pack(cases[:held_out]))]:
        ratio = ratios(best, *packed)[0]
        print(f"# {name}: geometric mean ratio {np.exp(np.log(ratio).mean()):.3f}")
    lines = [f'    "{name}": {value:.4f},' for name, value in zip(names, best, strict=True)]
    print("COEFFICIENTS = {", *lines, "}", sep="\n")


if __name__ == "__main__":
    main()
