"""The names by which pickles know classes and functions, wherever those are defined."""

import copyreg
import inspect
import sys
from types import ModuleType

# The private modules that pickles of release 0.1.0 name. Their contents are public in the parent.
_FORMER = {
    "etglm": "_anova _auto _auto.auto _density _density.density _errors _fit _inference "
    "_inference.goodness _regression _regression.fitting _regression.result _report "
    "_report.layout _result _step",
    "etglm.carriers": "_base _kernel _local _parametric",
    "etglm.theory": "_formulas _mixtures",
}


def publish(*modules: ModuleType) -> None:
    """Make new pickles name what these modules export, and let old ones find it there."""
    for module in modules:
        for old in _FORMER[module.__name__].split():
            sys.modules[f"{module.__name__}.{old}"] = module
        for value in (getattr(module, name) for name in module.__all__):
            if not inspect.ismodule(value) and value not in copyreg.dispatch_table:
                value.__module__ = module.__name__
