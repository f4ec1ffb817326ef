"""Efron-Tibshirani density estimation: a kernel estimate, corrected by a Poisson GLM."""

import importlib as _importlib
import sys as _sys
from types import ModuleType as _ModuleType

from etglm import carriers, datasets, theory
from etglm._api.anova import anova
from etglm._api.auto import auto
from etglm._api.conditional import conditional
from etglm._api.conditional_result import ConditionalResult
from etglm._api.contrast import Contrast
from etglm._api.density import Density
from etglm._api.fdr import FdrResult, local_fdr
from etglm._api.files import load
from etglm._api.fit import fit
from etglm._api.regression import RegressionResult, regress
from etglm._api.result import Result
from etglm._api.step import step
from etglm._base.errors import BandwidthWarning, DataWarning, EtglmWarning, FormulaWarning
from etglm._infer.goodness import GoodnessOfFit
from etglm._show.page import Summary
from etglm._storage import addresses as _addresses
from etglm._storage import load_object as _load_object

__version__ = "0.1.0"

__all__ = [
    "BandwidthWarning",
    "Contrast",
    "ConditionalResult",
    "DataWarning",
    "Density",
    "EtglmWarning",
    "FdrResult",
    "FormulaWarning",
    "GoodnessOfFit",
    "RegressionResult",
    "Result",
    "Summary",
    "anova",
    "auto",
    "carriers",
    "conditional",
    "datasets",
    "fit",
    "load",
    "local_fdr",
    "regress",
    "step",
    "theory",
]

_addresses.publish(_load_object, _sys.modules[__name__], carriers, theory)


def __getattr__(name: str) -> _ModuleType:
    if name == "sklearn":  # on first use, since scikit-learn is optional and slow to import
        return _importlib.import_module("etglm.sklearn")
    raise AttributeError(f"module 'etglm' has no attribute {name!r}")
