"""Results of every kind. Run this to store them when the format number changes, and only then."""

import pickle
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
    }


def observed(result):
    """What a user can read from a result, as plain lists."""
    if isinstance(result, etglm.RegressionResult):
        found = {"curve": result.predict([2, 4]), "resid": result.resid, "bse": result.bse}
    else:
        at = result.mean() + np.multiply.outer([-1, 0, 2], result.std())
        found = {"points": at, "pdf": result.pdf(at)}
    if isinstance(result, etglm.Result):
        found |= {name: getattr(result, name) for name in ("params", "bse", "edf", "aic", "nobs")}
        found |= {"bandwidth": result.bandwidth, "bins": result.bins.sum(), "glm": result.glm.bse}
        found |= {"band": result.predict(at), "residuals": result.residuals()}
        found["scores"] = [] if result.search is None else result.search["score"]
    return {name: np.asarray(value, float).tolist() for name, value in found.items()}


if __name__ == "__main__":
    with (FOLDER / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump({name: (m, observed(m)) for name, m in results().items()}, file, protocol=5)
