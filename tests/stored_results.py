"""Results of every kind. Run this to store them when the format number changes, and only then."""

import contextlib
import pickle
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import etglm
from etglm._storage import FORMAT

FOLDER = Path(__file__).parent / "stored"


def results():
    geyser, birds = etglm.datasets.faithful(), etglm.datasets.penguins()
    quadratic = "~ waiting + I(waiting**2)"
    grouped = etglm.fit("~ poly(body_mass_g, 2) * species", birds, weights="flipper_length_mm")
    gamma = etglm.carriers.HjortGlad(stats.gamma)
    return {
        "default": etglm.fit(quadratic, geyser),
        "groups": grouped,
        "group": grouped.groups["Gentoo"],
        "two axes": etglm.fit("~ eruptions * waiting", geyser, bins=30, bandwidth=[0.3, 5]),
        "start": etglm.fit(quadratic, geyser, carrier=gamma, support=(0, None), cov_type="delta"),
        "local": etglm.fit(quadratic, geyser, carrier="local_slope", bandwidth="local"),
        "penalty": etglm.fit("~ ns(waiting, df=5)", geyser, penalty="cv", kernel="biweight"),
        "step": etglm.step(etglm.fit("~ poly(waiting, 4)", geyser, bins=np.arange(30, 110.0))),
        "auto": etglm.auto(geyser, "waiting"),
        "regression": etglm.regress("waiting ~ eruptions", geyser),
        **kinds(),
        **others(),
        **designs(),
        **several(),
    }


def kinds():
    people = etglm.datasets.health()[::40]
    spending = {"transform": "log", "atoms": [0], "clusters": "person"}
    by_sex = etglm.fit("~ poly(log(spending), 2) * sex", people, **spending)
    edges = [0, 15, 35, 75, 150, np.inf]
    ill = people.query("spending > 0").assign(over=lambda t: t.spending > 300)
    ill["spending"] = ill.spending.clip(upper=300) / 100
    wind = etglm.datasets.wind()
    return {
        "log, atom and clusters": by_sex,
        "group with an atom": by_sex.groups["female"],
        "counts": etglm.fit("~ visits", people, discrete=True),
        "periodic": etglm.fit("direction ~ 1", wind, periodic=True, support=(0, 360)),
        "auto with an atom": etglm.auto(people, "spending"),
        "auto on counts": etglm.auto(people, "visits"),
        "brackets": etglm.auto((np.array([910, 1630, 2820, 2780, 1860]), np.array(edges))),
        "censored": etglm.fit("~ spending * sex", ill, censored="over", support=(0, None)),
    }


def others():
    """Results that are not one density."""
    birds, people = etglm.datasets.penguins(), etglm.datasets.health()[::40]
    tilted = etglm.conditional("body_mass_g ~ flipper_length_mm + sex", birds, shape="~ sex")
    logged = etglm.conditional(
        "spending ~ ns(age, df=2)", people, scale="~ sex", transform="log", atoms=[0]
    )
    flippers = etglm.fit("~ poly(flipper_length_mm, 2) * species", birds)
    return {
        "tilted": tilted,
        "logged": logged,
        "misfit": tilted.gof(),
        "contrast": flippers.contrast("Chinstrap", "Adelie"),
    }


def designs():
    """Truncation, strata, censoring with covariates, and exposure."""
    people = etglm.datasets.health()[::40].assign(region=lambda t: t.person % 5)
    ill = people.query("spending > 10").assign(over=lambda t: t.spending > 300)
    ill = ill.assign(spending=ill.spending.clip(upper=300), least=ill.person % 10)
    seen = {"censored": "over", "truncated": ("least", None)}
    survey = {"clusters": "person", "strata": "region"}
    capped = people.assign(visits=people.visits.clip(upper=5))
    scores = etglm.conditional("visits ~ sex", capped, discrete=True, support=(0, 5))
    return {
        "strata": etglm.auto(people, "spending", strata="region", weights=1 + people.region),
        "strata and clusters": etglm.fit("~ age * sex", people, bandwidth=5, **survey),
        "tails": etglm.auto(people, "age").marginal("age"),
        "truncated": etglm.auto(ill, "spending", **seen),
        "censored survey": etglm.fit("~ spending * sex", ill, censored="over", **survey),
        "survival": etglm.conditional("spending ~ age", ill, transform="log", **seen, **survey),
        "exposure": etglm.conditional(
            "visits ~ sex + offset(log(1 + region / 9))", people, discrete=True, transform="log"
        ),
        "bounded counts": scores,
        "one row's counts": scores.given(sex="male"),
    }


def several():
    """Joint densities, and false discovery rates."""
    geyser, people = etglm.datasets.faithful(), etglm.datasets.health()[::100]
    people = people.assign(noise=np.random.default_rng(0).normal(size=len(people)))
    pair = etglm.auto(geyser, ["eruptions", "waiting"])
    four = etglm.auto(people, ["spending", "visits", "age", "noise"])
    planes = etglm.datasets.planes()[::8]
    return {
        "joint": pair,
        "joint with terms": pair.update("~ eruptions:waiting"),
        "joint without cells": four,
        "slice": four.given(visits=2, age=30),
        "fdr": etglm.local_fdr(planes["z"]),
        "fdr with terms": etglm.local_fdr("z ~ log(flights)", planes),
    }


def observed(result):
    """What a user can read from a result, as plain lists."""
    if isinstance(result, etglm.ConditionalResult):
        rows = {"flipper_length_mm": [190, 220], "age": [10, 50], "sex": ["female", "male"]}
        rows["region"] = [0, 4]
        found = {"table": result.predict(rows), "params": result.params, "bse": result.bse}
        found |= {"aic": result.aic, "tests": etglm.anova(result)["pvalue"]}
    elif isinstance(result, etglm.FdrResult):
        found = {"table": result.table, "params": result.params, "bse": result.bse}
    elif isinstance(result, etglm.Density) and "noise" in result.axes:
        at = np.abs(np.round(result.mean() + np.multiply.outer([-1, 0, 2], result.std())))
        return {"logpdf": result.logpdf(at).tolist(), "mean": list(result.mean())}
    elif not isinstance(result, etglm.Density | etglm.RegressionResult):
        found = {"table": result.table.select_dtypes("number")}
    elif isinstance(result, etglm.RegressionResult):
        found = {"curve": result.predict([2, 4]), "resid": result.resid, "bse": result.bse}
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* straddles the ends of its period")
            at = result.mean() + np.multiply.outer([-1, 0, 2], result.std())
        found = {"points": at, "pdf": result.pdf(at)}
        if len(result.atoms):
            found["atoms"] = result.atoms
    if isinstance(result, etglm.Result):
        found |= {name: getattr(result, name) for name in ("params", "bse", "edf", "aic", "nobs")}
        found |= {"bandwidth": result.bandwidth, "bins": result.bins.sum(), "glm": result.glm.bse}
        found["band"] = result.predict(at)
        with contextlib.suppress(ValueError):  # censored rows have none
            found["residuals"] = result.residuals()
        found["scores"] = [] if result.search is None else result.search["score"]
    return {name: np.asarray(value, float).tolist() for name, value in found.items()}


if __name__ == "__main__":
    with (FOLDER / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump({name: (m, observed(m)) for name, m in results().items()}, file, protocol=5)
