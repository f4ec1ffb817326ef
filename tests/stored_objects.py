"""Objects other than results, which release 0.1.0 pickled under the names of private modules.

stored/objects_0.1.0.pickle was written by running this file on that release.
"""

import pickle
from pathlib import Path

import etglm
from etglm import carriers

FILE = Path(__file__).parent / "stored" / "objects_0.1.0.pickle"


def objects():
    m = etglm.fit("~ waiting + I(waiting**2)", etglm.datasets.faithful())
    return {
        "gof": m.gof(19),
        "summary": m.summary(),
        "mixture": etglm.theory.marron_wand(6),
        "warning": etglm.DataWarning("ties"),
        "functions": [etglm.fit, etglm.auto, etglm.anova, etglm.step, etglm.regress],
        "carriers": [
            carriers.KDE(),
            carriers.Jones(),
            carriers.JonesLintonNielsen(),
            carriers.HjortGlad("mixture"),
            carriers.LocalLikelihood(2),
            carriers.Parametric("normal"),
            carriers.Uniform(),
        ],
    }


if __name__ == "__main__":
    with FILE.open("xb") as file:
        found = objects()
        pickle.dump((found, {name: repr(found[name]) for name in ("gof", "summary")}), file, 5)
