"""Choosing terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm import _inputs
from etglm._errors import NotEstimable, choice
from etglm._formula import text
from etglm._glm.model import Model, fit_model
from etglm._inference.criteria import CRITERIA
from etglm._inference.influence import Influence
from etglm._progress import progress
from etglm._result import Result
from etglm._selection.hierarchy import Hierarchy

_EXHAUSTIVE_UP_TO = 128


def step(model: Result, criterion: str = "aic") -> Result:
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
    score = CRITERIA[criterion := choice("criterion", criterion, CRITERIA)]
    record = model._record
    hierarchy = Hierarchy(record.model.design)
    tried: dict[frozenset[int], tuple[float, float]] = {}

    def refit(units: frozenset[int]) -> Model:
        return fit_model(record.model.problem, hierarchy.design(units), record.model.penalty)

    def attempt(candidates: list[frozenset[int]]) -> frozenset[int]:
        for units in progress([c for c in candidates if c not in tried], "step"):
            try:
                influence = Influence(refit(units))
                tried[units] = score(influence), influence.edf
            except NotEstimable:
                tried[units] = np.inf, np.nan
        # A term that changes nothing, such as x alone, must not win by round-off.
        least = min(value for value, _ in tried.values())
        slack = 1e-6 * abs(least) if criterion == "cv" else 0.01
        return min(
            (u for u in tried if tried[u][0] <= least + slack), key=lambda u: (len(u), tried[u])
        )

    best = attempt(hierarchy.all_models(_EXHAUSTIVE_UP_TO) or [hierarchy.full])
    while (better := attempt(hierarchy.neighbours(best))) != best:
        best = better

    def formula(units: frozenset[int]) -> str:
        terms = [*record.constant_terms, *hierarchy.terms(units)]
        right = " + ".join(":".join(term) for term in terms) or "1"
        return _inputs.with_left_side(text.join("", right), model.axes)

    rows = [(formula(u), criterion, value, edf, u == best) for u, (value, edf) in tried.items()]
    search = pd.DataFrame(rows, columns=["formula", "criterion", "score", "edf", "chosen"])
    note = f"The terms were chosen by {criterion}. The p-values ignore that search."
    chosen = replace(
        record,
        formula=formula(best),
        model=refit(best),
        rule="given" if record.rule == "auto" else record.rule,  # or update() would search anew
        search=search.sort_values("score", ignore_index=True),
        notes=(*record.notes, note),
    )
    return Result(chosen, model._source)
