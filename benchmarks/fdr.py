"""Local false discovery rates, against the truth, R's locfdr and statsmodels.

locfdr takes part if `Rscript` is on the path and has it. The part `real` reads each CSV file in the
folder that the environment variable Z_VALUES names, whose last column must hold z-values.
"""

import os
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import in_parallel, run_parts, seconds, show
from scipy import special, stats
from statsmodels.stats import multitest

import etglm

GRID = np.arange(-25, 25.01, 0.05)  # of effects, in the null's standard deviations
CASES = 4000

LOCFDR = """
values <- readBin("z", "double", file.size("z") / 8); out <- file("fdr", "wb"); i <- 1
while (i < length(values)) {
  n <- values[i]; z <- values[i + 1:n]; i <- i + n + 1
  writeBin(as.double(tryCatch({
    fit <- suppressWarnings(locfdr::locfdr(z, plot = 0)); c(fit$fp0["mlest", ], fit$fdr)
  }, error = function(e) rep(NaN, n + 3))), out)
}
close(out)
"""


@dataclass(frozen=True)
class Mixture:
    """A share of the cases have one of the `effects`, which is negated for `flipped` of them."""

    share: float
    effects: object
    flipped: float = 0.0
    mean: float = 0.0
    sd: float = 1.0

    @property
    def weights(self) -> np.ndarray:
        density = self.effects.pdf(GRID) / self.effects.pdf(GRID).sum()
        return (1 - self.flipped) * density + self.flipped * density[::-1]

    def draw(self, random: np.random.Generator, real: np.ndarray) -> np.ndarray:
        """Effects, where `real` is true."""
        return real * random.choice(GRID, len(real), p=self.weights)

    def sample(self, seed: int, size: int = CASES) -> np.ndarray:
        random = np.random.default_rng(seed)
        effects = self.draw(random, random.random(size) < self.share)
        return self.mean + self.sd * (effects + random.normal(size=size))

    def oracle(self, z: np.ndarray) -> list[np.ndarray]:
        """The true fdr, and the true posterior mean and variance of the effect."""
        t = (z - self.mean) / self.sd
        at = np.linspace(t.min(), t.max(), 400)
        joint = np.exp(-((at[:, None] - GRID) ** 2) / 2) * self.weights * self.share
        null = (1 - self.share) * np.exp(-(at**2) / 2)
        total, effects = null + joint.sum(axis=1), self.sd * GRID
        mean = joint @ effects / total
        return [
            np.interp(t, at, v) for v in (null / total, mean, joint @ effects**2 / total - mean**2)
        ]


MIXTURES = {
    "one-sided": Mixture(0.1, stats.norm(3, 1)),
    "one-sided, wide null": Mixture(0.07, stats.gamma(6, scale=0.55), mean=-0.2, sd=1.3),
    "two-sided": Mixture(0.1, stats.norm(3.2, 0.8), 0.5),
    "two-sided, narrow null": Mixture(0.15, stats.uniform(1.5, 4), 0.3, mean=0.1, sd=0.75),
    "sparse": Mixture(0.01, stats.norm(4, 1), 0.5),
    "sparse, wide null": Mixture(0.02, stats.norm(3.5, 1), sd=1.2),
    "diffuse": Mixture(0.1, stats.norm(0, 3)),
    "diffuse, narrow null": Mixture(0.15, stats.laplace(0, 2), sd=0.8),
}


def random_mixture(seed: int) -> Mixture:
    random = np.random.default_rng([seed, 4])
    centre, width = random.uniform(2.2, 5), random.uniform(0.5, 1.5)
    effects = [
        stats.norm(centre, width),
        stats.lognorm(width / 3, scale=centre),
        stats.uniform(centre - 1.5 * width, 3 * width),
        stats.t(random.uniform(3, 20), scale=centre * 0.8),
    ][seed % 4]
    share, flipped = (
        np.exp(random.uniform(np.log(0.015), np.log(0.2))),
        random.choice([0, 0.2, 0.5]),
    )
    return Mixture(share, effects, flipped, random.uniform(-0.3, 0.3), random.uniform(0.7, 1.4))


def by_locfdr(samples: list[np.ndarray]) -> list[np.ndarray]:
    """For each sample the null's mean, sd and share, and then the fdrs. NaN if it fails."""
    sizes = np.array([len(z) + 3 for z in samples])
    found = np.full(sizes.sum(), np.nan)
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            np.concatenate([np.r_[len(z), z] for z in samples]).tofile(Path(folder, "z"))
            subprocess.run(["Rscript", "-e", LOCFDR], cwd=folder, check=True)
            found = np.fromfile(Path(folder, "fdr"))
    return np.split(found, sizes.cumsum()[:-1])


