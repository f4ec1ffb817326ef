"""Efron-Tibshirani density estimation: a kernel estimate, corrected by a Poisson GLM."""

from etglm import carriers, datasets, theory
from etglm._anova import anova
from etglm._auto.auto import auto
from etglm._density.density import Density
from etglm._errors import BandwidthWarning, DataWarning, EtglmWarning, FormulaWarning
from etglm._fit import fit
from etglm._inference.goodness import GoodnessOfFit
from etglm._regression.fitting import regress
from etglm._regression.result import RegressionResult
from etglm._report.layout import Summary
from etglm._result import Result
from etglm._step import step

__version__ = "0.1.0"

__all__ = [
    "BandwidthWarning",
    "DataWarning",
    "Density",
    "EtglmWarning",
    "FormulaWarning",
    "GoodnessOfFit",
    "RegressionResult",
    "Result",
    "Summary",
    "anova",
    "auto",
    "carriers",
    "datasets",
    "fit",
    "regress",
    "step",
    "theory",
]
