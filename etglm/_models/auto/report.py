"""What `auto` decided about a column, in plain words, and how to overrule it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from etglm._base.errors import DataWarning, warn
from etglm._base.types import Array, Name
from etglm._estimate.carriers.contract import smooths
from etglm._estimate.pipeline import Pipeline
from etglm._estimate.settings import Settings
from etglm._models.auto.candidates import Search
from etglm._read.formula.text import quote


def decisions(pipeline: Pipeline, asked: Settings, search: pd.DataFrame | None) -> Iterator[str]:
    settings, (name,), (kind,) = pipeline.settings, pipeline.formula.axes, pipeline.kinds
    if asked.discrete == "auto" and settings.discrete:
        what = "counts" if kind.step == 1 else f"discrete, in steps of {kind.step:g}"
        yield f"auto took {name} as {what}. For a continuous density, pass discrete=False."
    if asked.atoms == "auto" and settings.atoms:
        values = " and ".join(f"{value:.12g}" for value in settings.atoms)
        yield f"auto gave {values} a probability of its own. To smooth it over, pass atoms=None."
    if asked.transform == "auto" and kind.scale:
        yield (
            f"auto smoothed on the scale {kind.scale.code(quote(name))}; the bandwidth is the "
            "kernel's width at the median. For the plain scale, pass transform=None."
        )
    ends = " and ".join(f"{end:.12g}" for end in kind.support if np.isfinite(end))
    if asked.support is None and ends and not kind.step:
        yield f"auto bounded {name} at {ends}. For no bounds, pass support=(None, None)."
    if step := pipeline.ties[0].heaped_on:
        yield (
            f"{name} is heaped on multiples of {step:g}, which auto smoothed over. "
            "To keep the heaps, pass discrete=True."
        )
    assert search is not None
    yield f"auto chose this from {len(search)} candidates (see .search). The p-values ignore that."


def warn_of_conflict(name: Name, conflict: str, asked: Settings) -> str:
    """Returns the message, for the summary."""
    remedy = "If it has heaps or few values, pass atoms= or discrete=True; else try a transform=."
    if asked.bins is not None:
        remedy = "Use finer bins, or leave bins out."
    message = f"The density of {name!r} contradicts its own rows: {conflict}. {remedy}"
    warn(message, DataWarning)
    return message


def table(found: Search, weights: Array) -> pd.DataFrame:
    """`.search`: a row for each candidate, from the best down."""
    order = np.argsort(found.scores, kind="stable")
    tried, weights = [found.tried[k] for k in order], weights[order]
    widths = [one.member.adjust if smooths(one.member.carrier) else np.nan for one in tried]
    return pd.DataFrame(
        {
            "carrier": [one.member.carrier_name for one in tried],
            "basis": [one.member.basis_name for one in tried],
            "bandwidth": found.pilot * np.array(widths),
            "edf": [found.problem.counts.pooled @ one.leverage for one in tried],
            "llf": [one.llf for one in tried],
            "cv": [one.cv for one in tried],
            "criterion": "auto",
            "score": found.scores[order],
            "weight": weights,
            "chosen": weights > 0,
        }
    )
