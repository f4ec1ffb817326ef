"""The names by which pickles know classes and functions, wherever those are defined."""

import copyreg
import inspect
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType

import pandas as pd

from etglm._base.types import Foreign
from etglm._show.frames import Portable

# The private modules that pickles of release 0.1.0 name. Their contents are public in the parent.
_FORMER = {
    "etglm": "_anova _auto _auto.auto _density _density.density _errors _fit _inference "
    "_inference.goodness _regression _regression.fitting _regression.result _report "
    "_report.layout _result _step",
    "etglm.carriers": "_base _kernel _local _parametric",
    "etglm.theory": "_formulas _mixtures",
}


def publish(load: Callable[..., Foreign], *modules: ModuleType) -> None:
    """Make new pickles name what these modules export, and let old ones find it there.

    A class keeps its `__module__`, where `inspect` looks for its source. Its instances are pickled
    as calls of `load`, with its public address.
    """
    for module in modules:
        for old in _FORMER[module.__name__].split():
            sys.modules[f"{module.__name__}.{old}"] = module
        for name in module.__all__:
            if inspect.isfunction(value := getattr(module, name)):
                value.__module__ = module.__name__
            elif inspect.isclass(value) and value not in copyreg.dispatch_table:
                copyreg.pickle(value, partial(_reduce, load, f"{module.__name__}:{name}"))


def _reduce(load: Callable[..., Foreign], address: str, value: Foreign) -> tuple[Foreign, ...]:
    make, arguments, *state = value.__reduce_ex__(2)
    portable = [Portable(one) if type(one) is pd.DataFrame else one for one in arguments]
    return load, (address, portable if make is type(value) else None), *state