def by_statsmodels(z: np.ndarray) -> np.ndarray:
    """NaN if it fails."""
    with warnings.catch_warnings(action="ignore"):
        null = multitest.NullDistribution(z, estimate_null_proportion=True)
        try:
            return multitest.local_fdr(z, null.null_proportion, null.pdf)
        except ValueError:
            return np.full(len(z), np.nan)


def _errors(mixture: Mixture, z: np.ndarray, locfdr: np.ndarray) -> dict[str, float]:
    """Losses are averaged over the effects, given z, which leaves less noise."""
    table, (fdr, mean, variance) = etglm.local_fdr(z).table, mixture.oracle(z)
    judged, top = (fdr > 0.02) & (fdr < 0.5), np.argsort(-np.abs(z - mixture.mean))[:40]
    found = table["qvalue"].to_numpy() <= 0.1
    rates = {"etglm": table["fdr"].to_numpy(), "locfdr": locfdr, "statsmodels": by_statsmodels(z)}
    return {
        **{
            k: np.mean((v - fdr)[judged] ** 2) if judged.any() else np.nan for k, v in rates.items()
        },
        "effect": np.mean((table["effect"].to_numpy() - mean)[top] ** 2 + variance[top]),
        "oracle": variance[top].mean(),
        "false": fdr[found].sum() / max(found.sum(), 1),
    }


def _compared(mixtures: list[Mixture], first_seed: int) -> pd.DataFrame:
    samples = [one.sample(first_seed + k) for k, one in enumerate(mixtures)]
    peers = [found[3:] for found in by_locfdr(samples)]
    return pd.DataFrame(in_parallel(_errors, zip(mixtures, samples, peers, strict=True)))


def _row(errors: pd.DataFrame) -> dict[str, str]:
    """A peer is compared on the samples on which it did not fail."""
    means = errors.mean()
    pairs = {peer: errors[["etglm", peer]].dropna().mean() for peer in ("locfdr", "statsmodels")}
    return {
        "fdr's error": f"{means['etglm'] ** 0.5:.3f}",
        **{f"/ {k}": f"{(pair['etglm'] / pair[k]) ** 0.5:.2f}" for k, pair in pairs.items()},
        "effects / oracle": f"{means['effect'] / means['oracle']:.2f}",
        "false share": f"{means['false']:.3f} ± {errors['false'].sem():.3f}",
    }


def accuracy(replicates: int) -> None:
    errors = {
        name: _compared([mixture] * replicates, 10_000 * k)
        for k, (name, mixture) in enumerate(MIXTURES.items())
    }
    errors["all eight"] = pd.concat(errors.values())
    errors["random mixtures"] = _compared([random_mixture(k) for k in range(4 * replicates)], 10**6)
    table = pd.DataFrame({name: _row(one) for name, one in errors.items()}).T
    show(f"Mixtures of {CASES:,} cases, {replicates} samples each", table.rename_axis("effects"))


def _finds(size: int, seed: int, formula: str, null: str) -> bool:
    z, x = np.random.default_rng([size, seed]).normal(size=(2, size))
    return len(etglm.local_fdr(formula, {"z": z, "x": x}, null=null).discoveries(0.1)) > 0


def noise(replicates: int) -> None:
    ways = [("z ~ 1", "empirical"), ("z ~ 1", "theoretical"), ("z ~ ns(x, df=3)", "empirical")]
    table = {
        f"{formula}, {null}": {
            size: np.mean(
                in_parallel(_finds, [(size, k, formula, null) for k in range(4 * replicates)])
            ).round(3)
            for size in (200, 1000, 5000)
        }
        for formula, null in ways
    }
    title = f"Pure noise: the share of {4 * replicates} samples with any discovery"
    show(title, pd.DataFrame(table).rename_axis("cases"))


def real(replicates: int) -> None:
    files = sorted(Path(os.environ["Z_VALUES"]).glob("*.csv")) if "Z_VALUES" in os.environ else []
    rows = {}
    for file in files:
        z = pd.read_csv(file).iloc[:, -1].to_numpy(float)
        ours, (peer,) = etglm.local_fdr(z), by_locfdr([z])
        fdr = ours.table["fdr"].to_numpy()
        more = (etglm.local_fdr(np.r_[z, far]).table["fdr"].to_numpy() for far in (10, 20, -40))
        pairs = zip(ours.null.items(), peer, strict=False)
        rows[file.stem] = {name: f"{a:.3f} ({b:.3f})" for (name, a), b in pairs} | {
            "fdr < 0.2": f"{(fdr < 0.2).sum()} ({(peer[3:] < 0.2).sum()})",
            "moved by one more": f"{max(np.abs(one[:-1] - fdr).max() for one in more):.3f}",
        }
    show("Real z-values, with locfdr's in brackets", pd.DataFrame(rows).T.rename_axis("data"))


