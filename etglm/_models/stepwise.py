"""Choosing terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from etglm._base.errors import NotEstimable
from etglm._base.progress import progress
from etglm._estimate.atoms import Atoms
from etglm._estimate.glm.model import fit_model
from etglm._infer.record import Record
from etglm._models.censored import select as censored
from etglm._read import matching
from etglm._read.design.hierarchy import Hierarchy
from etglm._read.formula import text

_EXHAUSTIVE_UP_TO = 128


def best(record: Record, criterion: str) -> Record:
    """The sub-model of least criterion: among all if they are few, or else by single steps."""
    hierarchy = Hierarchy(record.model.design)
    penalty = None if record.settings.penalty is None else record.model.penalty
    tried: dict[frozenset[int], tuple[float, float]] = {}

    def refit(units: frozenset[int]) -> Record:
        if record.intervals is not None:
            return censored.submodel(record, hierarchy.design(units))
        model = fit_model(record.model.problem, hierarchy.design(units), penalty)
        return replace(record, model=model, atoms=atoms(units))

    def score(fitted: Record) -> float:
        parts = [fitted.inference, fitted.atom_inference if criterion != "cv" else None]
        return sum(part.criterion(criterion) for part in parts if part)

    def atoms(units: frozenset[int]) -> Atoms | None:
        """Groups have their own shares of the atoms only while they are crossed with a term."""
        if record.atoms is None:
            return None
        design, terms = record.atoms.model.design, hierarchy.terms(units)
        keep = [
            k
            for k, owner in enumerate(design.owners)
            if owner <= 0 or any(set(design.terms[owner][1:]) <= set(term) for term in terms)
        ]
        return replace(record.atoms, model=record.atoms.model.submodel(keep))

    def attempt(candidates: list[frozenset[int]]) -> frozenset[int]:
        for units in progress([c for c in candidates if c not in tried], "step"):
            try:
                fitted = refit(units)
                tried[units] = score(fitted), fitted.inference.edf
            except NotEstimable:
                tried[units] = np.inf, np.nan
        # A term that changes nothing, such as x alone, must not win by round-off.
        least = min(value for value, _ in tried.values())
        slack = 1e-6 * abs(least) if criterion == "cv" else 0.01
        return min(
            (u for u in tried if tried[u][0] <= least + slack), key=lambda u: (len(u), tried[u])
        )

    chosen = attempt(hierarchy.all_models(_EXHAUSTIVE_UP_TO) or [hierarchy.full])
    while (better := attempt(hierarchy.neighbours(chosen))) != chosen:
        chosen = better

    def formula(units: frozenset[int]) -> str:
        terms = [*record.constant_terms, *hierarchy.terms(units)]
        right = " + ".join(":".join(term) for term in terms) or "1"
        return matching.with_left_side(text.join("", right), record.grid.names)

    rows = [(formula(u), criterion, value, edf, u == chosen) for u, (value, edf) in tried.items()]
    search = pd.DataFrame(rows, columns=["formula", "criterion", "score", "edf", "chosen"])
    note = f"The terms were chosen by {criterion}. The p-values ignore that search."
    fitted = refit(chosen)
    return replace(
        fitted,
        formula=formula(chosen),
        rule="given" if record.rule == "auto" else record.rule,  # or update() would search anew
        search=search.sort_values("score", ignore_index=True),
        notes=(*fitted.notes, note),
    )
