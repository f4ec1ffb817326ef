"""`step`."""

from typing import Literal

from etglm._api.result import Result
from etglm._base.errors import choice
from etglm._infer.criteria import CRITERIA
from etglm._models import stepwise


def step(model: Result, criterion: Literal["aic", "bic", "cv"] = "aic") -> Result:
    """The best sub-model on the same carrier, respecting the hierarchy of terms.

    A power needs the lower powers, and an interaction needs its parts. The degree of `poly(x, k)`
    may be lowered. Every sub-model is tried if there are at most 128; otherwise terms are dropped
    and restored one at a time. `.search` lists what was tried.

    Parameters
    ----------
    model : Result
        The largest model to consider.
    criterion : str
        `"aic"`, `"bic"` (Schwarz's) or `"cv"` (least-squares cross-validation).

    Examples
    --------
    >>> import etglm
    >>> m = etglm.fit("~ poly(waiting, 6)", etglm.datasets.faithful(), bandwidth=8)
    >>> etglm.step(m, "bic").formula
    'waiting ~ poly(waiting, 5)'
    """
    if not isinstance(model, Result):
        raise TypeError(f"step() takes a result of etglm.fit(), not a {type(model).__name__}.")
    chosen = stepwise.best(model._record, choice("criterion", criterion, CRITERIA))
    return Result(chosen, model._source)