def _with_covariate(name: str, slope: float, terms: str, seed: int) -> list[float]:
    mixture, random = MIXTURES[name], np.random.default_rng([seed, 2])
    x, groups = random.normal(size=CASES), random.integers(20, size=CASES)
    odds = special.logit(mixture.share) + slope * x - slope**2 / 3
    effects = mixture.draw(random, random.random(CASES) < special.expit(odds))
    data, found = {"z": effects + random.normal(size=CASES), "x": x, "g": groups}, []
    for formula in ("z ~ 1", f"z ~ {terms}"):
        fit = etglm.local_fdr(formula, data)
        true = effects[fit.discoveries(0.1).index] != 0
        found += [true.sum(), (~true).sum() / max(len(true), 1)]
    return [*found, fit.wald_test(np.eye(len(fit.params))[3:]).pvalue < 0.05]


def covariates(replicates: int) -> None:
    rows = {}
    for name in ("one-sided", "sparse", "diffuse"):
        for slope, terms in ((1.5, "ns(x, df=3)"), (0, "ns(x, df=3)"), (0, "C(g)")):
            cases = [(name, slope, terms, k) for k in range(replicates)]
            plain, plain_false, true, false, rejected = np.mean(
                in_parallel(_with_covariate, cases), 0
            )
            rows[name, slope, terms] = {
                "true discoveries": f"{true / plain - 1:+.1%}",
                "false share": f"{false:.3f} ({plain_false:.3f} without)",
                "terms significant": f"{rejected:.0%}",
            }
    table = pd.DataFrame(rows).T.rename_axis(["effects", "slope", "terms"])
    show(f"A covariate's gain, in {replicates} samples", table)


def _covered(mixture: Mixture, block: int, correlation: float, clustered: bool, seed: int) -> list:
    random, blocks = np.random.default_rng([seed, 3]), np.arange(CASES) // block
    shared = random.normal(size=CASES)[blocks] * np.sqrt(correlation)
    errors = shared + random.normal(size=CASES) * np.sqrt(1 - correlation)
    z = mixture.mean + mixture.sd * (
        mixture.draw(random, random.random(CASES) < mixture.share) + errors
    )
    fit = etglm.local_fdr(z, clusters=blocks if clustered else None)
    at = mixture.mean + mixture.sd * np.array([0, 3])
    limits = np.r_[fit.conf_int(), fit.predict(at[1:])[["lower", "upper"]]]
    truth = [mixture.mean, mixture.sd, 1 - mixture.share, mixture.oracle(at)[0][1]]
    return list((limits[:, 0] <= truth) & (limits[:, 1] >= truth))


def coverage(replicates: int) -> None:
    mixtures = {
        "5% at 5": Mixture(0.05, stats.norm(5, 1), mean=0.2, sd=1.2),
        "10% at ±4": Mixture(0.1, stats.norm(4, 0.7), 0.5, sd=0.8),
    }
    rows = {}
    for name, mixture in mixtures.items():
        for way in ((1, 0, False), (20, 0.5, True), (80, 0.3, True)):
            covered = in_parallel(_covered, [(mixture, *way, k) for k in range(4 * replicates)])
            rows[name, *way] = [f"{share:.0%}" for share in np.mean(covered, axis=0)]
    table = pd.DataFrame(rows, ["mean", "sd", "share", "fdr at 3 sd"]).T
    title = f"Coverage of 95% intervals, in {4 * replicates} samples"
    show(title, table.rename_axis(["effects", "block", "correlation", "clusters"]))


def speed(replicates: int) -> None:
    z = MIXTURES["two-sided"].sample(0, 10**6)
    ours, peer = seconds(lambda: etglm.local_fdr(z).table, 3), seconds(lambda: by_statsmodels(z), 3)
    times = {"etglm": ours, "statsmodels": peer, "ratio": ours / peer}
    show("Seconds for a million z-values", pd.DataFrame([times]).round(2))


if __name__ == "__main__":
    run_parts(__doc__, accuracy, noise, real, covariates, coverage, speed, replicates=50)
